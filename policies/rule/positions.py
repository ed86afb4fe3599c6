"""Computes the inventory positions along a trajectory, at each material and over its echelon."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, State, Trajectory
from netmodel.dynamics.period import period_of
from netmodel.dynamics.trajectory import gained
from netmodel.network.receipts import due_in
from policies.rule.structure import Structure


def local_positions(network: Network, state: State, run: Trajectory) -> Floats:
    """Return the installation positions at the end of each period of a run from `state`.

    A position is the stock on hand and under way, less the backlog. An open order counts once it
    is due within the material's longest lead time. The axes are period, scenario and material.
    """
    periods = len(run.stock)
    lead_time_by_output = network.outputs.sign() * network.lead_time[:, None]
    lead_times = lead_time_by_output.toarray().max(axis=0, initial=0)
    span = range(state.period, state.period + periods + int(lead_times.max(initial=0)))
    cumulative_due = np.cumsum(due_in(network, state, span), axis=0)
    last_counted = np.arange(periods)[:, None] + lead_times.astype(int)
    open_orders = np.take_along_axis(cumulative_due, last_counted, axis=0)
    net_inflow = np.cumsum(gained(network, run), axis=0)
    return np.asarray(period_of(network).held(state) + open_orders[:, None] + net_inflow)


def positions(structure: Structure, state: State, run: Trajectory) -> Floats:
    """Return the echelon positions at the end of each period of a run from `state`.

    The axes are period, scenario and material.
    """
    installation = local_positions(structure.network, state, run)
    by_material = installation.reshape(-1, installation.shape[-1]).T
    return np.asarray((structure.echelons @ by_material).T.reshape(installation.shape))
