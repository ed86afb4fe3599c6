"""Runs the benchmarks and prints their tables as Markdown."""

import argparse
import os
import platform
import time
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks.common import Run
from policies.analysis.diagnostics import DistortionWarning

NAMES = (
    "sites",
    "campaigns",
    "forecasts",
    "site_tables",
    "gaps",
    "published",
    "targets",
    "search",
    "sddp",
    "chains",
    "logic",
    "closed_loop",
    "paper",
    "rev",
    "modelling",
    "arcs",
    "tables",
    "startup",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that they run")
    parser.add_argument(
        "--cases", type=Path, default=Path("../shared/cases"), help="reference cases"
    )
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="for charts")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    warnings.filterwarnings("ignore", category=DistortionWarning)  # the settings are meant
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.names or NAMES:
        print(f"\n## {name}\n", flush=True)
        began = time.perf_counter()
        import_module(f"benchmarks.{name}").run(
            Run(arguments.quick, arguments.cases, arguments.out)
        )
        print(f"({time.perf_counter() - began:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
