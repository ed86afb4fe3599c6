"""Tells totals and remarks from data: by their words, or in any language by their arithmetic."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.tables.cells import Table, fold, text_of

_TOTAL = re.compile(
    r"\b((sub|grand|del|zwischen|end|gesamt)-?)?(tota+l(s|e|es|t|en)?|sum(me|ma)?|som(me|a)?|suma|"
    r"ergebnis|gesamt|insgesamt|razem|ogółem|celkem|yhteensä|összesen|toplam|i alt|итого?|всего|"
    r"[ymq]td|year to date|cumul\w*|average|avg|mean|mittelwert|durchschnitt|moyenne|promedio)\b"
    r"|合計|合计|総計|总计|小計|小计|합계|^=(sum|subtotal|average)\("
)
_FEWEST_SUMMED = 4  # nonzero rows, for a total to be believed on its arithmetic alone


def total_words(folded: str) -> int:
    return len(_TOTAL.findall(folded))


def is_called_total(table: Table, rows: Ints) -> Bools:
    def called(row: int) -> bool:
        return any(_TOTAL.search(fold(str(column[row]))) for column in table.columns)

    return np.array([called(row) for row in rows.tolist()], bool)


def among_undated(table: Table, values: Floats, placed: Bools) -> Bools:
    """Which rows without a date are totals or remarks. Any other may be a slip in a date."""
    rows, found = np.flatnonzero(~placed), np.zeros(len(placed), bool)
    found[rows] = np.isnan(values[rows]) | is_called_total(table, rows)
    return found | _add_up(values, placed, np.flatnonzero(~placed & ~found), fewest=2)


def among_dated(table: Table, values: Floats, placed: Bools) -> Bools:
    """A last row that has a date, but is the sum of all the others."""
    found, rows = np.zeros(len(values), bool), np.flatnonzero(placed)
    figures = np.nan_to_num(values[rows], posinf=0)
    if len(rows) > 2 and figures[-1] and np.isclose(figures[:-1].sum(), figures[-1], rtol=1e-5):
        found[rows[-1]] = (
            is_called_total(table, rows[-1:])[0] or np.count_nonzero(figures) > 4 * _FEWEST_SUMMED
        )
    return found


def without_dates(table: Table, column: int, values: Floats, is_text: Bools) -> Bools:
    """In a table that has no dates, the totals and the remarks at its foot."""
    odd = _oddly_labelled(table, column)
    found = np.zeros(len(values), bool)
    suspects = np.flatnonzero(odd | is_text | (np.arange(len(values)) >= len(values) - 3))
    found[suspects] = is_called_total(table, suspects)
    if 2 * found.sum() > len(found):  # such as an item called "Total care"
        found[:] = False
    data = ~odd & ~found
    found |= _add_up(values, data, np.flatnonzero(odd & ~found), fewest=2)
    found |= _bare_sums(values, ~found)
    is_formula = table.columns[column].where(lambda cell: str(cell).startswith("="))
    remark = (np.isnan(values) & (odd | (len(table.header) == 1))) | is_text
    last = np.flatnonzero(~found & (~remark | is_formula)).max(initial=len(values))
    wordy = table.columns[column].where(lambda cell: re.match(r"\W*[^\W\d]{2}|$", str(cell)))
    found[last + 1 :] |= wordy[last + 1 :]
    return found | (odd & np.isnan(values) & ~is_text)


def _oddly_labelled(table: Table, column: int) -> Bools:
    """Rows whose first cell is not shaped like nearly all the others, such as YTD under Wk 52."""
    if column == 0:
        return np.zeros(len(table.rows), bool)
    labels = table.columns[0]
    shapes = np.array(
        [re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text_of(c))) for c in labels.distinct]
    )[labels.codes]
    usual, count = Counter(shapes.tolist()).most_common(1)[0]
    if "0" not in usual or count < 0.7 * len(shapes):
        return np.zeros(len(shapes), bool)
    return np.asarray(shapes != usual)


def _add_up(values: Floats, data: Bools, suspects: Ints, fewest: int) -> Bools:
    """The suspects that sum, or average, the data from some break up to them, or from them on."""
    found, figures = np.zeros(len(values), bool), np.where(data, np.nan_to_num(values, posinf=0), 0)
    total, count = (np.append(0, np.cumsum(x)) for x in (figures, data))
    breaks = np.unique([0, *np.flatnonzero(~data), len(values)])
    for row in suspects.tolist():
        near = np.searchsorted(breaks, row)
        ends = np.unique([*breaks[max(near - 400, 0) : near + 400], 0, len(values)])
        sums = np.append(np.abs(total[ends] - total[row]), total[-1])
        counts = np.append(np.abs(count[ends] - count[row]), count[-1])
        rounding = 0.5 * (values[row] % 1 == 0) * (figures % 1 != 0).any() + 1e-4 * abs(values[row])
        alone = counts >= (1 if found.any() else fewest)
        found[row] = (alone & (np.abs(sums - abs(values[row])) <= rounding)).any()
        if not count[row] or count[row] == count[-1]:  # at the head or foot
            figure = np.array(
                [total[-1] / max(count[-1], 1), figures[data].min(), figures.max(), count[-1]]
            )
            found[row] |= found.any() and bool((np.abs(figure - values[row]) <= 0.5).any())
    return found


def _bare_sums(values: Floats, data: Bools) -> Bools:
    """Unlabelled rows that sum all the others, or each an equal run before it."""
    found, rows = np.zeros(len(values), bool), np.flatnonzero(data & np.isfinite(values))
    own = values[rows]
    if np.count_nonzero(own) <= _FEWEST_SUMMED:
        return found
    for end in (-1, 0):
        if (
            any(
                np.isclose(own.sum() - own[end], times * own[end], rtol=1e-5)
                for times in (1, 2)[: 1 + (end < 0)]
            )
            and own[end] == own.max()
        ):
            is_whole = np.isclose(own.sum(), 2 * own[end], rtol=1e-5)
            rest = np.delete(rows, end)
            if is_whole or _subtotals(values[rest]).any():
                found[rows[end]], rows = True, rest
                break
    found[rows] = _subtotals(values[rows])
    return found


def _subtotals(values: Floats) -> Bools:
    found = np.zeros(len(values), bool)
    for run in range(2, min(32, len(values) // 3)):
        blocks = values[: len(values) // (run + 1) * (run + 1)].reshape(-1, run + 1)
        if np.allclose(blocks[:, :-1].sum(axis=1), blocks[:, -1], rtol=1e-5) and np.ptp(
            blocks[:, -1]
        ):
            found[run :: run + 1] = True
            break
    return found
