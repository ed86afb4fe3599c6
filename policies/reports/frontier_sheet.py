"""Assembles the sheet of a frontier: the cost and the stock that each fill-rate target takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from netmodel.core.errors import join_names
from policies.reports.evaluation_tables import TOTAL_COST_RESOLUTION
from policies.reports.headlines import Headlines
from policies.reports.tables import Estimate, Percent, ReportTable, Summary
from policies.reports.vocabulary import Vocabulary
from policies.results.frontier import Frontier

Point = Mapping[str, Any]  # one of `Frontier.points`

_MAX_TILES = 4  # that fit side by side on the page


def frontier_sheet(frontier: Frontier) -> Summary:
    """Return the sheet of a frontier. Its first table has the costs."""
    vocabulary = Vocabulary(frontier.network)
    headlines = _headlines(frontier.points, vocabulary)
    return Summary(
        vocabulary.title("what service costs"),
        headlines.lead,
        [_costs_by_target(frontier.points, vocabulary), _stock_by_target(frontier)],
        notes=frontier.warnings,
        tiles=headlines.tiles,
        footnotes=[note for note in frontier.notes if note not in frontier.warnings],
    )


def controllable_cost_at(point: Point) -> float:
    """Return the cost per period at a point of the frontier, less its unavoidable part."""
    return float(point["cost_per_period"] - point["unavoidable"])


def _headlines(points: Sequence[Point], vocabulary: Vocabulary) -> Headlines:
    """Return the controllable cost at each target that is met, and name those that are not."""
    met = [
        (vocabulary.money(controllable_cost_at(point)), _target_label(point))
        for point in points
        if point["met"]
    ]
    missed = [_target_label(point) for point in points if not point["met"]]
    lead = []
    if met:
        costs = join_names([f"{cost} at {target}" for cost, target in met])
        lead.append(f"The cost a {vocabulary.period} that can be influenced is {costs}.")
    if missed:
        lead.append(f"A fill rate of {join_names(missed)} cannot be met for every product.")
    tiles = [(cost, f"a {vocabulary.period} at {target}") for cost, target in met[-_MAX_TILES:]]
    return Headlines(lead, tiles)


def _costs_by_target(points: Sequence[Point], vocabulary: Vocabulary) -> ReportTable:
    rows = []
    for point in points:
        total = Estimate(point["cost_per_period"], TOTAL_COST_RESOLUTION * point["holding"])
        row = (
            Percent(point["fill_rate"]),
            Percent(min(point["service_levels"].values())),
            "yes" if point["met"] else "no",
            Estimate(point["holding"]),
            Estimate(controllable_cost_at(point)),
            total if point["unavoidable"] else None,
        )
        rows.append(row)
    header = ("Target", "Lowest reached", "Met", "Holding", "Can be influenced", "In all")
    table = ReportTable(vocabulary.cost_title, header, rows, tab="Frontier", pictures=["frontier"])
    return table.without_blank_columns()


def _stock_by_target(frontier: Frontier) -> ReportTable:
    points = frontier.points
    measures = frontier.network.measures
    rows = [
        (name, measures.get(name), *(Estimate(point["stock"][name]) for point in points))
        for name in points[0]["stock"]
    ]
    header = ("Tank", "Unit", *map(_target_label, points))
    table = ReportTable("Typical stock, by target", header, rows, tab="Stock")
    return table.without_blank_columns()


def _target_label(point: Point) -> str:
    return f"{point['fill_rate'] * 100:g}%"
