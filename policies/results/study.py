"""A closed-loop study: what each strategy paid in each replication, and the statistics of that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import InputError, Network
from netmodel.dynamics.period import ACCOUNTS
from policies.core.storage.study_folder import StudyFolder
from policies.results.base import Reportable
from policies.simulation.statistics import fill_rate, half_width, standard_deviation

_TIE = 1e-7  # costs that differ by a smaller share count as equal


@dataclass(frozen=True, eq=False, repr=False)
class Study(Reportable):
    """What each strategy paid in each replication, as `study` returns it.

    Attributes:
        settings: What the study was run with.
        records: By replication and label, the costs, service and solves in each period.
        network: The network, unless the study was loaded from a folder.
        notes: What was assumed.
    """

    settings: Mapping[str, Any]
    records: Mapping[int, Mapping[str, Any]]
    network: Network | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def load(cls, folder: PathLike) -> Study:
        """Read a study folder, whether or not the study has finished.

        Args:
            folder: The folder that `study` or `save` wrote.

        Returns:
            The study with the replications that have finished.

        Raises:
            netmodel.InputError: A file is missing or damaged, or no replication has finished.
        """
        store = StudyFolder(folder)
        settings = store.settings()
        records = store.finished()
        if not records:
            raise InputError(f"{folder} has no finished replication yet.")
        return cls(settings=settings, records=records)

    @property
    def labels(self) -> list[str]:
        """The names of the strategies. The others are compared with the first."""
        return [label for label, _ in self.settings["strategies"]]

    def series(self, label: str, key: str) -> Floats:
        """Return one of a strategy's costs in every period.

        Args:
            label: One of the `labels`.
            key: "holding", "stockout" or "operating".

        Returns:
            An array by replication and period.
        """
        return np.array([record[key] for record in self._records_of(label)])

    def costs(self, label: str) -> Floats:
        """Return a strategy's total costs.

        Args:
            label: One of the `labels`.

        Returns:
            An array by replication.
        """
        return np.asarray(sum(self.series(label, account).sum(axis=1) for account in ACCOUNTS))

    def difference(self, label: str, baseline: str) -> dict[str, Any]:
        """Compare the costs of two strategies, paired by replication.

        Args:
            label: The strategy to judge.
            baseline: The strategy whose cost is subtracted.

        Returns:
            The `baseline`, the `mean` difference, the `half_width` of its 95% confidence interval,
            the difference `relative` to the baseline's cost, and whether it is `significant`.
        """
        baseline_costs = self.costs(baseline)
        baseline_size = abs(baseline_costs.mean())
        differences = self.costs(label) - baseline_costs
        mean = float(differences.mean())
        width = half_width(differences)
        return {
            "baseline": baseline,
            "mean": mean,
            "half_width": width,
            "relative": float(mean / baseline_size) if baseline_size else None,
            "significant": width is not None and bool(abs(mean) > width + _TIE * baseline_size),
        }

    @cached_property
    def strategies(self) -> dict[str, dict[str, Any]]:
        """The statistics of each strategy, as under `strategies` in `to_dict`."""
        return {label: self._statistics(label) for label in self.labels}

    def to_dict(self) -> dict[str, Any]:
        """Return the study as the command prints it with `--json`."""
        return {
            "replications": len(self.records),
            **{key: self.settings[key] for key in ("length", "periods", "seed")},
            "strategies": self.strategies,
            "notes": list(self.notes),
        }

    def save(self, folder: PathLike) -> None:
        """Write the study so that it can be resumed, with `report.html`, JSON and CSV files.

        Args:
            folder: The folder, which is made if it does not exist.

        Raises:
            netmodel.InputError: The folder holds another study or answer, or cannot be written.
        """
        store = StudyFolder(folder)
        store.claim(dict(self.settings))
        for number in self.records.keys() - store.finished().keys():
            store.add(number, self.records[number])
        self._write_report(store.folder)

    def _records_of(self, label: str) -> list[Mapping[str, Any]]:
        return [self.records[number][label] for number in sorted(self.records)]

    def _statistics(self, label: str) -> dict[str, Any]:
        costs = self.costs(label)
        records = self._records_of(label)
        served = _totals_by_material(records, "served")
        demand = _totals_by_material(records, "demand")
        seconds = self.series(label, "seconds")
        baseline = self.labels[0]
        return {
            "mean": float(costs.mean()),
            "sd": standard_deviation(costs),
            **{name: float(self.series(label, name).sum(axis=1).mean()) for name in ACCOUNTS},
            "closing": float(np.mean([sum(record.get("closing", ())) for record in records])),
            "service_level": fill_rate(sum(served.values()), sum(demand.values())),
            "service_levels": {name: fill_rate(served[name], demand[name]) for name in demand},
            "costs": costs.tolist(),
            "wins": self._wins(label),
            "difference": None if label == baseline else self.difference(label, baseline),
            "solves": seconds.size,
            "solves_at_limit": sum(record["limited"] for record in records),
            "mean_seconds": float(seconds.mean()),
            "max_seconds": float(seconds.max()),
            "size": records[0]["size"],
        }

    def _wins(self, label: str) -> int:
        """Count the replications in which a strategy cost less than every other."""
        others = [self.costs(other) for other in self.labels if other != label]
        if not others:
            return 0
        best_other = np.min(others, axis=0)
        return int((self.costs(label) < best_other - _TIE * np.abs(best_other) - _TIE**2).sum())


def _totals_by_material(records: list[Mapping[str, Any]], key: str) -> dict[str, float]:
    return {name: sum(record[key][name] for record in records) for name in records[0][key]}
