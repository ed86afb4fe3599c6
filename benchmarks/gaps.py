"""How far the search is above the best possible, on generated and on reference plants."""

import csv

import numpy as np

import policies
from benchmarks.common import Run, table
from benchmarks.plants import PERIODS, realistic_plant

FIRST_SEED = 1000  # the search was developed on seeds below 100


def certain_gap(seed: int) -> float:
    """Above the LP's optimum."""
    plant = realistic_plant(seed, certain=True)
    found, best = (
        policies.plan(plant, strategy, periods=PERIODS, ending="stop", holdout=0).cost
        for strategy in ("search", "deterministic")
    )
    return found / best - 1


def certified_gap(seed: int, seconds: float) -> tuple[float, float]:
    """Above the bound: as a share of it, and of the holding and shortage cost."""
    plan = policies.plan(
        realistic_plant(seed), periods=PERIODS, ending="continue", certify=seconds, holdout=0
    )
    return plan.certificate["gap"], plan.certificate["saving"] / plan.certificate["stake"]


def example(source, seconds: float) -> tuple[str, str, str]:
    proof = policies.plan(source, scenarios=1000, certify=seconds, holdout=0).certificate
    gap = f"{proof['gap']:.2%} ± {proof['half_width']:.2%}"
    return getattr(source, "stem", source), gap, f"{proof['saving'] / proof['stake']:.1%}"


def spread(name: str, gaps) -> list[str]:
    return [name, str(len(gaps)), *(f"{gap:.2%}" for gap in np.quantile(gaps, [0.5, 0.9, 1]))]


def run(run: Run) -> None:
    count, seconds = (2, 0.3) if run.quick else (60, 4)
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    whole, stake = zip(*(certified_gap(seed, seconds) for seed in seeds[: count // 2]), strict=True)
    rows = [
        spread("Certain demand, above the optimum", [certain_gap(seed) for seed in seeds]),
        spread("Uncertain, above the bound", whole),
        spread("The same, as a share of holding and shortage cost", stake),
    ]
    table(["Generated plants", "Count", "Median", "90th percentile", "Worst"], rows)
    sources = ["series", "parallel", "kondili", "solvents", run.case("willems_02.toml")]
    rows = (
        example(source, 5 * seconds) for source in filter(None, sources[: 1 if run.quick else None])
    )
    table(["Case", "Gap to the bound", "As a share of holding and shortage cost"], rows)
    for folder, column in (
        ("certain", "optimum"),
        ("plants", "best_known"),
        ("features", "cost_per_period"),
    ):
        if answers := run.case(f"{folder}/answers.csv"):
            known = list(csv.DictReader(answers.read_text().splitlines()))[
                : 1 if run.quick else None
            ]
            rows = (
                reference(
                    answers.with_name(f"{row['case']}.toml"),
                    float(row[column]),
                    folder == "features",
                )
                for row in known
            )
            table([f"Case in {folder}", "Seconds", "Above the known answer"], rows)


def reference(case, best: float, long_run: bool) -> tuple[str, str, str]:
    ending = "continue" if long_run else "stop"
    plan = policies.plan(case, long_run=long_run, ending=ending, holdout=0)
    size = (
        {"scenarios": 2000, "periods": 1100, "warmup": 100} if long_run else {"scenarios": 40_000}
    )
    priced = policies.evaluate(case, plan.policy, ending=ending, **size)
    cost = priced.cost_per_period if long_run else priced.cost
    return (
        case.stem,
        f"{plan.seconds:.1f}",
        f"{cost / best - 1:+.2%} ± {(priced.half_width or 0) / priced.cost:.2%}",
    )
