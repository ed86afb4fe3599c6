"""This module adds constraints that tighten the logic model without changing its optimum."""

import numpy as np

from policies.strategies.logic.bounds import Bounds
from policies.strategies.logic.statements import Statements

_ROUNDING = 1e-9  # of the demand: a smaller surplus is taken as none


def break_symmetry(logic: Statements) -> None:
    """Where two settings of the binaries describe the same state, allow just one of them."""
    model = logic.model
    stored = logic.is_enforced & logic.balance.network.storable
    model.add_constraints("above_is_reached", logic.above <= logic.reached, mask=stored)
    model.add_constraints(
        "short_is_empty", logic.short <= logic.empty, mask=stored & logic.sources.consumed
    )


def add_valid_inequalities(logic: Statements, bounds: Bounds) -> None:
    """Restate the logic in terms of stock, where a big-M is a surplus rather than a whole flow."""
    balance = logic.balance
    sources = logic.sources
    network = balance.network
    tree = balance.tree
    imply = logic.model.add_implications
    demand = balance.data["demand"]
    initial_backlog = np.outer(tree.step == 0, balance.state.backlog)
    previous_backlog = logic.backlog.gather("node", tree.ancestor())
    # The net stock with which a period would end if nothing were made or consumed.
    net_if_idle = logic.previous_stock - previous_backlog - initial_backlog - demand

    # The level is reached by stock alone. Leaving the backlog out keeps its bound out of the big-M.
    echelon_stock = logic.stock.dot("material", sources.echelons.T, logic.material_axis)
    imply("stock_at_level", logic.reached == 1, echelon_stock >= logic.node_level)

    # A source at its limit adds its full output to an end product's stock, less what is owed.
    is_end_product = logic.is_enforced & network.storable & ~sources.consumed
    full_output = np.where(np.isfinite(logic.limit), logic.limit, 0) * sources.output_ratio
    added = logic.of_product(logic.stock - net_if_idle)
    imply(
        "stock_when_busy",
        logic.busy == 1,
        added >= full_output,
        mask=is_end_product[:, sources.product],
    )

    # A tank that must run and is not done gains at least what its blocked sources deliver.
    min_gain = np.where(np.isfinite(bounds.min_gain), bounds.min_gain, 0)
    position_if_idle = net_if_idle.dot("material", sources.echelons.T, logic.material_axis)
    imply(
        "stock_when_low",
        logic.done == 0,
        echelon_stock >= position_if_idle + min_gain,
        mask=logic.is_enforced & sources.must_run & (min_gain > 0),
    )

    # Stock rises by no more than the sources can make beyond demand.
    max_surplus = np.maximum(bounds.flow @ sources.outputs - demand, 0)
    max_surplus[max_surplus < _ROUNDING * demand] = 0
    for number, rises in enumerate(logic.rises):
        members = list(rises.axes["material"])
        growth = (logic.stock - logic.previous_stock).sel(material=members)
        max_growth = max_surplus[:, [network.index[str(name)] for name in members]]
        logic.model.add_constraints(
            f"rise_limit_{number}", growth <= max_growth * rises, mask=logic.is_enforced
        )
