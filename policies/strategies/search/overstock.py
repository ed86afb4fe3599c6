"""This module keeps an overstocked item from starving the others that share its inputs.

An echelon position counts all the stock downstream. A year's stock of one product would therefore
stop the orders for a raw material that other products are waiting for. So such a product gets a
surplus limit, which nets its stock against its own requirements only, as MRP does.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Ints
from netmodel import State
from netmodel.dynamics.period import period_of
from netmodel.network.receipts import due_in
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.lot_sizing import LotSizing
from policies.strategies.search.settings import SETTINGS


def with_surplus_limits(
    start: Candidate, sizing: LotSizing, state: State, row_of_period: Ints
) -> Candidate:
    """Return the start with a limit for each item whose present stock would hide others' needs.

    The limit is what the item will use before any of its inputs could arrive, or else its smallest
    lot, by which any order may overshoot its level.
    """
    rule = start.rule
    structure = rule.structure
    network = structure.network
    in_echelon = (rule.echelons > 0).astype(float).tocsc()
    customers = in_echelon @ network.demanded
    goes_by_echelon = np.array([m not in rule.layout.mrp_items for m in structure.materials])

    periods = range(state.period, state.period + len(row_of_period))
    own = period_of(network).held(state) + np.cumsum(due_in(network, state, periods), axis=0)
    positions = np.where(goes_by_echelon, (rule.echelons @ own.T).T, own)
    positions -= np.cumsum(sizing.forecast.by_period[: len(periods)], axis=0)

    limits = {}
    for material in structure.stocked:
        i = structure.index[material]
        upstream = in_echelon.indices[in_echelon.indptr[i] : in_echelon.indptr[i + 1]]
        shared = upstream[goes_by_echelon[upstream] & (customers[upstream] > customers[i])]
        if not len(shared) or material not in sizing.recipes:
            continue
        flow = sizing.forecast.mean[i]
        lead_time = sizing.lead_times[shared].min()
        limit = max(flow * lead_time, sizing.smallest_lot(sizing.recipes[material]))
        basestocks = start.columns["basestocks", material][row_of_period]
        if (positions[:, i] > basestocks + limit + SETTINGS.min_hidden_surplus * flow).any():
            limits["surplus_limits", material] = limit
    return start.changed(limits)
