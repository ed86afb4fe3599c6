"""Draws a plan: fan charts of its stock over time, and the convergence of its lower bound."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from lpkit.arrays import Floats, Ints
from policies.core.problem import Problem
from policies.reports.evaluation_tables import costliest_tanks
from policies.reports.style import FIGURE_WIDTH, colour, short_label
from policies.reports.vocabulary import Vocabulary
from policies.results.plan import Plan
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.positions import positions
from policies.rule.structure import structure_of
from policies.simulation.tanks import quantiles

MAX_PANELS = 12  # of a fan chart, which has one for each material
_MAX_PANEL_COLUMNS = 3
_HEADROOM = 1.05  # keeps the line of a tank's size clear of the panel's top

# In the long run any settled stretch is like any other, so only a short one is shown.
_SHOWN_CYCLES = 4
_MIN_SHOWN_PERIODS = 28

# The axis of the bound shows its last approach to the cost, and not its first passes.
_AXIS_SPAN_IN_GAPS = 4
_MIN_AXIS_SHARE = 0.3  # of the holding plus stockout cost
_MIN_AXIS_SPAN = 1e-9  # an axis cannot be empty


def draw_levels(plan: Plan) -> Figure:
    """Draw the echelon positions of the costliest materials, with their basestock levels."""
    network = plan.problem.network
    periods = plan.problem.scenarios.periods
    policy = plan.policy
    trajectory, probabilities = plan._priced_run.sample()
    structure = structure_of(network, policy.rule if policy else 1)
    costs = trajectory.stock.mean(1) * network.known("holding_cost", periods)
    costs += trajectory.backlog.mean(1) * network.known("backorder_cost", periods)
    totals = costs.sum(axis=0)
    by_cost = sorted(structure.stocked, key=lambda name: -totals[network.index[name]])
    names = [name for name in structure.stocked if name in by_cost[:MAX_PANELS]]
    lines = {}
    if policy:
        levels = bind_levels(policy, bind_rule(policy, network), periods)
        lines = dict(zip(structure.stocked, levels.T, strict=False))
    echelon_positions = positions(structure, plan.problem.state, trajectory)
    return _fan_charts(plan.problem, names, echelon_positions, probabilities, lines, "level")


def draw_stock(plan: Plan) -> Figure:
    """Draw the stock on hand in the costliest tanks, with their sizes."""
    network = plan.problem.network
    trajectory, probabilities = plan._priced_run.sample()
    stock = trajectory.stock
    costliest = costliest_tanks(plan)[:MAX_PANELS]
    names = [name for name in network.materials if name in costliest]
    sizes = zip(network.materials, network.room.tolist(), strict=True)
    lines = {name: np.full(len(stock), size) for name, size in sizes if size < np.inf}
    figure = _fan_charts(plan.problem, names, stock, probabilities, lines, "size of the tank")
    for axes in figure.axes:
        axes.set_ylim(0, _HEADROOM * axes.get_ylim()[1])
    return figure


def draw_bound(certificate: Mapping[str, Any]) -> Figure:
    """Draw a certificate's lower bound against the number of passes, under the policy's cost."""
    figure = Figure(figsize=(FIGURE_WIDTH, 2.8))
    axes = figure.add_subplot(xlabel="passes", ylabel="expected cost", xscale="log")
    axes.xaxis.set(major_formatter="{x:,.0f}", minor_formatter=NullFormatter())  # no math text
    passes, bounds = np.transpose(certificate["convergence"])
    axes.plot(passes, bounds, color=colour(0), label="lower bound")
    cost = certificate["cost"]
    if cost is not None:
        axes.axhline(cost, color=colour(1), ls="--", label="this policy")
    top = max(cost or bounds[-1], bounds[-1])
    span = max(
        _AXIS_SPAN_IN_GAPS * (top - bounds[-1]),
        _MIN_AXIS_SHARE * (certificate["stake"] or abs(top)),
        _MIN_AXIS_SPAN,
    )
    axes.set_ylim(top - span, top + 0.1 * span)
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _fan_charts(
    problem: Problem,
    names: list[str],
    values: Floats,
    probabilities: Floats,
    lines: Mapping[str, Floats],
    line_label: str,
) -> Figure:
    """Draw a panel for each named material, with the quantiles of its values over time.

    Args:
        problem: The problem that was planned.
        names: The materials to draw.
        values: An array by period, scenario and material.
        probabilities: The probability of each scenario.
        lines: A dashed reference line by period, for the materials that have one.
        line_label: What the legend calls those lines.
    """
    network = problem.network
    shown, periods = _shown_periods(problem)
    columns = 2 if len(names) == 4 else min(len(names), _MAX_PANEL_COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(FIGURE_WIDTH, 0.7 + 1.9 * rows))
    legend: dict[str, Any] = {}
    for number, name in enumerate(names, 1):
        measure = short_label(network.measures.get(name, ""))
        axes = figure.add_subplot(rows, columns, number, title=short_label(name), ylabel=measure)
        _draw_fan(axes, periods, values[shown, :, network.index[name]], probabilities)
        if name in lines:
            axes.plot(periods, lines[name][shown], color=colour(1), ls="--", label=line_label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
        is_lowest_in_column = number > len(names) - columns
        axes.set_xlabel(Vocabulary(network).period if is_lowest_in_column else "")
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(handles=list(legend.values()), loc="outside upper center", ncols=4)
    return figure


def _shown_periods(problem: Problem) -> tuple[slice, Ints]:
    """Return the part of the horizon to draw, and the number on the axis of each of its periods."""
    periods = np.array(problem.scenarios.periods)
    if not problem.long_run:
        return slice(None), periods
    count = max(_SHOWN_CYCLES * problem.network.cycle, _MIN_SHOWN_PERIODS)
    shown = slice(problem.warmup, problem.warmup + count)
    periods = np.arange(len(periods)) - problem.warmup
    return shown, periods[shown]


def _draw_fan(axes: Axes, periods: Ints, values: Floats, probabilities: Floats) -> None:
    """Draw the median and the central 50% and 90% of `values`, which are by period and scenario."""
    q05, q25, median, q75, q95 = quantiles(values, [0.05, 0.25, 0.5, 0.75, 0.95], probabilities)
    axes.fill_between(periods, q05, q95, color=colour(0), alpha=0.15, lw=0, label="9 times in 10")
    axes.fill_between(periods, q25, q75, color=colour(0), alpha=0.3, lw=0, label="half the time")
    marker = "." if len(periods) == 1 else ""  # a line of one point is invisible
    axes.plot(periods, median, color=colour(0), label="median", marker=marker)
