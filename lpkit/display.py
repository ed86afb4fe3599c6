"""This module formats expressions, constraints and variables as algebra, abridging long ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lpkit.arrays import Floats, Ints, pick
from lpkit.axes import Axes, cell_name, describe_axes, size_of
from lpkit.blocks import Block, name_of
from lpkit.terms import merge

if TYPE_CHECKING:
    from scipy import sparse

    from lpkit.constraint import Constraint
    from lpkit.expression import Expression
    from lpkit.variable import Variable

_MAX_TERMS = 8  # shown of one sum, which then fits on a line or two
_MAX_LINES = 6  # shown of one array: half from its start and half from its end


def format_linear(
    blocks: Sequence[Block], columns: Ints, coefficients: Floats, constant: float = 0
) -> str:
    """Return a sum such as `2 x[0] - y + 5`, without the terms whose coefficient is 0."""
    nonzero = np.flatnonzero(coefficients)
    pieces = []
    for i in nonzero[:_MAX_TERMS]:
        magnitude = abs(coefficients[i])
        factor = "" if magnitude == 1 else f"{magnitude:.10g} "
        pieces.append(f"{_sign(coefficients[i])} {factor}{name_of(blocks, columns[i])}")
    if len(nonzero) > _MAX_TERMS:
        pieces.append(f"+ ... ({len(nonzero)} terms)")
    if constant or not pieces:
        pieces.append(f"{_sign(constant)} {abs(constant):.10g}")
    text = " ".join(pieces)
    if text.startswith("+ "):
        return text.removeprefix("+ ")
    return "-" + text.removeprefix("- ")


def format_limits(body: str, lower: float, upper: float) -> str:
    """Return `body` with its finite limits, such as `x <= 5`, `1 <= x <= 5` or `x free`."""
    # Adding 0.0 turns -0 into 0.
    lower_text = f"{lower + 0.0:.10g}"
    upper_text = f"{upper + 0.0:.10g}"
    if lower == upper:
        return f"{body} == {upper_text}"
    if lower == -np.inf and upper == np.inf:
        return f"{body} free"
    if lower == -np.inf:
        return f"{body} <= {upper_text}"
    if upper == np.inf:
        return f"{body} >= {lower_text}"
    return f"{lower_text} <= {body} <= {upper_text}"


def format_row(
    blocks: Sequence[Block], matrix: sparse.csr_array, row: int, lower: float, upper: float
) -> str:
    """Return one row of `matrix` between its limits. `blocks` supply the columns' names."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    body = format_linear(blocks, matrix.indices[span], matrix.data[span])
    return format_limits(body, lower, upper)


def format_listing(title: str, axes: Axes, count: int, format_line: Callable[[int], str]) -> str:
    """Return a title, then the first and last few of `count` lines. A scalar takes one line."""
    if not axes:
        return f"{title}: {format_line(0) if count else 'absent'}"
    lines = [f"{title} {describe_axes(axes)}"]
    if count <= _MAX_LINES:
        lines += map(format_line, range(count))
    else:
        half = _MAX_LINES // 2
        lines += map(format_line, range(half))
        lines.append("...")
        lines += map(format_line, range(count - half, count))
    return "\n  ".join(lines)


def cell_prefix(axes: Axes, cell: int) -> str:
    """Return the start of a cell's line, such as "[3, glycol]: ", or "" if there are no axes."""
    return cell_name("", axes, cell) + ": " if axes else ""


def comparison(constraint: Constraint, cell: int) -> str:
    """Return one cell of a constraint, with the body's constant moved into the limits."""
    body = constraint.body
    lower, upper = (_value_at(limit, body, cell) for limit in constraint._limits())
    return format_limits(_format_terms(body, cell), lower, upper)


def format_expression(expression: Expression) -> str:
    """Return an abridged listing of an expression, with a line for each cell."""
    axes = expression._axes

    def format_line(cell: int) -> str:
        constant = _value_at(expression._constant, expression, cell)
        return cell_prefix(axes, cell) + _format_terms(expression, cell, constant)

    return format_listing("Expression", axes, size_of(axes), format_line)


def format_constraint(constraint: Constraint) -> str:
    """Return an abridged listing of a constraint, with a line for each cell."""
    axes = constraint.body._axes

    def format_line(cell: int) -> str:
        return cell_prefix(axes, cell) + comparison(constraint, cell)

    return format_listing("Constraint", axes, size_of(axes), format_line)


def format_variable(variable: Variable) -> str:
    """Return an abridged listing of a variable, with the bounds of each column on a line."""
    block = variable._block

    def format_line(i: int) -> str:
        name = block.entry_name(block.start + i)
        text = format_limits(name, variable._lower[i], variable._upper[i])
        return f"{text}, integer" if variable._integer[i] else text

    return format_listing(f"Variable {block.name}", block.axes, block.count, format_line)


def _sign(value: float) -> str:
    return "-" if value < 0 else "+"


def _value_at(values: Floats, expression: Expression, cell: int) -> float:
    """Return one cell of `values` broadcast to the shape of `expression`."""
    return float(pick(values, expression.shape, np.array([cell]))[0])


def _format_terms(expression: Expression, cell: int, constant: float = 0) -> str:
    """Return the sum of `constant` and the terms in one cell of `expression`."""
    terms = merge([chunk.keep(chunk.cell == cell) for chunk in expression._chunks])
    return format_linear(expression._columns, terms.column, terms.coefficient, constant)
