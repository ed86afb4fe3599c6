"""Chooses the rule's shape. A change is tuned on some scenarios, and must pay on others."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

import netmodel
from lpkit.arrays import Floats
from netmodel import Scenarios
from netmodel.scenarios import some_of
from policies.problem import Problem, fresh_seed
from policies.rule.choices import Key
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.comparison import compared
from policies.strategies.search.descent import Descent
from policies.strategies.search.ingredients import Ingredients, Move, additions
from policies.strategies.search.moves import neighbours

_PART = 256  # scenarios that are enough to tune a trial on
_MOST_JUDGES = 1024
_STREAM = 14
_EARNS = 2e-3  # the share of the stake that a longer policy must gain
_WORTHWHILE = 3e-4  # and one that is no longer
_CEILINGS_EARN = 0.01  # they can block demand in a future unlike the sample
_ANOTHER_PASS = 0.015
_STANDARD_ERRORS = 1.5
_WORTH_COMPARING = 0.15
_NEVER = 1e12  # scales


def split(problem: Problem) -> tuple[Scenarios, Scenarios]:
    """The scenarios to tune on, and those to judge on. A few given ones serve for both."""
    whole, count = problem.scenarios, len(problem.scenarios)
    if count >= 2 * _PART and (whole.sampled or not whole.exact):
        # A sample's first scenarios are well spread; a table's may be sorted.
        order = np.arange(count) if whole.sampled else np.random.default_rng(0).permutation(count)
        size = min(max(_PART, count // 4), _MOST_JUDGES)
        return some_of(whole, order[:size]), some_of(whole, order[size : size + 2 * _MOST_JUDGES])
    if not whole.sampled or count == 1:
        return whole, whole
    seed = fresh_seed(problem.settings.seed, _STREAM)
    return whole, netmodel.sample(
        problem.network,
        2 * _PART,
        len(whole.periods),
        seed=seed,
        method="monte-carlo",
        state=problem.state,
    )


def shaped(
    scout: Descent, judge: Descent, plain: Candidate, most_work: float, paper_only: bool
) -> Candidate:
    """One ingredient can hide a better one, so where several pay they are tried in both orders."""
    moves = [] if paper_only else list(additions(plain))
    best = _Selection(scout, judge, plain, most_work, paper_only).improved(
        [*moves, Ingredients.by_period]
    )
    if len({key[0] for key in best.choices.extras}) > 1 and scout.effort.work < most_work:
        turned = [*moves[:2], *moves[:1:-1], Ingredients.by_period]
        other = _Selection(scout, judge, plain, most_work, paper_only).improved(turned)
        best = min(
            best,
            other,
            key=lambda found: (
                judge.price(found).cost + _WORTHWHILE * judge.stake * found.rule.width
            ),
        )
    return pruned(judge, best, best.choices.extras, _EARNS * judge.stake / 8)


class _Selection:
    """Tries one change after another on `best`, until none pays or the work is used up."""

    def __init__(
        self, scout: Descent, judge: Descent, best: Candidate, most_work: float, paper_only: bool
    ) -> None:
        self._scout, self._judge, self._most_work, self._paper_only = (
            scout,
            judge,
            most_work,
            paper_only,
        )
        self._take(best)

    def improved(self, moves: Sequence[Move]) -> Candidate:
        for _ in range(3):
            before = None  # the cost when a trial first failed
            for move in moves:
                if self._may_go_on and (trial := move(self._ingredients)):
                    before = before if self._consider(trial) or before else self.best.cost
            before = before or self.best.cost
            self._swap()
            if before - self.best.cost < _ANOTHER_PASS * self._scout.stake:
                break
        return self.best

    @property
    def _may_go_on(self) -> bool:
        effort = self._scout.effort
        return effort.work < self._most_work and not effort.out_of_time and self.best.cost != 0

    def _swap(self) -> None:
        tried, moved = {self.best.choices}, True
        while moved and self._may_go_on:
            moved = False
            for change in neighbours(self.best.rule.structure, self.best.choices, self._paper_only):
                if self._may_go_on and (trial := self.best.changed(**change)).choices not in tried:
                    tried.add(trial.choices)
                    self._scout.effort.trace(len(self._scout.simulator.code(trial.rule).steps))
                    loss = self._scout.price(trial).cost - self.best.cost
                    matters = (
                        1e-9 * abs(self.best.cost) < abs(loss) and loss < 0.05 * self._scout.stake
                    )
                    if moved := matters and self._consider(trial):
                        break

    def _consider(self, trial: Candidate) -> bool:
        scout, best = self._scout, self.best
        added = set(trial.choices.extras) - set(best.choices.extras)
        freed = trial.varying - best.varying
        share = _EARNS if added or freed else _WORTHWHILE
        needed = scout.stake * (
            _CEILINGS_EARN if any(key[0] == "ceilings" for key in added) else share
        )
        scout.effort.trace(len(scout.simulator.code(trial.rule).steps) * bool(added))
        by_period = bool(freed) or scout is self._judge
        last, trial = (
            scout.price(trial).cost,
            scout.close_in(trial, 8 if added or freed else 5, 0.15, by_period),
        )
        if scout.simulator.network.lots and trial.cost < best.cost + _WORTH_COMPARING * scout.stake:
            trial = compared(scout, trial, 0.4, 0.1)
        for _ in range(3):  # for as long as it is catching up
            if trial.cost < best.cost - needed or trial.cost - (best.cost - needed) > 2.5 * (
                last - trial.cost
            ):
                break
            last, trial = trial.cost, self._along_ridges(trial, 10, by_period)
        if trial.cost >= best.cost - needed:
            return False
        for _ in range(4 * bool(added)):
            last, trial = trial.cost, self._along_ridges(trial, 14, by_period)
            if last - trial.cost < needed / 2:
                break
        if not self._earns(self._judged - self._judge.run(trial).costs, needed):
            return False
        trial = pruned(self._judge, trial, sorted(added), needed / 4)
        self._take(self._along_ridges(trial, 14, True) if added else scout.close_in(trial, 8, 0.06))
        return True

    def _along_ridges(self, trial: Candidate, rounds: int, by_period: bool) -> Candidate:
        return self._scout.close_in(
            self._scout.drift(trial, rounds, 0.15, by_period), 4, 0.03, by_period
        )

    def _earns(self, gains: Floats, needed: float) -> bool:
        scenarios = self._judge.simulator.scenarios
        gain, chance = float(gains @ scenarios.probability), scenarios.probability
        error = (
            0.0 if scenarios.exact or self._paper_only else np.sqrt(chance**2 @ (gains - gain) ** 2)
        )
        return bool(gain > max(0.75 * needed, _STANDARD_ERRORS * error))

    def _take(self, best: Candidate) -> None:
        self.best = self._scout.close_in(best, 5, 0.03, by_period=False)
        self._scout.stake = self._judge.stake = self._scout.stake_of(self.best)
        self._judged = self._judge.run(self.best).costs
        self._ingredients = Ingredients(self._scout, self.best)


def pruned(judge: Descent, best: Candidate, keys: Iterable[Key], tolerance: float) -> Candidate:
    """Without those of these levels that gain less than `tolerance`."""
    groups: dict[Key, list[Key]] = {}
    for key in keys:
        if key[0] not in ("source_levels", "shares"):
            groups.setdefault(
                key[:-1] if key[0] in ("outlets", "trades", "shifts") else key, []
            ).append(key)
    if not groups:
        return best
    kept, dropped = judge.price(best), list[Key]()
    first = kept.cost
    for group in groups.values():
        if group[0][0] == "outlets":  # even an idle one takes what a full tank cannot
            trial = judge.price(kept.changed(without=group))
        else:
            trial = judge.price(kept.changed({key: _idle(judge, key) for key in group}))
        if (
            trial.cost < min(kept.cost + tolerance, first + 3 * tolerance)
            and not judge.effort.out_of_time
        ):
            kept, dropped = trial, dropped + group
    return best.changed(without=dropped)


def _idle(descent: Descent, key: Key) -> float:
    """A value at which a level has no effect, so that it is switched off without a new trace."""
    if key[0] in ("reserves", "held_back", "shifts", "reorder_gaps", "least_runs"):
        return 0.0
    if key[0] == "trades":
        recipe = descent.guess.structure.recipes.trading(key[1], key[2])
        return (
            _NEVER * descent.guess.scale[key[3]] * (1 if recipe and key[3] in recipe.uses else -1)
        )
    return _NEVER * descent.guess.scale[key[1]] * (-1 if key[0] == "first_levels" else 1)
