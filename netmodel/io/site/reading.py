"""Reads all the tables of a site, and returns what a case file would say instead."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from netmodel.core.calendar import PlanningCalendar, as_date
from netmodel.core.errors import join_names, one_of, within
from netmodel.io.site.columns import TABLES
from netmodel.io.site.demand import add_demand
from netmodel.io.site.draft import SiteDraft
from netmodel.io.site.hours import add_lines
from netmodel.io.site.items import add_holding_costs, add_service, read_items
from netmodel.io.site.opening import add_receipts, add_stock
from netmodel.io.site.production import add_units
from netmodel.io.site.records import Findings, Records, open_records
from netmodel.io.site.settings import SPELLING_KEYS, parse_holding_rate, read_settings
from netmodel.io.site.sources import SiteSources
from netmodel.network.keys import CASE_KEYS
from netmodel.tables.periods import STEPS

_USUAL_PERIOD = "week"


class Site(NamedTuple):
    """A site's tables, in the terms of a case file.

    Attributes:
        document: Its labels and start, and its `materials`, `units` and `defaults`.
        notes: What was assumed.
        warnings: What may make a plan wrong.
        tables: For each table that has rows, its `source` and its number of `rows`.
    """

    document: dict[str, Any]
    notes: list[str]
    warnings: list[str]
    tables: dict[str, dict[str, Any]]


def read_site(sources: SiteSources, stated: Mapping[str, Any]) -> Site:
    """Read a site.

    Args:
        sources: Its tables.
        stated: What a case file says at its top, which replaces the table of settings.

    Raises:
        InputError: The tables have faults. It lists them all.
    """
    findings = Findings()
    settings = read_settings(_open(sources, ["settings"], findings, {}).get("settings"))
    values = settings.values | _checked(stated)
    spelling = {key: values[key] for key in SPELLING_KEYS if key in values}
    fault_count = len(findings.faults.found)
    tables = _open(sources, [name for name in TABLES if name != "settings"], findings, spelling)
    if "items" not in tables:
        if len(findings.faults.found) == fault_count:
            findings.faults.add("there are no items. List them in the table 'items'.")
        findings.faults.raise_if_any()
    if "period" not in values:
        values["period"] = _USUAL_PERIOD
        findings.notes.append("The plan is made in weeks. The setting 'period' changes that.")
    if sources.unused:
        findings.notes.append(f"These are not read: {join_names(sources.unused)}.")

    calendar = PlanningCalendar(values["period"], values.get("start"))
    draft = SiteDraft(tables=tables, findings=findings, period=values["period"], calendar=calendar)
    read_items(draft)
    add_demand(draft)
    add_service(draft)
    add_units(draft, add_lines(draft))
    add_holding_costs(draft, values.get("holding_rate"))
    add_stock(draft)
    add_receipts(draft)
    findings.faults.raise_if_any()

    values["start"] = draft.calendar.start
    document = {key: values[key] for key in CASE_KEYS if values.get(key)}
    document |= {"materials": draft.materials, "units": draft.units, "defaults": settings.defaults}
    summary = {
        name: {"source": one.source.origin, "rows": len(one)} for name, one in tables.items()
    }
    return Site(document, list(dict.fromkeys(findings.notes)), findings.warnings, summary)


def _checked(stated: Mapping[str, Any]) -> dict[str, Any]:
    parsers: dict[str, Callable[[Any], Any]] = {
        "name": str,
        "currency": str,
        "period": lambda raw: one_of(raw, "it", STEPS),
        "start": as_date,
        "holding_rate": parse_holding_rate,
    }
    values = {}
    for key in parsers.keys() & stated.keys():
        with within(key):
            values[key] = parsers[key](stated[key])
    return values


def _open(
    sources: SiteSources, names: list[str], findings: Findings, spelling: Mapping[str, str]
) -> dict[str, Records]:
    """Return those of these tables that have rows, and collect the faults of unreadable ones."""
    tables = {}
    for name in names:
        if name in sources.tables:
            with findings.faults.at():
                records = open_records(sources.tables[name], findings, spelling)
                if records is not None:
                    tables[name] = records
                else:
                    findings.notes.append(f"{sources.tables[name].origin} has no rows.")
    return tables
