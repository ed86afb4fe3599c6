"""Adds up a site's order lines to a history for each item, in one pass over the table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.calendar import day_number
from netmodel.core.errors import InputError, join_names
from netmodel.io.site.draft import SiteDraft
from netmodel.io.site.records import Records, twin_of
from netmodel.tables.cells import MAX_FAULTS, text_of
from netmodel.tables.dates import MINUTES_PER_DAY
from netmodel.tables.numbers import refuse_text
from netmodel.tables.periods import make_calendar
from netmodel.tables.series import Series, period_spans
from netmodel.tables.transactions import ReadOptions, Transactions, read_transactions


def read_orders(draft: SiteDraft) -> dict[str, Series]:
    """Return the history of each listed item, from its first order until the plan starts."""
    records = draft.tables.get("orders")
    if records is not None:
        with draft.findings.faults.at(records.source.origin):
            return _histories(draft, records, _read_lines(draft, records))
    return {}


def _read_lines(draft: SiteDraft, records: Records) -> Transactions:
    """Return the order lines from before the start, each with its period."""
    table = records.table
    layout = {key: records.settings.get(key) for key in ("decimal", "date_order")}
    layout["date"] = table.header[records.columns["date"]]
    options = ReadOptions(
        step=draft.period, missing_is_zero=True, keep_totals=False, season=1, in_blocks=False
    )
    lines = read_transactions(table, records.columns["quantity"], layout, options)
    records.check_units("item", draft.measures)
    if lines.faults:
        raise InputError(*lines.faults)
    if not lines.timeline.has_dates:
        raise InputError(f"the column {layout['date']!r} has no dates. Write them like 2027-01-31.")
    start = draft.calendar.start
    if start is None:
        return lines
    is_late = lines.timeline.has_tick & (
        lines.timeline.ticks >= day_number(start) * MINUTES_PER_DAY
    )
    if not is_late.any():
        return lines
    timeline = lines.timeline.without(is_late)
    if not timeline.has_tick.any():
        raise InputError(f"all its orders are from the start on, {start}. Correct the start.")
    items = table.columns[records.columns["item"]]
    late_items = [text_of(items.distinct[code]) for code in np.unique(items.codes[is_late])]
    draft.findings.warnings.append(
        f"{records.source.origin}: {int(is_late.sum()):,} order line(s) from the start on, "
        f"{start}, are left out, for {join_names(late_items)}. Orders are history; demand that is "
        "still to come belongs in the forecast."
    )
    calendar = make_calendar(timeline, draft.period, missing_is_zero=True, season=1)
    notes = [note for note in lines.notes if note not in lines.calendar.notes]
    return replace(lines, timeline=timeline, calendar=calendar, notes=[*notes, *calendar.notes])


def _histories(draft: SiteDraft, records: Records, lines: Transactions) -> dict[str, Series]:
    calendar = lines.calendar
    values = lines.numbers.values
    items = list(draft.items)
    item_of_row = _items_of_rows(draft, records, lines.timeline.has_tick)
    rows = np.flatnonzero(item_of_row >= 0)
    _check_quantities(records, lines, rows)
    periods = calendar.period[calendar.slot[rows]]
    rows = rows[periods >= 0]
    shape = (len(items), calendar.period_count)
    cells = item_of_row[rows] * shape[1] + periods[periods >= 0]
    amounts = np.nan_to_num(values[rows], posinf=0)
    sums = np.bincount(cells, amounts, np.prod(shape)).reshape(shape).astype(np.float64)
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    records.note(*lines.notes)
    _note_returns(records, items, sums)

    spans = period_spans(calendar)
    table = records.table
    titles = {key: table.header[column] for key, column in records.columns.items()}
    histories = {}
    for i in np.flatnonzero(counts.any(axis=1)).tolist():
        steps = np.arange(np.argmax(sums[i] > 0), shape[1])
        histories[items[i]] = Series(
            values=sums[i, steps].clip(0),
            steps=steps,
            end=shape[1],
            source=(table.source, int(steps[0])),
            table=table.source,
            origin=records.source.origin,
            notes=(),
            spans=spans,
            has_dates=True,
            why_no_dates="",
            rows=counts[i],
            facts={
                "column": titles["quantity"],
                "where": {titles["item"]: [items[i]]},
                "step": calendar.length,
                "rows": len(records),
            },
        )
    return histories


def _items_of_rows(draft: SiteDraft, records: Records, is_data: Bools) -> Ints:
    """Return the index of each row's item, or -1, and count the rows of unlisted items."""
    column = records.table.columns[records.columns["item"]]
    names = [text_of(cell) for cell in column.distinct]
    index = {item: i for i, item in enumerate(draft.items)}
    item_of_code = np.array([index.get(name, -1) for name in names])
    row_counts = np.bincount(column.codes, is_data, minlength=len(names))
    unlisted = np.flatnonzero((item_of_code < 0) & (row_counts > 0)).tolist()
    if unlisted:
        shown = join_names([names[code] or "(blank)" for code in unlisted])
        text = (
            f"{records.source.origin}: {int(row_counts[unlisted].sum()):,} order line(s) are for "
            f"items that are not listed, and are left out: {shown}."
        )
        twins = ((names[code], twin_of(names[code], index)) for code in unlisted[:MAX_FAULTS])
        name, twin = next((pair for pair in twins if pair[1]), ("", ""))
        if twin:
            draft.findings.warnings.append(f"{text} Codes are text, so {name!r} is not {twin!r}.")
        else:
            draft.findings.notes.append(text)
    return np.where(is_data, item_of_code[column.codes], -1)


def _check_quantities(records: Records, lines: Transactions, rows: Ints) -> None:
    refuse_text(records.table, lines.column, lines.numbers, rows)
    values = lines.numbers.values[rows]
    for row in rows[~np.isfinite(values)][:MAX_FAULTS].tolist():
        records.fault(row, "quantity", "it has no quantity. Fill it in, or remove the row.")
    if (values < 0).sum() > (values > 0).sum():
        raise InputError("most of its quantities are negative. Give what was ordered as positive.")


def _note_returns(records: Records, items: list[str], sums: Floats) -> None:
    returned = [items[i] for i in np.flatnonzero((sums < 0).any(axis=1))]
    if returned:
        records.note(f"periods in which {join_names(returned)} add up to less than 0 count as 0.")
