"""This module is a compiled, dense dual simplex for the small LP of one period (see `stage`).

The variables `z` are the n flows and, last, the cost to go. Every bound, row and cut is treated as
an inequality `normal @ z >= limit`, and a basis is n + 1 of them that hold with equality. Its size
thus does not grow with the number of cuts. Only the limits differ between outcomes and states, so
the last basis stays dual feasible, and few pivots are needed to make it primal feasible again.

With m rows, the inequalities are numbered as follows:

    0 .. n-1            the flows' lower bounds
    n .. 2n-1           the flows' upper bounds
    2n .. 2n+m-1        the rows from below, which only an equality has
    2n+m .. 2n+2m-1     the rows from above
    2n+2m ..            the cuts

A basis is held in four arrays, each with one entry or row for each of its inequalities:

    active              the inequality's number
    normals             its normal
    directions          how `z` moves as its limit rises (the transposed inverse of `normals`)
    duals               its multiplier
"""

from typing import Any

import numpy as np

from policies.engine.compiling import compiled_numerics

Array = Any  # numba infers the types

NO_BASIS = -1  # in `active[0]`, says that there is no basis to start from

_PRIMAL_TOLERANCE = 1e-9  # a bound or row that is violated by less counts as met
_CUT_TOLERANCE = 10 * _PRIMAL_TOLERANCE  # the like for a cut, relative to the cost to go
_DUAL_TOLERANCE = 1e-9  # for the residual of the duals, relative to the largest of them
_MAX_DUAL = 1e4  # times the largest cost; larger duals come from a nearly singular basis
_MIN_PIVOT = 1e-8  # a smaller pivot would make the basis nearly singular
_HARRIS_SLACK = 1e-12  # by which the ratio test lets a dual become negative
_NEGLIGIBLE_WEIGHT = 1e-14  # an update of the basis by less is skipped
_NEGLIGIBLE_FLOW = 1e-13  # a smaller flow is left out when the cuts are evaluated

# An attempt that takes more pivots than these allow is taken to be cycling.
_BASE_PIVOTS = 40
_PIVOTS_PER_COLUMN = 8

# The estimate of the work, in arithmetic operations.
_OVERHEAD_PER_VARIABLE = 40  # in each iteration
_WORK_PER_CUT_ENTRY = 0.5


@compiled_numerics
def _restart(
    cost: Array, active: Array, normals: Array, directions: Array, duals: Array, rows: int
) -> None:
    """Set a dual feasible basis: each flow at its cheaper bound, and the cost to go at cut 0."""
    n = len(cost)
    for i in range(n + 1):
        sign = -1.0 if i < n and cost[i] < 0 else 1.0
        for j in range(n + 1):
            normals[i, j] = directions[i, j] = sign if i == j else 0.0
        if i == n:
            active[i] = 2 * (n + rows)
            duals[i] = 1.0
        else:
            active[i] = i if sign > 0 else n + i
            duals[i] = abs(cost[i])


@compiled_numerics
def _is_dual_feasible(cost: Array, normals: Array, duals: Array, residual: Array) -> bool:
    """Return whether the duals still add up to the objective. `residual` is scratch space."""
    n = len(cost)
    largest = 1.0
    largest_cost = 1.0
    for j in range(n + 1):
        residual[j] = cost[j] if j < n else 1.0
        largest_cost = max(largest_cost, abs(residual[j]))
    for i in range(n + 1):
        largest = max(largest, abs(duals[i]))
        if duals[i] != 0:
            for j in range(n + 1):
                residual[j] -= duals[i] * normals[i, j]
    if largest > _MAX_DUAL * largest_cost:  # a tolerance relative to such duals would pass anything
        return False
    for j in range(n + 1):  # noqa: SIM110
        if not abs(residual[j]) <= _DUAL_TOLERANCE * largest:  # NaN fails too
            return False
    return True


@compiled_numerics
def _pivot(
    entering: Array, is_free: Array, normals: Array, directions: Array, duals: Array, alpha: Array
) -> int:
    """Bring the inequality with the normal `entering` into the basis.

    `is_free` marks the equalities in the basis, whose duals may have either sign and which never
    leave. `alpha` is scratch space, for `entering` as a combination of the basis's normals.

    Returns:
        The inequality's position in the basis, or -1 if none can leave.
    """
    size = len(duals)
    step = np.inf
    leaving = -1
    # Harris's ratio test: find the longest step, then the largest pivot of those nearly tied.
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += directions[i, j] * entering[j]
        alpha[i] = total
        if total > _MIN_PIVOT and not is_free[i]:
            step = min(step, (duals[i] + _HARRIS_SLACK) / total)
    for i in range(size):
        tied = alpha[i] > _MIN_PIVOT and not is_free[i] and duals[i] <= step * alpha[i]
        if tied and (leaving < 0 or alpha[i] > alpha[leaving]):
            leaving = i
    if leaving < 0:
        return -1
    step = duals[leaving] / alpha[leaving]
    for j in range(size):
        directions[leaving, j] /= alpha[leaving]
        normals[leaving, j] = entering[j]
    for i in range(size):
        if i != leaving and abs(alpha[i]) > _NEGLIGIBLE_WEIGHT:
            duals[i] -= step * alpha[i]
            duals[i] = duals[i] if is_free[i] else max(duals[i], 0.0)
            for j in range(size):
                directions[i, j] -= alpha[i] * directions[leaving, j]
    duals[leaving] = step
    return leaving


@compiled_numerics
def solve(
    matrix: Array,
    is_equality: Array,
    carried: Array,
    successor: Array,
    cost: Array,
    intercepts: Array,
    slopes: Array,
    last_binding: Array,
    cut_count: int,
    current_pass: int,
    active: Array,
    normals: Array,
    directions: Array,
    duals: Array,
    states: Array,
    lower: Array,
    upper: Array,
    right: Array,
    probability: Array,
) -> tuple[Array, Array, Array, Array, float]:
    """Solve a period's LP for each outcome, and return the fields of a `stage.Solved`.

    The arguments are, in order: the LP, as in `stage.Stage`; the fields of its `stage.Cuts`; the
    basis; the states, one for all outcomes or one for each; and the fields of `stage.Outcomes`.
    The basis and `last_binding` are updated in place.

    An outcome that fails from the last basis is tried again from a fresh one. If it fails again,
    its value is NaN and it adds nothing to the slope.
    """
    m, n = matrix.shape
    state_size = len(successor)
    count = len(probability)
    first_cut = 2 * (n + m)
    work = 0.0

    values = np.empty(count)
    flows = np.empty((count, n))
    next_states = np.empty((count, state_size))
    slope = np.zeros(state_size)
    row_duals = np.zeros(m)  # summed over the outcomes, by their probabilities
    cut_duals = np.zeros(cut_count)  # likewise
    from_state = np.empty(m)  # what the state adds to each row
    row_limits = np.empty(m)
    cut_limits = np.empty(cut_count)  # each cut's height with all flows at 0
    heights = np.empty(cut_count)  # each cut's height at `z`
    z = np.empty(n + 1)
    limits = np.empty(n + 1)  # of the inequalities in the basis
    entering = np.empty(n + 1)
    scratch = np.empty(n + 1)
    is_free = np.zeros(n + 1, np.bool_)

    for outcome in range(count):
        # Move the state's terms into the limits of the cuts and the rows.
        state = states[outcome if len(states) > 1 else 0]
        if outcome == 0 or len(states) > 1:
            for k in range(cut_count):
                cut_limits[k] = intercepts[k]
            for e in range(state_size):
                if successor[e] >= n and state[successor[e] - n] != 0:
                    passed_on = state[successor[e] - n]
                    for k in range(cut_count):
                        cut_limits[k] += slopes[e, k] * passed_on
            for r in range(m):
                total = 0.0
                for e in range(state_size):
                    total += carried[r, e] * state[e]
                from_state[r] = total
        for r in range(m):
            row_limits[r] = right[outcome, r] - from_state[r]

        solved = False
        for attempt in range(2):
            if attempt or active[0] < 0:
                _restart(cost, active, normals, directions, duals, m)

            # Find the basis's vertex under this outcome's limits.
            for j in range(n + 1):
                z[j] = 0.0
            for i in range(n + 1):
                c = active[i]
                is_free[i] = 2 * n <= c < first_cut and is_equality[(c - 2 * n) % m]
                if c < 2 * n:
                    limits[i] = lower[outcome, c] if c < n else -upper[outcome, c - n]
                elif c < first_cut:
                    r = c - 2 * n
                    limits[i] = row_limits[r] if c < 2 * n + m else -row_limits[r - m]
                else:
                    limits[i] = cut_limits[c - first_cut]
                if limits[i] != 0:
                    for j in range(n + 1):
                        z[j] += limits[i] * directions[i, j]

            for pivots in range(_BASE_PIVOTS + _PIVOTS_PER_COLUMN * n):
                work += (n + 1.0) * (n + m + _OVERHEAD_PER_VARIABLE)

                # Choose the most violated bound or row.
                violation = _PRIMAL_TOLERANCE
                chosen = -1
                limit = 0.0
                for j in range(n):
                    if lower[outcome, j] - z[j] > violation:
                        violation = lower[outcome, j] - z[j]
                        chosen = j
                        limit = lower[outcome, j]
                    elif z[j] - upper[outcome, j] > violation:
                        violation = z[j] - upper[outcome, j]
                        chosen = n + j
                        limit = -upper[outcome, j]
                for r in range(m):
                    excess = -row_limits[r]
                    for j in range(n):
                        excess += matrix[r, j] * z[j]
                    if excess > violation:
                        violation = excess
                        chosen = 2 * n + m + r
                        limit = -row_limits[r]
                    elif is_equality[r] and -excess > violation:
                        violation = -excess
                        chosen = 2 * n + r
                        limit = row_limits[r]

                # The cuts are many, so they are looked at only once all else is met.
                if chosen < 0:
                    work += _WORK_PER_CUT_ENTRY * cut_count * state_size
                    for k in range(cut_count):
                        heights[k] = cut_limits[k]
                    for e in range(state_size):
                        if successor[e] < n and abs(z[successor[e]]) > _NEGLIGIBLE_FLOW:
                            amount = z[successor[e]]
                            for k in range(cut_count):
                                heights[k] += slopes[e, k] * amount
                    highest = z[n] + _CUT_TOLERANCE * (1 + abs(z[n]))
                    for k in range(cut_count):
                        if heights[k] > highest:
                            highest = heights[k]
                            chosen = first_cut + k
                    if chosen < 0:  # optimal, unless rounding has spoilt the duals
                        solved = not pivots or _is_dual_feasible(cost, normals, duals, scratch)
                        break
                    violation = highest - z[n]
                    limit = cut_limits[chosen - first_cut]

                # Bring the chosen inequality into the basis, and move `z` onto it.
                for j in range(n + 1):
                    entering[j] = 0.0
                if chosen < 2 * n:
                    entering[chosen % n] = 1.0 if chosen < n else -1.0
                elif chosen < first_cut:
                    for j in range(n):
                        coefficient = matrix[(chosen - 2 * n) % m, j]
                        entering[j] = coefficient * (1 if chosen < 2 * n + m else -1)
                else:
                    entering[n] = 1.0
                    for e in range(state_size):
                        if successor[e] < n:
                            entering[successor[e]] -= slopes[e, chosen - first_cut]
                place = _pivot(entering, is_free, normals, directions, duals, scratch)
                if place < 0:
                    break
                active[place] = chosen
                limits[place] = limit
                is_free[place] = 2 * n <= chosen < first_cut and is_equality[(chosen - 2 * n) % m]
                for j in range(n + 1):
                    z[j] += violation * directions[place, j]
            if solved:
                break
        if not solved:
            values[outcome] = np.nan
            active[0] = NO_BASIS
            continue

        # The value is the dual objective, so that a cut holds even if the flows are a little off.
        value = 0.0
        for i in range(n + 1):
            value = value + duals[i] * limits[i]
            c = active[i]
            weight = probability[outcome] * duals[i]
            if c >= first_cut:
                cut_duals[c - first_cut] += weight
                last_binding[c - first_cut] = current_pass
            elif c >= 2 * n:
                row_duals[(c - 2 * n) % m] += weight if c < 2 * n + m else -weight
        values[outcome] = value
        for j in range(n):
            flows[outcome, j] = min(max(z[j], lower[outcome, j]), upper[outcome, j])
        for e in range(state_size):
            next_states[outcome, e] = (
                flows[outcome, successor[e]] if successor[e] < n else state[successor[e] - n]
            )

    # The state acts on the cost through the rows, and through the entries that it passes on.
    for e in range(state_size):
        for r in range(m):
            slope[e] -= row_duals[r] * carried[r, e]
        if successor[e] >= n:
            for k in range(cut_count):
                slope[successor[e] - n] += cut_duals[k] * slopes[e, k]
    return values, flows, next_states, slope, work
