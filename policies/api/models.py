"""Prepares a strategy's problem and its model, for planning, exporting and reading a solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from netmodel import InputError, Network, State
from policies.core.problem import Problem, make_problem
from policies.core.settings import Options, first_given
from policies.core.sources import ScenarioSource
from policies.strategies import planner_class
from policies.strategies.formulation import Formulation
from policies.strategies.logic.strategy import Logic


def strategy_with_model(strategy: str | None, defaults: Mapping[str, Any]) -> str:
    """Return the strategy whose model is meant. `search` has none, so the default is `logic`."""
    usual = defaults.get("strategy", "search")
    return str(first_given(strategy, "logic" if usual == "search" else usual))


def problem_for(
    strategy: str,
    network: Network,
    defaults: Mapping[str, Any],
    scenarios: ScenarioSource | None,
    state: State,
    warmup: int | None,
    options: Options,
) -> Problem:
    """Return the problem that a strategy solves over a finite horizon."""
    planner = planner_class(strategy)
    scenarios = first_given(scenarios, defaults.get("scenarios"), planner.default_scenarios)
    levels = first_given(options.get("levels"), defaults.get("levels"))
    takes_warmup = strategy == "search" and levels == "constant"
    if warmup and not takes_warmup:
        raise InputError(
            "only the strategy 'search' with constant levels takes a warm-up: anything freer would "
            "stock up while that costs nothing. Set levels to 'constant', or drop the warm-up."
        )
    periods_left_out = first_given(warmup, defaults.get("warmup"), 0) if takes_warmup else 0
    return make_problem(
        network,
        defaults,
        scenarios,
        state,
        options,
        periods_left_out,
        check_size=planner.check_size,
    )


def formulation_of(strategy: str, problem: Problem, may_change: bool = False) -> Formulation:
    """Build a strategy's model, or refuse a strategy that has none.

    A model that `may_change` gets no cuts that could remove the optimum of the changed model.
    """
    planner = planner_class(strategy)()
    if may_change and isinstance(planner, Logic):
        planner = Logic(tighten=False)
    if not hasattr(planner, "formulate"):
        raise InputError(
            f"the strategy {strategy!r} has no model. Use 'logic', 'two-stage' or 'multistage'."
        )
    formulation: Formulation = planner.formulate(problem)
    return formulation


def reformulation(indicators: bool) -> str:
    """Return lpkit's name for the way in which logic is written into a model."""
    return "indicator" if indicators else "big-m"
