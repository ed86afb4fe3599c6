"""Pictures of plans and studies."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from netmodel.errors import one_of
from netmodel.period import ACCOUNTS
from policies.problem import Source, open_source
from policies.reports.flowsheet import flowsheet
from policies.reports.style import GREY, colour, short, styled
from policies.results.residual import Residuals
from policies.results.solution import Solution
from policies.results.study import Outcomes, series, statistics
from policies.results.study import costs as costs_of
from policies.results.study import labels as labels_of
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.positions import positions
from policies.rule.structure import structure_of

_MOST_PANELS, _MOST_PATHS, _FAN_SCENARIOS = 12, 40, 256


def plot(item: Source | Solution | Outcomes | Residuals, kind: str | None = None) -> Figure:
    """A matplotlib figure of a network, plan, study or REV result.

    The kinds, the default first: "network" for a network; "levels", "bound" or "network" for a
    plan; "replications" or "trajectories" for a study; "rev".

    Example:
        >>> import policies
        >>> policies.plot("kondili").savefig("kondili.png")
    """
    kinds = pictures(item)
    with styled():
        return kinds[one_of(kind or next(iter(kinds)), "kind", kinds)][1]()


def pictures(item: Any) -> dict[str, tuple[str, Callable[[], Figure]]]:
    """Each picture of an item: its caption, and how to draw it."""
    if isinstance(item, Residuals):
        return {
            "rev": ("Mean residual expected value, with one standard deviation", lambda: _rev(item))
        }
    own: dict[str, tuple[str, Callable[[], Figure]]] = {}
    if isinstance(item, Solution) and item.problem.network.topology.stocked:
        most = f", for the {_MOST_PANELS} costliest tanks" * (
            len(item.problem.network.topology.stocked) > _MOST_PANELS
        )
        own["levels"] = f"Echelon stock over the plan's scenarios{most}", lambda: _levels(item)
    elif isinstance(item, Outcomes):
        own["replications"] = "Cost of each replication", lambda: _replications(item)
        own["trajectories"] = (
            "Cost in each period: single replications and their mean",
            lambda: _trajectories(item),
        )
    if isinstance(item, Solution) and (proof := item.certificate) and proof["convergence"]:
        own["bound"] = "The lower bound, pass by pass", lambda: _bound(proof)
    owner = item.problem if isinstance(item, Solution) else item
    network = owner.network if isinstance(item, Solution | Outcomes) else open_source(item)[0]
    return own | ({"network": ("The network", lambda: flowsheet(network))} if network else {})


def _levels(plan: Solution) -> Figure:
    network, periods, stocked = (
        plan.problem.network,
        plan.problem.scenarios.periods,
        plan.problem.network.topology.stocked,
    )
    sampled = plan.problem.scenarios.sampled  # only then do the first scenarios stand for them all
    run = plan._simulate(_FAN_SCENARIOS) if sampled else plan._simulate(None)
    weights = plan.problem.scenarios.probability[: run.stock.shape[1]]
    reached = positions(
        structure_of(network, plan.policy.rule if plan.policy else 1), plan.problem.state, run
    )
    worth = run.stock.mean(1) * network.known("holding_cost", periods)
    worth += run.backlog.mean(1) * network.known("backorder_cost", periods)
    costliest = np.argsort(-worth.sum(0)[[network.index[name] for name in stocked]])[:_MOST_PANELS]
    levels = (
        bind_levels(plan.policy, bind_rule(plan.policy, network), periods) if plan.policy else None
    )
    columns = min(len(costliest), 2 if len(costliest) == 4 else 3)
    rows = -(-len(costliest) // columns)
    figure = Figure(figsize=(9, 0.7 + 2.1 * rows))
    for number, column in enumerate(sorted(costliest), 1):
        axes = figure.add_subplot(rows, columns, number, title=short(stocked[column]))
        values = reached[:, :, network.index[stocked[column]]]
        low, lower, median, upper, high = np.quantile(
            values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1, weights=weights, method="inverted_cdf"
        )
        axes.fill_between(
            periods, low, high, color=colour(0), alpha=0.15, lw=0, label="90% of scenarios"
        )
        axes.fill_between(periods, lower, upper, color=colour(0), alpha=0.3, lw=0, label="50%")
        axes.plot(periods, median, color=colour(0), label="median")
        if levels is not None:
            axes.plot(
                periods,
                levels[:, column],
                color=colour(1),
                ls="--",
                marker="." * (len(periods) < 30),
                label="level",
            )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
        axes.set_xlabel("period" if number > len(costliest) - columns else "")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _bound(proof: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(9, 2.8))
    axes = figure.add_subplot(xlabel="passes", ylabel="expected cost", xscale="log")
    passes, bounds = np.transpose(proof["convergence"])
    axes.plot(passes, bounds, color=colour(0), label="lower bound")
    top = max(proof["cost"] or bounds[-1], bounds[-1])
    if proof["cost"] is not None:
        axes.axhline(proof["cost"], color=colour(1), ls="--", label="this policy")
    reach = max(4 * (top - bounds[-1]), 0.3 * (proof["stake"] or abs(top)), 1e-9)
    axes.set_ylim(top - reach, top + 0.1 * reach)
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _replications(study: Outcomes) -> Figure:
    figure = Figure(figsize=(9, 3.2))
    axes = figure.add_subplot(
        xlabel=f"replications, by the cost of {short(labels_of(study)[0])}", ylabel="total cost"
    )
    costs = np.array([costs_of(study, label) for label in labels_of(study)])
    costs = costs[:, np.argsort(costs[0])]
    x = np.arange(1, costs.shape[1] + 1)
    axes.vlines(x, costs.min(0), costs.max(0), color="#cbd2d9")
    size = 6 if len(x) <= 60 else 3
    lines = [
        axes.plot(x, row, "os^Dv"[i % 5], color=colour(i), ms=size, alpha=0.85)[0]
        for i, row in enumerate(costs)
    ]
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(lines, [" " + short(label) for label in labels_of(study)])
    return figure


def _trajectories(study: Outcomes) -> Figure:
    accounts = [
        a for a in ACCOUNTS if a != "operating" or any(r[a] for r in statistics(study).values())
    ]
    figure = Figure(figsize=(9, 0.5 + 1.9 * len(accounts)))
    grid = figure.subplots(
        len(accounts), len(labels_of(study)), sharex=True, sharey="row", squeeze=False
    )
    for row, account in zip(grid, accounts, strict=True):
        row[0].set_ylabel(f"{account} cost")
        for i, (axes, label) in enumerate(zip(row, labels_of(study), strict=True)):
            costs = series(study, label, account)
            axes.plot(costs[:_MOST_PATHS].T, color=colour(i), alpha=0.18, lw=0.8)
            axes.plot(costs.mean(0), color=colour(i), lw=2.2)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
            grid[0, i].set_title(short(label))
            grid[-1, i].set_xlabel("period")
    return figure


def _rev(result: Residuals) -> Figure:
    figure = Figure(figsize=(9, 3.6))
    axes = figure.add_subplot(
        xlabel="scenarios in the sample", ylabel="residual expected value", xscale="log"
    )
    for i, (name, by_size) in enumerate(result.values.items()):
        sizes = sorted(by_size)
        values = np.array([by_size[size] for size in sizes])
        beside = np.array(sizes) * 1.02 ** (i - len(result.values) / 2)
        axes.errorbar(
            beside,
            values.mean(1),
            values.std(1),
            color=colour(i),
            marker="o",
            capsize=3,
            label=name,
        )
    axes.axhline(result.optimum, color=GREY, ls="--", label="optimum")
    axes.minorticks_off()
    axes.set_xticks(sizes, list(map(str, sizes)))
    figure.legend(loc="outside upper center", ncols=6)
    return figure
