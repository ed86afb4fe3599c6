"""What `plan` and `evaluate` share: opening their inputs, and completing their answer."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lpkit.files import PathLike
from netmodel import InputError, Network, State
from netmodel.core.errors import join_names, within
from netmodel.io.defaults import CURRENT
from policies.analysis.certificate import certificate, certificate_seconds_of
from policies.analysis.comparison import compare
from policies.analysis.implied_costs import implied_costs
from policies.core.problem import Problem
from policies.core.settings import first_given
from policies.core.sources import Source, StateSource, open_source, open_state
from policies.results.plan import Plan
from policies.rule.binding import bind_rule
from policies.rule.structure import VERSIONS, structure_of
from policies.simulation.policy import Policy, in_calendar_of
from policies.simulation.simulation import PricedRun, Pricer


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The inputs of a plan or an evaluation, read and checked before the work begins.

    Attributes:
        network: The plant.
        defaults: The case's `[defaults]`.
        state: Where the plant stands.
        certificate_seconds: The time allowed for a certificate, or None if none is wanted.
        against: Today's policy and the place to name in a message about it, or None.
        notes: What was assumed of that policy.
    """

    network: Network
    defaults: Mapping[str, Any]
    state: State
    certificate_seconds: float | None
    against: tuple[Policy, str] | None = None
    notes: Sequence[str] = ()

    def setting(self, key: str, given: Any, default: Any = None) -> Any:
        """Return the caller's value of a setting, or else the case's, or else the default."""
        return first_given(given, self.defaults.get(key), default)

    def comparing_with(self, against: Policy | PathLike | None) -> Request:
        """Return the request with today's policy: this one, or else the case's, if it has one."""
        against = self.setting("against", against)
        if against is None:
            return self
        notes = current_policy_notes(self.network) if is_current(against) else []
        return replace(self, against=open_policy(against, self.network), notes=notes)


def open_request(
    source: Source,
    fill_rate: float | None,
    state: StateSource | None,
    certify: bool | float | None,
) -> Request:
    """Read the case and the state. The arguments are as in `plan`."""
    network, defaults = open_source(source, fill_rate)
    return Request(
        network=network,
        defaults=defaults,
        state=open_state(network, state, defaults),
        certificate_seconds=certificate_seconds_of(first_given(certify, defaults.get("certify"))),
    )


def open_policy(source: Policy | PathLike, network: Network) -> tuple[Policy, str]:
    """Return a policy that fits the network, and the place to name in a message about it."""
    if isinstance(source, Policy):
        policy = source
        place = "the policy"
    elif is_current(source):
        policy = _current_policy(network)
        place = "today's min/max settings"
    elif isinstance(source, str | os.PathLike):
        policy = Policy.load(source)
        place = str(source)
    else:
        raise InputError(
            "expected a Policy, such as plan.policy or Policy(levels), or a path, not a "
            f"{type(source).__name__}."
        )
    with within(place):
        bind_rule(policy, network)
        policy = in_calendar_of(policy, network)
    return policy, place


def is_current(source: object) -> bool:
    """Tell whether a policy is given as the word "current", and no file has that name."""
    return isinstance(source, str) and source == CURRENT and not Path(source).is_file()


def current_policy_notes(network: Network) -> list[str]:
    """Return notes on what today's settings leave open."""
    notes = []
    unset = _without_settings(network)
    if unset:
        notes.append(
            f"Today's settings have no min and max for {join_names(unset)}, so they are taken to "
            "order only what is missing."
        )
    if network.topology.parallel and not network.priority:
        notes.append(
            "Today's settings have no priority, so a line or a component that is short goes to the "
            "items with the costliest shortage, and then in the order in which they are listed."
        )
    return notes


def _current_policy(network: Network) -> Policy:
    if not network.min_max:
        raise InputError(
            "'current' stands for today's settings, and the case has none. Fill in the items' "
            "columns 'min' and 'max', or give the materials a min_max."
        )
    lowest = {m: float(network.min_stock[network.index[m]]) for m in _without_settings(network)}
    settings = {name: [level, level] for name, level in lowest.items()}
    settings |= {name: list(pair) for name, pair in network.min_max.items()}
    ranked = sorted(network.priority, key=network.priority.__getitem__)
    return Policy(min_max=settings, mrp_order=[name for name in ranked if name in settings])


def _without_settings(network: Network) -> list[str]:
    structure = structure_of(network, VERSIONS[-1])
    replenished = [name for name in structure.stocked if structure.recipes.sources[name]]
    return [name for name in replenished if name not in network.min_max]


def completed(
    plan: Plan,
    request: Request,
    problem: Problem,
    run: PricedRun | None,
    price: Pricer | None,
    warnings: Sequence[str],
    notes: Sequence[str],
) -> Plan:
    """Return the plan with its notes, and with the comparison and certificate that were asked for.

    Args:
        plan: A strategy's plan, or a policy that was only evaluated.
        request: What was asked for.
        problem: The problem as it was posed.
        run: The plan on the scenarios on which it is compared; None if it has no policy.
        price: Prices the plan on other scenarios; None if it has no policy.
        warnings: The notes that change how the figures are to be read. They come first.
        notes: The other notes.
    """
    if request.against and run and price:
        today, place = request.against
        with within(place):
            plan = replace(plan, against=compare(run, price, today))
    if request.certificate_seconds is not None:
        costs = plan.implied_costs or implied_costs(problem, cautious=False)
        priced = problem.priced(costs)
        plan = replace(plan, certificate=certificate(priced, price, request.certificate_seconds))
    notes = list(dict.fromkeys([*warnings, *notes, *request.notes]))
    return replace(plan, notes=tuple(notes), warnings=tuple(warnings), _today=request.state)
