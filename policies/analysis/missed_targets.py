"""Explains each fill-rate target that the search missed, and what is in its way."""

from __future__ import annotations

from dataclasses import replace

from netmodel.core.errors import join_names
from policies.analysis.marginal_values import binding_limits, limit_name
from policies.results.plan import Plan
from policies.simulation.simulation import PricedRun

_MAX_EXPLAINED = 5  # further targets are only named
_OFTEN_FULL = 0.2  # a tank that is full in a larger share of the periods is too small
_MIN_SHARE_AT_THE_START = 0.5  # of the missed demand, for the start to be blamed
_ROUNDING = 0.999  # lets a shortfall that lies wholly at the start count despite rounding
_SHORT_AT_THE_START = (
    "too little stock and orders under way at the start (--long-run leaves the start out)"
)


def with_missed_targets_explained(plan: Plan, run: PricedRun) -> Plan:
    """Return the plan with a warning for each target that its policy misses in `run`."""
    missed = [name for name, outcome in plan.targets.items() if not outcome["met"]]
    was_stopped = plan.status in ("time_limit", "interrupted")
    warnings = []
    obstacles: list[str] = []
    for material in missed[:_MAX_EXPLAINED]:
        if material in plan._out_of_reach and not was_stopped:
            limits = _limits_in_the_way(plan, run, material)
            obstacles += limits
            warnings.append(_out_of_reach_warning(plan, run, material, limits))
            continue
        target, reached = _target_and_reached(plan, material)
        warning = f"{target} was not met: the search reached {reached}."
        if was_stopped:
            warning += " Allow more time."
        elif run.problem.fresh and not plan.scenarios.sampled:
            warning += " The given scenarios are milder than the case's distributions."
        warnings.append(warning)
    if len(missed) > _MAX_EXPLAINED:
        others = join_names(missed[_MAX_EXPLAINED:])
        warnings.append(f"The targets for {others} are not met either.")
    return replace(plan, warnings=(*warnings, *plan.warnings), _obstacles=tuple(obstacles))


def _target_and_reached(plan: Plan, material: str) -> tuple[str, str]:
    """Put a target and the fill rate reached into words, with enough digits to tell them apart."""
    outcome = plan.targets[material]
    shortfall = outcome["target"] - outcome["reached"]
    digits = 1
    while digits < 3 and shortfall < 10.0 ** -(digits + 2):
        digits += 1
    target = f"The target of {outcome['target'] * 100:g}% for {material}"
    return target, f"{outcome['reached']:.{digits}%}"


def _limits_in_the_way(plan: Plan, run: PricedRun, material: str) -> list[str]:
    assert plan.policy
    network = run.problem.network
    limits = binding_limits(run.problem, plan.policy, material)
    share_full = plan.evaluation.tanks.get(material, {}).get("full") or 0
    tank = f"max_stock.{material}"
    has_tank = network.room[network.index[material]] > 0
    if has_tank and share_full > _OFTEN_FULL and tank not in limits:
        limits.append(tank)
    return limits


def _out_of_reach_warning(plan: Plan, run: PricedRun, material: str, limits: list[str]) -> str:
    problem = run.problem
    network = problem.network
    i = network.index[material]
    causes = [f"the {limit_name(limit)}" for limit in limits]
    if _is_missed_at_the_start(run, material, plan.targets[material]["target"]):
        causes.insert(0, _SHORT_AT_THE_START)
    elif not causes and network.shelf_life[i]:
        causes = ["its shelf life"]
    elif not causes and not network.storable[i]:
        causes = ["that it cannot be stored"]
    scope = "in the long run" if problem.long_run else f"over these {len(problem.counted)} periods"
    if len(plan.targets) > 1:
        scope += " along with the others"
    target, reached = _target_and_reached(plan, material)
    warning = f"{target} cannot be met {scope}: the best found is {reached}."
    if causes:
        warning += f" In the way: {', and '.join(causes)}."
    return warning


def _is_missed_at_the_start(run: PricedRun, material: str, target: float) -> bool:
    """Tell whether the demand that is missed before any order can arrive explains the shortfall."""
    problem = run.problem
    i = problem.network.index[material]
    demand = run.mean.demand[problem.warmup :, 0, i]  # the mean is a single scenario
    unserved = demand - run.served[problem.warmup :, i]
    at_the_start = 0.0 if problem.warmup else unserved[: problem.network.delay].sum()
    beyond_allowed = unserved.sum() - (1 - target) * demand.sum()
    needed = max(beyond_allowed, _MIN_SHARE_AT_THE_START * unserved.sum())
    return bool(at_the_start > needed * _ROUNDING)
