"""The logic MILP on states met in operation: as printed and as tightened, in two solvers."""

import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

import lpkit
import netmodel
import policies
from benchmarks.common import Run, table
from benchmarks.printed_logic import printed_model
from policies.core.problem import make_problem
from policies.strategies.logic.strategy import Logic
from policies.studies.workers import run_all_tasks

GAP = 0.0025
PAPERS_LIMIT = 180  # about the seconds that its solves took


def instances(name: str, count: int):
    """One state from each of `count` closed-loop runs, spread over the study's periods."""
    case = netmodel.read_case(name)
    network, length = case.network, case.defaults["length"]
    futures = netmodel.sample(
        network, count, length, seed=1, method="monte-carlo", draw_present=True
    )
    for number in range(count):
        state = network.state
        for period in range(number % length + 1):
            state = replace(state, observed=futures.at(period, number))
            if period < number % length:
                plan = policies.plan(case, "two-stage", 20, state=state, seed=period)
                state, _ = netmodel.advance(network, state, plan.decision)
        options = {
            "seed": number,
            "threads": 1,
            "enforce": "1:4",
            "gap": GAP,
        }
        yield make_problem(network, case.defaults, 10, state, options)


def solve(problem, printed: bool, solver: str, limit: float):
    """The gap left and the seconds; None if the model is too large for the solver's licence."""
    problem = replace(problem, settings=replace(problem.settings, solver=solver, time_limit=limit))
    began = time.perf_counter()
    try:
        if printed:
            gap = printed_model(problem).solve(solver, time_limit=limit, gap=GAP, threads=1).gap
        else:
            gap = Logic().plan(problem).gap
    except lpkit.SolverError as error:
        if "licen" not in str(error).lower():
            raise
        return None
    return np.inf if gap is None else gap, time.perf_counter() - began


def run(run: Run) -> None:
    count, short, long = (1, 0.3, 0.3) if run.quick else (20, 10, PAPERS_LIMIT)
    ways = [(True, "highs", short), (False, "highs", short)]
    if find_spec("gurobipy"):
        ways += [(True, "gurobi", long), (False, "gurobi", long)]

    def row(name, problems, printed, solver, limit):
        tasks = {
            number: (problem, printed, solver, limit) for number, problem in enumerate(problems)
        }
        results = run_all_tasks(solve, tasks, None)
        label = name, "as printed" if printed else "tightened", solver, limit
        if not (results := [result for result in results if result]):
            return *label, "too large for the licence", "", "", ""
        gaps, times = np.transpose(results)
        left = gaps[gaps > GAP * 1.001]
        remaining = f"{np.median(left):.1%}, {max(left):.1%}" if len(left) else ""
        return (
            *label,
            f"{len(gaps) - len(left)} of {len(gaps)}",
            f"{np.median(times):.1f}",
            f"{max(times):.1f}",
            remaining,
        )

    problems = {name: list(instances(name, count)) for name in ("series", "parallel")}
    table(
        [
            "Case",
            "Model",
            "Solver",
            "Limit, s",
            "Closed",
            "Median s",
            "Longest s",
            "Gaps left: median, worst",
        ],
        (row(name, problems[name], *way) for name in problems for way in ways),
    )
