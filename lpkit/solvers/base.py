"""The interface that every back end implements."""

from __future__ import annotations

import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.errors import ModelError
from lpkit.program import Program
from lpkit.result import Outcome, Status

DEFAULT_GAP = 1e-4
_SOLVING = "lpkit-solve"


@dataclass(frozen=True)
class Capabilities:
    """What a back end can do, beyond LPs and MIPs with limits, starts, duals and changes.

    Attributes:
        indicators: It takes `logic="indicator"`.
        keeps_basis: A changed LP restarts from the last basis.
        threads: It can use more than one thread.
        smallest_coefficient: Matrix entries up to this size may be dropped, with a warning.
    """

    indicators: bool
    keeps_basis: bool
    threads: bool
    smallest_coefficient: float


@dataclass(frozen=True, eq=False)
class SolveOptions:
    """The settings of one solve; none carries over to the next."""

    time_limit: float | None = None
    gap: float | None = None
    threads: int | None = None
    start: Floats | None = None  # NaN where no value is given
    log: bool = False
    native: Mapping[str, Any] = field(default_factory=dict)
    exacting: bool = False  # integers as nearly whole as the solver can make them

    def __post_init__(self) -> None:
        for name, value in (("time_limit", self.time_limit), ("gap", self.gap)):
            if value is not None and not value >= 0:
                raise ModelError(f"{name} must be 0 or more, not {value!r}.")
        if self.threads is not None and (self.threads < 1 or self.threads % 1):
            raise ModelError(f"threads must be a whole number from 1 up, not {self.threads!r}.")

    def named(self, time_limit: str, gap: str, threads: str) -> dict[str, Any]:
        """These settings under a solver's own names, followed by its native options."""
        settings: dict[str, Any] = {gap: float(DEFAULT_GAP if self.gap is None else self.gap)}
        if self.time_limit is not None and self.time_limit < 1e20:
            settings[time_limit] = float(self.time_limit)
        if self.threads is not None:
            settings[threads] = int(self.threads)
        return settings | dict(self.native)

    def started(self) -> tuple[Ints, Floats]:
        """The columns that the start gives a value, and those values."""
        start = np.empty(0) if self.start is None else self.start
        columns = np.flatnonzero(~np.isnan(start))
        return columns, start[columns]


class Backend(ABC):
    """One program, loaded in one solver."""

    capabilities: ClassVar[Capabilities]

    @abstractmethod
    def __init__(self, program: Program) -> None: ...

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_costs(self, cost: Floats, constant: float) -> None: ...

    @abstractmethod
    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def solve(self, options: SolveOptions) -> Outcome: ...


class NoColumns(Backend):
    """Stands in for any solver when there are no columns, a case on which they disagree."""

    def __init__(self, program: Program) -> None:
        self._holds = (program.row_lower <= 0) & (program.row_upper >= 0)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """There are no bounds."""

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._holds[rows] = (lower <= 0) & (upper >= 0)

    def set_costs(self, cost: Floats, constant: float) -> None:
        """The result adds the constant."""

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._holds = np.append(self._holds, (lower <= 0) & (upper >= 0))

    def solve(self, options: SolveOptions) -> Outcome:
        if not self._holds.all():
            return Outcome(Status.INFEASIBLE)
        return Outcome(Status.OPTIMAL, np.empty(0), duals=np.zeros(len(self._holds)))


def run_interruptibly(solve: Callable[[], object], stop: threading.Event) -> None:
    """Ctrl-C sets `stop`. A solver may be slow to look at that, so a second one raises at once.

    A program with its own handler keeps it.
    """
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        solve()
        return

    def first_press(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop.set()

    signal.signal(signal.SIGINT, first_press)
    pool = ThreadPoolExecutor(1, _SOLVING)
    try:
        running = pool.submit(solve)
        while not wait([running], 0.1).done:  # a signal may have reached another thread
            pass
        pool.shutdown()
        running.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)
        signal.signal(signal.SIGINT, signal.default_int_handler)


def is_left_running() -> bool:
    """Whether a second Ctrl-C has abandoned a solver that has not yet stopped."""
    return any(thread.name.startswith(_SOLVING) for thread in threading.enumerate())


def senses(lower: Floats, upper: Floats, infinity: float) -> tuple[np.ndarray, Floats]:
    """Rows as "L", "G", "E" or "R" (from the lower limit up), and their right-hand sides."""
    kind = np.select([lower == upper, np.isinf(lower), np.isinf(upper)], ["E", "L", "G"], "R")
    return kind, np.minimum(np.where(kind == "L", upper, lower), infinity)
