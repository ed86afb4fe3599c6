"""This module estimates the gradients of cost and service from one batch of paths.

With lots the cost has jumps, so the gradient is estimated from random perturbations. Without lots
each path is differentiated exactly. Both give slopes in the quantities of `Coordinates`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpkit.arrays import Floats, Ints
from policies.engine.lanes import LANES
from policies.engine.runner import Perturbation
from policies.engine.simulator import MiniBatchResult
from policies.strategies.search.batches import Batches
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.credit import cost_owners, level_owners, neighbourhoods
from policies.strategies.search.objective import BACKWARD_WORK
from policies.strategies.search.settings import SETTINGS

_TINY = 1e-300  # avoids a division by 0


@dataclass(frozen=True, kw_only=True)
class GradientEstimate:
    """The results of one batch. Slopes are for a rise by one scale.

    Attributes:
        slopes: By row and quantity, the slope of the cost with its penalty. Only the signs, and the
            changes from batch to batch, are meaningful.
        missed: By material, the demand that is not served on time.
        demand: By material, all its demand.
        cost_slopes: By material, the slope of the stated cost in its reorder point.
        rival_penalty_slopes: By material, the slope of its rivals' penalties in its reorder point.
        service_slopes: By material, the slope of its on-time sales in its reorder point.
        work: The work that the batch took.
    """

    slopes: Floats
    missed: Floats
    demand: Floats
    cost_slopes: Floats
    rival_penalty_slopes: Floats
    service_slopes: Floats
    work: float


@dataclass(frozen=True, kw_only=True)
class Iterate:
    """The point at which a gradient is to be estimated.

    Attributes:
        candidate: The current levels.
        coordinates: The coordinates in which they move.
        multipliers: By material, the penalty for a unit that is not served on time.
        by_row: Whether each row of levels moves separately.
        size: The standard deviation of a perturbation, in scales.
    """

    candidate: Candidate
    coordinates: Coordinates
    multipliers: Floats
    by_row: bool
    size: float


def simultaneous_perturbation(batches: Batches, iterate: Iterate) -> GradientEstimate:
    """Perturb all quantities at once, differently on each path, in antithetic pairs.

    This is the estimator of evolution strategies and of Spall's SPSA. Unlike a derivative, it sees
    the jumps that lots cause.
    """
    simulator = batches.simulator
    rule = iterate.candidate.rule
    coordinates = iterate.coordinates
    steps = len(simulator.code(rule).steps)
    stretch = batches.draw(steps)
    pairs = len(stretch.blocks) * LANES
    rows = len(iterate.candidate.levels) if iterate.by_row else 1
    noise = batches.random.standard_normal((pairs, rows, rule.width))
    size = iterate.size
    offsets = size * noise.reshape(-1, rule.width) @ coordinates.directions
    perturbation = Perturbation(
        offsets=offsets.reshape(-1, LANES, rows, rule.width).transpose(0, 2, 3, 1).copy(),
        rows=batches.row_of_period if iterate.by_row else 0 * batches.row_of_period,
        factors=_by_period(coordinates.factors, batches.row_of_period),
        floors=coordinates.ranges.low,
    )
    levels = _by_period(iterate.candidate.levels, batches.row_of_period)
    sample = simulator.run_pairs(rule, levels, stretch, perturbation)
    batches.continue_from(sample.first_end)

    structure = rule.structure
    costs = cost_owners(structure) @ sample.totals[: len(simulator.form.column_sizes)]
    missed = simulator.missed_by_path(sample.totals)
    cost_changes = costs[:, :pairs] - costs[:, pairs:]
    missed_changes = missed[:, :pairs] - missed[:, pairs:]
    penalty_changes = iterate.multipliers[:, None] * missed_changes
    nearby_penalty_changes = neighbourhoods(structure) @ penalty_changes
    changes = cost_changes + penalty_changes
    # Each level answers for the costs near its material, and only in part for the others.
    nearby = neighbourhoods(structure) @ changes
    credited = nearby + SETTINGS.distant_credit * (changes.sum(axis=0) - nearby)
    typical = np.abs(credited).mean(axis=1, keepdims=True) + _TINY
    credited = np.clip(credited / typical, -SETTINGS.outlier_limit, SETTINGS.outlier_limit)
    slopes = np.einsum("prk,kp->rk", noise, credited[level_owners(rule)]) / pairs

    # Regress each material's changes on the perturbation of its reorder point.
    point_weights = noise.sum(axis=1).T[coordinates.point_columns] / (2 * size * pairs)
    point_weights[coordinates.point_columns < 0] = 0
    return GradientEstimate(
        slopes=slopes,
        missed=missed.mean(axis=1),
        demand=simulator.demand_in(stretch),
        cost_slopes=(point_weights * cost_changes).sum(axis=1),
        rival_penalty_slopes=(point_weights * (nearby_penalty_changes - penalty_changes)).sum(
            axis=1
        ),
        service_slopes=-(point_weights * missed_changes).sum(axis=1),
        work=2 * batches.work(steps),
    )


class PerturbationAnalysis:
    """An estimator that differentiates each path, which is exact where the plant has no lots.

    One backward pass gives the slopes of the cost with its penalty. Telling the two apart takes a
    second pass, which is run only now and then, since the cost of holding more hardly changes.
    """

    def __init__(self) -> None:
        self._calls = 0
        self._cost_slopes: Floats | float = 0.0

    def __call__(self, batches: Batches, iterate: Iterate) -> GradientEstimate:
        simulator = batches.simulator
        rule = iterate.candidate.rule
        coordinates = iterate.coordinates
        steps = len(simulator.code(rule).steps)
        stretch = batches.draw(steps)
        levels = _by_period(iterate.candidate.levels, batches.row_of_period)

        def in_coordinates(sample: MiniBatchResult) -> Floats:
            by_row = np.zeros(iterate.candidate.levels.shape)
            np.add.at(by_row, batches.row_of_period[stretch.periods], sample.slopes)
            return np.asarray((coordinates.directions @ by_row.T).T * coordinates.factors)

        def at_points(slopes: Floats) -> Floats:
            # A material without a reorder point has column -1, and so gets the appended 0.
            return np.append(slopes.sum(axis=0), 0)[coordinates.point_columns]

        sample = simulator.run_backward(rule, levels, stretch, iterate.multipliers)
        batches.continue_from(sample.first_end)
        slopes = in_coordinates(sample)
        passes = 1
        if iterate.multipliers.any() and self._calls % SETTINGS.cost_pass_every == 0:
            without_penalty = simulator.run_backward(rule, levels, stretch, 0 * iterate.multipliers)
            self._cost_slopes = at_points(in_coordinates(without_penalty))
            passes = 2
        self._calls += 1
        saved_penalty = self._cost_slopes - at_points(slopes)
        return GradientEstimate(
            slopes=slopes if iterate.by_row else slopes.sum(axis=0, keepdims=True),
            missed=simulator.missed_by_path(sample.totals).mean(axis=1),
            demand=simulator.demand_in(stretch),
            cost_slopes=self._cost_slopes + 0 * saved_penalty,
            rival_penalty_slopes=0 * saved_penalty,  # they are part of the saved penalty
            service_slopes=saved_penalty
            / np.where(iterate.multipliers > 0, iterate.multipliers, np.inf),
            work=BACKWARD_WORK * passes * batches.work(steps),
        )


def _by_period(by_row: Floats, row_of_period: Ints) -> Floats:
    """Expand a table from rows to periods, without a copy if all periods share one row."""
    if len(by_row) == 1:
        return np.broadcast_to(by_row, (len(row_of_period), by_row.shape[1]))
    return by_row[row_of_period]
