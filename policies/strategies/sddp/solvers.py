"""The two ways to solve a period's LP: through lpkit, and by the compiled simplex if it is tiny."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Floats
from policies.strategies.sddp import dual_simplex
from policies.strategies.sddp.stage import Cuts, Outcomes, Solved, Stage, StageSolver

_MOST_DENSE_COLUMNS = 220
_WORK_OF_A_CALL = 2e6
_FEWEST_TO_SELECT, _IDLE_SHARE = 64, 0.15


def solver_for(stage: Stage, cost: Floats, cuts: Cuts) -> StageSolver:
    return (Compiled if len(cost) <= _MOST_DENSE_COLUMNS else Loaded)(stage, cost, cuts)


class Loaded:
    """One call of HiGHS for each outcome. New cuts are added to the loaded model."""

    def __init__(self, stage: Stage, cost: Floats, cuts: Cuts) -> None:
        model, self._stage, self._cuts, self._known = lpkit.Model(), stage, cuts, 0
        entries, rows = {"entry": len(stage.start)}, {"row": stage.matrix.shape[0]}
        self._flows = model.add_variables("flows", {"column": len(cost)})
        self._later = model.add_variables("later", lower=-np.inf)
        state = model.add_variables("state", entries, lower=-np.inf)
        self._state = model.add_constraints("state", state == 0)
        left = self._flows.dot("column", stage.matrix.T, rows) + state.dot(
            "entry", stage.carried.T, rows
        )
        # A column fixed at 0 keeps a row that has no terms, whose limit is still to come.
        left += model.add_variables("nothing", upper=0)
        self._rows = model.add_constraints("rows", left.between(-np.inf, np.inf))
        pick = sparse.eye_array(len(cost) + len(stage.start), format="csc")[:, stage.successor]
        self._after = self._flows.dot("column", pick[: len(cost)], "next") + state.dot(
            "entry", pick[len(cost) :], "next"
        )
        model.minimize((self._flows * cost).sum() + self._later)
        self._loaded = model.load()

    def solve(self, states: Floats, outcomes: Outcomes) -> Solved:
        loaded, cuts, count = self._loaded, self._cuts, len(outcomes.probability)
        if (new := slice(self._known, cuts.count)).start < new.stop:
            heights = self._after.dot("next", cuts.slopes[:, new], "cut") + cuts.levels[new]
            loaded.add_constraints(f"cuts_{new.start}", heights <= self._later)
            self._known = cuts.count
        values, flows = np.empty(count), np.empty(outcomes.lower.shape)
        after, slope = np.empty((count, states.shape[1])), np.zeros(states.shape[1])
        for i, (lower, upper, right, chance) in enumerate(zip(*outcomes, strict=True)):
            loaded.set_rhs(self._state, states[i % len(states)])
            loaded.set_rhs(
                self._rows, (np.where(self._stage.form.is_equality, right, -np.inf), right)
            )
            loaded.set_bounds(self._flows, lower, upper)
            if (result := loaded.solve(threads=1)).status != "optimal":
                if result.status == "interrupted":
                    raise KeyboardInterrupt
                raise lpkit.NoSolutionError(
                    f"a period's LP ended with the status '{result.status}'."
                )
            values[i], flows[i] = result.objective, result.value(self._flows).clip(lower, upper)
            after[i] = np.append(flows[i], states[i % len(states)])[self._stage.successor]
            slope += chance * result.dual(self._state)
        return Solved(values, flows, after, slope, count * (_WORK_OF_A_CALL + 2e4 * len(slope)))


class Compiled:
    """The dense simplex, and HiGHS for any outcome whose duals fail its check."""

    def __init__(self, stage: Stage, cost: Floats, cuts: Cuts) -> None:
        self._stage, self._cost, self._cuts = stage, cost, cuts
        size, self._selected_at = len(cost) + 1, _FEWEST_TO_SELECT
        self._model = *_dense(stage), stage.successor, np.ascontiguousarray(cost)
        self._basis = (
            np.full(size, -1),
            np.empty((size, size)),
            np.empty((size, size)),
            np.empty(size),
        )
        self.failures = 0

    def solve(self, states: Floats, outcomes: Outcomes) -> Solved:
        cuts = self._cuts
        if cuts.count >= self._selected_at:
            self._select()
        own = cuts.levels, cuts.slopes, cuts.used, cuts.count, cuts.now
        solved = Solved(*dual_simplex.solve(*self._model, *own, *self._basis, states, *outcomes))
        if np.isnan(solved.values.sum()):
            failed = np.flatnonzero(np.isnan(solved.values))
            self.failures += len(failed)
            fallback = Loaded(self._stage, self._cost, cuts)
            mended = fallback.solve(states[failed % len(states)], outcomes.take(failed))
            solved.values[failed], solved.flows[failed], solved.states[failed] = mended[:3]
            return solved._replace(
                slope=solved.slope + mended.slope, work=solved.work + mended.work
            )
        return solved

    def _select(self) -> None:
        """Drop the cuts that have not bound for a long while. The floor stays."""
        cuts = self._cuts
        kept = cuts.used[: cuts.count] >= cuts.now - max(_IDLE_SHARE * cuts.now, 50)
        kept[0] = True
        for array in (cuts.levels, cuts.slopes, cuts.used):
            array[..., : kept.sum()] = array[..., : cuts.count][..., kept]
        cuts.count, self._basis[0][0] = int(kept.sum()), -1
        self._selected_at = max(_FEWEST_TO_SELECT, cuts.count * 5 // 4)


@lru_cache(maxsize=4)
def _dense(stage: Stage) -> tuple[Floats, np.ndarray, Floats]:
    matrix, carried = (np.ascontiguousarray(m.toarray()) for m in (stage.matrix, stage.carried))
    return matrix, stage.form.is_equality, carried
