"""Set-ups, least rates and batches: what makes a unit's rate jump."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats

LOT_KEYS = ("setup_cost", "setup_inputs", "min_rate", "batch")
IDLE = 1e-6  # of a unit's typical rate: below it, the unit stands still
SMALLEST_RUN = 20 * IDLE  # of any plan, so that rounding neither starts nor stops a unit


@dataclass(frozen=True, eq=False, kw_only=True)
class Lots:
    """By unit. A `min_rate` or `batch` of 0 is none, and `inputs` is unit by material."""

    mask: Bools
    min_rate: Floats
    batch: Floats
    inputs: sparse.csr_array

    def __bool__(self) -> bool:
        return bool(self.mask.any())

    def faults(self, names: tuple[str, ...], rates: Floats, slack: Floats) -> list[str]:
        """Why these rates cannot be run."""
        short = (rates > slack) & (rates < self.min_rate - slack)
        batch = np.where(self.batch > 0, self.batch, 1)
        broken = (self.batch > 0) & (np.abs(rates - np.round(rates / batch) * batch) > slack)
        return [
            f"infeasible decision: the rate of {names[i]!r} is {rates[i]:.8g}, {text} {limit[i]:g}."
            for wrong, text, limit in (
                (short, "above 0 but below its min_rate of", self.min_rate),
                (broken, "which is no whole multiple of its batch of", self.batch),
            )
            for i in np.flatnonzero(wrong)
        ]
