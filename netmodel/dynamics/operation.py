"""Runs the plant for one period under a given decision, checking that it can be done."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.errors import Faults, InputError, join_names, suggest, whole_number, within
from netmodel.core.schedule import parse_number, parse_numbers
from netmodel.dynamics.period import Data, Period, period_of
from netmodel.dynamics.trajectory import Trajectory
from netmodel.network.lots import IDLE
from netmodel.network.network import Network
from netmodel.network.receipts import (
    DUE,
    Orders,
    check_in_progress,
    due_after,
    due_in,
    parse_receipts,
    runs_under_way,
    with_receipts,
)
from netmodel.network.sizes import typical_sizes
from netmodel.network.state import Decision, State
from netmodel.scenarios.scenarios import Scenarios

_TOLERANCE = 1e-6
_LABELS = {"rates": "rate of", "supply": "supply taken of"}


def observe(
    network: Network,
    period: int = 0,
    stock: Mapping[str, float | Sequence[float]] | None = None,
    in_progress: Mapping[str, float | Sequence[float]] | None = None,
    now: Mapping[str, float] | None = None,
    receipts: Mapping[str, Sequence[Mapping[str, float]]] | None = None,
) -> State:
    """A `State` from names and numbers. What is not given is as in the network.

    Args:
        network: The network.
        period: The present period.
        stock: Net stock by material; negative for a backlog. With a shelf life, a list by age,
            oldest first; a number is then all fresh.
        in_progress: Rates under way by unit, oldest first. Entries beyond the lead time arrive
            in the periods after it.
        now: This period's data, by names such as `demand.m3`.
        receipts: Open orders by material, such as `[{"due": 5, "amount": 96}]`. They take the
            place of the network's own, which are otherwise kept until they are due.

    Example:
        >>> import netmodel
        >>> network = netmodel.read_case("motivating").network
        >>> netmodel.observe(network, 3, {"product": -10}, now={"demand.product": 90}).backlog
        array([ 0., 10.])
    """
    if not isinstance(network, Network):
        raise InputError("observe takes a Network: netmodel.Network(graph), or a case's .network.")
    first = network.state
    stock, received = _by_age(network, stock or {})
    net = _by_name(stock, network.materials, net_stock(network, first), "stock")
    too_low = np.where(net < 0, ~network.backordered, net < network.min_stock)
    if (wrong := net > network.room).any():
        name = network.materials[int(np.argmax(wrong))]
        raise InputError(f"stock: {name!r} cannot hold {net[wrong][0]:g}; check its tank.")
    notes = []
    if too_low.any():  # a count can lag behind the bookings
        each = join_names([f"{network.materials[i]} ({net[i]:g})" for i in np.flatnonzero(too_low)])
        notes.append(f"The stock of {each} is below 0 or its min_stock, and counts as that.")
        net = np.where(too_low, network.min_stock, net)
    period = whole_number(period, "period")
    orders = _open_orders(network, period, receipts, in_progress or {})
    pipeline, seen, faults = first.in_progress.copy(), dict(first.observed), Faults()
    if period:  # the case's values belong to period 0; only a Markov chain needs one to go on from
        seen = {
            name: value for name, value in seen.items() if network.uncertain[name].kind == "markov"
        }
    faults.check_keys(in_progress or {}, network.units, "in_progress")
    faults.check_keys(now or {}, network.quantity_names, "now")
    faults.raise_if_any()
    for unit, raw in (in_progress or {}).items():
        with within(f"in_progress of {unit!r}"):
            rates, lead_time = (
                parse_numbers(raw, "expected numbers"),
                network.lead_time[network.index[unit]],
            )
            check_in_progress(rates, lead_time)
            pipeline[network.index[unit], :lead_time] = runs_under_way(
                network, unit, rates, period, orders
            )
    for name, value in (now or {}).items():
        with within(name):
            seen[name] = parse_number(value, infinite=not name.startswith("demand."))
    state = State(
        period=period,
        stock=np.maximum(net, network.min_stock),
        backlog=np.maximum(-net, 0),
        in_progress=pipeline,
        observed=seen,
        received=received,
        notes=tuple(notes),
    )
    return with_receipts(network, state, orders)


def _open_orders(
    network: Network, period: int, receipts: Mapping[str, Any] | None, restated: Collection[str]
) -> Orders:
    """The given ones, or else those of the network that are still to come."""
    if receipts is None:
        graph = network.topology.graph
        fed = {material for unit in restated if unit in graph for material in graph[unit]}
        kept = {m: own for m, own in network.state.receipts.items() if m not in fed}
        return {m: list(own) for m, own in due_after(kept, period - 1).items()}
    faults = Faults()
    faults.check_keys(receipts, network.materials, "receipts")
    faults.raise_if_any()
    orders = {}
    for material, raw in receipts.items():
        with faults.at(f"receipts of {material!r}"):
            orders[material] = parse_receipts(raw)
    faults.raise_if_any()
    return orders


def _by_age(network: Network, stock: Mapping[str, Any]) -> tuple[dict[str, Any], Floats | None]:
    """Each material's whole stock, and `State.received`."""
    totals, first = dict(stock), network.state.received
    if first is None:
        return totals, None
    received = first.copy()
    for i in (i for i in np.flatnonzero(network.shelf_life) if network.materials[i] in stock):
        name, ages = network.materials[i], int(network.shelf_life[i]) - 1
        with within(f"stock of {name!r}"):
            raw = stock[name]
            amounts = (
                parse_numbers(raw, "expected numbers")
                if np.ndim(raw)
                else np.array([parse_number(raw, negative=True)])
            )
            if np.ndim(raw) and amounts.shape != (ages,):
                raise InputError(
                    f"give one amount for each of its {ages} ages, oldest first, or one number."
                )
        totals[name], newest = float(amounts.sum()), amounts[::-1][: max(ages - 1, 0)].clip(0)
        received[:, i] = 0
        received[: len(newest), i] = newest
    return totals, received


def net_stock(network: Network, state: State) -> Floats:
    """Stock as `observe` takes it: negative for a backlog, which a heel does not make up for."""
    net = state.stock - state.backlog
    return np.where(net < network.min_stock, net - network.min_stock, net)


def as_observed(state: State, scenarios: Scenarios) -> State:
    """The state with the scenarios' first period as what has been observed."""
    return replace(state, observed=scenarios.at(0))


def present_data(network: Network, state: State) -> dict[str, Floats]:
    """The present supply, demand and capacity by node, with means for what was not observed."""
    periods = range(state.period, state.period + 1)
    data = {kind: network.known(kind, periods)[0] for kind in network.kinds}
    unseen = {
        name: distribution
        for name, distribution in network.uncertain.items()
        if name not in state.observed
    }
    means = {
        name: distribution.mean(periods, state.observed)[0] for name, distribution in unseen.items()
    }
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
    period, data = period_of(network), present_data(network, state)
    data[DUE] = due_in(network, state, range(state.period, state.period + 1))[0]
    flows, unmet = _completed(period, state, data, decision)
    materials, units = typical_sizes(network)
    owed, rates = state.backlog + data["demand"], np.abs(flows["rates"])
    turnover = np.abs(period.total("balance", {}, state, data)) + rates @ (
        network.inputs + network.outputs
    )
    volume = {
        "unit": units + rates,
        "material": materials + data[DUE] + state.stock + owed + turnover + np.abs(flows["supply"]),
    }
    faults = Faults()

    def check(what: str, axis: str, value: Floats, lower: Any, upper: Floats) -> None:
        lower, slack = np.broadcast_to(lower, value.shape), _TOLERANCE * volume[axis]
        for i in np.flatnonzero((value < lower - slack) | (value > upper + slack)):
            faults.add(
                f"infeasible decision: the {what} {period.nodes[axis][i]!r} would be "
                f"{value[i]:.8g}, outside {lower[i]:.8g} to {upper[i]:.8g}."
            )

    faults.found += network.lots.faults(network.units, rates, _TOLERANCE * volume["unit"])
    check("unmet demand for", "material", unmet, 0, owed)
    unmet = np.clip(unmet, 0, owed)
    flows |= {"backlog": unmet * network.backordered, "lost": unmet * network.lost_sales}
    for name, flow in period.flows.items():
        check(_LABELS.get(name, f"{name} of"), flow.axis, flows[name], *flow.bounds(data))
        flows[name] = np.clip(flows[name], *flow.bounds(data))
    for name, equation in period.equations.items():
        if equation.sense == "<=":
            total = period.total(name, flows, state, data) * equation.mask
            check(
                f"{name.replace('_', ' ')} of",
                equation.axis,
                total,
                -np.inf,
                equation.right_side(data),
            )
    faults.raise_if_any()
    happened = {
        name: values[None, None] for name, values in (flows | {"demand": data["demand"]}).items()
    }
    return period.after(state, flows, data), Trajectory(**happened)


def _completed(
    period: Period, state: State, data: Data, decision: Decision
) -> tuple[dict[str, Floats], Floats]:
    """The flows that balance, and the unmet demand. What is left open is as `Decision` says."""
    network = period.network
    materials, nothing = network.materials, np.zeros(len(network.materials))
    rates = _by_name(decision.rates, network.units, np.zeros(len(network.units)), "rates")
    (least, most), (min_stock, room) = (
        period.flows[name].bounds(data) for name in ("supply", "stock")
    )
    owed = state.backlog + data["demand"]
    flows = {"rates": np.maximum(rates, 0)}
    if network.lots:
        flows["setups"] = 1.0 * network.lots.mask * (rates > IDLE * typical_sizes(network).units)
    spare = period.total("balance", flows, state, data) + data[DUE] - data["demand"] - min_stock
    spare_if_thrown = spare - _by_name(decision.disposal, materials, nothing, "disposal")
    wanted = np.clip(-spare - _by_name(decision.unmet, materials, nothing, "unmet"), least, most)
    supply = _by_name(decision.supply, materials, wanted, "supply")
    unmet = _by_name(
        decision.unmet, materials, np.clip(-spare_if_thrown - supply, 0, owed), "unmet"
    )
    left = min_stock + spare + supply + unmet
    flows["supply"] = supply
    if "received" in period.flows:
        flows["received"] = (period.total("receipts", flows, state, data) + data[DUE]) * (
            network.shelf_life > 0
        )
        keeps = min_stock - period.total("shelf_life", flows, state, data)
        room = np.where(network.shelf_life > 0, np.minimum(room, keeps), room)
    overflow = np.where(network.disposable, np.maximum(left - room, 0), 0)
    disposal = _by_name(decision.disposal, materials, overflow, "disposal")
    return flows | {"rates": rates, "disposal": disposal, "stock": left - disposal}, unmet


def _by_name(given: Mapping[str, Any], names: Sequence[str], default: Floats, what: str) -> Floats:
    values, index = default.copy(), {name: i for i, name in enumerate(names)}
    for name, value in given.items():
        if name not in index:
            raise InputError(f"{what}: there is no {name!r}. {suggest(name, names)}")
        if not isinstance(value, float) or not abs(value) < np.inf:
            with within(f"{what} of {name!r}"):
                value = parse_number(value, negative=True)
        values[index[name]] = value
    return values
