"""This module presents a network as the logic model sees it, with units and supplies alike."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats
from netmodel import InputError, Network
from policies.engine.effects import supply_of
from policies.rule.structure import structure_of


class Sources:
    """The units and the supplies of a network. Each is a source of one material, up to a limit.

    A network with a feature that the paper's logic does not cover is refused.

    Attributes:
        network: The plant.
        supplied: The indices of the materials that have a supply.
        names: The names of the sources: first the units, then the supplies.
        outputs: By source and material, the amount made per unit of flow.
        inputs: By source and material, the amount consumed per unit of flow.
        product: By source, the index of the material that it makes.
        output_ratio: By source, the amount of its product made per unit of flow.
        echelons: By echelon and material, the material's weight in the echelon's position.
        order: The indices of the materials, from upstream to downstream.
        consumed: By material, whether some source consumes it.
        must_run: By material, whether its sources must run while it is below its level.
    """

    def __init__(self, network: Network) -> None:
        _refuse_unsupported_features(network)
        self.network = network
        self.supplied = np.flatnonzero(network.supplied)
        self.names = [*network.units, *(supply_of(network.materials[i]) for i in self.supplied)]
        supplies = sparse.eye_array(len(network.materials), format="csr")[self.supplied]
        self.outputs: Floats = sparse.vstack([network.outputs, supplies]).toarray()
        self.inputs: Floats = sparse.vstack([network.inputs, 0 * supplies]).toarray()
        self.product = self.outputs.argmax(axis=1)
        self.output_ratio = self.outputs.max(axis=1, initial=0)
        self.echelons: Floats = structure_of(network, 1).echelons.toarray()
        materials = set(network.materials)
        self.order = [network.index[name] for name in network.topology.order if name in materials]
        self.consumed = self.inputs.any(axis=0)
        self.must_run = _must_run(network)

    def makers_of(self, material: int) -> np.ndarray:
        """Return the indices of the sources that make a material."""
        return np.flatnonzero(self.outputs[:, material])

    def join(self, by_unit: Floats, by_material: Floats) -> Floats:
        """Return one array by source, from the units' values and the materials' supply values."""
        return np.concatenate([by_unit, by_material[..., self.supplied]], axis=-1)


def _must_run(network: Network) -> Bools:
    """Return, by material, whether its sources must run while it is below its level.

    The paper lets a parallel arrangement idle, but not a chain of tanks or a lone tank.
    """
    topology = network.topology
    chained = {m for m, successors in topology.next_storable.items() if successors}
    chained |= {m for successors in topology.next_storable.values() for m in successors}
    parallel = {m for arrangement in topology.parallel for m in arrangement.materials}
    may_not_idle = np.array([m in chained or m not in parallel for m in network.materials], bool)
    return np.asarray(network.storable & may_not_idle)


def _refuse_unsupported_features(network: Network) -> None:
    """Refuse a network with features that the logic lacks, and name one place that has each."""
    output_counts = np.diff(network.outputs.indptr)
    features = {
        "a lead time": [network.units[i] for i in np.flatnonzero(network.lead_time)],
        "a min_stock": [network.materials[i] for i in np.flatnonzero(network.min_stock)],
        "a line": list(network.lines.line_of),
        "lots": [network.units[i] for i in np.flatnonzero(network.lots.mask)],
        "a shelf_life": [network.materials[i] for i in np.flatnonzero(network.shelf_life)],
        "must_take": [network.materials[i] for i in np.flatnonzero(network.must_take)],
        "a recycle": [unit for unit, _ in network.topology.recycles],
        "co-products": [network.units[i] for i in np.flatnonzero(output_counts > 1)],
        "disposal": [network.materials[i] for i in np.flatnonzero(network.disposable)]
        + [network.units[i] for i in np.flatnonzero(output_counts == 0)],
    }
    unsupported = [f"{feature} ({names[0]!r})" for feature, names in features.items() if names]
    if unsupported:
        raise InputError(
            f"the strategy 'logic' does not cover {', '.join(unsupported)}. The strategy 'search' "
            "gives a policy for any network, and 'two-stage' or 'multistage' a model to export."
        )
