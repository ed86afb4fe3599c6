"""The work and time that a search has spent, the way to stop it, and its log."""

from __future__ import annotations

import logging
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from policies.core.progress import progress_bar
from policies.core.settings import Settings
from policies.strategies.search.settings import SETTINGS

LOG = logging.getLogger("policies.search")
_WHOLE = 100  # the progress bar counts per cent


class Effort:
    """What all parts of one search share.

    Args:
        time_limit: In seconds from now, or None.
        bar: A progress bar that counts to 100, or None.

    Attributes:
        work: The kernel's steps so far. Budgets count these, so that no clock shapes a plan.
        interrupted: Whether Ctrl-C was pressed.
    """

    def __init__(self, time_limit: float | None = None, bar: Any = None) -> None:
        self._began = time.perf_counter()
        self._time_limit = time_limit
        self._bar = bar
        self._cut_short = False
        self._simulations = 0
        self._stage = (0.0, 0.0, 1.0)  # where it ends on the bar, and its first and expected work
        self._stage_start = 0.0
        self.work = 0.0
        self.interrupted = False

    @property
    def must_stop(self) -> bool:
        """Whether the time is up or Ctrl-C was pressed. Whoever sees True is taken to stop."""
        self._cut_short |= self.seconds_left == 0 or self.interrupted
        return self._cut_short

    @property
    def seconds_left(self) -> float:
        if self._time_limit is None:
            return math.inf
        return max(self._time_limit - (time.perf_counter() - self._began), 0)

    @property
    def may_finish(self) -> bool:
        """Whether the targets are still met after a stop. A limit of 0 asks for the start alone."""
        return self._time_limit != 0

    @property
    def status(self) -> str:
        if self.interrupted:
            return "interrupted"
        return "time_limit" if self._cut_short else "feasible"

    def count_simulation(self, work: float) -> None:
        self.work += work + SETTINGS.run_overhead
        self._simulations += 1
        end, first, expected = self._stage
        share = min((self.work - first) / expected, 1)
        self._show(self._stage_start + share * (end - self._stage_start))

    def count_tracing(self, steps: int) -> None:
        self.work += SETTINGS.tracing_work * steps

    @contextmanager
    def stage(self, name: str, until: float, expected_work: float) -> Iterator[None]:
        """Log a stage, and move the bar to `until` per cent as its work is done."""
        began = time.perf_counter()
        simulations = self._simulations
        self._stage_start = self._stage[0]
        self._stage = (max(until, self._stage_start), self.work, max(expected_work, 1))
        if self._bar is not None:
            self._bar.set_postfix_str(name, refresh=False)
        yield
        self._show(until)
        LOG.info(
            "%s: %d simulations in %.2f s",
            name,
            self._simulations - simulations,
            time.perf_counter() - began,
        )

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C asks the search to stop, and a second one interrupts as usual."""
        with _replacing_interrupt_handler(signal.default_int_handler, self._stop):
            yield

    @contextmanager
    def leaving_ctrl_c_to_solver(self) -> Iterator[None]:
        """A solver does not look at `must_stop`, so it has to see the interrupt itself."""
        with _replacing_interrupt_handler(self._stop, signal.default_int_handler):
            yield

    def _stop(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    def _show(self, per_cent: float) -> None:
        if self._bar is not None:
            self._bar.update(max(int(per_cent) - self._bar.n, 0))


@contextmanager
def effort_for(settings: Settings) -> Iterator[Effort]:
    """An effort with these settings' time limit, progress bar and log, which Ctrl-C can stop."""
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(settings.progress, "search", "%", _WHOLE))
        effort = Effort(settings.time_limit, bar)
        stack.enter_context(effort.catching_ctrl_c())
        if settings.log:
            stack.enter_context(_showing_log())
        yield effort


@contextmanager
def _replacing_interrupt_handler(usual: Any, other: Any) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) != usual:
        yield  # the signal is the calling program's business
        return
    signal.signal(signal.SIGINT, other)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def _showing_log() -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("search: %(message)s"))
    level = LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(min(LOG.getEffectiveLevel(), logging.INFO))
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
