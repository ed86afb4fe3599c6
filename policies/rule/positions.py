"""Inventory positions of whole trajectories."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, State, Trajectory
from netmodel.dynamics.period import period_of
from netmodel.dynamics.trajectory import gained
from netmodel.network.receipts import due_in
from policies.rule.structure import Structure


def own_positions(network: Network, state: State, run: Trajectory) -> Floats:
    """On hand and under way, less what is owed: by period, scenario and material, at its end."""
    periods = len(run.stock)
    lead_times = (
        (network.outputs.sign() * network.lead_time[:, None]).toarray().max(axis=0, initial=0)
    )
    span = range(state.period, state.period + periods + int(lead_times.max(initial=0)))
    due = np.cumsum(due_in(network, state, span), axis=0)
    counted = np.take_along_axis(due, np.arange(periods)[:, None] + lead_times.astype(int), axis=0)
    flows = np.cumsum(gained(network, run), axis=0)
    return np.asarray(period_of(network).held(state) + counted[:, None] + flows)


def positions(structure: Structure, state: State, run: Trajectory) -> Floats:
    """The same for each material's echelon."""
    held = own_positions(structure.network, state, run)
    by_material = held.reshape(-1, held.shape[-1]).T
    return np.asarray((structure.echelons @ by_material).T.reshape(held.shape))
