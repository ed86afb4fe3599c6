"""Holds a MILP's answer to what was stated, rather than to a solver's tolerances.

A solver takes 1e-6 for 0, which times a big M lets a unit run while it is off. Such an answer is
repaired by branching here on the integers at fault: one that its bounds fix leaves no room.
"""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Floats, Ints
from lpkit.assembly import widen
from lpkit.entries import compressed
from lpkit.errors import SolverError
from lpkit.logic.statements import Guarded
from lpkit.program import Program
from lpkit.result import Outcome, Status
from lpkit.solvers.base import DEFAULT_GAP, Backend, SolveOptions

_TOLERANCE = 1e-5
_ASKED_FOR = 1e-2  # integers this far from whole come from an option that relaxes them
_MOST_SOLVES = 2000


@dataclass(frozen=True)
class Breach:
    """A statement that does not hold once the integers are whole, and the integers in it."""

    name: str
    excess: float
    columns: Ints


def find_breach(program: Program, logic: Sequence[Guarded], values: Floats) -> Breach | None:
    whole = np.where(program.integer, np.round(values), values)
    for part in logic:
        matrix, unmet = (widen(m, len(whole)) for m in (part.rows.matrix, part.unmet))
        activity = matrix @ whole
        excess = np.maximum(part.rows.lower - activity, activity - part.rows.upper)
        excess[unmet @ whole + part.unmet_constant > 0.5] = 0
        if (broken := excess > _TOLERANCE * (1 + abs(matrix) @ np.abs(whole))).any():
            row = int(np.argmax(excess * broken))
            columns = np.union1d(unmet[[row]].indices, matrix[[row]].indices)
            name = part.rows.block.entry_name(row)
            return Breach(name, float(excess[row]), columns[program.integer[columns]])
    if (whole == values).all():
        return None
    # The user's own big-M rows leak in the same way.
    matrix = compressed(program)
    activity = matrix @ whole
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    excess = np.minimum(excess, np.abs(activity - matrix @ values))
    excess[program.indicators.row] = 0
    if (broken := excess > _TOLERANCE * (1 + abs(matrix) @ np.abs(whole))).any():
        row = int(np.argmax(excess * broken))
        columns = program.matrix[[row]].indices
        return Breach(program.row_name(row), float(excess[row]), columns[program.integer[columns]])
    return None


def solve_as_stated(
    backend: Backend, program: Program, logic: Sequence[Guarded], options: SolveOptions
) -> Outcome:
    began, first = time.perf_counter(), backend.solve(options)
    if first.values is None or not program.integer.any():
        return first
    integers = np.flatnonzero(program.integer)
    is_relaxed = np.abs(first.values - np.round(first.values))[integers].max() > _ASKED_FOR
    if is_relaxed or find_breach(program, logic, first.values) is None:
        return first
    try:
        return _Repair(backend, program, logic, options, began).run(first)
    finally:
        backend.set_bounds(integers, program.lower[integers], program.upper[integers])


class _Repair:
    """Best-first branch and bound, in which each node is a whole solve. Costs are minimised."""

    def __init__(
        self,
        backend: Backend,
        program: Program,
        logic: Sequence[Guarded],
        options: SolveOptions,
        began: float,
    ) -> None:
        self._backend, self._program, self._logic, self._options = backend, program, logic, options
        self._deadline = began + (np.inf if options.time_limit is None else options.time_limit)
        self._integers, self._sign = np.flatnonzero(program.integer), -1 if program.maximize else 1
        self._best: Floats | None = None
        self._cost = np.inf

    def run(self, first: Outcome) -> Outcome:
        program, integers, order = self._program, self._integers, itertools.count()
        gap = DEFAULT_GAP if self._options.gap is None else self._options.gap
        nodes = [
            (
                self._bound(first, -np.inf),
                next(order),
                program.lower[integers],
                program.upper[integers],
            )
        ]
        status, closed = first.status, np.inf  # the least bound among the nodes that are done with
        self._round(first)
        for solves in itertools.count():
            good_enough = (
                self._cost - gap * abs(self._cost) - 1e-9 if self._cost < np.inf else np.inf
            )
            if status != Status.OPTIMAL or not nodes or nodes[0][0] >= good_enough:
                break
            if solves >= _MOST_SOLVES or time.perf_counter() > self._deadline:
                status = Status.LIMIT if solves >= _MOST_SOLVES else Status.TIME_LIMIT
                break
            bound, _, lower, upper = heapq.heappop(nodes)
            outcome = self._solve(lower, upper, self._deadline)
            if outcome.status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
                continue
            status, bound = outcome.status, self._bound(outcome, bound)
            children = self._branches(outcome, lower, upper)
            for child in children:
                heapq.heappush(nodes, (bound, next(order), *child))
            closed = closed if children else min(closed, bound)
        bound = min([closed, self._cost, *(node[0] for node in nodes)])
        if status == Status.OPTIMAL and self._best is None:
            status = Status.INFEASIBLE if bound == np.inf else Status.LIMIT
        elif status == Status.OPTIMAL and self._cost - bound > 2 * gap * abs(self._cost) + 1e-5:
            status = Status.LIMIT
        return Outcome(status, self._best, self._sign * bound)

    def _branches(
        self, outcome: Outcome, lower: Floats, upper: Floats
    ) -> list[tuple[Floats, Floats]]:
        """None if the node's answer is sound. Else one integer below, at and above its value."""
        if outcome.values is None or not (breach := self._offer(outcome.values)):
            return []
        self._round(outcome)
        places = np.searchsorted(self._integers, breach.columns)
        places, values = places[lower[places] < upper[places]], outcome.values[self._integers]
        if not len(places):
            return []
        place = places[np.argmax(np.abs(values - np.round(values))[places])]
        value, children = np.round(values[place]), []
        for low, high in ((lower[place], value - 1), (value, value), (value + 1, upper[place])):
            if low <= high:
                children.append((lower.copy(), upper.copy()))
                children[-1][0][place], children[-1][1][place] = low, high
        return children

    def _round(self, outcome: Outcome) -> None:
        """Fix the integers at the nearest whole numbers, and offer what is then best."""
        if outcome.values is not None:
            whole = np.round(outcome.values[self._integers])
            if (values := self._solve(whole, whole, np.inf).values) is not None:
                self._offer(values)

    def _offer(self, values: Floats) -> Breach | None:
        breach = find_breach(self._program, self._logic, values)
        cost = self._sign * float(self._program.cost @ values + self._program.constant)
        if breach is None and cost < self._cost:
            self._best, self._cost = values, cost
        return breach

    def _solve(self, lower: Floats, upper: Floats, deadline: float) -> Outcome:
        self._backend.set_bounds(self._integers, lower, upper)
        left = max(deadline - time.perf_counter(), 0)
        options = replace(self._options, time_limit=left, start=None)
        for exacting in (True, False):  # a solver may fail at its tightest tolerance
            with suppress(SolverError):
                return self._backend.solve(replace(options, exacting=exacting))
        return Outcome(Status.LIMIT)

    def _bound(self, outcome: Outcome, inherited: float) -> float:
        return inherited if outcome.bound is None else max(self._sign * outcome.bound, inherited)
