"""Keeps arrivals from overflowing a limited tank from which nothing may be thrown away."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats
from netmodel.core.errors import Faults
from netmodel.network.receipts import ReceivingNetwork


def overflow_guards(
    network: ReceivingNetwork, inputs: sparse.csr_array, unlimited_units: Bools, min_stock: Floats
) -> tuple[dict[str, str], Bools]:
    """Find a guard for each limited tank that is fed with a lead time.

    Args:
        network: The network, without its `passed_on_by` and `must_fit`.
        inputs: Its input ratios, by unit and material.
        unlimited_units: By unit, whether it has neither a capacity nor lots.
        min_stock: By material, its minimum stock.

    Returns:
        By material, a unit that can take any amount of it at once. And for each material, whether
        it has no such unit, so that its orders must be sure to fit.

    Raises:
        InputError: Orders cannot be made sure to fit, so a disposal cost is needed.
    """
    takes_anything = np.isinf(network.room) | network.disposable
    is_fed_late = network.outputs.T @ network.lead_time > 0
    must_fit = is_fed_late & ~takes_anything
    passed_on_by: dict[str, str] = {}
    faults = Faults()
    for i in np.flatnonzero(must_fit):
        material = network.materials[i]
        for user in inputs[:, [i]].nonzero()[0]:
            outputs_have_room = takes_anything[network.outputs[[user]].indices].all()
            if unlimited_units[user] and outputs_have_room and inputs[[user]].nnz == 1:
                passed_on_by.setdefault(material, network.units[user])
                must_fit[i] = False
        feeding = [network.units[unit] for unit in network.outputs[:, [i]].nonzero()[0]]
        is_uncertain = any(unit in network.deliveries for unit in feeding)
        if must_fit[i] and (is_uncertain or network.room[i] <= min_stock[i]):
            slow_unit = next(unit for unit in feeding if network.lead_time[network.index[unit]])
            faults.add(
                f"material {material!r}: its room is limited and {slow_unit!r} feeds it with a "
                "lead time, so it can overflow. Give it a disposal_cost, the price of that."
            )
    faults.raise_if_any()
    return passed_on_by, must_fit
