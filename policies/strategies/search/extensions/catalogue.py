"""This module lists the extensions of the rule that are tried, and those that a start needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from policies.rule.defaults import defaults_of
from policies.rule.structure import Structure
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.extensions import rationing, sourcing, surplus
from policies.strategies.search.extensions.incumbent import Incumbent
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS

Extension = Callable[[Incumbent], Candidate | None]


def extensions_for(structure: Structure) -> Iterator[Extension]:
    """Yield the extensions to try on a network. Those that usually gain most come first."""
    yield partial(surplus.add_outlets, for_waste=True)
    yield surplus.add_disposal_levels
    for method in ("proportional", "balanced", "priority"):
        yield partial(rationing.switch_rationing, method=method)
    yield sourcing.add_shifts
    yield from _multiple_source_extensions(structure)
    yield sourcing.add_stock_limits
    yield sourcing.add_caps
    yield partial(surplus.add_outlets, for_waste=False)
    yield surplus.add_ceilings
    # Trades go before first levels, which would mend a part of the same fault and then stay.
    yield rationing.add_trades
    for material, _ in defaults_of(structure).choices.routes:
        yield partial(rationing.swap_route_and_trade, material=material)
    for deferred in (*range(1, 1 + SETTINGS.max_deferred), 0):
        yield partial(rationing.add_first_levels, deferred=deferred)
    yield rationing.add_held_back


def _multiple_source_extensions(structure: Structure) -> Iterator[Extension]:
    """Yield the extensions for each material that has several sources."""
    defaults = defaults_of(structure)
    for material, sources in defaults.choices.routes:
        costlier = defaults.standby_sources(material)
        for source in costlier:
            yield partial(sourcing.add_standby_level, material=material, source=source)
        if costlier:
            mains = [source for source in sources if source not in structure.topology.transfers]
            for main in mains[: SETTINGS.max_main_sources]:
                yield partial(sourcing.add_source_levels, material=material, main=main)
        for source in sources[1:]:
            if source in costlier or material not in structure.stocked:
                yield partial(sourcing.switch_off, source=source)


def free_by_period(incumbent: Incumbent) -> Candidate | None:
    """Let the levels other than the basestocks differ from period to period as well."""
    best = incumbent.candidate
    keys = {key for key in best.choices.extras if key[0] != "shares" and best.columns[key].any()}
    if len(best.levels) <= 2 or keys <= best.varying:
        return None
    return Candidate(best.rule, best.levels, best.varying | keys)


def with_essentials(objective: Objective, start: Candidate) -> Candidate:
    """Return a start with the extensions without which the levels would be tuned wrongly.

    Usage rates keep stock that expires within the lead time out of a position. Balanced rationing
    keeps the last of many rivals from starving. Outlets keep waste from blocking the plant.
    """
    structure = start.rule.structure
    network = structure.network
    sources = start.rule.layout.sourcing
    for material in structure.stocked:
        lead_time = sources.lead_time(*sources.shared[material][:1])
        if network.shelf_life[network.index[material]] and lead_time > 1:
            usage_rate = objective.formula_start.flow[material]
            start = start.changed({("usage_rates", material): usage_rate})
    if _needs_balanced_rationing(objective, start):
        start = start.changed(rationing="proportional")
        start = rationing.switch_rationing(Incumbent(objective, start), "balanced") or start
    drained = surplus.add_outlets(Incumbent(objective, start), for_waste=True)
    if drained and objective.evaluate(drained).cost < objective.evaluate(start).cost:
        return drained
    return start


def _needs_balanced_rationing(objective: Objective, start: Candidate) -> bool:
    """Return whether there are too many rivals for a strict order of priority.

    Without any limit on capacity or supply, a shortage soon passes. On a very long bill of
    materials, balancing it is then not worth more than doubling the work of every simulation.
    """
    structure = start.rule.structure
    network = structure.network
    if len(set(structure.sharing) - start.rule.layout.mrp_items) <= SETTINGS.max_rivals_by_priority:
        return False
    data = objective.simulator.mean_data
    limits = np.hstack([data["capacity"], data["supply"][:, network.supplied]])
    return network.inputs.nnz <= SETTINGS.max_inputs_balanced or bool(np.isfinite(limits).any())
