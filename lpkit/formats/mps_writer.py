"""This module writes a program in the free MPS format."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats
from lpkit.formats.names import OBJECTIVE, SET
from lpkit.formats.portable import PortableProgram
from lpkit.formats.text import (
    INDEX_TEXT,
    Texts,
    format_double,
    format_doubles,
    index_batches,
    join_pieces,
    matrix_batches,
)
from lpkit.program import Program, stated_lower

_NO_LIMIT = 1e30  # an SC bound needs a number
_BEGIN_INTEGERS = b" MARKER 'MARKER' 'INTORG'\n"
_END_INTEGERS = b" MARKER 'MARKER' 'INTEND'\n"


def write(portable: PortableProgram) -> Iterator[bytes]:
    """Yield the contents of an MPS file in chunks."""
    program = portable.program
    row_names = portable.row_names
    lower = program.row_lower
    upper = program.row_upper
    yield b"NAME model FREE\n"
    for comment in portable.comments:
        yield f"* {comment}\n".encode()
    if program.maximize:
        yield b"OBJSENSE\n    MAX\n"

    # The right-hand side is the limit nearer to 0. Recovering that limit from the other one and
    # the width of the range could lose its digits.
    rhs_is_upper = np.abs(upper) < np.abs(lower)
    row_types = np.where(lower == upper, b" E ", np.where(rhs_is_upper, b" L ", b" G "))
    yield f"ROWS\n N {OBJECTIVE}\n".encode()
    for batch in index_batches(np.arange(len(row_names))):
        yield join_pieces(row_types[batch], row_names[batch], b"\n")

    yield from _columns_section(portable)

    yield b"RHS\n"
    if program.constant:
        yield f" RHS {OBJECTIVE} {format_double(-program.constant)}\n".encode()
    rhs = np.where(rhs_is_upper, upper, lower)
    yield from _data_lines(b" RHS ", row_names, rhs != 0, rhs)
    is_ranged = np.isfinite(upper - lower) & (lower != upper)
    if is_ranged.any():
        yield b"RANGES\n"
        yield from _data_lines(b" RNG ", row_names, is_ranged, upper - lower)

    yield from _bounds_section(program, portable.column_names)

    yield from _special_sections(program, portable.column_names)

    rows, columns, values = program.indicators
    if len(rows):
        yield b"INDICATORS\n"
        line_ends = np.where(values, b" 1\n", b" 0\n")
        yield join_pieces(b" IF ", row_names[rows], b" ", portable.column_names[columns], line_ends)
    yield b"ENDATA\n"


def _special_sections(program: Program, names: Texts) -> Iterator[bytes]:
    """Yield the special ordered sets, and the upper triangle of Q for the objective x'Qx / 2."""
    if len(program.sos.kind):
        yield b"SOS\n"
    for number, (kind, members) in enumerate(program.sos.split()):
        weights = np.arange(1, 1 + len(members)).astype(INDEX_TEXT)
        yield f" S{kind} {SET}{number}\n".encode()
        yield join_pieces(b"    ", names[members], b" ", weights, b"\n")
    if program.hessian is not None:
        yield b"QUADOBJ\n"
        entries = sparse.triu(program.hessian, format="csr").tocoo()
        for batch in index_batches(np.arange(entries.nnz)):
            values = format_doubles(entries.data[batch], " ", "\n")
            yield join_pieces(
                b" ", names[entries.row[batch]], b" ", names[entries.col[batch]], values
            )


def _columns_section(portable: PortableProgram) -> Iterator[bytes]:
    """Yield one line for each matrix entry, with markers around each run of integer columns."""
    program = portable.program
    matrix = _matrix_with_objective(program)
    row_names = np.append(OBJECTIVE.encode(), portable.row_names)
    integrality_changes = np.diff(program.integer, prepend=False)
    yield b"COLUMNS\n"
    for start, stop in matrix_batches(matrix.indptr):
        indptr = matrix.indptr[start : stop + 1]
        entries = slice(indptr[0], indptr[-1])
        prefixes: bytes | Texts = b" "
        changes = np.flatnonzero(integrality_changes[start:stop])
        if len(changes):
            # A marker's line becomes part of the prefix of its column's first entry.
            is_integer = program.integer[start + changes]
            markers = np.where(is_integer, _BEGIN_INTEGERS + b" ", _END_INTEGERS + b" ")
            prefixes = np.full(indptr[-1] - indptr[0], b" ", markers.dtype)
            prefixes[indptr[changes] - indptr[0]] = markers
        yield join_pieces(
            prefixes,
            np.repeat(np.strings.add(portable.column_names[start:stop], b" "), np.diff(indptr)),
            row_names.take(matrix.indices[entries]),
            format_doubles(matrix.data[entries], " ", "\n"),
        )
    if program.integer[-1]:
        yield _END_INTEGERS


def _matrix_with_objective(program: Program) -> sparse.csc_array:
    """Return the constraint matrix by column, with the costs inserted as row 0.

    MPS declares a column only through its entries, so an empty column gets an explicit zero cost.
    """
    matrix = program.matrix
    width = len(program.cost)
    is_empty = np.bincount(matrix.indices, minlength=width) == 0
    in_objective = np.flatnonzero((program.cost != 0) | is_empty)
    data = np.append(program.cost[in_objective], matrix.data)
    indices = np.append(in_objective.astype(matrix.indices.dtype), matrix.indices)
    indptr = np.insert(matrix.indptr + len(in_objective), 0, 0)
    return sparse.csr_array((data, indices, indptr), shape=(matrix.shape[0] + 1, width)).tocsc()


def _bounds_section(program: Program, names: Texts) -> Iterator[bytes]:
    """Yield the bounds of the columns, leaving out those that a reader assumes."""
    lower = stated_lower(program)
    upper = program.upper
    may_be_zero = lower != program.lower
    is_fixed = (lower == upper) & ~may_be_zero
    no_lower = np.isinf(lower)
    no_upper = np.isinf(upper)
    yield b"BOUNDS\n"
    yield from _data_lines(b" FX BND ", names, is_fixed, lower)
    yield from _data_lines(b" FR BND ", names, no_lower & no_upper)
    yield from _data_lines(b" MI BND ", names, no_lower & ~no_upper)
    yield from _data_lines(b" LO BND ", names, ~is_fixed & ~no_lower & (lower != 0), lower)
    yield from _data_lines(b" UP BND ", names, ~is_fixed & ~no_upper & ~may_be_zero, upper)
    yield from _data_lines(b" SC BND ", names, may_be_zero, np.minimum(upper, _NO_LIMIT))
    # An integer column without a stated upper bound would be read as binary.
    yield from _data_lines(
        b" PL BND ", names, program.integer & ~no_lower & no_upper & ~may_be_zero
    )


def _data_lines(
    prefix: bytes, names: Texts, is_listed: Bools, values: Floats | None = None
) -> Iterator[bytes]:
    """Yield the line `prefix name [value]` for each name where `is_listed` is true."""
    for batch in index_batches(np.flatnonzero(is_listed)):
        line_ends = b"\n" if values is None else format_doubles(values[batch], " ", "\n")
        yield join_pieces(prefix, names[batch], line_ends)
