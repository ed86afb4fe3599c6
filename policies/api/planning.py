"""Plans a network, or exports a strategy's model."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from lpkit.arrays import round_scale
from lpkit.files import PathLike
from netmodel import InputError, Network, State, check_up
from netmodel.core.errors import whole_number
from netmodel.core.inputs import recording_inputs
from netmodel.network.sizes import typical_sizes
from policies.analysis import diagnostics, service
from policies.analysis.certificate import certificate, seconds_of
from policies.analysis.comparison import comparer
from policies.analysis.marginal_values import marginal_values
from policies.api import evaluation
from policies.core.problem import (
    Options,
    Problem,
    ScenarioSource,
    Source,
    StateSource,
    first_given,
    make_problem,
    open_source,
    open_state,
)
from policies.results.answers import Plan, reserve
from policies.results.plan import Solution
from policies.simulation.policy import Policy
from policies.simulation.simulation import Evaluation, RecordedRun, Simulation
from policies.strategies import planner_class
from policies.strategies.formulation import Formulation
from policies.strategies.long_run import plan_long_run

_POOR_SERVICE = 0.8  # below this fill rate, a plan looks for the reason


@recording_inputs()
def plan(
    source: Source,
    strategy: str | None = None,
    scenarios: ScenarioSource | None = None,
    *,
    state: StateSource | None = None,
    warmup: int | None = None,
    holdout: int | None = None,
    solution: PathLike | None = None,
    indicators: bool = False,
    long_run: bool | None = None,
    certify: bool | float | None = None,
    fill_rate: float | None = None,
    against: Policy | PathLike | None = None,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Decide what to run now and, with `search` or `logic`, the policy for later periods.

    What is not given comes from the case's `[defaults]`, if there is a case.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategy: "search" (the default), "sddp", "logic", "deterministic", "two-stage" or
            "multistage".
        scenarios: A count, "all", a table's path, or `Scenarios`.
        state: Where the plant stands, or a state file (default: as in the network).
        warmup: Periods left out of the cost; only for `search` with constant levels.
        holdout: How many fresh scenarios price the policy (default: up to 10,000); 0 for none.
        solution: A solver's answer to `export` with the same arguments, read instead of solving.
        indicators: Whether that export had them.
        long_run: Find levels to keep, constant or cyclic. The costs are then those of the settled
            plant, and the rates for now are optimised given those levels.
        certify: True or a limit in seconds, to add a `certificate` of how far the policy is from
            the best possible.
        fill_rate: The target of every material with demand that has none of its own.
        against: Today's policy or its file, to price on the same scenarios.
        out: A folder to `save` the plan in.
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
    network, defaults = open_source(source, fill_rate)
    state = open_state(network, state, defaults)
    count = first_given(holdout, defaults.get("holdout"))
    count = None if count is None else whole_number(count, "holdout")
    limit = seconds_of(first_given(certify, defaults.get("certify")))
    name = first_given(strategy, defaults.get("strategy"), "search")
    by_search = name == "search" and not solution
    if long_run and not by_search:
        raise InputError("only the strategy 'search' finds levels for the long run.")
    if options.get("min_max") and not by_search:
        raise InputError("only the strategy 'search' finds min/max settings.")
    is_long = by_search and first_given(long_run, defaults.get("long_run"))
    has_policy = name in ("search", "logic", "sddp")
    if against is not None and not has_policy:
        raise InputError(
            f"the strategy {name!r} gives no policy to set against today's. Use 'search', or "
            "compare the two in a study."
        )
    compare = comparer(
        first_given(against, defaults.get("against") if has_policy else None), network
    )
    if out is not None:
        reserve(out, "plan")
    distorted = []
    if is_long:
        made = plan_long_run(network, defaults, scenarios, state, warmup, options)
        strategy, problem, options = "search", made.problem, {"ending": "continue"}
        notes = [*network.notes, *made.notes]
    else:
        strategy, problem = _prepare(
            network, defaults, strategy, scenarios, state, warmup, options, solution is not None
        )
        made = _solve(strategy, problem, solution, indicators)
        notes = [*network.notes, *made.notes, *diagnostics.assumption(problem.scenarios.assumed)]
        if problem.warmup:
            notes.append(
                "The rates for now just follow the long-run levels. Use long_run (--long-run) to "
                "have them optimised."
            )
        notes += diagnostics.list_notes(
            network, problem, diagnostics.is_stated("periods", options, defaults)
        )
        distorted = diagnostics.horizon_notes(problem, options, defaults)
    made = replace(made, strategy=strategy, seconds=time.perf_counter() - began)
    tally = partial(Simulation, policy=made.policy) if made.policy else made._tally
    notes += diagnostics.state_notes(network, state)
    if tally:
        run, remarks = evaluation.holdout(problem, tally, count)
        judged = run or tally(problem)
        own = diagnostics.simulation_notes(judged, made.policy, options, defaults)
        notes, distorted = notes + remarks, distorted + own
        made = replace(made, holdout=replace(run.evaluation(), notes=distorted) if run else None)
        if compare:
            made = replace(made, against=compare(judged, tally))
        if by_search and (policy := made.policy):
            made = replace(
                made, _marginal=partial(marginal_values, problem, policy, made._multipliers)
            )
            made = service.with_reasons(made, judged) if network.targets else made
    elif (
        ignored := diagnostics.ignored_values(
            problem.network, made.problem.scenarios, options, defaults
        )
    ).any():
        mean = made._simulate(None).averaged(made.problem.scenarios.probability)
        distorted += diagnostics.run_down_notes(problem, ignored, mean)
    alerts = [*network.warnings, *distorted, *made._warnings]
    if made.holdout and _is_poor(made.holdout):
        alerts += check_up(network).warnings
    diagnostics.warn(distorted)
    if limit is not None:
        made = replace(
            made, certificate=certificate(problem.priced(made.implied_costs), tally, limit)
        )
    made = replace(made, notes=tuple(dict.fromkeys([*alerts, *notes])), _warnings=tuple(alerts))
    answer = Plan(**{entry.name: getattr(made, entry.name) for entry in fields(made)})
    return answer if out is None else answer.save(out)


def _is_poor(result: Evaluation) -> bool:
    aims = {name: own["target"] - 0.01 for name, own in result.targets.items()}
    return any(
        level < min(_POOR_SERVICE, aims.get(m, 1)) for m, level in result.service_levels.items()
    )


def _solve(
    strategy: str, problem: Problem, solution: PathLike | None, indicators: bool
) -> Solution:
    costs = {} if strategy == "search" and solution is None else service.implied_costs(problem)
    if solution is None:
        made: Solution = planner_class(strategy)().plan(problem.priced(costs))
    else:
        formulation = _formulate(strategy, problem.priced(costs))
        made = formulation.plan(
            formulation.balance.model.read_solution(solution, logic=_logic(indicators))
        )
    if not costs:
        return made
    # Only stated costs are reported, and the solver's bound is not one on those.
    stated = replace(made.problem, network=problem.network)
    return replace(
        made,
        problem=stated,
        costs=RecordedRun(stated, made._simulate(None)).accounts,
        bound=None,
        implied_costs=costs,
        notes=(*made.notes, *service.implied_note(costs)),
    )


def export(
    source: Source,
    path: PathLike,
    strategy: str | None = None,
    scenarios: ScenarioSource | None = None,
    *,
    state: StateSource | None = None,
    fill_rate: float | None = None,
    target: str | None = None,
    names: str = "readable",
    indicators: bool = False,
    **options: Unpack[Options],
) -> dict[str, Any]:
    """Write a strategy's model (default: `logic`) as an `.mps` or `.lp` file, gzipped if `.gz`.

    A `logic` model comes with a MIP start beside it, for `target` (default: Gurobi's `.mst`).
    `target` and `names` are as in `lpkit.Model.write`; `indicators` replaces big-M rows.

    Returns:
        The paths of the `model` and the `start` (or None), the model's `size`, and `notes`.

    Example:
        >>> import policies
        >>> policies.export("series", "series.mps")["start"]
        'series.mst'
    """
    network, defaults = open_source(source, fill_rate)
    state = open_state(network, state, defaults)
    strategy, problem = _prepare(network, defaults, strategy, scenarios, state, None, options, True)
    diagnostics.warn(notes := diagnostics.model_notes(problem, options, defaults))
    notes += diagnostics.list_notes(network, problem, is_stated=True)
    notes += diagnostics.state_notes(network, state)
    notes += service.implied_note(costs := service.implied_costs(problem))
    formulation = _formulate(strategy, problem.priced(costs))
    model, start = formulation.balance.model, None
    model.write(path, target=target, names=names, logic=_logic(indicators))
    if formulation.start and target != "glpk":
        ending = ".mst" if target in (None, "gurobi", "cplex") else ".start.sol"
        start = str(Path(str(path).removesuffix(".gz")).with_suffix(ending))
        model.write_start(
            start,
            formulation.start,
            target=target or "gurobi",
            names=names,
            logic=_logic(indicators),
        )
    if any((round_scale(sizes) != 1).any() for sizes in typical_sizes(network)):
        notes.append(
            "Very large or small flows are counted in powers of ten in this file, so that the "
            "solver's tolerances suit them. plan --solution gives them in your own units."
        )
    size = model.compile(_logic(indicators)).size
    return {"model": str(path), "start": start, "size": size, "notes": notes}


def _prepare(
    network: Network,
    defaults: Mapping[str, Any],
    strategy: str | None,
    scenarios: ScenarioSource | None,
    state: State | None,
    warmup: int | None,
    options: Options,
    needs_model: bool,
) -> tuple[str, Problem]:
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
    return name, make_problem(
        network,
        defaults,
        count,
        state,
        options,
        warmup,
        check_size=planner_class(name).check_size,
    )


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
