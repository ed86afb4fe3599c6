"""Estimates from one batch of paths how the cost and the service depend on each local quantity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpkit.arrays import Floats, Ints
from policies.engine.lanes import LANES
from policies.engine.runner import Perturbation
from policies.engine.simulator import Sample
from policies.strategies.search.batches import Batches
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.credit import cost_owners, level_owners, neighbourhoods
from policies.strategies.search.objective import BACKWARD_WORK
from policies.strategies.search.settings import SETTINGS


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What one batch shows. Slopes are for a rise by one scale.

    Attributes:
        slopes: Of the cost with its fines, by row and quantity. Only their signs and their changes
            from batch to batch are of use.
        missed: By material, the demand that is not served on time.
        demand: By material, all its demand.
        point_costs: By material, the slope of the stated cost in its reorder point.
        point_harms: By material, the slope of its rivals' fines in its reorder point.
        point_services: By material, the slope of what it serves on time in its reorder point.
        work: The kernel steps that the batch took.
    """

    slopes: Floats
    missed: Floats
    demand: Floats
    point_costs: Floats
    point_harms: Floats
    point_services: Floats
    work: float


@dataclass(frozen=True, kw_only=True)
class Trial:
    """What is to be estimated.

    Attributes:
        candidate: The present levels.
        coordinates: The local quantities behind them.
        fines: By material, the charge for a unit that is not served on time.
        by_row: Whether each row of levels moves by itself.
        size: The standard deviation of a perturbation, in scales.
    """

    candidate: Candidate
    coordinates: Coordinates
    multipliers: Floats
    by_row: bool
    size: float


def simultaneous_perturbation(batches: Batches, trial: Trial) -> Estimate:
    """Perturb all quantities at once, differently on each path, in antithetic pairs.

    This is the estimator of evolution strategies and of Spall's SPSA. Unlike a derivative, it sees
    the jumps that lots cause.
    """
    simulator = batches.simulator
    rule = trial.candidate.rule
    coordinates = trial.coordinates
    steps = len(simulator.code(rule).steps)
    stretch = batches.draw(steps)
    pairs = len(stretch.blocks) * LANES
    rows = len(trial.candidate.levels) if trial.by_row else 1
    noise = batches.random.standard_normal((pairs, rows, rule.width))
    size = trial.size
    offsets = size * noise.reshape(-1, rule.width) @ coordinates.directions
    perturbation = Perturbation(
        offsets=offsets.reshape(-1, LANES, rows, rule.width).transpose(0, 2, 3, 1).copy(),
        rows=batches.group if trial.by_row else 0 * batches.group,
        factors=_by_period(coordinates.factors, batches.group),
        floors=coordinates.ranges.low,
    )
    levels = _by_period(trial.candidate.levels, batches.group)
    sample = simulator.run_pairs(rule, levels, stretch, perturbation)
    batches.continue_from(sample.first_end)

    structure = rule.structure
    costs = cost_owners(structure) @ sample.totals[: len(simulator.form.column_sizes)]
    missed = simulator.missed_by_path(sample.totals)
    cost_changes = costs[:, :pairs] - costs[:, pairs:]
    missed_changes = missed[:, :pairs] - missed[:, pairs:]
    fined = trial.multipliers[:, None] * missed_changes
    fined_nearby = neighbourhoods(structure) @ fined
    changes = cost_changes + fined
    nearby = neighbourhoods(structure) @ changes
    credited = nearby + SETTINGS.distant_credit * (changes.sum(axis=0) - nearby)
    typical = np.abs(credited).mean(axis=1, keepdims=True) + 1e-300
    credited = np.clip(credited / typical, -SETTINGS.outlier, SETTINGS.outlier)
    slopes = np.einsum("prk,kp->rk", noise, credited[level_owners(rule)]) / pairs

    own_noise = noise.sum(axis=1).T[coordinates.points] / (2 * size * pairs)
    own_noise[coordinates.points < 0] = 0
    return Estimate(
        slopes=slopes,
        missed=missed.mean(axis=1),
        demand=simulator.demand_in(stretch),
        point_costs=(own_noise * cost_changes).sum(axis=1),
        point_harms=(own_noise * (fined_nearby - fined)).sum(axis=1),
        point_services=-(own_noise * missed_changes).sum(axis=1),
        work=2 * batches.work(steps),
    )


class PerturbationAnalysis:
    """Differentiates each path, which is exact where the plant has no lots.

    One backward pass gives the slopes of the cost with its fines. Telling the two apart takes
    another, which is made only now and then, since the cost of holding more hardly changes.
    """

    def __init__(self) -> None:
        self._calls = 0
        self._point_costs: Floats | float = 0.0

    def __call__(self, batches: Batches, trial: Trial) -> Estimate:
        simulator = batches.simulator
        rule = trial.candidate.rule
        coordinates = trial.coordinates
        steps = len(simulator.code(rule).steps)
        stretch = batches.draw(steps)
        levels = _by_period(trial.candidate.levels, batches.group)

        def local(sample: Sample) -> Floats:
            by_row = np.zeros(trial.candidate.levels.shape)
            np.add.at(by_row, batches.group[stretch.periods], sample.slopes)
            return np.asarray((coordinates.directions @ by_row.T).T * coordinates.factors)

        def at_points(slopes: Floats) -> Floats:
            return np.append(slopes.sum(axis=0), 0)[coordinates.points]

        sample = simulator.run_backward(rule, levels, stretch, trial.multipliers)
        batches.continue_from(sample.first_end)
        slopes = local(sample)
        passes = 1
        if trial.multipliers.any() and self._calls % SETTINGS.cost_pass_every == 0:
            without_fines = simulator.run_backward(rule, levels, stretch, 0 * trial.multipliers)
            self._point_costs = at_points(local(without_fines))
            passes = 2
        self._calls += 1
        saved_fines = self._point_costs - at_points(slopes)
        return Estimate(
            slopes=slopes if trial.by_row else slopes.sum(axis=0, keepdims=True),
            missed=simulator.missed_by_path(sample.totals).mean(axis=1),
            demand=simulator.demand_in(stretch),
            point_costs=self._point_costs + 0 * saved_fines,
            point_harms=0 * saved_fines,  # they are part of the saved fines
            point_services=saved_fines / np.where(trial.multipliers > 0, trial.multipliers, np.inf),
            work=BACKWARD_WORK * passes * batches.work(steps),
        )


def _by_period(by_row: Floats, group: Ints) -> Floats:
    """Without a copy where all periods share one row, since a long run has thousands."""
    if len(by_row) == 1:
        return np.broadcast_to(by_row, (len(group), by_row.shape[1]))
    return by_row[group]
