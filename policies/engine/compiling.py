"""Compiles functions with numba, using a disk cache whose failures never stop a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates no arrays, and so needs no reference counting."""
    return _compile(function, nogil=True, _nrt=False)


def compiled_numerics(function: Callable[..., Any]) -> Any:
    """Compile a function whose sums may be reordered, so that they can use vector instructions.

    Division by zero gives inf or NaN, as in NumPy.
    """
    return _compile(function, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    """Apply `numba.njit` with a cache that tolerates damaged files and unwritable disks."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no cache folder can be written to
        return numba.njit(**options)(function)
    cache = dispatcher._cache
    load = cache.load_overload
    save = cache.save_overload

    def load_if_intact(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a damaged file can fail in any way; None has numba compile again
            with suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):  # a full disk only means that the next run compiles again
            save(*arguments)

    cache.load_overload = load_if_intact
    cache.save_overload = save_if_possible
    return dispatcher
