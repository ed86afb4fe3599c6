"""Draws the results that compare several plans: frontiers, studies and residual expected values."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from netmodel.dynamics.period import ACCOUNTS
from policies.reports.frontier_sheet import controllable_cost_at
from policies.reports.style import FIGURE_WIDTH, GREY, colour, legend_label, short_label
from policies.reports.vocabulary import Vocabulary
from policies.results.frontier import Frontier
from policies.results.rev import Rev
from policies.results.study import Study

_MAX_STOCK_LINES = 6  # in a frontier's panel of stocks
_SAME_CURVE = 0.01  # relative difference below which two lines would lie on each other
_MAX_TRAJECTORIES = 40  # replications that are drawn singly behind their mean
_MAX_LARGE_MARKERS = 60  # more replications get small markers
_MARKERS = "os^Dv"  # by strategy
_SIDEWAYS_FACTOR = 1.02  # moves the strategies' error bars apart on a logarithmic axis


def draw_frontier(frontier: Frontier) -> Figure:
    """Draw the controllable cost and the largest stocks against the lowest fill rate reached."""
    points = frontier.points
    figure = Figure(figsize=(FIGURE_WIDTH, 3.4))
    cost_axes, stock_axes = figure.subplots(1, 2, sharex=True)
    fill_rates = [100 * min(point["service_levels"].values()) for point in points]

    controllable = [controllable_cost_at(point) for point in points]
    holding = [point["holding"] for point in points]
    cost_axes.plot(fill_rates, controllable, "o-", color=colour(0), label="can be influenced")
    if not np.allclose(controllable, holding, rtol=_SAME_CURVE):
        cost_axes.plot(fill_rates, holding, "o--", color=colour(1), label="of which holding")
        cost_axes.legend()

    last_stock = points[-1]["stock"]
    names = sorted(last_stock, key=lambda name: -last_stock[name])[:_MAX_STOCK_LINES]
    lines = []
    for number, name in enumerate(names, 2):  # the costs took the first two colours
        stock = [point["stock"][name] for point in points]
        lines += stock_axes.plot(fill_rates, stock, "o-", color=colour(number))
    stock_axes.legend(lines, [legend_label(name) for name in names])

    cost_title = short_label(Vocabulary(frontier.network).cost_title)
    for axes, title in ((cost_axes, cost_title), (stock_axes, "Typical stock")):
        axes.set(title=title, xlabel="lowest fill rate of any product, %", ylim=(0, None))
    return figure


def draw_replications(study: Study) -> Figure:
    """Draw each strategy's total cost in each replication, sorted by the first strategy's."""
    figure = Figure(figsize=(FIGURE_WIDTH, 3.2))
    axes = figure.add_subplot(
        xlabel=f"replications, by the cost of {short_label(study.labels[0])}", ylabel="total cost"
    )
    costs = np.array([study.costs(label) for label in study.labels])
    costs = costs[:, np.argsort(costs[0])]
    ranks = np.arange(1, costs.shape[1] + 1)
    axes.vlines(ranks, costs.min(0), costs.max(0), color="#cbd2d9")
    marker_size = 6 if len(ranks) <= _MAX_LARGE_MARKERS else 3
    lines = []
    for i, row in enumerate(costs):
        marker = _MARKERS[i % len(_MARKERS)]
        lines += axes.plot(ranks, row, marker, color=colour(i), ms=marker_size, alpha=0.85)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(lines, [legend_label(label) for label in study.labels])
    return figure


def draw_trajectories(study: Study) -> Figure:
    """Draw the cost by period, with a row for each kind of cost and a column for each strategy."""
    accounts = list(ACCOUNTS)
    if not any(statistics["operating"] for statistics in study.strategies.values()):
        accounts.remove("operating")
    figure = Figure(figsize=(FIGURE_WIDTH, 0.5 + 1.9 * len(accounts)))
    grid = figure.subplots(
        len(accounts), len(study.labels), sharex=True, sharey="row", squeeze=False
    )
    for row, account in zip(grid, accounts, strict=True):
        row[0].set_ylabel(f"{account} cost")
        for i, (axes, label) in enumerate(zip(row, study.labels, strict=True)):
            costs = study.series(label, account)
            axes.plot(costs[:_MAX_TRAJECTORIES].T, color=colour(i), alpha=0.18, lw=0.8)
            axes.plot(costs.mean(0), color=colour(i), lw=2.2)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    for i, label in enumerate(study.labels):
        grid[0, i].set_title(short_label(label))
        grid[-1, i].set_xlabel("period")
    return figure


def draw_rev(result: Rev) -> Figure:
    """Draw each strategy's mean residual expected value and its spread against the sample size."""
    figure = Figure(figsize=(FIGURE_WIDTH, 3.6))
    axes = figure.add_subplot(
        xlabel="scenarios in the sample", ylabel="residual expected value", xscale="log"
    )
    for i, (name, by_size) in enumerate(result.values.items()):
        sizes = sorted(by_size)
        values = np.array([by_size[size] for size in sizes])
        x = np.array(sizes) * _SIDEWAYS_FACTOR ** (i - len(result.values) / 2)
        axes.errorbar(
            x, values.mean(1), values.std(1), color=colour(i), marker="o", capsize=3, label=name
        )
    axes.axhline(result.optimum, color=GREY, ls="--", label="optimum")
    axes.minorticks_off()
    axes.set_xticks(sizes, list(map(str, sizes)))
    figure.legend(loc="outside upper center", ncols=6)
    return figure
