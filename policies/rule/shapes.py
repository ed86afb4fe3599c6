"""Checks that each value in a policy has the shape that its key calls for.

Each check takes the value, the place to name in a message, and the collection of faults. None of
them needs a network.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from netmodel import InputError
from netmodel.core.calendar import as_date
from netmodel.core.errors import Faults, one_of, whole_number
from netmodel.core.limits import MAX_PERIODS, MAX_QUANTITY
from netmodel.core.schedule import Schedule, parse_number
from policies.rule.choices import RATIONING, Key
from policies.rule.structure import VERSIONS

_FIRST_PERIOD_KEYS = ("situation", "rates", "supply", "disposal", "unmet", "sequences")


def place_of(key: Key) -> str:
    """Name a level as a message does, such as `reserves, 'feed', 'reactor'`."""
    return ", ".join([key[0], *map(repr, key[1:])])


def entries_of(value: Any, place: str, faults: Faults) -> Iterable[tuple[str, Any]]:
    """Return the items of a table. Anything else is a fault, and has none."""
    if isinstance(value, Mapping):
        return value.items()
    faults.add(f'{place}: expected a table such as {{"name": ...}}, not {value!r}.')
    return ()


def parse_min_max(value: Any, place: str, faults: Faults) -> dict[str, tuple[Schedule, Schedule]]:
    """Return the minimum and the maximum of each material in a table of them."""
    pairs = {}
    for material, pair in entries_of(value, place, faults):
        with faults.at(place_of((place, material))):
            if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
                raise InputError(f"expected [min, max], such as [50, 300], not {pair!r}.")
            low = Schedule.parse(pair[0], negative=True)
            high = Schedule.parse(pair[1], negative=True)
            common_cycle = len(low.entries) * len(high.entries)
            periods = range(int(min(low.horizon, high.horizon, common_cycle)))
            if (low.over(periods) > high.over(periods)).any():
                raise InputError("its min is above its max. Write them as [min, max].")
            pairs[material] = (low, high)
    return pairs


def check_flag(value: Any, place: str, faults: Faults) -> None:
    if not isinstance(value, bool):
        faults.add(f"{place}: expected true or false, not {value!r}.")


def check_period(value: Any, place: str, faults: Faults) -> None:
    with faults.at():
        whole_number(value, place, -MAX_PERIODS)


def check_date(value: Any, place: str, faults: Faults) -> None:
    if value is not None:
        with faults.at(place):
            as_date(str(value))


def check_rationing(value: Any, place: str, faults: Faults) -> None:
    with faults.at():
        one_of(value, place, RATIONING)


def check_version(value: Any, place: str, faults: Faults) -> None:
    if value not in VERSIONS:
        faults.add(
            f"{place} {value!r} needs a later release of basestock; this has up to {VERSIONS[-1]}."
        )


def check_names(value: Any, place: str, faults: Faults) -> None:
    is_list = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    if not is_list or len(set(value)) < len(value):
        faults.add(f"{place}: expected a list of different names, not {value!r}.")


def check_names_by_name(value: Any, place: str, faults: Faults) -> None:
    for name, names in entries_of(value, place, faults):
        check_names(names, place_of((place, name)), faults)


def check_weights(value: Any, place: str, faults: Faults) -> None:
    _check_nested_numbers(value, place, faults, negative=False)


def check_priorities(value: Any, place: str, faults: Faults) -> None:
    is_list = isinstance(value, list | tuple)
    if not is_list or not all(isinstance(entry, Mapping) and "order" in entry for entry in value):
        faults.add(f'{place}: expected a list such as [{{"resources": [...], "order": [...]}}].')
        return
    for entry in value:
        faults.check_keys(entry, ("resources", "order"), place)
        for names in entry.values():
            check_names(names, place, faults)


def check_first_period(value: Any, place: str, faults: Faults) -> None:
    amounts = value or {}
    if isinstance(value, Mapping):
        amounts = {key: table for key, table in value.items() if key != "sequences"}
        check_names_by_name(value.get("sequences", {}), f"{place}, 'sequences'", faults)
    _check_nested_numbers(amounts, place, faults, negative=True)
    if isinstance(value, Mapping):
        faults.check_keys(value, _FIRST_PERIOD_KEYS, place)
        if not {"situation", "rates"} <= value.keys():
            faults.add(f"{place}: it needs 'situation' and 'rates'; or set it to null.")


def _check_nested_numbers(value: Any, place: str, faults: Faults, negative: bool) -> None:
    """Check a table of tables of numbers."""
    for outer, row in entries_of(value, place, faults):
        for inner, number in entries_of(row, place_of((place, outer)), faults):
            if isinstance(number, float) and 0 <= number <= MAX_QUANTITY:
                continue  # a large site has thousands of them, and parsing is slow
            with faults.at(place_of((place, outer, inner))):
                parse_number(number, negative=negative)
