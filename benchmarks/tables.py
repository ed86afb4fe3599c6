"""Loading many items from one export, beside one pass of the `csv` module over it."""

import csv
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

import netmodel
from benchmarks.common import Run, best_time, table

ITEMS = 200


def write_export(path: Path, lines: int, stamped: bool) -> None:
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 730 * 86_400, lines)).astype("timedelta64[s]")
    stamps = (np.datetime64("2024-01-01") + seconds).astype(
        f"datetime64[{'s' if stamped else 'D'}]"
    )
    columns = (
        np.arange(lines) + 4_000_000,
        np.char.replace(stamps.astype(str), "T", " "),
        rng.choice([1000, 2000], lines),
        np.char.zfill(rng.integers(0, ITEMS, lines).astype(str), 4),
        rng.gamma(2, 40, lines).round(1),
    )
    with path.open("w", newline="") as file:
        rows = zip(*(column.tolist() for column in columns), strict=True)
        csv.writer(file).writerows([("Order", "Created", "Plant", "Item", "Qty"), *rows])


def run(run: Run) -> None:
    lines = 20_000 if run.quick else 1_000_000

    def row(stamped):
        with tempfile.TemporaryDirectory() as folder:
            path, graph = Path(folder) / "orders.csv", nx.DiGraph(period="day")
            write_export(path, lines, stamped)
            distribution = {
                "kind": "history",
                "file": path,
                "column": "Qty",
                "repeated": "sum",
                "missing": "zero",
            }
            for item in (f"{number:04}" for number in range(ITEMS)):
                demand = distribution | {"where": {"Plant": "2000", "Item": item}}
                graph.add_node(item, kind="material", supply=1, backorder_cost=1, demand=demand)

            def one_pass():
                with path.open(newline="") as file:
                    for _ in csv.reader(file):
                        pass

            plain, ours = best_time(one_pass, 3), best_time(lambda: netmodel.Network(graph), 2)
        return (
            "time stamps" if stamped else "dates",
            f"{lines:,}",
            f"{ours:.2f}",
            f"{ours / plain:.1f}",
        )

    table(["Export with", "Lines", "Seconds", "Times one pass of csv"], map(row, (False, True)))
