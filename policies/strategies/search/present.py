"""Frees the present period's decision from the rule.

The simulation gives the slope of future cost in the next state; the one-period balance LP then
finds the best feasible step along it, within a trust region.
"""

from __future__ import annotations

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Balance, Decision, advance, fan
from netmodel.operation import as_observed
from netmodel.period import period_of
from policies.engine.simulator import Simulator
from policies.problem import Problem
from policies.rule.steps import Rule
from policies.strategies.search.start import Guess

_ROUNDS = 12


def improve_present(problem: Problem, rule: Rule, levels: Floats, guess: Guess) -> Decision:
    """The rule's first decision, or one that beats it while the rule runs the later periods."""
    network, scenarios, values = problem.network, problem.scenarios, problem.values
    present, state = scenarios.head(1, 1), as_observed(problem.state, scenarios)
    first = Simulator(network, present, state).trajectory(rule, levels[:1]).first_decision(network)
    if len(levels) == 1 or not levels.size:
        return first
    after, _ = advance(network, state, first)
    future = Simulator(network, scenarios.tail(), after, 0, problem.settings.threads, values)
    balance = Balance(network, present, fan(present), state)
    rates = balance.variables["rates"]
    loaded, prices = balance.model.load(), period_of(network).prices(present.periods, values)
    now = sum((x * prices[name]).sum() for name, x in balance.variables.items())

    def price(decision: Decision) -> tuple[float, lpkit.Expression]:
        after, period = advance(network, state, decision)
        run = future.run(rule, levels[1:], slopes=True, state=after)
        newest = period_of(network).past(future.form.state(0, run.state_slopes))
        cost = sum(float((getattr(period, name) * price).sum()) for name, price in prices.items())
        slopes = sum(
            (balance.variables[name] * rows[:1].sum(0)).sum() for name, rows in newest.items()
        )
        assert isinstance(slopes, lpkit.Expression)
        return cost + run.mean_cost, slopes + now

    radius = np.array([guess.scale[unit] for unit in network.units])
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
        if trial_cost < cost - 1e-9 * abs(cost):
            decision, cost, model = trial, trial_cost, trial_model
        elif trial_cost < cost + 1e-5 * abs(cost):
            break
        else:
            radius = radius / 4
    return decision if cost < start - 1e-6 * abs(start) else first
