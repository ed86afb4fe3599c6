"""This module models piecewise-linear functions as weighted means of their breakpoints.

In general, at most two neighbouring weights may be positive, which takes a special ordered set. A
convex cost needs none, since the optimum chooses such weights by itself. Whether a function is such
a cost depends on the objective and the rows, so that is decided when the model is compiled.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpkit.alignment import align
from lpkit.arrays import Bools, Ints
from lpkit.axes import Axis, cell_place, shape_of
from lpkit.errors import ModelError
from lpkit.expression import Expression
from lpkit.program import OrderedSets, Program
from lpkit.special import joined_sets
from lpkit.variable import Variable

if TYPE_CHECKING:
    from lpkit.model import Model

_POINT = "breakpoint"
_ROUNDING = 1e-12  # of the largest slope


@dataclass(frozen=True, eq=False, kw_only=True)
class Piecewise:
    """An array of piecewise-linear functions in a model.

    Attributes:
        value: The variable that holds each function's value.
        weights: The columns of the weights, by function and breakpoint.
        is_convex: Whether each function is convex.
        is_concave: Whether each function is concave.
    """

    value: Variable
    weights: Ints
    is_convex: Bools
    is_concave: Bools

    def needs_set(self, program: Program) -> Bools:
        """Return for which functions the optimum might mix breakpoints that are no neighbours."""
        span = self.value._block.span
        cost = -program.cost[span] if program.maximize else program.cost[span]
        entries = program.matrix[:, span].tocoo()
        has_lower = np.isfinite(program.row_lower)[entries.row]
        has_upper = np.isfinite(program.row_upper)[entries.row]
        is_positive = entries.data > 0

        def count(is_lock: Bools) -> Any:
            return np.bincount(entries.col, is_lock, len(cost))

        # Only the equation that defines the value may keep it from moving as its cost asks.
        may_fall = count(np.where(is_positive, has_lower, has_upper)) <= 1
        may_rise = count(np.where(is_positive, has_upper, has_lower)) <= 1
        may_fall &= program.lower[span] <= self.value._lower
        may_rise &= program.upper[span] >= self.value._upper
        is_safe = (self.is_convex & (cost > 0) & may_fall) | (
            self.is_concave & (cost < 0) & may_rise
        )
        if program.hessian is not None:
            is_safe &= np.diff(program.hessian.indptr)[span] == 0
        is_safe &= ~np.isin(np.arange(span.start, span.stop), program.sos.column)
        return np.asarray(~(is_safe | (self.is_convex & self.is_concave)))


def add_piecewise(
    model: Model, name: str, x: Expression, breakpoints: Any, values: Any
) -> Piecewise:
    """Check the arguments of `Model.add_piecewise`, and add its variables and constraints."""
    subject = f"Piecewise function {name!r}"
    count = np.shape(breakpoints)[-1] if np.ndim(breakpoints) else 0
    if count < 2 or any(axis.name == _POINT for axis in x._axes):
        raise ModelError(f"{subject} needs two or more breakpoints, and no axis named {_POINT!r}.")
    labels = getattr(breakpoints, "columns", range(count))
    axes = (*x._axes, Axis.from_spec(_POINT, labels))
    points, heights = (
        np.broadcast_to(align(data, axes, subject), shape_of(axes))
        for data in (breakpoints, values)
    )
    widths = np.diff(points).reshape(-1, count - 1)
    is_valid = (widths > 0).all(axis=1) & np.isfinite(points + heights).reshape(-1, count).all(
        axis=1
    )
    if not is_valid.all():
        place = cell_place(x._axes, int(np.argmin(is_valid)))
        raise ModelError(f"{subject}{place}: breakpoints must increase, and all numbers be finite.")
    slopes = np.diff(heights).reshape(-1, count - 1) / widths
    tolerance = _ROUNDING * np.abs(slopes).max(axis=1, keepdims=True)

    spec = {axis.name: axis.spec for axis in axes}
    weights = model.add_variables(f"{name}.weights", spec, upper=1)
    del spec[_POINT]
    # The weights imply these bounds. They are stated so that logic can derive a big-M from them.
    value = model.add_variables(name, spec, lower=heights.min(axis=-1), upper=heights.max(axis=-1))
    model.add_constraints(f"{name}.weights", weights.sum(_POINT) == 1)
    model.add_constraints(f"{name}.argument", (weights * points).sum(_POINT) == x)
    model.add_constraints(name, (weights * heights).sum(_POINT) == value)
    span = weights._block.span
    return Piecewise(
        value=value,
        weights=np.arange(span.start, span.stop).reshape(-1, count),
        is_convex=(np.diff(slopes) >= -tolerance).all(axis=1),
        is_concave=(np.diff(slopes) <= tolerance).all(axis=1),
    )


def with_needed_sets(program: Program, functions: Sequence[Piecewise]) -> Program:
    """Return the program with a set of type 2 for each function that needs one."""
    if not functions:
        return program
    sets = [program.sos]
    for function in functions:
        weights = function.weights[function.needs_set(program)]
        count, size = weights.shape
        sets.append(OrderedSets(np.full(count, 2), np.full(count, size), weights.reshape(-1)))
    return replace(program, sos=joined_sets(sets))
