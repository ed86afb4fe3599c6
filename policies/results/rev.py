"""The residual expected values of first decisions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from lpkit.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Residuals:
    """`Rev` documents each of these."""

    optimum: float
    vss: float
    evpi: float
    values: Mapping[str, Mapping[int, Floats]]
    notes: tuple[str, ...] = ()
