"""The search in closed loop: beside a near-optimal policy, and beside the two-stage LP."""

import numpy as np

import policies
from benchmarks.common import Run, table
from policies.simulation.statistics import half_width


def against_the_best(run: Run):
    for name in ("series", "parallel"):
        if futures := run.case(f"{name}_realisations.csv"):
            study = policies.study(
                name,
                ["two-stage:10", "search:1000"],
                realisations=futures,
                replications=1 if run.quick else None,
            )
            best = np.loadtxt(
                futures.with_name(f"{name}_best_costs.csv"), delimiter=",", skiprows=1
            )
            best = best[: len(study.records), 1]
            excess = [(study.costs(label) - best) / best.mean() for label in study.labels]
            yield name, len(best), *(f"{e.mean():.1%} ± {half_width(e) or 0:.1%}" for e in excess)


def against_two_stage(run: Run):
    for source, replications, length in (
        ("kondili", 12, 14),
        (run.case("priced/dairy.toml"), 160, 14),
        (run.case("priced/chlorine_site.toml"), 80, 14),
        (run.case("willems_09.toml"), 8, 12),
    ):
        if source:
            sizes = (
                {"replications": 1, "length": 1, "periods": 4}
                if run.quick
                else {"replications": replications, "length": length}
            )
            study = policies.study(source, ["two-stage:100", "search:1000"], **sizes)
            lp, search = study.strategies.values()
            change = search["difference"]
            yield (
                getattr(source, "stem", source),
                f"{sizes['replications']} x {sizes['length']}",
                f"{lp['mean']:,.0f}",
                f"{search['mean']:,.0f}",
                f"{change['relative']:+.1%} ± {(change['half_width'] or 0) / lp['mean']:.1%}",
            )


def run(run: Run) -> None:
    table(
        ["Case", "Futures", "two-stage:10 above the best", "search:1000 above the best"],
        against_the_best(run),
    )
    table(
        ["Case", "Replications x periods", "two-stage:100", "search:1000", "Paired difference"],
        against_two_stage(run),
    )
