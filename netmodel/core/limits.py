"""Stated limits, so that an oversized request fails at once instead of exhausting the machine."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from netmodel.core.errors import InputError

MOST_PERIODS = 100_000
MOST_LEAD_TIME = 1_000
MOST_ENUMERATED = 1_000_000
MOST_PLANNED = 1_000_000  # sampled scenarios
MOST_UNCERTAIN_LEAD_TIME = 200  # in a plan
MOST_FILL_RATES = 100  # in a frontier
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
    return max(min(free, cgroup_limit() - process.memory_info().rss), 0)


def cgroup_limit(root: Path = Path("/")) -> float:
    """The lowest memory limit on this process's control group and its parents, in v1 or v2."""
    mount = root / "sys/fs/cgroup"
    files = [mount / "memory.max", mount / "memory/memory.limit_in_bytes"]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    files.append(mount / folder / "memory.max")
                elif "memory" in controllers.split(","):
                    files.append(mount / "memory" / folder / "memory.limit_in_bytes")
    limits = [math.inf]
    for file in files:
        with suppress(OSError, ValueError):  # the latter for "max"
            limits.append(int(file.read_text()))
    return min(limits)


def require_memory(needed: float, what: str, way_forward: str) -> None:
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. {way_forward}"
        )
