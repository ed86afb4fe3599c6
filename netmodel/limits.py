"""Stated limits, so that an oversized request fails at once instead of exhausting the machine."""

from contextlib import suppress
from pathlib import Path

import psutil

from netmodel.errors import InputError

MOST_PERIODS = 100_000
MOST_LEAD_TIME = 1_000
MOST_ENUMERATED = 1_000_000
MOST_QUANTITY = 1e15
_ALWAYS_FITS = 50e6


def free_memory() -> float:
    """Bytes that this process can still get, also under a ulimit or in a container."""
    process, free = psutil.Process(), float(psutil.virtual_memory().available)
    with suppress(ImportError):
        import resource

        used = process.memory_info().vms
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                free = min(free, limit - used)
    with suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free = min(free, limit - process.memory_info().rss)
    return max(free, 0)


def require_memory(needed: float, what: str, way_forward: str) -> None:
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. {way_forward}"
        )
