"""The model: variables, constraints, logic and an objective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from lpkit import display
from lpkit.arrays import Bools, join, round_scale
from lpkit.assembly import Assembly
from lpkit.axes import Axes, AxisSpec, make_axes, size_of, union
from lpkit.blocks import Block, end_of, fit_mask, true_cells
from lpkit.conflict import Conflict, find_conflict
from lpkit.constraint import Conjunction, Constraint, parts_of
from lpkit.errors import FileFormatError, ModelError
from lpkit.expression import Expression
from lpkit.files import PathLike, write_atomically
from lpkit.formats import starts
from lpkit.formats.names import locate_names
from lpkit.formats.solutions import read_outcome
from lpkit.formats.writing import write_program
from lpkit.loaded import LoadedModel, Start, round_inward, start_vector
from lpkit.logic import REFORMULATIONS
from lpkit.logic.repair import find_breach
from lpkit.logic.statements import Disjunction, Guarded, Implication, imply
from lpkit.program import Program
from lpkit.result import Result, Scope
from lpkit.rows import Rows, check_limits, make_rows, objective_of
from lpkit.variable import Variable

Statement = Constraint | Conjunction | Sequence[Constraint]
_MOST_COLUMNS = 2**31 - 1


class Model:
    """A linear or mixed-integer model, built from arrays of variables and constraints.

    Example:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> make = m.add_variables("make", {"product": ["glycol", "oxide"]}, upper=[4, 6])
        >>> _ = m.add_constraints("feed", (make * [1, 2]).sum() <= 10)
        >>> m.maximize((make * [3, 5]).sum())
        >>> m.solve().value(make)
        array([4., 3.])
    """

    def __init__(self) -> None:
        self._columns: list[Block] = []
        self._variables: dict[str, Variable] = {}
        self._rows: dict[str, Rows] = {}
        self._logic: dict[str, Implication | Disjunction] = {}
        self._height = 0
        self._cost, self._constant, self._maximize = np.zeros(0), 0.0, False

    @property
    def variables(self) -> Mapping[str, Variable]:
        """The variables by name."""
        return MappingProxyType(self._variables)

    @property
    def constraints(self) -> Mapping[str, Rows]:
        """The linear constraints by name."""
        return MappingProxyType(self._rows)

    def add_variables(
        self,
        name: str,
        axes: AxisSpec | None = None,
        *,
        lower: Any = 0.0,
        upper: Any = np.inf,
        integer: Any = False,
        mask: Any = None,
        size: Any = None,
    ) -> Variable:
        """Add an array of variables; without `axes`, a single one.

        Each axis has a size or a list of labels. Cells where `mask` is false get no column
        and count as 0. A binary variable is `integer=True, upper=1`.

        `size` is a continuous variable's typical size. Where that is extreme, its columns count
        in a power of ten, in solvers and in files, and rows and costs are scaled to match. Bounds,
        values and duals keep your units.

        Raises:
            ModelError: The name is taken, or a bound is NaN, crossed or does not fit the axes.
        """
        _check_name(name, self._variables)
        owner, grid = f"Variable {name!r}", make_axes(axes)
        cells = None if mask is None else true_cells(fit_mask(mask, grid, owner))
        block = Block(name, grid, cells, end_of(self._columns))
        if block.span.stop > _MOST_COLUMNS:
            raise ModelError(f"{owner}: {size_of(grid):,} columns are more than solvers take.")
        if size is not None:
            sizes = block.flatten(size)
            if np.any(integer) or not (np.isfinite(sizes) & (sizes > 0)).all():
                raise ModelError(f"{owner}: size takes positive numbers, for continuous variables.")
            block = replace(block, scale=round_scale(sizes))
        low, high = block.in_columns(lower), block.in_columns(upper)
        check_limits(owner, block, low, high)
        return self._add_columns(block, low, high, block.flatten(integer) != 0)

    def add_constraints(self, name: str, constraint: Constraint, *, mask: Any = None) -> Rows:
        """Add an array of constraints, leaving out the cells where `mask` is false.

        Raises:
            ModelError: The name is taken, or a coefficient or limit is NaN or too large.
        """
        _check_name(name, self._rows, self._logic)
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"{name!r} must be one constraint such as `x <= 5`, not {constraint!r}."
            )
        self._scope().check(constraint.body)
        return self._add_rows(make_rows(name, constraint, mask, self._height))

    def add_implications(
        self, name: str, condition: Statement, consequence: Statement, *, mask: Any = None
    ) -> None:
        """Require `consequence` in each cell where `condition` holds.

        The condition fixes binary variables, as in `(on == 1) & (faults.sum("kind") == 0)`.
        Both sides meet by axis name. With big-M, each row's M comes from the variables' bounds.

        Example:
            >>> import lpkit
            >>> m = lpkit.Model()
            >>> rate = m.add_variables("rate", upper=8)
            >>> on = m.add_variables("on", upper=1, integer=True)
            >>> m.add_implications("idle", on == 0, rate <= 0)
            >>> m.maximize(rate - 3 * on)
            >>> m.solve().objective
            5.0
        """
        _check_name(name, self._rows, self._logic)
        when = parts_of(condition, f"The condition of {name!r}")
        then = parts_of(consequence, f"The consequence of {name!r}")
        self._logic[name] = imply(name, self._meet(when + then), when, then, mask, self._binary())

    def add_disjunctions(
        self, name: str, cases: Mapping[str, Statement], *, mask: Any = None
    ) -> Variable:
        """Require one of `cases` in each cell. Returns the binaries, with a last axis "case".

        Example:
            >>> import lpkit
            >>> m = lpkit.Model()
            >>> rate = m.add_variables("rate", upper=8)
            >>> mode = m.add_disjunctions("mode", {"off": rate <= 0, "on": rate >= 5})
            >>> _ = m.add_constraints("need", rate >= 1)
            >>> m.minimize(rate)
            >>> m.solve(logic="hull").objective
            5.0
        """
        _check_name(name, self._variables, self._rows, self._logic)
        if not isinstance(cases, Mapping) or not cases:
            raise TypeError(f"The cases of {name!r} are a dict from names to constraints.")
        parts = {case: parts_of(item, f"Case {case!r} of {name!r}") for case, item in cases.items()}
        axes = self._meet([part for case in parts.values() for part in case])
        if any(axis.name == "case" for axis in axes):
            raise ModelError(f"{name!r}: the axis name 'case' is taken; rename that axis.")
        wanted = fit_mask(True if mask is None else mask, axes, f"Disjunctions {name!r}")
        for case, constraints in parts.items():  # refuse bad data before the model changes
            for constraint in constraints:
                make_rows(f"{name}.{case}", constraint._broadcast(axes), wanted, 0)
        grid = {axis.name: axis.labels for axis in axes} | {"case": list(parts)}
        choice = self.add_variables(name, grid, upper=1, integer=True, mask=wanted[..., None])
        self.add_constraints(name, choice.sum("case") == 1, mask=wanted)
        binary = self._binary()
        implications = tuple(
            imply(f"{name}.{case}", axes, (choice.sel(case=case) == 1,), then, wanted, binary)
            for case, then in parts.items()
        )
        columns = choice._chunks[0].column.reshape(-1, len(parts))
        block = Block(name, axes, true_cells(wanted), 0)
        self._logic[name] = Disjunction(block, implications, columns)
        return choice

    def minimize(self, objective: Expression | float) -> None:
        """Set the objective to minimise."""
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Expression | float) -> None:
        """Set the objective to maximise."""
        self._set_objective(objective, maximize=True)

    def compile(self, logic: str = "big-m") -> Program:
        """The model as one immutable sparse program.

        `logic` is "big-m", "hull" (for disjunctions; implications keep big-M) or "indicator".

        Raises:
            ModelError: The reformulation needs a bound that a variable lacks.
        """
        return self._assemble(logic).finish(self._cost, self._constant, self._maximize)

    def load(self, solver: str = "highs", *, logic: str = "big-m") -> LoadedModel:
        """Hand the model to "highs", "gurobi", "cplex" or "scip", to solve it more than once."""
        assembly = self._assemble(logic)
        program = assembly.finish(self._cost, self._constant, self._maximize)
        return LoadedModel(
            self._scope(), program, assembly.bounds_relied_on, solver, self._guarded()
        )

    def solve(
        self,
        solver: str = "highs",
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        start: Start | None = None,
        log: bool = False,
        options: Mapping[str, Any] | None = None,
        logic: str = "big-m",
    ) -> Result:
        """Solve the model. Ctrl-C stops the solver and returns its best solution so far.

        Args:
            solver: "highs", "gurobi", "cplex" or "scip".
            time_limit: In seconds.
            gap: The relative gap at which a MIP counts as solved (default 1e-4).
            threads: The most threads to use.
            start: Values by variable (NaN leaves a cell open), or an earlier result.
            log: Whether the solver prints its log.
            options: The solver's own options, by their own names.
            logic: As in `compile`.

        Raises:
            SolverError: The solver is not installed, or refuses the model or an option.
        """
        return self.load(solver, logic=logic).solve(
            time_limit=time_limit, gap=gap, threads=threads, start=start, log=log, options=options
        )

    def find_conflict(self, solver: str = "highs", *, logic: str = "big-m") -> Conflict:
        """Explain an infeasible model by rows and bounds that cannot all hold, none to spare.

        Raises:
            ModelError: The model is feasible.
        """
        return find_conflict(self.compile(logic), solver)

    def write(
        self,
        path: PathLike,
        *,
        target: str | None = None,
        names: str = "readable",
        logic: str = "big-m",
    ) -> None:
        """Write an `.mps` or `.lp` file, gzipped if the name ends in `.gz`.

        The file means the same in Gurobi, CPLEX, HiGHS, SCIP, CBC and GLPK, unless `target`
        names one of them and so asks for its native forms. `names` is "readable" or "short".
        """
        write_program(self.compile(logic), path, target, names)

    def write_start(
        self,
        path: PathLike,
        start: Start,
        *,
        target: str = "gurobi",
        names: str = "readable",
        logic: str = "big-m",
    ) -> None:
        """Write a MIP start for `target`, to go with a file from `write` with the same `logic`."""
        # A big-M adds no columns, and may lack bounds if the file has another logic after all.
        assembly = (
            Assembly(self._variables.values(), ()) if logic == "big-m" else self._assemble(logic)
        )
        program = assembly.finish(self._cost, self._constant, self._maximize)
        values = start_vector(start, self._scope(), program)
        write_atomically(path, starts.write(program, values, target, names))

    def read_solution(self, path: PathLike, *, logic: str = "big-m") -> Result:
        """Read what one of the six solvers made of a file from `write` with the same `logic`.

        Raises:
            FileFormatError: The file is malformed, or does not solve this model.
        """
        program = self.compile(logic)
        outcome = read_outcome(path, program)
        if outcome.values is not None and (
            breach := find_breach(program, self._guarded(), outcome.values)
        ):
            raise FileFormatError(
                f"{path} breaks {breach.name} by {breach.excess:g}, which the solver's integer "
                "tolerance let through. Solve again with a tighter one, or with smaller bounds."
            )
        return Result(self._scope(), program, outcome, 0.0)

    def file_names(self, names: str = "readable") -> dict[str, tuple[str, tuple[Any, ...]]]:
        """Map each column's name in a written file back to its variable's name and labels."""
        return locate_names(self._columns, names)

    def __repr__(self) -> str:
        used = np.arange(len(self._cost))
        objective = display.linear(self._columns, used, self._cost, self._constant)
        lines = [f"{'Maximize' if self._maximize else 'Minimize'} {objective}"]
        sections: dict[str, list[object]] = {
            "Subject to": [*self._rows.values(), *self._logic.values()],
            "Variables": [*self._variables.values()],
        }
        for title, items in sections.items():
            lines += [title] if items else []
            lines += ["  " + line for item in items for line in str(item).splitlines()]
        return "\n".join(lines)

    def _scope(self) -> Scope:
        return Scope(self._columns, end_of(self._columns))

    def _guarded(self) -> list[Guarded]:
        return [part for statement in self._logic.values() for part in statement.guarded]

    def _add_columns(self, block: Block, lower: Any, upper: Any, integer: Bools) -> Variable:
        self._columns.append(block)
        variable = Variable(self._columns, block, *round_inward(lower, upper, integer), integer)
        self._variables[block.name] = variable
        return variable

    def _add_rows(self, rows: Rows) -> Rows:
        self._rows[rows.block.name] = rows
        self._height += rows.block.count
        return rows

    def _set_objective(self, objective: Expression | float, maximize: bool) -> None:
        if not isinstance(objective, int | float | np.number):
            self._scope().check(objective)
        self._cost, self._constant = objective_of(objective, self._columns)
        self._maximize = maximize

    def _meet(self, constraints: Sequence[Constraint]) -> Axes:
        for constraint in constraints:
            self._scope().check(constraint.body)
        return union(*(constraint.body._axes for constraint in constraints))

    def _binary(self) -> Bools:
        flags = [v._integer & (v._lower >= 0) & (v._upper <= 1) for v in self._variables.values()]
        return join(flags, bool)

    def _assemble(self, logic: str) -> Assembly:
        if logic not in REFORMULATIONS:
            raise ModelError(f"logic is one of {', '.join(REFORMULATIONS)}, not {logic!r}.")
        assembly = Assembly(self._variables.values(), self._rows.values())
        for statement in self._logic.values():
            REFORMULATIONS[logic](statement, assembly)
        return assembly


def _check_name(name: str, *taken: Mapping[str, Any]) -> None:
    if not isinstance(name, str) or not name:
        raise TypeError(f"The first argument is a name, not {name!r}.")
    if any(name in names for names in taken):
        raise ModelError(f"The name {name!r} is taken; choose another.")
