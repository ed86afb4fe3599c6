"""The planner's table of settings: each stored item's levels, stock, value and service."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network
from netmodel.lp.closing import closing_values
from policies.core.problem import Problem
from policies.results.period_tables import inputs_used, lead_times
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.defaults import defaults_of
from policies.rule.rule import Rule
from policies.simulation.policy import Policy
from policies.simulation.simulation import Evaluation, PricedRun

if TYPE_CHECKING:
    import pandas as pd

OWN = "own"  # the two kinds of position that a level can count
ECHELON = "echelon"
_LEVEL_COLUMNS = ["safety_stock", "reorder_point", "order_up_to", "position"]


def stock_settings(
    run: PricedRun, policy: Policy | None, evaluation: Evaluation, period: int
) -> pd.DataFrame:
    """Return a row for each stored item. Without a policy, its levels are missing."""
    import pandas as pd

    network = run.problem.network
    items = list(evaluation.tanks)
    levels = _levels(run, policy, period) if policy else {}
    rows = [(item, *levels.get(item, (np.nan, np.nan, np.nan, None))) for item in items]
    ranks = {item: rank for rank, item in enumerate(policy.mrp_order if policy else (), 1)}
    typical = np.array([evaluation.tanks[item]["mean"] for item in items], float)
    return pd.DataFrame(rows, columns=["item", *_LEVEL_COLUMNS]).assign(
        typical=typical,
        value=typical * stock_prices(run.problem)[[network.index[item] for item in items]],
        fill_rate=[evaluation.service_levels.get(item, np.nan) for item in items],
        target=[network.targets.get(item, np.nan) for item in items],
        priority=[ranks.get(item, np.nan) for item in items],
    )


def stock_prices(problem: Problem) -> Floats:
    """Return each material's `price`, or else what one more unit costs in steady operation."""
    network = problem.network
    prices = np.array([network.prices.get(name, np.nan) for name in network.materials])
    if np.isnan(prices[network.storable]).any():
        costs = closing_values(network, problem.scenarios).clip(0)
        prices = np.where(np.isnan(prices), costs, prices)
    return np.asarray(np.nan_to_num(prices))


def present_levels(
    policy: Policy, network: Network, period: int
) -> dict[str, tuple[float, float, str]]:
    """Return each stocked item's reorder point, order-up-to level and kind of position."""
    rule = bind_rule(policy, network)
    layout = rule.layout
    # The first entry of such a list only shows where the plan's own first decision leads.
    starts_freely = 1 < policy.periods < np.inf and not (network.lots or policy.mrp_order)
    if starts_freely and period == policy.start:
        period += 1
    values = bind_levels(policy, rule, range(period, period + 1))[0].tolist()
    level_of = dict(zip(rule.keys, values, strict=True))
    levels = {}
    for item in rule.structure.stocked:
        order_up_to = level_of["basestocks", item]
        source = main_source(rule, item)
        order_up_to = level_of.get(("source_levels", item, source), order_up_to)
        reorder_point = order_up_to - level_of.get(("reorder_gaps", item), 0)
        is_echelon = item not in layout.mrp_items and any(layout.weights[item].values())
        if not is_echelon and not network.backordered[network.index[item]]:
            reorder_point = max(reorder_point, min(order_up_to, 0.0))  # its position is never less
        levels[item] = (reorder_point, order_up_to, ECHELON if is_echelon else OWN)
    return levels


def main_source(rule: Rule, item: str) -> str:
    """Return the source whose levels the settings show, or "" if the item has none.

    That is its first source or, where sources have levels of their own, the cheapest.
    """
    sourcing = rule.layout.sourcing
    building = {*sourcing.shared[item], *sourcing.with_own_level[item]}
    if not sourcing.with_own_level[item]:
        return next(iter(sourcing.shared[item]), "")
    cheapest_first = dict(defaults_of(rule.structure).choices.routes)[item]
    return next(source for source in cheapest_first if source in building)


def _levels(
    run: PricedRun, policy: Policy, period: int
) -> dict[str, tuple[float, float, float, str]]:
    """Return the `_LEVEL_COLUMNS` of each item with a level, in the present `period`.

    The safety stock is the reorder point, less the mean outflow over the lead time. An echelon's
    levels do not say where the stock lies, and a campaign starts before its reorder point. For
    those it is the mean stock less half a reorder gap.
    """
    problem = run.problem
    network = problem.network
    rule = bind_rule(policy, network)
    settled = slice(problem.warmup, None)
    stock = (run.mean.stock - run.mean.backlog)[settled, 0].mean(axis=0)
    use = np.add(*inputs_used(network, run.mean))[settled].mean(axis=0)
    # The demand is that of the periods after the present, at the same place in any cycle.
    skipped = (period - problem.state.period) % network.cycle + 1
    demand = run.mean.demand[min(skipped, len(run.mean.demand) - 1) :, 0]
    lead_time_of = dict(zip(network.units, lead_times(network).tolist(), strict=True))
    in_campaigns = {unit for units in policy.campaigns.values() for unit in units}
    levels = {}
    for item, (reorder_point, order_up_to, position) in present_levels(
        policy, network, period
    ).items():
        i = network.index[item]
        source = main_source(rule, item)
        lead_time = lead_time_of.get(source, 0)
        outflow = lead_time * (use[i] + demand[: max(lead_time, 1), i].mean())
        safety_stock = reorder_point - outflow
        if position == ECHELON or source in in_campaigns:
            safety_stock = stock[i] - (order_up_to - reorder_point) / 2
        levels[item] = (float(safety_stock), reorder_point, order_up_to, position)
    return levels
