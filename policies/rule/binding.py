"""Matches a policy's contents to a network."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel import InputError, Network
from netmodel.core.errors import Faults, suggest
from policies.rule.choices import BY_SHARES, Key
from policies.rule.defaults import defaults_of
from policies.rule.keys import PolicyKeys, levels_in, min_max_in, place_of
from policies.rule.rule import Rule
from policies.rule.structure import Structure, structure_of


def bind_rule(policy: PolicyKeys, network: Network) -> Rule:
    structure, faults = structure_of(network, policy.rule), Faults()
    default, sources = defaults_of(structure).choices, structure.recipes.sources
    groups = {frozenset(a.materials): i for i, a in enumerate(structure.topology.parallel)}
    given: dict[int, tuple[str, ...]] = {}
    for entry in policy.priorities:
        if (place := groups.get(frozenset(entry["order"]))) is None or place in given:
            known = "; ".join(", ".join(a.materials) for a in structure.topology.parallel[:8])
            faults.add(
                f"priorities: {list(entry['order'])} must order the materials of one parallel "
                f"arrangement, once. The network has: {known or 'none'}."
            )
        else:
            given[place] = tuple(entry["order"])
    places = [*given, *(i for i in range(len(groups)) if i not in given)]
    followed = dict(
        zip(
            places,
            defaults_of(structure).reconcile([given.get(i, default.priorities[i]) for i in places]),
            strict=True,
        )
    )
    for place in (place for place in given if followed[place] != given[place]):
        faults.add(
            f"priorities: {list(given[place])} contradicts another order, or the flow. Change one."
        )
    faults.check_keys(policy.routes, network.materials, "routes")
    faults.check_keys(policy.demand_only, network.materials, "demand_only")
    faults.check_keys(dict.fromkeys(policy.served_last), structure.sold_and_used, "served_last")
    sold = [m for m in structure.materials if network.demanded[network.index[m]]]
    faults.check_keys(dict.fromkeys(policy.served_after_stock), sold, "served_after_stock")
    faults.check_keys(policy.weights, structure.stocked, "weights")
    faults.check_keys(policy.min_max, structure.stocked, "min_max")
    faults.check_keys(dict.fromkeys(policy.mrp_order), structure.stocked, "mrp_order")
    faults.raise_if_any()
    for material, order in policy.routes.items():
        if set(order) != set(sources[material]):
            faults.add(f"routes, {material!r}: it must order exactly these: {sources[material]}.")
    for material, names in policy.demand_only.items():
        faults.check_keys(dict.fromkeys(names), sources[material], f"demand_only, {material!r}")
    for material, row in policy.weights.items():
        faults.check_keys(row, structure.topology.weights[material], f"weights, {material!r}")
    extras = _extras(policy, structure, faults)
    faults.raise_if_any()
    priorities = tuple(followed[i] for i in range(len(groups)))
    choices = replace(
        default,
        priorities=priorities,
        mrp_order=_mrp_order(policy, structure, priorities),
        rationing=policy.rationing,
        surplus_first=policy.surplus_first,
        pass_through=policy.pass_through,
        extras=extras,
        served_after_stock=tuple(sorted(policy.served_after_stock)),
        served_last=tuple(sorted(policy.served_last)),
        routes=tuple((m, tuple(policy.routes.get(m, order))) for m, order in default.routes),
        demand_only=tuple(sorted((m, s) for m, names in policy.demand_only.items() for s in names)),
        weights=tuple(
            (m, k, float(policy.weights[m].get(k, 0)) if m in policy.weights else w)
            for m, k, w in default.weights
        ),
    )
    return Rule(structure, choices)


def bind_levels(policy: PolicyKeys, rule: Rule, periods: range) -> Floats:
    """Its levels in the given calendar periods, by the rule's keys."""
    if periods.start < policy.start:
        raise InputError(f"the policy starts in period {policy.start}, not {periods.start}.")
    steps = range(periods.start - policy.start, periods.stop - policy.start)
    given, levels, faults = levels_in(policy), np.zeros((len(steps), rule.width)), Faults()
    min_max = min_max_in(policy)
    for column, key in enumerate(rule.keys):
        if key[0] in ("basestocks", "reorder_gaps") and key[1] in min_max:
            with faults.at(place_of(("min_max", key[1]))):
                low, high = (level.over(steps) for level in min_max[key[1]])
                levels[:, column] = high if key[0] == "basestocks" else high - low
            continue
        with faults.at(place_of(key)):
            if key in given:
                levels[:, column] = given[key].over(steps)
            elif key[0] == "shares":
                levels[:, column] = 1
            elif key[1] in rule.mrp_items and key[1] in rule.structure.made_at_once:
                levels[:, column] = rule.structure.network.min_stock[rule.structure.index[key[1]]]
            elif rule.structure.recipes.sources[key[1]]:
                raise InputError("its level is missing. Give one; 0 keeps no stock of its own.")
    faults.raise_if_any()
    return levels


def _mrp_order(
    policy: PolicyKeys, structure: Structure, priorities: Sequence[Sequence[str]]
) -> tuple[str, ...]:
    """Those that the policy lists, those with a min and a max, and those made lot for lot."""
    items = {*policy.mrp_order, *policy.min_max}
    if not items:
        return ()
    items |= structure.made_at_once - policy.basestocks.keys()
    usual = defaults_of(structure).stock_order(priorities)
    usual = sorted(usual, key=structure.low_level_codes.__getitem__)
    return tuple(dict.fromkeys([*policy.mrp_order, *(m for m in usual if m in items)]))


def _extras(policy: PolicyKeys, structure: Structure, faults: Faults) -> tuple[Key, ...]:
    given = list(levels_in(policy))
    for key in given:
        for depth in range(1, len(key)):
            if key[depth] not in (names := _allowed(structure, key[:depth])):
                known = key[depth] in structure.index
                why = "cannot hold such a level" if known else "is not in the network"
                faults.add(
                    f"{place_of(key[:depth])}: {key[depth]!r} {why}. {suggest(key[depth], names)}"
                )
                break
    faults.raise_if_any()
    for unit, levels in policy.outlets.items():
        drawn = [m for m in levels if unit in structure.topology.graph[m]]
        if len(drawn) != 1 or not structure.recipes.consuming(drawn[0], unit):
            faults.add(f"outlets, {unit!r}: name exactly one input that it can draw down.")
    for material, levels in policy.source_levels.items():
        if len(levels) == len(structure.recipes.sources[material]):
            faults.add(
                f"source_levels, {material!r}: leave out one source, to follow the basestock."
            )
        for source in levels.keys() & set(policy.demand_only.get(material, ())):
            faults.add(
                f"demand_only, {material!r}: {source!r} also has a level under source_levels. "
                "Remove one."
            )
    for material in policy.relief_levels:
        if not any(map(structure.lead_time.get, policy.source_levels.get(material, ()))):
            faults.add(
                f"relief_levels, {material!r}: it needs a source with a lead time and a level of "
                "its own. Give one under source_levels, or remove this."
            )
    if policy.shares and policy.rationing not in BY_SHARES:
        faults.add(
            "shares: only balanced or pooled rationing has them. Set 'rationing', or remove them."
        )
    for material in policy.stock_limits.keys() | policy.first_levels.keys():
        if not structure.recipes.sources[material]:
            faults.add(
                f"{material!r} has no source, so no stock limit or first level can act. Remove it."
            )
    extras = {key for key in given if key[0] not in ("basestocks", "shares")}
    extras |= {("reorder_gaps", material) for material in policy.min_max}
    if policy.rationing in BY_SHARES:
        extras |= {("shares", material) for material in structure.sharing}
    return tuple(sorted(extras))


def _allowed(structure: Structure, key: Key) -> Collection[str]:
    """The names that may follow the start of a key."""
    network, graph, recipes = structure.network, structure.topology.graph, structure.recipes
    match key:
        case ("disposal_levels",):
            return structure.disposable
        case ("ceilings",):
            return structure.co_products
        case ("least_runs",):
            return structure.made_in_lots
        case ("usage_rates",):
            return [m for m in structure.stocked if network.shelf_life[network.index[m]]]
        case ("shares",):
            return structure.sharing
        case ("caps",):
            return {*network.units, *(s for sources in recipes.sources.values() for s in sources)}
        case ("held_back",):
            return [
                m
                for m in structure.stocked
                if (network.demanded & network.storable)[network.index[m]]
            ]
        case ("outlets",) | ("trades",):
            return network.units
        case ("source_levels", material):
            return recipes.sources[material]
        case ("relief_levels", material):
            return structure.rivals_of(material)
        case ("reserves", material):
            return list(graph[material])
        case ("outlets", unit):
            return [
                m
                for m in (*graph.pred[unit], *graph[unit])
                if m not in structure.never_in_stock or m in graph[unit]
            ]
        case ("trades", less):
            return [more for more in network.units if recipes.trading(less, more)]
        case ("trades", less, more):
            recipe = recipes.trading(less, more)
            return [*recipe.uses, *recipe.gives] if recipe else []
        case ("shifts", _):
            return structure.chains
        case ("shifts", _, chain):
            return structure.chains[chain]
    return structure.topology.weights
