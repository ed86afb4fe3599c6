"""These extensions of the rule change when, how much and from which source a material is made."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from policies.rule.choices import Key
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.extensions.incumbent import Incumbent
from policies.strategies.search.settings import SETTINGS

_MIN_USED_RATE = 1e-4  # scales; a source that runs less counts as unused


def add_source_levels(incumbent: Incumbent, material: str, main: str) -> Candidate | None:
    """Let `main` follow the basestock, and give the other sources levels, as in a dual index."""
    best = incumbent.candidate
    sourcing = incumbent.sourcing
    others = [source for source in sourcing.sources[material] if source != main]
    if sourcing.with_own_level[material] == others:
        return None

    flow = incumbent.flow[material]
    old_lead_time = sourcing.lead_time(*sourcing.shared[material][:1])
    added_demand = (sourcing.lead_time(main) - old_lead_time) * flow
    levels: dict[Key, Floats | float] = {
        ("basestocks", material): best.columns["basestocks", material] + added_demand
    }
    for source in others:
        if source not in sourcing.with_own_level[material]:
            saved_demand = (old_lead_time - sourcing.lead_time(source)) * flow
            gap = saved_demand + SETTINGS.source_level_gap * incumbent.scale[material]
            levels["source_levels", material, source] = incumbent.median_basestock(material) - gap

    obsolete: list[Key] = [("source_levels", material, main)]
    if not sourcing.lead_time(*others):  # only a source with a lead time acts on relief levels
        obsolete += [key for key in best.columns if key[:2] == ("relief_levels", material)]
    routes = dict(best.choices.routes)
    if material in routes:
        routes[material] = (main, *others)
    demand_only = tuple(pair for pair in best.choices.demand_only if pair[0] != material)
    return best.changed(levels, obsolete, demand_only=demand_only, routes=tuple(routes.items()))


def add_standby_level(incumbent: Incumbent, material: str, source: str) -> Candidate | None:
    """Give a source that is slower than the usual one a separate, low level."""
    sourcing = incumbent.sourcing
    scale = incumbent.scale
    shared = sourcing.shared[material]
    if source not in shared[1:] or not incumbent.mean_rates[source]:
        return None
    if sourcing.lead_time(source) <= sourcing.lead_time(shared[0]):
        return None
    level = incumbent.median_basestock(material) - SETTINGS.standby_gap * scale[material]
    reliefs: dict[Key, Floats] = {}
    # The source can also take over some of the load while a rival for the equipment is short.
    rivals = incumbent.structure.rivals_of(material)
    if 0 < len(rivals) <= SETTINGS.max_rivals_relieved:
        level -= SETTINGS.source_level_gap * scale[material]
        for rival in rivals:
            relief = _until_too_late(incumbent, 0.0, source, scale[rival])
            reliefs["relief_levels", material, rival] = relief
    by_row = _until_too_late(incumbent, level, source, scale[material])
    return incumbent.candidate.changed({("source_levels", material, source): by_row, **reliefs})


def _until_too_late(incumbent: Incumbent, level: float, source: str, scale: float) -> Floats:
    """Return `level` by row, but far lower once the source's orders would arrive too late."""
    by_row = np.full(len(incumbent.candidate.levels), level)
    simulator = incumbent.objective.simulator
    has_row_per_period = len(by_row) == len(simulator.prices)
    if has_row_per_period and not np.any(simulator.values):
        by_row[-incumbent.sourcing.lead_time(source) :] -= SETTINGS.max_step * scale
    return by_row


def switch_off(incumbent: Incumbent, source: str) -> Candidate | None:
    """Cap a source that is in use at 0."""
    is_used = incumbent.mean_rates[source] > _MIN_USED_RATE * incumbent.scale[source]
    return incumbent.candidate.changed({("caps", source): 0.0}) if is_used else None


def add_caps(incumbent: Incumbent) -> Candidate | None:
    """Cap the orders of sources with a lead time, where steady orders may pay.

    They may where sales are lost, where stock expires, or where another source can catch up.
    """
    network = incumbent.network
    structure = incumbent.structure
    feeds_lost_sales = structure.echelons @ network.lost_sales > 0
    levels: dict[Key, float] = {}
    for material, sources in incumbent.sourcing.sources.items():
        i = network.index[material]
        may_pay = len(sources) > 1 or feeds_lost_sales[i] or network.shelf_life[i]
        for source in sources:
            if structure.lead_time.get(source) and incumbent.mean_rates[source] and may_pay:
                room = SETTINGS.main_cap_room if source == sources[0] else SETTINGS.standby_cap_room
                cap = incumbent.mean_rates[source] + room * incumbent.scale[source]
                levels["caps", source] = cap
    return incumbent.adding(levels)


def add_stock_limits(incumbent: Incumbent) -> Candidate | None:
    """Limit the stock of inputs, so that a backlog downstream does not pile them up in vain."""
    sourcing = incumbent.sourcing
    levels: dict[Key, float] = {}
    for material, downstream in incumbent.structure.topology.weights.items():
        if not downstream:
            continue
        lead_time = sourcing.lead_time(*sourcing.shared[material])
        if lead_time:
            position = incumbent.mean_stock[material] + lead_time * incumbent.flow[material]
            room = SETTINGS.stock_limit_room * incumbent.scale[material]
            levels["stock_limits", material] = position + room
    return incumbent.adding(levels)


def add_shifts(incumbent: Incumbent) -> Candidate | None:
    """Let the basestocks shift in every state of a Markov chain but its most usual one."""
    structure = incumbent.structure
    scenarios = incumbent.objective.simulator.scenarios
    levels: dict[Key, float] = {}
    for chain, states in structure.chains.items():
        if chain not in scenarios.quantities:
            continue
        sampled = scenarios.values[scenarios.quantities.index(chain)]
        usual = min(states, key=lambda state: np.abs(sampled - float(state)).mean())
        for material in structure.stocked:
            levels |= {
                ("shifts", material, chain, state): 0.0 for state in states if state != usual
            }
    return incumbent.adding(levels)
