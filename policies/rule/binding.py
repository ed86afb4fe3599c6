"""Matches a policy to a network: checks its names, and fills in what it leaves open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel import InputError, Network
from netmodel.core.errors import Faults, suggest
from policies.rule.choices import BY_SHARES, Key
from policies.rule.defaults import defaults_of
from policies.rule.keys import KEYS, PolicyKeys, levels_in, min_max_in, schedules_in
from policies.rule.rule import Rule
from policies.rule.shapes import place_of
from policies.rule.structure import Structure, structure_of

_MAX_ARRANGEMENTS_NAMED = 8  # in a message


def bind_rule(policy: PolicyKeys, network: Network) -> Rule:
    """Return the rule that a policy follows in a network.

    Raises:
        InputError: The policy names what the network lacks, or has an entry that cannot act.
    """
    structure = structure_of(network, policy.rule)
    levels = list(levels_in(policy))
    faults = Faults()
    priorities = _priorities(policy, structure, faults)
    _check_names_of_choices(policy, structure, faults)
    _check_names_of_levels(levels, structure, faults)
    faults.raise_if_any()
    for facts in KEYS.values():
        if facts.check_effect:
            faults.found += facts.check_effect(policy, structure)
    faults.raise_if_any()

    default = defaults_of(structure).choices
    weights = []
    for material, downstream, weight in default.weights:
        if material in policy.weights:
            weight = float(policy.weights[material].get(downstream, 0))
        weights.append((material, downstream, weight))
    demand_only = [(m, source) for m, sources in policy.demand_only.items() for source in sources]
    choices = replace(
        default,
        priorities=priorities,
        mrp_order=_mrp_order(policy, structure, priorities),
        campaigns=tuple((line, tuple(units)) for line, units in policy.campaigns.items() if units),
        rationing=policy.rationing,
        surplus_first=policy.surplus_first,
        pass_through=policy.pass_through,
        extras=_extras(policy, levels, structure),
        served_after_stock=tuple(sorted(policy.served_after_stock)),
        served_last=tuple(sorted(policy.served_last)),
        routes=tuple((m, tuple(policy.routes.get(m, order))) for m, order in default.routes),
        demand_only=tuple(sorted(demand_only)),
        weights=tuple(weights),
    )
    return Rule(structure, choices)


def bind_levels(policy: PolicyKeys, rule: Rule, periods: range) -> Floats:
    """Return a policy's levels by calendar period and by the rule's `keys`.

    Raises:
        InputError: A level is missing, or does not cover these periods.
    """
    if periods.start < policy.start:
        raise InputError(f"the policy starts in period {policy.start}, not {periods.start}.")
    steps = range(periods.start - policy.start, periods.stop - policy.start)
    _refuse_outdated(policy, periods)
    given = levels_in(policy)
    min_max = min_max_in(policy)
    levels = np.zeros((len(steps), rule.width))
    faults = Faults()
    for column, key in enumerate(rule.keys):
        table, name = key[:2]
        if table in ("basestocks", "reorder_gaps") and name in min_max:
            with faults.at(place_of(("min_max", name))):
                low, high = (level.over(steps) for level in min_max[name])
                levels[:, column] = high if table == "basestocks" else high - low
        else:
            with faults.at(place_of(key)):
                levels[:, column] = given[key].over(steps) if key in given else _default(rule, key)
    faults.raise_if_any()
    return levels


def _refuse_outdated(policy: PolicyKeys, periods: range) -> None:
    """Raise one error if several lists end too early. A single such list is named by itself."""
    needed = periods.stop - policy.start
    short = [level.horizon for level in schedules_in(policy).values() if level.horizon < needed]
    if len(short) > 1:
        last = policy.start + int(min(short)) - 1
        raise InputError(
            f"its levels end in period {last}, but they are needed until period "
            f"{periods.stop - 1}. Plan again, or look fewer periods ahead with --periods."
        )


def _default(rule: Rule, key: Key) -> float:
    """Return the share or the basestock that holds where a policy gives none."""
    table, material = key
    structure = rule.structure
    if table == "shares":
        return 1.0
    if material in rule.layout.mrp_items and material in structure.made_at_once:  # lot for lot
        return float(structure.network.min_stock[structure.index[material]])
    if structure.recipes.sources[material]:
        raise InputError("its level is missing. Give one; 0 keeps no stock of its own.")
    return 0.0


def _priorities(
    policy: PolicyKeys, structure: Structure, faults: Faults
) -> tuple[tuple[str, ...], ...]:
    """Return an order for each parallel arrangement: the policy's, or else the default."""
    arrangements = structure.topology.parallel
    place_by_materials = {frozenset(a.materials): place for place, a in enumerate(arrangements)}
    given: dict[int, tuple[str, ...]] = {}
    for entry in policy.priorities:
        place = place_by_materials.get(frozenset(entry["order"]))
        if place is None or place in given:
            known = "; ".join(
                ", ".join(a.materials) for a in arrangements[:_MAX_ARRANGEMENTS_NAMED]
            )
            faults.add(
                f"priorities: {list(entry['order'])} must order the materials of one parallel "
                f"arrangement, once. The network has: {known or 'none'}."
            )
        else:
            given[place] = tuple(entry["order"])
    # Where two orders contradict each other the earlier one wins, so the policy's own go first.
    defaults = defaults_of(structure)
    places = [*given, *(place for place in range(len(arrangements)) if place not in given)]
    wanted = [given.get(place, defaults.choices.priorities[place]) for place in places]
    followed = dict(zip(places, defaults.reconcile(wanted), strict=True))
    for place, order in given.items():
        if followed[place] != order:
            faults.add(
                f"priorities: {list(order)} contradicts another order, or the flow. Change one."
            )
    return tuple(followed[place] for place in range(len(arrangements)))


def _check_names_of_choices(policy: PolicyKeys, structure: Structure, faults: Faults) -> None:
    for key, facts in KEYS.items():
        value = getattr(policy, key)
        if facts.levels or not facts.names or not value:
            continue
        outer_names = facts.names[0](structure)
        faults.check_keys(dict.fromkeys(value), outer_names, key)
        if len(facts.names) == 1:
            continue
        for name in value:
            if name in outer_names:
                inner_names = facts.names[1](structure, name)
                faults.check_keys(dict.fromkeys(value[name]), inner_names, place_of((key, name)))


def _check_names_of_levels(levels: Sequence[Key], structure: Structure, faults: Faults) -> None:
    for table, *names in levels:
        for depth, name in enumerate(names):
            allowed = KEYS[table].names[depth](structure, *names[:depth])
            if name not in allowed:
                is_node = name in structure.index
                reason = "cannot hold such a level" if is_node else "is not in the network"
                place = place_of((table, *names[:depth]))
                faults.add(f"{place}: {name!r} {reason}. {suggest(name, allowed)}")
                break


def _mrp_order(
    policy: PolicyKeys, structure: Structure, priorities: Sequence[Sequence[str]]
) -> tuple[str, ...]:
    """Return the MRP items: those listed, those under `min_max`, and those made lot for lot."""
    items = {*policy.mrp_order, *policy.min_max}
    if not items:
        return ()
    items |= structure.made_at_once - policy.basestocks.keys()
    default_order = defaults_of(structure).stock_order(priorities)
    default_order = sorted(default_order, key=structure.low_level_codes.__getitem__)
    return tuple(dict.fromkeys([*policy.mrp_order, *(m for m in default_order if m in items)]))


def _extras(policy: PolicyKeys, levels: Sequence[Key], structure: Structure) -> tuple[Key, ...]:
    """Return the rule's levels beyond the basestocks, including those that the policy implies."""
    extras = {key for key in levels if key[0] not in ("basestocks", "shares")}
    extras |= {("reorder_gaps", material) for material in policy.min_max}
    if policy.rationing in BY_SHARES:
        extras |= {("shares", material) for material in structure.sharing}
    return tuple(sorted(extras))
