"""Steps a plant through time: `observe` builds a state, and `advance` carries out a decision."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.errors import Faults, InputError, join_names, suggest, whole_number, within
from netmodel.core.schedule import parse_number, parse_numbers
from netmodel.dynamics.period import Data, Period, period_of
from netmodel.dynamics.sequences import sequence_flows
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

_FEASIBILITY_TOLERANCE = 1e-6  # by which a decision may break a limit, as a share of the volume
_FLOW_LABELS = {"rates": "rate of", "supply": "supply taken of"}  # for error messages


def observe(
    network: Network,
    period: int = 0,
    stock: Mapping[str, float | Sequence[float]] | None = None,
    in_progress: Mapping[str, float | Sequence[float]] | None = None,
    now: Mapping[str, float] | None = None,
    receipts: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
    lines: Mapping[str, str | None] | None = None,
) -> State:
    """Build a `State` from names and numbers. Anything left out is as in the network's state.

    Args:
        network: The network.
        period: The present period.
        stock: The net stock by material, negative for a backlog. A material with a shelf life
            takes a list by age, oldest first, or one number if all of it is fresh.
        in_progress: The rates under way by unit, oldest first. Entries beyond the lead time
            arrive in the periods after it.
        now: This period's data, by names such as `demand.m3`.
        receipts: Open orders by material, such as `[{"due": 5, "amount": 96}]`, where `due` may
            be a date. They replace the network's open orders. By default, those that are not yet
            past are kept, except for the outputs of the units named in `in_progress`.
        lines: By line, the unit that it is set up for. None or "" stands for no unit.

    Returns:
        The state. Its `notes` report any stock that was raised to its minimum, and any overdue
        orders.

    Raises:
        InputError: A name is unknown, a value is invalid, or the stock and the orders do not fit
            a tank.

    Examples:
        >>> import netmodel
        >>> network = netmodel.read_case("motivating").network
        >>> netmodel.observe(network, 3, {"product": -10}, now={"demand.product": 90}).backlog
        array([ 0., 10.])
    """
    if not isinstance(network, Network):
        raise InputError("observe takes a Network: netmodel.Network(graph), or a case's .network.")
    in_progress = in_progress or {}
    now = now or {}
    totals, received = _parse_stock_by_age(network, stock or {})
    net, notes = _parse_net_stock(network, totals)
    period = whole_number(period, "period")
    orders = _open_orders(network, period, receipts, in_progress)
    faults = Faults()
    faults.check_keys(in_progress, network.units, "in_progress")
    faults.check_keys(now, network.quantity_names, "now")
    faults.raise_if_any()
    pipeline = _parse_pipeline(network, period, in_progress, orders)
    state = State(
        period=period,
        stock=np.maximum(net, network.min_stock),
        backlog=np.maximum(-net, 0),
        in_progress=pipeline,
        observed=_parse_observations(network, period, now),
        received=received,
        notes=notes,
        lines=_parse_lines(network, lines or {}),
    )
    return with_receipts(network, state, orders)


def _parse_stock_by_age(
    network: Network, stock: Mapping[str, Any]
) -> tuple[dict[str, Any], Floats | None]:
    """Return `stock` with each list by age summed up, and the matching `State.received`."""
    totals = dict(stock)
    if network.state.received is None:
        return totals, None
    received = network.state.received.copy()
    for i in np.flatnonzero(network.shelf_life):
        name = network.materials[i]
        if name not in stock:
            continue
        ages = int(network.shelf_life[i]) - 1
        with within(f"stock of {name!r}"):
            amounts = _parse_amounts(stock[name], ages)
        totals[name] = float(amounts.sum())
        # The oldest age is not stored, since it is whatever remains of the total.
        newest_first = amounts[::-1][: max(ages - 1, 0)].clip(0)
        received[:, i] = 0
        received[: len(newest_first), i] = newest_first
    return totals, received


def _parse_amounts(raw: Any, ages: int) -> Floats:
    """Parse the stock of a perishable material: one number, or one for each age."""
    if not np.ndim(raw):
        return np.array([parse_number(raw, negative=True)])
    amounts = parse_numbers(raw, "expected numbers")
    if amounts.shape != (ages,):
        raise InputError(
            f"give one amount for each of its {ages} ages, oldest first, or one number."
        )
    return amounts


def _parse_net_stock(network: Network, stock: Mapping[str, Any]) -> tuple[Floats, tuple[str, ...]]:
    """Return the net stock by material, and a note if any had to be raised to its minimum."""
    net = _to_array(stock, network.materials, net_stock(network, network.state), "stock")
    too_high = net > network.room
    if too_high.any():
        name = network.materials[int(np.argmax(too_high))]
        raise InputError(f"stock: {name!r} cannot hold {net[too_high][0]:g}; check its tank.")
    too_low = np.where(net < 0, ~network.backordered, net < network.min_stock)
    if not too_low.any():
        return net, ()
    # This is no error, because a stock count can lag behind the bookings.
    names = join_names([f"{network.materials[i]} ({net[i]:g})" for i in np.flatnonzero(too_low)])
    note = f"The stock of {names} is below 0 or its min_stock, and counts as that."
    return np.where(too_low, network.min_stock, net), (note,)


def _open_orders(
    network: Network,
    period: int,
    receipts: Mapping[str, Any] | None,
    restated_units: Collection[str],
) -> Orders:
    """Parse `receipts`, or without them return the network's orders that are still to come.

    The network's orders are dropped for the outputs of units whose runs under way are restated.
    """
    if receipts is None:
        graph = network.topology.graph
        restated = {
            material for unit in restated_units if unit in graph for material in graph[unit]
        }
        kept = {name: due for name, due in network.state.receipts.items() if name not in restated}
        return {name: list(due) for name, due in due_after(kept, period - 1).items()}
    faults = Faults()
    faults.check_keys(receipts, network.materials, "receipts")
    faults.raise_if_any()
    orders = {}
    for material, raw in receipts.items():
        with faults.at(f"receipts of {material!r}"):
            orders[material] = parse_receipts(raw, network.calendar)
    faults.raise_if_any()
    return orders


def _parse_pipeline(
    network: Network, period: int, in_progress: Mapping[str, Any], orders: Orders
) -> Floats:
    """Return `State.in_progress`, and add the entries beyond a lead time to `orders`."""
    pipeline = network.state.in_progress.copy()
    for unit, raw in in_progress.items():
        i = network.index[unit]
        lead_time = network.lead_time[i]
        with within(f"in_progress of {unit!r}"):
            rates = parse_numbers(raw, "expected numbers")
            check_in_progress(rates, lead_time)
            pipeline[i, :lead_time] = runs_under_way(network, unit, rates, period, orders)
    return pipeline


def _parse_lines(network: Network, lines: Mapping[str, Any]) -> dict[str, str | None]:
    """Return `State.lines`: the network's set-ups, updated by `lines`."""
    faults = Faults()
    faults.check_keys(lines, network.lines.units, "lines")
    for line, units in network.lines.units.items():
        unit = lines.get(line)
        if unit not in (None, "", *units):
            faults.add(f"lines: {unit!r} is not a unit of {line!r}. {suggest(unit, units)}")
    faults.raise_if_any()
    return {**network.state.lines, **{line: unit or None for line, unit in lines.items()}}


def _parse_observations(network: Network, period: int, now: Mapping[str, Any]) -> dict[str, float]:
    """Return `State.observed`: the network's observations that still apply, updated by `now`."""
    observed = dict(network.state.observed)
    if period:
        # The network's values belong to period 0. Only a Markov chain needs one to continue from.
        observed = {
            name: value
            for name, value in observed.items()
            if network.uncertain[name].kind == "markov"
        }
    for name, value in now.items():
        with within(name):
            observed[name] = parse_number(value, infinite=not name.startswith("demand."))
    return observed


def net_stock(network: Network, state: State) -> Floats:
    """Return the net stock as `observe` takes it. The minimum stock does not offset a backlog."""
    net = state.stock - state.backlog
    return np.where(net < network.min_stock, net - network.min_stock, net)


def as_observed(state: State, scenarios: Scenarios) -> State:
    """Return the state with the data of the scenarios' first period as its observations."""
    return replace(state, observed=scenarios.at(0))


def present_data(network: Network, state: State) -> dict[str, Floats]:
    """Return this period's data by kind and node, with means for what has not been observed."""
    periods = range(state.period, state.period + 1)
    data = {kind: network.known(kind, periods)[0] for kind in network.kinds}
    means = {
        name: distribution.mean(periods, state.observed)[0]
        for name, distribution in network.uncertain.items()
        if name not in state.observed
    }
    for name, value in {**means, **state.observed}.items():
        kind, _, node = name.partition(".")
        data[kind][network.index[node]] = value
    return data


def advance(network: Network, state: State, decision: Decision) -> tuple[State, Trajectory]:
    """Carry out a decision for one period, after checking that it is feasible.

    Args:
        network: The network.
        state: The state at the start of the period. An uncertain quantity that it has not
            observed takes its mean.
        decision: What to do. `Decision` says how the flows that it leaves out are filled in.

    Returns:
        The next state, with nothing observed yet, and the flows of this period as a trajectory
        with one period and one scenario.

    Raises:
        InputError: The decision has an unknown name or an invalid number, or it is infeasible.
            The message names the unit or material.

    Examples:
        >>> import netmodel
        >>> network = netmodel.read_case("motivating").network
        >>> after, _ = netmodel.advance(network, network.state, netmodel.Decision({"plant": 30}))
        >>> after.period, after.stock
        (1, array([ 0., 30.]))
    """
    period = period_of(network)
    data = present_data(network, state)
    data[DUE] = due_in(network, state, range(state.period, state.period + 1))[0]
    flows, unmet = _complete_decision(period, state, data, decision)
    flows = _feasible_flows(period, state, data, flows, unmet)
    arrays = flows | {"demand": data["demand"]}
    trajectory = Trajectory(**{name: values[None, None] for name, values in arrays.items()})
    return period.next_state(state, flows, data), trajectory


def _complete_decision(
    period: Period, state: State, data: Data, decision: Decision
) -> tuple[dict[str, Floats], Floats]:
    """Fill in what a decision leaves out. Return flows that balance, and the unmet demand."""
    network = period.network
    materials = network.materials
    zeros = np.zeros(len(materials))
    min_supply, max_supply = period.flows["supply"].bounds(data)
    min_stock, max_stock = period.flows["stock"].bounds(data)
    owed = state.backlog + data["demand"]

    rates = _to_array(decision.rates, network.units, np.zeros(len(network.units)), "rates")
    flows = {"rates": np.maximum(rates, 0)}
    if network.lots or decision.sequences:
        is_running = rates > IDLE * typical_sizes(network).units
        flows |= sequence_flows(network, state, decision.sequences, is_running)

    # The surplus lies above the minimum stock once all demand is served, before any supply.
    available = period.left_side("balance", flows, state, data) + data[DUE]
    surplus = available - data["demand"] - min_stock
    stated_disposal = _to_array(decision.disposal, materials, zeros, "disposal")
    stated_unmet = _to_array(decision.unmet, materials, zeros, "unmet")
    needed_supply = np.clip(-surplus - stated_unmet, min_supply, max_supply)
    supply = _to_array(decision.supply, materials, needed_supply, "supply")
    shortage = np.clip(-(surplus - stated_disposal) - supply, 0, owed)
    unmet = _to_array(decision.unmet, materials, shortage, "unmet")
    before_disposal = min_stock + surplus + supply + unmet
    flows["supply"] = supply

    if "received" in period.flows:
        perishes = network.shelf_life > 0
        inflow = period.left_side("receipts", flows, state, data) + data[DUE]
        flows["received"] = inflow * perishes
        unexpired = min_stock - period.left_side("shelf_life", flows, state, data)
        max_stock = np.where(perishes, np.minimum(max_stock, unexpired), max_stock)
    overflow = np.where(network.disposable, np.maximum(before_disposal - max_stock, 0), 0)
    disposal = _to_array(decision.disposal, materials, overflow, "disposal")
    flows |= {"rates": rates, "disposal": disposal, "stock": before_disposal - disposal}
    return flows, unmet


def _feasible_flows(
    period: Period, state: State, data: Data, flows: dict[str, Floats], unmet: Floats
) -> dict[str, Floats]:
    """Return all flows, clipped to their bounds. Refuse any violation beyond the tolerance."""
    network = period.network
    tolerances = _tolerances(period, state, data, flows)
    faults = Faults()

    def check(label: str, axis: str, value: Floats, lower: Floats | float, upper: Floats) -> None:
        lower = np.broadcast_to(lower, value.shape)
        tolerance = tolerances[axis]
        for i in np.flatnonzero((value < lower - tolerance) | (value > upper + tolerance)):
            faults.add(
                f"infeasible decision: the {label} {period.nodes[axis][i]!r} would be "
                f"{value[i]:.8g}, outside {lower[i]:.8g} to {upper[i]:.8g}."
            )

    for fault in network.lots.faults(network.units, np.abs(flows["rates"]), tolerances["unit"]):
        faults.add(fault)
    owed = state.backlog + data["demand"]
    check("unmet demand for", "material", unmet, 0, owed)
    unmet = np.clip(unmet, 0, owed)
    flows = flows | {"backlog": unmet * network.backordered, "lost": unmet * network.lost_sales}
    for name, flow in period.flows.items():
        lower, upper = flow.bounds(data)
        check(_FLOW_LABELS.get(name, f"{name} of"), flow.axis, flows[name], lower, upper)
        flows[name] = np.clip(flows[name], lower, upper)
    for name, equation in period.equations.items():
        if equation.sense == "<=":  # the equalities hold by construction
            label = f"{name.replace('_', ' ')} of"
            total = period.left_side(name, flows, state, data) * equation.mask
            check(label, equation.axis, total, -np.inf, equation.right_side(data))
    faults.raise_if_any()
    return flows


def _tolerances(
    period: Period, state: State, data: Data, flows: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Return the tolerance by axis and node, which grows with the volume that passes the node."""
    network = period.network
    sizes = typical_sizes(network)
    owed = state.backlog + data["demand"]
    rates = np.abs(flows["rates"])
    carried_in = np.abs(period.left_side("balance", {}, state, data))
    turnover = carried_in + rates @ (network.inputs + network.outputs)
    volume = sizes.materials + data[DUE] + state.stock + owed + turnover + np.abs(flows["supply"])
    return {
        "unit": _FEASIBILITY_TOLERANCE * (sizes.units + rates),
        "material": _FEASIBILITY_TOLERANCE * volume,
    }


def _to_array(
    by_name: Mapping[str, Any], names: Sequence[str], default: Floats, label: str
) -> Floats:
    """Return `default` with the entries in `by_name` replaced. Errors start with `label`."""
    values = default.copy()
    index = {name: i for i, name in enumerate(names)}
    for name, value in by_name.items():
        if name not in index:
            raise InputError(f"{label}: there is no {name!r}. {suggest(name, names)}")
        is_finite_float = isinstance(value, float) and abs(value) < np.inf
        if not is_finite_float:
            with within(f"{label} of {name!r}"):
                value = parse_number(value, negative=True)
        values[index[name]] = value
    return values
