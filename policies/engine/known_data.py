"""Collects the inputs of a simulation that are the same in every scenario.

These are the certain quantities, the tank limits, the thresholds that identify the state of a
Markov chain, and the open orders. The tape reads them as inputs, and not as constants, so one tape
serves any values of them and the cost can be differentiated with respect to them.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, Scenarios, State
from netmodel.dynamics.period import period_of
from netmodel.network.network import QUANTITY_KINDS
from netmodel.network.receipts import DUE, due_in
from netmodel.uncertainty.finite import Markov

# A chain's infinite value is cut to this, so that the midpoint to its neighbour is finite.
# Stored policies depend on this value.
_MAX_CHAIN_VALUE = 1e100
# The size of the threshold on a side on which a chain's state has no neighbour.
# Stored policies depend on this value.
_NO_THRESHOLD = 1e300


def known_data(network: Network, scenarios: Scenarios, state: State) -> dict[str, Floats]:
    """Return each known input by period, under a name such as `capacity.plant`."""
    periods = scenarios.periods
    return (
        _certain_quantities(network, scenarios)
        | _tank_limits(network, periods)
        | _chain_thresholds(network, periods)
        | _orders_due(network, state, periods)
    )


def due_later_name(material: str, wait: int) -> str:
    """Return the name of the input that holds the open orders due in `wait` periods."""
    return f"{DUE}_{wait}.{material}"


def threshold_name(chain: str, state: int, side: str) -> str:
    """Return the name of the input that holds the threshold "below" or "above" a chain's state."""
    return f"{side}.{state}.{chain}"


def _certain_quantities(network: Network, scenarios: Scenarios) -> dict[str, Floats]:
    """Return the quantities that the scenarios do not give, unless they are always infinite."""
    tables = {kind: network.known(kind, scenarios.periods) for kind in QUANTITY_KINDS}
    quantities = {}
    for name in network.quantities:
        if name in scenarios.quantities:
            continue
        kind, _, node = name.partition(".")
        values = tables[kind][:, network.index[node]]
        if np.isfinite(values).any():
            quantities[name] = values
    return quantities


def _tank_limits(network: Network, periods: range) -> dict[str, Floats]:
    """Return the stock limits that are neither 0 nor infinite, such as `max_stock.glycol`."""
    stock = period_of(network).flows["stock"]
    limits = {}
    for kind, bound in (("min_stock", stock.lower), ("max_stock", stock.upper)):
        for material, limit in zip(network.materials, np.asarray(bound).tolist(), strict=True):
            if 0 < limit < np.inf:
                limits[f"{kind}.{material}"] = np.full(len(periods), limit)
    return limits


def _chain_thresholds(network: Network, periods: range) -> dict[str, Floats]:
    """Return the values between which each Markov chain counts as being in each of its states.

    They are the midpoints between a state's value and the next lower and higher values.
    """
    thresholds = {}
    for chain, distribution in network.uncertain.items():
        if not isinstance(distribution, Markov):
            continue
        values = np.minimum(distribution.values.over(periods), _MAX_CHAIN_VALUE)
        for state in range(values.shape[1]):
            state_value = values[:, state, None]
            midpoints = (values + state_value) / 2
            below = np.where(values < state_value, midpoints, -_NO_THRESHOLD).max(axis=1)
            above = np.where(values > state_value, midpoints, _NO_THRESHOLD).min(axis=1)
            for side, threshold in (("below", below), ("above", above)):
                if (np.abs(threshold) < _NO_THRESHOLD).any():
                    thresholds[threshold_name(chain, state, side)] = threshold
    return thresholds


def _orders_due(network: Network, state: State, periods: range) -> dict[str, Floats]:
    """Return the open orders due in each period, and at each wait up to the longest lead time."""
    max_wait = int(network.lead_time.max(initial=0))
    due = due_in(network, state, range(periods.start, periods.stop + max_wait))
    orders = {}
    for i in np.flatnonzero(due.any(axis=0)):
        material = network.materials[i]
        orders[f"{DUE}.{material}"] = due[: len(periods), i]
        for wait in range(1, max_wait + 1):
            orders[due_later_name(material, wait)] = due[wait : wait + len(periods), i]
    return orders
