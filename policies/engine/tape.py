"""Records the arithmetic of one period as a list of steps, which the kernel can run and reverse.

Arithmetic on `Value` objects computes nothing, but appends steps to a `Tape`. Each step writes a
new register, and a step that is already on the tape is reused. `Tape.finish` then drops the steps
that no result depends on, and maps the registers onto a few that are reused.

The order of operations on values sets the order of the steps, and with it the rounding of results.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpkit.arrays import Floats

# The opcodes. A step computes a register from the operands a and b and the constant c.
# Their order matters, as the kernel tests for ranges: from ADD on, the operands are registers,
# MIN to GATE select one of two values, and from TIMES on, the reverse pass needs the operands.
ZERO = 0  # 0, which is always in register 0
STATE = 1  # entry a of the state
SCALAR = 2  # entry a of this period's scalars: the parameters, then the known data
DATA = 3  # uncertain quantity a of the scenarios
CONSTANT = 4  # c
ADD = 5  # a + c * b
MIN = 6  # min(a, c * b)
MAX = 7  # max(a, c * b)
GATE = 8  # a if c * b > 0, else 0
FLOOR = 9  # a rounded down
TIMES = 10  # a * b
SHARE = 11  # a / b clipped to [0, 1] if b > 0, else 1
RATIO = 12  # a / b if b > 0, else 0

_Step = tuple[int, int, int, float]  # opcode, a, b, c


class Value:
    """A symbolic number: a register of a tape, times a constant scale.

    Keeping the scale apart means that multiplying by a number or negating records no step.
    """

    __slots__ = ("register", "scale", "tape")

    def __init__(self, tape: Tape, register: int, scale: float = 1.0) -> None:
        self.tape = tape
        # Zero is stored as register 0, so that it is always safe to divide by a scale.
        self.register = register if scale else 0
        self.scale = scale or 1.0

    def __bool__(self) -> bool:
        """Return False if the value is known to be zero whatever the data."""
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
        """Return the minimum of the two values."""
        return self._combine(MIN if self.scale > 0 else MAX, other.register, other.scale)

    def at_least(self, other: Value) -> Value:
        """Return the maximum of the two values."""
        return self._combine(MAX if self.scale > 0 else MIN, other.register, other.scale)

    def positive(self) -> Value:
        """Return the positive part, which is the maximum of this value and 0."""
        return self.at_least(self.tape.zero)

    def times(self, other: Value) -> Value:
        """Return the product of two values. The operator `*` takes only a plain number."""
        return self.tape.step(TIMES, self.register, other.register) * (self.scale * other.scale)

    def share_of(self, other: Value) -> Value:
        """Return the share of `other` that this covers, from 0 to 1. It is 1 if `other` <= 0."""
        return self.tape.step(SHARE, self.unscaled_register(), other.unscaled_register())

    def over(self, other: Value) -> Value:
        """Return this value divided by `other` where that is positive, and 0 elsewhere."""
        return self.tape.step(RATIO, self.register, other.unscaled_register()) * self.scale

    def where(self, condition: Value) -> Value:
        """Return this value where `condition` is positive, and 0 elsewhere.

        The slope with respect to the condition is 0, so gradients do not see the jump.
        """
        if not (self and condition):
            return self.tape.zero
        return self.tape.step(GATE, self.register, condition.register, condition.scale) * self.scale

    def chosen(self, condition: Value, otherwise: Value) -> Value:
        """Return this value where `condition` is positive, and `otherwise` elsewhere."""
        return self.where(condition) + (otherwise - otherwise.where(condition))

    def floor(self) -> Value:
        """Return this value rounded down to a whole number. Its slope is 0."""
        return self.tape.step(FLOOR, self.unscaled_register())

    def unscaled_register(self) -> int:
        """Return a register that holds the value itself, recording the scaling if necessary."""
        if self.scale == 1 or not self:
            return self.register
        return self.tape.step(ADD, 0, self.register, self.scale).register

    def _plus(self, register: int, scale: float) -> Value:
        """Add a scaled register. No step is needed if either is zero or both share a register."""
        if not register:
            return self
        if not self.register:
            return Value(self.tape, register, scale)
        if self.register == register:
            return Value(self.tape, register, scale + self.scale)
        return self._combine(ADD, register, scale)

    def _combine(self, opcode: int, register: int, scale: float) -> Value:
        """Record ADD, MIN or MAX with a scaled register, keeping this value's scale outside."""
        if not (self.register or register):
            return self
        # This is `Tape.step` written out, which saves an object on the commonest operations.
        steps = self.tape.steps
        result = steps.setdefault((opcode, self.register, register, scale / self.scale), len(steps))
        return Value(self.tape, result, self.scale)


@dataclass(frozen=True, eq=False)
class Code:
    """A finished tape, as the arrays that the kernel runs.

    Attributes:
        steps: By step, the opcode, the operands a and b, and the register that is written.
        constants: The constant c of each step.
        next_state: The register that holds each entry of the next state.
        outputs: The register that holds each output.
        register_count: The number of registers used.
        product_count: The number of products and quotients, whose operands the reverse pass needs.
    """

    steps: NDArray[np.uint32]
    constants: Floats
    next_state: NDArray[np.uint32]
    outputs: NDArray[np.uint32]
    register_count: int
    product_count: int


class Tape:
    """The steps recorded so far.

    Attributes:
        steps: The register of each step, which is also its position on the tape.
        zero: The value 0.
    """

    def __init__(self) -> None:
        self.steps: dict[_Step, int] = {(ZERO, 0, 0, 0.0): 0}
        self.zero = Value(self, 0)

    def step(self, opcode: int, a: int, b: int = 0, constant: float = 0.0) -> Value:
        """Return the result of a step, recording it unless it is already on the tape."""
        return Value(self, self.steps.setdefault((opcode, a, b, constant), len(self.steps)))

    def constant(self, value: float) -> Value:
        """Return a plain number as a value."""
        return self.step(CONSTANT, 0, 0, 1.0) * value

    def total(self, values: Iterable[Value]) -> Value:
        """Return the sum of the values, which is `zero` if there are none."""
        return sum(values, self.zero)

    def finish(self, next_state: Sequence[Value], outputs: Sequence[Value]) -> Code:
        """Return the code that computes the next state and the outputs.

        A register is reused after its last reader, so that all stay in the processor's cache.
        """
        state_steps = [value.unscaled_register() for value in next_state]
        output_steps = [value.unscaled_register() for value in outputs]
        steps = list(self.steps)
        last_use = _last_uses(steps, [*state_steps, *output_steps])
        register_of = {0: 0}
        free_registers: list[int] = []
        new_registers = itertools.count(1)
        emitted: list[tuple[int, int, int, int, float]] = []

        def emit(i: int) -> int:
            """Emit step i unless that has been done, and return its register."""
            if i not in register_of:
                opcode, a, b, constant = steps[i]
                if opcode >= ADD:
                    operands = sorted({a, b})
                    a = emit(a)
                    b = emit(b)
                    free_registers.extend(register_of[j] for j in operands if last_use[j] == i)
                register_of[i] = free_registers.pop() if free_registers else next(new_registers)
                emitted.append((opcode, a, b, register_of[i], constant))
            return register_of[i]

        for i in sorted(last_use):
            if steps[i][0] >= ADD:  # an input is loaded only when a step first needs it
                emit(i)
        state_registers = np.array([emit(i) for i in state_steps], np.uint32)
        output_registers = np.array([emit(i) for i in output_steps], np.uint32)
        table = np.array(emitted).reshape(-1, 5)
        return Code(
            steps=table[:, :4].astype(np.uint32),
            constants=table[:, 4].copy(),
            next_state=state_registers,
            outputs=output_registers,
            register_count=next(new_registers),
            product_count=int((table[:, 0] >= TIMES).sum()),
        )


def _last_uses(steps: list[_Step], results: list[int]) -> dict[int, int]:
    """Map each step that the results depend on to the last step that reads it.

    The results themselves and the zero map to `len(steps)`, so that they are never overwritten.
    """
    last_use = dict.fromkeys((0, *results), len(steps))
    for i in reversed(range(len(steps))):
        opcode, a, b, _ = steps[i]
        if opcode >= ADD and i in last_use:
            last_use.setdefault(a, i)
            last_use.setdefault(b, i)
    return last_use
