"""Keeps track of the files that a task reads, so that its results never replace one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from lpkit.files import PathLike

_READ: ContextVar[set[Path] | None] = ContextVar("read", default=None)


@contextmanager
def recording_inputs() -> Iterator[None]:
    """Within this block, `is_input` knows every file read. An outer block's files still count."""
    known = _READ.get()
    token = _READ.set(set() if known is None else known)
    try:
        yield
    finally:
        _READ.reset(token)


def record_input(path: PathLike) -> None:
    if (known := _READ.get()) is not None:
        known.add(Path(path).resolve())


def is_input(path: Path) -> bool:
    return path.resolve() in (_READ.get() or ())
