"""Writes the LP format."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.formats.names import OBJECTIVE, PLACEHOLDER, UPPER_END
from lpkit.formats.portable import EXTRA_ROWS, Named
from lpkit.formats.text import Texts, batches, lines, number, numbers, spans

_TERMS_PER_LINE = 4  # keeps lines under CPLEX's documented 560 characters


def write(named: Named) -> Iterator[bytes]:
    program, columns = named.program, named.columns
    ranged = np.isfinite(program.row_upper - program.row_lower)
    ranged &= program.row_lower != program.row_upper
    extra = [EXTRA_ROWS] if ranged.any() or not len(ranged) else []
    yield from (f"\\ {mark}\n".encode() for mark in (*named.marks, *extra))

    # Listing every column keeps the unused ones, and fixes the order for GLPK's nameless answers.
    yield f"{'Maximize' if program.maximize else 'Minimize'}\n {OBJECTIVE}:".encode()
    for batch in batches(np.arange(len(columns))):
        cost = numbers(program.cost[batch], " ", " ", signed=True)
        yield lines(_line_breaks(batch), cost, columns[batch])
    if program.constant:
        yield f" {'-' if program.constant < 0 else '+'} {number(abs(program.constant))}".encode()

    yield b"\nSubject To\n"
    yield from _constraints(named, np.flatnonzero(ranged))
    if not len(ranged):
        yield f" {PLACEHOLDER}: 0 ".encode() + columns[0] + b" >= 0\n"

    yield b"Bounds\n"
    lower, upper = program.lower, program.upper
    fixed, free = lower == upper, np.isinf(lower) & np.isinf(upper)
    for batch in batches(np.flatnonzero(free)):
        yield lines(b" ", columns[batch], b" free\n")
    for batch in batches(np.flatnonzero(fixed)):
        yield lines(b" ", columns[batch], numbers(lower[batch], " = ", "\n"))
    for batch in batches(np.flatnonzero(~fixed & ~free & ((lower != 0) | np.isfinite(upper)))):
        low, high = numbers(lower[batch], " ", " <= "), numbers(upper[batch], " <= ", "\n")
        yield lines(low, columns[batch], high)

    binary = np.zeros(len(columns), bool)
    binary[program.indicators.column] = True
    for title, which in ((b"Generals\n", program.integer & ~binary), (b"Binaries\n", binary)):
        yield title if which.any() else b""
        for batch in batches(np.flatnonzero(which)):
            yield lines(b" ", columns[batch], b"\n")
    yield b"End\n"


def _constraints(named: Named, ranged: Ints) -> Iterator[bytes]:
    program = named.program
    matrix, lower, upper, names = program.matrix, program.row_lower, program.row_upper, named.rows
    guard = np.zeros(len(names), "S1")
    row, column, when = program.indicators
    if len(row):
        text = np.strings.add(named.columns[column], np.where(when, b" = 1 ->", b" = 0 ->"))
        guard = guard.astype(f"S{text.itemsize + 1}")
        guard[row] = np.strings.add(b" ", text)
    if len(ranged):  # no solver reads a two-sided row, so the upper end follows as its own
        order = np.insert(np.arange(len(names)), ranged + 1, ranged)
        second = ranged + np.arange(1, len(ranged) + 1)
        matrix, lower, upper, guard = matrix[order], lower[order], upper[order], guard[order]
        lower[second], upper[second - 1] = -np.inf, np.inf
        extra = np.strings.add(f"{UPPER_END}.".encode(), ranged.astype("S10"))
        names = names[order].astype(np.result_type(names, extra))
        names[second] = extra
    for first, last in spans(matrix.indptr):
        span = slice(first, last)
        heads = np.strings.add(np.strings.add(names[span], b":"), guard[span])
        yield _rows(heads, matrix[span], lower[span], upper[span], named.columns)


def _rows(
    heads: Texts, matrix: sparse.csr_array, lower: Floats, upper: Floats, columns: Texts
) -> bytes:
    """Each row is a run of (lead, word) pairs: its name, its terms, then its right-hand side."""
    empty = matrix.indptr[:-1][np.diff(matrix.indptr) == 0]
    data, indices = np.insert(matrix.data, empty, 0), np.insert(matrix.indices, empty, 0)
    counts = np.maximum(np.diff(matrix.indptr), 1)
    tail = np.cumsum(counts + 2) - 1
    head = tail - counts - 1
    term = np.arange(len(data)) + np.repeat(2 * np.arange(len(counts)) + 1, counts)
    factors = numbers(data, " ", " ", signed=True)
    values = numbers(np.where(np.isinf(lower), upper, lower), after="\n")
    breaks = np.zeros(tail[-1] + 1, "S1")
    breaks[term] = _line_breaks(term - np.repeat(head + 1, counts))
    leads = np.empty(len(breaks), factors.dtype)
    leads[head], leads[term] = b" ", factors
    leads[tail] = np.where(lower == upper, b" = ", np.where(np.isinf(lower), b" <= ", b" >= "))
    words = np.empty(len(breaks), np.result_type(heads, columns, values))
    words[head], words[term], words[tail] = heads, columns.take(indices), values
    return lines(breaks, leads, words)


def _line_breaks(place: Ints) -> Texts:
    return np.where((place > 0) & (place % _TERMS_PER_LINE == 0), b"\n", b"")
