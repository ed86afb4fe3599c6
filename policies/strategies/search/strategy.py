"""Puts the search together: levels, then choices, then the present period."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network
from netmodel.scenarios import require_room
from policies.engine.simulator import Simulator
from policies.policy import Policy, make_policy
from policies.problem import Problem, Settings
from policies.progress import progress_bar
from policies.results.solution import Solution, make_solution
from policies.rule.defaults import defaults_of
from policies.rule.structure import structure_of
from policies.simulation import Simulation
from policies.strategies.linear import Deterministic
from policies.strategies.search.descent import Candidate, Descent
from policies.strategies.search.moves import neighbours, other_rationing
from policies.strategies.search.present import improve_present
from policies.strategies.search.start import first_levels, may_build_ahead, stock_built_ahead

_WORK = 1e9  # kernel steps that the simulations of one search may take, within the next limits
_FEWEST_ROUNDS, _MOST_ROUNDS = 160, 600
_WORTHWHILE = 2e-4
_MOST_FOR_LP = 10_000  # levels


class Search:
    """Optimises the rule's parameters on common random numbers.

    Each plan starts from the last one's policy. `paper_only` keeps to the paper's logic.
    """

    default_scenarios = 1000

    def __init__(self, paper_only: bool = False) -> None:
        self._paper_only, self._on_means = paper_only, Deterministic()
        self._last: tuple[int, Candidate] | None = None

    @classmethod
    def require_room(cls, network: Network, count: int, periods: int) -> None:
        require_room(2 * len(network.uncertain), periods, count)  # the simulator keeps a copy

    def plan(self, problem: Problem) -> Solution:
        with progress_bar(problem.settings.progress, "search", "simulations") as bar:
            policy, finished = self.optimise(problem, bar.update)
        return priced_solution(problem, policy, "feasible" if finished else "time_limit")

    def optimise(
        self, problem: Problem, tick: Callable[[], object] = lambda: None
    ) -> tuple[Policy, bool]:
        """The best policy found, and whether the search ended before its time limit."""
        network, scenarios, state = problem.network, problem.scenarios, problem.state
        deadline = time.perf_counter() + (
            np.inf if problem.settings.time_limit is None else problem.settings.time_limit
        )
        simulator = Simulator(
            network, scenarios, state, problem.warmup, problem.settings.threads, problem.values
        )
        steps, cycle = np.arange(len(scenarios.periods)), problem.level_cycle
        present_is_free = not problem.warmup and not (self._paper_only and 0 in problem.enforced)
        group = steps
        structure = structure_of(network, 1)
        levels, scale = first_levels(structure, simulator)
        if cycle:
            group = np.where(steps > 0, 1, 0) if present_is_free else steps % cycle
            levels = levels[len(steps) // 2 // cycle * cycle + steps % cycle]
        descent = Descent(structure, simulator, scale, group, deadline, tick)
        best = self._start(problem, descent, levels)
        best = self._tidy(descent, descent.lift_idle_limits(self._improve(descent, best), levels))
        self._last = state.period, best

        first = None
        if present_is_free:
            worth_trying = not descent.out_of_time and best.cost != 0
            levels = best.levels if worth_trying else best.levels[:1]
            first = improve_present(problem, descent.rule(best.choices), levels, scale)
        return make_policy(
            problem, descent.rule(best.choices), best.levels, first
        ), not descent.out_of_time

    def _start(self, problem: Problem, descent: Descent, levels: Floats) -> Candidate:
        """The best of the first guess, that with stock built ahead, and the last plan's levels."""
        simulator, settings = descent.simulator, problem.settings
        choices, guesses = defaults_of(descent.structure).choices, [levels]
        by_period = not problem.level_cycle and levels.size <= _MOST_FOR_LP
        if by_period and may_build_ahead(descent.structure, simulator, levels):
            on_means = replace(
                problem,
                settings=Settings(periods=settings.periods, ending=settings.ending, threads=1),
            )
            guesses.append(
                levels
                + stock_built_ahead(descent.structure, simulator, self._on_means.plan(on_means))
            )
        period, last = self._last or (None, None)
        if last and period == problem.state.period - 1 and last.levels.shape == levels.shape:
            # Move the levels on by a period, but keep those at the end of the horizon there.
            middle, choices = (len(levels) - 1) // 2, last.choices
            guesses.append(np.vstack([last.levels[1 : middle + 1], last.levels[middle:]]))
        best = min((descent.price(choices, guess) for guess in guesses), key=lambda c: c.cost)
        return replace(best, cost=np.inf)  # it may be outside the levels' bounds

    def _improve(self, descent: Descent, best: Candidate) -> Candidate:
        structure = descent.structure
        budget = np.clip(
            _WORK / descent.simulator.work(descent.rule(best.choices)), _FEWEST_ROUNDS, _MOST_ROUNDS
        )
        starts = [best]
        if not self._paper_only:
            starts += [
                replace(best, choices=other) for other in other_rationing(structure, best.choices)
            ]
        if structure.co_products:
            switched = replace(best.choices, has_ceilings=not best.choices.has_ceilings)
            low, first = best.levels.copy(), len(descent.scale) - len(structure.co_products)
            low[:, first:] = descent.scale[first:]
            starts.append(Candidate(switched, low, np.inf))
        tried = {start.choices for start in starts}
        scout = descent.on_a_part()
        rough = (scout.close_in(start, 16, 0.3) for start in starts)
        priced = (descent.price(c.choices, c.levels) for c in rough)
        # A ceiling can block demand in a future unlike the sample, so it has to earn its place.
        best = min(priced, key=lambda c: c.cost + 0.01 * abs(c.cost) * c.choices.has_ceilings)
        best = descent.close_in(best, 10, 0.1)

        # Each trial is traced in Python, which is what limits them on a large network.
        trials = 4 + int(5e4 / len(descent.simulator.code(descent.rule(best.choices)).steps))
        moved = True
        while moved:
            moved = False
            for choices in neighbours(structure, best.choices, self._paper_only):
                if len(tried) > trials or descent.evaluations > budget / 2 or descent.out_of_time:
                    break
                if choices not in tried:
                    tried.add(choices)
                    other = descent.price(choices, best.levels)
                    if abs(other.cost - best.cost) > 1e-9 * abs(best.cost) and not best.beats(
                        other, 0.03
                    ):
                        other = descent.close_in(other, 6, 0.1)
                    if moved := other.beats(best, _WORTHWHILE):
                        best = other
                        break

        rounds = 20
        while descent.evaluations + rounds < budget and not descent.out_of_time:
            before = best
            best = descent.close_in(descent.drift(best, rounds, 0.04), 12, 0.05)
            rounds = 40
            if not best.beats(before, 5 * _WORTHWHILE):
                break
        return descent.close_in(best, 14, 0.003)

    def _tidy(self, descent: Descent, best: Candidate) -> Candidate:
        """The roundest levels that cost no more, which also lands them exactly on kinks."""
        if (best.levels < 0).any():
            plain = descent.price(best.choices, np.maximum(best.levels, 0))
            best = best if best.beats(plain, 1e-12) else plain
        digits = -np.floor(np.log10(descent.scale) + 1e-6)
        for extra in (0, 1, 2, 3, 7):
            factor = 10.0 ** (digits + extra)
            whole = np.round(best.levels * factor)
            levels = np.where(factor < 1, whole * np.round(1 / factor), whole / factor)
            if not best.beats(
                rounded := descent.price(best.choices, levels), 1e-12 if extra < 7 else 1e-6
            ):
                return rounded
        return best


def priced_solution(problem: Problem, policy: Policy, status: str) -> Solution:
    run = Simulation(problem, policy)
    decision = run.first_decision()
    return make_solution(
        problem, status, decision, run.accounts, run.trajectory, policy=policy, closing=run.closing
    )
