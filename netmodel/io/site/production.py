"""Turns a site's bills of materials, routings, changeovers and suppliers into units."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import networkx as nx

from netmodel.core.errors import join_names
from netmodel.io.site.draft import SiteDraft
from netmodel.io.site.records import Record

Bills = dict[str, dict[str, float]]  # by parent and component, the use for one unit of the parent
Routings = dict[str, dict[str, Record]]  # by item and line

_LOT_KEYS_OF_ITEM = {"min_order": "min_rate", "multiple": "batch", "order_cost": "setup_cost"}
_KEYS_OF_ROUTING = {
    "min_run": "min_rate",
    "batch": "batch",
    "setup_cost": "setup_cost",
    "cost": "cost",
}
_MAX_CYCLES_SHOWN = 10


def add_units(draft: SiteDraft, lines: set[str]) -> None:
    """Add a unit that makes or buys each item, and one for each other routing or supplier."""
    bills = _read_bills(draft)
    routings = _read_routings(draft, lines)
    co_products = {name for bill in bills.values() for name, use in bill.items() if use < 0}
    on_line: dict[str, dict[str, str]] = defaultdict(dict)  # by line and item, the unit
    sold_from_stock = []
    bought_at_once = []
    for item, record in draft.items.items():
        is_made = item in bills or item in routings
        if item in co_products and not is_made:
            continue
        unit = _unit_of(draft, record, bills.get(item, {}))
        if not is_made:
            unit["cost"] = record.get("price", 0.0)
            if "lead_days" not in record:
                bought_at_once.append(item)
        elif "lead_days" not in record and "demand" in draft.materials[item]:
            unit["lead_time"] = 1
            sold_from_stock.append(item)
        if item not in routings:
            draft.units[f"{'make' if is_made else 'buy'} {item}"] = unit
        for line, routing in routings.get(item, {}).items():
            name = f"make {item} on {line}" if len(routings[item]) > 1 else f"make {item}"
            draft.units[name] = _routed(unit, line, routing)
            on_line[line][item] = name
    _add_changeovers(draft, on_line, lines)
    for line, names in on_line.items():
        units = [draft.units[name] for name in names.values()]
        # Without any set-up there is nothing to keep, and the plan needs no lots.
        if any(unit.keys() & {"setup_cost", "setup_inputs", "changeovers"} for unit in units):
            for unit in units:
                unit["line"] = line
    _add_suppliers(draft)
    _add_first_set_ups(draft, on_line, lines)
    without_inputs = [item for item in routings if item not in bills]
    _note_assumptions(draft, sold_from_stock, bought_at_once, without_inputs)


def _unit_of(draft: SiteDraft, record: Record, bill: dict[str, float]) -> dict[str, Any]:
    """Return the keys of an item's unit that do not depend on a routing."""
    unit = {key: record[column] for column, key in _LOT_KEYS_OF_ITEM.items() if record.get(column)}
    unit["inputs"] = {name: use for name, use in bill.items() if use > 0}
    unit["outputs"] = {record["item"]: 1.0} | {name: -use for name, use in bill.items() if use < 0}
    if record.get("lead_days"):
        unit["lead_time"] = draft.whole_periods(record["lead_days"])
    return unit


def _routed(unit: dict[str, Any], line: str, routing: Record) -> dict[str, Any]:
    """Return a copy of a unit that runs on a line."""
    routed = dict(unit)
    for column, key in _KEYS_OF_ROUTING.items():
        if routing.get(column):
            routed[key] = routing[column]
        elif column in routing:  # a stated 0 also replaces what the item says
            routed.pop(key, None)
    routed["inputs"] = unit["inputs"] | {line: 1 / routing["rate"]}
    if routing.get("setup_hours"):
        routed["setup_inputs"] = {line: routing["setup_hours"]}
    return routed


def _add_suppliers(draft: SiteDraft) -> None:
    records = draft.tables.get("suppliers")
    if records is None:
        return
    for row, record in records:
        item = record["item"]
        name = f"buy {item} from {record['supplier']}"
        if name in draft.units:
            problem = f"{item!r} has this supplier twice. Keep one of the rows."
            records.fault(row, "supplier", problem)
        elif records.is_known(row, "item", draft.items, "items"):
            draft.units[name] = _unit_of(draft, record, {}) | {"cost": record["price"]}


def _add_first_set_ups(
    draft: SiteDraft, on_line: dict[str, dict[str, str]], lines: set[str]
) -> None:
    """Mark the unit for which each line is set up at the start."""
    records = draft.tables.get("lines")
    if records is None:
        return
    # A routing on an unknown line has been reported already.
    misrouted = {item for line in on_line.keys() - lines for item in on_line[line]}
    for row, record in records:
        line = record["line"]
        item = record.get("set_up_for")
        if item is None or item in misrouted:
            continue
        if not records.is_known(row, "set_up_for", draft.items, "items"):
            continue
        if item not in on_line[line]:
            problem = f"{item!r} has no routing on {line!r}. Add one, or empty this cell."
            records.fault(row, "set_up_for", problem)
        elif "line" in draft.units[on_line[line][item]]:
            draft.units[on_line[line][item]]["set_up"] = True


def _read_bills(draft: SiteDraft) -> Bills:
    records = draft.tables.get("bom")
    if records is None:
        return {}
    records.check_units("component", draft.measures)
    bills: Bills = {}
    rows: dict[tuple[str, str], int] = {}
    entries = []  # kept, since another pass over the records would parse and check them again
    for row, record in records:
        entries.append(record)
        are_known = [
            records.is_known(row, key, draft.items, "items") for key in ("parent", "component")
        ]
        parent = record["parent"]
        component = record["component"]
        if record.get("per") == 0:
            records.fault(row, "per", "it cannot be 0. Give the base quantity, or leave it empty.")
        elif parent == component:
            problem = f"{parent!r} is its own component. Remove the row, and state the net use."
            records.fault(row, "component", problem)
        elif (parent, component) in rows:
            earlier = records.table.rows[rows[parent, component]]
            records.fault(
                row,
                "component",
                f"{component!r} is in the bill of {parent!r} in row {earlier} too. Add the two up, "
                "or keep only the version that is valid now.",
            )
        elif all(are_known) and record["quantity"]:
            rows[parent, component] = row
            bills.setdefault(parent, {})[component] = record["quantity"] / record.get("per", 1)
    _warn_of_partial_bases(draft, records.source.origin, entries)
    uses: nx.DiGraph[str] = nx.DiGraph([pair for pair in rows if bills[pair[0]][pair[1]] > 0])
    tangles = [group for group in nx.strongly_connected_components(uses) if len(group) > 1]
    for group in sorted(tangles, key=min)[:_MAX_CYCLES_SHOWN]:
        cycle = [edge[:2] for edge in nx.find_cycle(uses.subgraph(group), min(group))]
        chain = " uses ".join(repr(name) for name in (cycle[0][0], *(edge[1] for edge in cycle)))
        numbers = ", ".join(str(records.table.rows[rows[edge]]) for edge in cycle)
        records.fault(
            max(rows[edge] for edge in cycle),
            "component",
            f"the bill has a cycle: {chain} (rows {numbers}). Remove one of these rows. What comes "
            "back from a run is a co-product, with a negative quantity.",
        )
    return bills


def _warn_of_partial_bases(draft: SiteDraft, origin: str, entries: Collection[Record]) -> None:
    """Warn of a bill whose base quantity stands on only some of its rows."""
    with_base = {record["parent"] for record in entries if record.get("per", 1) != 1}
    without = dict.fromkeys(record["parent"] for record in entries if "per" not in record)
    mixed = [parent for parent in without if parent in with_base]
    if mixed:
        draft.findings.warnings.append(
            f"{origin}: only some rows of the bill of {join_names(mixed)} have a "
            "'per', so the others are for one unit. If it holds for them too, fill it in."
        )


def _read_routings(draft: SiteDraft, lines: set[str]) -> Routings:
    records = draft.tables.get("routings")
    routings: Routings = {}
    if records is None:
        return routings
    for row, record in records:
        item = record["item"]
        line = record["line"]
        is_valid = records.is_known(row, "item", draft.items, "items")
        if line not in lines:
            records.fault(
                row,
                "line",
                f"the line {line!r} has no hours. Give it a row in the table 'lines', or correct "
                "its name.",
            )
        if record["rate"] == 0:
            records.fault(row, "rate", "it cannot be 0. Give the units made in an hour.")
        elif line in routings.get(item, ()):
            records.fault(row, "line", f"{item!r} is on {line!r} twice. Keep one of the rows.")
        elif is_valid:
            routings.setdefault(item, {})[line] = record
    return routings


def _add_changeovers(draft: SiteDraft, on_line: dict[str, dict[str, str]], lines: set[str]) -> None:
    records = draft.tables.get("changeovers")
    if records is None:
        return
    for row, record in records:
        line = record["line"]
        if not records.is_known(row, "line", lines, "lines"):
            continue
        units = on_line.get(line, {})
        strangers = [key for key in ("from", "to") if record[key] not in units]
        for key in strangers:
            if records.is_known(row, key, draft.items, "items"):
                problem = f"{record[key]!r} has no routing on {line!r}. Add one, or remove the row."
                records.fault(row, key, problem)
        if strangers:
            continue
        if record["from"] == record["to"]:  # the diagonal of a matrix
            if record.get("hours") or record.get("cost"):
                problem = (
                    "a line stays set up, so an item needs no changeover to itself. Remove it."
                )
                records.fault(row, "to", problem)
            continue
        changeovers = draft.units[units[record["to"]]].setdefault("changeovers", {})
        if units[record["from"]] in changeovers:
            records.fault(row, "to", "this changeover is listed twice. Keep one of the rows.")
        entry = changeovers[units[record["from"]]] = {}
        if "cost" in record:
            entry["cost"] = record["cost"]
        if "hours" in record:
            entry["inputs"] = {line: record["hours"]}


def _note_assumptions(
    draft: SiteDraft, sold_from_stock: list[str], at_once: list[str], without_inputs: list[str]
) -> None:
    notes = draft.findings.notes
    if sold_from_stock:
        notes.append(
            f"There are no lead_days for {join_names(sold_from_stock)}, so making takes one "
            f"{draft.period}, and sales come from stock."
        )
    if at_once:
        draft.findings.warnings.append(
            f"There are no lead_days for {join_names(at_once)}, so an order arrives at once."
        )
    if without_inputs:
        notes.append(
            f"There is a routing but no bill for {join_names(without_inputs)}, so making takes no "
            "components."
        )
    on_lines = [unit for unit in draft.units.values() if "line" in unit]
    set_up = {unit["line"] for unit in on_lines if unit.get("set_up")}
    unset = list(dict.fromkeys(unit["line"] for unit in on_lines if unit["line"] not in set_up))
    if unset:
        notes.append(
            "Each line stays set up for the last item that it made. There is no set_up_for in the "
            f"table 'lines' for {join_names(unset)}, so the first run there needs a set-up."
        )
