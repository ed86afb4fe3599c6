"""What a user waits for: imports, help, the first compilation, and the paper's two studies."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import Run, best_time, table


def run(run: Run) -> None:
    def seconds(*arguments, repeats=1 if run.quick else 5, **environment):
        command = [sys.executable, *arguments]
        environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
        return best_time(
            lambda: subprocess.run(
                command, check=True, capture_output=True, env=os.environ | environment
            ),
            repeats,
        )

    def study(name, folder):
        flags = ["--strategies", "two-stage:10", "search:1000", "--out", f"{folder}/{name}"]
        return seconds(
            "-m",
            "policies",
            "study",
            name,
            *flags,
            *["--replications", "1", "--length", "1"] * run.quick,
            repeats=1,
        )

    plan = ("-m", "policies", "plan", "series", "--scenarios", "1000")
    with tempfile.TemporaryDirectory() as folder:
        times = {
            "`import scipy.sparse, highspy`": seconds("-c", "import scipy.sparse, highspy"),
            "`import lpkit`": seconds("-c", "import lpkit"),
            "`basestock --help`": seconds("-m", "policies", "--help"),
            "`basestock plan series --scenarios 1000`": seconds(*plan),
            "The same on first use, compiling the kernel": seconds(
                *plan, repeats=1, NUMBA_CACHE_DIR=folder
            ),
            **{
                f"`basestock study {name}`, with its report": study(name, folder)
                for name in ("series", "parallel")
            },
        }
    table(["Command", "Seconds"], ((name, f"{value:.2f}") for name, value in times.items()))
