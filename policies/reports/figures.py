"""Pictures of plans and studies."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from lpkit.arrays import Floats
from netmodel.core.errors import one_of
from netmodel.dynamics.period import ACCOUNTS
from policies.core.sources import Source, open_source
from policies.reports.flowsheet import flowsheet
from policies.reports.headlines import Vocabulary, costliest_first
from policies.reports.style import GREY, colour, short, styled
from policies.results.frontier import Frontier
from policies.results.plan import Plan
from policies.results.rev import Rev
from policies.results.study import Study
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.positions import positions
from policies.rule.structure import structure_of
from policies.simulation.tanks import quantiles

_MOST_PANELS, _MOST_PATHS, _MOST_LINES = 12, 40, 6


def plot(item: Source | Plan | Study | Rev | Frontier, kind: str | None = None) -> Figure:
    """A matplotlib figure of a network, plan, study, REV result or frontier.

    The kinds, the default first: "network" for a network; "levels", "stock", "bound" or "network"
    for a plan; "replications" or "trajectories" for a study; "rev"; "frontier".

    Example:
        >>> import policies
        >>> policies.plot("kondili").savefig("kondili.png")
    """
    kinds = pictures(item)
    with styled():
        return kinds[one_of(kind or next(iter(kinds)), "kind", kinds)][1]()


def pictures(item: Any) -> dict[str, tuple[str, Callable[[], Figure]]]:
    """Each picture of an item: its caption, and how to draw it."""
    if isinstance(item, Rev):
        return {
            "rev": ("Mean residual expected value, with one standard deviation", lambda: _rev(item))
        }
    if isinstance(item, Frontier):
        return {"frontier": ("Cost and stock against the fill rate", lambda: _frontier(item))}
    own: dict[str, tuple[str, Callable[[], Figure]]] = {}
    if isinstance(item, Plan) and (stocked := item.problem.network.topology.stocked):
        most = f", for the {_MOST_PANELS} costliest tanks" * (len(stocked) > _MOST_PANELS)
        caption = f"Echelon stock, which counts what is under way and further down{most}"
        own["levels"] = caption, lambda: _levels(item)
        if item.problem.network.storable.any():
            own["stock"] = f"Stock on hand{most}", lambda: _stock(item)
    elif isinstance(item, Study):
        own["replications"] = "Cost of each replication", lambda: _replications(item)
        own["trajectories"] = (
            "Cost in each period: single replications and their mean",
            lambda: _trajectories(item),
        )
    if isinstance(item, Plan) and (proof := item.certificate) and proof["convergence"]:
        own["bound"] = "The lower bound, pass by pass", lambda: _bound(proof)
    owner = item.problem if isinstance(item, Plan) else item
    network = owner.network if isinstance(item, Plan | Study) else open_source(item)[0]
    return own | ({"network": ("The network", lambda: flowsheet(network))} if network else {})


def _levels(plan: Plan) -> Figure:
    network, periods, policy = plan.problem.network, plan.problem.scenarios.periods, plan.policy
    run, weights = plan._priced_run.sample()
    structure = structure_of(network, policy.rule if policy else 1)
    worth = run.stock.mean(1) * network.known("holding_cost", periods)
    worth += run.backlog.mean(1) * network.known("backorder_cost", periods)
    stocked, worth = structure.stocked, worth.sum(axis=0)
    costliest = sorted(stocked, key=lambda name: -worth[network.index[name]])[:_MOST_PANELS]
    levels = bind_levels(policy, bind_rule(policy, network), periods) if policy else None
    lines = {} if levels is None else dict(zip(stocked, levels.T, strict=False))
    names = [name for name in stocked if name in costliest]
    return _fans(
        plan, names, positions(structure, plan.problem.state, run), weights, lines, "level"
    )


def _stock(plan: Plan) -> Figure:
    network, (run, weights) = plan.problem.network, plan._priced_run.sample()
    costliest = costliest_first(plan)[:_MOST_PANELS]
    sizes = zip(network.materials, network.room.tolist(), strict=True)
    lines = {name: np.full(len(run.stock), size) for name, size in sizes if size < np.inf}
    names = [name for name in network.materials if name in costliest]
    figure = _fans(plan, names, run.stock, weights, lines, "size of the tank")
    for axes in figure.axes:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    return figure


def _fans(
    plan: Plan,
    names: list[str],
    values: Floats,
    weights: Floats,
    lines: Mapping[str, Floats],
    label: str,
) -> Figure:
    """The spread of `values`, which are by period, scenario and material."""
    network, shown = plan.problem.network, slice(None)
    periods = np.array(plan.problem.scenarios.periods)
    if plan.problem.long_run:  # any settled stretch is like any other
        shown = slice(plan.problem.warmup, plan.problem.warmup + max(4 * network.cycle, 28))
        periods = np.arange(len(periods)) - plan.problem.warmup
    columns = min(len(names), 2 if len(names) == 4 else 3)
    rows, periods, legend = -(-len(names) // columns), periods[shown], dict[str, Any]()
    figure = Figure(figsize=(9, 0.7 + 1.9 * rows))
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(
            rows, columns, number, title=short(name), ylabel=short(network.measures.get(name, ""))
        )
        own = values[shown, :, network.index[name]]
        low, lower, median, upper, high = quantiles(own, [0.05, 0.25, 0.5, 0.75, 0.95], weights)
        axes.fill_between(
            periods, low, high, color=colour(0), alpha=0.15, lw=0, label="9 times in 10"
        )
        axes.fill_between(
            periods, lower, upper, color=colour(0), alpha=0.3, lw=0, label="half the time"
        )
        axes.plot(
            periods, median, color=colour(0), label="median", marker="." * (len(periods) == 1)
        )
        if name in lines:
            axes.plot(periods, lines[name][shown], color=colour(1), ls="--", label=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
        axes.set_xlabel(Vocabulary(network).period if number > len(names) - columns else "")
        legend |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    figure.legend(handles=list(legend.values()), loc="outside upper center", ncols=4)
    return figure


def _frontier(curve: Frontier) -> Figure:
    figure, points = Figure(figsize=(9, 3.4)), curve.points
    reached = [100 * min(point["service_levels"].values()) for point in points]
    costs, stocks = figure.subplots(1, 2, sharex=True)
    holding = [point["holding"] for point in points]
    stake = [point["cost_per_period"] - point["unavoidable"] for point in points]
    costs.plot(reached, stake, "o-", color=colour(0), label="can be influenced")
    if not np.allclose(stake, holding, rtol=0.01):
        costs.plot(reached, holding, "o--", color=colour(1), label="of which holding")
        costs.legend()
    names = sorted(points[-1]["stock"], key=lambda name: -points[-1]["stock"][name])[:_MOST_LINES]
    lines = [
        stocks.plot(reached, [point["stock"][name] for point in points], "o-", color=colour(i + 2))[
            0
        ]
        for i, name in enumerate(names)
    ]
    stocks.legend(lines, [" " + short(name) for name in names])
    for axes, title in (
        (costs, short(Vocabulary(curve.network).cost_title)),
        (stocks, "Typical stock"),
    ):
        axes.set(title=title, xlabel="lowest fill rate of any product, %", ylim=(0, None))
    return figure


def _bound(proof: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(9, 2.8))
    axes = figure.add_subplot(xlabel="passes", ylabel="expected cost", xscale="log")
    axes.xaxis.set(major_formatter="{x:,.0f}", minor_formatter=NullFormatter())  # no math text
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


def _replications(study: Study) -> Figure:
    figure = Figure(figsize=(9, 3.2))
    axes = figure.add_subplot(
        xlabel=f"replications, by the cost of {short(study.labels[0])}", ylabel="total cost"
    )
    costs = np.array([study.costs(label) for label in study.labels])
    costs = costs[:, np.argsort(costs[0])]
    x = np.arange(1, costs.shape[1] + 1)
    axes.vlines(x, costs.min(0), costs.max(0), color="#cbd2d9")
    size = 6 if len(x) <= 60 else 3
    lines = [
        axes.plot(x, row, "os^Dv"[i % 5], color=colour(i), ms=size, alpha=0.85)[0]
        for i, row in enumerate(costs)
    ]
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(lines, [" " + short(label) for label in study.labels])
    return figure


def _trajectories(study: Study) -> Figure:
    accounts = [
        a for a in ACCOUNTS if a != "operating" or any(r[a] for r in study.strategies.values())
    ]
    figure = Figure(figsize=(9, 0.5 + 1.9 * len(accounts)))
    grid = figure.subplots(
        len(accounts), len(study.labels), sharex=True, sharey="row", squeeze=False
    )
    for row, account in zip(grid, accounts, strict=True):
        row[0].set_ylabel(f"{account} cost")
        for i, (axes, label) in enumerate(zip(row, study.labels, strict=True)):
            costs = study.series(label, account)
            axes.plot(costs[:_MOST_PATHS].T, color=colour(i), alpha=0.18, lw=0.8)
            axes.plot(costs.mean(0), color=colour(i), lw=2.2)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
            grid[0, i].set_title(short(label))
            grid[-1, i].set_xlabel("period")
    return figure


def _rev(result: Rev) -> Figure:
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
