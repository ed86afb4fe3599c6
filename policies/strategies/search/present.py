"""This module adapts a policy to the present, above all by improving its first decision.

The first decision need not follow the rule. A simulation of the later periods gives the cost-to-go
and its slope in the next state, and so a cut. A one-period LP finds the best feasible decision
under the cuts so far, within a trust region, and that decision is simulated in turn.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Balance, Decision, Network, advance, fan
from netmodel.dynamics.operation import as_observed
from netmodel.dynamics.period import period_of
from netmodel.lp.balance import PartialBalance
from policies.core.problem import Problem
from policies.engine.simulator import Simulator
from policies.rule.keys import ON_POSITIONS, SIGNED
from policies.rule.rule import Rule
from policies.strategies.search.lot_start import LotStart
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.start import FormulaStart

_ROUNDING = 1e-9  # a relative change in cost this small is rounding error
_MIN_TOTAL_GAIN = 1e-6  # of the cost; for less, the rule's decision is kept
_COST_UNIT = 0.01  # of the cost; the LP measures gains in this unit, so that it is well scaled
_MIN_COST = 1e-3  # of a typical period's cost, used where the cost is 0 but for rounding


def adjust_for_listed_data(problem: Problem, rule: Rule, levels: Floats) -> Floats:
    """Return long-run levels, adjusted for data that are listed by period.

    Each level moves by as much as its formula value differs from that in the long run. The
    problem's last whole cycle must lie past the lists, so that it stands for the long run.
    """
    steps = np.arange(len(levels))
    cycle = problem.network.cycle
    settled = (len(steps) // cycle - 1) * cycle + steps % cycle
    formulas = LotStart(problem, rule.structure, steps, problem.settings.min_max)
    columns = formulas.candidate(np.zeros(len(rule.structure.materials))).columns
    moved = levels.copy()
    for position, key in enumerate(rule.keys):
        formula_key = (
            ("basestocks", key[1]) if key[0] in ON_POSITIONS and key not in columns else key
        )
        if formula_key in columns:
            moved[:, position] += columns[formula_key] - columns[formula_key][settled]
    is_signed = np.array([key[0] in SIGNED for key in rule.keys], bool)
    return np.where(is_signed, moved, moved.clip(0))


def improve_first_decision(
    problem: Problem, rule: Rule, levels: Floats, formula_start: FormulaStart
) -> Decision:
    """Return the rule's first decision, or one that beats it if the rule runs the later periods.

    `levels` are by period. With only the first period's, the rule's decision is returned.
    """
    network = problem.network
    present = problem.scenarios.head(1, 1)
    state = as_observed(problem.state, problem.scenarios)
    first = Simulator(network, present, state).trajectory(rule, levels[:1]).first_decision(network)
    if len(levels) == 1 or not levels.size or network.lots:  # cuts do not see a set-up
        return first
    after, _ = advance(network, state, first)
    threads = problem.settings.threads
    future = Simulator(network, problem.scenarios.tail(), after, 0, threads, problem.values)
    balance = PartialBalance(network, present, fan(present), state)
    prices = period_of(network).prices(present.periods, problem.values)

    def cost_and_cut(decision: Decision) -> tuple[float, lpkit.Expression]:
        """Return the total cost after a decision, and its linearisation in the LP's variables."""
        after, period = advance(network, state, decision)
        run = future.run(rule, levels[1:], slopes=True, state=after, means=False)
        future_slopes = period_of(network).past(future.form.state(0, run.state_slopes))
        slopes = {
            name: prices[name] + (future_slopes[name][:1].sum(0) if name in future_slopes else 0)
            for name in balance.variables
        }
        flows = {name: getattr(period, name) for name in slopes}
        cost = run.mean_cost + sum(float((flows[name] * prices[name]).sum()) for name in slopes)
        at_decision = sum(float((flows[name] * slope).sum()) for name, slope in slopes.items())
        linear = sum((balance.variables[name] * slope).sum() for name, slope in slopes.items())
        assert isinstance(linear, lpkit.Expression)
        return cost, linear + (cost - at_decision)

    sizes = future.form.column_sizes
    typical_cost = float(np.abs(future.prices[:, : len(sizes)]).max(axis=0) @ sizes)
    radius = np.array([formula_start.scale[unit] for unit in network.units])
    return _cutting_plane_search(network, balance, cost_and_cut, first, radius, typical_cost)


def _cutting_plane_search(
    network: Network,
    balance: Balance,
    cost_and_cut: Callable[[Decision], tuple[float, lpkit.Expression]],
    first: Decision,
    radius: Floats,
    typical_cost: float,
) -> Decision:
    """Return the best decision found from `first`, with a trust region of `radius` on the rates."""
    cost_change = balance.model.add_variables("later", lower=-np.inf)
    decision = first
    cost, cut = cost_and_cut(first)
    first_cost = cost
    cost_unit = _COST_UNIT * max(abs(cost), _MIN_COST * typical_cost) or 1.0
    capacity = balance.data["capacity"][0]
    balance.model.minimize(1.0 * cost_change)
    loaded = balance.model.load()
    for iteration in range(SETTINGS.present_rounds):
        centre = np.minimum([decision.rates[unit] for unit in network.units], capacity)
        lower = np.maximum(centre - radius, 0)
        upper = np.minimum(centre + radius, capacity)
        loaded.set_bounds(balance.variables["rates"], lower, upper)
        loaded.add_constraints(f"cut_{iteration}", (cut - first_cost) / cost_unit <= cost_change)
        result = loaded.solve()
        if result.status != "optimal" or result.objective is None:
            break
        predicted_gain = cost - first_cost - cost_unit * result.objective
        if predicted_gain < SETTINGS.present_gain * abs(first_cost):
            break
        trial = balance.trajectory(result).first_decision(network)
        trial_cost, cut = cost_and_cut(trial)
        if cost - trial_cost > predicted_gain / 2:
            radius = radius * SETTINGS.radius_growth
        elif trial_cost > cost:
            radius = radius * SETTINGS.radius_decay
        if trial_cost < cost - _ROUNDING * abs(cost):
            decision = trial
            cost = trial_cost
    return decision if cost < first_cost - _MIN_TOTAL_GAIN * abs(first_cost) else first
