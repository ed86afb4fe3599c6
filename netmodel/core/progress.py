"""Shows the progress of long work on stderr: as a bar in a terminal, or as lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Self

_DELAY = 2.0  # seconds before anything is shown, so that short work shows nothing
_REFRESH_INTERVAL = 0.5  # seconds between updates of a bar
_LOG_BACKOFF = 4  # the elapsed time grows by this factor from one line of a log to the next
_LARGE_BOUND = 1e6  # from here on, six significant digits would need an exponent
_IS_SHOWN = ContextVar("is_progress_shown", default=False)


@contextmanager
def showing_progress(show: bool) -> Iterator[None]:
    """Within the block, show the progress of work that has no setting for it, such as reading."""
    token = _IS_SHOWN.set(show)
    try:
        yield
    finally:
        _IS_SHOWN.reset(token)


def is_progress_shown() -> bool:
    """Return whether an enclosing `showing_progress` asks for it."""
    return _IS_SHOWN.get()


def progress_bar(show: bool, title: str, unit: str, total: int | None = None, done: int = 0) -> Any:
    """Return a context manager that has tqdm's `n`, `update` and `set_postfix_str`.

    Args:
        show: Whether to show anything.
        title: The name of the work.
        unit: What is counted, in the plural.
        total: The count at which the work is finished, if that is known.
        done: The count to start from.
    """
    if show and not (sys.stderr and sys.stderr.isatty()):
        return _ProgressLog(title, unit, total, done)
    from tqdm import tqdm

    return tqdm(
        desc=title,
        unit=f" {unit}",
        total=total,
        initial=done,
        disable=not show,
        delay=_DELAY,
        mininterval=_REFRESH_INTERVAL,
        leave=False,
    )


def show_bound(bar: Any, bound: float) -> None:
    """Count one more pass on a progress bar, and show the lower bound that it has reached."""
    figure = f"{bound:,.6g}" if abs(bound) < _LARGE_BOUND else f"{bound:,.0f}"
    bar.set_postfix_str(f"bound {figure}", refresh=False)
    bar.update()


class _ProgressLog:
    """Stands in for tqdm where stderr is no terminal, and prints lines at ever longer intervals."""

    def __init__(self, title: str, unit: str, total: int | None, done: int) -> None:
        self.n = done
        self._title = title
        self._count_suffix = f" {unit}" if total is None else f"/{total} {unit}"
        self._remark = ""
        self._start_time = time.perf_counter()
        self._next_line_after = _DELAY

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def set_postfix_str(self, remark: str, refresh: bool = False) -> None:
        """Set the text that ends each line. `refresh` is tqdm's argument, and is ignored."""
        self._remark = f", {remark}"

    def update(self, count: int = 1) -> None:
        """Add to the count, and print a line if one is due."""
        self.n += count
        seconds = time.perf_counter() - self._start_time
        if seconds >= self._next_line_after and sys.stderr:
            self._next_line_after = _LOG_BACKOFF * seconds
            progress = f"{self.n}{self._count_suffix}"
            line = f"{self._title}: {progress} after {seconds:.0f} s{self._remark}"
            with suppress(OSError):  # a closed log is no reason to lose the answer
                print(line, file=sys.stderr, flush=True)
