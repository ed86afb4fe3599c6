"""The function `plan`: solve a problem by a strategy, price the result, and explain it."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Unpack

from lpkit.files import PathLike
from netmodel import InputError, check_up
from netmodel.core.errors import whole_number
from netmodel.core.inputs import recording_inputs
from netmodel.core.progress import showing_progress
from policies.analysis import diagnostics
from policies.analysis.holdout import price_on_holdout
from policies.analysis.implied_costs import implied_cost_notes, implied_costs
from policies.analysis.marginal_values import marginal_values
from policies.analysis.missed_targets import with_missed_targets_explained
from policies.api.models import formulation_of, problem_for, reformulation, strategy_with_model
from policies.api.request import Request, completed, open_request
from policies.core.problem import Problem, unobserved_notes
from policies.core.settings import Options
from policies.core.sources import ScenarioSource, Source, StateSource
from policies.core.storage.reservation import reserve_folder
from policies.results.plan import Plan
from policies.simulation.policy import Policy
from policies.simulation.simulation import Evaluation, PricedRun, Pricer, RecordedRun, Simulation
from policies.strategies import planner_class
from policies.strategies.long_run import plan_long_run

ONLY_FIGURES = "only_figures"  # a key of the defaults, by which a frontier says that none is read
_POOR_SERVICE = 0.8  # below this fill rate, a plan looks for the reason
_NEAR_TARGET = 0.01  # but not if the fill rate is this close to its target
_STRATEGIES_WITH_A_POLICY = ("search", "logic", "sddp")
_WARMUP_NOTE = (
    "The rates for now just follow the long-run levels. Use long_run (--long-run) to have them "
    "optimised."
)


@dataclass(kw_only=True)
class PlanInProgress:
    """A plan while its stages are being worked out.

    Attributes:
        plan: The plan so far.
        problem: The problem as it was posed. A strategy may have planned on its mean.
        options: The options that the strategy went by.
        price: Prices the plan on other scenarios; None if it has no policy.
        run: The plan on the holdout, or else on the problem's scenarios; None without `price`.
        notes: What was assumed.
        distortions: The notes on settings that distort the answer.
    """

    plan: Plan
    problem: Problem
    options: Options
    price: Pricer | None = None
    run: PricedRun | None = None
    notes: list[str] = field(default_factory=list)
    distortions: list[str] = field(default_factory=list)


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
        scenarios: A count, "all", the path of a table, or `Scenarios`.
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
        against: Today's policy or its file, to price on the same scenarios. "current" stands for
            the min/max settings in the case.
        out: A folder to `save` the plan in.
        **options: See `Options`.

    Returns:
        The plan, with its decision, its policy and its costs.

    Raises:
        netmodel.InputError: The network or a setting is invalid.
        lpkit.NoSolutionError: The solver stopped without a plan.

    Examples:
        >>> import policies
        >>> plan = policies.plan("motivating", scenarios="all")
        >>> round(plan.cost, 2), plan.rates, plan.policy.basestocks["product"][:3]
        (1054.98, {'plant': 30.0}, [30.0, 20.0, 20.0])
    """
    began = time.perf_counter()
    with showing_progress(bool(options.get("progress"))):
        request = open_request(source, fill_rate, state, certify)
    holdout = request.setting("holdout", holdout)
    holdout = None if holdout is None else whole_number(holdout, "holdout")
    if solution is None:
        name = request.setting("strategy", strategy, "search")
    else:
        name = strategy_with_model(strategy, request.defaults)
    _check_strategy(name, long_run, options.get("min_max"), against)
    if name in _STRATEGIES_WITH_A_POLICY:
        request = request.comparing_with(against)
    if out is not None:
        reserve_folder(out, "plan")

    if name == "search" and solution is None and request.setting("long_run", long_run):
        draft = _solve_long_run(request, scenarios, warmup, options)
    else:
        draft = _solve_horizon(request, name, scenarios, warmup, options, solution, indicators)
    answer = finished_plan(draft, request, name, holdout, began)
    return answer if out is None else answer.save(out)


def finished_plan(
    draft: PlanInProgress, request: Request, strategy: str, holdout: int | None, began: float
) -> Plan:
    """Price and explain a strategy's result. `began` is the `time.perf_counter` at the start."""
    draft.plan = replace(draft.plan, strategy=strategy, seconds=time.perf_counter() - began)
    _price(draft, request, holdout)
    if strategy == "search":
        _explain_policy(draft, is_for_a_reader=ONLY_FIGURES not in request.defaults)
    diagnostics.warn(draft.distortions, depth=2)
    warnings = _warnings(draft, request)
    return completed(
        draft.plan, request, draft.problem, draft.run, draft.price, warnings, draft.notes
    )


def _check_strategy(
    name: str, long_run: bool | None, min_max: bool | None, against: object
) -> None:
    """Refuse what the caller asks of a strategy that cannot do it."""
    if long_run and name != "search":
        raise InputError("only the strategy 'search' finds levels for the long run.")
    if min_max and name != "search":
        raise InputError("only the strategy 'search' finds min/max settings.")
    if against is not None and name not in _STRATEGIES_WITH_A_POLICY:
        raise InputError(
            f"the strategy {name!r} gives no policy to set against today's. Use 'search', or "
            "compare the two in a study."
        )


def _solve_long_run(
    request: Request, scenarios: ScenarioSource | None, warmup: int | None, options: Options
) -> PlanInProgress:
    network = request.network
    plan = plan_long_run(network, request.defaults, scenarios, request.state, warmup, options)
    notes = [*network.notes, *plan.notes]
    return PlanInProgress(
        plan=plan, problem=plan.problem, options={"ending": "continue"}, notes=notes
    )


def _solve_horizon(
    request: Request,
    strategy: str,
    scenarios: ScenarioSource | None,
    warmup: int | None,
    options: Options,
    solution: PathLike | None,
    indicators: bool,
) -> PlanInProgress:
    """Solve the problem over a finite horizon, or read an outside solver's `solution` of it."""
    network = request.network
    defaults = request.defaults
    problem = problem_for(strategy, network, defaults, scenarios, request.state, warmup, options)
    shortage_costs = {} if strategy == "search" else implied_costs(problem)
    planner = planner_class(strategy)()
    if solution is None:
        plan = planner.plan(problem.priced(shortage_costs))
    else:
        formulation = formulation_of(strategy, problem.priced(shortage_costs))
        model = formulation.balance.model
        plan = formulation.plan(model.read_solution(solution, logic=reformulation(indicators)))
    draft = horizon_draft(request, problem, plan, shortage_costs, options)
    return replace(draft, price=getattr(planner, "price", None))


def horizon_draft(
    request: Request,
    problem: Problem,
    plan: Plan,
    shortage_costs: dict[str, float],
    options: Options,
) -> PlanInProgress:
    """Return a plan that was made at these implied shortage costs, with its problem's notes."""
    network = request.network
    defaults = request.defaults
    if shortage_costs:
        plan = _at_stated_costs(plan, problem, shortage_costs)

    notes = [*network.notes, *plan.notes, *unobserved_notes(problem.scenarios)]
    if problem.warmup:
        notes.append(_WARMUP_NOTE)
    horizon_is_stated = diagnostics.is_stated("periods", options, defaults)
    notes += diagnostics.list_notes(network, problem, horizon_is_stated)
    return PlanInProgress(
        plan=plan,
        problem=problem,
        options=options,
        notes=notes,
        distortions=diagnostics.horizon_notes(problem, options, defaults),
    )


def _at_stated_costs(plan: Plan, problem: Problem, shortage_costs: dict[str, float]) -> Plan:
    """Take the targets' implied costs out of a plan's costs. The solver's bound is then void."""
    stated = replace(plan.problem, network=problem.network)
    return replace(
        plan,
        problem=stated,
        costs=RecordedRun(stated, plan.trajectory).accounts,
        bound=None,
        implied_costs=shortage_costs,
        notes=(*plan.notes, *implied_cost_notes(shortage_costs)),
    )


def _price(draft: PlanInProgress, request: Request, holdout: int | None) -> None:
    """Evaluate the plan: on fresh scenarios where it can be, and otherwise on its own."""
    plan = draft.plan
    problem = draft.problem
    draft.notes += diagnostics.state_notes(request.network, request.state)
    if plan.policy:
        draft.price = partial(Simulation, policy=plan.policy)
    if draft.price is None:
        run = plan._priced_run
    else:
        fresh_run, notes = price_on_holdout(problem, draft.price, holdout)
        draft.notes += notes
        run = draft.run = fresh_run or draft.price(problem)
    draft.distortions += diagnostics.simulation_notes(
        run, plan.policy, draft.options, request.defaults
    )
    if run.problem.fresh:
        draft.plan = replace(plan, holdout=replace(run.evaluation(), notes=draft.distortions))
    else:  # the policy of `logic` need not repeat its model's solution
        own_run = run if plan._recorded is None else plan._priced_run
        draft.plan = replace(plan, _in_sample=own_run.evaluation())


def _explain_policy(draft: PlanInProgress, is_for_a_reader: bool) -> None:
    """Add the marginal values of a policy that was searched, and why it misses any target."""
    plan = draft.plan
    assert plan.policy
    assert draft.run
    values = partial(marginal_values, draft.problem, plan.policy, plan._multipliers)
    # They add up to a third to the time, so a plan without a holdout leaves them until first use.
    plan = replace(plan, _marginal_values=values() if plan.holdout and is_for_a_reader else values)
    draft.plan = with_missed_targets_explained(plan, draft.run)


def _warnings(draft: PlanInProgress, request: Request) -> list[str]:
    warnings = [*request.network.warnings, *draft.distortions, *draft.plan.warnings]
    if draft.plan.holdout and _serves_poorly(draft.plan.holdout):
        warnings += check_up(request.network).warnings
    return warnings


def _serves_poorly(evaluation: Evaluation) -> bool:
    for material, fill_rate in evaluation.service_levels.items():
        acceptable = _POOR_SERVICE
        if material in evaluation.targets:
            acceptable = min(acceptable, evaluation.targets[material]["target"] - _NEAR_TARGET)
        if fill_rate < acceptable:
            return True
    return False
