"""A network as the logic sees it: units and supplies alike are sources with a limit."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats
from netmodel import InputError, Network
from policies.engine.effects import supply_of
from policies.rule.structure import structure_of


class Sources:
    """Each source makes one material. `draws` and `feeds` are ratios, source by material."""

    def __init__(self, network: Network) -> None:
        _refuse_what_the_logic_lacks(network)
        self.network, topology, index = network, network.topology, network.index
        self.supplied = np.flatnonzero(network.supplied)
        self.names = [*network.units, *(supply_of(network.materials[i]) for i in self.supplied)]
        supplies = sparse.eye_array(len(network.materials), format="csr")[self.supplied]
        self.feeds: Floats = sparse.vstack([network.outputs, supplies]).toarray()
        self.draws: Floats = sparse.vstack([network.inputs, 0 * supplies]).toarray()
        self.product, self.ratio = self.feeds.argmax(axis=1), self.feeds.max(axis=1, initial=0)
        self.echelons: Floats = structure_of(network, 1).echelons.toarray()
        self.order = [index[name] for name in topology.order if name in set(network.materials)]
        self.consumed = self.draws.any(axis=0)

        # The paper lets a parallel arrangement idle; chains and lone tanks must run when low.
        chained = {m for m, after in topology.next_storable.items() if after}
        chained |= {m for after in topology.next_storable.values() for m in after}
        parallel = {m for arrangement in topology.parallel for m in arrangement.materials}
        self.must_run = network.storable & [
            m in chained or m not in parallel for m in network.materials
        ]

    def of(self, material: int) -> np.ndarray:
        """The sources that make a material."""
        return np.flatnonzero(self.feeds[:, material])

    def join(self, by_unit: Floats, by_material: Floats) -> Floats:
        """One array by source, from the units' and the supplies'."""
        return np.concatenate([by_unit, by_material[..., self.supplied]], axis=-1)


def _refuse_what_the_logic_lacks(network: Network) -> None:
    outputs = np.diff(network.outputs.indptr)
    features = {
        "a lead time": [network.units[i] for i in np.flatnonzero(network.lead_time)],
        "a min_stock": [network.materials[i] for i in np.flatnonzero(network.min_stock)],
        "lots": [network.units[i] for i in np.flatnonzero(network.lots.mask)],
        "a shelf_life": [network.materials[i] for i in np.flatnonzero(network.shelf_life)],
        "must_take": [network.materials[i] for i in np.flatnonzero(network.must_take)],
        "a recycle": [unit for unit, _ in network.topology.recycles],
        "co-products": [network.units[i] for i in np.flatnonzero(outputs > 1)],
        "disposal": [network.materials[i] for i in np.flatnonzero(network.disposable)]
        + [network.units[i] for i in np.flatnonzero(outputs == 0)],
    }
    if found := [f"{feature} ({names[0]!r})" for feature, names in features.items() if names]:
        raise InputError(
            f"the strategy 'logic' does not cover {', '.join(found)}. The strategy 'search' gives "
            "a policy for any network, and 'two-stage' or 'multistage' a model to export."
        )
