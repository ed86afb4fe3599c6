"""The planner's tables by period: planned orders, projected stock, and the load on each line."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel import Network, Trajectory
from netmodel.network.lots import IDLE
from netmodel.network.sizes import typical_sizes
from policies.results.outlook import Outlook
from policies.simulation.tanks import LOW_AND_HIGH, NEGLIGIBLE, quantiles

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-9  # of a material's typical flow


class Figures(NamedTuple):
    """A table's numbers as arrays, which can be read without importing pandas.

    Attributes:
        names: The items or resources.
        columns: By title, an array by period and name.
    """

    names: Any
    columns: dict[str, Floats]


def planned_orders(outlook: Outlook) -> pd.DataFrame:
    """Return a row for each run or purchase, and for each set-up that is made ahead of its run."""
    network = outlook.network
    rates = outlook.path.rates[:, 0]
    places = outlook.path.sequence[:, 0].round()
    is_set_up = (outlook.path.setups[:, 0] > 0.5) | (places > 1)
    is_set_up &= network.lines.mask
    steps, units = np.nonzero((rates > IDLE * typical_sizes(network).units) | is_set_up)
    lines = np.array([network.lines.line_of.get(unit) for unit in network.units], object)
    line_numbers = {line: number for number, line in enumerate((None, *network.lines.units))}
    by_line = np.array([line_numbers[line] for line in lines], np.intp)
    order = np.lexsort((units, places[steps, units], by_line[units], steps))
    steps = steps[order]
    units = units[order]

    items, ratios = _main_products(network)
    periods = outlook.state.period + steps
    due = periods + lead_times(network)[units]
    columns = {
        "unit": np.array(network.units, object)[units],
        "item": items[units],
        "quantity": rates[steps, units] * ratios[units],
        "due": due,
        **({"due_date": _dates(network, due)} if network.calendar.start else {}),
        "rate": rates[steps, units],
        "line": lines[units],
    }
    return _frame(network, periods, columns)


def projection(outlook: Outlook) -> pd.DataFrame:
    """Return a row for each period of each item that is stored or sold."""
    return _long_frame(outlook, "item", *projection_figures(outlook))


def projection_figures(outlook: Outlook) -> Figures:
    """Return the items that are stored or sold, and the projection's columns by period and item."""
    network = outlook.network
    path = outlook.path
    sizes = typical_sizes(network).materials
    stock = (path.stock - path.backlog)[:, 0]
    stock = np.where(np.abs(stock) > _ROUNDING * sizes, stock, 0)
    flows = {
        "demand": path.demand[:, 0],
        "used": np.add(*inputs_used(network, path)),
        "arrives": np.zeros_like(stock),
        "lost": path.lost[:, 0],
        "disposed": path.disposal[:, 0],
    }
    change = np.diff(stock, axis=0, prepend=[outlook.state.stock - outlook.state.backlog])
    arrives = change + flows["demand"] + flows["used"] - flows["lost"] + flows["disposed"]
    flows["arrives"] = np.where(np.abs(arrives) > _ROUNDING * sizes, arrives, 0)

    sample = outlook.sample
    by_scenario = np.moveaxis(sample.stock - sample.backlog, 1, -1)
    low, high = quantiles(by_scenario, LOW_AND_HIGH, outlook.weights)
    is_short = sample.backlog + sample.lost > NEGLIGIBLE * sizes
    risk = (outlook.weights @ is_short).clip(0, 1)
    figures = flows | {"stock": stock, "low": low, "high": high, "shortage_risk": risk}
    items = np.flatnonzero(network.storable | network.demanded)
    names = np.array(network.materials, object)[items]
    return Figures(names, {key: values[:, items] for key, values in figures.items()})


def loads(outlook: Outlook) -> pd.DataFrame:
    """Return a row for each period of each supply or capacity that has a limit."""
    return _long_frame(outlook, "resource", *load_figures(outlook))


def load_figures(outlook: Outlook) -> Figures:
    """Return the supplies and capacities that have a limit, and their loads by period."""
    network = outlook.network
    path = outlook.path
    steps = np.arange(len(path.rates))
    supply = outlook.data.data(network, "supply", steps, np.zeros_like(steps))
    capacity = outlook.data.data(network, "capacity", steps, np.zeros_like(steps))
    taken = path.supply[:, 0]
    # A set-up that draws on a tank is no load on the supply of that period.
    setups = np.minimum(inputs_used(network, path)[1], taken) * ~network.storable
    available = np.hstack([supply, capacity])
    figures = {
        "used": np.hstack([taken - setups, path.rates[:, 0]]),
        "setups": np.hstack([setups, np.zeros_like(capacity)]),
        "available": available,
    }
    has_source = np.append(network.supplied, np.ones(len(network.units), bool))
    limited = np.flatnonzero(has_source & np.isfinite(available).any(axis=0))
    names = np.array([*network.materials, *network.units], object)[limited]
    return Figures(names, {key: values[:, limited] for key, values in figures.items()})


def inputs_used(network: Network, path: Trajectory) -> tuple[Floats, Floats]:
    """Return what runs and what set-ups use on a single path, each by period and material."""
    for_setups = path.setups[:, 0] @ network.lots.inputs + path.changeover_inputs[:, 0]
    return path.rates[:, 0] @ network.inputs, for_setups


def lead_times(network: Network) -> Ints:
    """Return each unit's lead time; the rounded mean, where it is uncertain."""
    periods = network.lead_time.copy()
    for unit, delivery in network.deliveries.items():
        periods[network.index[unit]] = round(delivery.mean_lead_time)
    return periods


def _main_products(network: Network) -> tuple[Any, Floats]:
    """Return each unit's first output, and how much of it one unit of rate gives."""
    items = np.full(len(network.units), None)
    ratios = np.ones(len(network.units))
    units = set(network.units)
    for (tail, head), ratio in reversed(network.ratios.items()):
        if tail in units:
            items[network.index[tail]] = head
            ratios[network.index[tail]] = ratio
    return items, ratios


def _long_frame(
    outlook: Outlook, title: str, names: Any, figures: dict[str, Floats]
) -> pd.DataFrame:
    """Return arrays by period and name as one table, in which each name's rows stand together."""
    periods = np.array(outlook.data.periods)
    columns = {title: names.repeat(len(periods))}
    columns |= {key: values.T.ravel() + 0.0 for key, values in figures.items()}
    return _frame(outlook.network, np.tile(periods, len(names)), columns)


def _frame(network: Network, periods: Ints, columns: dict[str, Any]) -> pd.DataFrame:
    import pandas as pd

    dates = {"date": _dates(network, periods)} if network.calendar.start else {}
    return pd.DataFrame({"period": periods, **dates, **columns})


def _dates(network: Network, periods: Ints) -> Any:
    return network.calendar.first_days(periods).astype("datetime64[D]").astype("datetime64[s]")
