"""Runs the plant for one period under a given decision, checking that it can be done."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel.errors import InputError, Problems, suggest, whole, within
from netmodel.network import QUANTITY_KINDS, Network
from netmodel.scenarios import Scenarios
from netmodel.schedule import number, numbers
from netmodel.sizes import typical_sizes
from netmodel.state import Decision, State
from netmodel.trajectory import Trajectory

_TOLERANCE = 1e-6


def observe(
    network: Network,
    period: int = 0,
    stock: Mapping[str, float] | None = None,
    in_progress: Mapping[str, float | Sequence[float]] | None = None,
    now: Mapping[str, float] | None = None,
) -> State:
    """A `State` from names and numbers. What is not given is as in the network.

    Args:
        network: The network.
        period: The present period.
        stock: Net stock by material; negative for a backlog.
        in_progress: Rates under way by unit, the first to arrive first.
        now: This period's data, by names such as `demand.m3`.

    Example:
        >>> import netmodel
        >>> network = netmodel.read_case("motivating").network
        >>> netmodel.observe(network, 3, {"product": -10}, now={"demand.product": 90}).backlog
        array([ 0., 10.])
    """
    if not isinstance(network, Network):
        raise InputError("observe takes a Network: netmodel.Network(graph), or a case's .network.")
    first = network.state
    net = _by_name(stock or {}, network.materials, first.stock - first.backlog, "stock")
    if (wrong := (net > network.room) | ((net < 0) & ~network.backordered)).any():
        name = network.materials[int(np.argmax(wrong))]
        raise InputError(
            f"stock: {name!r} cannot hold {net[wrong][0]:g}; check its tank and demand."
        )
    pipeline, seen, problems = first.in_progress.copy(), dict(first.observed), Problems()
    if period:  # the case's values belong to period 0; only a Markov chain needs one to go on from
        seen = {
            name: value for name, value in seen.items() if network.uncertain[name].kind == "markov"
        }
    problems.check_keys(in_progress or {}, network.units, "in_progress")
    problems.check_keys(now or {}, network.quantity_names, "now")
    problems.stop()
    for unit, raw in (in_progress or {}).items():
        with within(f"in_progress of {unit!r}"):
            rates, lead_time = (
                numbers(raw, "expected numbers"),
                network.lead_time[network.index[unit]],
            )
            if not lead_time or rates.shape not in ((), (lead_time,)):
                raise InputError(f"give one rate for each period of its lead time, {lead_time}.")
            pipeline[network.index[unit], :lead_time] = rates
    for name, value in (now or {}).items():
        with within(name):
            seen[name] = number(value, infinite=not name.startswith("demand."))
    return State(whole(period, "period"), np.maximum(net, 0), np.maximum(-net, 0), pipeline, seen)


def as_observed(state: State, scenarios: Scenarios) -> State:
    """The state with the scenarios' first period as what has been observed."""
    return replace(state, observed=scenarios.at(0))


def present_data(network: Network, state: State) -> dict[str, Floats]:
    """The present supply, demand and capacity by node, with means for what was not observed."""
    periods = range(state.period, state.period + 1)
    data = {kind: network.known(kind, periods)[0] for kind in QUANTITY_KINDS}
    unseen = {name: law for name, law in network.uncertain.items() if name not in state.observed}
    means = {name: law.mean(periods, state.observed)[0] for name, law in unseen.items()}
    for name, value in {**means, **state.observed}.items():
        kind, _, node = name.partition(".")
        data[kind][network.index[node]] = value
    return data


def advance(network: Network, state: State, decision: Decision) -> tuple[State, Trajectory]:
    """Carry out a decision. Returns the next state, with nothing observed yet, and this period.

    Raises:
        InputError: The decision is infeasible; it names the unit or material.

    Example:
        >>> import netmodel
        >>> network = netmodel.read_case("motivating").network
        >>> after, _ = netmodel.advance(network, network.state, netmodel.Decision({"plant": 30}))
        >>> after.period, after.stock
        (1, array([ 0., 30.]))
    """
    data, materials = present_data(network, state), network.materials
    rates = _by_name(decision.rates, network.units, np.zeros(len(network.units)), "rates")
    pipeline = np.column_stack([state.in_progress, np.zeros(len(rates))])
    pipeline[np.arange(len(rates)), network.lead_time] = np.maximum(rates, 0)
    made, used = network.outputs.T @ pipeline[:, 0], network.inputs.T @ np.maximum(rates, 0)
    owed = state.backlog + data["demand"]
    free = state.stock + made - used
    least_unmet = _by_name(decision.unmet, materials, np.zeros(len(materials)), "unmet")
    wanted = np.clip(owed - least_unmet - free, 0, data["supply"])
    supply = _by_name(decision.supply, materials, wanted, "supply")
    least_disposal = _by_name(decision.disposal, materials, np.zeros(len(materials)), "disposal")
    free += supply
    unmet = _by_name(
        decision.unmet, materials, np.clip(owed - free + least_disposal, 0, owed), "unmet"
    )
    free -= owed - unmet
    overflow = np.where(network.disposable, np.maximum(free - network.room, 0), 0)
    disposal = _by_name(decision.disposal, materials, overflow, "disposal")
    stock = free - disposal

    problems = Problems()
    volume = state.stock + made + used + owed + np.abs(supply)
    sizes = typical_sizes(network)
    volume += sizes.materials
    for what, names, value, limit, scale in (
        ("the rate of", network.units, rates, data["capacity"], np.abs(rates) + sizes.units),
        ("the supply taken of", materials, supply, data["supply"], volume),
        ("the unmet demand for", materials, unmet, owed, volume),
        ("the disposal of", materials, disposal, np.where(network.disposable, np.inf, 0), volume),
        ("the stock of", materials, stock, network.room, volume),
    ):
        slack = _TOLERANCE * scale
        wrong: Bools = (value < -slack) | (value > limit + slack)
        for i in np.flatnonzero(wrong):
            problems.add(
                f"infeasible decision: {what} {names[i]!r} would be {value[i]:.8g}, "
                f"outside 0 to {limit[i]:.8g}."
            )
    problems.stop()

    stock, unmet = np.clip(stock, 0, network.room), np.clip(unmet, 0, owed)
    backlog, lost = unmet * network.backordered, unmet * network.lost_sales
    fields = (rates, supply, disposal, stock, backlog, lost, data["demand"])
    after = State(state.period + 1, stock, backlog, pipeline[:, 1:], {})
    return after, Trajectory(*(np.maximum(field, 0)[None, None] for field in fields))


def _by_name(given: Mapping[str, Any], names: Sequence[str], default: Floats, what: str) -> Floats:
    values, index = default.copy(), {name: i for i, name in enumerate(names)}
    for name, value in given.items():
        if name not in index:
            raise InputError(f"{what}: there is no {name!r}. {suggest(name, names)}")
        if not isinstance(value, float) or not abs(value) < np.inf:
            with within(f"{what} of {name!r}"):
                value = number(value, negative=True)
        values[index[name]] = value
    return values
