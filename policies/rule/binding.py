"""Checks a policy's contents, and matches them to a network."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpkit.arrays import Floats
from netmodel import InputError, Network
from netmodel.errors import Problems, suggest
from netmodel.limits import MOST_QUANTITY
from netmodel.schedule import Schedule, number
from policies.rule.choices import Choices, layout_of

if TYPE_CHECKING:
    from policies.policy import Policy

_DECISION = ("situation", "rates", "supply", "disposal", "unmet")


def check_shapes(policy: Policy, problems: Problems) -> None:
    """The faults that show without a network."""

    def entries(value: Any, key: str) -> Iterable[tuple[str, Any]]:
        if not isinstance(value, Mapping):
            problems.add(f'{key}: expected a table such as {{"name": ...}}, not {value!r}.')
        return value.items() if isinstance(value, Mapping) else ()

    for key in ("basestocks", "disposal_levels", "ceilings"):
        for name, raw in entries(getattr(policy, key), key):
            with problems.at(f"{key}, {name!r}"):
                Schedule.parse(raw, negative=key == "basestocks")
    for key in ("routes", "demand_only"):
        for name, raw in entries(getattr(policy, key), key):
            with problems.at(f"{key}, {name!r}"):
                _check_names(raw)
    for key, table in (("weights", policy.weights), ("first_period", policy.first_period or {})):
        for name, row in entries(table, key):
            for other, value in entries(row, f"{key}, {name!r}"):
                with problems.at(f"{key}, {name!r}, {other!r}"):
                    if not (isinstance(value, float) and 0 <= value <= MOST_QUANTITY):
                        number(value, negative=key != "weights")
    if isinstance(policy.first_period, Mapping):
        problems.check_keys(policy.first_period, _DECISION, "first_period")
        if not {"situation", "rates"} <= policy.first_period.keys():
            problems.add("first_period: it needs 'situation' and 'rates'; or set it to null.")
    for key in ("surplus_first", "pass_through"):
        if not isinstance(getattr(policy, key), bool):
            problems.add(f"{key}: expected true or false, not {getattr(policy, key)!r}.")
    with problems.at("served_last"):
        _check_names(policy.served_last)
    with problems.at("priorities"):
        listed = isinstance(policy.priorities, list | tuple)
        if not listed or not all(
            isinstance(e, Mapping) and "order" in e for e in policy.priorities
        ):
            raise InputError('expected a list such as [{"resources": [...], "order": [...]}].')
        for entry in policy.priorities:
            problems.check_keys(entry, ("resources", "order"), "priorities")
            for names in entry.values():
                _check_names(names)


def bind_choices(policy: Policy, network: Network) -> Choices:
    layout, problems = layout_of(network), Problems()
    default, sources = layout.default, layout.cookbook.sources
    groups = {frozenset(a.materials): i for i, a in enumerate(layout.topology.parallel)}
    given: dict[int, tuple[str, ...]] = {}
    for entry in policy.priorities:
        if (place := groups.get(frozenset(entry["order"]))) is None or place in given:
            known = "; ".join(", ".join(a.materials) for a in layout.topology.parallel[:8])
            problems.add(
                f"priorities: {list(entry['order'])} must order the materials of one parallel "
                f"arrangement, once. The network has: {known or 'none'}."
            )
        else:
            given[place] = tuple(entry["order"])
    places = [*given, *(i for i in range(len(groups)) if i not in given)]
    followed = dict(
        zip(
            places,
            layout.reconcile([given.get(i, default.priorities[i]) for i in places]),
            strict=True,
        )
    )
    for place in (place for place in given if followed[place] != given[place]):
        problems.add(
            f"priorities: {list(given[place])} contradicts another order, or the flow. Change one."
        )
    problems.check_keys(policy.routes, network.materials, "routes")
    problems.check_keys(policy.demand_only, network.materials, "demand_only")
    problems.check_keys(dict.fromkeys(policy.served_last), layout.sold_and_used, "served_last")
    problems.check_keys(policy.weights, layout.stocked, "weights")
    problems.stop()
    for material, order in policy.routes.items():
        if set(order) != set(sources[material]):
            problems.add(f"routes, {material!r}: it must order exactly these: {sources[material]}.")
    for material, names in policy.demand_only.items():
        problems.check_keys(dict.fromkeys(names), sources[material], f"demand_only, {material!r}")
    for material, row in policy.weights.items():
        problems.check_keys(row, layout.topology.weights[material], f"weights, {material!r}")
    problems.stop()
    return replace(
        default,
        priorities=tuple(followed[i] for i in range(len(groups))),
        rationing=policy.rationing,
        surplus_first=policy.surplus_first,
        pass_through=policy.pass_through,
        has_ceilings=bool(policy.ceilings),
        served_last=tuple(sorted(policy.served_last)),
        routes=tuple((m, tuple(policy.routes.get(m, order))) for m, order in default.routes),
        demand_only=tuple(sorted((m, s) for m, names in policy.demand_only.items() for s in names)),
        weights=tuple(
            (m, k, float(policy.weights[m].get(k, 0)) if m in policy.weights else w)
            for m, k, w in default.weights
        ),
    )


def bind_levels(policy: Policy, network: Network, periods: range) -> Floats:
    """Its levels in the given calendar periods, laid out for the simulator."""
    layout, problems = layout_of(network), Problems()
    if periods.start < policy.start:
        raise InputError(f"the policy starts in period {policy.start}, not {periods.start}.")
    steps = range(periods.start - policy.start, periods.stop - policy.start)
    columns = [np.empty((len(steps), 0))]
    for key, names in layout.columns.items():
        given, absent = getattr(policy, key), 0.0 if key == "basestocks" else np.inf
        for name in given.keys() - set(names):
            why = "cannot hold such a level" if name in network.materials else "is not a material"
            problems.add(f"{key}: {name!r} {why}. {suggest(name, names)}")
        for name in names:
            with problems.at(f"{key}, {name!r}"):
                if name not in given and key == "basestocks" and layout.cookbook.sources[name]:
                    raise InputError("its level is missing. Give one; 0 keeps no stock of its own.")
                level = (
                    Schedule.parse(given[name], negative=True).over(steps)
                    if name in given
                    else np.full(len(steps), absent)
                )
                columns.append(level[:, None])
    problems.stop()
    return np.hstack(columns)


def _check_names(names: Any) -> None:
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not is_list or len(set(names)) < len(names):
        raise InputError(f"expected a list of different names, not {names!r}.")
