"""Arrays of linear expressions over named axes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from lpkit import display, selection
from lpkit.arrays import Floats, Shape, strides
from lpkit.axes import Axes, AxisSpec, describe, fit, make_axes, shape_of, size_of, union
from lpkit.blocks import Block, block_of, fit_mask
from lpkit.constraint import Constraint
from lpkit.errors import ModelError
from lpkit.reshaping import broadcast, dimension_of, target, transform
from lpkit.terms import Terms, merge

_MOST_CHUNKS = 64


class Expression:
    """An array of linear expressions with named axes, made from variables by arithmetic.

    Expressions meet each other by axis name, NumPy arrays by NumPy's rule (without being
    enlarged) and pandas objects by label. Comparing one gives a `Constraint`.

    Example:
        >>> import lpkit
        >>> x = lpkit.Model().add_variables("x", {"period": 2})
        >>> 2 * x - x.shift(period=1) + [5, 7]
        Expression (period: 2)
          [0]: 2 x[0] + 5
          [1]: -x[0] + 2 x[1] + 7
    """

    # NumPy and pandas must hand their operators over to ours.
    __array_ufunc__ = None
    __pandas_priority__ = 10_000

    def __init__(
        self, columns: Sequence[Block], axes: Axes, chunks: tuple[Terms, ...], constant: Floats
    ) -> None:
        self._columns = columns
        self._axes = axes
        self._chunks = chunks if len(chunks) <= _MOST_CHUNKS else (merge(chunks),)
        self._constant = constant

    @property
    def axes(self) -> dict[str, Sequence[Hashable]]:
        """The labels of each axis, in order."""
        return {axis.name: axis.labels for axis in self._axes}

    @property
    def shape(self) -> Shape:
        """The length of each axis."""
        return shape_of(self._axes)

    # Arithmetic

    def __add__(self, other: Any) -> Expression:
        if not isinstance(other, Expression):
            return self._with(self._axes, self._chunks, self._constant + self._fit(other))
        if other._columns is not self._columns:
            raise ModelError(f"{self._owner} and {other._owner} belong to different models.")
        axes = union(self._axes, other._axes)
        left, right = self._broadcast(axes), other._broadcast(axes)
        return self._with(axes, left._chunks + right._chunks, left._constant + right._constant)

    __radd__ = __add__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Any) -> Expression:
        return self + -(other if isinstance(other, Expression) else self._fit(other))

    def __rsub__(self, other: Any) -> Expression:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            raise TypeError(f"{self._owner} times {other._owner} is not linear.")
        factor = self._fit(other)
        with np.errstate(invalid="ignore"):  # NaN is reported later, with its block and cell
            chunks = tuple(chunk.scale(factor, self.shape) for chunk in self._chunks)
            constant = self._constant * factor if self._constant.any() else self._constant
        return self._with(self._axes, chunks, constant)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        with np.errstate(divide="ignore"):
            return self * (1 / self._fit(other))

    # Comparison

    def __le__(self, other: Any) -> Constraint:
        return Constraint(self - other, "<=")

    def __ge__(self, other: Any) -> Constraint:
        return Constraint(self - other, ">=")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, "==")

    def __lt__(self, other: Any) -> NoReturn:
        raise TypeError(f"{self._owner}: solvers have no <, > or !=. Use <=, >= or ==.")

    __gt__ = __ne__ = __lt__
    __hash__ = object.__hash__

    def between(self, lower: Any, upper: Any) -> Constraint:
        """The ranged constraint `lower <= self <= upper`, for numbers or arrays."""
        return Constraint(self, "range", (self._fit(lower), self._fit(upper)))

    # Selection

    def sel(self, **labels: Any) -> Expression:
        """Select by label. One label drops the axis; a list of labels keeps it."""
        return selection.by_label(self, labels)

    def isel(self, **positions: Any) -> Expression:
        """Select by position: an integer drops the axis; a slice, list or mask keeps it."""
        return selection.by_position(self, positions)

    def __getitem__(self, key: Any) -> Expression:
        """Select along the leading axes: strings are labels, all else is as in `isel`."""
        return selection.by_index(self, key)

    def __iter__(self) -> NoReturn:
        raise TypeError(f"{self._owner} is not iterable; use .sum(), .sel() or .isel().")

    def where(self, mask: Any) -> Expression:
        """This expression where `mask` is true, and 0 elsewhere."""
        keep = fit_mask(mask, self._axes, self._owner)
        flat = keep.reshape(-1)
        chunks = tuple(chunk.keep(flat[chunk.cell]) for chunk in self._chunks)
        constant = np.where(keep, self._constant, 0) if self._constant.any() else self._constant
        return self._with(self._axes, chunks, constant)

    # Maps along an axis

    def shift(self, **steps: int) -> Expression:
        """Move entries along axes: `shift(period=1)` is the previous period. 0 shifts in."""
        result = self
        for name, step in steps.items():
            length = self.shape[dimension_of(self, name)]
            source = np.arange(length) - step
            result = result.gather(name, np.where((source >= 0) & (source < length), source, -1))
        return result

    def gather(self, axis: str, positions: Any, into: AxisSpec | None = None) -> Expression:
        """Entry i of the result is entry `positions[i]` along `axis`, or 0 where that is -1.

        The result keeps the axis, as for a tree node's parent, unless `into` gives a new one.
        """
        return selection.gathered(self, axis, positions, into)

    def group_sum(self, axis: str, groups: Any, into: str | AxisSpec) -> Expression:
        """Sum along `axis` by `groups`, which holds one group label for each of its entries.

        `into` names the new axis; as a dict it also fixes the labels and their order.
        """
        return selection.grouped(self, axis, groups, into)

    def dot(self, axis: str, matrix: Any, into: str | AxisSpec) -> Expression:
        """Multiply along `axis` by a sparse or dense matrix with a row for each of its entries.

        The matrix's columns become the axis `into`: a name, or a dict that also gives labels.
        """
        dimension = dimension_of(self, axis)
        if np.ndim(matrix) != 2:
            raise ModelError(f"{self._owner}: dot along axis {axis!r} takes a 2-D matrix.")
        labels = getattr(matrix, "columns", np.shape(matrix)[1])
        new = target(self, dimension, {into: labels} if isinstance(into, str) else into)
        axes = (self._axes[dimension], new)
        if hasattr(matrix, "columns"):
            matrix = fit(matrix.rename_axis(index=axis, columns=new.name), axes, self._owner)
        if np.shape(matrix) != shape_of(axes):
            raise ModelError(
                f"{self._owner}: a matrix of shape {np.shape(matrix)} is not {describe(axes)}."
            )
        return transform(self, dimension, sparse.csr_array(matrix, dtype=np.float64), new)

    def sum(self, *axes: str) -> Expression:
        """Sum over the named axes, or over all of them."""
        gone = {dimension_of(self, name) for name in axes} or set(range(len(self._axes)))
        kept = tuple(axis for i, axis in enumerate(self._axes) if i not in gone)
        steps = strides(tuple(1 if i in gone else n for i, n in enumerate(self.shape)))
        chunks = tuple(chunk.move(self.shape, steps, size_of(kept)) for chunk in self._chunks)
        lengths = [self.shape[i] if i in gone else n for i, n in enumerate(self._constant.shape)]
        constant = np.broadcast_to(self._constant, lengths).sum(axis=tuple(gone))
        return self._with(kept, chunks, np.asarray(constant))

    def expand(self, axes: AxisSpec) -> Expression:
        """Repeat along further axes. The result has `axes` first, in their order."""
        new = make_axes(axes)
        return self._broadcast((*new, *(axis for axis in self._axes if axis.name not in axes)))

    def rename(self, **names: str) -> Expression:
        """Rename axes, as in `rename(product="other")`."""
        result = self
        for old, name in names.items():
            i = dimension_of(result, old)
            new = target(result, i, {name: result._axes[i].labels})
            axes = (*result._axes[:i], new, *result._axes[i + 1 :])
            result = self._with(axes, self._chunks, self._constant)
        return result

    def __repr__(self) -> str:
        return display.expression(self)

    # Plumbing

    @property
    def _owner(self) -> str:
        """Names this expression in errors."""
        for chunk in self._chunks:
            if len(chunk.column):
                return f"Expression in {block_of(self._columns, int(chunk.column[0])).name!r}"
        return "Expression"

    def _with(self, axes: Axes, chunks: tuple[Terms, ...], constant: Floats) -> Expression:
        return _Derived(self._columns, axes, chunks, constant)

    def _fit(self, data: Any) -> Floats:
        if isinstance(data, int | float):
            return np.full((1,) * len(self._axes), data, dtype=np.float64)
        if isinstance(data, Expression):
            raise TypeError(f"{self._owner}: expected numbers here, not an expression.")
        return fit(data, self._axes, self._owner)

    def _broadcast(self, axes: Axes) -> Expression:
        return broadcast(self, axes)

    def _evaluate(self, values: Floats) -> Floats:
        total = np.zeros(size_of(self._axes))
        for cell, column, coefficient in self._chunks:
            total += np.bincount(cell, coefficient * values[column], len(total))
        return np.asarray(total.reshape(self.shape) + self._constant)


class _Derived(Expression):
    """A sibling of `Variable`, not its base: Python would turn `a + b == x` into `x == a + b`.

    That would flip the sign of the row's dual and of its right-hand side.
    """
