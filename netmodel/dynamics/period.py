"""The physics of one period, stated once: what flows, within which limits, and at what price.

Each flow has bounds and a price. Each equation is linear in this period's flows and in earlier
ones; the state is just those earlier flows. The tree LP, the steady LP, the stage LP, the check
of a decision and the simulator all read this description, and none states any of it again.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from netmodel.network.arrivals import arrival, yield_of
from netmodel.network.network import Network
from netmodel.network.receipts import DUE, due_after
from netmodel.network.state import State

ACCOUNTS = ("holding", "stockout", "operating")
Data = Mapping[str, Floats]  # by kind, such as "demand"; each array ends in its nodes
Bound = Floats | float | str  # numbers, or a kind of data


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow:
    """An amount for each unit or material. It is 0 outside `mask`."""

    axis: str = "material"  # or "unit"
    mask: Bools
    lower: Bound = 0.0
    upper: Bound = np.inf
    price: str | None = None  # the attribute that holds it
    forced: Bools | None = None  # where it equals its upper bound
    account: str = "operating"

    def bounds(self, data: Data) -> tuple[Floats, Floats]:
        lower, upper = (data[b] if isinstance(b, str) else b for b in (self.lower, self.upper))
        lower = lower if self.forced is None else np.where(self.forced, upper, lower)
        return np.where(self.mask, lower, 0.0), np.where(self.mask, upper, 0.0)


@dataclass(frozen=True, eq=False)
class Term:
    """A flow of `lag` periods ago, times a matrix from its nodes to those of the equation."""

    flow: str
    matrix: sparse.csr_array
    lag: int = 0
    is_mean: bool = False  # of uncertain arrivals: `Period.delivered` gives the rest


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """For each node in `mask`, the terms add up to the `limit`, or to at most that."""

    axis: str = "material"
    mask: Bools
    terms: tuple[Term, ...]
    sense: Literal["==", "<="]
    limit: Bound = 0.0
    takes_receipts: bool = False  # open orders that are due count as one more term

    def right_side(self, data: Data) -> Floats:
        limit = data[self.limit] if isinstance(self.limit, str) else self.limit
        if self.takes_receipts:
            limit = limit - data.get(DUE, 0.0)
        return np.where(self.mask, limit, 0.0)


class Period:
    """A network's `flows` and `equations`, by name."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = {"unit": network.units, "material": network.materials}
        self.flows = {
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
        each = sparse.eye_array(len(network.materials), format="csr")
        # By unit and lag, the chance that a run arrives; 0 where that is certain.
        self._chances = np.zeros((len(network.units), 1 + network.lead_time.max(initial=0)))
        self._mean_yield = np.ones(len(network.units))
        for unit, delivery in network.deliveries.items():
            self._chances[network.index[unit], 1 : 1 + len(delivery.chances)] = delivery.chances
            self._mean_yield[network.index[unit]] = delivery.mean_yield if delivery.yields else 0
        certain = ~self._chances.any(axis=1)
        made = [
            Term("rates", _rows(network.outputs, certain & (network.lead_time == lag)), lag)
            for lag in np.unique(network.lead_time).tolist()
        ]
        made += [
            Term("rates", _rows(network.outputs, self._chances[:, lag]), lag, is_mean=True)
            for lag in np.flatnonzero(self._chances.any(axis=0)).tolist()
        ]
        used = [Term("rates", -network.inputs)]
        used += [Term("setups", -network.lots.inputs)] * bool(network.lots)
        self.equations = {
            "balance": Equation(
                mask=np.ones(len(network.materials), bool),
                terms=(
                    Term("stock", each, lag=1),
                    Term("backlog", -each, lag=1),
                    Term("supply", each),
                    *made,
                    *used,
                    Term("disposal", -each),
                    Term("lost", each),
                    Term("stock", -each),
                    Term("backlog", each),
                ),
                sense="==",
                limit="demand",
                takes_receipts=True,
            ),
            # Without this, a unit could consume material that exists only as a larger backlog.
            "backlog_growth": Equation(
                mask=network.backordered
                & (network.disposable | ((network.inputs + network.lots.inputs).sum(axis=0) > 0)),
                terms=(Term("backlog", each), Term("backlog", -each, lag=1)),
                sense="<=",
                limit="demand",
            ),
        }
        # For how many periods each flow is remembered, by node.
        self.memory: dict[str, Ints] = {
            "stock": network.storable.astype(np.intp),
            "backlog": network.backordered.astype(np.intp),
            "rates": network.lead_time,
        }
        if network.lots:
            # It is 1 where the unit runs. `Balance` makes it so; the other LPs are relaxations.
            self.flows["setups"] = Flow(
                axis="unit", mask=network.lots.mask, upper=1.0, price="setup_cost"
            )
        if network.must_fit.any():
            self._add_sure_fit()
        if network.shelf_life.any():
            self._add_shelf_lives([Term("supply", each), *made])

    def _add_sure_fit(self) -> None:
        """Where nothing may overflow, what is on order must fit even if nothing is drawn."""
        network = self.network
        each = sparse.eye_array(len(network.materials), format="csr")
        under_way = [
            Term("rates", _rows(network.outputs, network.lead_time > lag), lag)
            for lag in range(network.lead_time.max())
        ]
        self.equations["stock_and_orders"] = Equation(
            mask=network.must_fit,
            terms=(Term("stock", each), Term("backlog", -each), *under_way),
            sense="<=",
            limit=network.room,
        )

    def _add_shelf_lives(self, inflows: list[Term]) -> None:
        """The oldest goes first, so the stock is at most what came in lately enough to keep."""
        life = self.network.shelf_life
        each, perishes = sparse.eye_array(len(life), format="csr"), life > 0
        self.flows["received"], self.memory["received"] = Flow(mask=perishes), (life - 2).clip(0)
        kept = [
            Term("received", -_rows(each, life > lag + 1), lag) for lag in range(life.max() - 1)
        ]
        self.equations |= {
            "receipts": Equation(
                mask=perishes,
                terms=(*inflows, Term("received", -each)),
                sense="==",
                takes_receipts=True,
            ),
            "shelf_life": Equation(
                mask=perishes,
                terms=(Term("stock", each), *kept),
                sense="<=",
                limit=self.network.min_stock,
            ),
        }

    def arrives(self, data: Data, age: int) -> Floats:
        """By unit with uncertain arrivals, the share of a run of this age that arrives now."""
        is_last = (self.network.lead_time == age) & (self._chances[:, age] > 0)
        return np.asarray(is_last + np.minimum(data.get(arrival(age), 0.0), 1))

    def delivered(self, data: Data, age: int) -> Floats:
        """By unit, what turns a mean term into that of a run which was still under way."""
        chances, mean = self._chances[:, age], self._mean_yield
        factor = np.where(mean > 0, data.get(yield_of(age), 1.0) / np.where(mean > 0, mean, 1), 1)
        return np.asarray(self.arrives(data, age) * factor / np.where(chances > 0, chances, np.inf))

    def past(self, state: State) -> dict[str, Floats]:
        """The earlier flows that a state stands for: row k is that of k + 1 periods ago."""
        started = _reversed_within(state.in_progress, self.memory["rates"]).T
        past = {"stock": state.stock[None], "backlog": state.backlog[None], "rates": started}
        fresh = self.network.as_fresh(state.stock - self.network.min_stock)
        if fresh is not None:
            past["received"] = fresh if state.received is None else state.received
        return past

    def state(self, period: int, past: Mapping[str, Floats]) -> State:
        """The inverse of `past`, with nothing observed yet."""
        return State(
            period=period,
            stock=past["stock"][0],
            backlog=past["backlog"][0],
            in_progress=_reversed_within(past["rates"].T, self.memory["rates"]),
            observed={},
            received=past.get("received"),
        )

    def after(self, state: State, flows: Mapping[str, Floats], data: Data) -> State:
        """The state that follows a period with these flows."""
        past = self.past(state)
        for age in range(1, 1 + len(past["rates"])) if self.network.deliveries else ():
            past["rates"][age - 1] *= 1 - self.arrives(data, age)
        moved = {name: np.vstack([flows[name], rows])[: len(rows)] for name, rows in past.items()}
        later = due_after(state.receipts, state.period)
        return replace(self.state(state.period + 1, moved), receipts=later)

    def total(self, equation: str, flows: Mapping[str, Floats], state: State, data: Data) -> Floats:
        """The sum of an equation's terms, in which a flow that is not given counts as 0."""
        past, own = self.past(state), self.equations[equation]
        total = np.zeros(len(own.mask))
        for term in own.terms:
            if term.lag or term.flow in flows:
                amounts = past[term.flow][term.lag - 1] if term.lag else flows[term.flow]
                total += (
                    amounts * (self.delivered(data, term.lag) if term.is_mean else 1) @ term.matrix
                )
        return total

    def held(self, state: State) -> Floats:
        """Each material on hand or under way, net of backlog."""
        return np.asarray(
            state.stock - state.backlog + state.in_progress.sum(axis=1) @ self.network.outputs
        )

    @cached_property
    def gains(self) -> dict[str, sparse.csr_array]:
        """What each flow adds to the materials that are held or under way, net of backlog."""
        terms = self.equations["balance"].terms
        return {
            name: sum(
                (t.matrix for t in terms if t.flow == name),
                sparse.csr_array((len(flow.mask), len(self.network.materials))),
            )
            for name, flow in self.flows.items()
        }

    def prices(self, periods: range, values: Floats | None = None) -> dict[str, Floats]:
        """Each flow's price, period by node, less the closing `values` of what it gains.

        Such reduced prices give the cost with closing values, apart from `values @ demand`.
        """
        prices = {
            name: self.network.known(f.price, periods)
            if f.price
            else np.zeros((len(periods), len(f.mask)))
            for name, f in self.flows.items()
        }
        if values is None or not values.any():
            return prices
        for name, price in prices.items():
            gained, gross = self.gains[name] @ values, abs(self.gains[name]) @ np.abs(values)
            # A loss of 1e-12 on what has no limit would make a model unbounded.
            prices[name] = np.where(np.abs(price - gained) > 1e-9 * gross, price - gained, 0.0)
        return prices


@lru_cache(maxsize=16)
def period_of(network: Network) -> Period:
    return Period(network)


def _reversed_within(rows: Floats, lengths: Ints) -> Floats:
    """Each row with its first entries, so many of them, in reverse order, and 0 beyond."""
    place = lengths[:, None] - 1 - np.arange(rows.shape[1])
    return np.asarray(np.take_along_axis(rows, np.maximum(place, 0), axis=1) * (place >= 0))


def _rows(matrix: sparse.csr_array, kept: Bools | Floats) -> sparse.csr_array:
    part = sparse.csr_array(matrix * kept[:, None])
    part.eliminate_zeros()
    return part
