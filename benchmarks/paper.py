"""The paper's two studies (sections 12 and 13), with larger samples and the search added."""

import policies
from benchmarks.common import Run, table

STRATEGIES = ["two-stage:10", "logic:10", "two-stage:100", "search:10", "search:1000"]
TIME_LIMIT = 0.5


def run(run: Run) -> None:
    sizes = {"replications": 1, "length": 1} if run.quick else {}
    for name in ("parallel", "series"):
        study = policies.study(name, STRATEGIES, enforce="1:4", time_limit=TIME_LIMIT, **sizes)
        base, rows = study.strategies[STRATEGIES[0]]["mean"] or 1, []
        for label, r in study.strategies.items():
            change, size = r["difference"], r["size"]
            rows.append(
                [
                    label,
                    *(f"{r[key]:.2f}" for key in ("holding", "stockout", "mean", "sd")),
                    f"{r['service_level']:.3f}",
                    f"{change['mean'] / base:+.1%} ± {(change['half_width'] or 0) / base:.1%}"
                    if change
                    else "",
                    f"{r['mean_seconds']:.3f}",
                    f"{r['solves_at_limit']} of {r['solves']}",
                    "{rows}, {columns}, {integers}".format(**size) if size else "",
                ]
            )
        print(f"{name}, with a time limit of {TIME_LIMIT} s for each solve\n")
        header = [
            "Strategy",
            "Holding",
            "Stockout",
            "Total",
            "SD",
            "Fill rate",
            "Paired change",
            "Seconds",
            "At the limit",
            "Rows, columns, binaries",
        ]
        table(header, rows)
