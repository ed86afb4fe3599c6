"""Tunes the levels of units with lots by comparing costs, since slopes do not see a jump."""

from __future__ import annotations

from typing import Any

import numpy as np

from policies.rule.choices import ON_POSITIONS, Key
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.descent import Descent

_GAPS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2.2)  # of the economic lot
_STARTS = 3
_MOST_ROUNDS = 40


def with_lot_sizes(descent: Descent, plain: Candidate) -> Candidate:
    """Reorder points from several starts: ordering every period and rarely can both be optima."""
    structure = plain.rule.structure
    lots = {material: descent.guess.economic_lot(material) for material in structure.made_in_lots}
    echelons = {m: structure.echelons[:, [structure.index[m]]].toarray()[:, 0] for m in lots}

    def start(share: float, lower: float) -> Candidate:
        levels: dict[Key, Any] = {("reorder_gaps", m): share * lot for m, lot in lots.items()}
        for material, lot in lots.items():
            rise, weights = max(share - lower, 0) * lot, echelons[material]
            for above in (m for m in structure.stocked if weights[structure.index[m]]):
                key = ("basestocks", above)  # the echelons upstream hold the lot too
                levels[key] = (
                    levels.get(key, plain.columns[key]) + rise * weights[structure.index[above]]
                )
        return descent.price(plain.changed(levels))

    starts = [min((start(share, lower) for lower in (0, 0.2, 0.5)), key=_cost) for share in _GAPS]
    rough = (compared(descent, one, 0.5, 0.2) for one in sorted(starts, key=_cost)[:_STARTS])
    return compared(descent, min(rough, key=_cost), 0.25, 0.05)


def compared(descent: Descent, best: Candidate, step: float, smallest: float) -> Candidate:
    """A compass search on common scenarios. Each material's step halves when no move pays."""
    structure, best = best.rule.structure, descent.price(best)
    steps = dict.fromkeys(structure.made_in_lots, step)
    _, low, high = descent.guess.ranges(best.rule)
    for _ in range(_MOST_ROUNDS):
        for material in (m for m in steps if steps[m] >= smallest):
            level, gap, least = (
                np.array([key[0] in tables and key[1] == material for key in best.rule.keys])
                for tables in (
                    ON_POSITIONS,
                    ("reorder_gaps",),
                    ("least_runs",),
                )
            )
            size, before = steps[material] * descent.guess.scale[material], best
            ways = [level, *[level | gap, gap] * int(gap.any()), *[least] * int(least.any())]
            for move in (sign * size * way for way in ways for sign in (1, -1)):
                while not descent.effort.out_of_time:
                    trial = descent.price(best.at(np.clip(best.levels + move, low, high)))
                    if not trial.beats(best, 1e-6):
                        break
                    best = trial
                    move *= 1.5
            steps[material] /= 2 if best is before else 1
    return best


def _cost(candidate: Candidate) -> float:
    return candidate.cost
