"""Decides whether several rows of one material in a stock table may be added up."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError, join_names
from netmodel.tables.cells import Table, fold, text_of
from netmodel.tables.dates import parse_date, title_means
from netmodel.tables.selection import is_unit_title, where_remedy
from netmodel.tables.timeline import find_timeline

ROWS = ("check", "sum", "latest")
# Rows that differ in one of these are different goods, whatever their dates.
_PLACE = re.compile(r"batch|\blot|charge|serial|\bbin|locat|lager|warehouse|tank|pallet|plant|site")
_DATE_OF_THE_GOODS = re.compile(r"expir|best|use.?by|mhd|verfall|receiv|receipt|produc|manufac|due")
_RUNNING_TOTAL = re.compile(r"balance|saldo|solde|running|closing")


def superseded(table: Table, amounts: int, groups: Collection[Ints]) -> Bools:
    """The rows that a later one of the same material, and of the same place, has replaced."""
    timeline = find_timeline(table, amounts, None, None, order_matters=True)
    for rival in timeline.rivals:
        if (
            np.argsort(rival.ticks, kind="stable") != np.argsort(timeline.ticks, kind="stable")
        ).any():
            raise InputError("day and month cannot be told apart. Write the dates like 2024-01-31.")
    places = [i for i, title in enumerate(table.header) if _PLACE.search(fold(title))]
    found = np.ones(len(table.rows), bool)
    for rows in groups:
        latest = {}
        for row in rows[np.argsort(timeline.ticks[rows], kind="stable")].tolist():
            latest[tuple(table.columns[i][row] for i in places)] = row
        found[list(latest.values())] = False
    return found


def check_sums(
    table: Table, named: Collection[int], amounts: int, groups: Mapping[str, Ints], way: str
) -> list[str]:
    """Refuse to add up snapshots or different units. Returns notes on what else differs.

    Args:
        table: The stock table.
        named: The columns that the settings name, which need no look.
        amounts: The column of amounts.
        groups: By material, the rows that are added up.
        way: One of `ROWS`.
    """
    titles = {i: fold(title) for i, title in enumerate(table.header) if i not in {*named, amounts}}
    places = [i for i, title in titles.items() if _PLACE.search(title)]
    is_running = bool(_RUNNING_TOTAL.search(fold(table.header[amounts])))
    notes = []
    for i in (i for i in titles if i not in places):
        is_date = _holds_dates(table, i)
        for material, rows in groups.items():
            cells = [text_of(table.columns[i][row]) for row in rows.tolist()]
            kinds = list({fold(cell): cell for cell in cells if cell}.values())
            if len(kinds) < 2:
                continue
            differ = (
                f"the rows of {material!r} differ in {table.header[i]!r} ({join_names(kinds, 3)})"
            )
            if is_unit_title(titles[i]):
                raise InputError(f"{differ}, and cannot be added up. Give all in one unit.")
            if is_date:
                where = {tuple(table.columns[k][row] for k in places) for row in rows.tolist()}
                is_history = is_running or not _DATE_OF_THE_GOODS.search(titles[i])
                if way == "check" and is_history and len(where) < len(rows):
                    raise InputError(
                        f"{differ}. If each is the stock on that date, set rows = 'latest'; if "
                        "they are different goods, set rows = 'sum'."
                    )
            elif way == "check" and any(re.search(r"[^\W\d]", kind) for kind in kinds):
                remedy = where_remedy(table.header[i], kinds[0])
                notes.append(f"{differ}, and are added up. If only some can be used, add {remedy}.")
                break
    return notes


def _holds_dates(table: Table, column: int) -> bool:
    if title_means(table.header[column]):
        return True
    cells = [cell for cell in table.columns[column].sample() if not isinstance(cell, int | float)]
    dated = [cell for cell in cells if parse_date(cell, "dmy") or parse_date(cell, "mdy")]
    return 2 * len(dated) > len(cells) and not any(str(cell).isdecimal() for cell in dated)
