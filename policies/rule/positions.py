"""Echelon positions of whole trajectories."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import State, Trajectory
from netmodel.period import period_of
from netmodel.trajectory import gained
from policies.rule.structure import Structure


def positions(structure: Structure, state: State, run: Trajectory) -> Floats:
    """By period, scenario and material, at the end of each period."""
    network = structure.network
    held = period_of(network).held(state) + np.cumsum(gained(network, run), axis=0)
    return np.asarray(
        (structure.echelons @ held.reshape(-1, held.shape[-1]).T).T.reshape(held.shape)
    )
