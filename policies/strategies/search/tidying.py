"""This module makes the final levels easy to read: constant over time where possible, and round."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lpkit.arrays import Floats
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS

_ROUNDING = 1e-12  # a relative change in cost this small is rounding error
_MAX_DIGITS = 7  # beyond the leading digit of a scale, if no coarser rounding is acceptable
_LOSS_AT_MAX_DIGITS = 1e-6  # the share of the cost that this last rounding may lose
_LOG_SLACK = 1e-6  # so that a scale just below a power of 10 counts as that power


def tidy_levels(objective: Objective, best: Candidate, keep_service: bool = False) -> Candidate:
    """Return the candidate with plainer levels, at nearly the same cost.

    Without sampling noise next to no cost is given up, and rounding lands the levels on their
    kinks. With `keep_service` the cost may not fall either, since it would do so by missing more
    demand.
    """
    if rounded := rounded_without_checks(objective, best):
        return rounded
    scale = objective.formula_start.ranges(best.rule).scale
    tolerance = SETTINGS.tidying_loss * objective.controllable_cost if _is_noisy(objective) else 0.0

    def first_that_fits(options: Iterable[Floats], slack: float) -> Candidate:
        """Return the first option that changes the current `best` within `slack`, or `best`."""
        for levels in options:
            if (levels != best.levels).any():
                trial = objective.evaluate(best.with_levels(levels))
                loss = trial.cost - best.cost
                if (abs(loss) if keep_service else loss) <= slack + _ROUNDING * abs(best.cost):
                    return trial
        return best

    is_basestock = np.arange(best.rule.width) < len(best.rule.structure.stocked)
    best = first_that_fits([np.where(is_basestock, best.levels.clip(0), best.levels)], 0)
    for key in sorted(best.varying)[: SETTINGS.max_steadied_columns]:
        steady = best.changed({key: np.median(best.columns[key])})
        best = first_that_fits([steady.levels], 2 * tolerance)
    median = np.sort(best.levels, axis=0)[len(best.levels) // 2]
    near = (np.abs(best.levels - median) < width * scale for width in SETTINGS.steady_widths)
    best = first_that_fits((np.where(mask, median, best.levels) for mask in near), 3 * tolerance)
    rounded = first_that_fits(_roundings(best, scale), tolerance)
    if rounded is not best:
        return rounded
    slack = _LOSS_AT_MAX_DIGITS * abs(best.cost)
    return first_that_fits([rounded_levels(best.levels, scale, _MAX_DIGITS)], slack)


def rounded_without_checks(objective: Objective, best: Candidate) -> Candidate | None:
    """Return the candidate rounded if simulating each rounding would take too long, else None."""
    if not _is_noisy(objective) or objective.work(best) <= SETTINGS.tidying_work:
        return None
    scale = objective.formula_start.ranges(best.rule).scale
    return best.with_levels(rounded_levels(best.levels, scale, SETTINGS.safe_digits - 1), best.cost)


def rounded_levels(levels: Floats, scale: Floats, digits: int) -> Floats:
    """Round levels to so many digits beyond the leading digit of each column's scale."""
    factor = 10.0 ** (digits - np.floor(np.log10(scale) + _LOG_SLACK))
    whole = np.round(levels * factor)
    return np.asarray(np.where(factor < 1, whole * np.round(1 / factor), whole / factor))


def _is_noisy(objective: Objective) -> bool:
    scenarios = objective.simulator.scenarios
    return len(scenarios) > 1 and not scenarios.exact


def _roundings(best: Candidate, scale: Floats) -> Iterator[Floats]:
    """Yield ways to round the levels, the plainest first."""
    if best.rule.layout.mrp_items:
        # Where stock is always whole, a reorder point acts as the next whole number above it.
        for rounding in (np.round, np.ceil):
            whole = {key: rounding(column) for key, column in best.columns.items()}
            for table, material, *_ in best.choices.extras:
                if table == "reorder_gaps":
                    point = best.columns["basestocks", material] - best.columns[table, material]
                    gap = whole["basestocks", material] - np.ceil(point)
                    whole[table, material] = gap.clip(0)
            yield best.changed(whole).levels
    for digits in range(SETTINGS.safe_digits + 1):
        yield rounded_levels(best.levels, scale, digits)
