"""Computes closing values, which say what each material is worth when the horizon ends.

A material's closing value is its marginal cost in the steady state: the dual value of its balance
in the steady-state LP, at the prices that follow the horizon. Where the duals are not unique, those
nearest to zero are taken. If a plan could then earn without limit, say by buying early at a lower
price and storing, the values are moved as little as is needed to prevent that.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Bools, Floats
from netmodel.core.errors import one_of
from netmodel.dynamics.matrices import Matrices, matrices_of
from netmodel.dynamics.period import Data
from netmodel.lp.steady import SteadyLP, mean_data, relaxations, usual_periods
from netmodel.network.network import QUANTITY_KINDS, Network
from netmodel.scenarios.scenarios import Scenarios

ENDINGS = ("stop", "continue")  # what the plant does after the horizon
_TOLERANCE = 1e-9  # values of a scaled LP that differ by less count as equal
_SIGNIFICANT_DIGITS = 12  # of a closing value; the rest is the solver's rounding error


def closing_values(network: Network, scenarios: Scenarios, ending: str = "continue") -> Floats:
    """Return the value of one unit of each material after the scenarios' last period.

    All values are 0 if `ending` is "stop".
    """
    if one_of(ending, "ending", ENDINGS) == "stop":
        return np.zeros(len(network.materials))
    return _marginal_costs(network.stated, scenarios, serves_all=False)


def replacement_costs(network: Network, scenarios: Scenarios) -> Floats:
    """Return what it costs to buy and make one more unit of each material.

    That is its closing value, unless its demand ends or a lost sale costs less than making it.
    """
    if_all_is_served = _marginal_costs(network.stated, scenarios, serves_all=True)
    return np.maximum(closing_values(network, scenarios), if_all_is_served)


def _marginal_costs(network: Network, scenarios: Scenarios, serves_all: bool) -> Floats:
    """Return the marginal costs after the horizon. With `serves_all`, no demand ends or is lost."""
    periods = scenarios.periods
    matrices = matrices_of(network.continued)
    next_cycle = range(periods.stop, periods.stop + network.cycle)
    later_prices = matrices.pack(matrices.period.prices(next_cycle)).mean(axis=0)
    later_periods = range(periods.stop, max(periods.stop, network.lists_end) + network.cycle)
    has_later_demand = mean_data(network, later_periods)["demand"] > 0
    if serves_all:
        has_later_demand |= network.demanded
    lose_sales = bool(network.lost_sales.any()) and not serves_all
    values = _steady_values(
        network.continued, later_prices.tobytes(), has_later_demand.tobytes(), lose_sales
    )
    if not values.any():
        return values

    prices = matrices.pack(matrices.period.prices(periods))
    is_unlimited = _unlimited_flows(network, scenarios)
    reduced_prices = matrices.pack(matrices.period.prices(periods, values))
    if (reduced_prices >= 0)[is_unlimited].all():
        return values
    return _nearest_bounded_values(matrices, values, prices, is_unlimited)


@lru_cache(maxsize=64)
def _steady_values(
    network: Network, price_bytes: bytes, has_demand_bytes: bytes, lose_sales: bool
) -> Floats:
    """Return each material's marginal cost in the steady state, or 0 if there is no such state.

    The prices by column and the mask of the materials whose demand continues are passed as bytes,
    so that the cache can hash them.
    """
    matrices = matrices_of(network)
    prices = np.frombuffer(price_bytes) * matrices.column_sizes
    for name in ("stock", "backlog"):  # these are constant, so they add no marginal cost
        prices[matrices.columns[name]] = 0
    if not prices.any():
        return np.zeros(len(network.materials))
    cost_scale = np.median(prices[prices > 0])
    mean = mean_data(network, usual_periods(network))
    mean["demand"] = mean["demand"] * np.frombuffer(has_demand_bytes, bool)
    for data, may_accumulate in relaxations(network, mean):
        duals = _smallest_duals(network, data, may_accumulate, prices / cost_scale, lose_sales)
        if duals is not None:
            values = duals * cost_scale / matrices.row_sizes[matrices.rows["balance"]]
            rounded = [float(f"{value:.{_SIGNIFICANT_DIGITS}g}") for value in values]
            return np.array([value + 0.0 for value in rounded])  # turns -0.0 into 0.0
    return np.zeros(len(network.materials))


def _smallest_duals(
    network: Network, mean: Data, may_accumulate: Bools, prices: Floats, lose_sales: bool
) -> Floats | None:
    """Return the optimal duals of the balances that are nearest to 0, or None without an optimum.

    The optimal duals are the feasible ones that are complementary to any one optimal solution, so
    a second LP searches among those.
    """
    steady = SteadyLP(network, mean, may_accumulate, lose_sales=lose_sales)
    primal = steady.minimize_cost(prices)
    if primal.status != "optimal":
        return None

    is_equality = steady.matrices.is_equality
    balances = steady.balance_rows
    has_slack = primal.value(steady.left_side) < steady.right_side - _TOLERANCE
    lower = np.where(has_slack & ~is_equality, 0, -np.inf)
    upper = np.where(is_equality, np.inf, 0)
    lower[balances] = np.where(may_accumulate, 0, -np.inf)
    upper[balances] = np.where(primal.value(steady.surplus) > _TOLERANCE, 0, np.inf)
    model = lpkit.Model()
    duals = model.add_variables("duals", {"row": len(lower)}, lower=lower, upper=upper)

    flows = primal.value(steady.flows)
    can_rise = flows < steady.upper - _TOLERANCE
    can_fall = flows > steady.lower + _TOLERANCE
    min_value = np.where(can_fall, prices, -np.inf)
    max_value = np.where(can_rise, prices, np.inf)
    column_values = duals.dot("row", steady.matrix, "column")
    model.add_constraints("reduced_costs", column_values.between(min_value, max_value))
    nearest = _nearest_point(model, duals.isel(row=balances), np.zeros(len(may_accumulate)))
    return steady.balance_duals(primal) if nearest is None else nearest


def _nearest_bounded_values(
    matrices: Matrices, values: Floats, prices: Floats, is_unlimited: Bools
) -> Floats:
    """Return the closing values nearest to `values` that keep the horizon's LP bounded.

    That LP is bounded if its balances have duals at which no unlimited flow makes a profit. The
    closing values are the duals of one more period, which stands for all later ones. The result
    is 0 if no such values are found.
    """
    balances = matrices.rows["balance"]
    horizon = len(prices)
    sizes = matrices.row_sizes[balances]
    cost_scale = np.median(np.abs(values * sizes)[values != 0])
    model = lpkit.Model()
    duals = model.add_variables("duals", {"period": horizon + 1, "row": len(sizes)}, lower=-np.inf)
    values_by_lag = []
    for lag, matrix in matrices.by_lag.items():
        arrival_period = np.minimum(np.arange(horizon) + lag, horizon)
        arrival_duals = duals.gather("period", arrival_period, {"step": horizon})
        scaled = sparse.csr_array(matrix[balances] * matrices.column_sizes / sizes[:, None])
        values_by_lag.append(arrival_duals.dot("row", scaled, "column"))
    scaled_prices = prices * matrices.column_sizes / cost_scale
    model.add_constraints("rays", sum(values_by_lag) <= scaled_prices, mask=is_unlimited)
    nearest = _nearest_point(model, duals.isel(period=horizon), values * sizes / cost_scale)
    return np.zeros(len(values)) if nearest is None else nearest * cost_scale / sizes


def _nearest_point(model: lpkit.Model, point: lpkit.Expression, target: Floats) -> Floats | None:
    """Return the feasible `point` nearest to `target` in the 1-norm, or None if there is none."""
    distance = model.add_variables("distance", point.axes)
    model.add_constraints("above", point - distance <= target)
    model.add_constraints("below", point + distance >= target)
    model.minimize(distance.sum())
    result = model.solve()
    if result.status != "optimal":
        return None
    values = result.value(point)
    return np.where(np.abs(values - target) > _TOLERANCE, values, target)


def _unlimited_flows(network: Network, scenarios: Scenarios) -> Bools:
    """Return, by period and column, whether any scenario lets the flow grow without limit."""
    matrices = matrices_of(network)
    highest = scenarios.highest()
    steps = np.arange(len(scenarios.periods))
    data = {kind: highest.data(network, kind, steps, np.zeros(1, int)) for kind in QUANTITY_KINDS}
    _, upper = matrices.bounds(data)
    is_unlimited = np.isinf(upper)
    is_unlimited[:, matrices.columns["backlog"]] = False  # it grows by no more than the demand
    return np.asarray(is_unlimited)
