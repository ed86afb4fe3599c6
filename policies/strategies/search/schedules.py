"""This module schedules a plant with lots and known data by a MILP, and copies that as levels."""

from __future__ import annotations

import time

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import InputError, Trajectory
from policies.core.problem import Problem
from policies.rule.choices import Key
from policies.rule.positions import local_positions
from policies.strategies.linear import Deterministic
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.effort import LOG, Effort
from policies.strategies.search.imitation import plan_copies
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS


def is_schedulable(problem: Problem) -> bool:
    """Return whether all data are known, and the MILP has set-ups but is small enough to use."""
    setups = int(problem.network.lots.mask.sum()) * len(problem.scenarios.periods)
    is_known = len(problem.scenarios) == 1 and not problem.level_cycle
    if problem.network.lines:  # levels can copy the amounts of a schedule, but not its sequences
        return False
    return is_known and 0 < setups <= SETTINGS.max_milp_setups


def copy_of_best_schedule(
    problem: Problem, objective: Objective, incumbent: Candidate
) -> Candidate | None:
    """Improve the incumbent's schedule by MILP, and return the best evaluated copy of it.

    Return None if the MILP cannot be built or finds no schedule. The copy need not beat the
    incumbent.
    """
    run = objective.simulator.trajectory(incumbent.rule, incumbent.levels)
    try:
        with objective.effort.leaving_ctrl_c_to_solver():
            plan = _fix_and_optimise(problem, objective.effort, run.setups[:, 0])
    except InputError:  # a unit's rate has no bound, which a set-up needs
        return None
    if plan is None:
        return None
    plain = incumbent.changed(
        without=incumbent.choices.extras, rationing="priority", served_after_stock=()
    )
    options = [_as_order_up_to_levels(objective, plain, plan)]
    if not problem.settings.min_max:
        options += plan_copies(objective, plain, plan)
    best = objective.evaluate(options[0])
    for option in map(objective.evaluate, options[1:]):
        if option.beats(best, SETTINGS.milp_gap / 10):  # a longer policy must gain something
            best = option
    return best


def _fix_and_optimise(problem: Problem, effort: Effort, setups: Floats) -> Trajectory | None:
    """Free the set-ups in one window of periods after another (Helber and Sahling, 2010).

    `setups` is the first schedule, by period and unit. A small plant has only one window, which is
    the whole MILP. On a larger plant, the whole MILP would spend its time on the bound and not on
    the plan. Return the best plan, or None if none was found.
    """
    settings = problem.settings
    balance = Deterministic().formulate(problem).balance
    loaded = balance.model.load(settings.solver)
    setup_variables = balance.variables["setups"]
    has_lots = problem.network.lots.mask
    periods = len(setups)
    width = SETTINGS.window_setups // int(has_lots.sum())
    windows = [range(periods)]
    seconds = SETTINGS.milp_seconds
    gap = settings.gap
    if width < periods:
        width = int(np.clip(width, *SETTINGS.window_periods))
        window_starts = range(0, max(periods - width // 2, 1), width // 2)
        windows = [range(first, first + width) for first in window_starts]
        seconds = SETTINGS.window_seconds
        gap = SETTINGS.milp_gap if gap is None else gap
    deadline = time.perf_counter() + SETTINGS.milp_seconds
    best: lpkit.Result | None = None
    best_cost = np.inf
    for window in (range(0), *windows):  # the first solve only fits the rates to the set-ups
        if effort.must_stop or time.perf_counter() > deadline:
            break
        is_free = np.isin(np.arange(periods), window)[:, None] & has_lots
        loaded.set_bounds(
            setup_variables, np.where(is_free, 0, setups), np.where(is_free, 1, setups)
        )
        result = loaded.solve(
            time_limit=min(seconds, effort.seconds_left),
            gap=gap,
            threads=settings.threads,
            start={x: best.value(x) for x in balance.variables.values()} if best else None,
        )
        effort.interrupted |= result.status == "interrupted"
        if result.objective is not None and result.objective < best_cost:
            best = result
            best_cost = result.objective
            setups = result.value(setup_variables).round()
            LOG.info("  schedule at %.6g", best_cost)
    return balance.trajectory(best) if best else None


def _as_order_up_to_levels(objective: Objective, plain: Candidate, plan: Trajectory) -> Candidate:
    """Return basestocks that raise each item to its planned position when the plan makes it."""
    structure = plain.rule.structure
    network = structure.network
    local = local_positions(network, objective.simulator.state, plan)[:, 0]
    echelon = (plain.rule.echelons @ local.T).T
    is_produced = plan.rates[:, 0] @ network.outputs + plan.supply[:, 0] > 0
    levels: dict[Key, Floats] = {}
    for material in structure.stocked:
        i = structure.index[material]
        reached = (local if material in plain.rule.layout.mrp_items else echelon)[:, i]
        below_any_position = min(reached.min(), 0)
        levels["basestocks", material] = np.where(is_produced[:, i], reached, below_any_position)
    return plain.changed(levels, demand_only=(), surplus_first=False)
