"""Checks the rows of one history for gaps, repeated dates, negative values and mixed items."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import InputError
from netmodel.tables.cells import MAX_FAULTS, Table
from netmodel.tables.numbers import refuse_text
from netmodel.tables.selection import describe_mixed_items, describe_mixed_units
from netmodel.tables.transactions import Transactions

_MISSING_REMEDY = "set missing = 'zero' (nothing was ordered) or 'skip' (it is unknown)."


def check_rows(
    transactions: Transactions,
    rows: Ints,
    values: Floats,
    treatments: Mapping[str, str],
    where_columns: set[int],
) -> list[str]:
    """Refuse what a history's settings do not allow, and return notes on what is only doubtful.

    Args:
        transactions: The column that the history is taken from.
        rows: The rows that were selected for it.
        values: The quantity in each of those rows, with the `sign` setting applied.
        treatments: The settings "missing", "repeated" and "negative".
        where_columns: The columns by which the rows were selected.
    """
    table = transactions.table
    time_column = transactions.timeline.column
    problems = [
        *_sign_faults(transactions, values, treatments["negative"]),
        *transactions.faults,
        *_value_faults(transactions, rows, values, treatments),
    ]
    slots = None if time_column is None else transactions.calendar.slot[rows]
    used_columns = {transactions.column, time_column}
    mixed_items = describe_mixed_items(table, rows, slots, used_columns | where_columns)
    if time_column is not None:
        problems += _calendar_faults(transactions, rows, time_column, treatments, mixed_items)
    if problems:
        raise InputError(*problems)

    notes = []
    if mixed_items:
        outcome = "taken as one history" if slots is None else "added up"
        notes.append(f"rows that are {outcome} {mixed_items}.")
    if mixed_units := describe_mixed_units(table, rows, used_columns):
        notes.append(f"its rows {mixed_units}, but all count alike. Give all amounts in one unit.")
    return notes


def _faults_at(table: Table, rows: Ints, column: int, text: str) -> list[str]:
    return [f"{table.place(row, column)}: {text}" for row in rows[:MAX_FAULTS]]


def _sign_faults(transactions: Transactions, values: Floats, treatment: str) -> list[str]:
    """Return a fault if most values are negative and would be lost, which suggests a wrong sign."""
    positive_count = np.count_nonzero(values > 0)
    mostly_negative = np.count_nonzero(values < 0) > positive_count
    would_be_lost = treatment == "zero" or (treatment != "error" and not positive_count)
    if not (mostly_negative and would_be_lost):
        return []
    title = transactions.table.header[transactions.column]
    return [
        f"most values of {title!r} would be negative, and count as 0. If what goes out is "
        "recorded as negative, set sign = -1; otherwise leave 'sign' out."
    ]


def _value_faults(
    transactions: Transactions, rows: Ints, values: Floats, treatments: Mapping[str, str]
) -> list[str]:
    """Return the faults of cells that are text or infinite or, if refused, empty or negative."""
    table = transactions.table
    column = transactions.column
    problems: list[str] = []
    try:
        refuse_text(table, column, transactions.numbers, rows)
    except InputError as error:
        problems += error.problems
    problems += _faults_at(table, rows[np.isinf(values)], column, "a history must be finite.")
    if treatments["missing"] == "error":
        is_empty = np.isnan(values) & ~transactions.numbers.is_text[rows]
        text = f"the cell is empty or has no value. Fill it in, or {_MISSING_REMEDY}"
        problems += _faults_at(table, rows[is_empty], column, text)
    if treatments["negative"] == "error":
        text = "it is negative. Set negative = 'zero', 'net' or 'cancel'."
        problems += _faults_at(table, rows[values < 0], column, text)
    return problems


def _calendar_faults(
    transactions: Transactions,
    rows: Ints,
    time_column: int,
    treatments: Mapping[str, str],
    mixed_items: str,
) -> list[str]:
    """Return the faults of dates that are repeated or missing, where the settings refuse those."""
    table = transactions.table
    calendar = transactions.calendar
    slots = calendar.slot[rows]
    times = transactions.timeline.ticks[rows] if calendar.sums_times else slots
    order = np.argsort(times, kind="stable")
    sorted_rows = rows[order]
    problems = []

    if treatments["repeated"] == "error":
        repeats = sorted_rows[1:][np.diff(times[order]) == 0]
        if mixed_items:
            repeats = repeats[:1]  # they all have the same cause
            remedy = (
                f"Such rows {mixed_items}. Only orders of one item should be added, by "
                "repeated = 'sum'."
            )
        else:
            remedy = "Remove the row or, if each row is an order, set repeated = 'sum'."
        problems += _faults_at(table, repeats, time_column, f"this date has come before. {remedy}")

    # A date that cannot be read leaves a gap, and has been reported already.
    if treatments["missing"] == "error" and not transactions.faults:
        empty_slots = np.setdiff1d(np.flatnonzero(calendar.period >= 0), slots)
        after_gap = np.unique(np.searchsorted(slots[order], empty_slots))
        remedy = f"Add them, or {_MISSING_REMEDY}"
        if calendar.notes:
            remedy = f"A period is taken to be: {calendar.length}; if not, set 'step'. {remedy}"
        text = f"dates are missing before this one. {remedy}"
        problems += _faults_at(
            table, sorted_rows[after_gap[after_gap < len(rows)]], time_column, text
        )
        if len(rows) in after_gap:
            text = f"dates are missing after this one. {remedy}"
            problems += _faults_at(table, sorted_rows[-1:], time_column, text)
    return problems
