"""This module defines `Model`, through which a program is built, solved and written to files.

Linear constraints are checked and converted to rows as they are added. Implications and
disjunctions are stored as stated, and are reformulated only when the model is compiled, so the
same model can be solved with any reformulation.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from lpkit import display
from lpkit.additions import check_name, checked_rows
from lpkit.arrays import Bools, Floats, join
from lpkit.assembly import Assembly
from lpkit.axes import Axes, AxisSpec, broadcast_axes
from lpkit.blocks import Block, align_mask, end_of, true_cells
from lpkit.conflict import Conflict, find_conflict
from lpkit.constraint import Conjunction, Constraint, constraints_in
from lpkit.errors import FileFormatError, ModelError
from lpkit.expression import Expression
from lpkit.files import PathLike, write_atomically
from lpkit.formats import starts
from lpkit.formats.names import locate_names
from lpkit.formats.solutions import read_outcome
from lpkit.formats.writing import write_program
from lpkit.loaded import LoadedModel, Start, start_vector
from lpkit.logic import REFORMULATIONS
from lpkit.logic.repair import find_breach
from lpkit.logic.statements import Disjunction, Guarded, Implication, imply
from lpkit.piecewise import Piecewise, add_piecewise, with_needed_sets
from lpkit.program import OrderedSets, Program, Thresholds
from lpkit.quadratic import Quadratic
from lpkit.result import Result, Scope
from lpkit.rows import Objective, Rows, check_limits, make_rows, objective_of
from lpkit.special import joined_sets, ordered_sets, relaxed
from lpkit.variable import Variable, make_column_block, round_integer_bounds

# One constraint, or several that must all hold.
Statement = Constraint | Conjunction | Sequence[Constraint]


class Model:
    """A linear or mixed-integer model, built from arrays of variables and constraints.

    A new model is empty, and minimises 0 until it is given an objective. Bounds, masks and other
    data may be numbers, lists, NumPy arrays or pandas objects, and are aligned with the axes as
    described in `Expression`.

    Attributes:
        variables: A read-only mapping from names to variables.
        constraints: A read-only mapping from names to linear constraints.

    Examples:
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
        self._sets: dict[str, OrderedSets] = {}
        self._thresholds: list[Thresholds] = []
        self._functions: list[Piecewise] = []
        self._row_count = 0
        self._objective = Objective(np.zeros(0), 0.0)
        self._maximize = False

    @property
    def variables(self) -> Mapping[str, Variable]:
        """A read-only mapping from names to variables, in the order in which they were added."""
        return MappingProxyType(self._variables)

    @property
    def constraints(self) -> Mapping[str, Rows]:
        """A read-only mapping from names to linear constraints. Implications are not among them."""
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
        semicontinuous: Any = False,
    ) -> Variable:
        """Add an array of variables, which by default are continuous and non-negative.

        Args:
            name: A name that no other variable has.
            axes: A dict from the name of each axis to its length or its labels, such as
                `{"period": 4, "product": ["glycol", "oxide"]}`. None gives a single variable.
            lower: The lower bounds. Use `-np.inf` for none.
            upper: The upper bounds. Use `np.inf` for none.
            integer: Whether the variables are integer, for all or cell by cell. Their bounds are
                rounded inward. A binary variable is `integer=True, upper=1`.
            mask: Booleans. Cells where it is false get no column and count as 0.
            size: The typical magnitude of a continuous variable. Where that is extreme, solvers and
                files see the variable in units of a power of ten, with rows and costs scaled to
                match. Bounds, values and duals stay in your units.
            semicontinuous: Whether a variable may also be 0, below its lower bound, for all or
                cell by cell. That bound must not be negative.

        Returns:
            The new variables.

        Raises:
            ModelError: The name is taken; an axis is invalid; data does not align with the axes; a
                bound is NaN, crossed or too large; or `size` is not positive and finite, or is
                given for integer variables.
            TypeError: The name is not a non-empty string, `axes` is not a dict, or data is not
                numeric.
        """
        check_name(name, self._variables)
        start = end_of(self._columns)
        block = make_column_block(name, axes, start, mask=mask, size=size, integer=integer)
        lower = block.to_column_units(lower)
        upper = block.to_column_units(upper)
        check_limits(f"Variable {name!r}", block, lower, upper)
        is_integer = block.flatten(integer) != 0
        if semicontinuous is False:
            return self._add_columns(block, lower, upper, is_integer)
        may_be_zero = block.flatten(semicontinuous) != 0
        if (lower[may_be_zero] < 0).any():
            raise ModelError(
                f"Variable {name!r} is semi-continuous, so its bounds cannot be negative."
            )
        return self._add_semicontinuous(block, lower, upper, is_integer, may_be_zero)

    def add_constraints(
        self, name: str, constraint: Constraint, *, mask: Any = None, replace: bool = False
    ) -> Rows:
        """Add an array of linear constraints. A cell without terms that holds anyway gets no row.

        Args:
            name: A name that no other constraint, implication or disjunction has.
            constraint: A comparison of expressions, or the result of `Expression.between`.
            mask: Booleans. Cells where it is false are left out.
            replace: Whether to remove any constraints that have this name, so that a notebook's
                cell can be run again.

        Returns:
            The handle to pass to `Result.dual` and `LoadedModel.set_rhs`.

        Raises:
            ModelError: The name is taken, the constraint belongs to another model, the mask does
                not align, a coefficient or limit is NaN or too large, or a range is crossed.
            TypeError: The name is not a non-empty string, or `constraint` is not one `Constraint`.
        """
        is_replaced = replace and name in self._rows
        if not is_replaced:
            check_name(name, self._rows, self._logic, self._sets)
        rows = checked_rows(name, constraint, mask, self._scope(), self._row_count)
        if is_replaced:
            self.remove_constraints(name)
        return self._add_rows(rows)

    def remove_constraints(self, name: str) -> None:
        """Remove an array of constraints, implications or special ordered sets.

        Args:
            name: The name under which it was added.

        Raises:
            ModelError: There is nothing of that name, or it is part of a disjunction or of a
                piecewise-linear function.
        """
        parts = ("", ".weights", ".argument")
        of_functions = {f"{one.value.name}{part}" for one in self._functions for part in parts}
        if name in of_functions or isinstance(self._logic.get(name), Disjunction):
            raise ModelError(f"{name!r} defines variables, so it cannot be removed.")
        for named in (self._rows, self._logic, self._sets):
            if name in named:
                del named[name]
                return
        raise ModelError(f"The model has no constraints named {name!r}.")

    def add_sos(self, name: str, x: Expression, axis: str, kind: int) -> None:
        """Add special ordered sets along an axis, one for each cell of the other axes.

        Args:
            name: A name that no other constraint, implication or disjunction has.
            x: Variables, or a selection of them. Masked cells are not members, so the cells on
                either side of one are neighbours. HiGHS, and files without a target, need finite
                bounds on the members.
            axis: The axis whose entries form a set, in their order.
            kind: 1 if at most one member may be nonzero, or 2 if at most two neighbours may.

        Raises:
            ModelError: The name is taken, the axis or the kind is unknown, or an entry is not one
                variable of this model or is in its set twice.
            TypeError: `x` is not a linear expression.
        """
        check_name(name, self._rows, self._logic, self._sets)
        self._scope().check_linear(x)
        self._sets[name] = ordered_sets(name, x, axis, kind)

    def add_piecewise(self, name: str, x: Expression, breakpoints: Any, values: Any) -> Variable:
        """Add a piecewise-linear function of each entry of an expression.

        A convex function that the objective pushes down, and that no row holds up, keeps the model
        an LP. So does a concave one that is pushed up. Any other gets a special ordered set.

        Args:
            name: A name that no variable or constraint has.
            x: The arguments. They are confined to the range of the breakpoints, also in a masked
                cell, which counts as 0.
            breakpoints: Increasing numbers. To differ by entry, they may have the axes of `x`
                before their own.
            values: The function's value at each breakpoint, in the same form.

        Returns:
            The function's values, with the axes of `x`.

        Raises:
            ModelError: The name is taken, the breakpoints do not increase, a number is not finite,
                or the data do not align.
            TypeError: `x` is not a linear expression.
        """
        for taken in (name, f"{name}.weights", f"{name}.argument"):
            check_name(taken, self._variables, self._rows, self._logic, self._sets)
        self._scope().check_linear(x)
        self._functions.append(add_piecewise(self, name, x, breakpoints, values))
        return self._functions[-1].value

    def add_implications(
        self, name: str, condition: Statement, consequence: Statement, *, mask: Any = None
    ) -> None:
        """Require `consequence` in each cell where `condition` holds.

        Each side is a constraint, or several joined by `&` or in a list. All of them are aligned by
        axis name. The `logic` argument of `compile` chooses how the implications are reformulated.

        Args:
            name: A name that no other constraint, implication or disjunction has.
            condition: Equations that fix the values of binary variables, as in
                `(on == 1) & (faults.sum("kind") == 0)`.
            consequence: Any linear constraints.
            mask: Booleans. Cells where it is false are left out.

        Raises:
            ModelError: The name is taken, the condition does not fix binary variables, the axes do
                not align, a constraint belongs to another model, or a number is NaN or too large.
            TypeError: The name is not a non-empty string, or a side is not made of constraints.

        Examples:
            >>> import lpkit
            >>> m = lpkit.Model()
            >>> rate = m.add_variables("rate", upper=8)
            >>> on = m.add_variables("on", upper=1, integer=True)
            >>> m.add_implications("idle", on == 0, rate <= 0)
            >>> m.maximize(rate - 3 * on)
            >>> m.solve().objective
            5.0
        """
        check_name(name, self._rows, self._logic, self._sets)
        conditions = constraints_in(condition, f"The condition of {name!r}")
        consequences = constraints_in(consequence, f"The consequence of {name!r}")
        axes = self._common_axes(conditions + consequences)
        is_binary = self._binary_columns()
        self._logic[name] = imply(name, axes, conditions, consequences, mask, is_binary)

    def add_disjunctions(
        self, name: str, cases: Mapping[str, Statement], *, mask: Any = None
    ) -> Variable:
        """Require at least one of several cases to hold in each cell.

        This adds a binary variable for each cell and case, and a constraint that chooses exactly
        one case in each cell. The chosen case must hold; the others may.

        Args:
            name: A name that nothing else in the model has. The binary variables and their
                constraint both take it.
            cases: A dict from the name of each case to a constraint, or to several joined by `&` or
                in a list. All of them are aligned by axis name.
            mask: Booleans. Cells where it is false are left out.

        Returns:
            The binary variables, with the axes of the constraints followed by an axis "case".

        Raises:
            ModelError: The name is taken, the axes do not align or include one named "case", a
                constraint belongs to another model, or a number is NaN or too large.
            TypeError: The name is not a non-empty string, or `cases` is not a non-empty dict of
                constraints.

        Examples:
            >>> import lpkit
            >>> m = lpkit.Model()
            >>> rate = m.add_variables("rate", upper=8)
            >>> mode = m.add_disjunctions("mode", {"off": rate <= 0, "on": rate >= 5})
            >>> _ = m.add_constraints("need", rate >= 1)
            >>> m.minimize(rate)
            >>> m.solve(logic="hull").objective
            5.0
        """
        check_name(name, self._variables, self._rows, self._logic)
        if not isinstance(cases, Mapping) or not cases:
            raise TypeError(f"The cases of {name!r} are a dict from names to constraints.")
        by_case = {
            case: constraints_in(statement, f"Case {case!r} of {name!r}")
            for case, statement in cases.items()
        }
        axes = self._common_axes([part for parts in by_case.values() for part in parts])
        if any(axis.name == "case" for axis in axes):
            raise ModelError(f"{name!r}: the axis name 'case' is taken; rename that axis.")
        mask = align_mask(True if mask is None else mask, axes, f"Disjunctions {name!r}")
        # These rows are discarded. Building them refuses bad data before the model changes.
        for case, constraints in by_case.items():
            for constraint in constraints:
                make_rows(f"{name}.{case}", constraint._broadcast(axes), mask, start=0)
        return self._add_checked_disjunctions(name, by_case, axes, mask)

    def minimize(self, objective: Expression | Quadratic | float) -> None:
        """Set the objective to minimise, replacing any earlier objective.

        Args:
            objective: An expression without axes, which may be quadratic, or a number.

        Raises:
            ModelError: The objective has axes, belongs to another model, or has a number that is
                NaN or too large.
            TypeError: The objective is neither an expression nor a number.
        """
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Expression | Quadratic | float) -> None:
        """Set the objective to maximise, replacing any earlier objective.

        Args:
            objective: An expression without axes, which may be quadratic, or a number.

        Raises:
            ModelError: The objective has axes, belongs to another model, or has a number that is
                NaN or too large.
            TypeError: The objective is neither an expression nor a number.
        """
        self._set_objective(objective, maximize=True)

    def compile(self, logic: str = "big-m") -> Program:
        """Convert the model to matrix form.

        Args:
            logic: The reformulation of implications and disjunctions. "big-m" derives each row's M
                from the variables' bounds. "hull" uses the hull reformulation for disjunctions and
                big-M for implications. "indicator" uses native indicator constraints, which need no
                bounds but which not every solver has.

        Returns:
            An immutable program, which later changes to the model do not affect.

        Raises:
            ModelError: `logic` is unknown, or needs a finite bound that a variable lacks.
        """
        return self._finish(self._assemble(logic))

    def load(
        self, solver: str = "highs", *, logic: str = "big-m", relax: bool = False
    ) -> LoadedModel:
        """Copy the model into a solver, to change it and solve it repeatedly.

        Args:
            solver: "highs", "gurobi", "cplex" or "scip".
            logic: The reformulation: "big-m", "hull" or "indicator", as in `compile`.
            relax: Whether to drop integrality, special ordered sets and semi-continuity.

        Returns:
            The loaded copy, which later changes to the model do not affect.

        Raises:
            ModelError: `logic` is unknown, or needs a finite bound that a variable lacks.
            SolverError: The solver is unknown or not installed, or refuses the model.
        """
        assembly = self._assemble(logic)
        program = self._finish(assembly)
        relied_on = assembly.bounds_relied_on
        if relax:
            return LoadedModel(self._scope(), relaxed(program), relied_on, solver, is_relaxed=True)
        logic_rows = self._guarded_rows()
        return LoadedModel(self._scope(), program, relied_on, solver, logic_rows, self._functions)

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
        relax: bool = False,
    ) -> Result:
        """Solve the model. Ctrl-C stops the solver and returns its best solution so far.

        Args:
            solver: "highs", "gurobi", "cplex" or "scip".
            time_limit: The time limit in seconds. By default there is none.
            gap: The relative gap at which a MIP counts as solved. The default is 1e-4.
            threads: The maximum number of threads. By default the solver chooses.
            start: A MIP start, as a dict from whole variables to values or as an earlier result of
                this model. The solver fills in variables that are left out and cells that are NaN.
            log: Whether the solver prints its log.
            options: Further options, under the solver's native names.
            logic: The reformulation: "big-m", "hull" or "indicator", as in `compile`.
            relax: Whether to solve the continuous relaxation, which has duals.

        Returns:
            The result. Check its `status`: an infeasible or unbounded model raises no error.

        Raises:
            ModelError: The model cannot be compiled with `logic`, a limit is out of range, or the
                start does not fit this model.
            SolverError: The solver is unknown or not installed, refuses the model or an option, or
                fails.
            TypeError: A key of `start` is not a whole variable.
        """
        return self.load(solver, logic=logic, relax=relax).solve(
            time_limit=time_limit, gap=gap, threads=threads, start=start, log=log, options=options
        )

    def find_conflict(self, solver: str = "highs", *, logic: str = "big-m") -> Conflict:
        """Explain an infeasible model by an irreducible infeasible subsystem (IIS).

        Args:
            solver: "highs", "gurobi", "cplex" or "scip".
            logic: The reformulation: "big-m" or "hull", as in `compile`.

        Returns:
            Rows and bounds that cannot all hold, but could if any one were dropped. For a MIP, a
            member is also kept if the test of whether it is needed runs out of time.

        Raises:
            ModelError: The model is feasible, cannot be compiled with `logic`, or would have
                indicator constraints.
            SolverError: The solver is unknown or not installed, fails, or is interrupted.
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
        """Write the model to an MPS or LP file.

        Args:
            path: The file, whose name ends in `.mps` or `.lp`. A further `.gz` compresses it.
            target: "gurobi", "cplex", "highs", "scip", "cbc" or "glpk", to use that solver's native
                forms. By default the file means the same in all six.
            names: "readable" for names such as `make(0,glycol)`, or "short" for names such as `x7`.
            logic: The reformulation: "big-m", "hull" or "indicator", as in `compile`.

        Raises:
            FileFormatError: The file's name has another ending.
            ModelError: `target` or `names` is unknown, the model cannot be compiled with `logic`,
                the target has no indicator constraints, or no value fits a variable's bounds.
            OSError: The file cannot be written.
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
        """Write a MIP start to go with a model file from `write`.

        Args:
            path: The file to write.
            start: A dict from whole variables to values, or an earlier result, as in `solve`.
            target: The solver that will read it: "gurobi", "cplex", "highs", "scip" or "cbc".
            names: The style of names with which the model file was written.
            logic: The reformulation with which the model file was written.

        Raises:
            ModelError: The start does not fit this model, `target` or `names` is not supported, or
                the model cannot be compiled with `logic`.
            TypeError: A key of `start` is not a whole variable.
            OSError: The file cannot be written.
        """
        if logic == "big-m":
            # Big-M adds no columns, so it can be skipped. It might also fail for lack of bounds,
            # if the model file has another logic and this argument was left at its default.
            assembly = Assembly(self._variables.values(), rows=())
        else:
            assembly = self._assemble(logic)
        program = self._finish(assembly)
        values = start_vector(start, self._scope(), program)
        write_atomically(path, starts.write(program, values, target, names))

    def read_solution(self, path: PathLike, *, logic: str = "big-m") -> Result:
        """Read an external solver's solution to a file from `write`, and check it.

        Args:
            path: A solution file from Gurobi, CPLEX, HiGHS, SCIP, CBC or GLPK. Its format is
                recognised from its contents.
            logic: The reformulation with which the model file was written.

        Returns:
            The result. It has duals only if the file is CPLEX's, and the model is an LP.

        Raises:
            FileFormatError: The file is malformed, does not solve this model, or violates a
                constraint or the logic once its integer values are rounded.
            ModelError: The model cannot be compiled with `logic`.
            OSError: The file cannot be read.
        """
        program = self.compile(logic)
        outcome = read_outcome(path, program)
        if outcome.values is not None:
            breach = find_breach(program, self._guarded_rows(), outcome.values)
            if breach is not None:
                raise FileFormatError(
                    f"{path} breaks {breach.name} by {breach.excess:g}, which the solver's integer "
                    "tolerance let through. Solve again with a tighter one, or with smaller bounds."
                )
        return Result(self._scope(), program, outcome, seconds=0.0)

    def file_names(self, names: str = "readable") -> dict[str, tuple[str, tuple[Any, ...]]]:
        """Map the column names in a file from `write` back to the model's variables.

        Args:
            names: The style of names with which the file was written: "readable" or "short".

        Returns:
            A dict from each column's name to its variable's name and its labels, such as
            `{"make(0,glycol)": ("make", (0, "glycol"))}`. Auxiliary columns are not included.

        Raises:
            ModelError: `names` is unknown.
        """
        return locate_names(self._columns, names)

    def __repr__(self) -> str:
        cost, constant, hessian = self._objective
        objective = display.format_linear(self._columns, np.arange(len(cost)), cost, constant)
        if hessian is not None:
            objective += " + quadratic terms"
        lines = [f"{'Maximize' if self._maximize else 'Minimize'} {objective}"]
        sections: dict[str, list[object]] = {
            "Subject to": [*self._rows.values(), *self._logic.values()],
            "Variables": [*self._variables.values()],
        }
        for title, items in sections.items():
            if items:
                lines.append(title)
                lines += ["  " + line for item in items for line in str(item).splitlines()]
        return "\n".join(lines)

    def _scope(self) -> Scope:
        """Return the variables that the model has now."""
        return Scope(self._columns, end_of(self._columns))

    def _guarded_rows(self) -> list[Guarded]:
        """Return the conditional rows of all implications and disjunctions, as they were stated."""
        return [part for statement in self._logic.values() for part in statement.guarded]

    def _binary_columns(self) -> Bools:
        """Return whether each column is integer with bounds within [0, 1]."""
        flags = [
            variable._integer & (variable._lower >= 0) & (variable._upper <= 1)
            for variable in self._variables.values()
        ]
        return join(flags, bool)

    def _common_axes(self, constraints: Sequence[Constraint]) -> Axes:
        """Check that constraints belong to this model, and return the axes they broadcast to."""
        for constraint in constraints:
            self._scope().check(constraint.body)
        return broadcast_axes(*(constraint.body._axes for constraint in constraints))

    def _add_columns(self, block: Block, lower: Floats, upper: Floats, integer: Bools) -> Variable:
        """Register a block of columns whose bounds have been checked, and return its variable."""
        self._columns.append(block)
        lower, upper = round_integer_bounds(lower, upper, integer)
        variable = Variable(self._columns, block, lower, upper, integer)
        self._variables[block.name] = variable
        return variable

    def _add_semicontinuous(
        self, block: Block, lower: Floats, upper: Floats, integer: Bools, may_be_zero: Bools
    ) -> Variable:
        """Register columns as `_add_columns` does, of which some may also be 0."""
        lower, upper = round_integer_bounds(lower, upper, integer)
        has_gap = may_be_zero & (lower > 0)
        self._thresholds.append(Thresholds(block.start + np.flatnonzero(has_gap), lower[has_gap]))
        variable = self._add_columns(block, np.where(has_gap, 0, lower), upper, integer)
        variable._is_semicontinuous = bool(has_gap.any())
        return variable

    def _add_rows(self, rows: Rows) -> Rows:
        self._rows[rows.block.name] = rows
        self._row_count += rows.block.count
        return rows

    def _add_checked_disjunctions(
        self, name: str, cases: Mapping[str, tuple[Constraint, ...]], axes: Axes, mask: Bools
    ) -> Variable:
        """Add and return binaries that choose one case per cell, each implying its constraints."""
        choice_axes = {axis.name: axis.spec for axis in axes} | {"case": list(cases)}
        choice = self.add_variables(name, choice_axes, upper=1, integer=True, mask=mask[..., None])
        self.add_constraints(name, choice.sum("case") == 1, mask=mask)
        is_binary = self._binary_columns()
        implications = []
        for case, constraints in cases.items():
            is_chosen = (choice.sel(case=case) == 1,)
            implication = imply(f"{name}.{case}", axes, is_chosen, constraints, mask, is_binary)
            implications.append(implication)
        choice_columns = choice._chunks[0].column.reshape(-1, len(cases))
        block = Block(name, axes, true_cells(mask), start=0)
        self._logic[name] = Disjunction(block, tuple(implications), choice_columns)
        return choice

    def _set_objective(self, objective: Expression | Quadratic | float, maximize: bool) -> None:
        if not isinstance(objective, int | float | np.number):
            self._scope().check(objective)
        self._objective = objective_of(objective, self._columns)
        self._maximize = maximize

    def _assemble(self, logic: str) -> Assembly:
        """Gather the columns and rows, and append the reformulation of each logical statement."""
        if logic not in REFORMULATIONS:
            raise ModelError(f"logic is one of {', '.join(REFORMULATIONS)}, not {logic!r}.")
        assembly = Assembly(self._variables.values(), self._rows.values())
        for statement in self._logic.values():
            REFORMULATIONS[logic](statement, assembly)
        return assembly

    def _finish(self, assembly: Assembly) -> Program:
        """Return the program that `assembly` makes with this model's objective."""
        program = assembly.finish(self._objective, self._maximize)
        if not (self._sets or self._thresholds or self._functions):
            return program
        thresholds = Thresholds(*map(np.concatenate, zip(*self._thresholds, strict=True)))
        program = dataclasses.replace(
            program, sos=joined_sets(list(self._sets.values())), semicontinuous=thresholds
        )
        return with_needed_sets(program, self._functions)
