"""Keeps the books of one period's set-ups, and of the sequence in which each line runs its units.

A unit joins the end of its line's sequence when it is first started or prepared. The unit that the
line was set up for is in the sequence from the beginning, so it never takes a set-up.
"""

from __future__ import annotations

import copy
from collections import ChainMap, defaultdict
from collections.abc import Mapping, Sequence

from netmodel import Network
from policies.engine.effects import effects_of
from policies.engine.tape import Tape, Value

_NEVER = 1e9  # ranks a unit behind all that a rule would like its line to end on


class SetUps:
    """The set-ups of one period. Every flag is a `Value` that is 0 or 1.

    Args:
        network: The network.
        tape: The tape that records the arithmetic.
        was_set_up: By unit with a line, 1 if the line was set up for it when the period began.

    Attributes:
        end_ranks: Set by the rule, by unit. Where the order on a line does not matter, it ends
            on the unit with the lowest rank among those that it was newly set up for.
    """

    def __init__(self, network: Network, tape: Tape, was_set_up: Mapping[str, Value]) -> None:
        self._lines = network.lines
        self._effects = effects_of(network)
        self._tape = tape
        self._one = tape.constant(1.0)
        self._half = tape.constant(0.5)
        self._was_set_up = was_set_up
        self.end_ranks: dict[str, Value] = {}
        # Each entry is under its kind and a unit, or a line for the length of its sequence.
        self._entries: ChainMap[tuple[str, str], Value] = ChainMap()
        for unit, flag in was_set_up.items():
            self._add("visited", unit, flag)
            self._add("place", unit, flag)
            self._add("length", self._lines.line_of[unit], flag)
        self._changeover_inputs: ChainMap[str, Value] = ChainMap()

    def trial(self) -> SetUps:
        """Return a copy on which units can be started without changing these books."""
        other = copy.copy(self)
        other._entries = self._entries.new_child()
        other._changeover_inputs = self._changeover_inputs.new_child()
        return other

    def started(self, unit: str) -> Value:
        """Return 1 where a unit has run in this period."""
        return self._get("started", unit)

    def not_started(self, unit: str) -> Value:
        """Return 1 where a unit has not yet run in this period."""
        return self._one - self.started(unit)

    def visited(self, unit: str) -> Value:
        """Return 1 where a unit is in its line's sequence, so that it can run without a set-up."""
        return self._get("visited", unit)

    def is_last(self, unit: str) -> Value:
        """Return 1 where a unit is at the end of its line's sequence so far."""
        length = self._get("length", self._lines.line_of[unit])
        return self.visited(unit).where(self._get("place", unit) + (self._half - length))

    def inputs_to_start(self, units: Sequence[str]) -> dict[str, Value]:
        """Return, by material, what it would take to start these units now, in this order."""
        trial = self.trial()
        inputs: dict[str, Value] = defaultdict(lambda: self._tape.zero)
        for unit in units:
            for material, amount in trial._set_up(unit, trial._lacks_set_up(unit)).items():
                inputs[material] += amount
        return inputs

    def start(self, unit: str, amount: Value) -> dict[str, Value]:
        """Start a unit where `amount` is positive, and return what its set-up uses."""
        inputs = self.prepare(unit, amount)
        if unit in self._lines.line_of:
            self._add("started", unit, self.not_started(unit).where(amount))
        return inputs

    def prepare(self, unit: str, condition: Value) -> dict[str, Value]:
        """Set a unit up where `condition` is positive, and return what that uses."""
        return self._set_up(unit, self._lacks_set_up(unit).where(condition))

    def flows(self) -> dict[str, dict[str, Value]]:
        """Return the period's set-ups and the flows of its lines, by flow and node."""
        for line in self._lines.units:
            if not self._lines.depends_on_order(line):
                self._choose_last(line)
        zero = self._tape.zero
        flows: dict[str, dict[str, Value]] = defaultdict(lambda: defaultdict(lambda: zero))
        for (kind, unit), value in self._entries.items():
            if kind in ("setups", "changeover_costs"):
                flows[kind][unit] = value
        for unit in self._lines.line_of:
            flows["set_up"][unit] = self.is_last(unit)
            flows["sequence"][unit] = self._get("place", unit)
        flows["changeover_inputs"].update(self._changeover_inputs)
        return flows

    def _get(self, kind: str, name: str) -> Value:
        return self._entries.get((kind, name), self._tape.zero)

    def _add(self, kind: str, name: str, amount: Value) -> None:
        self._entries[kind, name] = self._get(kind, name) + amount

    def _lacks_set_up(self, unit: str) -> Value:
        if unit in self._lines.line_of:
            return self._one - self.visited(unit)
        return self.not_started(unit)

    def _set_up(self, unit: str, is_new: Value) -> dict[str, Value]:
        """Book a set-up where `is_new` is 1, and return what it uses."""
        inputs: dict[str, Value] = {}
        is_plain = is_new
        for previous, changeover in self._lines.changeovers.get(unit, {}).items():
            applies = self.is_last(previous).where(is_new)
            is_plain -= applies
            self._add("changeover_costs", unit, changeover.cost * applies)
            for material, amount in changeover.inputs.items():
                inputs[material] = inputs.get(material, self._tape.zero) + amount * applies
        for material, used in inputs.items():
            total = self._changeover_inputs.get(material, self._tape.zero)
            self._changeover_inputs[material] = total + used
        self._add("setups", unit, is_plain)
        for material, amount in self._effects.own_setup.get(unit, {}).items():
            inputs[material] = inputs.get(material, self._tape.zero) + amount * is_plain
        line = self._lines.line_of.get(unit)
        if line is None:
            self._entries["started", unit] = self._get("setups", unit)
        else:
            self._add("visited", unit, is_new)
            self._add("length", line, is_new)
            self._add("place", unit, self._get("length", line).where(is_new))
        return inputs

    def _choose_last(self, line: str) -> None:
        """Move the newly set-up unit with the lowest of the `end_ranks` to the end of a line."""
        units = self._lines.units[line]
        length = self._get("length", line)
        best_rank = self._tape.constant(_NEVER)
        best_place = length
        for unit in units:
            if unit in self.end_ranks:
                is_new = self.visited(unit) - self._was_set_up[unit]
                rank = self.end_ranks[unit]
                is_better = is_new.where(best_rank - rank)
                best_place = self._get("place", unit).chosen(is_better, otherwise=best_place)
                best_rank = rank.chosen(is_better, otherwise=best_rank)
        if best_place is length:
            return
        for unit in units:
            place = self._get("place", unit)
            is_behind = self._one.where(place - best_place)
            is_chosen = self.visited(unit).where(place - best_place + self._half) - is_behind
            self._entries["place", unit] = length.chosen(is_chosen, otherwise=place - is_behind)
