"""This module defines `Quadratic`, the product of two expressions, for use in objectives."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints, Shape, join
from lpkit.axes import broadcast_axes, describe_axes, size_of
from lpkit.errors import ModelError
from lpkit.terms import Terms, merge

if TYPE_CHECKING:
    from lpkit.expression import Expression


class Products(NamedTuple):
    """Terms `coefficient * x[first] * x[second]`, each in one cell. Repeated terms add up."""

    cell: Ints
    first: Ints
    second: Ints
    coefficient: Floats


class Quadratic:
    """An array of quadratic expressions, as `x * y` and `x ** 2` give.

    It can be added to other expressions, scaled by data and summed. Once it has no axes, it can be
    an objective. It cannot stand in a constraint.

    Attributes:
        axes: A dict from the name of each axis to its labels.
        shape: The length of each axis.

    Examples:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> x = m.add_variables("x", {"i": 2})
        >>> m.minimize(((x - [1, 3]) ** 2).sum())
        >>> m.solve().value(x).round(4)
        array([1., 3.])
    """

    __array_ufunc__ = None
    __pandas_priority__ = 10_000

    def __init__(self, linear: Expression, products: Products) -> None:
        self._linear = linear
        self._products = products

    @property
    def axes(self) -> dict[str, Sequence[Hashable]]:
        """A dict from the name of each axis to its labels, in the order of the axes."""
        return self._linear.axes

    @property
    def shape(self) -> Shape:
        """The length of each axis."""
        return self._linear.shape

    def sum(self, *axes: str) -> Quadratic:
        """Sum over axes.

        Args:
            *axes: The names of the axes to sum over. With none, the sum is over all axes.

        Returns:
            A quadratic expression over the remaining axes.

        Raises:
            ModelError: An axis is unknown.
        """
        return self._mapped(lambda expression: expression.sum(*axes))

    def __add__(self, other: Any) -> Quadratic:
        linear = self._linear + (other._linear if isinstance(other, Quadratic) else other)
        parts = [
            operand._mapped(lambda expression: expression._broadcast(linear._axes))._products
            for operand in (self, other)
            if isinstance(operand, Quadratic)
        ]
        return Quadratic(linear, Products(*map(np.concatenate, zip(*parts, strict=True))))

    __radd__ = __add__

    def __neg__(self) -> Quadratic:
        return self.__mul__(-1.0)

    def __sub__(self, other: Any) -> Quadratic:
        return (-self).__add__(other).__neg__()

    def __rsub__(self, other: Any) -> Quadratic:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> Quadratic:
        if isinstance(other, Quadratic) or hasattr(other, "_chunks"):
            raise TypeError(f"{self._linear._subject}: a product of three is not quadratic.")
        return self._mapped(lambda expression: expression * other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Quadratic:
        return self._mapped(lambda expression: expression / other)

    def __le__(self, other: Any) -> NoReturn:
        raise TypeError(
            f"{self._linear._subject}: a product of expressions is not linear, and can only stand "
            "in the objective."
        )

    __ge__ = __lt__ = __gt__ = __le__
    __eq__ = __ne__ = __le__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"Quadratic {describe_axes(self._linear._axes)}"

    def _mapped(self, operation: Callable[[Expression], Expression]) -> Quadratic:
        """Apply a linear operation on expressions to the products as well."""
        linear = operation(self._linear)
        # The products pass through as linear terms, each with its own number for a column.
        cell, first, second, coefficient = self._products
        numbered = Terms(cell, np.arange(len(cell), dtype=np.int32), coefficient)
        axes = self._linear._axes
        (moved,) = operation(
            self._linear._derive(axes, (numbered,), np.zeros((1,) * len(axes)))
        )._chunks
        products = Products(
            moved.cell, first[moved.column], second[moved.column], moved.coefficient
        )
        return Quadratic(linear, products)

    def _evaluate(self, values: Floats) -> Floats:
        """Return the value in each cell, given the value of each column."""
        cell, first, second, coefficient = self._products
        amounts = coefficient * values[first] * values[second]
        total = np.bincount(cell, amounts, size_of(self._linear._axes)).reshape(self.shape)
        return np.asarray(total + self._linear._evaluate(values))

    def _hessian(self, width: int) -> sparse.csr_array | None:
        """Return the symmetric Q for which the products add up to x'Qx / 2, or None if it is 0."""
        _, first, second, coefficient = self._products
        if not np.isfinite(coefficient).all():
            raise ModelError("Objective: the coefficient of a product is not a finite number.")
        half = sparse.csr_array((coefficient, (first, second)), shape=(width, width))
        hessian = sparse.csr_array(half + half.T)
        hessian.eliminate_zeros()
        return hessian if hessian.nnz else None


def multiply(left: Expression, right: Expression) -> Quadratic:
    """Return the product of two expressions of one model, cell by cell."""
    axes = broadcast_axes(left._axes, right._axes)
    left = left._broadcast(axes)
    right = right._broadcast(axes)
    right_terms = right._derive(axes, right._chunks, np.zeros((1,) * len(axes)))
    linear = left * right._constant + right_terms * left._constant
    one = _merged(left)
    other = _merged(right)
    # Each term on the left meets all the terms on the right that lie in its cell.
    starts = np.searchsorted(other.cell, one.cell, "left")
    counts = np.searchsorted(other.cell, one.cell, "right") - starts
    i = np.repeat(np.arange(len(counts)), counts)
    j = np.arange(len(i)) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
    coefficient = one.coefficient[i] * other.coefficient[j]
    return Quadratic(linear, Products(one.cell[i], one.column[i], other.column[j], coefficient))


def _merged(expression: Expression) -> Terms:
    if any(len(chunk.cell) for chunk in expression._chunks):
        return merge(expression._chunks)
    return Terms(join([], np.int32), join([], np.int32), join([], np.float64))
