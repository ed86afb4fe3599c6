"""Echelon positions of whole trajectories."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, State
from policies.rule.choices import layout_of


def positions(network: Network, state: State, net: Floats, rates: Floats) -> Floats:
    """Positions at the end of each period, from net stock and rates.

    The arrays run over periods first and over materials or units last.
    """
    size = len(network.materials)
    if network.lead_time.any():
        started = np.cumsum(rates, axis=0)
        due = np.arange(len(rates))[:, None] - network.lead_time
        index = np.maximum(due, 0).reshape(len(rates), *[1] * (rates.ndim - 2), -1)
        arrived = np.take_along_axis(started, index, axis=0) * (due >= 0).reshape(index.shape)
        later = np.arange(state.in_progress.shape[1]) > np.arange(len(rates))[:, None]
        under_way = started - arrived + (later @ state.in_progress.T).reshape(index.shape)
        net = net + (under_way.reshape(-1, len(network.units)) @ network.outputs).reshape(net.shape)
    return np.asarray((layout_of(network).echelons @ net.reshape(-1, size).T).T.reshape(net.shape))
