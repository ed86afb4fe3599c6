"""The residual expected value of a first decision (section 7 of the paper)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

import lpkit
import netmodel
from lpkit.files import PathLike
from netmodel import Balance, Decision, InputError, advance, fan, history_tree
from netmodel.core.errors import whole_number
from netmodel.dynamics.operation import as_observed
from policies.analysis import diagnostics
from policies.analysis.implied_costs import implied_cost_notes, implied_costs
from policies.core.problem import Problem, fresh_seed, make_problem
from policies.core.progress import progress_bar
from policies.core.settings import Options, first_given
from policies.core.sources import ScenarioSource, Source, open_source
from policies.core.storage.reservation import reserve_folder
from policies.results.rev import Rev
from policies.strategies import planner_class
from policies.studies.workers import Workers, all_results

_SAMPLES = 4  # their random stream


def residual_value(
    source: Source,
    decision: Decision | Mapping[str, float],
    scenarios: ScenarioSource = "all",
    **options: Unpack[Options],
) -> float:
    """The multistage optimum once the first decision (or just its rates) is fixed.

    Example:
        >>> import policies
        >>> round(policies.residual_value("motivating", {"plant": 40}), 4)
        1104.9805
    """
    network, defaults = open_source(source)
    problem = make_problem(network, defaults, scenarios, None, options)
    problem = problem.priced(implied_costs(problem))
    diagnostics.warn(diagnostics.model_notes(problem, options, defaults))
    judge = _Judge(problem)
    return judge.value(decision if isinstance(decision, Decision) else Decision(decision))


def rev(
    source: Source,
    strategies: Sequence[str] | None = None,
    sizes: Sequence[int] | None = None,
    *,
    samples: int | None = None,
    scenarios: ScenarioSource = "all",
    jobs: Workers = None,
    scheduler: str | None = None,
    fill_rate: float | None = None,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Rev:
    """Price each strategy's first decision exactly, over samples that the strategies share.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategies: Their names (default: two-stage, multistage and search).
        sizes: The sample sizes (default: 10, 30 and 100).
        samples: How many Latin hypercube samples of each size (default: 200).
        scenarios: The tree on which decisions are priced: "all", a table's path, or `Scenarios`.
        jobs: As in `study`, like `scheduler` and `fill_rate`.
        out: A folder to `save` the result in.
        **options: See `Options`.

    Example:
        >>> import policies
        >>> round(policies.rev("motivating", ["two-stage"], [10], samples=2, jobs=1).vss, 2)
        563.23
    """
    network, defaults = open_source(source, fill_rate)
    names = first_given(
        strategies, defaults.get("strategies"), ["two-stage", "multistage", "search"]
    )
    names = list(dict.fromkeys([names] if isinstance(names, str) else names))
    if strategies is None:  # the case's list may be a study's
        names = list(dict.fromkeys(name.partition(":")[0] for name in names))
    counts = [
        whole_number(size, "a size", 1)
        for size in first_given(sizes, defaults.get("sizes"), [10, 30, 100])
    ]
    samples = whole_number(first_given(samples, defaults.get("samples"), 200), "samples", 1, 1e5)
    for name in names:
        planner_class(name)
    if not names or not counts:
        raise InputError("give at least one strategy and one size.")
    if out is not None:
        reserve_folder(out, "rev")
    problem = make_problem(network, defaults, scenarios, None, options)
    problem = problem.priced(costs := implied_costs(problem))
    judge = _Judge(problem)
    light = replace(
        problem,
        scenarios=problem.scenarios.head(1),
        settings=replace(problem.settings, threads=1, progress=False),
    )
    values = {name: {size: np.empty(samples) for size in counts} for name in names}
    tasks = {number: (light, names, counts, number) for number in range(samples)}
    workers = first_given(scheduler, jobs, defaults.get("jobs"))
    with progress_bar(problem.settings.progress, "rev", "samples", samples) as bar:
        decided = all_results(_decide, tasks, workers, bar.update)
    for number in range(samples):  # in order, since each solve starts from the last one's basis
        for (name, size), decision in decided[number].items():
            values[name][size][number] = judge.value(decision)
    mean_value = judge.value(planner_class("deterministic")().plan(problem).decision)
    foresight = Balance(
        problem.network,
        problem.scenarios,
        fan(problem.scenarios, 0),
        ending=problem.settings.ending,
    ).model
    evpi = judge.optimum - _objective(foresight.solve(problem.settings.solver))
    diagnostics.warn(notes := diagnostics.model_notes(problem, options, defaults))
    notes += [f"{note} These values include them." for note in implied_cost_notes(costs)]
    found = Rev(
        optimum=judge.optimum,
        vss=max(mean_value - judge.optimum, 0),
        evpi=max(evpi, 0),
        values=values,
        notes=tuple(notes),
    )
    if out is not None:
        found.save(out)
    return found


def _decide(
    problem: Problem, names: list[str], sizes: list[int], number: int
) -> dict[tuple[str, int], Decision]:
    state, settings, decisions = as_observed(problem.state, problem.scenarios), problem.settings, {}
    for size in sizes:
        seed = fresh_seed(settings.seed, _SAMPLES, number, size)
        sample = netmodel.sample(
            problem.network,
            size,
            settings.periods,
            seed=seed,
            method=settings.sampling,
            state=state,
        )
        for name in names:
            plan = planner_class(name)().plan(replace(problem, scenarios=sample))
            if plan.status == "interrupted":
                raise KeyboardInterrupt
            decisions[name, size] = plan.decision
    return decisions


class _Judge:
    """The multistage model, kept loaded, and solved once for each distinct first decision."""

    def __init__(self, problem: Problem) -> None:
        self._network, self._state = problem.network, as_observed(problem.state, problem.scenarios)
        self._balance = Balance(
            problem.network,
            problem.scenarios,
            history_tree(problem.scenarios),
            ending=problem.settings.ending,
        )
        self._loaded = self._balance.model.load(problem.settings.solver)
        self.optimum = _objective(self._loaded.solve())
        self._known: dict[bytes, float] = {}

    def value(self, decision: Decision) -> float:
        _, period = advance(self._network, self._state, decision)
        fixed = {
            name: getattr(period, name)[0, 0] for name in self._balance.variables if name != "stock"
        }
        key = np.concatenate(list(fixed.values())).tobytes()
        if key not in self._known:
            for name, values in fixed.items():
                variable = self._balance.variables[name]
                lower, upper = variable.lower, variable.upper
                lower[0] = upper[0] = values
                self._loaded.set_bounds(variable, lower, upper)
            self._known[key] = _objective(self._loaded.solve())
        return self._known[key]


def _objective(result: lpkit.Result) -> float:
    if result.status != "optimal" or result.objective is None:
        raise lpkit.NoSolutionError(
            f"the multistage model ended with the status '{result.status}'."
        )
    return result.objective
