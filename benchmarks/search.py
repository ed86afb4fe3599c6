"""The search beside the two-stage LP, its growth with the sample, and the simulator's speed."""

import time

import netmodel
import policies
from benchmarks.common import Run, best_time, table
from policies.engine.simulator import Simulator
from policies.rule.defaults import defaults_of
from policies.rule.rule import Rule
from policies.rule.structure import structure_of
from policies.strategies.search.start import FormulaStart


def seconds(case, strategy: str, scenarios: int, repeats: int) -> float:
    """The median over seeds. Each plan starts from a new network, so nothing compiled is reused."""
    times = sorted(
        policies.plan(case, strategy, scenarios, seed=seed, holdout=0).seconds
        for seed in range(repeats)
    )
    return times[len(times) // 2]


def run(run: Run) -> None:
    count, repeats = (50, 1) if run.quick else (1000, 7)
    policies.plan("motivating", holdout=0)  # loads the kernel

    def against_the_lp(name):
        search, lp, tenfold = (
            seconds(name, strategy, size, repeats)
            for strategy, size in (("search", count), ("two-stage", count), ("search", 10 * count))
        )
        return name, f"{search:.3f}", f"{lp:.2f}", f"1/{lp / search:.1f}", f"{tenfold / search:.1f}"

    header = [
        "Case",
        f"search:{count}, s",
        f"two-stage:{count}, s",
        "Ratio",
        "Ten times the scenarios, time ratio",
    ]
    table(header, map(against_the_lp, ["series", "parallel", "kondili"]))

    def throughput(source):
        case = netmodel.read_case(source)
        network, periods = case.network, case.defaults["periods"]
        size = count * (20 if len(network.units) < 20 else 1)
        simulator = Simulator(
            network,
            netmodel.sample(network, size, periods, method="monte-carlo"),
            network.state,
            threads=1,
        )
        structure = structure_of(network, 2)
        arguments = (
            Rule(structure, defaults_of(structure).choices),
            FormulaStart(structure, simulator).levels,
        )
        forward, both = (
            best_time(
                lambda slopes=slopes: simulator.run(*arguments, slopes),
                1 + repeats // 2,
                time.process_time,
            )
            for slopes in (False, True)
        )
        rate = size * periods * len(network.units) / max(forward, 1e-9) / 1e6
        return case.name, f"{rate:.0f}", f"{both / max(forward, 1e-9):.1f}"

    chains = [
        run.case(f"willems_{number}.toml") for number in (["09"] if run.quick else ["09", "38"])
    ]
    table(
        ["Case", "Million unit-periods per CPU second", "Gradient, in simulations"],
        map(throughput, ["series", "parallel", "kondili", *filter(None, chains)]),
    )

    if answers := run.case("textbook/answers.csv"):

        def textbook(line):
            name, best, _ = line.split(",")
            case = netmodel.read_case(answers.with_name(f"{name}.toml"))
            plan = policies.plan(
                case, scenarios=count, levels="constant", warmup=50, periods=250, holdout=0
            )
            priced = policies.evaluate(case, plan.policy, 10 * count, periods=1100, warmup=100)
            error = priced.half_width / priced.cost
            return (
                name,
                f"{plan.seconds:.1f}",
                f"{priced.cost_per_period / float(best) - 1:+.2%} ± {error:.2%}",
            )

        table(
            ["Textbook case", "Seconds", "Cost above the best basestock"],
            map(textbook, answers.read_text().splitlines()[1:]),
        )
