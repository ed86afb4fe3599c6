"""Computes the residual expected value (REV) of a first decision, as in section 7 of the paper.

The REV is the optimum of the multistage model on the whole scenario tree, with the first period's
decision fixed. Its excess over the free optimum is the exact expected loss from that decision,
given that all later ones are optimal. It can therefore compare strategies without simulation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

import lpkit
import netmodel
from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import Decision, InputError, advance, fan, history_tree
from netmodel.core.errors import whole_number
from netmodel.core.progress import progress_bar
from netmodel.dynamics.operation import as_observed
from netmodel.lp.balance import PartialBalance
from policies.analysis import diagnostics
from policies.analysis.implied_costs import implied_cost_notes, implied_costs
from policies.core.problem import Problem, fresh_seed, make_problem
from policies.core.settings import Options, first_given
from policies.core.sources import ScenarioSource, Source, open_source
from policies.core.storage.reservation import reserve_folder
from policies.results.rev import Rev
from policies.strategies import planner_class
from policies.studies.workers import Workers, run_all_tasks

_SAMPLE_STREAM = 4  # keeps the samples independent of all other draws from the same seed
_DEFAULT_STRATEGIES = ("two-stage", "multistage", "search")
_DEFAULT_SIZES = (10, 30, 100)  # scenarios in a sample
_DEFAULT_SAMPLES = 200  # of each size
_MAX_SAMPLES = 1e5  # more is taken for a mistake


def residual_value(
    source: Source,
    decision: Decision | Mapping[str, float],
    scenarios: ScenarioSource = "all",
    **options: Unpack[Options],
) -> float:
    """Return the expected cost of a first decision, if all later decisions are optimal.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        decision: The present period's `Decision`, or just its rates by unit.
        scenarios: The tree on which it is priced: "all", a number of scenarios to sample, a
            table's path, or `Scenarios`.
        **options: See `Options`.

    Returns:
        The optimum of the multistage model with the first decision fixed.

    Raises:
        netmodel.InputError: The network or a setting is invalid, or the decision is infeasible.
        lpkit.NoSolutionError: The multistage model was not solved to optimality.

    Examples:
        >>> import policies
        >>> round(policies.residual_value("motivating", {"plant": 40}), 4)
        1104.9805
    """
    network, defaults = open_source(source)
    problem = make_problem(network, defaults, scenarios, None, options)
    problem = problem.priced(implied_costs(problem))
    diagnostics.warn(diagnostics.model_notes(problem, options, defaults))
    model = _ResidualModel(problem)
    return model.value(decision if isinstance(decision, Decision) else Decision(decision))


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
    """Compare strategies by the residual expected value of their first decisions.

    Every strategy plans on the same samples of each size. Each first decision is then priced
    exactly, as `residual_value` does it.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategies: The names of the strategies (default: two-stage, multistage and search).
        sizes: The numbers of scenarios in a sample (default: 10, 30 and 100).
        samples: The number of samples of each size (default: 200).
        scenarios: The tree on which decisions are priced: "all", a number of scenarios to sample,
            a table's path, or `Scenarios`.
        jobs: A number of local processes (default: one per core), the address of a Dask
            scheduler, or any `concurrent.futures.Executor`.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        fill_rate: The target of every material with demand that has none of its own. The values
            include the shortage costs that the targets imply.
        out: A folder to `save` the result in.
        **options: See `Options`.

    Returns:
        The `Rev`, with the value of each sample's decision, the optimum, the VSS and the EVPI.

    Raises:
        netmodel.InputError: The network or a setting is invalid, or `out` cannot be used.
        lpkit.NoSolutionError: A model could not be solved.

    Examples:
        >>> import policies
        >>> round(policies.rev("motivating", ["two-stage"], [10], samples=2, jobs=1).vss, 2)
        563.23
    """
    network, defaults = open_source(source, fill_rate)
    names = _strategy_names(strategies, defaults)
    sample_sizes = [
        whole_number(size, "a size", 1)
        for size in first_given(sizes, defaults.get("sizes"), _DEFAULT_SIZES)
    ]
    samples = first_given(samples, defaults.get("samples"), _DEFAULT_SAMPLES)
    samples = whole_number(samples, "samples", 1, _MAX_SAMPLES)
    for name in names:
        planner_class(name)  # refuses an unknown name
    if not names or not sample_sizes:
        raise InputError("give at least one strategy and one size.")
    if out is not None:
        reserve_folder(out, "rev")
    problem = make_problem(network, defaults, scenarios, None, options)
    shortage_costs = implied_costs(problem)
    problem = problem.priced(shortage_costs)

    model = _ResidualModel(problem)
    workers = first_given(scheduler, jobs, defaults.get("jobs"))
    values = _residual_values(problem, model, names, sample_sizes, samples, workers)
    mean_value_decision = planner_class("deterministic")().plan(problem).decision
    vss = model.value(mean_value_decision) - model.optimum
    evpi = model.optimum - _wait_and_see_cost(problem)

    notes = diagnostics.model_notes(problem, options, defaults)
    diagnostics.warn(notes)
    notes += [f"{note} These values include them." for note in implied_cost_notes(shortage_costs)]
    result = Rev(
        optimum=model.optimum, vss=max(vss, 0), evpi=max(evpi, 0), values=values, notes=tuple(notes)
    )
    if out is not None:
        result.save(out)
    return result


def _strategy_names(strategies: Sequence[str] | None, defaults: Mapping[str, Any]) -> list[str]:
    """Return the caller's strategies, or else the case's or the default ones, without repeats."""
    names = first_given(strategies, defaults.get("strategies"), _DEFAULT_STRATEGIES)
    if isinstance(names, str):
        names = [names]
    if (
        strategies is None
    ):  # the case's list may be meant for a study, with sizes as in "search:100"
        names = [name.partition(":")[0] for name in names]
    return list(dict.fromkeys(names))


def _residual_values(
    problem: Problem,
    model: _ResidualModel,
    names: list[str],
    sizes: list[int],
    samples: int,
    workers: Workers,
) -> dict[str, dict[int, Floats]]:
    """Return the residual expected value in each sample, by strategy and sample size."""
    # Workers draw their own samples, and need only the present period of the large tree.
    workers_problem = replace(
        problem,
        scenarios=problem.scenarios.head(1),
        settings=replace(problem.settings, threads=1, progress=False),
    )
    values = {name: {size: np.empty(samples) for size in sizes} for name in names}
    tasks = {number: (workers_problem, names, sizes, number) for number in range(samples)}
    with progress_bar(problem.settings.progress, "rev", "samples", samples) as bar:
        decisions = run_all_tasks(_first_decisions, tasks, workers, bar.update)
    for number in range(samples):  # in order, since each solve starts from the last one's basis
        for (name, size), decision in decisions[number].items():
            values[name][size][number] = model.value(decision)
    return values


def _first_decisions(
    problem: Problem, names: list[str], sizes: list[int], number: int
) -> dict[tuple[str, int], Decision]:
    """Draw the sample of this number in each size, and return each strategy's decision on it."""
    network = problem.network
    settings = problem.settings
    state = as_observed(problem.state, problem.scenarios)
    decisions = {}
    for size in sizes:
        seed = fresh_seed(settings.seed, _SAMPLE_STREAM, number, size)
        sample = netmodel.sample(
            network, size, settings.periods, seed=seed, method=settings.sampling, state=state
        )
        for name in names:
            plan = planner_class(name)().plan(replace(problem, scenarios=sample))
            if plan.status == "interrupted":
                raise KeyboardInterrupt
            decisions[name, size] = plan.decision
    return decisions


def _wait_and_see_cost(problem: Problem) -> float:
    """Return the optimal expected cost if each scenario were known from the start."""
    tree = fan(problem.scenarios, 0)
    balance = PartialBalance(
        problem.network, problem.scenarios, tree, ending=problem.settings.ending
    )
    return _optimal_objective(balance.model.solve(problem.settings.solver))


class _ResidualModel:
    """The multistage model, kept in the solver and solved again for each distinct first decision.

    Attributes:
        optimum: The optimal expected cost when the first decision is free.
    """

    def __init__(self, problem: Problem) -> None:
        self._network = problem.network
        self._state = as_observed(problem.state, problem.scenarios)
        tree = history_tree(problem.scenarios)
        self._balance = PartialBalance(
            problem.network, problem.scenarios, tree, ending=problem.settings.ending
        )
        self._solver = self._balance.model.load(problem.settings.solver)
        self.optimum = _optimal_objective(self._solver.solve())
        self._cache: dict[bytes, float] = {}

    def value(self, decision: Decision) -> float:
        """Return the optimal expected cost when the first period follows this decision."""
        _, outcome = advance(self._network, self._state, decision)
        variables = self._balance.variables
        # The stock is left free, since the balance equations determine it.
        fixed = {name: getattr(outcome, name)[0, 0] for name in variables if name != "stock"}
        key = np.concatenate(list(fixed.values())).tobytes()
        if key not in self._cache:
            for name, values in fixed.items():
                lower = variables[name].lower
                upper = variables[name].upper
                lower[0] = values  # the root of the tree
                upper[0] = values
                self._solver.set_bounds(variables[name], lower, upper)
            self._cache[key] = _optimal_objective(self._solver.solve())
        return self._cache[key]


def _optimal_objective(result: lpkit.Result) -> float:
    """Return a solve's objective value, and refuse one that is not proven optimal."""
    if result.status != "optimal" or result.objective is None:
        raise lpkit.NoSolutionError(
            f"the multistage model ended with the status '{result.status}'."
        )
    return result.objective
