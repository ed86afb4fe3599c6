"""This module writes a program in the CPLEX LP format."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.formats.names import OBJECTIVE, PLACEHOLDER, SET, UPPER_END
from lpkit.formats.portable import EXTRA_ROWS, PortableProgram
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

_TERMS_PER_LINE = 4  # keeps lines under CPLEX's documented 560 characters


def write(portable: PortableProgram) -> Iterator[bytes]:
    """Yield the contents of an LP file in chunks."""
    program = portable.program
    column_names = portable.column_names
    has_rows = len(program.row_lower) > 0
    is_ranged = np.isfinite(program.row_upper - program.row_lower)
    is_ranged &= program.row_lower != program.row_upper

    comments = list(portable.comments)
    if is_ranged.any() or not has_rows:
        comments.append(EXTRA_ROWS)
    for comment in comments:
        yield f"\\ {comment}\n".encode()

    yield from _objective_section(program, column_names)
    yield b"\nSubject To\n"
    yield from _constraint_lines(portable, np.flatnonzero(is_ranged))
    if not has_rows:
        yield f" {PLACEHOLDER}: 0 ".encode() + column_names[0] + b" >= 0\n"
    yield from _bounds_section(program, column_names)
    yield from _integer_sections(program, column_names)
    yield from _special_sections(program, column_names)
    yield b"End\n"


def _objective_section(program: Program, column_names: Texts) -> Iterator[bytes]:
    """Yield the objective, with a term for every column.

    The zero terms declare unused columns, and fix the order of GLPK's solutions, which lack names.
    """
    sense = "Maximize" if program.maximize else "Minimize"
    yield f"{sense}\n {OBJECTIVE}:".encode()
    for batch in index_batches(np.arange(len(column_names))):
        costs = format_doubles(program.cost[batch], " ", " ", signed=True)
        yield join_pieces(_line_breaks(batch), costs, column_names[batch])
    if program.hessian is not None:
        yield from _quadratic_terms(program.hessian, column_names)
    if program.constant:
        sign = "-" if program.constant < 0 else "+"
        yield f" {sign} {format_double(abs(program.constant))}".encode()


def _quadratic_terms(hessian: sparse.csr_array, names: Texts) -> Iterator[bytes]:
    """Yield x'Qx in brackets, over 2. A product stands once, so it has twice its entry of Q."""
    entries = sparse.triu(hessian, format="coo")
    is_square = entries.row == entries.col
    coefficients = np.where(is_square, entries.data, 2 * entries.data)
    yield b"\n + ["
    for batch in index_batches(np.arange(entries.nnz)):
        factors = np.where(
            is_square[batch], b" ^2", np.strings.add(b" * ", names[entries.col[batch]])
        )
        texts = format_doubles(coefficients[batch], " ", " ", signed=True)
        yield join_pieces(
            np.where(batch > 0, b"\n", b""), texts, names[entries.row[batch]], factors
        )
    yield b" ] / 2"


def _special_sections(program: Program, names: Texts) -> Iterator[bytes]:
    """Yield the semi-continuous columns and the special ordered sets."""
    if len(program.semicontinuous.column):
        yield b"Semi-continuous\n"
        yield join_pieces(b" ", names[program.semicontinuous.column], b"\n")
    if len(program.sos.kind):
        yield b"SOS\n"
    for number, (kind, members) in enumerate(program.sos.split()):
        places = np.arange(len(members))
        weights = (places + 1).astype(INDEX_TEXT)
        yield f" {SET}{number}: S{kind}::".encode()
        yield join_pieces(_line_breaks(places), b" ", names[members], b":", weights) + b"\n"


def _constraint_lines(portable: PortableProgram, ranged_rows: Ints) -> Iterator[bytes]:
    """Yield the constraints. Solvers read no two-sided row, so a ranged row is written as two."""
    program = portable.program
    matrix = program.matrix
    lower = program.row_lower
    upper = program.row_upper
    names = portable.row_names
    conditions = _indicator_conditions(portable)
    if len(ranged_rows):
        order = np.insert(np.arange(len(names)), ranged_rows + 1, ranged_rows)
        matrix = matrix[order]
        lower = lower[order]
        upper = upper[order]
        conditions = conditions[order]
        # The original keeps the lower limit, and the copy right after it keeps the upper limit.
        copies = ranged_rows + np.arange(1, len(ranged_rows) + 1)
        lower[copies] = -np.inf
        upper[copies - 1] = np.inf
        copy_names = np.strings.add(f"{UPPER_END}.".encode(), ranged_rows.astype(INDEX_TEXT))
        names = names[order].astype(np.result_type(names, copy_names))
        names[copies] = copy_names
    for start, stop in matrix_batches(matrix.indptr):
        rows = slice(start, stop)
        labels = np.strings.add(np.strings.add(names[rows], b":"), conditions[rows])
        yield _format_rows(labels, matrix[rows], lower[rows], upper[rows], portable.column_names)


def _indicator_conditions(portable: PortableProgram) -> Texts:
    """Return a text such as ` on = 1 ->` for each indicator row, and "" for every other row."""
    conditions = np.zeros(len(portable.row_names), "S1")
    rows, columns, values = portable.program.indicators
    if len(rows):
        arrows = np.where(values, b" = 1 ->", b" = 0 ->")
        texts = np.strings.add(portable.column_names[columns], arrows)
        conditions = conditions.astype(f"S{texts.itemsize + 1}")
        conditions[rows] = np.strings.add(b" ", texts)
    return conditions


def _format_rows(
    labels: Texts, matrix: sparse.csr_array, lower: Floats, upper: Floats, column_names: Texts
) -> bytes:
    """Return the text of rows that are equations or have one finite limit.

    The rows are laid out in one flat array of slots. A row takes one slot for its label, one for
    each term and one for its right-hand side. A slot holds a line break, a prefix and a word.
    """
    # An empty row is written as 0 times the first column.
    empty_starts = matrix.indptr[:-1][np.diff(matrix.indptr) == 0]
    data = np.insert(matrix.data, empty_starts, 0)
    indices = np.insert(matrix.indices, empty_starts, 0)
    term_counts = np.maximum(np.diff(matrix.indptr), 1)

    rhs_slots = np.cumsum(term_counts + 2) - 1
    label_slots = rhs_slots - term_counts - 1
    term_slots = np.arange(len(data)) + np.repeat(2 * np.arange(len(term_counts)) + 1, term_counts)
    slot_count = rhs_slots[-1] + 1

    breaks = np.zeros(slot_count, "S1")
    breaks[term_slots] = _line_breaks(term_slots - np.repeat(label_slots + 1, term_counts))

    coefficients = format_doubles(data, " ", " ", signed=True)
    inequalities = np.where(np.isinf(lower), b" <= ", b" >= ")
    prefixes = np.empty(slot_count, coefficients.dtype)
    prefixes[label_slots] = b" "
    prefixes[term_slots] = coefficients
    prefixes[rhs_slots] = np.where(lower == upper, b" = ", inequalities)

    rhs = format_doubles(np.where(np.isinf(lower), upper, lower), after="\n")
    words = np.empty(slot_count, np.result_type(labels, column_names, rhs))
    words[label_slots] = labels
    words[term_slots] = column_names.take(indices)
    words[rhs_slots] = rhs
    return join_pieces(breaks, prefixes, words)


def _line_breaks(term_positions: Ints) -> Texts:
    """Return a newline for each term of a sum that starts a further line, and "" for the rest."""
    return np.where((term_positions > 0) & (term_positions % _TERMS_PER_LINE == 0), b"\n", b"")


def _bounds_section(program: Program, column_names: Texts) -> Iterator[bytes]:
    """Yield the bounds of the columns that do not have the default of 0 to infinity."""
    lower = stated_lower(program)
    upper = program.upper
    is_free = np.isinf(lower) & np.isinf(upper)
    is_fixed = lower == upper
    is_bounded = ~is_fixed & ~is_free & ((lower != 0) | np.isfinite(upper))
    yield b"Bounds\n"
    for batch in index_batches(np.flatnonzero(is_free)):
        yield join_pieces(b" ", column_names[batch], b" free\n")
    for batch in index_batches(np.flatnonzero(is_fixed)):
        yield join_pieces(b" ", column_names[batch], format_doubles(lower[batch], " = ", "\n"))
    for batch in index_batches(np.flatnonzero(is_bounded)):
        left = format_doubles(lower[batch], " ", " <= ")
        right = format_doubles(upper[batch], " <= ", "\n")
        yield join_pieces(left, column_names[batch], right)


def _integer_sections(program: Program, column_names: Texts) -> Iterator[bytes]:
    """Yield the columns of indicators under Binaries, and the other integers under Generals."""
    is_binary = np.zeros(len(column_names), bool)
    is_binary[program.indicators.column] = True
    is_general = program.integer & ~is_binary
    for header, is_listed in ((b"Generals\n", is_general), (b"Binaries\n", is_binary)):
        if is_listed.any():
            yield header
        for batch in index_batches(np.flatnonzero(is_listed)):
            yield join_pieces(b" ", column_names[batch], b"\n")
