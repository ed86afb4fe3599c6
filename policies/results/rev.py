"""The residual expected values (REV) of the strategies' first decisions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lpkit.arrays import Floats
from lpkit.files import PathLike
from policies.core.storage.reservation import reserve_folder
from policies.results.base import Reportable
from policies.simulation.statistics import standard_deviation


@dataclass(frozen=True, eq=False, repr=False)
class Rev(Reportable):
    """How good each strategy's first decision is for each sample size, as `rev` returns it.

    Attributes:
        optimum: The multistage optimum.
        vss: The value of the stochastic solution: what the deterministic plan's first decision
            loses against the optimum.
        evpi: The expected value of perfect information: what knowing the future would gain.
        values: The residual expected value in each sample, by strategy and sample size.
        notes: What distorts these figures, and the setting that mends it.
    """

    optimum: float
    vss: float
    evpi: float
    values: Mapping[str, Mapping[int, Floats]]
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the command prints it with `--json`."""
        strategies = {}
        for name, by_size in self.values.items():
            strategies[name] = {
                str(size): {"mean": float(values.mean()), "sd": standard_deviation(values)}
                for size, values in by_size.items()
            }
        return {
            "optimum": self.optimum,
            "vss": self.vss,
            "evpi": self.evpi,
            "strategies": strategies,
            "notes": list(self.notes),
        }

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, `rev.json` and `rev.csv`.

        Args:
            folder: The folder, which is made if it does not exist.

        Raises:
            netmodel.InputError: The folder holds a plan or a study, or cannot be written.
        """
        self._write_report(reserve_folder(folder, "rev"))
