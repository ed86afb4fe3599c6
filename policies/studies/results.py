"""The results of a closed-loop study, and their statistics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import InputError, Network
from netmodel.period import ACCOUNTS
from policies.intervals import fill_rate, half_width, standard_deviation
from policies.studies.store import Store

_TIE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What each strategy paid in each replication.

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
        """The replications that a study folder holds, whether or not the study has finished."""
        store = Store(folder)
        settings, records = store.settings(), store.finished()
        if not records:
            raise InputError(f"{folder} has no finished replication yet.")
        return cls(settings, records)

    @property
    def labels(self) -> list[str]:
        """The strategies. The others are compared with the first."""
        return [label for label, _ in self.settings["strategies"]]

    def series(self, label: str, key: str) -> Floats:
        """One strategy's "holding", "stockout" or "operating" cost, by replication and period."""
        return np.array([self.records[number][label][key] for number in sorted(self.records)])

    def costs(self, label: str) -> Floats:
        """One strategy's total cost in each replication."""
        return np.asarray(sum(self.series(label, account).sum(axis=1) for account in ACCOUNTS))

    def difference(self, label: str, baseline: str) -> dict[str, Any]:
        """The paired difference `label - baseline`, with its 95% confidence interval."""
        base = self.costs(baseline)
        differences = self.costs(label) - base
        mean, width = float(differences.mean()), half_width(differences)
        return {
            "baseline": baseline,
            "mean": mean,
            "half_width": width,
            "relative": float(mean / abs(base.mean())) if base.mean() else None,
            "significant": width is not None and bool(abs(mean) > width + _TIE * abs(base.mean())),
        }

    @cached_property
    def strategies(self) -> dict[str, dict[str, Any]]:
        """Each strategy's statistics, as under `strategies` in `to_dict`."""
        return {label: self._statistics(label) for label in self.labels}

    def to_dict(self) -> dict[str, Any]:
        """As the command prints it with `--json`."""
        return {
            "replications": len(self.records),
            **{key: self.settings[key] for key in ("length", "periods", "seed")},
            "strategies": self.strategies,
            "notes": list(self.notes),
        }

    def save(self, folder: PathLike) -> None:
        """Write the study, with `report.html`, `study.json` and CSV tables, into a folder."""
        from policies.reports.folders import save_study

        store = Store(folder)
        store.claim(dict(self.settings))
        for number in self.records.keys() - store.finished().keys():
            store.add(number, self.records[number])
        save_study(self, store.folder)

    def __repr__(self) -> str:
        from policies.reports.summaries import study_summary

        return study_summary(self).text()

    def _statistics(self, label: str) -> dict[str, Any]:
        costs, own = self.costs(label), [self.records[n][label] for n in sorted(self.records)]
        rivals = np.min(
            [self.costs(other) for other in self.labels if other != label] or [costs], axis=0
        )
        served, demand = (
            {name: sum(record[key][name] for record in own) for name in own[0][key]}
            for key in ("served", "demand")
        )
        seconds = self.series(label, "seconds")
        return {
            "mean": float(costs.mean()),
            "sd": standard_deviation(costs),
            **{
                account: float(self.series(label, account).sum(axis=1).mean())
                for account in ACCOUNTS
            },
            "closing": float(np.mean([sum(record.get("closing", ())) for record in own])),
            "service_level": fill_rate(sum(served.values()), sum(demand.values())),
            "service_levels": {name: fill_rate(served[name], demand[name]) for name in demand},
            "costs": costs.tolist(),
            "wins": int((costs < rivals - _TIE * np.abs(rivals) - _TIE**2).sum()),
            "difference": None
            if label == self.labels[0]
            else self.difference(label, self.labels[0]),
            "solves": seconds.size,
            "solves_at_limit": sum(record["limited"] for record in own),
            "mean_seconds": float(seconds.mean()),
            "max_seconds": float(seconds.max()),
            "size": own[0]["size"],
        }
