"""The files that a task reads are recorded, so that its results never overwrite one of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from lpkit.files import PathLike

# The resolved paths of the files read, or None outside any `recording_inputs` block.
_INPUT_PATHS: ContextVar[set[Path] | None] = ContextVar("input_paths", default=None)


@contextmanager
def recording_inputs() -> Iterator[None]:
    """Record the files that are read within the block. Nested blocks share one record."""
    outer_paths = _INPUT_PATHS.get()
    token = _INPUT_PATHS.set(set() if outer_paths is None else outer_paths)
    try:
        yield
    finally:
        _INPUT_PATHS.reset(token)


def record_input(path: PathLike) -> None:
    """Record that a file has been read. Outside `recording_inputs`, this does nothing."""
    paths = _INPUT_PATHS.get()
    if paths is not None:
        paths.add(Path(path).resolve())


def is_input(path: Path) -> bool:
    """Return whether the file has been read within the current `recording_inputs` block."""
    return path.resolve() in (_INPUT_PATHS.get() or ())
