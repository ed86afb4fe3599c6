"""Checks, before any planning, whether mean capacity and supply can meet mean demand.

This is rough-cut capacity planning on the steady-state LP. One LP finds the largest multiple of
the mean demand that can be served, and its duals name the bottleneck. Another finds which demands
fall short, to word a warning.
"""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np

import lpkit
from lpkit.arrays import Bools, Floats
from netmodel.core.cycles import whole_cycles
from netmodel.core.errors import InputError
from netmodel.dynamics.period import Data
from netmodel.lp.steady import DUAL_TOLERANCE, LIMITED, SteadyLP, mean_data, usual_periods
from netmodel.network.network import Network

_MAX_HEADROOM = 1000.0  # keeps the LP bounded; a headroom this large is reported as infinite
_MAX_NAMES = 5  # in one list of a message
_MIN_PERIODS = 12  # averaged over beyond the lead times, as in a plan
_BACKORDER_PRIORITY = 1000  # the weight of backordered demand, against that of lost sales
_SHARE_TOLERANCE = 1e-6  # shares of the demand that differ by less count as equal
_FULL_LOAD_TOLERANCE = 1e-7  # in the long run, a headroom this close to 1 counts as full load
_HEADROOM_SLACK = 1e-9  # relative; keeps the LP feasible when its optimum becomes a bound
_ENDLESS_BACKLOG = "backlog will grow without end"


@dataclass(frozen=True)
class Checkup:
    """The result of `check_up`, which says whether a network can meet its demand on average.

    Attributes:
        headroom: The largest multiple of the mean demand that capacity and supply allow. From
            1000 on, it is infinite.
        loads: The mean load and the mean limit of each limited capacity and supply, by names
            such as `capacity.plant`.
        bottleneck: The names of the capacities and supplies that limit the headroom.
        warnings: Sentences that warn of demand which cannot be met, or only just.
    """

    headroom: float
    loads: dict[str, tuple[float, float]]
    bottleneck: tuple[str, ...]
    warnings: tuple[str, ...]


def check_up(network: Network) -> Checkup:
    """Compare a network's mean demand with its mean capacity and supply.

    The demand is routed so that the busiest resource has the lowest possible utilisation.

    Args:
        network: The network.

    Returns:
        The headroom, the loads, the bottleneck and any warnings.

    Examples:
        >>> import netmodel
        >>> netmodel.check_up(netmodel.read_case("parallel").network).bottleneck
        ('supply.m0',)
    """
    # A short list, such as one with a week off, says little of the usual load by itself.
    span = max(len(usual_periods(network)), network.delay + _MIN_PERIODS)
    mean = mean_data(network, range(whole_cycles(span, network.cycle)))
    anywhere = np.ones(len(network.materials), bool)
    headroom, loads, bottleneck = _maximize_throughput(network, mean, mean["demand"] > 0, anywhere)

    warning = _shortfall_warning(network, mean)
    if warning and network.horizons and not _shortfall_warning(network, _long_run_data(network)):
        warning = warning.replace(_ENDLESS_BACKLOG, "backlog will grow while the lists last")
    if not warning and headroom < 1 + _SHARE_TOLERANCE and network.uncertain:
        warning = (
            f"Mean demand takes all of {', '.join(bottleneck)}, so a backlog is slow to clear."
        )
    warnings = (warning,) if warning else ()
    return Checkup(headroom=headroom, loads=loads, bottleneck=bottleneck, warnings=warnings)


def require_long_run(network: Network) -> None:
    """Refuse a plant whose backlog grows without limit, whatever the policy."""
    mean = _long_run_data(network)
    is_backordered = network.backordered & (mean["demand"] > 0)
    headroom, _, bottleneck = _maximize_throughput(
        network, mean, is_backordered, _has_unlimited_room(network)
    )
    graph = network.topology.graph
    # A cause such as "waste having nowhere to go" does not end in the name of a node.
    tight_nodes = {name.partition(".")[2] for name in bottleneck} & set(graph)
    downstream = tight_nodes.union(*(nx.descendants(graph, node) for node in tight_nodes))
    is_uncertain = any(name.partition(".")[2] in downstream for name in network.uncertain)
    is_overloaded = headroom < 1 - _FULL_LOAD_TOLERANCE
    is_fully_loaded = headroom < 1 + _FULL_LOAD_TOLERANCE
    # At full load, any uncertainty takes the backlog on a random walk.
    if is_overloaded or (is_fully_loaded and is_uncertain):
        names = ", ".join(bottleneck[:_MAX_NAMES]) or "a lack of supply"
        raise InputError(
            f"this plant has no long run: its backlog grows without limit. The bottleneck is "
            f"{names}: it allows {headroom:.1%} of the mean demand that waits, and over 100% is "
            "needed. Relieve it, let sales be lost (lost_sale_cost), or plan for a horizon."
        )


def _long_run_data(network: Network) -> Data:
    """Return the mean data of one cycle after all lists have ended."""
    return mean_data(network, range(network.lists_end, network.lists_end + network.cycle))


def _has_unlimited_room(network: Network) -> Bools:
    return np.asarray(np.isinf(network.room))


def _maximize_throughput(
    network: Network, mean: Data, required: Bools, may_accumulate: Bools
) -> tuple[float, dict[str, tuple[float, float]], tuple[str, ...]]:
    """Serve the largest possible multiple of the demand for the `required` materials.

    Return the headroom, the loads and the bottleneck, as in `Checkup`.
    """
    steady = SteadyLP(network, mean, may_accumulate)
    model = steady.model
    multiple = model.add_variables("multiple", upper=_MAX_HEADROOM)
    scaled_demand = multiple.expand(steady.served.axes) * steady.demand
    model.add_constraints("needed", steady.served == scaled_demand, mask=required)
    model.add_constraints("optional", steady.served <= scaled_demand, mask=~required)
    model.maximize(multiple)
    loaded = model.load()
    result = loaded.solve()
    headroom = float(result.value(multiple))
    bottleneck = _limiting_causes(network, steady, result)

    # Take the loads from the optimum with the smallest flows, so that needless work is left out.
    loaded.set_bounds(multiple, lower=headroom * (1 - _HEADROOM_SLACK))
    loaded.set_objective(-steady.flows.sum())
    leanest = loaded.solve()
    loads = {}
    for kind, flow in LIMITED.items():
        load = steady.flow_by_node(leanest, flow) / (headroom or 1) + 0.0  # turns -0.0 into 0.0
        for i, node in enumerate(network.names_of(kind)):
            name = f"{kind}.{node}"
            if name in network.quantities and np.isfinite(mean[kind][i]):
                loads[name] = (float(load[i]), float(mean[kind][i]))
    if headroom >= _MAX_HEADROOM:
        headroom = np.inf
    return headroom, loads, bottleneck


def _limiting_causes(network: Network, steady: SteadyLP, result: lpkit.Result) -> tuple[str, ...]:
    """Name what limits a maximum: capacities, supplies, and by-products without an outlet."""
    without_outlet = np.flatnonzero(steady.balance_duals(result) > DUAL_TOLERANCE)
    phrases = [f"{network.materials[i]} having nowhere to go" for i in without_outlet]
    return (*steady.binding_limits(result), *phrases)


def _shortfall_warning(network: Network, mean: Data) -> str | None:
    """Say which mean demand cannot be met and why, or return None if all of it can."""
    steady = SteadyLP(network, mean, _has_unlimited_room(network))
    demand = steady.demand
    share = steady.served * np.divide(1, demand, out=np.zeros(len(demand)), where=demand > 0)
    steady.model.add_constraints("demand", steady.served <= demand)
    steady.model.maximize((share * np.where(network.backordered, _BACKORDER_PRIORITY, 1)).sum())
    loaded = steady.model.load()
    result = loaded.solve()
    joint_shares = result.value(share)
    is_short = (joint_shares < 1 - _SHARE_TOLERANCE) & (demand > 0)
    if not is_short.any():
        return None

    # Find how much of each competing demand could be served if it were the only one.
    is_competing = (steady.balance_duals(result) < -DUAL_TOLERANCE) & (demand > 0)
    involved = np.flatnonzero(is_short | is_competing).tolist()
    short_ones_first = sorted(involved, key=lambda i: not is_short[i])
    solo_shares = {}
    for i in short_ones_first[:_MAX_NAMES]:
        loaded.set_objective(share[i])
        solo_shares[i] = float(loaded.solve().objective or 0)

    best_case = _describe_best_case(network, solo_shares, joint_shares, len(involved) == 2)
    causes = ", ".join(_limiting_causes(network, steady, result)[:_MAX_NAMES]) or "a lack of supply"
    effect = _ENDLESS_BACKLOG if network.backordered[is_short].any() else "sales will be lost"
    return (
        f"Demand cannot be met on average. {best_case}, limited by {causes}. "
        f"Whatever the policy, {effect}."
    )


def _describe_best_case(
    network: Network, solo_shares: dict[int, float], joint_shares: Floats, is_pair: bool
) -> str:
    """Say what can be served, given each demand's share alone and alongside the others."""
    indices = sorted(solo_shares)
    together = "both" if is_pair else "all"
    if min(solo_shares.values()) > 1 - _SHARE_TOLERANCE:
        names = [network.materials[i] for i in indices]
        choice = f"Either {' or '.join(names)}" if is_pair else f"Any one of {', '.join(names)}"
        return f"{choice} can be served, but not {together}"
    shares = ", ".join(f"{solo_shares[i]:.0%} of {network.materials[i]}" for i in indices)
    if any(solo_shares[i] > joint_shares[i] + _SHARE_TOLERANCE for i in indices):
        return f"At best, {shares} can be served, and not {together} at once"
    return f"At best, {shares} can be served"
