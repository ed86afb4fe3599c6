"""Makes the levels easy to read: steady where they may be, and round."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lpkit.arrays import Floats
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.descent import Descent

_NOISE = 1e-4  # of the stake: what a sample's cost may rise for a plainer policy
_MOST_COLUMNS = 30


def tidied(descent: Descent, best: Candidate) -> Candidate:
    """Without sampling noise nothing is given up, and rounding lands the levels on kinks."""
    scale, stocked = descent.guess.ranges(best.rule).scale, len(best.rule.structure.stocked)
    scenarios = descent.simulator.scenarios
    noise = _NOISE * descent.stake * (len(scenarios) > 1 and not scenarios.exact)

    def first_that_fits(options: Iterator[Floats], slack: float) -> Candidate:
        for levels in (levels for levels in options if (levels != best.levels).any()):
            trial = descent.price(best.at(levels))
            if trial.cost <= best.cost + slack + 1e-12 * abs(best.cost):
                return trial
        return best

    floor = np.where(np.arange(best.rule.width) < stocked, 0, -np.inf)
    best = first_that_fits(iter([np.maximum(best.levels, floor)]), 0)
    for key in sorted(best.varying)[:_MOST_COLUMNS]:
        steady = best.changed({key: np.median(best.columns[key])})
        best = first_that_fits(iter([steady.levels]), 2 * noise)
    usual = np.sort(best.levels, axis=0)[len(best.levels) // 2]
    near = (np.abs(best.levels - usual) < width * scale for width in (0.3, 0.1, 0.02))
    best = first_that_fits((np.where(mask, usual, best.levels) for mask in near), 3 * noise)
    rounded = first_that_fits(
        (rounded_levels(best.levels, scale, extra) for extra in range(4)), noise
    )
    if rounded is not best:
        return rounded
    return first_that_fits(iter([rounded_levels(best.levels, scale, 7)]), 1e-6 * abs(best.cost))


def rounded_levels(levels: Floats, scale: Floats, digits: int) -> Floats:
    """To so many digits beyond the first of each column's scale."""
    factor = 10.0 ** (digits - np.floor(np.log10(scale) + 1e-6))
    whole = np.round(levels * factor)
    return np.asarray(np.where(factor < 1, whole * np.round(1 / factor), whole / factor))
