"""This module assigns costs to the levels that affect them, when all levels are perturbed at once.

The cost of a whole site is a noisy measure of one item's lot size. Leaving out the items that it
hardly affects removes their noise, so that a large site needs no more paths than a small one.
"""

from __future__ import annotations

from functools import lru_cache

import networkx as nx
import numpy as np
from scipy import sparse

from lpkit.arrays import Ints
from netmodel.dynamics.matrices import matrices_of
from policies.rule.keys import LEVEL_RANGES
from policies.rule.rule import Rule
from policies.rule.structure import Structure


@lru_cache(maxsize=16)
def cost_owners(structure: Structure) -> sparse.csr_array:
    """Return a matrix, material by flow column, with 1 where the flow's cost is the material's.

    A unit's cost belongs to its first product, or to its first input if it has no product.
    """
    network = structure.network
    form = matrices_of(network)
    graph = structure.topology.graph
    of_unit = np.array([network.index[_first_material(graph, u)] for u in network.units], np.intp)
    owners = np.concatenate(
        [
            of_unit[nodes] if form.period.flows[name].axis == "unit" else nodes
            for name, nodes in form.column_nodes.items()
        ]
    )
    shape = (len(network.materials), len(owners))
    return sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), shape)


@lru_cache(maxsize=16)
def level_owners(rule: Rule) -> Ints:
    """Return the index of the material that each of a rule's levels belongs to."""
    structure = rule.structure
    graph = structure.topology.graph
    owners = []
    for key in rule.keys:
        if LEVEL_RANGES[key[0]].is_factor:  # the grades of a line are all neighbours of its first
            key = (key[0], dict(rule.choices.campaigns)[key[1]][0])
        name = key[1] if key[1] in graph else key[1].partition(".")[2]  # or else it is a supply
        is_material = name in structure.recipes.sources
        owners.append(structure.index[name if is_material else _first_material(graph, name)])
    return np.array(owners, np.intp)


@lru_cache(maxsize=16)
def neighbourhoods(structure: Structure) -> sparse.csr_array:
    """Return a matrix whose entry (m, k) is 1 where the levels of m affect the cost of k.

    That holds for the materials that go into m or come from it, those that compete with it for an
    input or a line, and all that is made from the latter.
    """
    network = structure.network
    identity = sparse.eye_array(len(network.materials), format="csr")
    inputs = network.inputs + network.lots.inputs
    feeds = _pattern(inputs.T @ network.outputs)
    downstream = _pattern(identity + feeds + network.outputs.T @ network.outputs)
    while True:  # form the transitive closure
        wider = _pattern(downstream + downstream @ feeds)
        if wider.nnz <= downstream.nnz:
            break
        downstream = wider
    # Only what is made on the spot passes a shortage on at once; a bought input has its own stock.
    is_instant = np.array([m in structure.made_at_once for m in network.materials])
    is_contested = is_instant | ~network.storable
    rivals = feeds.T @ (feeds * is_contested[:, None])
    for units in network.lines.units.values():  # they compete even if they share no input
        is_grade = np.isin(network.units, units) @ network.outputs > 0
        rivals += sparse.csr_array(np.outer(is_grade, is_grade).astype(float))
    return _pattern(downstream + downstream.T + rivals @ downstream)


def _first_material(graph: nx.DiGraph[str], unit: str) -> str:
    """Return a unit's first product, or its first input if it has no product."""
    return next(iter(graph[unit] or graph.pred[unit]))


def _pattern(matrix: sparse.sparray) -> sparse.csr_array:
    """Return a matrix with 1 where this one is positive."""
    return sparse.csr_array(matrix > 0).astype(float)
