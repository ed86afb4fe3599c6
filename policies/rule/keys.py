"""A policy's contents as plain data, and the faults in them that show without a network."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netmodel import InputError
from netmodel.core.errors import Faults, one_of, whole_number
from netmodel.core.limits import MOST_QUANTITY
from netmodel.core.schedule import Schedule, parse_number
from policies.rule.choices import BY_SHARES, RATIONING, SIGNED, TABLES, Key
from policies.rule.structure import VERSIONS

SINCE_RULE_2 = (
    *(table for table, (_, since) in TABLES.items() if since == 2),
    "served_after_stock",
)
# These are left out of a file where they are empty, so that older policies are stored as before.
OPTIONAL = ("min_max", "mrp_order", "usage_rates", "relief_levels")
_DECISION = ("situation", "rates", "supply", "disposal", "unmet")


@dataclass(frozen=True)
class PolicyKeys:
    """`Policy` documents each of these."""

    basestocks: Mapping[str, Any] = field(default_factory=dict)
    priorities: Sequence[Mapping[str, Sequence[str]]] = ()
    rationing: str = RATIONING[0]
    routes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    demand_only: Mapping[str, Sequence[str]] = field(default_factory=dict)
    surplus_first: bool = False
    pass_through: bool = False
    served_last: Sequence[str] = ()
    weights: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    disposal_levels: Mapping[str, Any] = field(default_factory=dict)
    ceilings: Mapping[str, Any] = field(default_factory=dict)
    start: int = 0
    first_period: Mapping[str, Mapping[str, float]] | None = None
    rule: int = 1
    source_levels: Mapping[str, Any] = field(default_factory=dict)
    caps: Mapping[str, Any] = field(default_factory=dict)
    stock_limits: Mapping[str, Any] = field(default_factory=dict)
    first_levels: Mapping[str, Any] = field(default_factory=dict)
    shares: Mapping[str, Any] = field(default_factory=dict)
    reserves: Mapping[str, Any] = field(default_factory=dict)
    held_back: Mapping[str, Any] = field(default_factory=dict)
    outlets: Mapping[str, Any] = field(default_factory=dict)
    trades: Mapping[str, Any] = field(default_factory=dict)
    shifts: Mapping[str, Any] = field(default_factory=dict)
    served_after_stock: Sequence[str] = ()
    reorder_gaps: Mapping[str, Any] = field(default_factory=dict)
    least_runs: Mapping[str, Any] = field(default_factory=dict)
    min_max: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    mrp_order: Sequence[str] = ()
    usage_rates: Mapping[str, Any] = field(default_factory=dict)
    relief_levels: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        faults = Faults()
        with faults.at():
            one_of(self.rationing, "rationing", RATIONING)
        with faults.at():
            whole_number(self.start, "start")
        if self.rule not in VERSIONS:
            faults.add(
                f"rule {self.rule!r} needs a later release of basestock; this has up to "
                f"{VERSIONS[-1]}."
            )
        newer = [key for key in SINCE_RULE_2 if getattr(self, key)] + [
            f"{self.rationing} rationing"
        ] * (self.rationing in BY_SHARES)
        if self.rule == 1 and newer:
            faults.add(f"{newer[0]}: rule 1 does not have that. Set 'rule' to 2.")
        _check_shapes(self, faults)
        faults.raise_if_any()


def levels_in(policy: PolicyKeys, faults: Faults | None = None) -> dict[Key, Schedule]:
    """Each level in each of its tables."""
    faults, found = faults or Faults(), {}
    pending: list[tuple[Key, Any]] = [((table,), getattr(policy, table)) for table in TABLES]
    for key, raw in pending:
        if len(key) <= TABLES[key[0]][0]:
            pending += [
                ((*key, name), inner) for name, inner in _entries(raw, place_of(key), faults)
            ]
            continue
        with faults.at(place_of(key)):
            found[key] = Schedule.parse(raw, negative=key[0] in SIGNED)
    return found


def min_max_in(
    policy: PolicyKeys, faults: Faults | None = None
) -> dict[str, tuple[Schedule, Schedule]]:
    """The minimum and the maximum of each material that has them."""
    faults = faults or Faults()
    found = {}
    for material, pair in _entries(policy.min_max, "min_max", faults):
        with faults.at(place_of(("min_max", material))):
            if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
                raise InputError(f"expected [min, max], such as [50, 300], not {pair!r}.")
            low, high = (Schedule.parse(level, negative=True) for level in pair)
            periods = range(
                int(min(low.horizon, high.horizon, len(low.entries) * len(high.entries)))
            )
            if (low.over(periods) > high.over(periods)).any():
                raise InputError("its min is above its max. Write them as [min, max].")
            found[material] = (low, high)
    return found


def schedules_in(policy: PolicyKeys) -> dict[Key, Schedule]:
    """All its levels: those of `levels_in`, and each min and max."""
    found = levels_in(policy)
    for material, (low, high) in min_max_in(policy).items():
        found["min_max", material, "min"] = low
        found["min_max", material, "max"] = high
    return found


def place_of(key: Key) -> str:
    return ", ".join([key[0], *map(repr, key[1:])])


def _entries(value: Any, place: str, faults: Faults) -> Iterable[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        faults.add(f'{place}: expected a table such as {{"name": ...}}, not {value!r}.')
    return value.items() if isinstance(value, Mapping) else ()


def _check_shapes(policy: PolicyKeys, faults: Faults) -> None:
    levels_in(policy, faults)
    min_max_in(policy, faults)
    for key in ("routes", "demand_only"):
        for name, raw in _entries(getattr(policy, key), key, faults):
            with faults.at(f"{key}, {name!r}"):
                _check_names(raw)
    for key, table in (("weights", policy.weights), ("first_period", policy.first_period or {})):
        for name, row in _entries(table, key, faults):
            for other, value in _entries(row, f"{key}, {name!r}", faults):
                with faults.at(f"{key}, {name!r}, {other!r}"):
                    if not (isinstance(value, float) and 0 <= value <= MOST_QUANTITY):
                        parse_number(value, negative=key != "weights")
    if isinstance(policy.first_period, Mapping):
        faults.check_keys(policy.first_period, _DECISION, "first_period")
        if not {"situation", "rates"} <= policy.first_period.keys():
            faults.add("first_period: it needs 'situation' and 'rates'; or set it to null.")
    for key in ("surplus_first", "pass_through"):
        if not isinstance(getattr(policy, key), bool):
            faults.add(f"{key}: expected true or false, not {getattr(policy, key)!r}.")
    for key in ("served_last", "served_after_stock", "mrp_order"):
        with faults.at(key):
            _check_names(getattr(policy, key))
    with faults.at("priorities"):
        listed = isinstance(policy.priorities, list | tuple)
        if not listed or not all(
            isinstance(e, Mapping) and "order" in e for e in policy.priorities
        ):
            raise InputError('expected a list such as [{"resources": [...], "order": [...]}].')
        for entry in policy.priorities:
            faults.check_keys(entry, ("resources", "order"), "priorities")
            for names in entry.values():
                _check_names(names)


def _check_names(names: Any) -> None:
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not is_list or len(set(names)) < len(names):
        raise InputError(f"expected a list of different names, not {names!r}.")
