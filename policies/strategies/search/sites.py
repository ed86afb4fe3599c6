"""The search for a large plant, or one with lots: stochastic approximation from formulas."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.cycles import whole_cycles
from policies.core.problem import Problem
from policies.rule.choices import Key
from policies.rule.defaults import Defaults, defaults_of
from policies.rule.rule import Rule
from policies.strategies.search.approximation import Approximation
from policies.strategies.search.batches import Batches
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.compass import CompassSearch
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.effort import LOG
from policies.strategies.search.evolution import evolved
from policies.strategies.search.feedback import Feedback
from policies.strategies.search.ingredients import additions, with_essentials
from policies.strategies.search.lot_start import LotStart
from policies.strategies.search.moves import neighbours, neighbours_in_order
from policies.strategies.search.objective import Objective
from policies.strategies.search.schedules import copy_of_best_schedule, is_schedulable
from policies.strategies.search.selection import ForwardSelection
from policies.strategies.search.settings import SETTINGS, Pace
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import tidied

_FAR_MORE = 100.0
_USED_MILP = (
    "All data are known, so the search used the MILP of the strategy 'deterministic' and copied "
    "its plan. The policy replays that plan, and is no rule for other demand."
)


class SiteSearch:
    """Tunes each item's own reorder point and lot size, all at once.

    Args:
        problem: What is planned.
        objective: Prices candidates on all its scenarios.
        targets: Its fill rates, if it has any.

    Attributes:
        notes: What the user should know of how the policy was found.
    """

    def __init__(self, problem: Problem, objective: Objective, targets: Targets | None) -> None:
        self._problem = problem
        self._effort = objective.effort
        self._targets = targets
        self._min_max = problem.settings.min_max
        guess = objective.guess
        self._formulas = LotStart(problem, guess.structure, objective.group, self._min_max)
        self._feedback = Feedback(targets, self._formulas.covers) if targets else None

        @lru_cache(maxsize=4)
        def coordinates_of(rule: Rule) -> Coordinates:
            return self._formulas.coordinates(rule, guess.ranges(rule))

        self._coordinates_of = coordinates_of
        affordable = SETTINGS.comparison_work / objective.work(self._from_formulas())
        periods = max(affordable * len(objective.group), SETTINGS.fewest_compared)
        self._objective = _shortened(problem, objective, periods)
        batches = Batches(problem, objective, self._formulas.longest_cycle)
        self._tuner = Approximation(self._objective, batches, coordinates_of, self._feedback)
        self._runners_up: list[Candidate] = []  # from other starts
        self.notes: list[str] = []

    def search(self) -> Candidate:
        """From the formulas. The result costs no more than they do, nor than lot for lot."""
        objective = self._objective
        effort = self._effort
        tuner = self._tuner
        start = self._start()
        if not effort.may_finish:
            return objective.price(start)
        with effort.stage("stochastic approximation", 25, tuner.work(start, SETTINGS.rough)):
            if self._feedback:
                self._feedback.find_reach(
                    _unlimited(objective), start, self._coordinates_of(start.rule)
                )
            best = self._reordered(tuner.descend(start, SETTINGS.rough))
        trial_work = SETTINGS.noisy_rounds * tuner.work(best, SETTINGS.trial)
        trial_work += best.rule.width * objective.work(best)  # for pruning
        is_small = trial_work < SETTINGS.dearest_trial * SETTINGS.site_selection_work
        if is_small and not is_schedulable(self._problem):
            with effort.stage("forward selection", 45, SETTINGS.site_selection_work):
                best = self._selected(start, best)
        with effort.stage("fine tuning", 85, tuner.work(best, self._fine_pace(best))):
            rivals = [start, self._with_lots_times(start, 0)]
            if is_small:  # compass search may have found a corner, which tuning would leave
                rivals.append(best)
            best = self._best_of(self._fine_tuned(best), *rivals)
        best = self._finished(self._polished(best))
        return self._or_best_schedule(best)

    def replan(self, start: Candidate) -> Candidate:
        """From the last period's plan, whose shape is kept."""
        self._objective.measure_controllable_cost(start)
        return self._finished(self._tuner.tune(start, SETTINGS.replan))

    def _from_formulas(self) -> Candidate:
        no_fines = np.zeros(len(self._problem.network.materials))
        return self._formulas.candidate(self._feedback.multipliers if self._feedback else no_fines)

    def _start(self) -> Candidate:
        structure = self._objective.guess.structure
        start = self._from_formulas()
        if self._targets:  # the default priorities go by the stated costs alone
            priced = self._problem.priced(self._targets.costs).network
            orders = Defaults(structure, priced).choices.priorities
            start = start.changed(priorities=defaults_of(structure).reconcile(orders))
        start = with_essentials(self._objective, start)
        if self._min_max:  # an ERP system knows no usage rates
            start = start.changed(without=[k for k in start.rule.keys if k[0] == "usage_rates"])
        self._objective.measure_controllable_cost(start)
        return start

    def _reordered(self, best: Candidate) -> Candidate:
        """With the items in the order that the measured worth of their service gives."""
        if not self._feedback or self._effort.must_stop:
            return best
        return best.changed(mrp_order=self._formulas.choices(self._feedback.multipliers).mrp_order)

    def _selected(self, start: Candidate, best: Candidate) -> Candidate:
        """The best of several starts, with the further levels and other choices that pay."""
        effort = self._effort
        first_work = effort.work
        if self._feedback:
            self._feedback.publish()
        quick = _shortened(self._problem, self._objective, SETTINGS.fewest_compared)
        compass = CompassSearch(quick, self._coordinates_of)
        is_tiny = bool(self._problem.network.lots) and compass.is_affordable(best)

        def sharpened(rough: Candidate) -> Candidate:
            return self._objective.price(compass.tune(rough, SETTINGS.trial) if is_tiny else rough)

        found = [sharpened(best)]
        for other in self._other_starts(start):
            if effort.work - first_work > SETTINGS.site_selection_work / 2 or effort.must_stop:
                break
            found.append(sharpened(self._tuner.descend(other, SETTINGS.rough)))
        best, *self._runners_up = sorted(found, key=lambda candidate: candidate.cost)
        work_left = SETTINGS.site_selection_work - (effort.work - first_work)
        selection = ForwardSelection(self._tuner, self._objective, work_left)
        if self._min_max:
            return selection.improve(best, [], neighbours_in_order)
        return selection.improve(best, list(additions(best)), neighbours)

    def _other_starts(self, start: Candidate) -> Iterator[Candidate]:
        """Starts near other local optima: of who waits for whom, and of how often to order."""
        rivals = [m for m in start.choices.mrp_order if ("first_levels", m) in start.columns]
        if 1 < len(rivals) <= SETTINGS.most_reversed:
            for turn in (rivals, rivals[::-1]):
                places = dict(zip(rivals, turn, strict=True))
                order = tuple(places.get(m, m) for m in start.choices.mrp_order)
                backlog_only = {("first_levels", m): 0.0 for m in rivals}
                far_above = SETTINGS.longest_step * self._formulas.lot_scales
                whole_lots = {
                    ("first_levels", m): far_above[start.rule.structure.index[m]] for m in turn[1:]
                }
                yield start.changed(backlog_only, mrp_order=order)
                yield start.changed({**backlog_only, **whole_lots}, mrp_order=order)
        if any(key[0] == "reorder_gaps" and start.columns[key].any() for key in start.rule.keys):
            for multiple in SETTINGS.lot_multiples:
                yield self._with_lots_times(start, multiple)

    def _with_lots_times(self, start: Candidate, multiple: float) -> Candidate:
        coordinates = self._coordinates_of(start.rule)
        is_gap = np.array([key[0] == "reorder_gaps" for key in start.rule.keys], bool)
        change = (multiple - 1) * start.levels * is_gap / coordinates.ranges.scale
        steps = change / np.where(coordinates.factors > 0, coordinates.factors, 1)
        return start.at(coordinates.moved(start.levels, steps))

    def _fine_pace(self, start: Candidate) -> Pace:
        is_cheap = self._tuner.work(start, SETTINGS.patient) < SETTINGS.patient_work
        wanders = len(self._formulas.rivals) > SETTINGS.most_reversed and not self._targets
        return SETTINGS.patient if is_cheap and wanders else SETTINGS.fine

    def _fine_tuned(self, start: Candidate) -> Candidate:
        """With each period's levels free, if they have exact slopes or are few enough."""
        has_rows = len(start.levels) > 1
        if has_rows and not self._problem.network.lots:
            return self._tuner.descend(start, SETTINGS.fine, by_row=True)
        best = self._tuner.descend(start, self._fine_pace(start))
        if has_rows and start.levels.size <= SETTINGS.most_perturbed:
            freed = self._tuner.descend(best, SETTINGS.fine_by_row, by_row=True)
            needed = SETTINGS.longer_policy_gain * self._objective.controllable_cost
            if self._objective.price(freed).cost < self._objective.price(best).cost - needed:
                return freed.changed()
        return best

    def _best_of(self, *candidates: Candidate) -> Candidate:
        if self._feedback:
            self._feedback.publish()
        priced = [self._objective.price(candidate) for candidate in candidates]
        LOG.info("  tuned %.6g, start %.6g, lot for lot %.6g", *(one.cost for one in priced[:3]))
        return min(priced, key=lambda candidate: candidate.cost)

    def _polished(self, best: Candidate) -> Candidate:
        self._objective.measure_controllable_cost(best)
        compass = CompassSearch(self._objective, self._coordinates_of)
        if not compass.is_affordable(best):
            return best
        with self._effort.stage("compass search", 88, SETTINGS.compass_work):
            best = compass.tune(best, SETTINGS.compass_finish)
        if not 1 < len(self._formulas.rivals) <= SETTINGS.most_reversed:
            return best
        quick = _shortened(self._problem, self._objective, SETTINGS.evolution_periods)
        random = np.random.default_rng(self._problem.settings.seed)
        work = SETTINGS.evolutions * SETTINGS.evolution_work
        with self._effort.stage("differential evolution", 95, work):
            for start in [best, *self._runners_up][: SETTINGS.evolutions]:
                if not self._effort.must_stop:
                    other = evolved(quick, start, self._coordinates_of(start.rule), random)
                    other = compass.tune(other, SETTINGS.compass_finish)
                    best = other if other.beats(best) else best
        return best

    def _finished(self, best: Candidate) -> Candidate:
        objective = self._objective
        feedback = self._feedback
        best = _without_dead_levels(best)
        if not feedback:
            return tidied(objective, best)
        with self._effort.stage("targets", 100, 2 * SETTINGS.trim_rounds * objective.work(best)):
            coordinates = self._coordinates_of(best.rule)
            if not self._effort.must_stop:
                feedback.give_up_dear_targets(objective, best)
            best = feedback.trim(objective, best, coordinates)
            best = feedback.secure(
                objective, tidied(objective, best, keep_service=True), coordinates
            )
            feedback.find_implied_costs(objective, best, coordinates)
            return best

    def _or_best_schedule(self, best: Candidate) -> Candidate:
        """Where all data are known, a MILP can fit each lot to the demand that it covers."""
        problem = self._problem
        if not is_schedulable(problem) or self._effort.must_stop:
            return best
        objective = self._objective
        targets = self._targets
        priced = problem.priced(targets.cautious(targets.costs) if targets else {})
        with self._effort.stage("MILP", 100, objective.work(best)):
            copy = copy_of_best_schedule(priced, objective, best)
        best = objective.price(best)
        if not copy or not copy.beats(best):
            return best
        if targets and (objective.missed(copy) > targets.penalty.aim)[targets.has_target].any():
            return best
        self.notes.append(_USED_MILP)
        return tidied(objective, copy)


def _unlimited(objective: Objective) -> Objective:
    """With far more capacity and supply, so that what is still missed is no rival's doing."""
    simulator = objective.simulator
    network = simulator.network
    is_limit = [
        kind == "capacity" or (kind == "supply" and not network.must_take[network.index[node]])
        for kind, _, node in (name.partition(".") for name in simulator.data_names)
    ]
    relaxed = simulator.scaled(np.where(is_limit, _FAR_MORE, 1.0))
    return Objective(objective.guess, relaxed, objective.group, objective.effort)


def _shortened(problem: Problem, objective: Objective, periods: float) -> Objective:
    """The objective on about so many periods of each long path, which is enough to compare on."""
    counted = whole_cycles(int(periods), problem.network.cycle)
    if not problem.long_run or problem.warmup + counted >= len(objective.group):
        return objective
    return objective.on(problem.scenarios.head(periods=problem.warmup + counted))


def _without_dead_levels(best: Candidate) -> Candidate:
    """An intermediate whose level is below its least stock is simply made lot for lot."""
    structure = best.rule.structure
    network = structure.network
    levels: dict[Key, Floats] = {}
    for material in best.rule.layout.mrp_items & structure.made_at_once:
        i = structure.index[material]
        if not network.demanded[i]:
            is_dead = best.columns["basestocks", material] < network.min_stock[i]
            for table, idle in (("basestocks", network.min_stock[i]), ("reorder_gaps", 0)):
                if (table, material) in best.columns:
                    levels[table, material] = np.where(is_dead, idle, best.columns[table, material])
    return best.at(best.changed(levels).levels, best.cost)
