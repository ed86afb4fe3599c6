"""This module has two solvers for a period's LP: HiGHS, and a compiled simplex for small ones."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Floats, Ints
from policies.strategies.sddp import dual_simplex
from policies.strategies.sddp.stage import Cuts, Outcomes, Solved, Stage, StageSolver

_MAX_DENSE_COLUMNS = 220  # a larger LP is left to HiGHS

# What one call of HiGHS is charged, in arithmetic operations.
_WORK_PER_CALL = 2e6
_WORK_PER_STATE_ENTRY = 2e4

# Idle cuts are dropped once there are this many cuts, and again each time they grow by this factor.
_MIN_CUTS_TO_PRUNE = 64
_GROWTH_TO_PRUNE = 1.25
# A cut is idle if it has not been binding for this share of the passes so far, and this many.
_IDLE_SHARE = 0.15
_MIN_IDLE_PASSES = 50


def solver_for(stage: Stage, cost: Floats, cuts: Cuts) -> StageSolver:
    """Return the solver that suits the LP's size, for one period's `cost` and a node's cuts."""
    if len(cost) <= _MAX_DENSE_COLUMNS:
        return DenseSolver(stage, cost, cuts)
    return HighsSolver(stage, cost, cuts)


class HighsSolver:
    """A `StageSolver` that keeps the LP loaded in HiGHS, and solves it once for each outcome.

    The state is a variable that an equation fixes, so the duals of that equation are the slope.
    """

    def __init__(self, stage: Stage, cost: Floats, cuts: Cuts) -> None:
        self._stage = stage
        self._cuts = cuts
        self._loaded_cuts = 0
        model = lpkit.Model()
        columns = len(cost)
        self._flows = model.add_variables("flows", {"column": columns})
        self._cost_to_go = model.add_variables("later", lower=-np.inf)
        state = model.add_variables("state", {"entry": len(stage.start)}, lower=-np.inf)
        self._fix_state = model.add_constraints("state", state == 0)

        rows = {"row": stage.matrix.shape[0]}
        left = self._flows.dot("column", stage.matrix.T, rows)
        left = left + state.dot("entry", stage.carried.T, rows)
        # A column fixed at 0 keeps a row that has no terms, whose limits are set later.
        left += model.add_variables("nothing", upper=0)
        self._rows = model.add_constraints("rows", left.between(-np.inf, np.inf))

        selection = sparse.eye_array(columns + len(stage.start), format="csc")[:, stage.successor]
        from_flows = self._flows.dot("column", selection[:columns], "next")
        self._next_state = from_flows + state.dot("entry", selection[columns:], "next")
        model.minimize((self._flows * cost).sum() + self._cost_to_go)
        self._loaded = model.load()

    def solve(self, states: Floats, outcomes: Outcomes) -> Solved:
        """Solve the LP for each outcome. `states` has one row for all outcomes, or one for each."""
        self._load_new_cuts()
        count = len(outcomes.probability)
        state_size = states.shape[1]
        values = np.empty(count)
        flows = np.empty(outcomes.lower.shape)
        next_states = np.empty((count, state_size))
        slope = np.zeros(state_size)
        for i, (lower, upper, right, probability) in enumerate(zip(*outcomes, strict=True)):
            state = states[i % len(states)]
            result = self._solve_outcome(state, lower, upper, right)
            values[i] = result.objective
            flows[i] = result.value(self._flows).clip(lower, upper)
            next_states[i] = np.append(flows[i], state)[self._stage.successor]
            slope += probability * result.dual(self._fix_state)
        work = count * (_WORK_PER_CALL + _WORK_PER_STATE_ENTRY * state_size)
        return Solved(values, flows, next_states, slope, work)

    def _load_new_cuts(self) -> None:
        """Add to the loaded model the cuts that were made since the last solve."""
        cuts = self._cuts
        if self._loaded_cuts < cuts.count:
            new = slice(self._loaded_cuts, cuts.count)
            heights = (
                self._next_state.dot("next", cuts.slopes[:, new], "cut") + cuts.intercepts[new]
            )
            self._loaded.add_constraints(f"cuts_{new.start}", heights <= self._cost_to_go)
            self._loaded_cuts = cuts.count

    def _solve_outcome(
        self, state: Floats, lower: Floats, upper: Floats, right: Floats
    ) -> lpkit.Result:
        """Return the optimal result for one state and outcome, or raise if there is none."""
        loaded = self._loaded
        loaded.set_rhs(self._fix_state, state)
        loaded.set_rhs(self._rows, (np.where(self._stage.form.is_equality, right, -np.inf), right))
        loaded.set_bounds(self._flows, lower, upper)
        result = loaded.solve(threads=1)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.status != "optimal":
            raise lpkit.NoSolutionError(f"a period's LP ended with the status '{result.status}'.")
        return result


class _Basis(NamedTuple):
    """The basis that `dual_simplex.solve` keeps from call to call. That module explains it."""

    active: Ints
    normals: Floats
    directions: Floats
    duals: Floats

    def discard(self) -> None:
        """Make the next solve start afresh."""
        self.active[0] = dual_simplex.NO_BASIS


class DenseSolver:
    """A `StageSolver` that uses the compiled dual simplex, and HiGHS for any outcome that fails.

    It also drops idle cuts from time to time, since every solve has to look at every cut.
    """

    def __init__(self, stage: Stage, cost: Floats, cuts: Cuts) -> None:
        self._stage = stage
        self._cost = cost
        self._cuts = cuts
        self._prune_at = _MIN_CUTS_TO_PRUNE
        self._model = (*_dense_rows(stage), stage.successor, np.ascontiguousarray(cost))
        size = len(cost) + 1  # the flows and the cost to go
        self._basis = _Basis(
            active=np.full(size, dual_simplex.NO_BASIS),
            normals=np.empty((size, size)),
            directions=np.empty((size, size)),
            duals=np.empty(size),
        )

    def solve(self, states: Floats, outcomes: Outcomes) -> Solved:
        """Solve the LP for each outcome. `states` has one row for all outcomes, or one for each."""
        cuts = self._cuts
        if cuts.count >= self._prune_at:
            self._prune_cuts()
        cut_data = (cuts.intercepts, cuts.slopes, cuts.last_binding, cuts.count, cuts.current_pass)
        solved = Solved(
            *dual_simplex.solve(*self._model, *cut_data, *self._basis, states, *outcomes)
        )
        if np.isnan(solved.values.sum()):
            return self._with_failures_solved(solved, states, outcomes)
        return solved

    def _with_failures_solved(self, solved: Solved, states: Floats, outcomes: Outcomes) -> Solved:
        """Return `solved`, completed by HiGHS for the outcomes whose value is NaN."""
        failed = np.flatnonzero(np.isnan(solved.values))
        fallback = HighsSolver(self._stage, self._cost, self._cuts)
        retried = fallback.solve(states[failed % len(states)], outcomes.take(failed))
        solved.values[failed] = retried.values
        solved.flows[failed] = retried.flows
        solved.states[failed] = retried.states
        return solved._replace(slope=solved.slope + retried.slope, work=solved.work + retried.work)

    def _prune_cuts(self) -> None:
        """Drop the idle cuts, and with them the basis, which refers to cuts by their numbers."""
        cuts = self._cuts
        cuts.drop_idle(max(_IDLE_SHARE * cuts.current_pass, _MIN_IDLE_PASSES))
        self._basis.discard()
        self._prune_at = max(_MIN_CUTS_TO_PRUNE, int(cuts.count * _GROWTH_TO_PRUNE))


@lru_cache(maxsize=4)
def _dense_rows(stage: Stage) -> tuple[Floats, np.ndarray, Floats]:
    """Return `matrix`, `is_equality` and `carried` as dense arrays, shared by all the nodes."""
    matrix = np.ascontiguousarray(stage.matrix.toarray())
    carried = np.ascontiguousarray(stage.carried.toarray())
    return matrix, stage.form.is_equality, carried
