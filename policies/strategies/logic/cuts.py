"""Rows that the logic does not need, but that bring its relaxation closer to it."""

import numpy as np

from policies.strategies.logic.bounds import Bounds
from policies.strategies.logic.statements import Statements


def remove_ties(logic: Statements) -> None:
    """Where two settings of the binaries describe one state, keep just one of them."""
    model, network, sources = logic.model, logic.balance.network, logic.sources
    stored = logic.on & network.storable
    model.add_constraints("above_is_reached", logic.above <= logic.reached, mask=stored)
    model.add_constraints(
        "short_is_empty", logic.short <= logic.empty, mask=stored & sources.consumed
    )


def add_valid_inequalities(logic: Statements, bounds: Bounds) -> None:
    """The same logic in terms of stock, where the big-M is a surplus rather than a whole flow."""
    balance, sources, imply = logic.balance, logic.sources, logic.model.add_implications
    network, tree, demand = balance.network, balance.tree, balance.data["demand"]
    end = logic.on & network.storable & ~sources.consumed
    start = np.outer(tree.step == 0, balance.state.backlog)
    carried = logic.previous - logic.backlog.gather("node", tree.ancestor()) - start - demand

    # This holds without the backlog, whose bound inflates the big-M.
    held = logic.stock.dot("material", sources.echelons.T, logic.materials)
    imply("stock_at_level", logic.reached == 1, held >= logic.node_level)

    # What is flat out adds its limit to an end product's stock, less what is owed.
    output = np.where(np.isfinite(logic.limit), logic.limit, 0) * sources.ratio
    kept = logic.of_product(logic.stock - carried)
    imply("stock_when_busy", logic.busy == 1, kept >= output, mask=end[:, sources.product])

    # A tank that must run and is not done gains at least what its blocked sources deliver.
    gain = np.where(np.isfinite(bounds.least_gain), bounds.least_gain, 0)
    before = carried.dot("material", sources.echelons.T, logic.materials)
    imply(
        "stock_when_low",
        logic.done == 0,
        held >= before + gain,
        mask=logic.on & sources.must_run & (gain > 0),
    )

    # Stock rises by no more than the sources can add beyond demand.
    most = np.maximum(bounds.flow @ sources.feeds - demand, 0)
    most[most < 1e-9 * demand] = 0
    for number, rises in enumerate(logic.rises):
        members = list(rises.axes["material"])
        growth = (logic.stock - logic.previous).sel(material=members)
        limit = most[:, [network.index[str(name)] for name in members]]
        logic.model.add_constraints(f"rise_limit_{number}", growth <= limit * rises, mask=logic.on)
