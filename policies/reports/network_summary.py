"""Turns the description of a network into the text that `basestock describe` prints."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from netmodel.core.errors import join_names
from policies.reports.histories import histories_table
from policies.reports.tables import Percent, ReportTable, Summary, counted

_MAX_NAMED_UNITS = 2
_ITEM_TITLES = {  # by key in an item's description
    "lead_time": "Lead time",
    "holding_cost": "Holding cost",
    "stock": "Stock",
    "on_order": "On order",
    "demand": "Demand",
    "demand_model": "Its model",
}


def network_summary(description: Mapping[str, Any]) -> Summary:
    """Return the summary of a `description` that `policies.describe` gave."""
    parallel = [
        (join_names(arrangement["resources"]), join_names(arrangement["materials"]))
        for arrangement in description["parallel"]
    ]
    recycles = [(recycle["unit"], recycle["material"]) for recycle in description["recycles"]]
    tables = [
        *_site_tables(description),
        histories_table(description["histories"]),
        _loads_table(description["loads"]),
        ReportTable("Parallel arrangements", ("Resources", "Materials"), parallel),
        _chains_table(description["series"], description["series_truncated"]),
        ReportTable("Recycles", ("From", "To"), recycles),
        _weights_table(description["weights"]),
    ]
    return Summary("Network", _lead(description), tables, description["notes"])


def _site_tables(description: Mapping[str, Any]) -> list[ReportTable]:
    """Return the tables that a site was read from, and what its items became."""
    if not description["tables"]:
        return []
    sources = [(name, one["source"], one["rows"]) for name, one in description["tables"].items()]
    rows = [
        (
            name,
            join_names(item["units"], _MAX_NAMED_UNITS),
            *(item[key] for key in _ITEM_TITLES),
            Percent(description["targets"][name]) if name in description["targets"] else None,
        )
        for name, item in description["items"].items()
    ]
    header = ("Item", "Comes from", *_ITEM_TITLES.values(), "Target")
    remark = (
        "The lead time is that of the first source, in periods. The holding cost and the demand "
        "are for the first period."
    )
    return [
        ReportTable("Tables, as read", ("Table", "Source", "Rows"), sources),
        ReportTable("Items", header, rows, remark=remark, in_full=True).without_blank_columns(),
    ]


def _lead(description: Mapping[str, Any]) -> list[str]:
    """Return the warnings, and sentences on the network's size and its bottleneck."""
    lead = [f"Warning: {warning}" for warning in description["warnings"]]
    materials = counted(len(description["materials"]), "material")
    units = counted(len(description["units"]), "unit")
    paths = counted(description["path_count"], "processing path")
    uncertain = join_names(description["uncertain"]) or "nothing"
    lead.append(f"{materials}, {units}, {paths}. Uncertain: {uncertain}.")
    if description["start"]:
        lead.append(f"Period 0 begins on {description['start']}.")
    if description["bottleneck"] and description["headroom"]:
        lead.append(
            f"Bottleneck: {join_names(description['bottleneck'])}, "
            f"which allows {description['headroom']:.2f} times the mean demand."
        )
    return lead


def _loads_table(loads: Mapping[str, Mapping[str, float]]) -> ReportTable:
    """Return each resource's mean load and limit, the highest utilisation first."""
    rows = []
    for name, entry in loads.items():
        utilisation = entry["load"] / entry["limit"] if entry["limit"] else 0
        rows.append((name, entry["load"], entry["limit"], Percent(utilisation)))
    rows.sort(key=lambda row: -row[-1])
    return ReportTable("Mean load", ("Resource", "Load", "Limit", "Use"), rows)


def _chains_table(chains: list[list[str]], is_truncated: bool) -> ReportTable:
    title = "Chains in series"
    if is_truncated:
        title += f" (the first {len(chains)}; there are more)"
    return ReportTable(title, ("Downstream first",), [(" < ".join(chain),) for chain in chains])


def _weights_table(weights: Mapping[str, Mapping[str, float]]) -> ReportTable:
    """Return the downstream materials that each echelon position counts, with their weights."""
    rows = [
        (name, join_names([f"{weight:.4g} x {other}" for other, weight in downstream.items()]))
        for name, downstream in weights.items()
        if downstream
    ]
    return ReportTable("Echelon weights", ("Material", "Its position also counts"), rows)
