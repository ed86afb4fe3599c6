"""This module chooses the rule's further levels and discrete choices by forward selection.

Each change to the incumbent is tuned on training scenarios. It is adopted if it gains enough there,
and if validation scenarios confirm the gain. Levels that contribute too little are then pruned.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

import netmodel
from lpkit.arrays import Floats
from netmodel import Scenarios
from netmodel.scenarios.scenarios import select_scenarios
from policies.core.problem import Problem, fresh_seed
from policies.rule.choices import Choices, Key
from policies.rule.keys import KEYS
from policies.rule.structure import Structure
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.effort import LOG
from policies.strategies.search.extensions.catalogue import Extension
from policies.strategies.search.extensions.incumbent import Incumbent
from policies.strategies.search.neighbours import Change
from policies.strategies.search.objective import Objective, Tuner
from policies.strategies.search.settings import SETTINGS, Pace

Neighbours = Callable[[Structure, Choices], Iterator[Change]]
_RANDOM_STREAM = 14  # keeps the validation sample independent of other samples
_OUT_OF_REACH = 1e12  # scales; no stock ever gets to such a level
_JOINT_LEVELS = ("outlets", "trades", "shifts")  # the levels of one entry act only together
_ROUNDING = 1e-9  # a relative change in cost this small is rounding error


def training_and_validation(problem: Problem) -> tuple[Scenarios, Scenarios]:
    """Return the scenarios on which changes are tuned, and those on which they are judged.

    A large set is split. A small sample is validated on a fresh one. Exact scenarios, and small
    tables of them, serve both purposes.
    """
    scenarios = problem.scenarios
    count = len(scenarios)
    min_validation, max_validation = SETTINGS.validation_size
    if count >= 2 * SETTINGS.training_size[0] and (scenarios.sampled or not scenarios.exact):
        # A sample's first scenarios are well spread; a table's may be sorted.
        order = (
            np.arange(count) if scenarios.sampled else np.random.default_rng(0).permutation(count)
        )
        size = int(np.clip(SETTINGS.training_share * count, *SETTINGS.training_size))
        return select_scenarios(scenarios, order[:size]), select_scenarios(
            scenarios, order[size : size + max_validation]
        )
    if not scenarios.sampled or count == 1:
        return scenarios, scenarios
    return scenarios, netmodel.sample(
        problem.network,
        min_validation,
        len(scenarios.periods),
        seed=fresh_seed(problem.settings.seed, _RANDOM_STREAM),
        method="monte-carlo",
        state=problem.state,
    )


class ForwardSelection:
    """A greedy search that tries one change after another, until none pays or the work is used up.

    Args:
        tuner: The optimiser of each trial's levels. Its objective holds the training scenarios.
        validation: The objective on which a trial must also gain.
        max_work: The work that the selection may spend.
        requires_significance: Whether a gain must exceed the noise of the validation scenarios.
    """

    def __init__(
        self,
        tuner: Tuner,
        validation: Objective,
        max_work: float,
        requires_significance: bool = True,
    ) -> None:
        self._tuner = tuner
        self._training = tuner.objective
        self._validation = validation
        self._work_limit = validation.effort.work + max_work
        self._requires_significance = requires_significance

    def improve(
        self, start: Candidate, extensions: Sequence[Extension], neighbours: Neighbours
    ) -> Candidate:
        """Return the start with the extensions, and then the neighbouring choices, that pay."""
        self._adopt(start)
        for _ in range(SETTINGS.selection_passes):
            cost_at_first_failure = None
            for extend in extensions:
                trial = extend(self._incumbent) if self._may_go_on else None
                if trial and not self._consider(trial) and cost_at_first_failure is None:
                    cost_at_first_failure = self._best.cost
            if cost_at_first_failure is None:
                cost_at_first_failure = self._best.cost
            self._try_neighbours(neighbours)
            # What failed is worth another try only if the policy has changed much since.
            gain = cost_at_first_failure - self._best.cost
            if gain < SETTINGS.next_pass_gain * self._training.controllable_cost:
                break
        needed = SETTINGS.new_levels_gain * self._validation.controllable_cost
        extras = self._best.choices.extras
        return prune_levels(self._validation, self._best, extras, SETTINGS.pruning_share * needed)

    @property
    def _may_go_on(self) -> bool:
        effort = self._training.effort
        return effort.work < self._work_limit and self._best.cost != 0 and not effort.must_stop

    def _try_neighbours(self, neighbours: Neighbours) -> None:
        """Move to the first neighbour that pays, again and again, until none does."""
        training = self._training
        tried = {self._best.choices}
        has_moved = True
        while has_moved:
            has_moved = False
            for change in neighbours(self._best.rule.structure, self._best.choices):
                if not self._may_go_on:
                    return
                trial = self._best.changed(**change)
                if trial.choices in tried:
                    continue
                tried.add(trial.choices)
                training.effort.count_tracing(len(training.simulator.code(trial.rule).steps))
                loss = training.evaluate(trial).cost - self._best.cost
                matters = abs(loss) > _ROUNDING * abs(self._best.cost)
                is_promising = loss < SETTINGS.max_swap_loss * training.controllable_cost
                if matters and is_promising and self._consider(trial):
                    has_moved = True
                    break

    def _consider(self, trial: Candidate) -> bool:
        """Tune a trial, and return whether it wins. A winner becomes the incumbent."""
        training = self._training
        added = set(trial.choices.extras) - set(self._best.choices.extras)
        freed = trial.varying - self._best.varying
        share = SETTINGS.new_levels_gain if added or freed else SETTINGS.other_choice_gain
        if any(key[0] == "ceilings" for key in added):
            share = SETTINGS.ceiling_gain
        training_gain = share * training.controllable_cost
        validation_gain = share * self._validation.controllable_cost
        to_beat = self._best.cost - training_gain
        by_period = bool(freed) or training is self._validation

        if added:
            training.effort.count_tracing(len(training.simulator.code(trial.rule).steps))
        pace = SETTINGS.trial if added or freed else SETTINGS.swap
        trial = self._tune_while_catching_up(trial, pace, by_period, to_beat)
        if trial.cost >= to_beat:
            return False
        if added:
            trial = self._tune_while_gaining(trial, by_period, training_gain / 2)
        gains = self._validated_costs - self._validation.run(trial).costs
        if not self._is_validated(gains, validation_gain):
            return False

        tables = ", ".join(sorted({key[0] for key in added | freed})) or "other choices"
        LOG.info("  adopted %s, which gains %.6g", tables, self._best.cost - trial.cost)
        tolerance = SETTINGS.pruning_share * validation_gain
        trial = prune_levels(self._validation, trial, sorted(added), tolerance)
        self._adopt(self._tuner.tune(trial, SETTINGS.follow_up if added else SETTINGS.settle))
        return True

    def _tune_while_catching_up(
        self, trial: Candidate, pace: Pace, by_period: bool, to_beat: float
    ) -> Candidate:
        """Tune a trial until it costs less than `to_beat`, or gains too slowly to get there."""
        last_cost = self._training.evaluate(trial).cost
        trial = self._tuner.tune(trial, pace, by_period)
        for _ in range(SETTINGS.max_follow_ups):
            behind = trial.cost - to_beat
            if behind < 0 or behind > SETTINGS.catch_up_factor * (last_cost - trial.cost):
                break
            last_cost = trial.cost
            trial = self._tuner.tune(trial, SETTINGS.follow_up, by_period)
        return trial

    def _tune_while_gaining(self, trial: Candidate, by_period: bool, min_gain: float) -> Candidate:
        """Tune a trial further, until a run gains less than `min_gain`."""
        for _ in range(SETTINGS.max_follow_ups):
            last_cost = trial.cost
            trial = self._tuner.tune(trial, SETTINGS.follow_up, by_period)
            if last_cost - trial.cost < min_gain:
                break
        return trial

    def _is_validated(self, gains: Floats, needed: float) -> bool:
        """Return whether these gains by validation scenario are large enough, and not noise."""
        scenarios = self._validation.simulator.scenarios
        gain = float(gains @ scenarios.probability)
        error = 0.0
        if self._requires_significance and not scenarios.exact:
            error = float(np.sqrt(scenarios.probability**2 @ (gains - gain) ** 2))
        return bool(gain > max(SETTINGS.validated_share * needed, SETTINGS.standard_errors * error))

    def _adopt(self, best: Candidate) -> None:
        """Make a candidate the incumbent, with which later trials are compared."""
        self._best = self._tuner.tune(best, SETTINGS.adopt, by_period=False)
        self._training.measure_controllable_cost(self._best)
        self._validation.measure_controllable_cost(self._best)
        self._validated_costs = self._validation.run(self._best).costs
        self._incumbent = Incumbent(self._training, self._best)


def prune_levels(
    objective: Objective, best: Candidate, keys: Iterable[Key], tolerance: float
) -> Candidate:
    """Return the candidate without those levels among `keys` that gain less than `tolerance`."""
    groups: dict[Key, list[Key]] = {}
    for key in keys:
        # Later stages tune these, and could not bring them back.
        belongs_to_lots = key[0] in ("reorder_gaps", "first_levels", "least_runs")
        if belongs_to_lots and key[1] in best.rule.layout.mrp_items:
            continue
        acts_together = key[0] in _JOINT_LEVELS
        if acts_together or KEYS[key[0]].idle_at:
            groups.setdefault(key[:-1] if acts_together else key, []).append(key)
    if not groups:
        return best
    kept = objective.evaluate(best)
    max_cost = kept.cost + SETTINGS.pruning_total * tolerance
    dropped: list[Key] = []
    for group in groups.values():
        if objective.effort.must_stop:
            break
        if group[0][0] == "outlets":  # even an idle one takes what a full tank cannot
            trial = objective.evaluate(kept.changed(without=group))
        else:
            inactive = {key: _inactive_value(objective, key) for key in group}
            trial = objective.evaluate(kept.changed(inactive))
        if trial.cost < min(kept.cost + tolerance, max_cost):
            kept = trial
            dropped += group
    return best.changed(without=dropped)


def _inactive_value(objective: Objective, key: Key) -> float:
    """Return a value at which a level has no effect, which is faster than tracing a new rule."""
    table = key[0]
    scale = objective.formula_start.scale
    idle_at = KEYS[table].idle_at
    if idle_at == "zero":
        return 0.0
    if table == "trades":
        _, less, more, material = key
        recipe = objective.formula_start.structure.recipes.trading(less, more)
        far = _OUT_OF_REACH * scale[material]
        return far if recipe and material in recipe.uses else -far
    far = _OUT_OF_REACH * scale[key[1]]
    return -far if idle_at == "below" else far
