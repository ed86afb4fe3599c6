"""This module checks a MILP solution against the model as stated, and repairs it if it fails.

A solver accepts an integer that is within about 1e-6 of a whole number. Multiplied by a big M,
that error can let a unit produce while its binary says that it is off. So each solution is checked
with its integers rounded. If a row is then violated, a small branch and bound runs on top of the
solver and branches on the integers in that row. An integer that is fixed by its bounds is exact.
"""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.assembly import widen
from lpkit.entries import compressed
from lpkit.errors import SolverError
from lpkit.logic.statements import ZERO_COUNT_LIMIT, Guarded
from lpkit.program import Program, objective_at
from lpkit.result import Outcome, Status
from lpkit.solvers.base import DEFAULT_GAP, Backend, SolveOptions

_VIOLATION_TOLERANCE = 1e-5  # relative to 1 plus the total size of a row's terms
_RELAXED_FRACTION = 1e-2  # an integer further from whole than this was relaxed by a solver option
_MAX_NODES = 2000  # each node is a whole MILP solve
_PRUNING_TOLERANCE = 1e-9  # absolute, so that nodes are also pruned when the best cost is 0
# The repaired solution counts as optimal within this multiple of the relative gap (the solves at
# the nodes have a gap too), plus an absolute tolerance.
_FINAL_GAP_FACTOR = 2
_FINAL_GAP_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Breach:
    """A row that a solution violates once its integers are rounded.

    Attributes:
        name: The row's name, as the user knows it.
        excess: The size of the violation.
        integer_columns: The integer columns in the row and in its condition.
    """

    name: str
    excess: float
    integer_columns: Ints


def find_breach(program: Program, logic: Sequence[Guarded], values: Floats) -> Breach | None:
    """Return a row that `values` violate once their integers are rounded, or None.

    The conditional rows in `logic` are checked first. The program's rows follow, because big-M
    rows that the user wrote by hand have the same weakness.
    """
    rounded = np.where(program.integer, np.round(values), values)
    for guarded in logic:
        breach = _find_logic_breach(program, guarded, rounded)
        if breach is not None:
            return breach
    if (rounded == values).all():
        return None
    return _find_rounding_breach(program, values, rounded)


def _find_logic_breach(program: Program, guarded: Guarded, rounded: Floats) -> Breach | None:
    """Return the most violated row among those whose condition holds, or None."""
    matrix = widen(guarded.rows.matrix, len(rounded))
    false_count = widen(guarded.false_count_matrix, len(rounded))
    activity = matrix @ rounded
    excess = np.maximum(guarded.rows.lower - activity, activity - guarded.rows.upper)
    excess[false_count @ rounded + guarded.false_count_constant > ZERO_COUNT_LIMIT] = 0
    row = _most_violated_row(matrix, rounded, excess)
    if row is None:
        return None
    columns = np.union1d(false_count[[row]].indices, matrix[[row]].indices)
    name = guarded.rows.block.entry_name(row)
    return Breach(name, float(excess[row]), columns[program.integer[columns]])


def _find_rounding_breach(program: Program, values: Floats, rounded: Floats) -> Breach | None:
    """Return the row of the program that is most violated because of the rounding, or None."""
    matrix = compressed(program)
    activity = matrix @ rounded
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    change_from_rounding = np.abs(activity - matrix @ values)
    excess = np.minimum(excess, change_from_rounding)
    excess[program.indicators.row] = 0  # these were checked as conditional rows
    row = _most_violated_row(matrix, rounded, excess)
    if row is None:
        return None
    columns = program.matrix[[row]].indices
    return Breach(program.row_name(row), float(excess[row]), columns[program.integer[columns]])


def _most_violated_row(matrix: sparse.sparray, values: Floats, excess: Floats) -> int | None:
    """Return the row with the largest excess among those beyond the tolerance, or None."""
    is_violated = excess > _VIOLATION_TOLERANCE * (1 + abs(matrix) @ np.abs(values))
    if not is_violated.any():
        return None
    return int(np.argmax(excess * is_violated))


def solve_as_stated(
    backend: Backend, program: Program, logic: Sequence[Guarded], options: SolveOptions
) -> Outcome:
    """Solve the program that `backend` holds, and repair the solution if it has a breach.

    The back end is left with the bounds that it had before.
    """
    start_time = time.perf_counter()
    outcome = backend.solve(options)
    if outcome.values is None or not program.integer.any():
        return outcome
    is_relaxed = _distance_from_whole(outcome.values[program.integer]).max() > _RELAXED_FRACTION
    if is_relaxed or find_breach(program, logic, outcome.values) is None:
        return outcome
    integers = _branching_columns(program)
    try:
        return _BranchAndBound(backend, program, logic, options, start_time).run(outcome)
    finally:
        backend.set_bounds(integers, program.lower[integers], program.upper[integers])


def _branching_columns(program: Program) -> Ints:
    """Return the integer columns whose bounds the repair may change.

    A semi-integer column is left alone, since its lower bound in the solver is its threshold.
    """
    return np.setdiff1d(np.flatnonzero(program.integer), program.semicontinuous.column)


def _distance_from_whole(values: Floats) -> Floats:
    return np.abs(values - np.round(values))


class _OpenNode(NamedTuple):
    """A subproblem that waits to be solved. `lower` and `upper` bound the integer columns."""

    cost_bound: float
    sequence: int  # breaks ties in the heap, so that the arrays are never compared
    lower: Floats
    upper: Floats


class _BranchAndBound:
    """A best-first search for the best solution without a breach. Each node is a MILP solve.

    The objective of a maximisation is negated here, so that cost is always minimised.
    """

    def __init__(
        self,
        backend: Backend,
        program: Program,
        logic: Sequence[Guarded],
        options: SolveOptions,
        start_time: float,
    ) -> None:
        self._backend = backend
        self._program = program
        self._logic = logic
        self._options = options
        self._gap = DEFAULT_GAP if options.gap is None else options.gap
        self._deadline = np.inf if options.time_limit is None else start_time + options.time_limit
        self._integers = _branching_columns(program)
        self._sign = -1 if program.maximize else 1
        self._incumbent: Floats | None = None
        self._incumbent_cost = np.inf

    def run(self, unrepaired: Outcome) -> Outcome:
        """Return the repaired outcome, starting from the solver's outcome that has a breach."""
        sequence = itertools.count()
        root = _OpenNode(
            self._cost_bound(unrepaired, -np.inf),
            next(sequence),
            self._program.lower[self._integers],
            self._program.upper[self._integers],
        )
        heap = [root]
        status = unrepaired.status
        leaf_bound = np.inf  # the lowest bound among the nodes that were solved and not branched on
        self._try_rounding(unrepaired)
        for nodes_solved in itertools.count():
            if status != Status.OPTIMAL or not heap or heap[0].cost_bound >= self._cutoff():
                break
            if nodes_solved >= _MAX_NODES:
                status = Status.LIMIT
                break
            if time.perf_counter() > self._deadline:
                status = Status.TIME_LIMIT
                break
            node = heapq.heappop(heap)
            outcome = self._solve_within(node.lower, node.upper, self._deadline)
            if outcome.status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
                continue
            status = outcome.status
            bound = self._cost_bound(outcome, node.cost_bound)
            children = self._accept_or_branch(node, outcome)
            for lower, upper in children:
                heapq.heappush(heap, _OpenNode(bound, next(sequence), lower, upper))
            if not children:
                leaf_bound = min(leaf_bound, bound)
        bound = min([leaf_bound, self._incumbent_cost, *(node.cost_bound for node in heap)])
        if status == Status.OPTIMAL:
            status = self._status_when_finished(bound)
        return Outcome(status, self._incumbent, self._sign * bound)

    def _cutoff(self) -> float:
        """Return the bound from which a node cannot beat the incumbent by more than the gap."""
        cost = self._incumbent_cost
        if cost == np.inf:
            return np.inf
        return cost - self._gap * abs(cost) - _PRUNING_TOLERANCE

    def _status_when_finished(self, bound: float) -> Status:
        """Return what a search that was not stopped early has proved, given its final bound."""
        if self._incumbent is None:
            return Status.INFEASIBLE if bound == np.inf else Status.LIMIT
        cost = self._incumbent_cost
        allowed_gap = _FINAL_GAP_FACTOR * self._gap * abs(cost) + _FINAL_GAP_TOLERANCE
        return Status.LIMIT if cost - bound > allowed_gap else Status.OPTIMAL

    def _accept_or_branch(self, node: _OpenNode, outcome: Outcome) -> list[tuple[Floats, Floats]]:
        """Consider a node's solution, and return the bounds of its children if it has a breach.

        The search branches on the most fractional integer of the breach that is not yet fixed. The
        children hold that integer below, at and above its rounded value.
        """
        if outcome.values is None:
            return []
        breach = self._update_incumbent(outcome.values)
        if breach is None:
            return []
        self._try_rounding(outcome)
        candidates = np.flatnonzero(np.isin(self._integers, breach.integer_columns))
        candidates = candidates[node.lower[candidates] < node.upper[candidates]]
        if not len(candidates):
            return []
        values = outcome.values[self._integers]
        chosen = candidates[np.argmax(_distance_from_whole(values[candidates]))]
        value = np.round(values[chosen])
        ranges = ((node.lower[chosen], value - 1), (value, value), (value + 1, node.upper[chosen]))
        children = []
        for low, high in ranges:
            if low <= high:
                lower = node.lower.copy()
                upper = node.upper.copy()
                lower[chosen] = low
                upper[chosen] = high
                children.append((lower, upper))
        return children

    def _try_rounding(self, outcome: Outcome) -> None:
        """Look for an incumbent by fixing the integers at their rounded values and re-solving.

        This ignores the deadline, so that a search that runs out of time can still have a solution.
        """
        if outcome.values is None:
            return
        rounded = np.round(outcome.values[self._integers])
        values = self._solve_within(rounded, rounded, deadline=np.inf).values
        if values is not None:
            self._update_incumbent(values)

    def _update_incumbent(self, values: Floats) -> Breach | None:
        """Keep a solution if it has no breach and is the best so far. Return its breach, if any."""
        breach = find_breach(self._program, self._logic, values)
        cost = self._sign * objective_at(self._program, values)
        if breach is None and cost < self._incumbent_cost:
            self._incumbent = values
            self._incumbent_cost = cost
        return breach

    def _solve_within(self, lower: Floats, upper: Floats, deadline: float) -> Outcome:
        """Solve with these bounds on the integers. If the solver fails, the status is LIMIT."""
        self._backend.set_bounds(self._integers, lower, upper)
        time_left = max(deadline - time.perf_counter(), 0)
        options = replace(self._options, time_limit=time_left, start=None)
        for strict in (True, False):  # a solver may fail at its tightest tolerance
            with suppress(SolverError):
                return self._backend.solve(replace(options, strict_integrality=strict))
        return Outcome(Status.LIMIT)

    def _cost_bound(self, outcome: Outcome, parent_bound: float) -> float:
        """Return a node's lower bound on cost, which is never below that of its parent."""
        if outcome.bound is None:
            return parent_bound
        return max(self._sign * outcome.bound, parent_bound)
