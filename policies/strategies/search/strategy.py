"""Puts the search together: levels, then the rule's shape, then the present period."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from netmodel import Network, Trajectory
from netmodel.scenarios import require_room
from policies.policy import Policy, make_policy
from policies.problem import Problem, Settings
from policies.progress import progress_bar
from policies.results.solution import Solution, make_solution
from policies.rule.defaults import Defaults, defaults_of
from policies.rule.steps import Rule
from policies.rule.structure import VERSIONS, structure_of
from policies.simulation import Simulation, simulator_of
from policies.strategies.linear import Deterministic
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.comparison import compared, with_lot_sizes
from policies.strategies.search.descent import Descent, Effort
from policies.strategies.search.imitation import imitation, may_build_ahead, with_stock_built_ahead
from policies.strategies.search.ingredients import Ingredients
from policies.strategies.search.present import improve_present
from policies.strategies.search.selection import shaped, split
from policies.strategies.search.start import Guess
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import tidied

_WORK = 2e9  # kernel steps for the shape, and again for the levels
_FEWEST_ROUNDS, _MOST_ROUNDS = 90, 400  # on all scenarios
_STILL_GAINS, _FAR_OFF = 1e-3, 0.01
_REPLAN = 0.12  # of the work of the first plan
_WIDE = 12  # tanks that compete
_MOST_FOR_LP = 10_000  # levels


class Search:
    """Optimises the rule's parameters on common random numbers.

    A plan for the next period keeps the last one's shape. `paper_only` keeps to the paper's logic.
    """

    default_scenarios = 1000

    def __init__(self, paper_only: bool = False) -> None:
        self._paper_only, self._on_means = paper_only, Deterministic()
        self._cold_work = 0.0
        self._last: tuple[int, Candidate] | None = None
        self._targets: Targets | None = None

    @classmethod
    def require_room(cls, network: Network, count: int, periods: int) -> None:
        require_room(3 * len(network.uncertain), periods, count)  # the simulators keep copies

    def plan(self, problem: Problem) -> Solution:
        with progress_bar(problem.settings.progress, "search", "simulations") as bar:
            policy, finished = self.optimise(problem, bar.update)
        made = priced_solution(problem, policy, "feasible" if finished else "time_limit")
        return (
            replace(made, implied_costs=own.costs, _fines=own.fines, _out_of_reach=own.out_of_reach)
            if (own := self._targets)
            else made
        )

    def optimise(
        self, problem: Problem, tick: Callable[[], object] = lambda: None
    ) -> tuple[Policy, bool]:
        """The best policy found, and whether the search ended before its time limit."""
        network, scenarios, limit = problem.network, problem.scenarios, problem.settings.time_limit
        effort = Effort(time.perf_counter() + (np.inf if limit is None else limit), tick)
        earlier, targets = self._targets, Targets(problem) if network.targets else None
        self._targets = targets
        simulator = simulator_of(problem, targets.network if targets else None)
        structure = structure_of(network, VERSIONS[0 if self._paper_only else -1])
        guess, steps, cycle = (
            Guess(structure, simulator),
            np.arange(len(scenarios.periods)),
            problem.level_cycle,
        )
        present_is_free = not problem.warmup and not (self._paper_only and 0 in problem.enforced)
        group, levels = steps, guess.levels
        if cycle:
            group = np.minimum(steps, 1) if present_is_free else steps % cycle
            levels = levels[len(steps) // 2 // cycle * cycle + np.arange(group.max() + 1) % cycle]
        descent = Descent(guess, simulator, group, effort)
        descent.penalty = targets.penalty if targets else None
        if len(scenarios) > 1 and not (scenarios.exact or self._paper_only or cycle == 1):
            descent.profile = levels
        plain = Candidate(Rule(structure, defaults_of(structure).choices), levels)
        if targets:  # the default priorities go by the stated costs alone
            orders = Defaults(structure, problem.priced(targets.costs).network).choices.priorities
            plain = plain.changed(priorities=defaults_of(structure).reconcile(orders))
        if targets and earlier and self._last and problem.long_run:  # the window has moved on
            best = targets.resumed(earlier, self._last[1], descent)
        else:
            best = self._replan(problem, descent, plain) or self._plan(problem, descent, plain)
        best = (
            targets.finished(best, descent, partial(self._plan, problem, descent, plain))
            if targets
            else tidied(descent, best)
        )
        self._last = problem.state.period, best

        first, levels = None, best.levels[group]
        if present_is_free:
            # Another first decision would move the fill rates off their targets.
            worth_trying = not (effort.out_of_time or targets) and best.cost != 0
            first = improve_present(
                problem, best.rule, levels if worth_trying else levels[:1], guess
            )
        return make_policy(problem, best.rule, levels, first), not effort.out_of_time

    def _plan(self, problem: Problem, descent: Descent, plain: Candidate) -> Candidate:
        has_lots = bool(problem.network.lots)  # then the LP would be a MILP
        by_period = not (problem.level_cycle or has_lots) and plain.levels.size <= _MOST_FOR_LP
        is_certain, starts, on_means = len(problem.scenarios) == 1, [plain], None
        if by_period and (is_certain or may_build_ahead(descent, plain)):
            on_means = self._plan_on_means(
                problem.priced(self._targets.costs if self._targets else {})
            )
            starts.append(with_stock_built_ahead(plain, on_means))
        scout, judge = (descent, descent) if self._paper_only else map(descent.on, split(problem))
        if not self._paper_only:  # a plant that chokes on its waste would mislead the levels
            starts += filter(
                None, [Ingredients(scout, start).outlets(wastes=True) for start in starts]
            )
        best = min(map(scout.price, starts), key=lambda start: start.cost)
        scout.stake = 0.2 * scout.stake_of(best)
        if len(best.rule.structure.sharing) > _WIDE and not self._paper_only:
            best = best.changed(rationing="proportional")  # in strict order, the last would starve
            best = Ingredients(scout, best).rationing("balanced") or best
        best = with_lot_sizes(scout, best) if has_lots else best
        best = scout.close_in(best, 12, 0.3)
        scout.stake = scout.stake_of(best)
        for _ in range(4):
            before, best = best, scout.close_in(best, 6, 0.1)
            if before.cost - best.cost < _FAR_OFF * scout.stake:
                break
            best = scout.close_in(scout.drift(best, 12, 0.2), 8, 0.2)
        best = compared(scout, best, 0.25, 0.05) if has_lots else best
        if self._targets:
            best = self._targets.meet(best, scout, within=0.25)
        most_work = descent.effort.work + max(_WORK, 150 * descent.simulator.work(plain.rule))
        best = _polish(descent, shaped(scout, judge, best, most_work, self._paper_only))
        best = compared(descent, best, 0.2, 0.02) if has_lots else best
        if is_certain and on_means and not self._paper_only and not descent.effort.out_of_time:
            margin = _STILL_GAINS * min(descent.stake, abs(best.cost))
            copy = imitation(descent, plain, on_means, margin / 10)
            best = copy if copy.cost < best.cost - margin else best
        self._cold_work = descent.effort.work
        return best

    def _replan(self, problem: Problem, descent: Descent, plain: Candidate) -> Candidate | None:
        period, last = self._last or (None, plain)
        fits = last.rule.structure is plain.rule.structure and len(last.levels) == len(plain.levels)
        if (
            not fits
            or period != problem.state.period - 1
            or len(problem.scenarios) == 1
            or self._paper_only
        ):
            return None
        # Move the levels on by a period, with or without those at the end of the horizon.
        rows, count = np.arange(len(last.levels)), len(last.levels)
        moved = (
            last.at(last.levels[rows + (rows < kept)]) for kept in ((count - 1) // 2, count - 1)
        )
        best = min(map(descent.price, moved), key=lambda start: start.cost)
        descent.stake = descent.stake_of(best)
        best = descent.close_in(best, 8, 0.1)
        best = compared(descent, best, 0.1, 0.1) if problem.network.lots else best
        while descent.effort.work < _REPLAN * self._cold_work and not descent.effort.out_of_time:
            before, best = best, descent.close_in(descent.drift(best, 12, 0.1), 8, 0.05)
            if before.cost - best.cost <= _STILL_GAINS * descent.stake:
                break
        return best

    def _plan_on_means(self, problem: Problem) -> Trajectory:
        settings = Settings(
            periods=problem.settings.periods, ending=problem.settings.ending, threads=1
        )
        return self._on_means.plan(replace(problem, settings=settings))._simulate(None)


def _polish(descent: Descent, best: Candidate) -> Candidate:
    """On all the scenarios, for as long as it pays."""
    descent.stake = descent.stake_of(best)
    best = descent.close_in(best, 8, 0.06)
    left, rounds = (
        np.clip(_WORK / 3 / descent.simulator.work(best.rule), _FEWEST_ROUNDS, _MOST_ROUNDS),
        16,
    )
    step = 0.15 if {key[0] for key in best.choices.extras} - {"shares"} else 0.04  # longer ridges
    while left > rounds and not descent.effort.out_of_time:
        before, best = best, descent.close_in(descent.drift(best, rounds, step), 8, 0.03)
        left, rounds = left - rounds - 8, 32
        if before.cost - best.cost < _STILL_GAINS * descent.stake:
            if step < 0.1:
                break
            step = 0.04
    return best if descent.profile is not None else descent.close_in(best, 14, 0.003)


def priced_solution(problem: Problem, policy: Policy, status: str) -> Solution:
    run = Simulation(problem, policy)
    decision = run.first_decision()
    return make_solution(
        problem, status, decision, run.accounts, run.trajectory, policy=policy, closing=run.closing
    )
