"""Each material's flow and each unit's rate has a typical size, in the user's units of measure.

Tolerances and scaling are relative to these sizes, so that no answer depends on a choice between
kilograms and tons. Stored policies depend on the sizes too, since the rule's tolerances and
smallest runs are relative to them.

Each edge suggests that its material's size is the ratio times its unit's size. In logarithms these
equations are linear, and they are solved by weighted least squares, with further equations that
anchor some nodes at known sizes. The normal equations have the graph's Laplacian as their matrix,
plus the anchors' weights on the diagonal.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from lpkit.arrays import Floats
from netmodel.core.schedule import Schedule
from netmodel.network.network import Network

# The number of periods over which an uncertain quantity's mean is averaged.
# Stored policies depend on this value.
_AVERAGED_PERIODS = 60

# The least-squares weight of a known size, where that of a ratio is 1.
# Stored policies depend on this value.
_ANCHOR_WEIGHT = 1e3

# The size at which nodes are anchored if nothing connected to them has a known size.
# Stored policies depend on this value.
_DEFAULT_SIZE = 1.0

_CACHED_NETWORKS = 16


class Sizes(NamedTuple):
    """The typical flow of each material and the typical rate of each unit, per period."""

    materials: Floats
    units: Floats


@lru_cache(maxsize=_CACHED_NETWORKS)
def typical_sizes(network: Network) -> Sizes:
    """Return the sizes that best fit the network's ratios and its mean demands."""
    # The nodes are numbered with the materials first, and then the units.
    material_count = len(network.materials)
    node_count = material_count + len(network.units)
    edges = sparse.coo_array(network.inputs + network.outputs)
    identity = sparse.eye_array(node_count, format="csr")
    incidence = identity[edges.col] - identity[material_count + edges.row]
    laplacian = incidence.T @ incidence
    anchors = _anchor_sizes(network, laplacian)
    weights = np.where(anchors > 0, _ANCHOR_WEIGHT, 0.0)
    log_sizes = linalg.spsolve(
        sparse.csc_array(laplacian + sparse.diags_array(weights)),
        incidence.T @ np.log(edges.data) + weights * np.log(np.where(anchors > 0, anchors, 1)),
    )
    sizes = np.exp(np.atleast_1d(log_sizes))
    return Sizes(materials=sizes[:material_count], units=sizes[material_count:])


def _anchor_sizes(network: Network, laplacian: sparse.csr_array) -> Floats:
    """Return the known size of each node, or 0 where it has none.

    Each connected component is anchored by its demands. If it has none, it is anchored by its
    supplies, capacities and initial stocks, and failing those by a default size.
    """
    material_count = len(network.materials)
    node_count = material_count + len(network.units)
    demands = np.zeros(node_count)
    fallbacks = np.zeros(node_count)
    fallbacks[:material_count] = network.state.stock
    for name in network.quantities:
        kind, _, node = name.partition(".")
        if kind == "demand":
            demands[network.index[node]] = _mean_size(network, name)
        elif kind == "supply":
            fallbacks[network.index[node]] = _mean_size(network, name)
        elif kind == "capacity":
            fallbacks[material_count + network.index[node]] = _mean_size(network, name)

    component_count, component = csgraph.connected_components(laplacian)
    anchors = np.zeros(node_count)
    for candidates in (demands, fallbacks, np.full(node_count, _DEFAULT_SIZE)):
        is_anchored = np.bincount(component, anchors > 0, component_count) > 0
        anchors = np.where(is_anchored[component], anchors, candidates)
    return anchors


def _mean_size(network: Network, name: str) -> float:
    """Return a quantity's mean over the periods in which it is positive and finite, or else 0."""
    quantity = network.quantities[name]
    if isinstance(quantity, Schedule):
        means = quantity.entries
    else:
        periods = range(int(min(quantity.horizon, _AVERAGED_PERIODS)))
        means = quantity.mean(periods, network.state.observed)
    positive = means[np.isfinite(means) & (means > 0)]
    return float(positive.mean()) if len(positive) else 0.0
