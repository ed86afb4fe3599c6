"""Plans a network, or exports a strategy's model."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from lpkit.files import PathLike
from netmodel import InputError, State, check_up
from netmodel.errors import whole
from policies import evaluation
from policies.plans import Plan
from policies.problem import (
    Options,
    Problem,
    ScenarioSource,
    Source,
    first_given,
    make_problem,
    open_source,
)
from policies.reports.summaries import assumption
from policies.strategies import planner_class
from policies.strategies.formulation import Formulation

_POOR_SERVICE = 0.8  # below this fill rate, a plan looks for the reason


def plan(
    source: Source,
    strategy: str | None = None,
    scenarios: ScenarioSource | None = None,
    *,
    state: State | None = None,
    warmup: int | None = None,
    holdout: int | None = None,
    solution: PathLike | None = None,
    indicators: bool = False,
    **options: Unpack[Options],
) -> Plan:
    """Decide what to run now and, with `search` or `logic`, the policy for later periods.

    What is not given comes from the case's `[defaults]`, if there is a case.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategy: "search" (the default), "logic", "deterministic", "two-stage" or "multistage".
        scenarios: A count, "all", a table's path, or `Scenarios`.
        state: Where the plant stands (default: as in the network).
        warmup: Periods left out of the cost; only for `search` with constant levels.
        holdout: How many fresh scenarios price the policy (default: up to 10,000); 0 for none.
        solution: A solver's answer to `export` with the same arguments, read instead of solving.
        indicators: Whether that export had them.
        **options: See `Options`.

    Raises:
        netmodel.InputError: The network or a setting is invalid.
        lpkit.NoSolutionError: The solver stopped without a plan.

    Example:
        >>> import policies
        >>> plan = policies.plan("motivating", scenarios="all")
        >>> round(plan.cost, 2), plan.rates, plan.policy.basestocks["product"][:3]
        (1054.98, {'plant': 30.0}, [30.0, 20.0, 20.0])
    """
    began = time.perf_counter()
    strategy, problem, defaults = _prepare(
        source, strategy, scenarios, state, warmup, options, solution is not None
    )
    count = first_given(holdout, defaults.get("holdout"))
    count = None if count is None else whole(count, "holdout")
    if solution is None:
        made: Plan = planner_class(strategy)().plan(problem)
    else:
        formulation = _formulate(strategy, problem)
        made = formulation.plan(
            formulation.balance.model.read_solution(solution, logic=_logic(indicators))
        )
    seconds, notes = time.perf_counter() - began, [*problem.network.notes, *made.notes]
    notes += assumption(problem.scenarios.assumed)
    if problem.warmup:
        notes.append(
            "The rates for now just follow the long-run levels; without a warm-up they are free."
        )
    fresh = evaluation.holdout(problem, made.policy, count) if made.policy else None
    if fresh and min(fresh.service_levels.values(), default=1) < _POOR_SERVICE:
        notes += check_up(problem.network).warnings
    if made.policy and not fresh and count != 0:
        notes.append("There is no holdout: the scenarios vary what the network holds certain.")
    return replace(made, strategy=strategy, holdout=fresh, seconds=seconds, notes=tuple(notes))


def export(
    source: Source,
    path: PathLike,
    strategy: str | None = None,
    scenarios: ScenarioSource | None = None,
    *,
    state: State | None = None,
    target: str | None = None,
    names: str = "readable",
    indicators: bool = False,
    **options: Unpack[Options],
) -> dict[str, Any]:
    """Write a strategy's model (default: `logic`) as an `.mps` or `.lp` file, gzipped if `.gz`.

    A `logic` model comes with a MIP start beside it, for `target` (default: Gurobi's `.mst`).
    `target` and `names` are as in `lpkit.Model.write`; `indicators` replaces big-M rows.

    Returns:
        The paths of the `model` and the `start` (or None), and the model's `size`.

    Example:
        >>> import policies
        >>> policies.export("series", "series.mps")["start"]
        'series.mst'
    """
    strategy, problem, _ = _prepare(source, strategy, scenarios, state, None, options, True)
    formulation = _formulate(strategy, problem)
    model, start = formulation.balance.model, None
    model.write(path, target=target, names=names, logic=_logic(indicators))
    if formulation.start and target != "glpk":
        ending = ".mst" if target in (None, "gurobi", "cplex") else ".start.sol"
        start = str(Path(str(path).removesuffix(".gz")).with_suffix(ending))
        model.write_start(start, formulation.start, target=target or "gurobi", names=names)
    return {"model": str(path), "start": start, "size": model.compile(_logic(indicators)).size}


def _prepare(
    source: Source,
    strategy: str | None,
    scenarios: ScenarioSource | None,
    state: State | None,
    warmup: int | None,
    options: Options,
    needs_model: bool,
) -> tuple[str, Problem, Any]:
    network, defaults = open_source(source)
    usual = defaults.get("strategy", "search")
    name = first_given(strategy, "logic" if needs_model and usual == "search" else usual)
    count = first_given(scenarios, defaults.get("scenarios"), planner_class(name).default_scenarios)
    takes_warmup = (
        name == "search"
        and first_given(options.get("levels"), defaults.get("levels")) == "constant"
    )
    if warmup and not takes_warmup:
        raise InputError(
            "only the strategy 'search' with constant levels takes a warm-up: anything freer would "
            "stock up while that costs nothing. Set levels to 'constant', or drop the warm-up."
        )
    warmup = first_given(warmup, defaults.get("warmup"), 0) if takes_warmup else 0
    return name, make_problem(network, defaults, count, state, options, warmup), defaults


def _formulate(strategy: str, problem: Problem) -> Formulation:
    planner = planner_class(strategy)()
    if not hasattr(planner, "formulate"):
        raise InputError(
            f"the strategy {strategy!r} has no model. Use 'logic', 'two-stage' or 'multistage'."
        )
    formulation: Formulation = planner.formulate(problem)
    return formulation


def _logic(indicators: bool) -> str:
    return "indicator" if indicators else "big-m"
