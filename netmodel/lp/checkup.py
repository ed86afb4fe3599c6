"""Compares mean load with mean capacity and supply, before any planning."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np

import lpkit
from lpkit.arrays import Bools
from netmodel.core.errors import InputError
from netmodel.dynamics.period import Data
from netmodel.lp.steady import LIMITED, Steady, mean_data, usual_periods
from netmodel.network.network import Network, whole_cycles

_AMPLE = 1000.0
_MOST_NAMED = 5
_FEWEST_PERIODS = 12  # past the lead times, as in a plan
_WITHOUT_END = "backlog will grow without end"


@dataclass(frozen=True)
class Checkup:
    """Whether a network can meet its demand on average.

    Attributes:
        headroom: The multiple of mean demand that capacity and supply allow; inf from 1000 on.
        loads: For each limited capacity or supply, its mean load and its mean limit.
        bottleneck: The capacities and supplies that set the headroom.
        warnings: What a planner should know first.
    """

    headroom: float
    loads: dict[str, tuple[float, float]]
    bottleneck: tuple[str, ...]
    warnings: tuple[str, ...]


def check_up(network: Network) -> Checkup:
    """Route mean demand through the network so that its busiest resource is least loaded.

    Example:
        >>> import netmodel
        >>> netmodel.check_up(netmodel.read_case("parallel").network).bottleneck
        ('supply.m0',)
    """
    # A short list, such as one with a week off, says little of the usual load by itself.
    span = max(len(usual_periods(network)), network.delay + _FEWEST_PERIODS)
    mean = mean_data(network, range(whole_cycles(span, network.cycle)))
    headroom, loads, bottleneck = _headroom(network, mean, mean["demand"] > 0)
    warnings = _shortfall(network, mean)
    if warnings and network.horizons:
        later = range(network.lists_end, network.lists_end + network.cycle)
        if not _shortfall(network, mean_data(network, later)):
            warnings = (
                warnings[0].replace(_WITHOUT_END, "backlog will grow while the lists last"),
            )
    if not warnings and headroom < 1 + 1e-6 and network.uncertain:
        warnings = (
            f"Mean demand takes all of {', '.join(bottleneck)}, so a backlog is slow to clear.",
        )
    return Checkup(headroom=headroom, loads=loads, bottleneck=bottleneck, warnings=warnings)


def require_long_run(network: Network) -> None:
    """Refuse a plant whose backlog grows without limit, whatever the policy."""
    mean = mean_data(network, range(network.lists_end, network.lists_end + network.cycle))
    waits = network.backordered & (mean["demand"] > 0)
    headroom, _, bottleneck = _headroom(network, mean, waits, _vents(network))
    graph = network.topology.graph
    tight = {name.partition(".")[2] for name in bottleneck} & set(graph)  # some have no node
    reached = tight.union(*(nx.descendants(graph, node) for node in tight))
    varies = any(name.partition(".")[2] in reached for name in network.uncertain)
    # At full load, what varies takes the backlog on a random walk.
    if headroom < 1 - 1e-7 or (headroom < 1 + 1e-7 and varies):
        names = ", ".join(bottleneck[:_MOST_NAMED]) or "a lack of supply"
        raise InputError(
            f"this plant has no long run: its backlog grows without limit. The bottleneck is "
            f"{names}: it allows {headroom:.1%} of the mean demand that waits, and over 100% is "
            "needed. Relieve it, let sales be lost (lost_sale_cost), or plan for a horizon."
        )


def _vents(network: Network) -> Bools:
    return np.asarray(np.isinf(network.room))


def _headroom(
    network: Network, mean: Data, needed: Bools, vent: Bools | None = None
) -> tuple[float, dict[str, tuple[float, float]], tuple[str, ...]]:
    """The greatest multiple of the `needed` demand. By default, any surplus may go anywhere."""
    steady = Steady(network, mean, np.ones(len(needed), bool) if vent is None else vent)
    model = steady.model
    multiple = model.add_variables("multiple", upper=_AMPLE)
    wanted = multiple.expand(steady.served.axes) * steady.demand
    model.add_constraints("needed", steady.served == wanted, mask=needed)
    model.add_constraints("optional", steady.served <= wanted, mask=~needed)
    model.maximize(multiple)
    loaded = model.load()
    best = loaded.solve()
    headroom, bottleneck = float(best.value(multiple)), _causes(network, steady, best)
    loaded.set_bounds(multiple, lower=headroom * (1 - 1e-9))
    loaded.set_objective(-steady.flows.sum())
    lean, loads = loaded.solve(), {}
    for kind, flow in LIMITED.items():
        load = steady.flow(lean, flow) / (headroom or 1) + 0.0
        for i, name in enumerate(f"{kind}.{node}" for node in network.names_of(kind)):
            if name in network.quantities and np.isfinite(mean[kind][i]):
                loads[name] = float(load[i]), float(mean[kind][i])
    return headroom if headroom < _AMPLE else np.inf, loads, bottleneck


def _causes(network: Network, steady: Steady, result: lpkit.Result) -> tuple[str, ...]:
    stuck = np.flatnonzero(result.dual(steady.rows)[steady.balances] > 1e-9)
    return *steady.binding(result), *(f"{network.materials[i]} having nowhere to go" for i in stuck)


def _shortfall(network: Network, mean: Data) -> tuple[str, ...]:
    """Serve as much as can be, backorders first, and say what is left and why."""
    steady = Steady(network, mean, _vents(network))
    demand = steady.demand
    share = steady.served * np.divide(1, demand, out=np.zeros(len(demand)), where=demand > 0)
    steady.model.add_constraints("demand", steady.served <= demand)
    steady.model.maximize((share * np.where(network.backordered, 1000, 1)).sum())
    loaded = steady.model.load()
    result = loaded.solve()
    short = (result.value(share) < 1 - 1e-6) & (demand > 0)
    if not short.any():
        return ()
    competing = (result.dual(steady.rows)[steady.balances] < -1e-9) & (demand > 0)
    involved = np.flatnonzero(short | competing)
    alone = {}
    for i in sorted(involved, key=lambda i: not short[i])[:_MOST_NAMED]:
        loaded.set_objective(share[int(i)])
        alone[int(i)] = float(loaded.solve().objective or 0)
    names = [network.materials[i] for i in sorted(alone)]
    shares = ", ".join(f"{alone[i] + 0:.0%} of {network.materials[i]}" for i in sorted(alone))
    two = len(involved) == 2
    if min(alone.values()) > 1 - 1e-6:
        either = f"Either {' or '.join(names)}" if two else f"Any one of {', '.join(names)}"
        best = f"{either} can be served, but not {'both' if two else 'all'}"
    elif any(alone[i] > result.value(share)[i] + 1e-6 for i in alone):
        best = f"At best, {shares} can be served, and not {'both' if two else 'all'} at once"
    else:
        best = f"At best, {shares} can be served"
    causes = ", ".join(_causes(network, steady, result)[:_MOST_NAMED]) or "a lack of supply"
    waits = network.backordered[short].any()
    effect = _WITHOUT_END if waits else "sales will be lost"
    return (
        f"Demand cannot be met on average. {best}, limited by {causes}. "
        f"Whatever the policy, {effect}.",
    )
