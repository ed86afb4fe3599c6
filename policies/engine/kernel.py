"""Runs a tape over periods and scenarios, and backwards for the gradient.

Each step acts on `LANES` scenarios at once, which shares the cost of interpreting the tape. The
reverse pass is infinitesimal perturbation analysis (Glasserman and Tayur, 1995).
"""

from typing import Any

from policies.engine.compiling import compiled
from policies.engine.lanes import choose, less, load, store, total
from policies.engine.tape import ADD, DATA, MAX, MIN, SCALAR, STATE, TIMES

Array = Any  # numba infers the types


@compiled
def _forward(
    steps: Array,
    constants: Array,
    state: Array,
    scalars: Array,
    data: Array,
    r: Array,
    taken: Array,
    operands: Array,
) -> None:
    """One period, noting for the way back each branch `taken` and each product's `operands`."""
    kept = 0
    for i in range(len(steps)):
        code, a, b, to, c = steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3], constants[i]
        if code == ADD:
            store(r, to, load(r, a) + c * load(r, b))
        elif code == MIN:
            x, y = load(r, a), c * load(r, b)
            taken[i] = first = less(x, y)
            store(r, to, choose(first, x, y))
        elif code == MAX:
            x, y = load(r, a), c * load(r, b)
            taken[i] = first = less(y, x)
            store(r, to, choose(first, x, y))
        elif code == STATE:
            store(r, to, load(state, a))
        elif code == SCALAR:
            store(r, to, scalars[a])
        elif code == DATA:
            store(r, to, load(data, a))
        else:
            x, y = load(r, a), load(r, b)
            if code == TIMES:
                store(r, to, x * y)
            else:
                x = choose(less(0.0, x), x, 0.0)
                taken[i] = short = less(x, y)
                store(r, to, choose(short, x / y, 1.0))
            store(operands, kept, x)
            store(operands, kept + 1, y)
            kept += 2


@compiled
def _reverse(
    steps: Array,
    constants: Array,
    taken: Array,
    operands: Array,
    d: Array,
    d_state: Array,
    d_scalars: Array,
) -> None:
    """Pass each register's slope `d` back to its operands, and leave `d` cleared."""
    kept = len(operands)
    for i in range(len(steps) - 1, -1, -1):
        code, a, b, to, c = steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3], constants[i]
        slope = load(d, to)
        store(d, to, 0.0)
        if code == ADD:
            store(d, a, load(d, a) + slope)
            store(d, b, load(d, b) + c * slope)
        elif code == MIN or code == MAX:  # noqa: SIM109
            store(d, a, load(d, a) + choose(taken[i], slope, 0.0))
            store(d, b, load(d, b) + choose(taken[i], 0.0, c * slope))
        elif code == STATE:
            store(d_state, a, slope)
        elif code == SCALAR:
            if a < len(d_scalars):
                d_scalars[a] += total(slope)
        elif code != DATA:
            kept -= 2
            x, y = load(operands, kept), load(operands, kept + 1)
            if code == TIMES:
                store(d, a, load(d, a) + slope * y)
                store(d, b, load(d, b) + slope * x)
            else:
                store(d, a, load(d, a) + choose(taken[i], slope / y, 0.0))
                store(d, b, load(d, b) - choose(taken[i], slope / y * (x / y), 0.0))


@compiled
def run(
    steps: Array,
    constants: Array,
    next_state: Array,
    outputs: Array,
    start: Array,
    scalars: Array,
    prices: Array,
    data: Array,
    weights: Array,
    r: Array,
    d: Array,
    state: Array,
    taken: Array,
    operands: Array,
    cost: Array,
    means: Array,
    end: Array,
    record: Array,
    d_scalars: Array,
    d_start: Array,
) -> None:
    """Simulate blocks of scenarios: `data` is by block, period, quantity and lane.

    Adds to `cost` (by block and lane), `means` (by period and output) and the mean `end` state.
    An empty `record` or `d_scalars` switches that result off.
    From `r` to `operands` is zeroed working room; the last
    two have a row for each period if slopes are wanted, and one otherwise.
    """
    periods, size, backward = len(scalars), len(start), len(d_scalars) > 0
    for block in range(len(data)):
        weight = load(weights, block)
        for k in range(size):
            store(state, k, start[k])
        for t in range(periods):
            row = t if backward else 0
            _forward(
                steps, constants, state, scalars[t], data[block, t], r, taken[row], operands[row]
            )
            for k in range(size):
                store(state, k, load(r, next_state[k]))
            for k in range(len(outputs)):
                value = load(r, outputs[k])
                if prices[t, k]:
                    store(cost, block, load(cost, block) + prices[t, k] * value)
                means[t, k] += total(weight * value)
                if len(record):
                    store(record, (block * periods + t) * len(outputs) + k, value)
        for k in range(size):
            end[k] += total(weight * load(state, k))
        if not backward:
            continue
        d_state = state  # the final state is not needed again
        for k in range(size):
            store(d_state, k, 0.0)
        for t in range(periods - 1, -1, -1):
            for k in range(size):
                store(d, next_state[k], load(d, next_state[k]) + load(d_state, k))
                store(d_state, k, 0.0)
            for k in range(len(outputs)):
                if prices[t, k]:
                    store(d, outputs[k], load(d, outputs[k]) + prices[t, k] * weight)
            _reverse(steps, constants, taken[t], operands[t], d, d_state, d_scalars[t])
        for k in range(size):
            d_start[k] += total(load(d_state, k))
