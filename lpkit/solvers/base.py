"""This module defines the interface of a solver back end, and the helpers that back ends share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from lpkit.errors import ModelError, SolverError
from lpkit.program import Program
from lpkit.result import Outcome, Status
from lpkit.rows import INFINITE

DEFAULT_GAP = 1e-4  # relative; also the default of Gurobi, CPLEX and HiGHS
STRICT_TOLERANCE = 1e-9  # for `strict_integrality`; the tightest that Gurobi accepts
NO_SOLUTION_STATUSES = (Status.INFEASIBLE, Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED)
_NO_RANGING = "This solver has no ranging. Use HiGHS, Gurobi or CPLEX."


@dataclass(frozen=True)
class Capabilities:
    """The features in which back ends differ.

    Every back end solves LPs and MIPs, takes limits and starts, returns duals and accepts changes.

    Attributes:
        indicators: Whether the solver takes `logic="indicator"`.
        keeps_basis: Whether a changed LP restarts from the last basis.
        threads: Whether the solver can use more than one thread.
        smallest_coefficient: Matrix entries up to this size may be dropped, with a warning.
        sos: Whether the solver has special ordered sets. Otherwise it gets binaries.
        semicontinuous: Whether it has semi-continuous variables. Otherwise it gets binaries.
    """

    indicators: bool
    keeps_basis: bool
    threads: bool
    smallest_coefficient: float
    sos: bool = False
    semicontinuous: bool = False


@dataclass(frozen=True, eq=False)
class SolveOptions:
    """The settings of one solve. Limits and native options do not carry over to the next.

    Attributes:
        time_limit: The limit in seconds, or None for no limit.
        gap: The relative gap at which a MIP counts as solved, or None for the default.
        threads: The maximum number of threads, or None to let the solver choose.
        start: A starting value for each column, with NaN where the solver is to choose.
        log: Whether the solver prints its log.
        native: Further options, under the solver's own names.
        strict_integrality: Whether to tighten the solver's integrality tolerance.
    """

    time_limit: float | None = None
    gap: float | None = None
    threads: int | None = None
    start: Floats | None = None
    log: bool = False
    native: Mapping[str, Any] = field(default_factory=dict)
    strict_integrality: bool = False

    def __post_init__(self) -> None:
        for name, value in (("time_limit", self.time_limit), ("gap", self.gap)):
            if value is not None and not value >= 0:  # also refuses NaN
                raise ModelError(f"{name} must be 0 or more, not {value!r}.")
        if self.threads is not None and (self.threads < 1 or self.threads % 1):
            raise ModelError(f"threads must be a whole number from 1 up, not {self.threads!r}.")

    def as_parameters(self, *, time_limit: str, gap: str, threads: str) -> dict[str, Any]:
        """Return a solver's parameters, given its names for the three common settings."""
        parameters: dict[str, Any] = {gap: float(DEFAULT_GAP if self.gap is None else self.gap)}
        if self.time_limit is not None and self.time_limit < INFINITE:
            parameters[time_limit] = float(self.time_limit)
        if self.threads is not None:
            parameters[threads] = int(self.threads)
        return parameters | dict(self.native)

    def start_entries(self) -> tuple[Ints, Floats]:
        """Return the columns that have a starting value, and those values."""
        start = np.empty(0) if self.start is None else self.start
        columns = np.flatnonzero(~np.isnan(start))
        return columns, start[columns]


class Backend(ABC):
    """A program that is loaded in a solver, where it can be changed and solved repeatedly.

    Columns and rows are addressed by their positions in the program.
    """

    capabilities: ClassVar[Capabilities]
    native: Any = None  # the solver's own model object

    @abstractmethod
    def __init__(self, program: Program) -> None:
        """Load the program into the solver."""

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of these columns."""

    @abstractmethod
    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Replace the limits of these rows. Either limit may be infinite."""

    @abstractmethod
    def set_costs(self, cost: Floats, constant: float) -> None:
        """Replace the cost of every column and the objective's constant."""

    @abstractmethod
    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Append the rows `lower <= matrix @ x <= upper`."""

    def add_columns(self, matrix: sparse.csc_array, lower: Floats, upper: Floats) -> bool:
        """Append continuous columns without costs. Return False if it must be loaded anew."""
        return False

    def cost_ranges(self) -> tuple[Floats, Floats]:
        """Return the lowest and highest cost of each column for which the basis stays optimal."""
        raise SolverError(_NO_RANGING)

    def rhs_ranges(self) -> tuple[Floats, Floats]:
        """Return the lowest and highest right-hand side of each row for which the basis holds."""
        raise SolverError(_NO_RANGING)

    @abstractmethod
    def solve(self, options: SolveOptions) -> Outcome:
        """Solve the program as it now stands.

        Raises:
            SolverError: The solver refuses an option or fails. Infeasibility is only a status.
        """


class NoColumnsBackend(Backend):
    """A stand-in for any solver when the program has no columns, a case on which they disagree."""

    def __init__(self, program: Program) -> None:
        self._row_holds = _allows_zero(program.row_lower, program.row_upper)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Do nothing, since there are no columns."""

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._row_holds[rows] = _allows_zero(lower, upper)

    def set_costs(self, cost: Floats, constant: float) -> None:
        """Do nothing, since `Result` computes the objective from the program."""

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._row_holds = np.append(self._row_holds, _allows_zero(lower, upper))

    def solve(self, options: SolveOptions) -> Outcome:
        if not self._row_holds.all():
            return Outcome(Status.INFEASIBLE)
        return Outcome(Status.OPTIMAL, np.empty(0), duals=np.zeros(len(self._row_holds)))


def _allows_zero(lower: Floats, upper: Floats) -> Bools:
    return (lower <= 0) & (upper >= 0)


def senses_and_rhs(lower: Floats, upper: Floats, infinity: float) -> tuple[np.ndarray, Floats]:
    """Return each row's sense and right-hand side, which is capped at the solver's `infinity`.

    The senses are "L" (<=), "G" (>=), "E" (=) and "R" (a range). The right-hand side of a range is
    its lower limit.
    """
    senses = np.select([lower == upper, np.isinf(lower), np.isinf(upper)], ["E", "L", "G"], "R")
    return senses, np.minimum(np.where(senses == "L", upper, lower), infinity)


def column_types(program: Program) -> Any:
    """Return each column's type as Gurobi and CPLEX spell it: C, I, or S and N if it may be 0."""
    types = np.where(program.integer, "I", "C")
    columns = program.semicontinuous.column
    types[columns] = np.where(program.integer[columns], "N", "S")
    return types


def with_infinities(values: Any) -> Floats:
    """Return a solver's numbers as an array, with infinity for those that stand for it."""
    array = np.array(values, float)
    return np.where(np.abs(array) >= INFINITE, np.copysign(np.inf, array), array)


def unconditional_row_upper(program: Program) -> Floats:
    """Return the rows' upper limits, with infinity for the rows of indicator constraints.

    Gurobi and CPLEX keep indicator constraints apart from the linear rows. Loading each also as a
    row that never binds keeps the positions of the other rows the same as in the program.
    """
    upper = program.row_upper.copy()
    upper[program.indicators.row] = np.inf
    return upper
