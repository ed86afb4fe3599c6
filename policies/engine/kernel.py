"""Runs a tape over periods and scenarios, and runs it backwards for the gradient of the cost.

Each step acts on a block of `LANES` scenarios, which spreads the cost of interpreting the tape.
The reverse pass is reverse-mode differentiation along each sample path, known in simulation as
infinitesimal perturbation analysis (Glasserman and Tayur, 1995).

`load` and `store` address an array in vectors of `WIDTH` lanes, so vector p of row k is at index
`PARTS * k + p`. A name that starts with `d_` holds the slopes of the cost with respect to the
array of that name. The operands `a` and `b` and the constant `c` are as in `tape.py`.

This is the hot loop of every simulation, and so its long functions are not split up.
"""

from typing import Any

from policies.engine.compiling import compiled
from policies.engine.lanes import PARTS, WIDTH, choose, floor, less, load, store, total
from policies.engine.tape import ADD, DATA, FLOOR, GATE, MAX, MIN, SCALAR, SHARE, STATE, TIMES

Array = Any  # numba infers the types
INFINITE = 1e300  # data of this size or more stand for "no limit", and have a slope of 0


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
    registers: Array,
    branches: Array,
    operands: Array,
) -> None:
    """Run the steps of one period on one block, leaving the results in `registers`.

    For the reverse pass, `branches` gets the outcome of each comparison, a bit for each lane, and
    `operands` gets the two operands of each product and quotient.
    """
    saved = 0
    for i in range(len(steps)):
        opcode = steps[i, 0]
        c = constants[i]
        branch = PARTS * i
        a = PARTS * steps[i, 1]
        b = PARTS * steps[i, 2]
        out = PARTS * steps[i, 3]
        if opcode == ADD:
            for p in range(PARTS):
                store(registers, out + p, load(registers, a + p) + c * load(registers, b + p))
        elif opcode == MIN:
            for p in range(PARTS):
                x = load(registers, a + p)
                y = c * load(registers, b + p)
                takes_a = less(x, y)
                branches[branch + p] = takes_a
                store(registers, out + p, choose(takes_a, x, y))
        elif opcode == MAX:
            for p in range(PARTS):
                x = load(registers, a + p)
                y = c * load(registers, b + p)
                takes_a = less(y, x)
                branches[branch + p] = takes_a
                store(registers, out + p, choose(takes_a, x, y))
        elif opcode == STATE:
            for p in range(PARTS):
                store(registers, out + p, load(state, a + p))
        elif opcode == DATA:
            for p in range(PARTS):
                store(registers, out + p, load(data, a + p))
        elif opcode == SCALAR and steps[i, 1] < len(offsets):  # a parameter perturbed by lane
            number = scalars[steps[i, 1]]
            factor = factors[steps[i, 1]]
            minimum = floors[steps[i, 1]]
            for p in range(PARTS):
                x = number + factor * load(offsets, a + p)
                store(registers, out + p, choose(less(x, minimum), minimum, x))
        elif opcode < ADD:  # CONSTANT, or a SCALAR that all lanes share
            number = scalars[steps[i, 1]] if opcode == SCALAR else c
            for p in range(PARTS):
                store(registers, out + p, number)
        elif opcode == GATE:
            for p in range(PARTS):
                is_open = less(0.0, c * load(registers, b + p))
                branches[branch + p] = is_open
                store(registers, out + p, choose(is_open, load(registers, a + p), 0.0))
        elif opcode == FLOOR:
            for p in range(PARTS):
                store(registers, out + p, floor(load(registers, a + p)))
        else:  # TIMES, SHARE or RATIO
            for p in range(PARTS):
                x = load(registers, a + p)
                y = load(registers, b + p)
                if opcode == TIMES:
                    store(registers, out + p, x * y)
                else:
                    x = choose(less(0.0, x), x, 0.0) if opcode == SHARE else x
                    divides = less(x, y) if opcode == SHARE else less(0.0, y)
                    branches[branch + p] = divides
                    quotient = choose(divides, x / y, 1.0 if opcode == SHARE else 0.0)
                    store(registers, out + p, quotient)
                store(operands, saved + p, x)
                store(operands, saved + PARTS + p, y)
            saved += 2 * PARTS


@compiled
def _reverse(
    steps: Array,
    constants: Array,
    branches: Array,
    operands: Array,
    d_registers: Array,
    d_state: Array,
    d_scalars: Array,
    data: Array,
) -> None:
    """Run the steps of one period backwards, passing each result's slope on to its operands.

    The slopes of the inputs end up in `d_state` and `d_scalars`. Each entry of `d_registers` is
    cleared once it has been passed on, since an earlier step may have used the same register.
    """
    saved = PARTS * len(operands)
    first_data_slope = len(d_scalars) - len(data)
    for i in range(len(steps) - 1, -1, -1):
        opcode = steps[i, 0]
        c = constants[i]
        branch = PARTS * i
        a = PARTS * steps[i, 1]
        b = PARTS * steps[i, 2]
        out = PARTS * steps[i, 3]
        if opcode == ADD:
            for p in range(PARTS):
                slope = load(d_registers, out + p)
                store(d_registers, out + p, 0.0)
                store(d_registers, a + p, load(d_registers, a + p) + slope)
                store(d_registers, b + p, load(d_registers, b + p) + c * slope)
        elif MIN <= opcode <= GATE:
            c = 0.0 if opcode == GATE else c  # a gate's condition gets no slope
            for p in range(PARTS):
                slope = load(d_registers, out + p)
                store(d_registers, out + p, 0.0)
                to_a = choose(branches[branch + p], slope, 0.0)
                store(d_registers, a + p, load(d_registers, a + p) + to_a)
                store(d_registers, b + p, load(d_registers, b + p) + c * (slope - to_a))
        elif opcode == STATE:
            for p in range(PARTS):
                store(d_state, a + p, load(d_registers, out + p))
                store(d_registers, out + p, 0.0)
        elif opcode < TIMES:  # SCALAR or DATA; the slope of CONSTANT and FLOOR is only cleared
            slope = 0.0 * load(d_registers, out)  # a vector of zeros
            for p in range(PARTS):
                term = load(d_registers, out + p)
                if opcode == DATA:  # times the datum, it is the slope in the datum's logarithm
                    x = load(data, a + p)
                    term = term * choose(less(x, INFINITE), x, 0.0)
                slope = slope + term
                store(d_registers, out + p, 0.0)
            if opcode == SCALAR:
                d_scalars[steps[i, 1]] += total(slope)
            elif opcode == DATA:
                d_scalars[first_data_slope + steps[i, 1]] += total(slope)
        else:  # TIMES, SHARE or RATIO
            saved -= 2 * PARTS
            for p in range(PARTS):
                slope = load(d_registers, out + p)
                store(d_registers, out + p, 0.0)
                x = load(operands, saved + p)
                y = load(operands, saved + PARTS + p)
                if opcode == TIMES:
                    store(d_registers, a + p, load(d_registers, a + p) + slope * y)
                    store(d_registers, b + p, load(d_registers, b + p) + slope * x)
                else:
                    to_a = choose(branches[branch + p], slope / y, 0.0)
                    store(d_registers, a + p, load(d_registers, a + p) + to_a)
                    from_b = choose(branches[branch + p], slope / y * (x / y), 0.0)
                    store(d_registers, b + p, load(d_registers, b + p) - from_b)


@compiled
def _weighted_sum(rows: Array, start: int, weights: Array, weights_start: int) -> Any:
    """Return the weighted sum over one block's lanes. Both starts are indices of vectors."""
    weighted = load(weights, weights_start) * load(rows, start)
    for p in range(1, PARTS):
        weighted = weighted + load(weights, weights_start + p) * load(rows, start + p)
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
    total_weights: Array,
    registers: Array,
    d_registers: Array,
    state: Array,
    branches: Array,
    operands: Array,
    costs: Array,
    means: Array,
    mean_end: Array,
    first_end: Array,
    record: Array,
    totals: Array,
    d_scalars: Array,
    d_start: Array,
) -> None:
    """Simulate blocks of scenarios over all periods, and optionally find the cost's gradient.

    The arguments come in five groups:

    - `steps` to `outputs` are the arrays of a `tape.Code`.
    - `start` to `weights`, and `total_weights`, are those of a `runner.Job`.
    - `offsets` to `floors` are those of a `runner.Perturbation`.
    - `registers` to `operands` are working memory. It must start out zeroed, and can then be
      reused as it is. `branches` and `operands` have a row for each period if slopes are wanted,
      and one row otherwise.
    - `costs` to `d_start` receive the results, as listed below. An empty `means`, `record`,
      `totals` or `d_scalars` switches that result off.

    Results, which are added to what the arrays hold unless they are said to be set:
        costs: The total cost, by block and lane.
        means: The weighted sum over the scenarios, by period and output.
        mean_end: The weighted sum of the final states. It is switched off with `means`.
        first_end: Set to the final state of the very first lane.
        record: Set to every output, by block, period, output and lane. It may have fewer lanes
            than a block, in multiples of `WIDTH`.
        totals: The outputs times `total_weights`, summed over periods, by block, output and lane.
        d_scalars: By period, the slopes of the weighted cost in the scalars, and then in the
            logarithms of the uncertain quantities.
        d_start: The slopes in the initial state. It is switched off with `d_scalars`.
    """
    periods = len(scalars)
    state_size = len(start)
    wants_slopes = len(d_scalars) > 0
    recorded_parts = record.shape[3] // WIDTH
    # Below, a loop over `range(count * condition)` is skipped where the condition is false.
    for block in range(len(data)):
        block_start = PARTS * block
        for k in range(PARTS * state_size):
            store(state, k, start[k // PARTS])

        for t in range(periods):
            row = t if wants_slopes else 0
            _forward(
                steps,
                constants,
                state,
                scalars[t],
                data[block, t],
                offsets[block, offset_rows[t]],
                factors[t],
                floors,
                registers,
                branches[row],
                operands[row],
            )
            for k in range(state_size):
                for p in range(PARTS):
                    store(state, PARTS * k + p, load(registers, PARTS * next_state[k] + p))
            for k in range(len(outputs)):
                source = PARTS * outputs[k]
                price = prices[t, k]
                for p in range(PARTS * (price != 0)):
                    cost = load(costs, block_start + p) + price * load(registers, source + p)
                    store(costs, block_start + p, cost)
                if len(totals) and total_weights[t, k] != 0:
                    target = PARTS * (block * len(outputs) + k)
                    for p in range(PARTS):
                        amount = total_weights[t, k] * load(registers, source + p)
                        store(totals, target + p, load(totals, target + p) + amount)
                if len(means):
                    means[t, k] += _weighted_sum(registers, source, weights, block_start)
                for p in range(recorded_parts):
                    target = recorded_parts * ((block * periods + t) * len(outputs) + k)
                    store(record, target + p, load(registers, source + p))
        for k in range(state_size * (len(means) > 0)):
            mean_end[k] += _weighted_sum(state, PARTS * k, weights, block_start)
        for k in range(state_size * (block == 0)):
            first_end[k] = state[k, 0]
        if not wants_slopes:
            continue

        d_state = state  # the final state is not needed again
        for k in range(PARTS * state_size):
            store(d_state, k, 0.0)
        for t in range(periods - 1, -1, -1):
            # Seed the period's results with the slopes of the later periods, and with the prices.
            for k in range(state_size):
                source = PARTS * next_state[k]
                for p in range(PARTS):
                    slope = load(d_registers, source + p) + load(d_state, PARTS * k + p)
                    store(d_registers, source + p, slope)
                    store(d_state, PARTS * k + p, 0.0)
            for k in range(len(outputs)):
                source = PARTS * outputs[k]
                price = prices[t, k]
                for p in range(PARTS * (price != 0)):
                    slope = load(d_registers, source + p) + price * load(weights, block_start + p)
                    store(d_registers, source + p, slope)
            _reverse(
                steps,
                constants,
                branches[t],
                operands[t],
                d_registers,
                d_state,
                d_scalars[t],
                data[block, t],
            )
        for k in range(PARTS * state_size):
            d_start[k // PARTS] += total(load(d_state, k))
