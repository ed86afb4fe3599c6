"""Lines that keep their set-up: campaigns beside exact optima and published results."""

import csv

import netmodel
from benchmarks.common import Run, table
from benchmarks.sites import controllable, timed_plan


def reference_line(path, best: float, run: Run) -> list[str]:
    network = netmodel.read_case(path).network
    plan, seconds = timed_plan(network)
    cost, _ = controllable(network, plan.policy, run)
    return [path.stem, f"{best:.5g}", f"{cost:.5g}", f"{cost / best - 1:+.1%}", f"{seconds:.1f}"]


def run(run: Run) -> None:
    answers = run.case("campaigns/answers.csv")
    if not answers:
        return
    known = list(csv.DictReader(answers.read_text().splitlines()))
    if run.quick:
        known = known[:1]
    rows = (
        reference_line(answers.with_name(f"{row['case']}.toml"), float(row["best"]), run)
        for row in known
    )
    table(["Line", "Best known", "Cost a period", "Above the best", "Seconds"], rows)
