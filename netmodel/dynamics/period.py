"""Describes one period of a network: its flows, their bounds and prices, and its equations.

Each equation is linear in this period's flows and in those of earlier periods, and the state
consists of those earlier flows. The tree LP, the steady-state LP, the stage LP of SDDP, `advance`
and the simulator all read this one description, so they cannot disagree about the plant.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from netmodel.network.arrivals import arrival, yield_kind
from netmodel.network.network import Network
from netmodel.network.receipts import DUE, due_after
from netmodel.network.state import State

ACCOUNTS = ("holding", "stockout", "operating")  # the parts into which a cost is broken down
Data = Mapping[str, Floats]  # by kind, such as "demand"; the last axis of each array is the node
Bound = Floats | float | str  # fixed numbers, or the kind of data that holds them

# A reduced price below this share of the closing values in it is rounding error, and is set to 0.
# Even a price of -1e-12 on a flow without an upper limit would make an LP unbounded.
_PRICE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow:
    """A quantity that each unit or each material has in a period, such as a rate or a stock.

    Attributes:
        axis: The kind of node that has the flow: "material" or "unit".
        mask: The nodes that have the flow. It is 0 at all others.
        lower: Its lower bound.
        upper: Its upper bound.
        price: Its price, or the node attribute that holds it.
        forced: The nodes at which it must equal its upper bound, if there are any.
        account: The one of `ACCOUNTS` to which its cost is charged.
    """

    axis: str = "material"
    mask: Bools
    lower: Bound = 0.0
    upper: Bound = np.inf
    price: str | float = 0.0
    forced: Bools | None = None
    account: str = "operating"

    def bounds(self, data: Data) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound by node. Both are 0 outside the mask."""
        lower = _resolve(self.lower, data)
        upper = _resolve(self.upper, data)
        if self.forced is not None:
            lower = np.where(self.forced, upper, lower)
        return np.where(self.mask, lower, 0.0), np.where(self.mask, upper, 0.0)


@dataclass(frozen=True, eq=False)
class Term:
    """One term of an equation: a flow of this or an earlier period, times a matrix.

    Attributes:
        flow: The name of the flow.
        matrix: The coefficients, by node of the flow and node of the equation.
        lag: How many periods ago the flow took place.
        is_mean: Whether the matrix gives only the mean of an uncertain arrival. The flow must
            then be multiplied by `Period.delivery_factor` to get the actual arrival.
    """

    flow: str
    matrix: sparse.csr_array
    lag: int = 0
    is_mean: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """A linear equation or inequality that holds at each of a set of nodes.

    Attributes:
        axis: The kind of node at which it holds: "material" or "unit".
        mask: The nodes at which it holds.
        terms: The terms of its left side.
        sense: How the sum of the terms relates to the limit.
        limit: Its right side, before open orders.
        takes_receipts: Whether the open orders that are due count as one more term.
    """

    axis: str = "material"
    mask: Bools
    terms: tuple[Term, ...]
    sense: Literal["==", "<="]
    limit: Bound = 0.0
    takes_receipts: bool = False

    def right_side(self, data: Data) -> Floats:
        """Return the limit by node, less any open orders that count as a term."""
        limit = _resolve(self.limit, data)
        if self.takes_receipts:
            limit = limit - data.get(DUE, 0.0)
        return np.where(self.mask, limit, 0.0)


class Period:
    """The flows and equations that describe any one period of a network.

    Attributes:
        network: The network.
        nodes: The names of the nodes on each axis, "unit" and "material".
        flows: The flows, by name.
        equations: The equations, by name.
        memory: For each flow in the state, the number of periods it is remembered, by node.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = {"unit": network.units, "material": network.materials}
        self.flows = _basic_flows(network)
        self.memory: dict[str, Ints] = {
            "stock": network.storable.astype(np.intp),
            "backlog": network.backordered.astype(np.intp),
            "rates": network.lead_time,
        }
        # By unit and age, the probability that a run arrives; all 0 where delivery is certain.
        ages = 1 + network.lead_time.max(initial=0)
        self._arrival_probability = np.zeros((len(network.units), ages))
        self._mean_yield = np.ones(len(network.units))
        for unit, delivery in network.deliveries.items():
            i = network.index[unit]
            self._arrival_probability[i, 1 : 1 + len(delivery.chances)] = delivery.chances
            self._mean_yield[i] = delivery.mean_yield if delivery.yields else 0

        production = self._production_terms()
        self.equations = _basic_equations(network, production)
        if network.lots:
            # A set-up is 1 where the unit runs. Only `Balance` enforces that; other LPs relax it.
            self.flows["setups"] = Flow(
                axis="unit", mask=network.lots.mask, upper=1.0, price="setup_cost"
            )
        if network.lines:
            self._add_lines()
        if network.must_fit.any():
            self._add_overflow_limit()
        if network.shelf_life.any():
            self._add_shelf_lives(production)

    def _production_terms(self) -> list[Term]:
        """Return the terms for what the units deliver: certain arrivals, then uncertain ones."""
        network = self.network
        probability = self._arrival_probability
        is_certain = ~probability.any(axis=1)
        terms = []
        for lag in np.unique(network.lead_time).tolist():
            outputs = _scale_rows(network.outputs, is_certain & (network.lead_time == lag))
            terms.append(Term("rates", outputs, lag))
        for lag in np.flatnonzero(probability.any(axis=0)).tolist():
            mean_outputs = _scale_rows(network.outputs, probability[:, lag])
            terms.append(Term("rates", mean_outputs, lag, is_mean=True))
        return terms

    def _add_lines(self) -> None:
        """Add the flows of the lines. `sequences.py` derives them, and other LPs relax them."""
        network = self.network
        lines = network.lines
        self.flows["set_up"] = Flow(axis="unit", mask=lines.mask, upper=1.0)
        self.memory["set_up"] = lines.mask.astype(np.intp)
        self.flows["sequence"] = Flow(axis="unit", mask=lines.mask, upper=_line_sizes(network))
        if lines.changeovers:
            has_changeovers = np.isin(network.units, list(lines.changeovers))
            self.flows["changeover_costs"] = Flow(axis="unit", mask=has_changeovers, price=1.0)
            self.flows["changeover_inputs"] = Flow(mask=_is_used_by_changeovers(network))

    def _add_overflow_limit(self) -> None:
        """Require stock and orders to fit a tank that cannot overflow, even if nothing is drawn."""
        network = self.network
        identity = _identity(network)
        under_way = [
            Term("rates", _scale_rows(network.outputs, network.lead_time > lag), lag)
            for lag in range(network.lead_time.max())
        ]
        self.equations["stock_and_orders"] = Equation(
            mask=network.must_fit,
            terms=(Term("stock", identity), Term("backlog", -identity), *under_way),
            sense="<=",
            limit=network.room,
        )

    def _add_shelf_lives(self, production: list[Term]) -> None:
        """Limit the stock of a perishable material to the receipts that have not yet expired.

        Stock is issued oldest first, so this one limit replaces a stock variable for each age.
        """
        life = self.network.shelf_life
        identity = _identity(self.network)
        perishes = life > 0
        self.flows["received"] = Flow(mask=perishes)
        self.memory["received"] = (life - 2).clip(0)
        self.equations["receipts"] = Equation(
            mask=perishes,
            terms=(Term("supply", identity), *production, Term("received", -identity)),
            sense="==",
            takes_receipts=True,
        )
        unexpired = [
            Term("received", -_scale_rows(identity, life > lag + 1), lag)
            for lag in range(life.max() - 1)
        ]
        self.equations["shelf_life"] = Equation(
            mask=perishes,
            terms=(Term("stock", identity), *unexpired),
            sense="<=",
            limit=self.network.min_stock,
        )

    def arriving_share(self, data: Data, age: int) -> Floats:
        """Return, by unit with uncertain arrivals, the share of a run of this age arriving now."""
        is_last_age = (self.network.lead_time == age) & (self._arrival_probability[:, age] > 0)
        return np.asarray(is_last_age + np.minimum(data.get(arrival(age), 0.0), 1))

    def delivery_factor(self, data: Data, age: int) -> Floats:
        """Return, by unit, the ratio of the actual to the mean arrival from a run of this age.

        It applies to the part of the run that was still under way when the period began.
        """
        has_yield = self._mean_yield > 0
        divisor = np.where(has_yield, self._mean_yield, 1)
        relative_yield = np.where(has_yield, data.get(yield_kind(age), 1.0) / divisor, 1)
        probability = self._arrival_probability[:, age]
        delivered = self.arriving_share(data, age) * relative_yield
        return np.asarray(delivered / np.where(probability > 0, probability, np.inf))

    def past(self, state: State) -> dict[str, Floats]:
        """Return the earlier flows that a state stands for. Row k is from k + 1 periods ago."""
        rates = _reverse_row_prefixes(state.in_progress, self.memory["rates"]).T
        past = {"stock": state.stock[None], "backlog": state.backlog[None], "rates": rates}
        fresh = self.network.as_fresh(state.stock - self.network.min_stock)
        if fresh is not None:
            past["received"] = fresh if state.received is None else state.received
        if self.network.lines:
            units = [unit for unit in state.lines.values() if unit]
            past["set_up"] = np.isin(self.network.units, units).astype(float)[None]
        return past

    def state(self, period: int, past: Mapping[str, Floats]) -> State:
        """Return the state with these earlier flows and nothing observed. It inverts `past`."""
        lines: dict[str, str | None] = dict.fromkeys(self.network.lines.units)
        if lines:
            for i in np.flatnonzero(past["set_up"][0].round()):
                unit = self.network.units[i]
                lines[self.network.lines.line_of[unit]] = unit
        return State(
            period=period,
            stock=past["stock"][0],
            backlog=past["backlog"][0],
            in_progress=_reverse_row_prefixes(past["rates"].T, self.memory["rates"]),
            observed={},
            received=past.get("received"),
            lines=lines,
        )

    def next_state(self, state: State, flows: Mapping[str, Floats], data: Data) -> State:
        """Return the state that follows `state` after a period with these flows and data."""
        past = self.past(state)
        if self.network.deliveries:
            for age in range(1, 1 + len(past["rates"])):
                past["rates"][age - 1] *= 1 - self.arriving_share(data, age)
        shifted = {name: np.vstack([flows[name], rows])[: len(rows)] for name, rows in past.items()}
        still_open = due_after(state.receipts, state.period)
        return replace(self.state(state.period + 1, shifted), receipts=still_open)

    def left_side(self, name: str, flows: Mapping[str, Floats], state: State, data: Data) -> Floats:
        """Return the sum of an equation's terms. A flow missing from `flows` counts as 0."""
        past = self.past(state)
        equation = self.equations[name]
        total = np.zeros(len(equation.mask))
        for term in equation.terms:
            if term.lag:
                amounts = past[term.flow][term.lag - 1]
            elif term.flow in flows:
                amounts = flows[term.flow]
            else:
                continue
            if term.is_mean:
                amounts = amounts * self.delivery_factor(data, term.lag)
            total += amounts @ term.matrix
        return total

    def held(self, state: State) -> Floats:
        """Return each material's inventory position: on hand plus under way, less backlog."""
        under_way = state.in_progress.sum(axis=1) @ self.network.outputs
        return np.asarray(state.stock - state.backlog + under_way)

    @cached_property
    def gains(self) -> dict[str, sparse.csr_array]:
        """What one unit of each flow adds to the inventory positions, by node and material."""
        terms = self.equations["balance"].terms
        gains = {}
        for name, flow in self.flows.items():
            zero = sparse.csr_array((len(flow.mask), len(self.network.materials)))
            gains[name] = sum((term.matrix for term in terms if term.flow == name), zero)
        return gains

    def prices(self, periods: range, values: Floats | None = None) -> dict[str, Floats]:
        """Return each flow's price, by period and node.

        With closing `values` by material, each price is reduced by the value that the flow adds
        to the inventory positions. The cost at these reduced prices, plus the constant
        `values @ demand`, is the cost with closing values.
        """
        prices = {}
        for name, flow in self.flows.items():
            if isinstance(flow.price, str):
                prices[name] = self.network.known(flow.price, periods)
            else:
                prices[name] = np.full((len(periods), len(flow.mask)), flow.price)
        if values is None or not values.any():
            return prices
        for name, price in prices.items():
            reduced = price - self.gains[name] @ values
            gross_value = abs(self.gains[name]) @ np.abs(values)
            prices[name] = np.where(np.abs(reduced) > _PRICE_TOLERANCE * gross_value, reduced, 0.0)
        return prices


@lru_cache(maxsize=16)
def period_of(network: Network) -> Period:
    """Return the network's `Period`, which is cached and must not be modified."""
    return Period(network)


def _basic_flows(network: Network) -> dict[str, Flow]:
    """Return the flows that every network has."""
    return {
        "rates": Flow(
            axis="unit", mask=np.ones(len(network.units), bool), upper="capacity", price="cost"
        ),
        "supply": Flow(
            mask=network.supplied,
            upper="supply",
            price="supply_cost",
            forced=network.must_take if network.must_take.any() else None,
        ),
        "disposal": Flow(mask=network.disposable, price="disposal_cost"),
        "stock": Flow(
            mask=network.storable,
            lower=network.min_stock,
            upper=network.room,
            price="holding_cost",
            account="holding",
        ),
        "backlog": Flow(mask=network.backordered, price="backorder_cost", account="stockout"),
        "lost": Flow(
            mask=network.lost_sales, upper="demand", price="lost_sale_cost", account="stockout"
        ),
    }


def _basic_equations(network: Network, production: list[Term]) -> dict[str, Equation]:
    """Return the equations that every network has."""
    identity = _identity(network)
    consumption = [Term("rates", -network.inputs)]
    if network.lots:
        consumption.append(Term("setups", -network.lots.inputs))
    is_consumed = (network.inputs + network.lots.inputs).sum(axis=0) > 0
    if network.lines.changeovers:
        consumption.append(Term("changeover_inputs", -identity))
        is_consumed |= _is_used_by_changeovers(network)
    return {
        "balance": Equation(
            mask=np.ones(len(network.materials), bool),
            terms=(
                Term("stock", identity, lag=1),
                Term("backlog", -identity, lag=1),
                Term("supply", identity),
                *production,
                *consumption,
                Term("disposal", -identity),
                Term("lost", identity),
                Term("stock", -identity),
                Term("backlog", identity),
            ),
            sense="==",
            limit="demand",
            takes_receipts=True,
        ),
        # Without this, a unit could consume material that exists only as a larger backlog.
        "backlog_growth": Equation(
            mask=network.backordered & (network.disposable | is_consumed),
            terms=(Term("backlog", identity), Term("backlog", -identity, lag=1)),
            sense="<=",
            limit="demand",
        ),
    }


def _is_used_by_changeovers(network: Network) -> Bools:
    lines = network.lines
    used = [material for unit in lines.changeovers for material in lines.changeover_inputs(unit)]
    return np.isin(network.materials, used)


def _line_sizes(network: Network) -> Floats:
    """Return, by unit, the number of units on its line."""
    sizes = np.zeros(len(network.units))
    for units in network.lines.units.values():
        sizes[[network.index[unit] for unit in units]] = len(units)
    return sizes


def _resolve(bound: Bound, data: Data) -> Floats | float:
    """Return a bound as numbers, looking it up if it names a kind of data."""
    return data[bound] if isinstance(bound, str) else bound


def _identity(network: Network) -> sparse.csr_array:
    return sparse.eye_array(len(network.materials), format="csr")


def _reverse_row_prefixes(rows: Floats, lengths: Ints) -> Floats:
    """Reverse the first `lengths[i]` entries of each row i, and set the others to 0."""
    source = lengths[:, None] - 1 - np.arange(rows.shape[1])
    return np.asarray(np.take_along_axis(rows, np.maximum(source, 0), axis=1) * (source >= 0))


def _scale_rows(matrix: sparse.csr_array, factors: Bools | Floats) -> sparse.csr_array:
    """Multiply each row by its factor, and drop the entries that become 0."""
    scaled = sparse.csr_array(matrix * factors[:, None])
    scaled.eliminate_zeros()
    return scaled
