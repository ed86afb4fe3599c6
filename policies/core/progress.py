"""Progress on stderr, for work that turns out to be long: a bar, or a few lines in a log."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from typing import Any, Self

from tqdm import tqdm

_DELAY = 2.0  # seconds before anything is shown
_LONGER = 4  # each line of a log comes so many times later than the last


def progress_bar(show: bool, title: str, unit: str, total: int | None = None, done: int = 0) -> Any:
    """A context manager with tqdm's `n`, `update` and `set_postfix_str`."""
    if show and not (sys.stderr and sys.stderr.isatty()):
        return _Lines(title, unit, total, done)
    return tqdm(
        desc=title,
        unit=f" {unit}",
        total=total,
        initial=done,
        disable=not show,
        delay=_DELAY,
        mininterval=0.5,
        leave=False,
    )


def show_bound(bar: Any, bound: float) -> None:
    bar.set_postfix_str(
        f"bound {bound:,.6g}" if abs(bound) < 1e6 else f"bound {bound:,.0f}", refresh=False
    )
    bar.update()


class _Lines:
    """Plain lines at ever longer intervals, where stderr is no terminal."""

    def __init__(self, title: str, unit: str, total: int | None, done: int) -> None:
        self.n = done
        self._title = title
        self._of = f" {unit}" if total is None else f"/{total} {unit}"
        self._remark = ""
        self._began = time.perf_counter()
        self._next = _DELAY

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def set_postfix_str(self, remark: str, refresh: bool = False) -> None:
        self._remark = f", {remark}"

    def update(self, count: int = 1) -> None:
        self.n += count
        seconds = time.perf_counter() - self._began
        if seconds >= self._next and sys.stderr:
            self._next = _LONGER * seconds
            line = f"{self._title}: {self.n}{self._of} after {seconds:.0f} s{self._remark}"
            with suppress(OSError):  # nobody reads the log, which is no reason to lose the answer
                print(line, file=sys.stderr, flush=True)
