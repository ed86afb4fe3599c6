"""Inventory positions of whole trajectories."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, State, Trajectory
from netmodel.period import period_of
from netmodel.trajectory import gained
from policies.rule.structure import Structure


def own_positions(network: Network, state: State, run: Trajectory) -> Floats:
    """On hand and under way, less what is owed: by period, scenario and material, at its end."""
    return np.asarray(period_of(network).held(state) + np.cumsum(gained(network, run), axis=0))


def positions(structure: Structure, state: State, run: Trajectory) -> Floats:
    """The same for each material's echelon."""
    held = own_positions(structure.network, state, run)
    by_material = held.reshape(-1, held.shape[-1]).T
    return np.asarray((structure.echelons @ by_material).T.reshape(held.shape))
