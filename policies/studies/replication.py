"""Runs one replication of a closed-loop study, in which all strategies meet the same realisation.

In each period a strategy observes the present values, gets a freshly sampled forecast, and decides.
Only that period's decision is carried out and charged. Strategies with the same sample size get
the same forecasts (common random numbers).
"""

from __future__ import annotations

import copy
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

import netmodel
from lpkit.arrays import Floats
from netmodel import Decision, InputError, Network, Scenarios, State, advance
from netmodel.core.errors import whole_number
from netmodel.dynamics.period import ACCOUNTS
from policies.core.problem import Problem, fresh_seed
from policies.core.settings import Settings
from policies.results.plan import Plan
from policies.simulation.policy import Policy
from policies.strategies import planner_class

Record = dict[str, Any]  # one strategy's results in one replication; see `_run_strategy`

_FORECAST_STREAM = 3  # keeps the forecasts independent of all other draws from the same seed
_DEFAULT_FORECAST_SIZE = 100  # scenarios, for a strategy of the user's


class Strategy(Protocol):
    """The interface of a strategy that the user writes, to be compared with others in `study`.

    Each replication gets its own deep copy of the object, so it may keep state between periods.
    If it has an attribute `scenarios`, that is the number of scenarios in its forecasts. Otherwise
    the number is that in the case's defaults, or 100.

    Examples:
        >>> import policies
        >>> class FlatOut:
        ...     def decide(self, network, state, forecast):
        ...         return {"plant": 100}
        >>> policies.study("motivating", {"flat out": FlatOut()}, replications=2, jobs=1).labels
        ['flat out']
    """

    def decide(
        self, network: Network, state: State, forecast: Scenarios
    ) -> Decision | Plan | Mapping[str, float]:
        """Decide what to do in the present period.

        Args:
            network: The network, with any fill-rate target replaced by its implied shortage cost.
            state: A copy of the present state, with the values that have been observed.
            forecast: Scenarios from the present period on, sampled independently of what will
                really happen.

        Returns:
            A `Decision`, a `Plan` whose decision is carried out, or just the rates by unit.
        """


@dataclass(frozen=True)
class Contender:
    """A strategy as it takes part in a study.

    Attributes:
        strategy: The name of a built-in strategy, a fixed policy, or an object of the user's.
        scenarios: The size of its forecasts. It is 0 for a policy, which needs none.
    """

    strategy: str | Policy | Strategy
    scenarios: int

    @classmethod
    def parse(cls, entry: str | Policy | Strategy, default_size: int | None) -> Contender:
        """Return the contender for one entry of the `strategies` that `study` takes."""
        if isinstance(entry, Policy):
            return cls(entry, 0)
        if not isinstance(entry, str):
            if not callable(getattr(entry, "decide", None)):
                raise InputError(f"{entry!r} is no strategy: it has no method decide().")
            size = getattr(entry, "scenarios", default_size or _DEFAULT_FORECAST_SIZE)
            return cls(entry, whole_number(size, "scenarios", 1))
        if entry.lower().endswith(".json"):
            return cls(Policy.load(entry), 0)
        name, colon, size_text = entry.partition(":")
        planner = planner_class(name)  # refuses an unknown name
        if not colon:
            return cls(name, default_size or planner.default_scenarios)
        size = int(size_text) if size_text.isdecimal() else size_text
        return cls(name, whole_number(size, f"the size in {entry!r}", 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """All that a worker needs to run a replication, apart from its realisation.

    Attributes:
        network: The network that is simulated and charged.
        priced_network: The network that the strategies see, with its targets' implied costs.
        contenders: The strategies, by label.
        settings: The settings of every plan.
        closing_values: The value of a unit of each material, at which changes in stock are charged.
        ignored_values: The closing values that the default of case format 1 sets to 0. They serve
            only to warn of the cost that this hides.
    """

    network: Network
    priced_network: Network
    contenders: Mapping[str, Contender]
    settings: Settings
    closing_values: Floats
    ignored_values: Floats


class ReplicationError(RuntimeError):
    """A strategy failed, or made an infeasible decision."""


def replicate(design: Design, number: int, realisation: Scenarios) -> dict[str, Record]:
    """Run every strategy through the replication of this number, and return records by label."""
    return {label: _run_strategy(design, label, number, realisation) for label in design.contenders}


def _run_strategy(design: Design, label: str, number: int, realisation: Scenarios) -> Record:
    """Run one strategy through one realisation, and return its record.

    The record has lists by period for each cost account, the "closing" cost and the "seconds". It
    also has the number of solves that were "limited", the "size" of the last model, the uncharged
    value of the stock that was "run_down", and the totals "served" and "demand" by product.
    """
    network = design.network
    contender = design.contenders[label]
    strategy = contender.strategy
    decider = planner_class(strategy)() if isinstance(strategy, str) else copy.deepcopy(strategy)
    record: Record = {key: [] for key in (*ACCOUNTS, "closing", "seconds")}
    record |= {"limited": 0, "size": None, "run_down": 0.0}
    served = np.zeros(len(network.materials))
    demand = np.zeros(len(network.materials))
    state = network.state
    for period in realisation.periods:
        state = replace(state, observed={**state.observed, **realisation.at(period)})
        try:
            start_time = time.perf_counter()
            answer = _ask_strategy(design, contender, decider, number, state)
            record["seconds"].append(time.perf_counter() - start_time)
            if isinstance(answer, Plan):
                _record_solve(record, answer)
            state, outcome = advance(network, state, _as_decision(answer))
        except Exception as error:
            cause = str(error)
            if not isinstance(error, InputError):
                cause = f"{type(error).__name__}: {cause}"
            raise ReplicationError(
                f"{label} failed in replication {number}, period {period}: {cause}"
            ) from error
        for account, cost in outcome.costs(network, period, design.closing_values).items():
            record[account].append(float(cost.sum()))
        record["closing"].append(float(outcome.closing(network, design.closing_values).sum()))
        record["run_down"] += float(outcome.closing(network, design.ignored_values).sum())
        served += outcome.served[0, 0]
        demand += outcome.demand[0, 0]
    products = np.flatnonzero(network.demanded)
    record["served"] = {network.materials[i]: float(served[i]) for i in products}
    record["demand"] = {network.materials[i]: float(demand[i]) for i in products}
    return record


def _record_solve(record: Record, plan: Plan) -> None:
    """Note how a plan's solve ended. A Ctrl-C that it caught ends the whole study."""
    if plan.status == "interrupted":
        raise KeyboardInterrupt
    if plan.status in ("time_limit", "limit"):
        record["limited"] += 1
    record["size"] = plan.size


def _ask_strategy(
    design: Design, contender: Contender, decider: Any, number: int, state: State
) -> Any:
    """Return the answer in this state of `decider`, which is the contender's working instance."""
    network = design.priced_network
    settings = design.settings
    if isinstance(decider, Policy):
        return decider.decide(network, state)
    # The seed depends on the sample's size, but not on the strategy or the realised values.
    seed = fresh_seed(settings.seed, _FORECAST_STREAM, number, state.period, contender.scenarios)
    count = contender.scenarios if network.uncertain else 1
    forecast = netmodel.sample(
        network, count, settings.periods, seed=seed, method=settings.sampling, state=state
    )
    if isinstance(contender.strategy, str):
        problem = Problem(
            network=network, scenarios=forecast, state=state, settings=settings, closed_loop=True
        )
        return decider.plan(problem)
    return decider.decide(network, copy.deepcopy(state), forecast)


def _as_decision(answer: Any) -> Decision:
    """Return the decision in a strategy's answer, and refuse an answer of any other type."""
    if isinstance(answer, Plan):
        return answer.decision
    if isinstance(answer, Mapping):
        return Decision(answer)
    if not isinstance(answer, Decision):
        raise InputError(f"decide() must give a Decision, a Plan or rates by unit, not {answer!r}.")
    return answer
