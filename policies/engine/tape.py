"""Records one period's arithmetic as a flat list of steps, for the kernel to run and reverse."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpkit.arrays import Floats

# A step computes a new register from registers a and b and a constant c.
ZERO = 0
STATE = 1  # entry a of the state
SCALAR = 2  # entry a of this period's numbers, the same in all scenarios
DATA = 3  # row a of the scenarios
CONSTANT = 4  # c
ADD = 5  # a + c b
MIN = 6  # min(a, c b)
MAX = 7  # max(a, c b)
GATE = 8  # a if c b > 0, else 0
FLOOR = 9  # a rounded down
TIMES = 10  # a b
SHARE = 11  # min(1, a / b)
RATIO = 12  # a / b if b > 0, else 0


class Value:
    """A register times a constant, so that scaling and negating cost no step."""

    __slots__ = ("register", "scale", "tape")

    def __init__(self, tape: Tape, register: int, scale: float = 1.0) -> None:
        self.tape, self.register, self.scale = tape, register if scale else 0, scale or 1.0

    def __bool__(self) -> bool:
        """False if it is zero whatever the data."""
        return self.register != 0

    def __mul__(self, factor: float) -> Value:
        return Value(self.tape, self.register, self.scale * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Value:
        return Value(self.tape, self.register, self.scale / divisor)

    def __neg__(self) -> Value:
        return self * -1.0

    def __add__(self, other: Value) -> Value:
        return self._plus(other.register, other.scale)

    def __sub__(self, other: Value) -> Value:
        return self._plus(other.register, -other.scale)

    def at_most(self, other: Value) -> Value:
        return self._combine(MIN if self.scale > 0 else MAX, other.register, other.scale)

    def at_least(self, other: Value) -> Value:
        return self._combine(MAX if self.scale > 0 else MIN, other.register, other.scale)

    def positive(self) -> Value:
        return self.at_least(self.tape.zero)

    def times(self, other: Value) -> Value:
        return self.tape.step(TIMES, self.register, other.register) * (self.scale * other.scale)

    def share_of(self, other: Value) -> Value:
        """The fraction of `other` that this covers, at most 1."""
        return self.tape.step(SHARE, self.plain(), other.plain())

    def over(self, other: Value) -> Value:
        """The quotient where `other` is positive, and 0 elsewhere."""
        return self.tape.step(RATIO, self.register, other.plain()) * self.scale

    def where(self, condition: Value) -> Value:
        """This where `condition` is positive, and 0 elsewhere. Slopes do not see the jump."""
        if not (self and condition):
            return self.tape.zero
        return self.tape.step(GATE, self.register, condition.register, condition.scale) * self.scale

    def chosen(self, condition: Value, otherwise: Value) -> Value:
        """This where `condition` is positive, and `otherwise` elsewhere."""
        return self.where(condition) + (otherwise - otherwise.where(condition))

    def floor(self) -> Value:
        return self.tape.step(FLOOR, self.plain())

    def plain(self) -> int:
        """A register that holds this value itself."""
        if self.scale == 1 or not self:
            return self.register
        return self.tape.step(ADD, 0, self.register, self.scale).register

    def _plus(self, register: int, scale: float) -> Value:
        if not register:
            return self
        if self.register in (0, register):
            return Value(self.tape, register, scale + self.scale * bool(self.register))
        return self._combine(ADD, register, scale)

    def _combine(self, code: int, register: int, scale: float) -> Value:
        if not (self.register or register):
            return self
        steps = self.tape.steps
        place = steps.setdefault((code, self.register, register, scale / self.scale), len(steps))
        return Value(self.tape, place, self.scale)


@dataclass(frozen=True, eq=False)
class Code:
    """Steps as arrays, on a few reused registers so that they stay in the processor's cache."""

    steps: NDArray[np.uint32]  # code, a, b, and the register written
    constants: Floats
    next_state: NDArray[np.uint32]
    outputs: NDArray[np.uint32]
    registers: int
    products: int  # steps whose operands the reverse pass needs


class Tape:
    def __init__(self) -> None:
        self.steps: dict[tuple[int, int, int, float], int] = {(ZERO, 0, 0, 0.0): 0}
        self.zero = Value(self, 0)

    def step(self, code: int, a: int, b: int = 0, constant: float = 0.0) -> Value:
        """Add a step, unless the very same one is there."""
        return Value(self, self.steps.setdefault((code, a, b, constant), len(self.steps)))

    def constant(self, value: float) -> Value:
        return self.step(CONSTANT, 0, 0, 1.0) * value

    def total(self, values: Iterable[Value]) -> Value:
        return sum(values, self.zero)

    def finish(self, next_state: Sequence[Value], outputs: Sequence[Value]) -> Code:
        """The steps on which the next state and the outputs depend."""
        ends = [[value.plain() for value in values] for values in (next_state, outputs)]
        steps = list(self.steps)
        last_use = dict.fromkeys((0, *ends[0], *ends[1]), len(steps))
        for i in reversed(range(len(steps))):
            code, a, b, _ = steps[i]
            if code >= ADD and i in last_use:
                last_use.setdefault(a, i)
                last_use.setdefault(b, i)
        place, free, count = {0: 0}, list[int](), itertools.count(1)
        table: list[tuple[int, int, int, int, float]] = []

        def emit(i: int) -> int:
            if i not in place:
                code, a, b, constant = steps[i]
                if code >= ADD:
                    operands, a, b = {a, b}, emit(a), emit(b)  # an input is read when first used
                    free.extend(place[j] for j in sorted(operands) if last_use[j] == i)
                place[i] = free.pop() if free else next(count)
                table.append((code, a, b, place[i], constant))
            return place[i]

        for i in sorted(last_use):
            if steps[i][0] >= ADD:
                emit(i)
        state, results = (np.array([emit(i) for i in registers], np.uint32) for registers in ends)
        array = np.array(table).reshape(-1, 5)
        products = int((array[:, 0] >= TIMES).sum())
        return Code(
            array[:, :4].astype(np.uint32),
            array[:, 4].copy(),
            state,
            results,
            next(count),
            products,
        )
