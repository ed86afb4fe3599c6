"""Writes free MPS."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats
from lpkit.formats.names import OBJECTIVE
from lpkit.formats.portable import Named
from lpkit.formats.text import Texts, batches, lines, number, numbers, spans

_BEGIN, _END = (f" MARKER 'MARKER' '{word}'\n".encode() for word in ("INTORG", "INTEND"))


def write(named: Named) -> Iterator[bytes]:
    program, rows, columns = named.program, named.rows, named.columns
    lower, upper = program.row_lower, program.row_upper
    yield b"NAME model FREE\n"
    yield from (f"* {mark}\n".encode() for mark in named.marks)
    yield b"OBJSENSE\n    MAX\n" if program.maximize else b""

    # A range is anchored at its smaller end, which the difference would otherwise swallow.
    from_above = np.abs(upper) < np.abs(lower)
    kind = np.where(lower == upper, b" E ", np.where(from_above, b" L ", b" G "))
    yield f"ROWS\n N {OBJECTIVE}\n".encode()
    for batch in batches(np.arange(len(rows))):
        yield lines(kind[batch], rows[batch], b"\n")

    yield b"COLUMNS\n"
    yield from _entries(named)

    yield b"RHS\n"
    if program.constant:
        yield f" RHS {OBJECTIVE} {number(-program.constant)}\n".encode()
    value = np.where(from_above, upper, lower)
    yield from _listing(b" RHS ", rows, value != 0, value)
    if (ranged := np.isfinite(upper - lower) & (lower != upper)).any():
        yield b"RANGES\n"
        yield from _listing(b" RNG ", rows, ranged, upper - lower)

    yield b"BOUNDS\n"
    lower, upper = program.lower, program.upper
    fixed, no_lower, no_upper = lower == upper, np.isinf(lower), np.isinf(upper)
    yield from _listing(b" FX BND ", columns, fixed, lower)
    yield from _listing(b" FR BND ", columns, no_lower & no_upper)
    yield from _listing(b" MI BND ", columns, no_lower & ~no_upper)
    yield from _listing(b" LO BND ", columns, ~fixed & ~no_lower & (lower != 0), lower)
    yield from _listing(b" UP BND ", columns, ~fixed & ~no_upper, upper)
    # An integer column without an upper side would be read as binary.
    yield from _listing(b" PL BND ", columns, program.integer & ~no_lower & no_upper)

    row, column, when = program.indicators
    if len(row):
        yield b"INDICATORS\n"
        yield lines(b" IF ", rows[row], b" ", columns[column], np.where(when, b" 1\n", b" 0\n"))
    yield b"ENDATA\n"


def _entries(named: Named) -> Iterator[bytes]:
    program = named.program
    matrix, width = program.matrix, len(program.cost)
    # The objective is row 0; it also lists the columns that would have no entry at all.
    listed = np.flatnonzero((program.cost != 0) | (np.bincount(matrix.indices, None, width) == 0))
    by_column = sparse.csr_array(
        (
            np.append(program.cost[listed], matrix.data),
            np.append(listed.astype(matrix.indices.dtype), matrix.indices),
            np.insert(matrix.indptr + len(listed), 0, 0),
        ),
        shape=(matrix.shape[0] + 1, width),
    ).tocsc()
    rows = np.append(OBJECTIVE.encode(), named.rows)
    switch = np.diff(program.integer, prepend=False)
    for first, last in spans(by_column.indptr):
        starts = by_column.indptr[first : last + 1]
        entries = slice(starts[0], starts[-1])
        lead: bytes | Texts = b" "
        if len(changes := np.flatnonzero(switch[first:last])):
            lead = np.full(starts[-1] - starts[0], b" ", f"S{len(_BEGIN) + 1}")
            opens = program.integer[first + changes]
            lead[starts[changes] - starts[0]] = np.where(opens, _BEGIN + b" ", _END + b" ")
        yield lines(
            lead,
            np.repeat(np.strings.add(named.columns[first:last], b" "), np.diff(starts)),
            rows.take(by_column.indices[entries]),
            numbers(by_column.data[entries], " ", "\n"),
        )
    if program.integer[-1]:
        yield _END


def _listing(
    lead: bytes, names: Texts, which: Bools, values: Floats | None = None
) -> Iterator[bytes]:
    for batch in batches(np.flatnonzero(which)):
        yield lines(
            lead, names[batch], b"\n" if values is None else numbers(values[batch], " ", "\n")
        )
