"""Sites with lots, in the long run: the search beside min/max settings from the textbook."""

import csv
import time

import numpy as np

import netmodel
import policies
from benchmarks.baseline import TARGET_TOLERANCE, tuned_policy, worst_shortfall
from benchmarks.common import Run, table
from benchmarks.site_generator import generated_site

DEVELOPED_ON = range(15)
HELD_OUT = range(100, 115)
PRICING = {"scenarios": 64, "periods": 2100, "warmup": 100, "ending": "continue", "seed": 9}


def controllable(network, policy, run: Run) -> tuple[float, float]:
    """The cost a period less what is unavoidable, and the worst shortfall, on fresh paths."""
    result = policies.evaluate(network, policy, **PRICING | ({"periods": 300} if run.quick else {}))
    return (result.cost - result.unavoidable) / result.periods, worst_shortfall(result)


def timed_plan(network, **options) -> tuple[policies.Plan, float]:
    """With its holdout and marginal values, on one thread."""
    began = time.perf_counter()
    plan = policies.plan(network, threads=1, **{"long_run": True} | options)
    plan.to_dict()
    return plan, time.perf_counter() - began


def seed_difference(network, plan) -> float:
    """How far the typical stocks under another seed differ, weighted by their holding costs."""
    other = policies.plan(network, long_run=True, seed=1, threads=1)
    holding = network.known("holding_cost", range(1))[0]
    first, second = (
        np.array(
            [tank["mean"] * holding[network.index[m]] for m, tank in one.holdout.tanks.items()]
        )
        for one in (plan, other)
    )
    return float(np.abs(first - second).sum() / first.sum())


def reference_site(path, yardstick: float, run: Run) -> list[str]:
    network = netmodel.read_case(path).network
    plan, seconds = timed_plan(network)
    cost, shortfall = controllable(network, plan.policy, run)
    is_large = len(network.units) > 100
    row = [path.stem, f"{cost:,.0f}", f"{cost / yardstick - 1:+.1%}", f"{100 * shortfall:.2f}"]
    row += [f"{seconds:.0f}", f"{timed_plan(network, long_run=False)[1]:.0f}"]
    if is_large or run.quick:
        return [*row, "", "", ""]
    min_max = policies.plan(network, long_run=True, min_max=True, holdout=0, threads=1).policy
    for policy in (min_max, tuned_policy(network)):
        other, missed = controllable(network, policy, run)
        row.append(
            f"{other / cost - 1:+.0%}" + (" (misses a target)" if missed > TARGET_TOLERANCE else "")
        )
    return [*row, f"{seed_difference(network, plan):.0%}"]


def generated(seed: int, run: Run) -> list[float]:
    """The savings against the search's start, lot for lot and the textbook, and the shortfall.

    A policy that misses a target may cost less for that reason, so there is no saving against it.
    """
    network = netmodel.Network(generated_site(seed, products=4 if run.quick else None))
    plan = policies.plan(network, long_run=True, holdout=0, threads=1)
    cost, shortfall = controllable(network, plan.policy, run)
    start = policies.plan(network, long_run=True, holdout=0, time_limit=0).policy
    others = (start, tuned_policy(network, lot_multiples=[0]), tuned_policy(network))
    priced = (controllable(network, other, run) for other in others)
    savings = [1 - cost / x if missed <= TARGET_TOLERANCE else np.nan for x, missed in priced]
    return [*savings, shortfall]


def summary(name: str, seeds: range, run: Run) -> list[str]:
    *savings, shortfalls = np.array([generated(seed, run) for seed in seeds]).T
    compared = (saved[~np.isnan(saved)] for saved in savings)
    spreads = (f"{np.median(x):.0%}, {x.min():.0%} ({len(x)})" if len(x) else "" for x in compared)
    return [name, str(len(seeds)), *spreads, f"{100 * shortfalls.max():.2f}"]


def run(run: Run) -> None:
    if answers := run.case("sites/answers.csv"):
        known = list(csv.DictReader(answers.read_text().splitlines()))[: 1 if run.quick else None]
        paths = {answers.with_name(f"{row['case']}.toml"): row["yardstick"] for row in known}
        header = ["Site", "Cost a period", "Against the prototype", "Worst shortfall, points"]
        header += ["Seconds", "Seconds for a horizon", "`--min-max`", "Textbook", "Other seed"]
        table(header, (reference_site(path, float(x), run) for path, x in paths.items() if x))
        plans = (policies.plan(path, ending="stop") for path, x in paths.items() if not x)
        rows = ((len(p.network.units), f"{p.cost:,.0f}", f"{p.seconds:.0f}") for p in plans)
        table(["Items, with known demand", "Cost", "Seconds"], rows)
    groups = {"Developed on": DEVELOPED_ON, "Held out": HELD_OUT}
    if run.quick:
        groups = {"Developed on": DEVELOPED_ON[:1]}
    header = [
        "Generated sites",
        "Count",
        "Saved on the start: median, least (sites)",
        "On lot for lot",
    ]
    header += ["On the textbook", "Worst shortfall, points"]
    table(header, (summary(name, seeds, run) for name, seeds in groups.items()))
