"""Forward selection of the rule's shape: a change is tuned on some scenarios, judged on others."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

import netmodel
from lpkit.arrays import Floats
from netmodel import Scenarios
from netmodel.scenarios.scenarios import some_of
from policies.core.problem import Problem, fresh_seed
from policies.rule.choices import Choices, Key
from policies.rule.structure import Structure
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.effort import LOG
from policies.strategies.search.ingredients import Ingredients, Move
from policies.strategies.search.objective import Objective, Tuner
from policies.strategies.search.settings import SETTINGS

Neighbours = Callable[[Structure, Choices], Iterator[dict[str, Any]]]
_STREAM = 14  # of random numbers
_NEVER = 1e12  # scales
_ROUNDING = 1e-9  # of the cost


def training_and_validation(problem: Problem) -> tuple[Scenarios, Scenarios]:
    """The scenarios to tune on, and those to judge on. A few given ones serve for both."""
    whole = problem.scenarios
    count = len(whole)
    fewest_judged, most_judged = SETTINGS.validation_size
    if count >= 2 * SETTINGS.training_size[0] and (whole.sampled or not whole.exact):
        # A sample's first scenarios are well spread; a table's may be sorted.
        order = np.arange(count) if whole.sampled else np.random.default_rng(0).permutation(count)
        size = int(np.clip(SETTINGS.training_share * count, *SETTINGS.training_size))
        return some_of(whole, order[:size]), some_of(whole, order[size : size + most_judged])
    if not whole.sampled or count == 1:
        return whole, whole
    return whole, netmodel.sample(
        problem.network,
        fewest_judged,
        len(whole.periods),
        seed=fresh_seed(problem.settings.seed, _STREAM),
        method="monte-carlo",
        state=problem.state,
    )


class ForwardSelection:
    """Tries one change after another, until none pays or the work is used up.

    Args:
        tuner: Tunes each trial's levels, on the training scenarios.
        validation: The objective on which a trial must also gain.
        most_work: What the selection may spend.
        asks_significance: Whether a gain must exceed the noise of the validation scenarios.
    """

    def __init__(
        self, tuner: Tuner, validation: Objective, most_work: float, asks_significance: bool = True
    ) -> None:
        self._tuner = tuner
        self._training = tuner.objective
        self._validation = validation
        self._last_work = validation.effort.work + most_work
        self._asks_significance = asks_significance

    def improve(self, start: Candidate, moves: Sequence[Move], neighbours: Neighbours) -> Candidate:
        """The start with those `moves` that pay, and then with those `neighbours` that do."""
        self._adopt(start)
        for _ in range(SETTINGS.selection_passes):
            cost_at_first_failure = None
            for move in moves:
                trial = move(self._ingredients) if self._may_go_on else None
                if trial and not self._consider(trial) and cost_at_first_failure is None:
                    cost_at_first_failure = self._best.cost
            if cost_at_first_failure is None:
                cost_at_first_failure = self._best.cost
            self._try_neighbours(neighbours)
            # What failed is worth another try only if the policy has changed much since.
            gain = cost_at_first_failure - self._best.cost
            if gain < SETTINGS.another_pass * self._training.controllable_cost:
                break
        needed = SETTINGS.longer_policy_gain * self._validation.controllable_cost
        extras = self._best.choices.extras
        return pruned(self._validation, self._best, extras, SETTINGS.pruning_share * needed)

    @property
    def _may_go_on(self) -> bool:
        effort = self._training.effort
        return effort.work < self._last_work and self._best.cost != 0 and not effort.must_stop

    def _try_neighbours(self, neighbours: Neighbours) -> None:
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
                loss = training.price(trial).cost - self._best.cost
                matters = abs(loss) > _ROUNDING * abs(self._best.cost)
                has_hope = loss < SETTINGS.hopeless_swap * training.controllable_cost
                if matters and has_hope and self._consider(trial):
                    has_moved = True
                    break

    def _consider(self, trial: Candidate) -> bool:
        """Tune a trial for as long as it is catching up, and adopt it if it wins."""
        tuner = self._tuner
        training = self._training
        added = set(trial.choices.extras) - set(self._best.choices.extras)
        freed = trial.varying - self._best.varying
        share = SETTINGS.longer_policy_gain if added or freed else SETTINGS.other_choice_gain
        if any(key[0] == "ceilings" for key in added):
            share = SETTINGS.ceiling_gain
        needed = share * training.controllable_cost
        to_beat = self._best.cost - needed
        if added:
            training.effort.count_tracing(len(training.simulator.code(trial.rule).steps))
        by_period = bool(freed) or training is self._validation
        validated_need = share * self._validation.controllable_cost

        last_cost = training.price(trial).cost
        trial = tuner.tune(trial, SETTINGS.trial if added or freed else SETTINGS.swap, by_period)
        for _ in range(SETTINGS.most_follow_ups):
            behind = trial.cost - to_beat
            if behind < 0 or behind > SETTINGS.catching_up * (last_cost - trial.cost):
                break
            last_cost = trial.cost
            trial = tuner.tune(trial, SETTINGS.follow_up, by_period)
        if trial.cost >= to_beat:
            return False
        for _ in range(SETTINGS.most_follow_ups if added else 0):
            last_cost = trial.cost
            trial = tuner.tune(trial, SETTINGS.follow_up, by_period)
            if last_cost - trial.cost < needed / 2:
                break
        if not self._is_validated(
            self._validated_costs - self._validation.run(trial).costs, validated_need
        ):
            return False
        tables = ", ".join(sorted({key[0] for key in added | freed})) or "other choices"
        LOG.info("  adopted %s, which gains %.6g", tables, self._best.cost - trial.cost)
        trial = pruned(
            self._validation, trial, sorted(added), SETTINGS.pruning_share * validated_need
        )
        self._adopt(tuner.tune(trial, SETTINGS.follow_up if added else SETTINGS.settle))
        return True

    def _is_validated(self, gains: Floats, needed: float) -> bool:
        scenarios = self._validation.simulator.scenarios
        gain = float(gains @ scenarios.probability)
        error = 0.0
        if self._asks_significance and not scenarios.exact:
            error = float(np.sqrt(scenarios.probability**2 @ (gains - gain) ** 2))
        return bool(gain > max(SETTINGS.validated_share * needed, SETTINGS.standard_errors * error))

    def _adopt(self, best: Candidate) -> None:
        self._best = self._tuner.tune(best, SETTINGS.adopt, by_period=False)
        self._training.measure_controllable_cost(self._best)
        self._validation.measure_controllable_cost(self._best)
        self._validated_costs = self._validation.run(self._best).costs
        self._ingredients = Ingredients(self._training, self._best)


def pruned(
    objective: Objective, best: Candidate, keys: Iterable[Key], tolerance: float
) -> Candidate:
    """The candidate without those of these levels that gain less than `tolerance`."""
    groups: dict[Key, list[Key]] = {}
    for key in keys:
        # Later stages tune these, and could not bring them back.
        is_basic = key[0] in ("reorder_gaps", "first_levels", "least_runs")
        is_kept = key[0] in ("source_levels", "shares", "usage_rates") or (
            is_basic and key[1] in best.rule.layout.mrp_items
        )
        if not is_kept:
            acts_together = key[0] in ("outlets", "trades", "shifts")
            groups.setdefault(key[:-1] if acts_together else key, []).append(key)
    if not groups:
        return best
    kept = objective.price(best)
    highest = kept.cost + SETTINGS.pruning_total * tolerance
    dropped: list[Key] = []
    for group in groups.values():
        if objective.effort.must_stop:
            break
        if group[0][0] == "outlets":  # even an idle one takes what a full tank cannot
            trial = objective.price(kept.changed(without=group))
        else:
            trial = objective.price(kept.changed({key: _idle(objective, key) for key in group}))
        if trial.cost < min(kept.cost + tolerance, highest):
            kept = trial
            dropped += group
    return best.changed(without=dropped)


def _idle(objective: Objective, key: Key) -> float:
    """A value at which a level has no effect, so that it is switched off without a new trace."""
    guess = objective.guess
    if key[0] in ("held_back", "shifts", "reorder_gaps", "least_runs"):
        return 0.0
    if key[0] == "trades":
        recipe = guess.structure.recipes.trading(key[1], key[2])
        is_drawn = recipe and key[3] in recipe.uses
        return _NEVER * guess.scale[key[3]] * (1 if is_drawn else -1)
    return _NEVER * guess.scale[key[1]] * (-1 if key[0] in ("first_levels", "relief_levels") else 1)
