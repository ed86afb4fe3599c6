"""Set-ups, minimum rates and batches: what makes a unit's rate jump."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats

# Both are shares of a unit's typical rate. Stored policies depend on these values.
IDLE = 1e-6  # below this, the unit stands still
SMALLEST_RUN = 20 * IDLE  # of any plan, so that rounding neither starts nor stops a unit


@dataclass(frozen=True, eq=False, kw_only=True)
class Lots:
    """The lots of a network's units. It is false if no unit has any.

    Attributes:
        mask: By unit, whether it has a line, a set-up, a minimum rate or a batch.
        min_rate: By unit, its minimum rate, or 0.
        batch: By unit, what its rate is a multiple of, or 0.
        inputs: What a set-up uses, by unit and material.
    """

    mask: Bools
    min_rate: Floats
    batch: Floats
    inputs: sparse.csr_array

    def __bool__(self) -> bool:
        return bool(self.mask.any())

    def faults(self, names: tuple[str, ...], rates: Floats, slack: Floats) -> list[str]:
        """Return the reasons why these rates cannot be run, allowing each this much `slack`."""
        is_too_low = (rates > slack) & (rates < self.min_rate - slack)
        batch = np.where(self.batch > 0, self.batch, 1)
        is_broken = (self.batch > 0) & (np.abs(rates - np.round(rates / batch) * batch) > slack)
        reasons = [
            (i, f"above 0 but below its min_rate of {self.min_rate[i]:g}")
            for i in np.flatnonzero(is_too_low)
        ]
        reasons += [
            (i, f"which is no whole multiple of its batch of {self.batch[i]:g}")
            for i in np.flatnonzero(is_broken)
        ]
        return [
            f"infeasible decision: the rate of {names[i]!r} is {rates[i]:.8g}, {reason}."
            for i, reason in reasons
        ]
