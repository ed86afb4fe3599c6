"""Size limits make an oversized request fail at once, before it exhausts the machine."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from netmodel.core.errors import InputError

MAX_PERIODS = 100_000  # periods in a horizon
MAX_LEAD_TIME = 1_000  # periods
MAX_ENUMERATED = 1_000_000  # scenarios in a full enumeration
MAX_PLANNED = 1_000_000  # sampled scenarios in a plan
MAX_UNCERTAIN_LEAD_TIME = 200  # periods that an uncertain lead time can take in a plan
MAX_FILL_RATES = 100  # points on a frontier
MAX_QUANTITY = 1e15  # magnitude of any finite number in the input
PROBABILITY_TOLERANCE = 1e-6  # by which probabilities in the input may miss a sum of 1
_MAX_UNCHECKED_BYTES = 50e6  # A request this small is not worth asking the operating system about.


def free_memory() -> float:
    """Return the bytes that this process can still allocate, given any ulimit or container."""
    process = psutil.Process()
    free = float(psutil.virtual_memory().available)
    with suppress(ImportError):  # Windows has no `resource` module.
        import resource

        used = process.memory_info().vms
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            soft_limit = resource.getrlimit(kind)[0]
            if soft_limit > 0:
                free = min(free, soft_limit - used)
    return max(min(free, cgroup_limit() - process.memory_info().rss), 0)


def cgroup_limit(root: Path = Path("/")) -> float:
    """Return the lowest memory limit, in bytes, on this process's control group and its parents.

    Both cgroup v1 and v2 are read, from the file system at `root`. The result is infinite if no
    limit is set.
    """
    mount = root / "sys/fs/cgroup"
    files = [mount / "memory.max", mount / "memory/memory.limit_in_bytes"]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:  # cgroup v2
                    files.append(mount / folder / "memory.max")
                elif "memory" in controllers.split(","):  # cgroup v1
                    files.append(mount / "memory" / folder / "memory.limit_in_bytes")
    limits = [math.inf]
    for file in files:
        with suppress(OSError, ValueError):  # The file may be absent, or say "max" for no limit.
            limits.append(int(file.read_text()))
    return min(limits)


def require_memory(needed: float, task: str, remedy: str) -> None:
    """Refuse a task that needs more bytes than are free, with a message that ends in `remedy`."""
    if needed > _MAX_UNCHECKED_BYTES:
        free = free_memory()
        if needed > free:
            raise InputError(
                f"{task} would need about {needed / 1e9:,.1f} GB of memory, and "
                f"{free / 1e9:,.1f} GB are free. {remedy}"
            )
