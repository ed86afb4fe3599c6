"""Frees the present period's decision from the rule.

Each simulation gives a plane under the future cost as a function of the next state. The one-period
balance LP finds the best feasible decision under those planes, within a trust region.
"""

from __future__ import annotations

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Balance, Decision, advance, fan
from netmodel.dynamics.operation import as_observed
from netmodel.dynamics.period import period_of
from policies.core.problem import Problem
from policies.engine.simulator import Simulator
from policies.rule.keys import ON_POSITIONS, SIGNED
from policies.rule.rule import Rule
from policies.strategies.search.lot_start import LotStart
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.start import FormulaStart


def following_the_lists(problem: Problem, rule: Rule, levels: Floats) -> Floats:
    """Long-run levels, moved by what the formulas add for data that are listed by period.

    The problem's last whole cycle must lie past the lists, so that it stands for the long run.
    """
    steps = np.arange(len(levels))
    cycle = problem.network.cycle
    settled = (len(steps) // cycle - 1) * cycle + steps % cycle
    formulas = LotStart(problem, rule.structure, steps, problem.settings.min_max)
    columns = formulas.candidate(np.zeros(len(rule.structure.materials))).columns
    moved = levels.copy()
    for place, key in enumerate(rule.keys):
        like = ("basestocks", key[1]) if key[0] in ON_POSITIONS and key not in columns else key
        if like in columns:
            moved[:, place] += columns[like] - columns[like][settled]
    is_signed = np.array([key[0] in SIGNED for key in rule.keys], bool)
    return np.where(is_signed, moved, moved.clip(0))


def improve_present(problem: Problem, rule: Rule, levels: Floats, guess: FormulaStart) -> Decision:
    """The rule's first decision, or one that beats it while the rule runs the later periods."""
    network, scenarios, values = problem.network, problem.scenarios, problem.values
    present, state = scenarios.head(1, 1), as_observed(problem.state, scenarios)
    first = Simulator(network, present, state).trajectory(rule, levels[:1]).first_decision(network)
    if len(levels) == 1 or not levels.size or network.lots:  # planes do not see a set-up
        return first
    after, _ = advance(network, state, first)
    future = Simulator(network, scenarios.tail(), after, 0, problem.settings.threads, values)
    balance = Balance(network, present, fan(present), state)
    rates, later = balance.variables["rates"], balance.model.add_variables("later", lower=-np.inf)
    prices = period_of(network).prices(present.periods, values)

    def price(decision: Decision) -> tuple[float, lpkit.Expression]:
        """Its cost, and a plane that touches the whole cost there."""
        after, period = advance(network, state, decision)
        run = future.run(rule, levels[1:], slopes=True, state=after, means=False)
        newest = period_of(network).past(future.form.state(0, run.state_slopes))
        slopes = {
            name: prices[name] + (newest[name][:1].sum(0) if name in newest else 0)
            for name in balance.variables
        }
        cost = run.mean_cost + sum(
            float((getattr(period, name) * prices[name]).sum()) for name in slopes
        )
        here = sum(float((getattr(period, name) * slope).sum()) for name, slope in slopes.items())
        plane = sum((balance.variables[name] * slope).sum() for name, slope in slopes.items())
        assert isinstance(plane, lpkit.Expression)
        return cost, plane + (cost - here)

    decision, (cost, plane) = first, price(first)
    # The cost alone would be no scale where it is 0 but for rounding.
    sizes = future.form.column_sizes
    usual = float(np.abs(future.prices[:, : len(sizes)]).max(axis=0) @ sizes)
    start, money, capacity = (
        cost,
        0.01 * max(abs(cost), 1e-3 * usual) or 1.0,
        balance.data["capacity"][0],
    )
    radius = np.array([guess.scale[unit] for unit in network.units])
    balance.model.minimize(1.0 * later)
    loaded = balance.model.load()
    for done in range(SETTINGS.present_rounds):
        centre = np.minimum([decision.rates[unit] for unit in network.units], capacity)
        loaded.set_bounds(
            rates, np.maximum(centre - radius, 0), np.minimum(centre + radius, capacity)
        )
        loaded.add_constraints(f"plane_{done}", (plane - start) / money <= later)
        result = loaded.solve()
        if result.status != "optimal" or result.objective is None:
            break
        promised = cost - start - money * result.objective
        if promised < SETTINGS.present_gain * abs(start):
            break
        trial = balance.trajectory(result).first_decision(network)
        trial_cost, plane = price(trial)
        if cost - trial_cost > promised / 2:
            radius = radius * SETTINGS.radius_growth
        elif trial_cost > cost:
            radius = radius * SETTINGS.radius_decay
        if trial_cost < cost - 1e-9 * abs(cost):
            decision, cost = trial, trial_cost
    return decision if cost < start - 1e-6 * abs(start) else first
