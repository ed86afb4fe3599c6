"""A dense dual simplex for one period's tiny LP, which keeps the cuts outside its basis.

The variables are the flows and, last, the cost of the later periods. Every bound, equation and cut
is an inequality `normal @ z >= limit`, and a basis is as many of them as there are variables.
Only limits differ between outcomes, so the last basis stays dual feasible, and few pivots follow.

Inequalities are numbered: lower bounds, upper bounds, rows from below, rows from above, cuts.
"""

from typing import Any

import numpy as np

from policies.engine.compiling import compiled_numerics

Array = Any  # numba infers the types
_FEASIBLE, _PIVOT, _DUAL = 1e-9, 1e-8, 1e-9


@compiled_numerics
def _restart(
    cost: Array, active: Array, normals: Array, directions: Array, duals: Array, rows: int
) -> None:
    """Each flow at its cheaper bound, and the later periods at their floor."""
    n = len(cost)
    for i in range(n + 1):
        sign = -1.0 if i < n and cost[i] < 0 else 1.0
        for j in range(n + 1):
            normals[i, j] = directions[i, j] = sign if i == j else 0.0
        active[i] = 2 * (n + rows) if i == n else i if sign > 0 else n + i
        duals[i] = 1.0 if i == n else abs(cost[i])


@compiled_numerics
def _is_dual_feasible(cost: Array, normals: Array, duals: Array, scratch: Array) -> bool:
    n, largest = len(cost), 1.0
    for j in range(n + 1):
        scratch[j] = cost[j] if j < n else 1.0
    for i in range(n + 1):
        largest = max(largest, abs(duals[i]))
        if duals[i] != 0:
            for j in range(n + 1):
                scratch[j] -= duals[i] * normals[i, j]
    for j in range(n + 1):  # noqa: SIM110
        if not abs(scratch[j]) <= _DUAL * largest:
            return False
    return True


@compiled_numerics
def _pivot(
    entering: Array, is_free: Array, normals: Array, directions: Array, duals: Array, alpha: Array
) -> int:
    """Bring an inequality into the basis. Returns its place there, or -1 if nothing can leave."""
    size, step, leaving = len(duals), np.inf, -1
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += directions[i, j] * entering[j]
        alpha[i] = total
        if total > _PIVOT and not is_free[i]:
            step = min(step, (duals[i] + 1e-12) / total)
    for i in range(size):  # Harris: of the nearly tied, the largest pivot
        tied = alpha[i] > _PIVOT and not is_free[i] and duals[i] <= step * alpha[i]
        if tied and (leaving < 0 or alpha[i] > alpha[leaving]):
            leaving = i
    if leaving < 0:
        return -1
    step = duals[leaving] / alpha[leaving]
    for j in range(size):
        directions[leaving, j] /= alpha[leaving]
        normals[leaving, j] = entering[j]
    for i in range(size):
        if i != leaving and abs(alpha[i]) > 1e-14:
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
    levels: Array,
    slopes: Array,
    used: Array,
    cuts: int,
    now: int,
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
    """As `stage.Solver.solve`. An outcome that fails gets NaN, and adds nothing to the slope."""
    (m, n), width, count = matrix.shape, len(successor), len(probability)
    first_cut, work = 2 * (n + m), 0.0
    values, flows, after = np.empty(count), np.empty((count, n)), np.empty((count, width))
    slope, pull, inflow, sides = np.zeros(width), np.zeros(m), np.empty(m), np.empty(m)
    base, heights, weights = np.empty(cuts), np.empty(cuts), np.zeros(cuts)
    z, limits, entering, alpha = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    is_free = np.zeros(n + 1, np.bool_)
    for outcome in range(count):
        state = states[outcome if len(states) > 1 else 0]
        if outcome == 0 or len(states) > 1:
            for k in range(cuts):
                base[k] = levels[k]
            for e in range(width):
                if successor[e] >= n and state[successor[e] - n] != 0:
                    passed = state[successor[e] - n]
                    for k in range(cuts):
                        base[k] += slopes[e, k] * passed
            for r in range(m):
                total = 0.0
                for e in range(width):
                    total += carried[r, e] * state[e]
                inflow[r] = total
        for r in range(m):
            sides[r] = right[outcome, r] - inflow[r]
        solved = False
        for attempt in range(2):
            if attempt or active[0] < 0:
                _restart(cost, active, normals, directions, duals, m)
            for j in range(n + 1):
                z[j] = 0.0
            for i in range(n + 1):
                c = active[i]
                is_free[i] = 2 * n <= c < first_cut and is_equality[(c - 2 * n) % m]
                if c < 2 * n:
                    limits[i] = lower[outcome, c] if c < n else -upper[outcome, c - n]
                elif c < first_cut:
                    limits[i] = sides[c - 2 * n] if c < 2 * n + m else -sides[c - 2 * n - m]
                else:
                    limits[i] = base[c - first_cut]
                if limits[i] != 0:
                    for j in range(n + 1):
                        z[j] += limits[i] * directions[i, j]
            for pivots in range(40 + 8 * n):
                work += (n + 1.0) * (n + m + 40)
                worst, chosen, limit = _FEASIBLE, -1, 0.0
                for j in range(n):
                    if lower[outcome, j] - z[j] > worst:
                        worst, chosen, limit = lower[outcome, j] - z[j], j, lower[outcome, j]
                    elif z[j] - upper[outcome, j] > worst:
                        worst, chosen, limit = z[j] - upper[outcome, j], n + j, -upper[outcome, j]
                for r in range(m):
                    excess = -sides[r]
                    for j in range(n):
                        excess += matrix[r, j] * z[j]
                    if excess > worst:
                        worst, chosen, limit = excess, 2 * n + m + r, -sides[r]
                    elif is_equality[r] and -excess > worst:
                        worst, chosen, limit = -excess, 2 * n + r, sides[r]
                if chosen < 0:
                    work += 0.5 * cuts * width
                    for k in range(cuts):
                        heights[k] = base[k]
                    for e in range(width):
                        if successor[e] < n and abs(z[successor[e]]) > 1e-13:
                            amount = z[successor[e]]
                            for k in range(cuts):
                                heights[k] += slopes[e, k] * amount
                    highest = z[n] + 10 * _FEASIBLE * (1 + abs(z[n]))
                    for k in range(cuts):
                        if heights[k] > highest:
                            highest, chosen = heights[k], first_cut + k
                    if chosen < 0:
                        solved = not pivots or _is_dual_feasible(cost, normals, duals, alpha)
                        break
                    worst, limit = highest - z[n], base[chosen - first_cut]
                for j in range(n + 1):
                    entering[j] = 0.0
                if chosen < 2 * n:
                    entering[chosen % n] = 1.0 if chosen < n else -1.0
                elif chosen < first_cut:
                    for j in range(n):
                        entering[j] = matrix[(chosen - 2 * n) % m, j] * (
                            1 if chosen < 2 * n + m else -1
                        )
                else:
                    entering[n] = 1.0
                    for e in range(width):
                        if successor[e] < n:
                            entering[successor[e]] -= slopes[e, chosen - first_cut]
                place = _pivot(entering, is_free, normals, directions, duals, alpha)
                if place < 0:
                    break
                active[place], limits[place] = chosen, limit
                is_free[place] = 2 * n <= chosen < first_cut and is_equality[(chosen - 2 * n) % m]
                for j in range(n + 1):
                    z[j] += worst * directions[place, j]
            if solved:
                break
        if not solved:
            values[outcome], active[0] = np.nan, -1
            continue
        value = 0.0  # the dual objective, so that a cut holds even if the flows are a little off
        for i in range(n + 1):
            value, c, weight = (
                value + duals[i] * limits[i],
                active[i],
                probability[outcome] * duals[i],
            )
            if c >= first_cut:
                weights[c - first_cut] += weight
                used[c - first_cut] = now
            elif c >= 2 * n:
                pull[(c - 2 * n) % m] += weight if c < 2 * n + m else -weight
        values[outcome] = value
        for j in range(n):
            flows[outcome, j] = min(max(z[j], lower[outcome, j]), upper[outcome, j])
        for e in range(width):
            after[outcome, e] = (
                flows[outcome, successor[e]] if successor[e] < n else state[successor[e] - n]
            )
    for e in range(width):
        for r in range(m):
            slope[e] -= pull[r] * carried[r, e]
        if successor[e] >= n:
            for k in range(cuts):
                slope[successor[e] - n] += weights[k] * slopes[e, k]
    return values, flows, after, slope, work
