"""Echelon positions of whole trajectories."""

from __future__ import annotations

import numpy as np

from netmodel import Network, State
from netmodel.schedule import Floats
from policies.rule.choices import layout_of


def positions(network: Network, state: State, net: Floats, rates: Floats) -> Floats:
    """Positions at the end of each period, by material, from net stock and rates by period."""
    if network.lead_time.any():
        periods, longest = len(rates), state.in_progress.shape[1]
        arriving = np.zeros((periods + longest, len(network.units)))
        arriving[:longest] = state.in_progress.T
        arriving[
            np.arange(periods)[:, None] + network.lead_time, np.arange(len(network.units))
        ] += rates
        under_way = state.in_progress.sum(axis=1) + np.cumsum(rates - arriving[:periods], axis=0)
        net = net + under_way @ network.outputs
    return np.asarray((layout_of(network).echelons @ net.T).T)
