"""Reports how a network's tables of historical data were read, and which dates they cover."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from netmodel import Network
from policies.reports.tables import ReportTable

_COLUMN_TITLES = {  # by key in a history's summary
    "first": "From",
    "last": "To",
    "step": "Period",
    "rows_used": "Rows used",
    "rows_left_out": "Left out",
    "mean": "Mean",
    "least": "Least",
    "greatest": "Greatest",
}


def histories_of(network: Network) -> dict[str, dict[str, Any]]:
    """Return the summary of each history as plain data, by uncertain quantity."""
    return {name: history.series.summary() for name, history in network.histories.items()}


def histories_table(histories: Mapping[str, Mapping[str, Any]]) -> ReportTable:
    """Return a table with a row for each summary that `histories_of` gave."""
    rows = [
        (name, Path(history["file"]).name, *(history[key] for key in _COLUMN_TITLES))
        for name, history in histories.items()
    ]
    header = ("Quantity", "File", *_COLUMN_TITLES.values())
    return ReportTable("Histories, as read", header, rows, tab="Histories")


def calendar_sentence(network: Network) -> str:
    """Return a sentence that ties period 0 to a date, or "" if the case has no dates."""
    if network.calendar.start:
        return f"Period 0 begins on {network.calendar.start}."
    for history in histories_of(network).values():
        try:
            last = date.fromisoformat(str(history["last"]))
        except ValueError:
            continue
        weekday = f"{last:%A} " if history["step"] == "day" else ""
        return f"Period 0 follows the history's last, {weekday}{last}."
    return ""
