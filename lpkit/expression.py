"""Arrays of linear expressions over named axes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from lpkit import display
from lpkit.arrays import Floats, Ints, Shape, index_type, strides
from lpkit.axes import Axes, Axis, AxisSpec, describe, fit, make_axes, shape_of, size_of, union
from lpkit.blocks import Block, block_of, fit_mask
from lpkit.constraint import Constraint
from lpkit.errors import ModelError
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
        result = self
        for name, wanted in labels.items():
            axis = result._axes[result._dimension(name)]
            if isinstance(wanted, slice):
                raise TypeError(f"{self._owner}: slice axis {name!r} by position, with isel.")
            if _is_mask(wanted) and not _is_mask(axis.labels):
                raise TypeError(f"{self._owner}: select from axis {name!r} by a mask with isel.")
            many = isinstance(wanted, Iterable) and not isinstance(wanted, str | tuple)
            positions = axis.locate(wanted if many else [wanted], self._owner)
            result = result.isel(**{name: positions if many else positions[0]})
        return result

    def isel(self, **positions: Any) -> Expression:
        """Select by position: an integer drops the axis; a slice, list or mask keeps it."""
        result = self
        for name, wanted in positions.items():
            dimension = result._dimension(name)
            axis = result._axes[dimension]
            if hasattr(wanted, "to_frame") and wanted.dtype == bool:
                wanted = fit_mask(wanted, (axis,), self._owner)
            try:
                chosen = np.arange(len(axis))[wanted,]
                if wanted is None or np.ndim(chosen) > 1:
                    raise IndexError("give an integer, a slice, a list or a mask")
            except IndexError as error:
                raise ModelError(f"{self._owner}, axis {name!r}: {error}.") from None
            flat = np.reshape(chosen, -1)
            result = result._gather(dimension, flat, axis.subset(flat))
            if np.ndim(chosen) == 0:
                result = result.sum(name)
        return result

    def __getitem__(self, key: Any) -> Expression:
        """Select along the leading axes: strings are labels, all else is as in `isel`."""
        keys = key if isinstance(key, tuple) else (key,)
        for i in (i for i, part in enumerate(keys) if part is ...):
            keys = (*keys[:i], *[slice(None)] * (len(self._axes) - len(keys) + 1), *keys[i + 1 :])
            break
        if len(keys) > len(self._axes):
            raise ModelError(f"{self._owner}: {len(keys)} indices for {describe(self._axes)}.")
        result = self
        for axis, wanted in zip(self._axes, keys, strict=False):
            select = result.sel if np.asarray(wanted).dtype.kind == "U" else result.isel
            result = select(**{axis.name: wanted})
        return result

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
            length = self.shape[self._dimension(name)]
            source = np.arange(length) - step
            result = result.gather(name, np.where((source >= 0) & (source < length), source, -1))
        return result

    def gather(self, axis: str, positions: Any, into: AxisSpec | None = None) -> Expression:
        """Entry i of the result is entry `positions[i]` along `axis`, or 0 where that is -1.

        The result keeps the axis, as for a tree node's parent, unless `into` gives a new one.
        """
        dimension = self._dimension(axis)
        old = self._axes[dimension]
        new = self._target(dimension, into) if into else old
        source = np.asarray(positions)
        if hasattr(positions, "to_frame") and new.has_same_labels(positions.index.tolist()):
            source = source[np.argsort(new.locate(positions.index.tolist(), self._owner))]
        if source.shape != (len(new),) or (source.size and source.dtype.kind not in "iu"):
            raise ModelError(
                f"{self._owner}: gathering into axis {new.name!r} takes {len(new)} integers. "
                "For another length, name the new axis with into=."
            )
        if ((source < -1) | (source >= len(old))).any():
            raise ModelError(f"{self._owner}: axis {axis!r} has positions 0 to {len(old) - 1}.")
        return self._gather(dimension, source.astype(np.intp), new)

    def group_sum(self, axis: str, groups: Any, into: str | AxisSpec) -> Expression:
        """Sum along `axis` by `groups`, which holds one group label for each of its entries.

        `into` names the new axis; as a dict it also fixes the labels and their order.
        """
        dimension = self._dimension(axis)
        old = self._axes[dimension]
        if hasattr(groups, "keys"):
            if missing := [label for label in old.labels if label not in groups]:
                raise ModelError(f"{self._owner}: {missing[0]!r} of axis {axis!r} has no group.")
            groups = [groups[label] for label in old.labels]
        if len(groups) != len(old):
            raise ModelError(f"{self._owner}: axis {axis!r} needs {len(old)} group labels.")
        if isinstance(groups, np.ndarray) and groups.dtype != object:
            distinct, member = np.unique(groups, return_inverse=True)
            labels = distinct.tolist()
        else:
            labels = list(dict.fromkeys(groups))
            member = Axis("", labels).locate(groups, self._owner)
        new = self._target(dimension, {into: labels} if isinstance(into, str) else into)
        entries = (np.ones(len(old)), new.locate(labels, self._owner)[member])
        matrix = sparse.csr_array((*entries, np.arange(len(old) + 1)), (len(old), len(new)))
        return self._transform(dimension, matrix, new)

    def dot(self, axis: str, matrix: Any, into: str | AxisSpec) -> Expression:
        """Multiply along `axis` by a sparse or dense matrix with a row for each of its entries.

        The matrix's columns become the axis `into`: a name, or a dict that also gives labels.
        """
        dimension = self._dimension(axis)
        if np.ndim(matrix) != 2:
            raise ModelError(f"{self._owner}: dot along axis {axis!r} takes a 2-D matrix.")
        labels = getattr(matrix, "columns", np.shape(matrix)[1])
        new = self._target(dimension, {into: labels} if isinstance(into, str) else into)
        axes = (self._axes[dimension], new)
        if hasattr(matrix, "columns"):
            matrix = fit(matrix.rename_axis(index=axis, columns=new.name), axes, self._owner)
        if np.shape(matrix) != shape_of(axes):
            raise ModelError(
                f"{self._owner}: a matrix of shape {np.shape(matrix)} is not {describe(axes)}."
            )
        return self._transform(dimension, sparse.csr_array(matrix, dtype=np.float64), new)

    def sum(self, *axes: str) -> Expression:
        """Sum over the named axes, or over all of them."""
        gone = {self._dimension(name) for name in axes} or set(range(len(self._axes)))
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
            i = result._dimension(old)
            new = result._target(i, {name: result._axes[i].labels})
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

    def _dimension(self, name: str) -> int:
        for dimension, axis in enumerate(self._axes):
            if axis.name == name:
                return dimension
        raise ModelError(f"{self._owner} has no axis {name!r}; it has {describe(self._axes)}.")

    def _target(self, dimension: int, spec: AxisSpec) -> Axis:
        """The one axis in `spec`, which is to replace the axis at `dimension`."""
        new = make_axes(spec)
        if len(new) != 1:
            raise ModelError(f"{self._owner}: into= takes exactly one axis.")
        if any(axis.name == new[0].name for i, axis in enumerate(self._axes) if i != dimension):
            raise ModelError(f"{self._owner} already has an axis {new[0].name!r}.")
        return new[0]

    def _gather(self, dimension: int, source: Ints, new: Axis) -> Expression:
        target = np.flatnonzero(source >= 0)
        shape = (self.shape[dimension], len(new))
        matrix = sparse.csr_array((np.ones(len(target)), (source[target], target)), shape=shape)
        return self._transform(dimension, matrix, new)

    def _transform(self, dimension: int, matrix: sparse.csr_array, new: Axis) -> Expression:
        axes = (*self._axes[:dimension], new, *self._axes[dimension + 1 :])
        chunks = tuple(chunk.transform(self.shape, dimension, matrix) for chunk in self._chunks)
        if not self._constant.any():
            return self._with(axes, chunks, np.zeros((1,) * len(axes)))
        moved = np.moveaxis(self._constant, dimension, 0)
        rest = moved.shape[1:]
        flat = np.broadcast_to(moved, (matrix.shape[0], *rest)).reshape(-1, math.prod(rest))
        constant = np.moveaxis((matrix.T @ flat).reshape(len(new), *rest), 0, dimension)
        return self._with(axes, chunks, constant)

    def _broadcast(self, axes: Axes) -> Expression:
        """The same expression on `axes`, which include all of its own."""
        place = {axis.name: i for i, axis in enumerate(axes)}
        result = self
        for dimension, own in enumerate(self._axes):
            if own.name not in place:
                raise ModelError(f"{self._owner}: axis {own.name!r} is not in {describe(axes)}.")
            other = axes[place[own.name]]
            if own.matches(other):
                continue
            if not own.has_same_labels(other.labels):
                raise ModelError(
                    f"{self._owner}: axis {own.name!r} has the labels {own} on one side and "
                    f"{other} on the other. Select the same labels, or use .shift()."
                )
            result = result._gather(dimension, own.locate(other.labels, self._owner), other)
        places = [place[axis.name] for axis in self._axes]
        if places == list(range(len(axes))):
            return result
        size, steps = size_of(axes), strides(shape_of(axes))
        offsets = np.zeros(1, index_type(size))
        added = [i for i in range(len(axes)) if i not in places]
        for i in added:
            along = np.arange(len(axes[i]), dtype=offsets.dtype) * steps[i]
            offsets = (offsets[:, None] + along).reshape(-1)
        chunks = tuple(
            chunk.move(self.shape, [steps[i] for i in places], size).repeat(offsets)
            for chunk in result._chunks
        )
        ordered = result._constant.transpose(np.argsort(places).tolist())
        return self._with(axes, chunks, np.expand_dims(ordered, tuple(added)))

    def _evaluate(self, values: Floats) -> Floats:
        total = np.zeros(size_of(self._axes))
        for cell, column, coefficient in self._chunks:
            total += np.bincount(cell, coefficient * values[column], len(total))
        return np.asarray(total.reshape(self.shape) + self._constant)


class _Derived(Expression):
    """A sibling of `Variable`, not its base: Python would turn `a + b == x` into `x == a + b`.

    That would flip the sign of the row's dual and of its right-hand side.
    """


def _is_mask(values: Any) -> bool:
    items = list(values) if isinstance(values, Iterable) else [values]
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)


class Variable(Expression):
    """An array of decision variables, from `Model.add_variables`. Masked cells count as 0."""

    def __init__(
        self, columns: Sequence[Block], block: Block, lower: Floats, upper: Floats, integer: Any
    ) -> None:
        self._scale = 1.0 if block.scale is None else block.scale
        index = np.arange(block.start, block.span.stop, dtype=np.int32)
        terms = Terms(block.all_cells(), index, np.broadcast_to(self._scale, index.shape))
        super().__init__(columns, block.axes, (terms,), np.zeros((1,) * len(block.axes)))
        self._block = block
        self._lower, self._upper, self._integer = lower, upper, integer

    @property
    def name(self) -> str:
        """The name under which the variable was added."""
        return self._block.name

    @property
    def lower(self) -> Floats:
        """The lower bounds, with 0 in masked cells."""
        return self._block.unflatten(self._lower * self._scale)

    @property
    def upper(self) -> Floats:
        """The upper bounds, with 0 in masked cells."""
        return self._block.unflatten(self._upper * self._scale)

    @property
    def _owner(self) -> str:
        return f"Variable {self.name!r}"

    def __repr__(self) -> str:
        return display.variable(self)
