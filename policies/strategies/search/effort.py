"""This module tracks the work and time of a search, shows its progress, and lets it be stopped."""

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

from netmodel.core.progress import progress_bar
from policies.core.settings import Settings
from policies.strategies.search.settings import SETTINGS

LOG = logging.getLogger("policies.search")
_BAR_TOTAL = 100  # the progress bar counts per cent


class Effort:
    """The work counter, clock, progress bar and stop signal that all parts of a search share.

    Args:
        time_limit: The limit in seconds from now, or None.
        bar: A progress bar that counts to 100, or None.

    Attributes:
        work: The kernel's steps so far. Budgets count these and not seconds, so that a plan does
            not depend on the machine's speed.
        interrupted: Whether Ctrl-C was pressed.
    """

    def __init__(self, time_limit: float | None = None, bar: Any = None) -> None:
        self._began = time.perf_counter()
        self._time_limit = time_limit
        self._bar = bar
        self._cut_short = False
        self._simulations = 0
        self._stage_start = 0.0  # where the current stage lies on the bar, in per cent
        self._stage_end = 0.0
        self._work_before_stage = 0.0
        self._expected_stage_work = 1.0
        self.work = 0.0
        self.interrupted = False

    @property
    def must_stop(self) -> bool:
        """Whether the time is up or Ctrl-C was pressed.

        Once this has returned True, `status` reports the search as cut short. So ask only where the
        answer is acted on.
        """
        self._cut_short |= self.seconds_left == 0 or self.interrupted
        return self._cut_short

    @property
    def seconds_left(self) -> float:
        """The time until the limit, which is infinite if there is none."""
        if self._time_limit is None:
            return math.inf
        return max(self._time_limit - (time.perf_counter() - self._began), 0)

    @property
    def may_finish(self) -> bool:
        """Whether the steps that meet the targets may still run after a stop.

        They may unless the time limit is 0, which asks for the start alone.
        """
        return self._time_limit != 0

    @property
    def status(self) -> str:
        """The status of the plan: "feasible", "time_limit" or "interrupted"."""
        if self.interrupted:
            return "interrupted"
        return "time_limit" if self._cut_short else "feasible"

    def count_simulation(self, work: float) -> None:
        """Add the work of one simulation, with Python's overhead, and advance the bar."""
        self.work += work + SETTINGS.run_overhead
        self._simulations += 1
        share = min((self.work - self._work_before_stage) / self._expected_stage_work, 1)
        self._show(self._stage_start + share * (self._stage_end - self._stage_start))

    def count_tracing(self, steps: int) -> None:
        """Add the work of recording a new rule that takes so many steps a period."""
        self.work += SETTINGS.tracing_work * steps

    @contextmanager
    def stage(self, name: str, until: float, expected_work: float) -> Iterator[None]:
        """Log a stage, and move the bar to `until` per cent as its work is done."""
        began = time.perf_counter()
        simulations = self._simulations
        self._stage_start = self._stage_end
        self._stage_end = max(until, self._stage_start)
        self._work_before_stage = self.work
        self._expected_stage_work = max(expected_work, 1)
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
        """Let the first Ctrl-C ask the search to stop, and a second one interrupt as usual."""
        with _replacing_interrupt_handler(signal.default_int_handler, self._stop):
            yield

    @contextmanager
    def leaving_ctrl_c_to_solver(self) -> Iterator[None]:
        """Restore Python's handler of Ctrl-C, since a solver does not look at `must_stop`."""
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
    """Yield an effort with these settings' time limit, bar and log, which Ctrl-C can stop."""
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(settings.progress, "search", "%", _BAR_TOTAL))
        effort = Effort(settings.time_limit, bar)
        stack.enter_context(effort.catching_ctrl_c())
        if settings.log:
            stack.enter_context(_showing_log())
        yield effort


@contextmanager
def _replacing_interrupt_handler(current: Any, replacement: Any) -> Iterator[None]:
    """Replace the SIGINT handler for a while, if it is `current` and this is the main thread."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) != current:
        yield  # the calling program handles the signal
        return
    signal.signal(signal.SIGINT, replacement)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, current)


@contextmanager
def _showing_log() -> Iterator[None]:
    """Print the search's log to standard error for a while."""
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
