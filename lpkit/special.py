"""This module handles special ordered sets and semi-continuous columns.

A solver or a file that lacks one of these gets binary variables in its place, from `restated`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints, join
from lpkit.assembly import widen
from lpkit.axes import Axis
from lpkit.blocks import Block
from lpkit.errors import ModelError
from lpkit.expression import Expression
from lpkit.program import OrderedSets, Program, Thresholds, with_columns, with_rows
from lpkit.reshaping import dimension_of
from lpkit.terms import merge

AUXILIARY = "lpkit.switch"  # starts the names of the columns and rows that `restated` adds


def ordered_sets(name: str, x: Expression, axis: str, kind: Any) -> OrderedSets:
    """Return a set along `axis` for each cell of the other axes, for `Model.add_sos`."""
    if kind not in (1, 2):
        raise ModelError(f"{name!r}: kind is 1 or 2, not {kind!r}.")
    along = x._axes[dimension_of(x, axis)]
    x = x._broadcast((*(other for other in x._axes if other is not along), along))
    if not any(len(chunk.cell) for chunk in x._chunks):
        return OrderedSets()
    terms = merge(x._chunks)
    if x._constant.any() or (np.diff(terms.cell) == 0).any() or not terms.coefficient.all():
        raise ModelError(f"{name!r}: each member of a set must be one variable.")
    set_of_member = terms.cell // len(along)
    if len(merge([terms._replace(cell=set_of_member)]).cell) < len(terms.cell):
        raise ModelError(f"{name!r}: a variable cannot be in one set twice.")
    sizes = np.unique(set_of_member, return_counts=True)[1]
    return OrderedSets(np.full(len(sizes), kind), sizes, terms.column)


def joined_sets(parts: Sequence[OrderedSets]) -> OrderedSets:
    """Return several groups of sets as one."""
    return OrderedSets(*(join([part[i] for part in parts], np.intp) for i in range(3)))


def restated(program: Program, keep_sets: bool, keep_thresholds: bool) -> Program:
    """Return the program with binary variables in place of the features that are not kept.

    Raises:
        ModelError: That needs a finite bound which a variable lacks.
    """
    if len(program.semicontinuous.column) and not keep_thresholds:
        program = _without_thresholds(program)
    if len(program.sos.kind) and not keep_sets:
        program = _without_sets(program)
    return program


def relaxed(program: Program) -> Program:
    """Return the continuous relaxation of a program."""
    if len(program.indicators.row):
        raise ModelError("A model is relaxed with logic='big-m' or logic='hull'.")
    integer = np.zeros_like(program.integer)
    return replace(program, integer=integer, sos=OrderedSets(), semicontinuous=Thresholds())


def broken_column(
    program: Program, values: Floats, is_zero: Bools, tolerance: Floats
) -> int | None:
    """Return a column whose value breaks its threshold or its set, or None."""
    column, threshold = program.semicontinuous
    is_between = ~is_zero[column] & (values[column] < threshold - tolerance[column])
    if is_between.any():
        return int(column[np.argmax(is_between)])
    kind, sizes, members = program.sos
    places = np.flatnonzero(~is_zero[members])
    sets = np.repeat(np.arange(len(sizes)), sizes)[places]
    is_too_far = places - places[np.searchsorted(sets, sets)] >= kind[sets]
    return int(members[places[np.argmax(is_too_far)]]) if is_too_far.any() else None


def _without_thresholds(program: Program) -> Program:
    columns, thresholds = program.semicontinuous
    is_on = sparse.eye_array(len(columns), format="csr")
    program = _switched(program, "on", columns, is_on, thresholds, "a semi-continuous variable")
    return replace(program, semicontinuous=Thresholds())


def _without_sets(program: Program) -> Program:
    """Give each member a binary that frees it and, in a set of type 2, the next member too."""
    kind, sizes, members = program.sos
    count = len(members)
    set_of = np.repeat(np.arange(len(sizes)), sizes)
    followers = 1 + np.flatnonzero((np.diff(set_of) == 0) & (kind[set_of[1:]] == 2))
    by_previous = sparse.csr_array(
        (np.ones(len(followers)), (followers, followers - 1)), (count,) * 2
    )
    is_free = sparse.eye_array(count, format="csr") + by_previous
    first = len(program.cost)
    program = _switched(program, "sos", members, is_free, program.lower[members], "a set's member")
    shape = (len(sizes), len(program.cost))
    one_each = sparse.csr_array((np.ones(count), (set_of, first + np.arange(count))), shape)
    program = _with_upper_limits(program, "choice", one_each, 1.0)
    return replace(program, sos=OrderedSets())


def _switched(
    program: Program, name: str, columns: Ints, is_on: Any, lower: Floats, feature: str
) -> Program:
    """Add binaries z, and hold each column between its limits times `is_on @ z`."""
    upper = program.upper[columns]
    is_unbounded = np.isinf(lower) | np.isinf(upper)
    if is_unbounded.any():
        raise ModelError(
            f"{program.column_name(columns[np.argmax(is_unbounded)])} is {feature}, which this "
            "solver or file has only through binaries. Give it finite bounds, or use Gurobi or "
            "CPLEX."
        )
    count = len(columns)
    width = len(program.cost)
    picked = sparse.csr_array((np.ones(count), (np.arange(count), columns)), (count, width))
    below_upper = sparse.hstack([picked, -sparse.diags_array(upper) @ is_on], format="csr")
    above_lower = sparse.hstack([-picked, sparse.diags_array(lower) @ is_on], format="csr")
    zeros = np.zeros(count)
    block = _block(name, count, width)
    matrix = widen(program.matrix, width + count)
    program = with_columns(program, block, matrix, zeros, zeros, zeros + 1, np.ones(count, bool))
    links = sparse.vstack([below_upper[upper > 0], above_lower[lower != 0]], format="csr")
    return _with_upper_limits(program, name, links, 0.0)


def _with_upper_limits(program: Program, name: str, matrix: Any, limit: float) -> Program:
    count = matrix.shape[0]
    block = _block(name, count, len(program.row_lower))
    matrix.eliminate_zeros()
    program = with_rows(program, matrix, np.full(count, -np.inf), np.full(count, limit))
    return replace(program, row_blocks=(*program.row_blocks, block))


def _block(name: str, count: int, start: int) -> Block:
    return Block(f"{AUXILIARY}.{name}", (Axis("i", range(count)),), None, start)
