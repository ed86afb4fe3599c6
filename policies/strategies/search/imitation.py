"""This module builds candidates that copy the plan of an LP or MILP on mean values.

Slopes are slow to discover that stock should be built far ahead, which such a plan shows at once.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel import Trajectory
from policies.engine.effects import supply_of
from policies.rule.choices import Key
from policies.rule.positions import local_positions, positions
from policies.rule.structure import Structure
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.rprop import Rprop
from policies.strategies.search.selection import prune_levels
from policies.strategies.search.settings import SETTINGS

_ROUNDING = 1e-9  # a relative difference this small is rounding error


def may_build_ahead(objective: Objective, start: Candidate) -> bool:
    """Return whether prices change, or the rule leaves demand unmet even on mean values."""
    prices = objective.simulator.prices
    on_means = objective.on(objective.simulator.scenarios.mean())
    mean = on_means.simulator.mean_trajectory(on_means.run(start, means=True))
    unmet = (mean.backlog + mean.lost)[1:]
    return bool((prices != prices[0]).any() or (unmet > _ROUNDING * mean.demand.max(axis=0)).any())


def with_stock_built_ahead(start: Candidate, plan: Trajectory) -> Candidate:
    """Return the start with its basestocks raised by the plan's stock above the minimum."""
    structure = start.rule.structure
    held = structure.echelons @ (plan.stock[:, 0] - structure.network.min_stock).T
    return start.with_levels(start.levels + held[[structure.index[m] for m in structure.stocked]].T)


def imitate_plan(
    objective: Objective, plain: Candidate, plan: Trajectory, tolerance: float
) -> Candidate:
    """Return the best copy of a plan for a plant without uncertainty, tuned and evaluated.

    Levels that gain less than `tolerance` are dropped.
    """
    copies = map(objective.evaluate, plan_copies(objective, plain, plan))
    best = min(copies, key=lambda copy: copy.cost - _ROUNDING * abs(copy.cost))
    tuned = Rprop(objective).tune(best, SETTINGS.imitation)
    best = min(best, tuned, key=lambda copy: copy.cost)
    pruned = prune_levels(objective, best, reversed(best.choices.extras), tolerance)
    return objective.evaluate(pruned)


def plan_copies(objective: Objective, plain: Candidate, plan: Trajectory) -> Iterator[Candidate]:
    """Yield candidates that follow a plan, with its rates as caps and its positions as levels."""
    structure = plain.rule.structure
    index = structure.index
    scale = objective.formula_start.scale
    state = objective.simulator.state
    echelon = positions(structure, state, plan)[:, 0]
    local = local_positions(structure.network, state, plan)[:, 0]
    is_short = (plan.backlog + plan.lost)[:, 0] > _ROUNDING * plan.demand.max(axis=0)
    limits = _limits_from(structure, plan, is_short)
    running = [unit for unit in structure.network.units if limits["caps", unit].any()]
    outlets = _outlets_from(structure, plan, running)
    waiting = tuple(m for m in sorted(structure.sold_and_used) if is_short[:, index[m]].any())
    upper_bounds = objective.formula_start.ranges(plain.rule).high
    for margin in SETTINGS.imitation_margins:
        raised = {m: echelon[:, index[m]] + margin * scale[m] for m in structure.stocked}
        raised |= {m: local[:, index[m]] + margin * scale[m] for m in plain.rule.layout.mrp_items}
        basestocks = {
            ("basestocks", material): np.minimum(level, bound)
            for (material, level), bound in zip(raised.items(), upper_bounds, strict=True)
        }
        first_levels = {
            ("first_levels", material): level
            for (_, material), level in basestocks.items()
            if structure.recipes.sources[material]
        }
        for extra in ({}, outlets):
            copy = plain.changed(limits | basestocks | extra, demand_only=(), surplus_first=False)
            yield copy
            if waiting:
                yield copy.changed(first_levels, served_after_stock=waiting)


def _limits_from(structure: Structure, plan: Trajectory, is_short: Bools) -> dict[Key, Floats]:
    """Return the caps, held-back stock and disposal levels that reproduce a plan's flows."""
    network = structure.network
    levels: dict[Key, Floats] = {
        ("caps", unit): plan.rates[:, 0, structure.index[unit]].clip(0) for unit in network.units
    }
    for material in network.materials:
        i = structure.index[material]
        stock = plan.stock[:, 0, i]
        if supply_of(material) in structure.recipes.sources[material] and network.storable[i]:
            levels["caps", supply_of(material)] = plan.supply[:, 0, i].clip(0)
        if network.storable[i] and is_short[:, i].any():
            levels["held_back", material] = (stock * is_short[:, i]).clip(0)
        if material in structure.disposable:
            disposes = plan.disposal[:, 0, i] > 0
            if disposes.any():
                levels["disposal_levels", material] = np.where(disposes, stock, stock.max()).clip(0)
    return levels


def _outlets_from(structure: Structure, plan: Trajectory, units: list[str]) -> dict[Key, Floats]:
    """Return outlets by which each unit draws one input down to its net stock in the plan."""
    outlets: dict[Key, Floats] = {}
    for unit in units:
        inputs = [
            m
            for m in structure.topology.graph.pred[unit]
            if m not in structure.never_in_stock and structure.recipes.consuming(m, unit)
        ]
        if inputs:
            drawn = next((m for m in inputs if m in structure.side_products), inputs[0])
            i = structure.index[drawn]
            net_stock = plan.stock[:, 0, i] - plan.backlog[:, 0, i] - plan.lost[:, 0, i]
            outlets["outlets", unit, drawn] = net_stock
    return outlets
