"""The logic MILP on states met in operation: as printed, and after each round of tightening."""

import time
from dataclasses import replace

import numpy as np

import netmodel
import policies
from benchmarks.common import Run, table
from benchmarks.printed_logic import printed_model
from policies.problem import make_problem
from policies.strategies.logic.strategy import TIGHTENINGS, Logic

GAP = 0.0025


def instances(name: str, count: int, time_limit: float):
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
            "time_limit": time_limit,
            "threads": 1,
            "enforce": "1:4",
            "gap": GAP,
        }
        yield make_problem(network, case.defaults, 10, state, options)


def measure(problems, solve):
    times, gaps = [], []
    for problem in problems:
        began = time.perf_counter()
        gap = solve(problem).gap
        times.append(time.perf_counter() - began)
        gaps.append(np.inf if gap is None else gap)
    left = [gap for gap in gaps if gap > GAP * 1.001]
    remaining = f"{np.median(left):.1%}, {max(left):.1%}" if left else ""
    return f"{len(gaps) - len(left)} of {len(gaps)}", f"{np.median(times):.1f}", remaining


def run(run: Run) -> None:
    count, limit = (1, 0.3) if run.quick else (30, 10)
    ways = {"as printed": lambda p: printed_model(p).solve(time_limit=limit, gap=GAP, threads=1)}
    for rounds in range(len(TIGHTENINGS) + 1):
        label = f"+ {TIGHTENINGS[rounds - 1]}" if rounds else "tree, derived M, start"
        ways[label] = lambda p, rounds=rounds: policies.Plan(
            **vars(Logic(TIGHTENINGS[:rounds]).plan(p))
        )
    problems = {name: list(instances(name, count, limit)) for name in ("series", "parallel")}
    table(
        ["Case", "Formulation", f"Closed in {limit} s", "Median s", "Gaps left: median, worst"],
        (
            [name, label, *measure(problems[name], way)]
            for name in problems
            for label, way in ways.items()
        ),
    )
