"""Starts that copy what the LP does on mean values. Slopes are slow to find a build-up."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lpkit.arrays import Floats
from netmodel import Trajectory
from policies.engine.effects import supply_of
from policies.rule.choices import Key
from policies.rule.positions import own_positions, positions
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.rprop import Rprop
from policies.strategies.search.selection import pruned
from policies.strategies.search.settings import SETTINGS


def may_build_ahead(objective: Objective, start: Candidate) -> bool:
    """Whether prices change, or the rule leaves demand unmet even on mean values."""
    prices, on_means = (
        objective.simulator.prices,
        objective.on(objective.simulator.scenarios.mean()),
    )
    mean = on_means.simulator.mean_trajectory(on_means.run(start, means=True))
    unmet = (mean.backlog + mean.lost)[1:]
    return bool((prices != prices[0]).any() or (unmet > 1e-9 * mean.demand.max(axis=0)).any())


def with_stock_built_ahead(start: Candidate, plan: Trajectory) -> Candidate:
    structure = start.rule.structure
    held = structure.echelons @ (plan.stock[:, 0] - structure.network.min_stock).T
    return start.at(start.levels + held[[structure.index[m] for m in structure.stocked]].T)


def imitation(
    objective: Objective, plain: Candidate, plan: Trajectory, tolerance: float
) -> Candidate:
    """For a plant without uncertainty: the plan as levels and caps, less the needless ones."""
    best = min(
        map(objective.price, copies(objective, plain, plan)),
        key=lambda copy: copy.cost - 1e-9 * abs(copy.cost),
    )
    best = min(best, Rprop(objective).tune(best, SETTINGS.imitation), key=lambda copy: copy.cost)
    return objective.price(pruned(objective, best, reversed(best.choices.extras), tolerance))


def copies(objective: Objective, plain: Candidate, plan: Trajectory) -> Iterator[Candidate]:
    """Ways to have the rule follow a plan: its rates as caps, and its positions as levels."""
    structure, scale = plain.rule.structure, objective.guess.scale
    network, index, graph = structure.network, structure.index, structure.topology.graph
    reached, stock = positions(structure, objective.simulator.state, plan)[:, 0], plan.stock[:, 0]
    own_position = own_positions(network, objective.simulator.state, plan)[:, 0]
    unmet = (plan.backlog + plan.lost)[:, 0] > 1e-9 * plan.demand.max(axis=0)
    levels: dict[Key, Floats] = {
        ("caps", unit): plan.rates[:, 0, index[unit]].clip(0) for unit in network.units
    }
    for material, i in ((m, index[m]) for m in network.materials):
        if supply_of(material) in structure.recipes.sources[material] and network.storable[i]:
            levels["caps", supply_of(material)] = plan.supply[:, 0, i].clip(0)
        if network.storable[i] and unmet[:, i].any():
            levels["held_back", material] = (stock[:, i] * unmet[:, i]).clip(0)
        if material in structure.disposable and (thrown := plan.disposal[:, 0, i] > 0).any():
            levels["disposal_levels", material] = np.where(
                thrown, stock[:, i], stock[:, i].max()
            ).clip(0)
    outlets: dict[Key, Floats] = {}
    for unit in (unit for unit in network.units if levels["caps", unit].any()):
        inputs = (
            m
            for m in graph.pred[unit]
            if m not in structure.never_in_stock and structure.recipes.consuming(m, unit)
        )
        if drawn := max(inputs, key=structure.side_products.__contains__, default=None):
            outlets["outlets", unit, drawn] = (
                stock[:, index[drawn]]
                - plan.backlog[:, 0, index[drawn]]
                - plan.lost[:, 0, index[drawn]]
            )
    late = tuple(m for m in sorted(structure.sold_and_used) if unmet[:, index[m]].any())
    for margin in SETTINGS.imitation_margins:
        tops = {m: reached[:, index[m]] + margin * scale[m] for m in structure.stocked}
        tops |= {
            m: own_position[:, index[m]] + margin * scale[m] for m in plain.rule.layout.mrp_items
        }
        high = objective.guess.ranges(plain.rule).high
        own = {
            ("basestocks", m): np.minimum(top, limit)
            for (m, top), limit in zip(tops.items(), high, strict=True)
        }
        for extra in ({}, outlets):
            yield (copy := plain.changed(levels | own | extra, demand_only=(), surplus_first=False))
            if late:
                firsts = {
                    ("first_levels", *key[1:]): top
                    for key, top in own.items()
                    if structure.recipes.sources[key[1]]
                }
                yield copy.changed(firsts, served_after_stock=late)
