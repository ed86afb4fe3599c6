"""One replication of a closed-loop study: every strategy lives through the same future."""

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

_FORECAST = 3  # its random stream
Record = dict[str, Any]


class Strategy(Protocol):
    """The user's own way to decide, for `study`. Each replication gets its own deep copy.

    An attribute `scenarios`, if there is one, sets the size of its forecasts.

    Example:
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
        """What to do now: a decision, a plan, or just the rates by unit."""


@dataclass(frozen=True)
class Entrant:
    """A strategy in a study: a built-in one's name, a fixed policy or the user's own."""

    method: str | Policy | Strategy
    scenarios: int

    @classmethod
    def of(cls, given: str | Policy | Strategy, default: int | None) -> Entrant:
        if isinstance(given, Policy):
            return cls(given, 0)
        if not isinstance(given, str):
            if not callable(getattr(given, "decide", None)):
                raise InputError(f"{given!r} is no strategy: it has no method decide().")
            return cls(
                given, whole_number(getattr(given, "scenarios", default or 100), "scenarios", 1)
            )
        if given.lower().endswith(".json"):
            return cls(Policy.load(given), 0)
        name, colon, count = given.partition(":")
        usual = planner_class(name).default_scenarios
        size = default or usual
        return cls(
            name,
            whole_number(int(count) if count.isdecimal() else count, f"the size in {given!r}", 1)
            if colon
            else size,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """All that a worker needs, apart from the future that it is to live through."""

    network: Network
    priced: Network  # the same at the costs that its targets imply, for the strategies to see
    entrants: Mapping[str, Entrant]
    settings: Settings
    values: Floats  # the closing values by which every strategy is charged
    ignored_values: Floats  # those that an old default sets to 0, to tell what that hides


class ReplicationError(RuntimeError):
    """A strategy failed, or made an infeasible decision."""


def replicate(design: Design, number: int, future: Scenarios) -> dict[str, Record]:
    """Each strategy's costs, service and solves by period."""
    return {label: _live(design, label, number, future) for label in design.entrants}


def _live(design: Design, label: str, number: int, future: Scenarios) -> Record:
    network, entrant = design.network, design.entrants[label]
    method = entrant.method
    decider = planner_class(method)() if isinstance(method, str) else copy.deepcopy(method)
    record: Record = {key: [] for key in (*ACCOUNTS, "closing", "seconds")}
    record |= {"limited": 0, "size": None, "run_down": 0.0}
    served, demand = np.zeros((2, len(network.materials)))
    state = network.state
    for period in future.periods:
        state = replace(state, observed={**state.observed, **future.at(period)})
        try:
            began = time.perf_counter()
            answer = _decide(design, entrant, decider, number, state)
            record["seconds"].append(time.perf_counter() - began)
            if isinstance(answer, Plan):
                if answer.status == "interrupted":
                    raise KeyboardInterrupt
                record["limited"] += answer.status in ("time_limit", "limit")
                record["size"] = answer.size
            state, outcome = advance(network, state, _as_decision(answer))
        except Exception as error:
            cause = (
                str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            )
            raise ReplicationError(
                f"{label} failed in replication {number}, period {period}: {cause}"
            ) from error
        for account, cost in outcome.costs(network, period, design.values).items():
            record[account].append(float(cost.sum()))
        record["closing"].append(float(outcome.closing(network, design.values).sum()))
        record["run_down"] += float(outcome.closing(network, design.ignored_values).sum())
        served += outcome.served[0, 0]
        demand += outcome.demand[0, 0]
    for key, totals in (("served", served), ("demand", demand)):
        record[key] = {
            network.materials[i]: float(totals[i]) for i in np.flatnonzero(network.demanded)
        }
    return record


def _decide(design: Design, entrant: Entrant, decider: Any, number: int, state: State) -> Any:
    network, settings = design.priced, design.settings
    if isinstance(decider, Policy):
        return decider.decide(network, state)
    # The seed has no part of the future or the strategy in it, only the sample's size.
    seed = fresh_seed(settings.seed, _FORECAST, number, state.period, entrant.scenarios)
    count = entrant.scenarios if network.uncertain else 1
    forecast = netmodel.sample(
        network, count, settings.periods, seed=seed, method=settings.sampling, state=state
    )
    if isinstance(entrant.method, str):
        return decider.plan(
            Problem(
                network=network,
                scenarios=forecast,
                state=state,
                settings=settings,
                closed_loop=True,
            )
        )
    return decider.decide(network, copy.deepcopy(state), forecast)


def _as_decision(answer: Any) -> Decision:
    if isinstance(answer, Plan):
        return answer.decision
    if isinstance(answer, Mapping):
        return Decision(answer)
    if not isinstance(answer, Decision):
        raise InputError(f"decide() must give a Decision, a Plan or rates by unit, not {answer!r}.")
    return answer
