"""The three findings of the paper's section 7, on its motivating example."""

import policies
from benchmarks.common import Run, table
from policies.simulation.statistics import half_width


def run(run: Run) -> None:
    sizes, samples = ([3, 5], 2) if run.quick else ([5, 10, 30, 100], 60)
    result = policies.rev(
        "motivating",
        ["two-stage", "multistage", "logic", "search"],
        sizes,
        samples=samples,
        gap=0.0025,
        time_limit=1,
    )

    def excess(values):
        shares = values / result.optimum - 1
        return f"{shares.mean():.2%} (SD {shares.std(ddof=1):.2%})"

    def paired(size):
        change = (result.values["logic"][size] - result.values["multistage"][size]) / result.optimum
        return f"{change.mean():+.2%} ± {half_width(change):.2%}"

    print(f"Optimum {result.optimum:.2f}, VSS {result.vss:.2f}, EVPI {result.evpi:.2f}\n")
    table(
        ["Scenarios", *result.values, "logic less multistage, paired"],
        (
            [size, *(excess(by_size[size]) for by_size in result.values.values()), paired(size)]
            for size in sizes
        ),
    )
