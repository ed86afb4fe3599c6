"""Makes the levels easy to read: steady where they may be, and round."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lpkit.arrays import Floats
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS

_ROUNDING = 1e-12  # of the cost
_ALL_DIGITS = 7  # beyond the first of a scale
_LOSS_AT_ALL_DIGITS = 1e-6  # of the cost


def tidied(objective: Objective, best: Candidate, keep_service: bool = False) -> Candidate:
    """The candidate with plainer levels, at nearly the same cost.

    Without sampling noise nothing is given up, and rounding lands the levels on their kinks. With
    `keep_service` the cost may not fall either, since it would do so by missing more demand.
    """
    scale = objective.guess.ranges(best.rule).scale
    scenarios = objective.simulator.scenarios
    is_noisy = len(scenarios) > 1 and not scenarios.exact
    if is_noisy and objective.work(best) > SETTINGS.tidying_work:
        return best.at(rounded_levels(best.levels, scale, SETTINGS.safe_digits - 1), best.cost)
    noise = SETTINGS.tidying_loss * objective.controllable_cost * is_noisy

    def first_that_fits(options: Iterable[Floats], slack: float) -> Candidate:
        for levels in options:
            if (levels != best.levels).any():
                trial = objective.price(best.at(levels))
                loss = trial.cost - best.cost
                if (abs(loss) if keep_service else loss) <= slack + _ROUNDING * abs(best.cost):
                    return trial
        return best

    is_basestock = np.arange(best.rule.width) < len(best.rule.structure.stocked)
    best = first_that_fits([np.where(is_basestock, best.levels.clip(0), best.levels)], 0)
    for key in sorted(best.varying)[: SETTINGS.most_steadied]:
        steady = best.changed({key: np.median(best.columns[key])})
        best = first_that_fits([steady.levels], 2 * noise)
    usual = np.sort(best.levels, axis=0)[len(best.levels) // 2]
    near = (np.abs(best.levels - usual) < width * scale for width in SETTINGS.steady_widths)
    best = first_that_fits((np.where(mask, usual, best.levels) for mask in near), 3 * noise)
    rounded = first_that_fits(_roundings(best, scale), noise)
    if rounded is not best:
        return rounded
    slack = _LOSS_AT_ALL_DIGITS * abs(best.cost)
    return first_that_fits([rounded_levels(best.levels, scale, _ALL_DIGITS)], slack)


def rounded_levels(levels: Floats, scale: Floats, digits: int) -> Floats:
    """To so many digits beyond the first of each column's scale."""
    factor = 10.0 ** (digits - np.floor(np.log10(scale) + 1e-6))
    whole = np.round(levels * factor)
    return np.asarray(np.where(factor < 1, whole * np.round(1 / factor), whole / factor))


def _roundings(best: Candidate, scale: Floats) -> Iterator[Floats]:
    """Ways to round the levels, the plainest first."""
    if best.rule.layout.mrp_items:
        # Where stock is always whole, a reorder point acts as the next whole number above it.
        for rounding in (np.round, np.ceil):
            whole = {key: rounding(column) for key, column in best.columns.items()}
            for table, material, *_ in best.choices.extras:
                if table == "reorder_gaps":
                    point = best.columns["basestocks", material] - best.columns[table, material]
                    whole[table, material] = (whole["basestocks", material] - np.ceil(point)).clip(
                        0
                    )
            yield best.changed(whole).levels
    for digits in range(SETTINGS.safe_digits + 1):
        yield rounded_levels(best.levels, scale, digits)
