"""Frees the present period's decision from the rule.

The simulation gives the slope of future cost in the next state; the one-period balance LP then
finds the best feasible step along it, within a trust region.
"""

from __future__ import annotations

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Balance, Decision, Scenarios, State, advance, fan
from netmodel.network import Network
from netmodel.operation import as_observed
from policies.rule.simulator import Simulator
from policies.strategies.search.descent import Candidate

_ROUNDS = 12


def improve_present(
    network: Network,
    scenarios: Scenarios,
    state: State,
    future: Simulator,
    best: Candidate,
    first: Decision,
    scale: Floats,
) -> Decision | None:
    """A decision that beats the rule's `first`, or None. `future` starts a period later."""
    present, state = scenarios.head(1, 1), as_observed(state, scenarios)
    balance = Balance(network, present, fan(present), state)
    rates, stock, backlog = (balance.variables[name] for name in ("rates", "stock", "backlog"))
    loaded, now = balance.model.load(), balance.cost()
    late = np.flatnonzero(network.lead_time)

    def price(decision: Decision) -> tuple[float, lpkit.Expression]:
        after, period = advance(network, state, decision)
        run = future.run(best.choices, best.levels[1:], slopes=True, state=after)
        by_material, by_slot = future.split_state(run.state_slopes)
        by_unit = np.zeros(len(network.units))
        by_unit[late] = by_slot[late, network.lead_time[late] - 1]
        cost = sum(part.sum() for part in period.costs(network, state.period).values())
        return cost + run.mean_cost, now + ((stock - backlog) * by_material).sum() + (
            rates * by_unit
        ).sum()

    # A rate's scale is that at which it moves one of its materials by theirs.
    touch = abs(network.outputs) + abs(network.inputs)
    reach = np.ones(len(network.materials)) * scale.max(initial=0)
    reach[[network.index[m] for m in future.layout.stocked]] = scale[: len(future.layout.stocked)]
    radius = 0.5 * (touch @ reach) / np.maximum(touch.power(2).sum(axis=1), 1e-300)
    decision, (cost, model) = first, price(first)
    start = cost
    for _ in range(_ROUNDS):
        centre = np.minimum(
            [decision.rates[unit] for unit in network.units], balance.data["capacity"][0]
        )
        upper = np.minimum(centre + radius, balance.data["capacity"][0])
        loaded.set_bounds(rates, np.maximum(centre - radius, 0), upper)
        loaded.set_objective(model)
        result = loaded.solve()
        if result.status != "optimal":
            break
        trial = balance.trajectory(result).first_decision(network)
        trial_cost, trial_model = price(trial)
        if trial_cost < cost * (1 - 1e-9):
            decision, cost, model = trial, trial_cost, trial_model
        elif trial_cost < cost * (1 + 1e-5):
            break
        else:
            radius = radius / 4
    return decision if cost < start * (1 - 1e-6) else None
