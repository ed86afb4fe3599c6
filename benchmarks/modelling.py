"""lpkit beside its peers and beside hand-built arrays, each in its own process."""

import json
import subprocess
import sys
import tempfile
from importlib.util import find_spec

from matplotlib.figure import Figure

from benchmarks.common import Run, table

TOOLS = ["lpkit", "arrays", "linopy", "pyoptinterface", "pyomo"]
TASKS = {"load": "Into HiGHS", "mps": "MPS file", "lp": "LP file"}
MOST_COLUMNS = {"pyoptinterface": 10**6, "pyomo": 10**5}  # beyond these they take minutes


def measure(tool: str, model: str, columns: int, task: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "benchmarks.peers",
            tool,
            model,
            str(columns),
            task,
            folder,
        ]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def repeats(tool: str, columns: int, task: str) -> int:
    # The first process to touch gigabytes runs up to half as long again, whichever tool it is.
    large = columns == 10**6 or (columns > 10**6 and task == "load")
    return 3 if large and tool in TOOLS[:3] else 1


def run(run: Run) -> None:
    tools = [tool for tool in TOOLS if tool == "arrays" or find_spec(tool)]
    if missing := set(TOOLS) - set(tools):
        print(f"Not installed: {', '.join(sorted(missing))}. See the extra 'benchmark'.\n")
    sizes = [2000] if run.quick else [10**4, 10**5, 10**6, 10**7]
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    panels = figure.subplots(2, len(TASKS), sharex=True, sharey=True)
    for model, row in zip(("regular", "ragged"), panels, strict=True):
        optima = [measure(tool, model, 2000, "solve")["objective"] for tool in tools]
        if max(optima) - min(optima) > 1e-7 * max(optima):
            raise SystemExit(
                f"The tools disagree on the {model} model: {dict(zip(tools, optima, strict=True))}"
            )
        rows = []
        for (task, title), axes in zip(TASKS.items(), row, strict=True):
            found = {
                (tool, size): min(
                    (measure(tool, model, size, task) for _ in range(repeats(tool, size, task))),
                    key=lambda figures: figures["seconds"],
                )
                for tool in (tools[:1] if run.quick else tools)
                for size in sizes
                if size <= MOST_COLUMNS.get(tool, size) and (tool != "arrays" or task == "load")
            }
            for size in sizes:
                own = found["lpkit", size]
                ratios = [
                    ", ".join(f"{own[key] / other[key]:.2f}" for key in ("seconds", "memory"))
                    if other
                    else ""
                    for other in (found.get((tool, size)) for tool in tools[1:])
                ]
                rows.append(
                    [
                        title,
                        f"{size:,}",
                        f"{own['seconds']:.2f} s, {own['memory'] / 1e6:.0f} MB",
                        *ratios,
                    ]
                )
            for number, tool in enumerate(tools):
                points = [
                    (size, found[tool, size]["seconds"]) for size in sizes if (tool, size) in found
                ]
                if points:
                    axes.loglog(*zip(*points, strict=True), "o-", color=f"C{number}", label=tool)
            axes.set(title=f"{title}, {model}", xlabel="columns", ylabel="CPU seconds")
            axes.label_outer()
        print(
            f"The {model} model: lpkit's CPU time and peak memory, and their ratios to each peer\n"
        )
        table(["Task", "Columns", *tools], rows)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    run.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(run.out / "modelling.png", dpi=100)
    print(f"Chart: {run.out / 'modelling.png'}")
