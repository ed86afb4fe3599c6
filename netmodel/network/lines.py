"""Lines: pieces of equipment that stay set up for the last unit that they ran.

In each period a line runs a sequence of its units, each at most once. The sequence begins with the
unit that the line is set up for, and each later unit takes a set-up. That is the unit's own, unless
it has a changeover from the unit before it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpkit.arrays import Bools
from netmodel.core.errors import Faults, InputError, suggest, within
from netmodel.core.schedule import parse_number

Nodes = Mapping[str, Mapping[str, Any]]


class Changeover(NamedTuple):
    """What it takes to set a unit up after a certain other one."""

    cost: float
    inputs: Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    """The lines of a network. It is false if there are none.

    Attributes:
        units: By line, its units in the network's order.
        line_of: The line of each unit that has one.
        mask: By unit, whether it has a line.
        changeovers: By unit and then by the unit before it, what replaces its own set-up.
    """

    units: Mapping[str, tuple[str, ...]]
    line_of: Mapping[str, str]
    mask: Bools
    changeovers: Mapping[str, Mapping[str, Changeover]]

    def __bool__(self) -> bool:
        return bool(self.units)

    def depends_on_order(self, line: str) -> bool:
        """Tell whether any set-up on a line depends on the unit before it."""
        return any(unit in self.changeovers for unit in self.units[line])

    def changeover_inputs(self, unit: str) -> dict[str, float]:
        """Return the most of each material that any changeover to a unit uses."""
        largest: dict[str, float] = {}
        for changeover in self.changeovers.get(unit, {}).values():
            for material, amount in changeover.inputs.items():
                largest[material] = max(largest.get(material, 0.0), amount)
        return largest

    def checked_sequence(
        self, line: str, set_up: str | None, stated: Any, running: Sequence[str]
    ) -> list[str]:
        """Return a line's whole sequence in one period.

        Args:
            line: The line.
            set_up: The unit that it is set up for, if any.
            stated: The sequence in a decision, which may leave out `set_up`. If it is None, the
                units that run follow in the network's order.
            running: The line's units whose rate is above 0.

        Raises:
            InputError: The stated sequence cannot be run.
        """
        first = [set_up] if set_up else []
        if stated is None:
            return list(dict.fromkeys([*first, *running]))
        if not isinstance(stated, list | tuple):
            raise InputError(f"expected a list of its units, not {stated!r}.")
        for unit in stated:
            if unit not in self.units[line]:
                raise InputError(f"{unit!r} is not on it. {suggest(unit, self.units[line])}")
            if stated.count(unit) > 1:
                raise InputError(f"{unit!r} comes twice, and a unit runs at most once a period.")
        if set_up in stated[1:]:
            raise InputError(f"it is set up for {set_up!r}, which must therefore come first.")
        sequence = list(dict.fromkeys([*first, *stated]))
        for unit in running:
            if unit not in sequence:
                raise InputError(f"{unit!r} runs, but is not in the sequence. Add it.")
        return sequence


def parse_line_name(raw: Any) -> str:
    """Read the name of a line. A whole number is taken as text."""
    if isinstance(raw, bool) or not isinstance(raw, str | int) or not str(raw).strip():
        raise InputError(f'expected a name in quotes, such as "reactor", not {raw!r}.')
    return str(raw)


def parse_amounts(raw: Any) -> dict[str, float]:
    """Read a table of amounts by material."""
    if not isinstance(raw, Mapping):
        raise InputError(f"expected a table such as {{ hours = 3 }}, not {raw!r}.")
    return {str(name): parse_number(amount) for name, amount in raw.items()}


def parse_changeovers(raw: Any) -> dict[str, dict[str, Any]]:
    """Read a unit's changeovers. Each keeps only the keys that were given."""
    if not isinstance(raw, Mapping) or not all(isinstance(x, Mapping) for x in raw.values()):
        example = "{ make_a = { cost = 40, inputs = { hours = 3 } } }"
        raise InputError(f"expected a table such as {example}, not {raw!r}.")
    parsers: dict[str, Callable[[Any], Any]] = {"cost": parse_number, "inputs": parse_amounts}
    changeovers = {}
    for previous, entry in raw.items():
        faults = Faults()
        with within(f"from {previous!r}"):
            faults.check_keys(entry, parsers)
            faults.raise_if_any()
            changeovers[str(previous)] = {key: parsers[key](entry[key]) for key in entry}
    return changeovers


def check_lines(units: Nodes, faults: Faults) -> None:
    """Find the changeovers from outside a unit's line, and the lines that are set up twice."""
    set_up: dict[str, str] = {}
    for unit, values in units.items():
        line = values.get("line")
        if line is None:
            continue
        if values.get("set_up") and set_up.setdefault(line, unit) != unit:
            faults.add(
                f"line {line!r}: both {set_up[line]!r} and {unit!r} have set_up, but a line is set "
                "up for one unit at a time. Remove one."
            )
        for previous, entry in (values.get("changeovers") or {}).items():
            place = f"unit {unit!r}, changeovers"
            if previous == unit:
                faults.add(f"{place}: it needs no changeover from itself. Remove that entry.")
            elif previous not in units:
                faults.add(f"{place}: there is no unit {previous!r}. {suggest(previous, units)}")
            elif units[previous].get("line") != line:
                faults.add(
                    f"{place}: {previous!r} is not on the line {line!r}, so it never comes before "
                    "it. Put both on one line, or remove that entry."
                )
            elif "cost" not in entry and _constant_setup_cost(values) is None:
                faults.add(
                    f"{place}: its setup_cost varies by period, so the changeover from "
                    f"{previous!r} needs a cost of its own."
                )


def lines_of(units: Nodes) -> Lines:
    """Return the lines that checked units form."""
    members: dict[str, list[str]] = {}
    changeovers: dict[str, dict[str, Changeover]] = {}
    for unit, values in units.items():
        if "line" in values:
            members.setdefault(values["line"], []).append(unit)
        for previous, entry in values.get("changeovers", {}).items():
            inputs = entry.get("inputs", values.get("setup_inputs", {}))
            changeovers.setdefault(unit, {})[previous] = Changeover(
                cost=entry.get("cost", _constant_setup_cost(values)),
                inputs={material: amount for material, amount in inputs.items() if amount},
            )
    return Lines(
        units={line: tuple(names) for line, names in members.items()},
        line_of={unit: line for line, names in members.items() for unit in names},
        mask=np.array(["line" in values for values in units.values()], bool),
        changeovers=changeovers,
    )


def _constant_setup_cost(unit: Mapping[str, Any]) -> float | None:
    """Return a unit's own set-up cost, or None if that varies by period."""
    schedule = unit.get("setup_cost")
    if schedule is None:
        return 0.0
    return None if np.ptp(schedule.entries) else float(schedule.entries[0])
