"""Forecasts on public monthly series, made again in each of their last twelve months."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pandas as pd

import netmodel
from benchmarks.common import Run, table

SERIES = ("m3_monthly_industry", "m3_monthly_micro", "hospital", "carparts")
MONTHS = 12
MIN_MONTHS = 36  # of a series; some car parts end early
QUANTILE = 0.9
TARGET = 0.95
LEAD_TIMES = (1, 3)
SCENARIOS = 1000
BISECTIONS = 30


def read_series(path, step: int) -> pd.DataFrame:
    """Every `step`-th series, moved so that all end in the same month."""
    wide = pd.read_csv(path).iloc[:, 1::step]
    columns = [column.dropna().to_numpy(float) for _, column in wide.items()]
    columns = [values for values in columns if len(values) >= MIN_MONTHS]
    frame = pd.DataFrame({f"s{i}": pd.Series(x[::-1]) for i, x in enumerate(columns)})[::-1]
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="month"))


def network_of(history: pd.DataFrame, lead_time: int, trend: bool) -> netmodel.Network:
    graph = nx.DiGraph(period="month")
    for name, values in history.items():
        demand = {"kind": "history", "data": values.dropna(), "trend": trend}
        graph.add_node(name, kind="material", demand=demand, holding_cost=1, backorder_cost=9)
        graph.add_node(f"buy {name}", kind="unit", lead_time=lead_time)
        graph.add_edge(f"buy {name}", name)
    return netmodel.Network(graph)


def missed(paths, levels):
    """The demand of the last period that a basestock, ordered a lead time earlier, leaves unmet."""
    return (paths.sum(axis=1) - levels).clip(0, paths[:, -1])


def basestocks(paths):
    """By series, the level that reaches the target on paths by series, period and scenario."""
    low = np.zeros((len(paths), 1))
    high = paths.sum(axis=1).max(axis=1, keepdims=True)
    allowed = (1 - TARGET) * paths[:, -1].mean(axis=1, keepdims=True)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_short = missed(paths, middle).mean(axis=1, keepdims=True) > allowed
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return high


def newsvendor_loss(history: pd.DataFrame, actual, trend: bool) -> float:
    network = network_of(history, 0, trend)
    draws = netmodel.sample(network, SCENARIOS, 1, draw_present=True).values[:, 0]
    errors = actual - np.quantile(draws, QUANTILE, axis=1, method="inverted_cdf")
    return np.maximum(QUANTILE * errors, (QUANTILE - 1) * errors).sum()


def figures(frame: pd.DataFrame, months: int) -> list[str]:
    totals = defaultdict(float)
    for month in range(len(frame) - months, len(frame)):
        actual = frame.iloc[month].to_numpy()
        for trend in (True, False):
            totals["loss", trend] += newsvendor_loss(frame[:month], actual, trend)
        for lead_time in LEAD_TIMES:
            # The order is placed in the month after the history, and arrives for this one.
            network = network_of(frame[: month - lead_time], lead_time, trend=True)
            levels = basestocks(netmodel.sample(network, SCENARIOS, lead_time + 1).values[:, 1:])
            happened = frame[month - lead_time + 1 : month + 1].to_numpy().T[:, :, None]
            totals["missed", lead_time] += missed(happened, levels).sum()
        totals["demand"] += actual.sum()
    fill_rates = [f"{1 - totals['missed', lead] / totals['demand']:.1%}" for lead in LEAD_TIMES]
    return [str(frame.shape[1]), f"{totals['loss', True] / totals['loss', False]:.2f}", *fill_rates]


def run(run: Run) -> None:
    first = run.case(f"../data/series/{SERIES[0]}.csv")
    if not first:
        return
    folder = first.parent
    step, months = (100, 1) if run.quick else (1, MONTHS)
    header = ["Series", "Count", "Loss, against resampling"]
    header += [f"Fill rate, lead time {lead_time}" for lead_time in LEAD_TIMES]
    frames = ((name, read_series(folder / f"{name}.csv", step)) for name in SERIES)
    table(header, ([name, *figures(frame, months)] for name, frame in frames))
