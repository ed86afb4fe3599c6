"""Compiles a function with numba, cached where that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "_nrt": False}  # nothing is allocated, so views need no counting
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no folder can be written to
        return numba.njit(**options)(function)
    save = dispatcher._cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next run its head start
            save(*arguments)

    dispatcher._cache.save_overload = save_if_possible
    return dispatcher
