"""Text that reads like the algebra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lpkit.arrays import Floats, Ints, pick
from lpkit.axes import Axes, cell_name, describe, size_of
from lpkit.blocks import Block, name_of
from lpkit.terms import merge

if TYPE_CHECKING:
    from scipy import sparse

    from lpkit.constraint import Constraint
    from lpkit.expression import Expression
    from lpkit.variable import Variable

_MOST_TERMS = 8
_MOST_LINES = 6


def linear(
    blocks: Sequence[Block], columns: Ints, coefficients: Floats, constant: float = 0
) -> str:
    present = np.flatnonzero(coefficients)
    pieces = []
    for i in present[:_MOST_TERMS]:
        size = "" if abs(coefficients[i]) == 1 else f"{abs(coefficients[i]):.10g} "
        pieces.append(f"{'-' if coefficients[i] < 0 else '+'} {size}{name_of(blocks, columns[i])}")
    if len(present) > _MOST_TERMS:
        pieces.append(f"+ ... ({len(present)} terms)")
    if constant or not pieces:
        pieces.append(f"{'-' if constant < 0 else '+'} {abs(constant):.10g}")
    text = " ".join(pieces)
    return text[2:] if text[0] == "+" else "-" + text[2:]


def limited(body: str, lower: float, upper: float) -> str:
    low, high = f"{lower + 0.0:.10g}", f"{upper + 0.0:.10g}"
    if lower == upper:
        return f"{body} == {high}"
    if lower == -np.inf:
        return f"{body} free" if upper == np.inf else f"{body} <= {high}"
    return f"{body} >= {low}" if upper == np.inf else f"{low} <= {body} <= {high}"


def row(
    blocks: Sequence[Block], matrix: sparse.csr_array, i: int, lower: float, upper: float
) -> str:
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return limited(linear(blocks, matrix.indices[span], matrix.data[span]), lower, upper)


def listing(title: str, axes: Axes, count: int, line: Callable[[int], str]) -> str:
    """A title and the first and last few of `count` lines."""
    if not axes:
        return f"{title}: {line(0) if count else 'absent'}"
    half = _MOST_LINES // 2
    shown = (
        range(count) if count <= _MOST_LINES else [*range(half), -1, *range(count - half, count)]
    )
    return "\n  ".join([f"{title} {describe(axes)}", *("..." if i < 0 else line(i) for i in shown)])


def prefix(axes: Axes, cell: int) -> str:
    return cell_name("", axes, cell) + ": " if axes else ""


def _at(values: Floats, item: Expression, cell: int) -> float:
    return float(pick(values, item.shape, np.array([cell]))[0])


def cell_text(item: Expression, cell: int, constant: bool = True) -> str:
    terms = merge([chunk.keep(chunk.cell == cell) for chunk in item._chunks])
    offset = _at(item._constant, item, cell) if constant else 0
    return linear(item._columns, terms.column, terms.coefficient, offset)


def comparison(item: Constraint, cell: int) -> str:
    lower, upper = (_at(limit, item.body, cell) for limit in item._limits())
    return limited(cell_text(item.body, cell, constant=False), lower, upper)


def expression(item: Expression) -> str:
    axes = item._axes
    return listing(
        "Expression", axes, size_of(axes), lambda i: prefix(axes, i) + cell_text(item, i)
    )


def constraint(item: Constraint) -> str:
    axes = item.body._axes
    return listing(
        "Constraint", axes, size_of(axes), lambda i: prefix(axes, i) + comparison(item, i)
    )


def variable(item: Variable) -> str:
    block = item._block

    def line(i: int) -> str:
        text = limited(block.entry_name(block.start + i), item._lower[i], item._upper[i])
        return text + (", integer" if item._integer[i] else "")

    return listing(f"Variable {block.name}", block.axes, block.count, line)
