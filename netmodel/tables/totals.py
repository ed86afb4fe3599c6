"""Finds the totals, subtotals and remarks that reports put among their rows of data.

A total is known by two kinds of evidence. Its label may have a word such as "Total" or "Summe"
(`count_total_words`), and its value may be the sum of other rows (`_matches_sum`), which holds in
any language. Which rows may be totals, and which rows they may sum, depends on the table:

- In a history with dates, a total has no date, or is the last row (`find_undated_totals` and
  `find_dated_grand_total`).
- In a history without dates, a total has an odd label or a regular position, and sums a run of
  neighbouring rows (`find_totals_by_position`).
- In a stock list, a subtotal has more total words or empty cells than the rows of its material
  that it sums, wherever these stand (`find_group_subtotals`).
"""

from __future__ import annotations

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.errors import Faults
from netmodel.tables.cells import Table, fold, text_of

_TOTAL_WORD = re.compile(
    r"\b((sub|grand|del|zwischen|end|gesamt)-?)?(tota+l(s|e|es|t|en)?|sum(me|ma)?|som(me|a)?|suma|"
    r"ergebnis|gesamt|insgesamt|razem|ogółem|celkem|yhteensä|összesen|toplam|i alt|итого?|всего|"
    r"[ymq]td|year to date|cumul\w*|average|avg|mean|mittelwert|durchschnitt|moyenne|promedio)\b"
    r"|合計|合计|総計|总计|小計|小计|합계|^=(sum|subtotal|average)\("
)

# A report rounds the figures that it prints, so a total is not their exact sum.
_SUM_TOLERANCE = 1e-5  # relative
_LOOSE_SUM_TOLERANCE = 1e-4  # relative, where there is other evidence of a total
_WHOLE_NUMBER_ROUNDING = 0.5  # absolute, for a figure that is printed without decimals

# With little data, a row may equal the sum of others by chance.
_MIN_SUMMED_ROWS = 2  # for the first subtotal that is found
_MIN_NONZERO_ROWS = 5  # in a table, to believe an unlabelled total
_MIN_NONZERO_DATED_ROWS = 17  # in a table, to believe an unlabelled total that has a date
_MIN_BLOCKS = 3  # of equal length, to believe unlabelled subtotals

_MAX_BLOCK_ROWS = 31  # between unlabelled subtotals: the days of a month
_FOOTER_ROWS = 3  # at the end of a table, which are always searched for total words
_MIN_USUAL_LABEL_SHARE = 0.7  # of rows whose labels have one pattern, for the others to be odd
_MAX_BREAKS = 400  # tried on each side of a subtotal as the other end of its run, to bound the time
_MAX_DIGITS = 30  # taken from a text cell that is compared as a number, to avoid overflow


def count_total_words(cell: Any) -> int:
    """Return how many words for a total or an average a cell contains."""
    return len(_TOTAL_WORD.findall(fold(str(cell))))


def is_called_total(table: Table, rows: Ints) -> Bools:
    """Return whether each of these rows has a word for a total in any of its cells."""
    return np.array(
        [any(count_total_words(column[row]) for column in table.columns) for row in rows.tolist()],
        bool,
    )


def _matches_sum(sum_of_parts: Any, total: Any, tolerance: float = _SUM_TOLERANCE) -> bool:
    """Return whether a total equals the sum of its parts up to rounding, or all of several do."""
    return bool(np.isclose(sum_of_parts, total, rtol=tolerance).all())


# Histories


def find_undated_totals(table: Table, values: Floats, has_date: Bools) -> Bools:
    """Return which rows without a date are totals or remarks, and not data with a bad date."""
    undated = np.flatnonzero(~has_date)
    is_total = np.zeros(len(has_date), bool)
    is_total[undated] = np.isnan(values[undated]) | is_called_total(table, undated)
    return is_total | _find_run_totals(values, has_date, np.flatnonzero(~has_date & ~is_total))


def find_dated_grand_total(table: Table, values: Floats, has_date: Bools) -> Bools:
    """Return a mask of the last row that has a date, if it is the sum of all the others."""
    is_total = np.zeros(len(values), bool)
    rows = np.flatnonzero(has_date)
    amounts = np.nan_to_num(values[rows], posinf=0)
    if len(rows) <= _MIN_SUMMED_ROWS or not amounts[-1]:
        return is_total
    if _matches_sum(amounts[:-1].sum(), amounts[-1]):
        is_labelled = is_called_total(table, rows[-1:])[0]
        is_total[rows[-1]] = is_labelled or np.count_nonzero(amounts) >= _MIN_NONZERO_DATED_ROWS
    return is_total


def find_totals_by_position(table: Table, column: int, values: Floats, is_text: Bools) -> Bools:
    """Return which rows of a table without dates are totals, headings or closing remarks."""
    has_odd_label = _has_odd_label(table, column)
    in_footer = np.arange(len(values)) >= len(values) - _FOOTER_ROWS
    suspects = np.flatnonzero(has_odd_label | is_text | in_footer)
    is_total = np.zeros(len(values), bool)
    is_total[suspects] = is_called_total(table, suspects)
    if 2 * is_total.sum() > len(is_total):  # such as an item called "Total care"
        is_total[:] = False
    is_data = ~has_odd_label & ~is_total
    is_total |= _find_run_totals(values, is_data, np.flatnonzero(has_odd_label & ~is_total))
    is_total |= _find_unlabelled_totals(values, ~is_total)

    # After the last row of data, words and empty cells are remarks, and not faulty numbers.
    cells = table.columns[column]
    is_formula = cells.mask(lambda cell: str(cell).startswith("="))
    may_be_remark = (np.isnan(values) & (has_odd_label | (len(table.header) == 1))) | is_text
    last_data = np.flatnonzero(~is_total & (~may_be_remark | is_formula)).max(initial=len(values))
    is_words_or_empty = cells.mask(lambda cell: re.match(r"\W*[^\W\d]{2}|$", str(cell)))
    is_total[last_data + 1 :] |= is_words_or_empty[last_data + 1 :]

    is_heading = has_odd_label & np.isnan(values) & ~is_text
    return is_total | is_heading


def _has_odd_label(table: Table, value_column: int) -> Bools:
    """Return which rows' first cell breaks a numbered pattern, as "YTD" does under "Wk 52"."""
    if value_column == 0:
        return np.zeros(len(table.rows), bool)
    labels = table.columns[0]
    # "Wk 52" has the pattern "a 0".
    patterns = np.array(
        [re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text_of(cell))) for cell in labels.distinct]
    )[labels.codes]
    usual, count = Counter(patterns.tolist()).most_common(1)[0]
    if "0" not in usual or count < _MIN_USUAL_LABEL_SHARE * len(patterns):
        return np.zeros(len(patterns), bool)
    return np.asarray(patterns != usual)


def _find_run_totals(values: Floats, is_data: Bools, suspects: Ints) -> Bools:
    """Return a mask of the `suspects` that sum all the data, or a run of it that they adjoin.

    A run ends at a break, which is a row that is not data, or an end of the table. Once a total is
    found, a row above or below all the data may also be its mean, minimum, maximum or count.
    """
    is_total = np.zeros(len(values), bool)
    if not len(suspects):
        return is_total
    amounts = np.where(is_data, np.nan_to_num(values, posinf=0), 0)
    has_decimals = (amounts % 1 != 0).any()
    sum_before = np.append(0, np.cumsum(amounts))
    count_before = np.append(0, np.cumsum(is_data))
    data_sum = sum_before[-1]
    data_count = count_before[-1]
    breaks = np.unique([0, *np.flatnonzero(~is_data), len(values)])
    for row in suspects.tolist():
        value = values[row]
        nearest = np.searchsorted(breaks, row)
        nearby_breaks = breaks[max(nearest - _MAX_BREAKS, 0) : nearest + _MAX_BREAKS]
        run_ends = np.unique([*nearby_breaks, 0, len(values)])
        run_sums = np.append(np.abs(sum_before[run_ends] - sum_before[row]), data_sum)
        run_lengths = np.append(np.abs(count_before[run_ends] - count_before[row]), data_count)
        tolerance = _LOOSE_SUM_TOLERANCE * abs(value)
        if value % 1 == 0 and has_decimals:
            tolerance += _WHOLE_NUMBER_ROUNDING
        is_long_enough = run_lengths >= (1 if is_total.any() else _MIN_SUMMED_ROWS)
        is_total[row] = (is_long_enough & (np.abs(run_sums - abs(value)) <= tolerance)).any()

        is_outside_data = count_before[row] in (0, data_count)
        if is_outside_data and is_total.any():
            mean = data_sum / max(data_count, 1)
            statistics = np.array([mean, amounts[is_data].min(), amounts.max(), data_count])
            is_total[row] |= (np.abs(statistics - value) <= _WHOLE_NUMBER_ROUNDING).any()
    return is_total


def _find_unlabelled_totals(values: Floats, is_data: Bools) -> Bools:
    """Return a mask of the grand total and the subtotals that only their arithmetic reveals."""
    is_total = np.zeros(len(values), bool)
    rows = np.flatnonzero(is_data & np.isfinite(values))
    amounts = values[rows]
    if np.count_nonzero(amounts) < _MIN_NONZERO_ROWS:
        return is_total
    for end in (-1, 0):
        if _is_grand_total(amounts, end):
            is_total[rows[end]] = True
            rows = np.delete(rows, end)
            break
    is_total[rows] = _find_periodic_subtotals(values[rows])
    return is_total


def _is_grand_total(amounts: Floats, end: int) -> bool:
    """Return whether the first (`end` is 0) or last (-1) amount is the total of the others."""
    total = amounts[end]
    others = amounts.sum() - total
    # Rows and their subtotals together add up to twice the grand total below them.
    adds_up = _matches_sum(others, total) or (end == -1 and _matches_sum(others, 2 * total))
    if not adds_up or total != amounts.max():
        return False
    if _matches_sum(amounts.sum(), 2 * total):
        return True
    return bool(_find_periodic_subtotals(np.delete(amounts, end)).any())


def _find_periodic_subtotals(amounts: Floats) -> Bools:
    """Return a mask of the subtotals, if the amounts are equally long blocks that end in one."""
    is_subtotal = np.zeros(len(amounts), bool)
    for length in range(_MIN_SUMMED_ROWS, min(_MAX_BLOCK_ROWS + 1, len(amounts) // _MIN_BLOCKS)):
        stride = length + 1
        blocks = amounts[: len(amounts) // stride * stride].reshape(-1, stride)
        subtotals = blocks[:, -1]
        # Subtotals that are all equal may be a repeating pattern of demand, or zeros.
        if _matches_sum(blocks[:, :-1].sum(axis=1), subtotals) and np.ptp(subtotals):
            is_subtotal[length::stride] = True
            break
    return is_subtotal


# Stock lists


class _Generality(NamedTuple):
    """How much a row looks like a summary. A subtotal ranks above the rows that it sums."""

    total_words: int
    empty_cells: int


class _StockRows:
    """The rows of a stock list, prepared for testing whether one is a subtotal of others."""

    def __init__(self, table: Table, amount_column: int, values: Floats) -> None:
        self.amount_column = amount_column
        self.values = values
        self.cells = [[column[row] for column in table.columns] for row in range(len(values))]
        self.total_words = [list(map(count_total_words, row)) for row in self.cells]
        self.generality = [
            _Generality(sum(words), row.count(""))
            for words, row in zip(self.total_words, self.cells, strict=True)
        ]

    def is_subtotal(self, row: int, group: list[int], known_subtotals: Bools) -> bool:
        """Return whether a row sums less general rows of its group.

        It may sum all of them, those whose cells agree with its own, or those since the previous
        subtotal.
        """
        details = [
            other
            for other in group
            if self.generality[other] < self.generality[row] and not known_subtotals[other]
        ]
        agreeing = [other for other in details if self._summarizes(row, [other])]
        previous = max((i for i in group if i < row and known_subtotals[i]), default=-1)
        since_previous = [other for other in details if previous < other < row]
        return any(
            parts
            and self._summarizes(row, parts)
            and _matches_sum(self.values[parts].sum(), self.values[row])
            for parts in (details, agreeing, since_previous)
        )

    def _summarizes(self, row: int, parts: list[int]) -> bool:
        """Return whether each label of a row is a total word, shared by `parts`, or their sum."""
        return all(
            cell == ""
            or self.total_words[row][i]
            or i == self.amount_column
            or all(self.cells[part][i] == cell for part in parts)
            or (len(parts) > 1 and _is_sum_of_cells(cell, [self.cells[part][i] for part in parts]))
            for i, cell in enumerate(self.cells[row])
        )


def find_group_subtotals(
    table: Table, amount_column: int, values: Floats, groups: list[Ints]
) -> Bools:
    """Return which rows of a stock list sum other rows of their group, which is one material.

    Raises:
        InputError: A row is called a total but does not add up, or a row without such a word adds
            up but may as well be more stock.
    """
    stock_rows = _StockRows(table, amount_column, values)
    generality = stock_rows.generality
    is_subtotal = np.zeros(len(values), bool)
    unlabelled = []
    faults = Faults()
    for group in groups:
        rows = group.tolist()
        baseline = min(generality[row] for row in rows)  # "Total care" may stand in all of them
        suspects = [row for row in rows if generality[row] > baseline]
        for row in sorted(suspects, key=generality.__getitem__):
            is_subtotal[row] = stock_rows.is_subtotal(row, rows, is_subtotal)
            is_labelled = generality[row].total_words > baseline.total_words
            if is_labelled and not is_subtotal[row]:
                faults.add(
                    f"{table.place(row, amount_column)}: it is called a total, but the other rows "
                    "of its material do not add up to it. Remove the row, or the word."
                )
            elif not is_labelled and is_subtotal[row] and values[row]:
                unlabelled.append(row)
    # A report has subtotals throughout. One alone may be a coincidence.
    has_subtotal = [is_subtotal[group].any() for group in groups if len(group) > 1]
    if unlabelled and not (all(has_subtotal) and len(has_subtotal) > 1):
        faults.add(
            f"{table.place(unlabelled[0], amount_column)}: it may be a subtotal, or more stock. "
            "Remove the row, or fill in its empty cells."
        )
    faults.raise_if_any()
    return is_subtotal


def _is_sum_of_cells(total_cell: Any, part_cells: list[Any]) -> bool:
    """Return whether a cell in another column, such as the stock's value, is the sum of others."""
    total = _digits_as_number(total_cell)
    parts = [_digits_as_number(cell) for cell in part_cells]
    return bool(total) and _matches_sum(float(sum(parts)), float(total), _LOOSE_SUM_TOLERANCE)


def _digits_as_number(cell: Any) -> float:
    """Return a numeric cell, or the digits of a text as a whole number.

    A column of text has the same number of decimals throughout, so its marks can be ignored.
    """
    if isinstance(cell, int | float):
        return cell
    return int(re.sub(r"\D", "", str(cell))[:_MAX_DIGITS] or 0)
