"""Decides whether several rows of one material in a stock list may be added up.

Rows for different batches or locations may. Rows in different units may not, and neither may
snapshots of the same stock on different dates, of which only the latest counts.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError, join_names
from netmodel.tables.cells import Table, fold, text_of
from netmodel.tables.dates import parse_date, time_unit_in_title
from netmodel.tables.selection import MAX_LISTED, format_where, is_unit_title
from netmodel.tables.time_column import find_timeline

ROW_TREATMENTS = ("check", "sum", "latest")  # the choices of the "rows" setting, default first

# Rows that differ in a batch or location are different goods, whatever their dates.
_LOCATION_TITLE = re.compile(
    r"batch|\blot|charge|serial|\bbin|locat|lager|warehouse|tank|pallet|plant|site"
)
# Such a date, for example of expiry, describes the goods, and is not the date of a snapshot.
_GOODS_DATE_TITLE = re.compile(r"expir|best|use.?by|mhd|verfall|receiv|receipt|produc|manufac|due")
# Each amount under such a title includes the earlier ones, whatever the dates are called.
_BALANCE_TITLE = re.compile(r"balance|saldo|solde|running|closing")


def find_superseded(table: Table, amount_column: int, groups: Collection[Ints]) -> Bools:
    """Return which rows are replaced by a later one of the same group, batch and location."""
    timeline = find_timeline(table, amount_column, None, None, order_matters=True)
    order = np.argsort(timeline.ticks, kind="stable")
    for alternative in timeline.alternatives:
        if (np.argsort(alternative.ticks, kind="stable") != order).any():
            raise InputError("day and month cannot be told apart. Write the dates like 2024-01-31.")
    locations = [i for i, title in enumerate(table.header) if _LOCATION_TITLE.search(fold(title))]
    is_superseded = np.ones(len(table.rows), bool)
    for rows in groups:
        latest = {}
        for row in rows[np.argsort(timeline.ticks[rows], kind="stable")].tolist():
            latest[_cells_of(table, row, locations)] = row
        is_superseded[list(latest.values())] = False
    return is_superseded


def check_addable(
    table: Table,
    key_columns: Collection[int],
    amount_column: int,
    groups: Mapping[str, Ints],
    treatment: str,
) -> list[str]:
    """Refuse to add up snapshots or different units, and return notes on what else differs.

    Args:
        table: The stock list.
        key_columns: The columns by which the rows were selected, which are not checked.
        amount_column: The column of amounts.
        groups: The rows that are added up, by material.
        treatment: One of `ROW_TREATMENTS`. Unless it is "check", only the units are checked.
    """
    unchecked = {*key_columns, amount_column}
    titles = {i: fold(title) for i, title in enumerate(table.header) if i not in unchecked}
    locations = [i for i, title in titles.items() if _LOCATION_TITLE.search(title)]
    is_balance = bool(_BALANCE_TITLE.search(fold(table.header[amount_column])))
    notes = []
    for i, title in titles.items():
        if i in locations:
            continue
        holds_dates = _holds_dates(table, i)
        may_date_snapshots = is_balance or not _GOODS_DATE_TITLE.search(title)
        for material, rows in groups.items():
            cells = [text_of(table.columns[i][row]) for row in rows.tolist()]
            distinct = list({fold(cell): cell for cell in cells if cell}.values())
            if len(distinct) < 2:
                continue
            examples = join_names(distinct, MAX_LISTED)
            finding = f"the rows of {material!r} differ in {table.header[i]!r} ({examples})"
            if is_unit_title(title):
                raise InputError(f"{finding}, and cannot be added up. Give all in one unit.")
            if treatment != "check":
                continue
            if holds_dates:
                location_count = len({_cells_of(table, row, locations) for row in rows.tolist()})
                if may_date_snapshots and location_count < len(rows):
                    raise InputError(
                        f"{finding}. If each is the stock on that date, set rows = 'latest'; if "
                        "they are different goods, set rows = 'sum'."
                    )
            elif any(re.search(r"[^\W\d]", cell) for cell in distinct):  # words, such as a status
                remedy = format_where(table.header[i], distinct[0])
                notes.append(
                    f"{finding}, and are added up. If only some can be used, add {remedy}."
                )
                break
    return notes


def _cells_of(table: Table, row: int, columns: list[int]) -> tuple[object, ...]:
    return tuple(table.columns[column][row] for column in columns)


def _holds_dates(table: Table, column: int) -> bool:
    """Return whether a column's title or most of its cells say that it holds dates."""
    if time_unit_in_title(table.header[column]):
        return True
    cells = [cell for cell in table.columns[column].sample() if not isinstance(cell, int | float)]
    dates = [cell for cell in cells if parse_date(cell, "dmy") or parse_date(cell, "mdy")]
    # A bare number such as 202401 may as well be a code.
    return 2 * len(dates) > len(cells) and not any(str(cell).isdecimal() for cell in dates)
