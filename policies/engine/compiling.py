"""Compiles a function with numba, cached where that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    return _compile(function, nogil=True, _nrt=False)  # it allocates nothing, so counts no views


def compiled_numerics(function: Callable[..., Any]) -> Any:
    """Sums may be reordered, which lets them use vector instructions."""
    return _compile(function, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no folder can be written to
        return numba.njit(**options)(function)
    cache = dispatcher._cache
    load = cache.load_overload
    save = cache.save_overload

    def load_if_whole(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a damaged file can fail in any way, and is then compiled again
            with suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next run its head start
            save(*arguments)

    cache.load_overload = load_if_whole
    cache.save_overload = save_if_possible
    return dispatcher
