"""What the benchmarks share."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    quick: bool
    cases: Path
    out: Path

    def case(self, name: str) -> Path | None:
        """A reference file that the repository may not hold, or None with a word on why."""
        if (self.cases / name).is_file():
            return self.cases / name
        print(f"Skipped: {name} is not in {self.cases}; name its folder with --cases.\n")
        return None


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows as they come."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def best_time(action: Callable[[], object], repeats: int, clock=time.perf_counter) -> float:
    times = []
    for _ in range(repeats):
        began = clock()
        action()
        times.append(clock() - began)
    return min(times)
