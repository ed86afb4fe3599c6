"""Closing values: what one more unit of each material costs in steady operation."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Bools, Floats
from netmodel.core.errors import one_of
from netmodel.dynamics.matrices import Matrices, matrices_of
from netmodel.dynamics.period import Data
from netmodel.lp.steady import Steady, ever_freer, mean_data, usual_periods
from netmodel.network.network import QUANTITY_KINDS, Network
from netmodel.scenarios.scenarios import Scenarios

ENDINGS = ("stop", "continue")
_TOLERANCE = 1e-9


def closing_values(network: Network, scenarios: Scenarios, ending: str = "continue") -> Floats:
    """The value of each material after the scenarios' last period; 0 if the plant stops there.

    They are the steady LP's duals, at the prices that follow the horizon, and changed as little
    as it takes to deny every plan over this horizon an unlimited profit.
    """
    periods, network = scenarios.periods, network.stated
    if one_of(ending, "ending", ENDINGS) == "stop":
        return np.zeros(len(network.materials))
    form = matrices_of(network.continued)
    after = form.pack(form.period.prices(range(periods.stop, periods.stop + network.cycle)))
    to_come = range(periods.stop, max(periods.stop, network.lists_end) + network.cycle)
    has_future = mean_data(network, to_come)["demand"] > 0
    steady = _steady_values(network.continued, after.mean(axis=0).tobytes(), has_future.tobytes())
    if not steady.any():
        return steady
    prices, unlimited = form.pack(form.period.prices(periods)), _unlimited(network, scenarios)
    reduced = form.pack(form.period.prices(periods, steady))
    if (reduced >= 0)[unlimited].all():
        return steady
    return _without_profit(form, steady, prices, unlimited)


@lru_cache(maxsize=64)
def _steady_values(network: Network, price_bytes: bytes, has_future: bytes) -> Floats:
    """The arrays come as bytes, which can be hashed. What has no demand to come has no value."""
    form, count = matrices_of(network), len(network.materials)
    prices = np.frombuffer(price_bytes) * form.column_sizes
    for name in ("stock", "backlog"):  # they do not change, so they price nothing
        prices[form.columns[name]] = 0
    if not prices.any():
        return np.zeros(count)
    money = np.median(prices[prices > 0])
    mean = mean_data(network, usual_periods(network))
    mean["demand"] = mean["demand"] * np.frombuffer(has_future, bool)
    for data, vent in ever_freer(network, mean):
        if (duals := _least_duals(network, data, vent, prices / money)) is not None:
            values = duals * money / form.row_sizes[form.rows["balance"]]
            return np.array([float(f"{value:.12g}") + 0.0 for value in values])
    return np.zeros(count)


def _least_duals(network: Network, mean: Data, vent: Bools, prices: Floats) -> Floats | None:
    """Of the balances' optimal duals, those nearest zero. None if there is no steady state."""
    steady = Steady(network, mean, vent, lose_sales=True)
    steady.model.add_constraints("demand", steady.served == steady.demand)
    steady.model.minimize((steady.flows * prices).sum())
    if (primal := steady.model.solve()).status != "optimal":
        return None
    # Optimal duals are those that are complementary to one optimal solution.
    flows, balances = primal.value(steady.flows), steady.balances
    can_rise, can_fall = flows < steady.upper - _TOLERANCE, flows > steady.lower + _TOLERANCE
    slack = primal.value(steady.left) < steady.right - _TOLERANCE
    lowest = np.where(slack & ~steady.form.is_equality, 0, -np.inf)
    highest = np.where(steady.form.is_equality, np.inf, 0)
    lowest[balances] = np.where(vent, 0, -np.inf)
    highest[balances] = np.where(primal.value(steady.surplus) > _TOLERANCE, 0, np.inf)
    model = lpkit.Model()
    duals = model.add_variables("duals", {"row": len(lowest)}, lower=lowest, upper=highest)
    worth = duals.dot("row", steady.matrix, "column")
    model.add_constraints(
        "reduced_costs",
        worth.between(np.where(can_fall, prices, -np.inf), np.where(can_rise, prices, np.inf)),
    )
    nearest = _nearest(model, duals.isel(row=balances), np.zeros(len(vent)))
    return primal.dual(steady.rows)[balances] if nearest is None else nearest


def _without_profit(form: Matrices, values: Floats, prices: Floats, unlimited: Bools) -> Floats:
    """The nearest closing values for which the horizon's LP has duals that price every ray.

    A ray is a way to scale up, without limit, flows that have none: buying early and storing.
    """
    balances, periods = form.rows["balance"], len(prices)
    sizes = form.row_sizes[balances]
    money = np.median(np.abs(values * sizes)[values != 0])
    model = lpkit.Model()
    duals = model.add_variables("duals", {"period": periods + 1, "row": len(sizes)}, lower=-np.inf)
    worth = sum(
        duals.gather(
            "period", np.minimum(np.arange(periods) + lag, periods), {"step": periods}
        ).dot(
            "row", sparse.csr_array(matrix[balances] * form.column_sizes / sizes[:, None]), "column"
        )
        for lag, matrix in form.by_lag.items()
    )
    model.add_constraints("rays", worth <= prices * form.column_sizes / money, mask=unlimited)
    nearest = _nearest(model, duals.isel(period=periods), values * sizes / money)
    return np.zeros(len(values)) if nearest is None else nearest * money / sizes


def _nearest(model: lpkit.Model, point: lpkit.Expression, target: Floats) -> Floats | None:
    distance = model.add_variables("distance", point.axes)
    model.add_constraints("above", point - distance <= target)
    model.add_constraints("below", point + distance >= target)
    model.minimize(distance.sum())
    if (result := model.solve()).status != "optimal":
        return None
    values = result.value(point)
    return np.where(np.abs(values - target) > _TOLERANCE, values, target)


def _unlimited(network: Network, scenarios: Scenarios) -> Bools:
    """By period and column, whether any scenario lets that flow grow without limit."""
    form, data = matrices_of(network), {}
    highest = scenarios.highest()
    for kind in QUANTITY_KINDS:
        data[kind] = highest.data(
            network, kind, np.arange(len(scenarios.periods)), np.zeros(1, int)
        )
    unlimited = np.isinf(form.bounds(data)[1])
    unlimited[:, form.columns["backlog"]] = False  # it grows by no more than demand
    return np.asarray(unlimited)
