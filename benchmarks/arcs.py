"""A transport network whose arcs come from a DataFrame: lpkit beside linopy.

Rows that are added one by one are timed here too, beside gurobipy.
"""

import tempfile
import time
from importlib.util import find_spec

import numpy as np
import pandas as pd

import lpkit
from benchmarks.common import Run, table

TASKS = {"load": "Into HiGHS", "mps": "MPS file", "lp": "LP file"}
ARCS_PER_SINK = 50
REPEATS = 2


def network(count: int, with_levels: bool) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    random = np.random.default_rng(0)
    sink_count = count // ARCS_PER_SINK
    source_count = max(sink_count // 5, ARCS_PER_SINK)
    sources = pd.Index([f"plant{i}" for i in range(source_count)], name="source")
    sinks = pd.Index([f"shop{i}" for i in range(sink_count)], name="sink")
    firsts = random.integers(source_count, size=(sink_count, 1))
    arcs = pd.DataFrame(
        {
            "source": sources[((firsts + np.arange(ARCS_PER_SINK)) % source_count).ravel()],
            "sink": sinks.repeat(ARCS_PER_SINK),
            "cost": random.integers(1, 100, count).astype(float),
        }
    ).rename_axis("arc")
    if with_levels:
        arcs = arcs.set_index(["source", "sink"], drop=False)
    return arcs, pd.Series(100.0, sources), pd.Series(10.0, sinks)


def with_lpkit(arcs, supply, demand, task: str, path: str):
    model = lpkit.Model()
    flow = model.add_variables("flow", {"arc": arcs.index})
    sent = flow.group_sum("arc", arcs["source"], {"source": supply.index})
    received = flow.group_sum("arc", arcs["sink"], {"sink": demand.index})
    model.add_constraints("supply", sent <= supply)
    model.add_constraints("demand", received >= demand)
    model.minimize((flow * arcs["cost"]).sum())
    return model.load("highs") if task == "load" else model.write(path)


def with_linopy(arcs, supply, demand, task: str, path: str):
    import linopy

    model = linopy.Model()
    arcs = arcs.reset_index(drop=True).rename_axis("arc")  # it is spared the MultiIndex
    flow = model.add_variables(0, coords=[arcs.index], name="flow")
    sent = flow.groupby(arcs["source"]).sum()
    received = flow.groupby(arcs["sink"]).sum()
    model.add_constraints(sent <= supply.loc[sent.indexes["source"]], name="supply")
    model.add_constraints(received >= demand.loc[received.indexes["sink"]], name="demand")
    model.add_objective((flow * arcs["cost"]).sum())
    if task == "load":
        return model.to_highspy(set_names=False)
    return model.to_file(path, progress=False)


def seconds(tool, count: int, with_levels: bool, task: str) -> float:
    data = network(count, with_levels)
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        tool(*data, task, f"{folder}/model.{task}")
        return time.process_time() - began


def rows_with_lpkit(count: int) -> float:
    model = lpkit.Model()
    x = model.add_variables("x", {"i": count + 1})
    loaded = model.load("gurobi")
    began = time.process_time()
    for i in range(count):
        loaded.add_constraints(f"row{i}", x[i] + 2 * x[i + 1] >= 1)
    loaded.native.update()
    return time.process_time() - began


def rows_with_gurobipy(count: int) -> float:
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    x = model.addVars(count + 1)
    model.update()
    began = time.process_time()
    for i in range(count):
        model.addConstr(x[i] + 2 * x[i + 1] >= 1, f"row{i}")
    model.update()
    return time.process_time() - began


def single_rows(run: Run) -> None:
    count = 200 if run.quick else 8000
    own, peer = (
        min(tool(count) for _ in range(REPEATS)) for tool in (rows_with_lpkit, rows_with_gurobipy)
    )
    header = ["Rows added one by one", "CPU seconds", "Against gurobipy"]
    table(header, [[f"{count:,}", f"{own:.2f}", f"{own / peer:.1f}"]])


def run(run: Run) -> None:
    if find_spec("gurobipy"):
        single_rows(run)
    if not find_spec("linopy"):
        print("Not installed: linopy. See the extra 'benchmark'.")
        return
    small = network(5000, with_levels=True)
    highs = with_linopy(*small, "load", "")
    highs.setOptionValue("output_flag", False)
    highs.run()
    if not np.isclose(with_lpkit(*small, "load", "").solve().objective, highs.getObjectiveValue()):
        raise SystemExit("The tools disagree on the transport model.")
    count = 5000 if run.quick else 500_000
    rows = []
    for with_levels in (False, True):
        for task, title in TASKS.items():
            own, peer = (
                min(seconds(tool, count, with_levels, task) for _ in range(REPEATS))
                for tool in (with_lpkit, with_linopy)
            )
            index = "MultiIndex" if with_levels else "Numbered"
            rows.append([index, title, f"{own:.2f}", f"{own / peer:.2f}"])
    table(["Arcs", "Task", "CPU seconds", "Against linopy"], rows)
