"""The typical size of each material's flow and each unit's rate, in the user's own units.

Tolerances and scaling go by these, so that no answer depends on a choice of kg or t.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from lpkit.arrays import Floats
from netmodel.core.schedule import Schedule
from netmodel.network.network import QUANTITY_KINDS, Network

_SAMPLED_PERIODS = 60
_ANCHOR = 1e3  # the weight of a known size, against that of a ratio


class Sizes(NamedTuple):
    materials: Floats
    units: Floats


@lru_cache(maxsize=16)
def typical_sizes(network: Network) -> Sizes:
    """The sizes that best fit the ratios, in logarithms, anchored by mean demand.

    A part of the network without demand goes by its supplies, capacities and stocks instead.
    """
    count, total = len(network.materials), len(network.materials) + len(network.units)
    edges = sparse.coo_array(network.inputs + network.outputs)
    pick = sparse.eye_array(total, format="csr")
    incidence = pick[edges.col] - pick[count + edges.row]
    laplacian = incidence.T @ incidence
    parts, part = csgraph.connected_components(laplacian)
    demand, other = np.zeros(total), np.zeros(total)
    other[:count] = network.state.stock
    for name in network.quantities:
        kind, _, node = name.partition(".")
        if kind not in QUANTITY_KINDS:
            continue
        place = network.index[node] + count * (kind == "capacity")
        (demand if kind == "demand" else other)[place] = _size(network, name)
    known = np.zeros(total)
    for candidate in (demand, other, np.ones(total)):
        anchored = np.bincount(part, known > 0, parts) > 0
        known = np.where(anchored[part], known, candidate)
    weight = _ANCHOR * (known > 0)
    logs = linalg.spsolve(
        sparse.csc_array(laplacian + sparse.diags_array(weight)),
        incidence.T @ np.log(edges.data) + weight * np.log(np.where(known > 0, known, 1)),
    )
    sizes = np.exp(np.atleast_1d(logs))
    return Sizes(materials=sizes[:count], units=sizes[count:])


def _size(network: Network, name: str) -> float:
    value = network.quantities[name]
    if isinstance(value, Schedule):
        means = value.entries
    else:
        periods = range(int(min(value.horizon, _SAMPLED_PERIODS)))
        means = value.mean(periods, network.state.observed)
    positive = means[np.isfinite(means) & (means > 0)]
    return float(positive.mean()) if len(positive) else 0.0
