"""This module searches a site, which is a plant that is large, has lots or asks for min/max.

Reorder points and lot sizes start from formulas, and are tuned all at once by stochastic
approximation. Where simulations are cheap enough, the search also tries other starts, forward
selection, compass search and differential evolution. Last, it meets the fill-rate targets and
tidies the levels. If all data are known, a copy of a MILP's schedule may replace the result.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.cycles import whole_cycles
from policies.core.problem import Problem
from policies.rule.choices import Key
from policies.rule.rule import Rule
from policies.strategies.search.approximation import StochasticApproximation
from policies.strategies.search.batches import Batches
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.compass import CompassSearch
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.effort import LOG
from policies.strategies.search.evolution import evolve_levels
from policies.strategies.search.extensions.catalogue import extensions_for, with_essentials
from policies.strategies.search.feedback import FillRateFeedback
from policies.strategies.search.lot_start import LotStart
from policies.strategies.search.neighbours import neighbours, priority_neighbours
from policies.strategies.search.objective import Objective
from policies.strategies.search.schedules import copy_of_best_schedule, is_schedulable
from policies.strategies.search.selection import ForwardSelection
from policies.strategies.search.settings import SETTINGS, Pace
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import rounded_without_checks, tidy_levels

_RELAXATION = 100.0  # the factor on capacities and supplies that makes them practically unlimited
_MILP_NOTE = (
    "All data are known, so the search used the MILP of the strategy 'deterministic' and copied "
    "its plan. The policy replays that plan, and is no rule for other demand."
)


class SiteSearch:
    """The stages of the search for one site.

    Args:
        problem: The problem to plan.
        objective: The objective on all its scenarios.
        targets: Its fill-rate targets, or None.

    Attributes:
        notes: Remarks for the user on how the policy was found.
    """

    def __init__(self, problem: Problem, objective: Objective, targets: Targets | None) -> None:
        self._problem = problem
        self._effort = objective.effort
        self._targets = targets
        self._min_max = problem.settings.min_max
        formula_start = objective.formula_start
        self._lot_start = LotStart(
            problem, formula_start.structure, objective.row_of_period, self._min_max
        )
        self._feedback = FillRateFeedback(targets, self._lot_start.covers) if targets else None

        @lru_cache(maxsize=4)
        def coordinates_of(rule: Rule) -> Coordinates:
            return self._lot_start.coordinates(rule, formula_start.ranges(rule))

        self._coordinates_of = coordinates_of
        self._row_of_period = objective.row_of_period
        self._from_formulas = self._lot_start.candidate(self._multipliers)
        affordable = SETTINGS.comparison_work / objective.work(self._from_formulas)
        periods = max(affordable * len(objective.row_of_period), SETTINGS.min_compared_periods)
        self._objective = _shortened(problem, objective, periods)
        batches = Batches(problem, objective, self._lot_start.longest_cycle)
        self._tuner = StochasticApproximation(
            self._objective, batches, coordinates_of, self._feedback
        )
        self._runners_up: list[Candidate] = []  # from other starts
        self.notes: list[str] = []

    def search(self) -> Candidate:
        """Return the best candidate found from the formula start.

        The start itself and lot-for-lot ordering are fallbacks, in case tuning does worse.
        """
        objective = self._objective
        effort = self._effort
        tuner = self._tuner
        start = self._start()
        if not effort.may_finish:
            return objective.evaluate(start)
        with effort.stage("stochastic approximation", 25, tuner.work(start, SETTINGS.rough)):
            if self._feedback:
                self._feedback.give_up_unreachable_targets(
                    _with_relaxed_limits(objective), start, self._coordinates_of(start.rule)
                )
            best = self._update_mrp_order(tuner.descend(start, SETTINGS.rough))
            if self._lot_start.has_short_campaigns and not effort.must_stop:
                start, best = self._with_or_without_campaigns(start, best)
        trial_work = SETTINGS.noisy_rounds * tuner.work(best, SETTINGS.trial)
        trial_work += best.rule.width * objective.work(best)  # for pruning
        can_select = trial_work < SETTINGS.max_trial_share * SETTINGS.site_selection_work
        can_select &= not self._lot_start.has_only_campaigns
        if can_select and not is_schedulable(self._problem):
            with effort.stage("forward selection", 45, SETTINGS.site_selection_work):
                best = self._select_rule(start, best)
        with effort.stage("fine tuning", 85, tuner.work(best, self._fine_pace(best))):
            fallbacks = [start, self._with_lots_times(start, 0)]
            if can_select:  # compass search may have found a corner, which tuning would leave
                fallbacks.append(best)
            best = self._best_of(self._fine_tune(best), *fallbacks)
        best = self._finish(self._polish(best))
        return self._or_best_schedule(best)

    def replan(self, start: Candidate) -> Candidate:
        """Retune the previous period's levels, and keep their rule."""
        self._objective.measure_controllable_cost(start)
        return self._finish(self._tuner.tune(start, SETTINGS.replan))

    def _start(self) -> Candidate:
        """Return the formula policy with its essential extensions, and measure its cost."""
        start = self._from_formulas
        if self._targets:
            start = start.changed(priorities=self._targets.default_priorities(start.rule.structure))
        start = with_essentials(self._objective, start)
        if self._min_max:  # an ERP system knows no usage rates
            start = start.changed(without=[k for k in start.rule.keys if k[0] == "usage_rates"])
        self._objective.measure_controllable_cost(start)
        return start

    def _with_or_without_campaigns(
        self, start: Candidate, best: Candidate
    ) -> tuple[Candidate, Candidate]:
        """Tune a start without campaigns too, and return the better start and its tuned levels.

        Campaigns go by what is due first. A line that is often overloaded can gain more from
        serving the costliest shortage first.
        """
        with_campaigns = (self._lot_start, self._from_formulas)
        structure = start.rule.structure
        self._lot_start = LotStart(
            self._problem, structure, self._row_of_period, self._min_max, campaigns=False
        )
        self._from_formulas = self._lot_start.candidate(self._multipliers)
        plain_start = self._start()
        plain = self._tuner.descend(plain_start, SETTINGS.rough)
        if self._feedback:
            self._feedback.update_penalty()
        margin = SETTINGS.plain_margin_with_targets if self._feedback else 0.0
        if self._objective.evaluate(plain).beats(self._objective.evaluate(best), margin):
            return plain_start, plain
        self._lot_start, self._from_formulas = with_campaigns
        return start, best

    @property
    def _multipliers(self) -> Floats:
        """By material, the present value of a unit that is served on time, beyond its cost."""
        if self._feedback:
            return self._feedback.multipliers
        return np.zeros(len(self._problem.network.materials))

    def _update_mrp_order(self, best: Candidate) -> Candidate:
        """Return the candidate with its MRP items ranked by the multipliers measured so far."""
        if not self._feedback or self._effort.must_stop:
            return best
        return best.changed(mrp_order=self._lot_start.choices(self._feedback.multipliers).mrp_order)

    def _select_rule(self, start: Candidate, best: Candidate) -> Candidate:
        """Return the best of several starts, with the further levels and choices that pay."""
        effort = self._effort
        first_work = effort.work
        if self._feedback:
            self._feedback.update_penalty()
        quick = _shortened(self._problem, self._objective, SETTINGS.min_compared_periods)
        compass = CompassSearch(quick, self._coordinates_of)
        uses_compass = bool(self._problem.network.lots) and compass.is_affordable(best)

        def refine(rough: Candidate) -> Candidate:
            return self._objective.evaluate(
                compass.tune(rough, SETTINGS.trial) if uses_compass else rough
            )

        results = [refine(best)]
        for other in self._other_starts(start):
            if effort.work - first_work > SETTINGS.site_selection_work / 2 or effort.must_stop:
                break
            results.append(refine(self._tuner.descend(other, SETTINGS.rough)))
        best, *self._runners_up = sorted(results, key=lambda candidate: candidate.cost)
        work_left = SETTINGS.site_selection_work - (effort.work - first_work)
        selection = ForwardSelection(self._tuner, self._objective, work_left)
        if self._min_max:
            return selection.improve(best, [], priority_neighbours)
        return selection.improve(best, list(extensions_for(best.rule.structure)), neighbours)

    def _other_starts(self, start: Candidate) -> Iterator[Candidate]:
        """Yield starts near other local optima, with other priorities or other lot sizes."""
        rivals = [m for m in start.choices.mrp_order if ("first_levels", m) in start.columns]
        if 1 < len(rivals) <= SETTINGS.max_rivals_reversed:
            for sequence in (rivals, rivals[::-1]):
                replacements = dict(zip(rivals, sequence, strict=True))
                order = tuple(replacements.get(m, m) for m in start.choices.mrp_order)
                backlog_only = {("first_levels", m): 0.0 for m in rivals}
                far_above = SETTINGS.max_step * self._lot_start.lot_scales
                whole_lots = {
                    ("first_levels", m): far_above[start.rule.structure.index[m]]
                    for m in sequence[1:]
                }
                yield start.changed(backlog_only, mrp_order=order)
                yield start.changed({**backlog_only, **whole_lots}, mrp_order=order)
        if any(key[0] == "reorder_gaps" and start.columns[key].any() for key in start.rule.keys):
            for multiple in SETTINGS.lot_multiples:
                yield self._with_lots_times(start, multiple)

    def _with_lots_times(self, start: Candidate, multiple: float) -> Candidate:
        """Return the start with its reorder gaps multiplied, and its reorder points unchanged."""
        coordinates = self._coordinates_of(start.rule)
        is_gap = np.array([key[0] == "reorder_gaps" for key in start.rule.keys], bool)
        change = (multiple - 1) * start.levels * is_gap / coordinates.ranges.scale
        steps = change / np.where(coordinates.factors > 0, coordinates.factors, 1)
        return start.with_levels(coordinates.moved(start.levels, steps))

    def _fine_pace(self, start: Candidate) -> Pace:
        """Return the pace of fine tuning, which is longer where the cost is flat and runs cheap."""
        is_cheap = self._tuner.work(start, SETTINGS.extended) < SETTINGS.extended_work
        is_flat = len(self._lot_start.rivals) >= SETTINGS.min_rivals_extended and not self._targets
        return SETTINGS.extended if is_cheap and is_flat else SETTINGS.fine

    def _fine_tune(self, start: Candidate) -> Candidate:
        """Tune the levels finely, and by period if slopes are exact or the levels are few."""
        has_rows = len(start.levels) > 1
        if has_rows and not self._problem.network.lots:
            return self._tuner.descend(start, SETTINGS.fine, by_row=True)
        best = self._tuner.descend(start, self._fine_pace(start))
        if has_rows and start.levels.size <= SETTINGS.max_perturbed_levels:
            freed = self._tuner.descend(best, SETTINGS.fine_by_row, by_row=True)
            needed = SETTINGS.new_levels_gain * self._objective.controllable_cost
            if self._objective.evaluate(freed).cost < self._objective.evaluate(best).cost - needed:
                return freed.changed()  # records which levels now vary
        return best

    def _best_of(self, *candidates: Candidate) -> Candidate:
        """Return the cheapest candidate. The first three are tuned, start and lot for lot."""
        if self._feedback:
            self._feedback.update_penalty()
        priced = [self._objective.evaluate(candidate) for candidate in candidates]
        LOG.info("  tuned %.6g, start %.6g, lot for lot %.6g", *(one.cost for one in priced[:3]))
        return min(priced, key=lambda candidate: candidate.cost)

    def _polish(self, best: Candidate) -> Candidate:
        """Improve the levels by compass search and differential evolution, where affordable."""
        self._objective.measure_controllable_cost(best)
        compass = CompassSearch(self._objective, self._coordinates_of)
        if not compass.is_affordable(best) or self._lot_start.has_only_campaigns:
            return best
        with self._effort.stage("compass search", 88, SETTINGS.compass_work):
            best = compass.tune(best, SETTINGS.compass_finish)
        if not 1 < len(self._lot_start.rivals) <= SETTINGS.max_rivals_evolved:
            return best
        quick = _shortened(self._problem, self._objective, SETTINGS.evolution_periods)
        random = np.random.default_rng(self._problem.settings.seed)
        work = SETTINGS.evolutions * SETTINGS.evolution_work
        with self._effort.stage("differential evolution", 95, work):
            for start in [best, *self._runners_up][: SETTINGS.evolutions]:
                if not self._effort.must_stop:
                    other = evolve_levels(quick, start, self._coordinates_of(start.rule), random)
                    other = compass.tune(other, SETTINGS.compass_finish)
                    if other.beats(best):
                        best = other
        return best

    def _finish(self, best: Candidate) -> Candidate:
        """Tidy the levels. With targets, also meet them and find the costs that they imply."""
        objective = self._objective
        feedback = self._feedback
        best = _reset_inactive_levels(best)
        if not feedback:
            return tidy_levels(objective, best)
        with self._effort.stage("targets", 100, 2 * SETTINGS.trim_rounds * objective.work(best)):
            coordinates = self._coordinates_of(best.rule)
            if not self._effort.must_stop:
                feedback.give_up_costly_targets(objective, best)
            # Round the lots before trimming. If demand comes in whole numbers, the fill rate jumps
            # where a lot reaches one, and rounding afterwards would undo the trim.
            best = rounded_without_checks(objective, best) or best
            best = feedback.trim(objective, best, coordinates)
            best = tidy_levels(objective, best, keep_service=True)
            best = feedback.raise_missed_points(objective, best, coordinates)
            feedback.find_implied_costs(objective, best, coordinates)
            return best

    def _or_best_schedule(self, best: Candidate) -> Candidate:
        """Return a copy of a MILP's schedule if all data are known and it beats `best`.

        Unlike a reorder point, the MILP can fit each lot to the demand that it covers.
        """
        problem = self._problem
        if not is_schedulable(problem) or self._effort.must_stop:
            return best
        objective = self._objective
        targets = self._targets
        priced = problem.priced(targets.cautious(targets.costs) if targets else {})
        with self._effort.stage("MILP", 100, objective.work(best)):
            copy = copy_of_best_schedule(priced, objective, best)
        best = objective.evaluate(best)
        if not copy or not copy.beats(best):
            return best
        if targets and (objective.missed(copy) > targets.penalty.aim)[targets.has_target].any():
            return best
        self.notes.append(_MILP_NOTE)
        return tidy_levels(objective, copy)


def _with_relaxed_limits(objective: Objective) -> Objective:
    """Return the objective with ample capacity and supply, so that no rival causes a shortage."""
    simulator = objective.simulator
    network = simulator.network
    is_limit = []
    for name in simulator.data_names:
        kind, _, node = name.partition(".")
        is_optional_supply = kind == "supply" and not network.must_take[network.index[node]]
        is_limit.append(kind == "capacity" or is_optional_supply)
    relaxed = simulator.scaled(np.where(is_limit, _RELAXATION, 1.0))
    return Objective(objective.formula_start, relaxed, objective.row_of_period, objective.effort)


def _shortened(problem: Problem, objective: Objective, periods: float) -> Objective:
    """Return the objective on about so many periods of each long path, enough to compare on."""
    counted = whole_cycles(int(periods), problem.network.cycle)
    if not problem.long_run or problem.warmup + counted >= len(objective.row_of_period):
        return objective
    return objective.on(problem.scenarios.head(periods=problem.warmup + counted))


def _reset_inactive_levels(best: Candidate) -> Candidate:
    """Return the candidate with plain levels for the intermediates that are made lot for lot.

    These are the ones whose basestock lies below their minimum stock, where it has no effect.
    """
    structure = best.rule.structure
    network = structure.network
    levels: dict[Key, Floats] = {}
    for material in best.rule.layout.mrp_items & structure.made_at_once:
        i = structure.index[material]
        if not network.demanded[i]:
            is_inactive = best.columns["basestocks", material] < network.min_stock[i]
            for table, idle in (("basestocks", network.min_stock[i]), ("reorder_gaps", 0)):
                if (table, material) in best.columns:
                    levels[table, material] = np.where(
                        is_inactive, idle, best.columns[table, material]
                    )
    return best.with_levels(best.changed(levels).levels, best.cost)
