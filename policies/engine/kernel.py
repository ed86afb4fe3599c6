"""Runs a tape over periods and scenarios, and backwards for the gradient.

Each step acts on `LANES` scenarios at once, which shares the cost of interpreting the tape. The
reverse pass is infinitesimal perturbation analysis (Glasserman and Tayur, 1995).
"""

from typing import Any

from policies.engine.compiling import compiled
from policies.engine.lanes import PARTS, WIDTH, choose, floor, less, load, store, total
from policies.engine.tape import ADD, DATA, FLOOR, GATE, MAX, MIN, SCALAR, SHARE, STATE, TIMES

Array = Any  # numba infers the types


@compiled
def _forward(
    steps: Array,
    constants: Array,
    state: Array,
    scalars: Array,
    data: Array,
    offsets: Array,
    factors: Array,
    floors: Array,
    r: Array,
    taken: Array,
    operands: Array,
) -> None:
    """One period, noting for the way back each branch `taken` and each product's `operands`."""
    kept = 0
    for i in range(len(steps)):
        code, c, bits = steps[i, 0], constants[i], PARTS * i
        a, b, to = PARTS * steps[i, 1], PARTS * steps[i, 2], PARTS * steps[i, 3]
        if code == ADD:
            for p in range(PARTS):
                store(r, to + p, load(r, a + p) + c * load(r, b + p))
        elif code == MIN:
            for p in range(PARTS):
                x, y = load(r, a + p), c * load(r, b + p)
                taken[bits + p] = first = less(x, y)
                store(r, to + p, choose(first, x, y))
        elif code == MAX:
            for p in range(PARTS):
                x, y = load(r, a + p), c * load(r, b + p)
                taken[bits + p] = first = less(y, x)
                store(r, to + p, choose(first, x, y))
        elif code == STATE:
            for p in range(PARTS):
                store(r, to + p, load(state, a + p))
        elif code == DATA:
            for p in range(PARTS):
                store(r, to + p, load(data, a + p))
        elif code == SCALAR and steps[i, 1] < len(offsets):
            number, factor, lowest = scalars[steps[i, 1]], factors[steps[i, 1]], floors[steps[i, 1]]
            for p in range(PARTS):
                x = number + factor * load(offsets, a + p)
                store(r, to + p, choose(less(x, lowest), lowest, x))
        elif code < ADD:
            number = scalars[steps[i, 1]] if code == SCALAR else c
            for p in range(PARTS):
                store(r, to + p, number)
        elif code == GATE:
            for p in range(PARTS):
                taken[bits + p] = holds = less(0.0, c * load(r, b + p))
                store(r, to + p, choose(holds, load(r, a + p), 0.0))
        elif code == FLOOR:
            for p in range(PARTS):
                store(r, to + p, floor(load(r, a + p)))
        else:
            for p in range(PARTS):
                x, y = load(r, a + p), load(r, b + p)
                if code == TIMES:
                    store(r, to + p, x * y)
                else:
                    x = choose(less(0.0, x), x, 0.0) if code == SHARE else x
                    taken[bits + p] = divides = less(x, y) if code == SHARE else less(0.0, y)
                    store(r, to + p, choose(divides, x / y, 1.0 if code == SHARE else 0.0))
                store(operands, kept + p, x)
                store(operands, kept + PARTS + p, y)
            kept += 2 * PARTS


@compiled
def _reverse(
    steps: Array,
    constants: Array,
    taken: Array,
    operands: Array,
    d: Array,
    d_state: Array,
    d_scalars: Array,
    data: Array,
) -> None:
    """Pass each register's slope `d` back to its operands, and leave `d` cleared."""
    kept, first_datum = PARTS * len(operands), len(d_scalars) - len(data)
    for i in range(len(steps) - 1, -1, -1):
        code, c, bits = steps[i, 0], constants[i], PARTS * i
        a, b, to = PARTS * steps[i, 1], PARTS * steps[i, 2], PARTS * steps[i, 3]
        if code == ADD:
            for p in range(PARTS):
                slope = load(d, to + p)
                store(d, to + p, 0.0)
                store(d, a + p, load(d, a + p) + slope)
                store(d, b + p, load(d, b + p) + c * slope)
        elif MIN <= code <= GATE:
            c = 0.0 if code == GATE else c
            for p in range(PARTS):
                slope = load(d, to + p)
                store(d, to + p, 0.0)
                first = choose(taken[bits + p], slope, 0.0)
                store(d, a + p, load(d, a + p) + first)
                store(d, b + p, load(d, b + p) + c * (slope - first))
        elif code == STATE:
            for p in range(PARTS):
                store(d_state, a + p, load(d, to + p))
                store(d, to + p, 0.0)
        elif code < TIMES:
            slope = 0.0 * load(d, to)
            for p in range(PARTS):
                own = load(d, to + p)
                if code == DATA:
                    x = load(data, a + p)
                    own = own * choose(less(x, 1e300), x, 0.0)
                slope = slope + own
                store(d, to + p, 0.0)
            if code == SCALAR:
                d_scalars[steps[i, 1]] += total(slope)
            elif code == DATA:
                d_scalars[first_datum + steps[i, 1]] += total(slope)
        else:
            kept -= 2 * PARTS
            for p in range(PARTS):
                slope = load(d, to + p)
                store(d, to + p, 0.0)
                x, y = load(operands, kept + p), load(operands, kept + PARTS + p)
                if code == TIMES:
                    store(d, a + p, load(d, a + p) + slope * y)
                    store(d, b + p, load(d, b + p) + slope * x)
                else:
                    store(d, a + p, load(d, a + p) + choose(taken[bits + p], slope / y, 0.0))
                    store(
                        d, b + p, load(d, b + p) - choose(taken[bits + p], slope / y * (x / y), 0.0)
                    )


@compiled
def _mean(rows: Array, first: int, weights: Array, own: int) -> Any:
    weighted = load(weights, own) * load(rows, first)
    for p in range(1, PARTS):
        weighted = weighted + load(weights, own + p) * load(rows, first + p)
    return total(weighted)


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
    offsets: Array,
    offset_rows: Array,
    factors: Array,
    floors: Array,
    tallies: Array,
    r: Array,
    d: Array,
    state: Array,
    taken: Array,
    operands: Array,
    cost: Array,
    means: Array,
    end: Array,
    first_end: Array,
    record: Array,
    totals: Array,
    d_scalars: Array,
    d_start: Array,
) -> None:
    """Simulate blocks of scenarios: `data` is by block, period, quantity and lane.

    Adds to `cost` (by block and lane), `means` (by period and output), the mean `end` state, and
    the slopes in each period's scalars and then in the logarithms of its data. An empty `means`,
    `record` or `d_scalars` switches that result off. From `r` to `operands` is zeroed working
    room; the last two have a row for each period if slopes are wanted, and one otherwise.

    Each lane can have parameters of its own. `offsets` is by block, row, parameter and lane. In
    period t, row `offset_rows[t]` times `factors[t]` is added to the scalars, down to `floors`.
    `totals`, by block, output and lane, gains each output times its entry in `tallies[t]`.
    `first_end` gets the final state of the very first lane.
    """
    periods, size, backward = len(scalars), len(start), len(d_scalars) > 0
    recorded_parts = record.shape[3] // WIDTH
    for block in range(len(data)):
        own = PARTS * block
        for k in range(PARTS * size):
            store(state, k, start[k // PARTS])
        for t in range(periods):
            row = t if backward else 0
            _forward(
                steps,
                constants,
                state,
                scalars[t],
                data[block, t],
                offsets[block, offset_rows[t]],
                factors[t],
                floors,
                r,
                taken[row],
                operands[row],
            )
            for k in range(size):
                for p in range(PARTS):
                    store(state, PARTS * k + p, load(r, PARTS * next_state[k] + p))
            for k in range(len(outputs)):
                first, price = PARTS * outputs[k], prices[t, k]
                for p in range(PARTS * (price != 0)):
                    store(cost, own + p, load(cost, own + p) + price * load(r, first + p))
                if len(totals) and tallies[t, k] != 0:
                    place = PARTS * (block * len(outputs) + k)
                    for p in range(PARTS):
                        gained = tallies[t, k] * load(r, first + p)
                        store(totals, place + p, load(totals, place + p) + gained)
                if len(means):
                    means[t, k] += _mean(r, first, weights, own)
                for p in range(recorded_parts):
                    place = recorded_parts * ((block * periods + t) * len(outputs) + k)
                    store(record, place + p, load(r, first + p))
        for k in range(size * (len(means) > 0)):
            end[k] += _mean(state, PARTS * k, weights, own)
        for k in range(size * (block == 0)):
            first_end[k] = state[k, 0]
        if not backward:
            continue
        d_state = state  # the final state is not needed again
        for k in range(PARTS * size):
            store(d_state, k, 0.0)
        for t in range(periods - 1, -1, -1):
            for k in range(size):
                first = PARTS * next_state[k]
                for p in range(PARTS):
                    store(d, first + p, load(d, first + p) + load(d_state, PARTS * k + p))
                    store(d_state, PARTS * k + p, 0.0)
            for k in range(len(outputs)):
                first, price = PARTS * outputs[k], prices[t, k]
                for p in range(PARTS * (price != 0)):
                    store(d, first + p, load(d, first + p) + price * load(weights, own + p))
            _reverse(
                steps, constants, taken[t], operands[t], d, d_state, d_scalars[t], data[block, t]
            )
        for k in range(PARTS * size):
            d_start[k // PARTS] += total(load(d_state, k))
