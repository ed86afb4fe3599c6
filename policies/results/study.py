"""What each strategy paid in a closed-loop study, and the statistics of that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network
from netmodel.dynamics.period import ACCOUNTS
from policies.simulation.statistics import fill_rate, half_width, standard_deviation

_TIE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """`Study` documents each of these."""

    settings: Mapping[str, Any]
    records: Mapping[int, Mapping[str, Any]]
    network: Network | None = None
    notes: tuple[str, ...] = ()


def labels(study: Outcomes) -> list[str]:
    return [label for label, _ in study.settings["strategies"]]


def series(study: Outcomes, label: str, key: str) -> Floats:
    return np.array([study.records[number][label][key] for number in sorted(study.records)])


def costs(study: Outcomes, label: str) -> Floats:
    return np.asarray(sum(series(study, label, account).sum(axis=1) for account in ACCOUNTS))


def difference(study: Outcomes, label: str, baseline: str) -> dict[str, Any]:
    base = costs(study, baseline)
    differences = costs(study, label) - base
    mean, width = float(differences.mean()), half_width(differences)
    return {
        "baseline": baseline,
        "mean": mean,
        "half_width": width,
        "relative": float(mean / abs(base.mean())) if base.mean() else None,
        "significant": width is not None and bool(abs(mean) > width + _TIE * abs(base.mean())),
    }


def statistics(study: Outcomes) -> dict[str, dict[str, Any]]:
    return {label: _statistics(study, label) for label in labels(study)}


def _statistics(study: Outcomes, label: str) -> dict[str, Any]:
    totals, own = costs(study, label), [study.records[n][label] for n in sorted(study.records)]
    rivals = np.min(
        [costs(study, other) for other in labels(study) if other != label] or [totals], axis=0
    )
    served, demand = (
        {name: sum(record[key][name] for record in own) for name in own[0][key]}
        for key in ("served", "demand")
    )
    seconds = series(study, label, "seconds")
    return {
        "mean": float(totals.mean()),
        "sd": standard_deviation(totals),
        **{
            account: float(series(study, label, account).sum(axis=1).mean()) for account in ACCOUNTS
        },
        "closing": float(np.mean([sum(record.get("closing", ())) for record in own])),
        "service_level": fill_rate(sum(served.values()), sum(demand.values())),
        "service_levels": {name: fill_rate(served[name], demand[name]) for name in demand},
        "costs": totals.tolist(),
        "wins": int((totals < rivals - _TIE * np.abs(rivals) - _TIE**2).sum()),
        "difference": None
        if label == labels(study)[0]
        else difference(study, label, labels(study)[0]),
        "solves": seconds.size,
        "solves_at_limit": sum(record["limited"] for record in own),
        "mean_seconds": float(seconds.mean()),
        "max_seconds": float(seconds.max()),
        "size": own[0]["size"],
    }
