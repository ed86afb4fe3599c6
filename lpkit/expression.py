"""This module defines `Expression`, an array of linear expressions over named axes.

An expression stores its nonzeros as chunks of (cell, column, coefficient) triples, plus a constant
in its unbroadcast shape. Adding two expressions only joins their lists of chunks. Repeated triples
are summed later, usually when the constraint matrix is compressed.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, NoReturn, overload

import numpy as np

from lpkit import display, reshaping, selection
from lpkit.alignment import align
from lpkit.arrays import Floats, Shape
from lpkit.axes import Axes, AxisSpec, broadcast_axes, make_axes, shape_of, size_of
from lpkit.blocks import Block, align_mask, block_of
from lpkit.constraint import Constraint
from lpkit.errors import ModelError
from lpkit.quadratic import Quadratic, multiply
from lpkit.terms import Terms, merge

# Beyond this many, chunks are merged, so that a sum built in a loop stays cheap to work on.
_MAX_CHUNKS = 64


class Expression:
    """An array of linear expressions with named axes, made from variables by arithmetic.

    Expressions can be added to and subtracted from each other, and combined with data by `+`, `-`,
    `*` and `/`. Comparing one by `<=`, `>=` or `==` gives a `Constraint`. No operation changes an
    expression in place.

    Two expressions are aligned by axis name. A list or NumPy array is aligned by NumPy's
    broadcasting rule, but may not add or enlarge an axis. A pandas or xarray object is aligned by
    label, and a Series on some levels of a MultiIndex is joined to them.
    Operands that do not align, or belong to different models, raise `ModelError`. A product of two
    expressions is a `Quadratic`, which can only stand in an objective.

    Attributes:
        axes: A dict from the name of each axis to its labels.
        shape: The length of each axis.

    Examples:
        >>> import lpkit
        >>> x = lpkit.Model().add_variables("x", {"period": 2})
        >>> 2 * x - x.shift(period=1) + [5, 7]
        Expression (period: 2)
          [0]: 2 x[0] + 5
          [1]: -x[0] + 2 x[1] + 7
    """

    # These make NumPy and pandas defer to our operators in `array * expression`.
    __array_ufunc__ = None
    __pandas_priority__ = 10_000

    def __init__(
        self, columns: Sequence[Block], axes: Axes, chunks: tuple[Terms, ...], constant: Floats
    ) -> None:
        self._columns = columns  # the model's own list, whose identity tells models apart
        self._axes = axes
        self._chunks = chunks if len(chunks) <= _MAX_CHUNKS else (merge(chunks),)
        self._constant = constant

    @property
    def axes(self) -> dict[str, Sequence[Hashable]]:
        """A dict from the name of each axis to its labels, in the order of the axes."""
        return {axis.name: axis.labels for axis in self._axes}

    @property
    def shape(self) -> Shape:
        """The length of each axis."""
        return shape_of(self._axes)

    # Arithmetic

    def __add__(self, other: Any) -> Expression:
        if isinstance(other, Quadratic):
            return NotImplemented
        if not isinstance(other, Expression):
            return self._derive(self._axes, self._chunks, self._constant + self._align(other))
        self._require_same_model(other)
        if not (self._axes or other._axes):  # the usual case in a loop, which should be quick
            constant = np.asarray(self._constant + other._constant)
            return self._derive((), self._chunks + other._chunks, constant)
        axes = broadcast_axes(self._axes, other._axes)
        left = self._broadcast(axes)
        right = other._broadcast(axes)
        return self._derive(axes, left._chunks + right._chunks, left._constant + right._constant)

    __radd__ = __add__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Any) -> Expression:
        if isinstance(other, Quadratic):
            return NotImplemented
        subtrahend = other if isinstance(other, Expression) else self._align(other)
        return self + -subtrahend

    def __rsub__(self, other: Any) -> Expression:
        return (-self).__add__(other)

    @overload
    def __mul__(self, other: Expression) -> Quadratic: ...

    @overload
    def __mul__(self, other: Any) -> Expression: ...

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Quadratic):
            return NotImplemented
        if isinstance(other, Expression):
            self._require_same_model(other)
            return multiply(self, other)
        if isinstance(other, int | float) and not self._axes and math.isfinite(other):
            chunks = tuple(Terms(c.cell, c.column, c.coefficient * other) for c in self._chunks)
            return self._derive((), chunks, np.asarray(self._constant * other))
        factor = self._align(other)
        with np.errstate(invalid="ignore"):  # NaN is reported later, with its block and cell
            chunks = tuple(chunk.scale(factor, self.shape) for chunk in self._chunks)
            constant = self._constant * factor if self._constant.any() else self._constant
        return self._derive(self._axes, chunks, constant)

    def __rmul__(self, other: Any) -> Expression:
        product: Expression = self * other
        return product

    def __pow__(self, exponent: int) -> Quadratic:
        if exponent != 2:
            raise TypeError(f"{self._subject}: the only power is ** 2, for use in an objective.")
        return multiply(self, self)

    def __truediv__(self, other: Any) -> Expression:
        with np.errstate(divide="ignore"):
            return self * (1 / self._align(other))

    # Comparison

    def __le__(self, other: Any) -> Constraint:
        return Constraint(self._minus(other), "<=")

    def __ge__(self, other: Any) -> Constraint:
        return Constraint(self._minus(other), ">=")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return Constraint(self._minus(other), "==")

    def __lt__(self, other: Any) -> NoReturn:
        raise TypeError(f"{self._subject}: solvers have no <, > or !=. Use <=, >= or ==.")

    __gt__ = __ne__ = __lt__
    __hash__ = object.__hash__  # variables are the keys of a MIP start

    def between(self, lower: Any, upper: Any) -> Constraint:
        """Build the ranged constraint `lower <= self <= upper`.

        Args:
            lower: The lower limits, as a number or as data that aligns with the axes.
            upper: The upper limits, in the same forms.

        Returns:
            A constraint whose sense is "range".

        Raises:
            TypeError: A limit is an expression, or is not numeric.
            ModelError: A limit does not align with the axes.
        """
        return Constraint(self, "range", (self._align(lower), self._align(upper)))

    # Selection

    def sel(self, **labels: Any) -> Expression:
        """Select entries by label, as in `sel(product="glycol")`.

        Args:
            **labels: For each axis to select from, one label, which drops the axis, or a list of
                labels, which keeps it. A tuple counts as one label. The name may also be that of a
                level of a MultiIndex. If one level is left, the axis takes its name.

        Returns:
            The selected entries.

        Raises:
            ModelError: An axis or a label is unknown, or a label is repeated.
            TypeError: A slice or a mask is given. Use `isel` for those.
        """
        return selection.select_by_label(self, labels)

    def isel(self, **positions: Any) -> Expression:
        """Select entries by position, as in `isel(period=-1)`.

        Args:
            **positions: For each axis to select from, an integer, which drops the axis, or a slice,
                a list of integers or a boolean mask, which keeps it.

        Returns:
            The selected entries, which keep their labels.

        Raises:
            ModelError: An axis is unknown, or a position is invalid, out of range or repeated.
        """
        return selection.select_by_position(self, positions)

    def __getitem__(self, key: Any) -> Expression:
        """Select along the axes in order, as in `x[0, "glycol"]` or `x[..., "glycol"]`.

        Strings are labels, as in `sel`. Anything else is a position, as in `isel`. A position that
        is also the label of another entry gives a warning.
        """
        return selection.select_by_subscript(self, key)

    def __iter__(self) -> NoReturn:
        raise TypeError(f"{self._subject} is not iterable; use .sum(), .sel() or .isel().")

    def where(self, mask: Any) -> Expression:
        """Replace entries by 0 wherever `mask` is false.

        Args:
            mask: Booleans that align with the axes.

        Returns:
            An expression with the same axes.

        Raises:
            ModelError: The mask is not boolean, or does not align with the axes.
        """
        keep = align_mask(mask, self._axes, self._subject)
        keep_cell = keep.reshape(-1)
        chunks = tuple(chunk.keep(keep_cell[chunk.cell]) for chunk in self._chunks)
        constant = np.where(keep, self._constant, 0) if self._constant.any() else self._constant
        return self._derive(self._axes, chunks, constant)

    # Linear maps along an axis

    def shift(self, **steps: int) -> Expression:
        """Move entries along axes, so that `shift(period=1)` gives each period the previous one.

        Args:
            **steps: For each axis to shift, the number of positions. A negative number looks ahead.

        Returns:
            An expression with the same axes, which is 0 in the positions that were vacated.

        Raises:
            ModelError: An axis is unknown, or a step is not an integer.
        """
        result = self
        for name, step in steps.items():
            length = self.shape[reshaping.dimension_of(self, name)]
            source = np.arange(length) - step
            result = result.gather(name, np.where((source >= 0) & (source < length), source, -1))
        return result

    def gather(self, axis: str, positions: Any, into: AxisSpec | None = None) -> Expression:
        """Look up entries along an axis by position, such as the parent of each node of a tree.

        Args:
            axis: The name of the axis to read from.
            positions: One integer for each entry of the result's axis. They may repeat.
            into: A dict with the axes that replace `axis`; `positions` has their shape. By default
                the axis is kept.

        Returns:
            An expression whose entry i is entry `positions[i]` of this one, or 0 where that is -1.

        Raises:
            ModelError: `axis` is unknown, a name in `into` is taken, or the positions
                are not integers, are out of range or are the wrong number.
        """
        return selection.gather_positions(self, axis, positions, into)

    def lookup(self, axis: str, labels: Any, into: str | AxisSpec) -> Expression:
        """Look up entries along an axis by labels that may repeat, such as each arc's source.

        Args:
            axis: The name of the axis to read from.
            labels: A label of `axis` for each entry of the new axis. It is a sequence, a dict or
                pandas Series keyed by the new axis's labels, or the name of one of its levels.
            into: A dict with the one axis that replaces `axis`, or only its name. Its labels are
                then those of the Series' index, or 0, 1, ...

        Returns:
            An expression whose entry i is the entry of this one with the label `labels[i]`.

        Raises:
            ModelError: `axis` or a label is unknown, an entry has no label, or the new axis's name
                is taken.
        """
        return selection.look_up(self, axis, labels, into)

    def group_sum(self, axis: str, groups: Any, into: str | AxisSpec) -> Expression:
        """Sum the entries along an axis by group, such as the units of each site.

        Args:
            axis: The name of the axis to sum along.
            groups: The group of each entry, as a sequence in the order of the axis, or as a dict or
                pandas Series keyed by its labels. It may also be the name of one of its levels.
            into: The name of the axis of groups, or a dict that also fixes its labels and their
                order. With only a name, groups come in order of first appearance, or sorted if
                `groups` is a NumPy array of numbers or strings.

        Returns:
            An expression in which the axis of groups replaces `axis`.

        Raises:
            ModelError: `axis` is unknown, `groups` does not give each entry one group, or `into` is
                not one axis with a free name and a label for every group.
        """
        return selection.sum_by_group(self, axis, groups, into)

    def dot(self, axis: str, matrix: Any, into: str | AxisSpec) -> Expression:
        """Multiply by a matrix along an axis.

        Args:
            axis: The name of the axis to sum along.
            matrix: A dense or sparse matrix with a row for each entry of `axis`, or a pandas
                DataFrame or xarray DataArray, which is aligned by label.
            into: The name of the axis that the matrix's columns become, or a dict that also gives
                its labels. With only a name, the labels are a DataFrame's columns, or 0, 1, ...

        Returns:
            An expression whose entry j along `into` is the sum of `matrix[i, j]` times entry i.

        Raises:
            ModelError: `axis` is unknown, `into` is not one axis with a free name, or the matrix
                does not fit the two axes.
        """
        return reshaping.multiply_along(self, axis, matrix, into)

    def sum(self, *axes: str) -> Expression:
        """Sum over axes.

        Args:
            *axes: The names of the axes to sum over. With none, the sum is over all axes. A name
                may also be that of a level of a MultiIndex. If one level is left, the axis takes
                its name.

        Returns:
            An expression over the remaining axes.

        Raises:
            ModelError: An axis is unknown.
        """
        return selection.sum_over_names(self, axes)

    def expand(self, axes: AxisSpec) -> Expression:
        """Repeat the expression along further axes.

        Args:
            axes: A dict from axis names to lengths or labels. It may include existing axes, with
                their labels, to reorder them.

        Returns:
            An expression with `axes` first, in their order, followed by its other axes.

        Raises:
            ModelError: An axis is invalid, or already exists with other labels.
        """
        leading = make_axes(axes)
        trailing = tuple(axis for axis in self._axes if axis.name not in axes)
        return self._broadcast(leading + trailing)

    def rename(self, **names: str) -> Expression:
        """Rename axes, as in `rename(product="other")`.

        Args:
            **names: The new name for each axis to rename. They are applied one after another.

        Returns:
            An expression with the same entries and labels.

        Raises:
            ModelError: An axis is unknown, or another axis has the new name.
        """
        result = self
        for old_name, new_name in names.items():
            i = reshaping.dimension_of(result, old_name)
            renamed = reshaping.replacement_axis(result, i, {new_name: result._axes[i].spec})
            axes = (*result._axes[:i], renamed, *result._axes[i + 1 :])
            result = self._derive(axes, self._chunks, self._constant)
        return result

    def __repr__(self) -> str:
        return display.format_expression(self)

    # Internals, shared with the rest of lpkit

    @property
    def _subject(self) -> str:
        """The words that name this expression in an error message, after its first variable."""
        for chunk in self._chunks:
            if len(chunk.column):
                return f"Expression in {block_of(self._columns, int(chunk.column[0])).name!r}"
        return "Expression"

    def _require_same_model(self, other: Expression) -> None:
        if other._columns is not self._columns:
            raise ModelError(f"{self._subject} and {other._subject} belong to different models.")

    def _minus(self, other: Any) -> Expression:
        """Return the body of a comparison with `other`, which must be linear."""
        if isinstance(other, Quadratic):
            other.__le__(self)
        return self.__sub__(other)

    def _derive(self, axes: Axes, chunks: tuple[Terms, ...], constant: Floats) -> Expression:
        """Return a new expression in the same model."""
        return _Derived(self._columns, axes, chunks, constant)

    def _align(self, data: Any) -> Floats:
        """Return numeric data as an array that broadcasts to this expression's shape."""
        if isinstance(data, int | float):
            return np.full((1,) * len(self._axes), data, dtype=np.float64)
        if isinstance(data, Expression):
            raise TypeError(f"{self._subject}: expected numbers here, not an expression.")
        return align(data, self._axes, self._subject)

    def _at(self, dimension: int, position: int) -> Expression:
        """Return the entries at one position of an axis, without that axis."""
        return reshaping.take_position(self, dimension, position)

    def _broadcast(self, axes: Axes) -> Expression:
        return reshaping.broadcast(self, axes)

    def _evaluate(self, values: Floats) -> Floats:
        """Return the value in each cell, given the value of each column."""
        total = np.zeros(size_of(self._axes))
        for cell, column, coefficient in self._chunks:
            total += np.bincount(cell, coefficient * values[column], len(total))
        return np.asarray(total.reshape(self.shape) + self._constant)


class _Derived(Expression):
    """The class of every expression that results from an operation.

    Python tries the right operand's comparison first if its class is a subclass of the left one's.
    If `a + b` were a plain `Expression`, then `a + b == x` for a `Variable` x would be evaluated as
    `x == a + b`, which flips the sign of the row's dual and of its right-hand side.
    """
