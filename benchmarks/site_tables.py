"""Loading a large site from its tables, beside one pass of Python's `csv` over the same files."""

import csv
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import netmodel
from benchmarks.common import Run, table
from netmodel.network import forecasting

REPEATS = 3
DAYS = 728


def write_site(folder: Path, item_count: int, line_count: int) -> None:
    random = np.random.default_rng(0)
    names = np.array([f"{i:05}" for i in range(item_count)])
    bought, sold = np.split(names, [item_count // 5])
    days = pd.date_range("2025-01-06", periods=DAYS).strftime("%Y-%m-%d")
    lines = [f"L{i}" for i in range(item_count // 40 + 1)]
    tables = {
        "items": {"item": names, "price": random.integers(50, 900, item_count), "lead_days": 7},
        "bom": {"parent": sold, "component": random.choice(bought, len(sold)), "quantity": 0.8},
        "routings": {
            "item": sold,
            "line": np.resize(lines, len(sold)),
            "rate": 90,
            "setup_hours": 1,
        },
        "lines": {"line": lines, "hours": 24},
        "stock": {"item": names, "quantity": 300},
        "orders": {
            "date": np.sort(random.choice(days, line_count)),
            "item": random.choice(sold, line_count),
            "quantity": random.integers(1, 40, line_count),
        },
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)


def csv_pass(folder: Path) -> float:
    began = time.perf_counter()
    for path in folder.iterdir():
        with path.open(newline="") as file:
            for _ in csv.reader(file):
                pass
    return time.perf_counter() - began


def load(folder: Path) -> tuple[float, float]:
    """The seconds for all but the fits, and those for the fits."""
    fit_all = forecasting._fit_all
    fit_seconds = []

    def timed_fits(forecasts):
        began = time.perf_counter()
        fits = fit_all(forecasts)
        fit_seconds.append(time.perf_counter() - began)
        return fits

    began = time.perf_counter()
    with mock.patch.object(forecasting, "_fit_all", timed_fits):
        netmodel.read_case(folder)
    return time.perf_counter() - began - sum(fit_seconds), sum(fit_seconds)


def run(run: Run) -> None:
    items, lines = (40, 20_000) if run.quick else (1000, 1_000_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_site(folder, items, lines)
        times = [(csv_pass(folder), *load(folder)) for _ in range(1 if run.quick else REPEATS)]
    one_pass, loading, fits = np.min(times, axis=0)
    header = [
        "Items",
        "Order lines",
        "Seconds to load",
        "In passes of `csv`",
        "Seconds for the fits",
    ]
    row = [f"{items:,}", f"{lines:,}", f"{loading:.2f}", f"{loading / one_pass:.1f}", f"{fits:.1f}"]
    table(header, [row])
