"""The results as callers get them: their plain data, with ways to read, show and save it.

The folders are imported on first use, since they bring matplotlib.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import InputError, Network, Scenarios, Trajectory
from policies.core.storage.answer_folder import require_writable
from policies.core.storage.study_folder import MANIFEST, Store
from policies.reports import sheet, wording
from policies.results import study
from policies.results.frontier import Curve
from policies.results.plan import Solution, relative_gap, total_cost
from policies.results.rev import Residuals
from policies.simulation.statistics import standard_deviation


def reserve(folder: PathLike, kind: str) -> Path:
    """Make the folder before the work, which a bad path would waste."""
    path = Path(folder)
    if (path / MANIFEST).exists():
        raise InputError(f"{folder} holds a study. Choose another folder.")
    if kind != "plan" and (path / "plan.json").exists():
        raise InputError(
            f"{folder} holds a plan, whose report this would replace. Choose another folder."
        )
    return require_writable(path)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Solution):
    """What to run now, the policy for later periods, and the expected cost.

    Attributes:
        status: "optimal", "feasible" (no claim of optimality), "time_limit" or "interrupted".
        decision: The present period's `Decision`.
        stock: Net stock after the present period, by material; negative for a backlog.
        costs: The expected holding, stockout and operating cost on the plan's own scenarios.
        bound: The best proven lower bound on `cost`, or None.
        policy: The `Policy`, for the strategies that have one.
        holdout: That policy's `Evaluation` on fresh scenarios. Trust this figure over `cost`.
        size: The model's columns, integers, rows and nonzeros, if there was a model.
        seconds: The time that the strategy took.
        notes: What was assumed.
        closing: The part of the operating cost that is the fall in the value held.
        certificate: With `certify`: a `lower_bound` on any way of running the plant, the policy's
            `gap` to it, the bound's `confidence`, its `method`, and more.
        targets: By material with a fill rate: its `target`, what is `reached`, whether it is
            `met`, and its `implied_cost`.
        implied_costs: Just those shortage costs. They are never part of a reported cost.
        marginal_values: The cost saved a period by one more unit of each `capacity.U`, `supply.M`
            and `max_stock.M`, the most first. None for `sddp` and for MILPs.
        against: With `against`: the `saving` on that policy and its `half_width`, and that
            policy's own costs, service and tanks.
    """

    @property
    def network(self) -> Network:
        """The network that was planned."""
        return self.problem.network

    @property
    def scenarios(self) -> Scenarios:
        """The scenarios that it was optimised on."""
        return self.problem.scenarios

    @property
    def rates(self) -> Mapping[str, float]:
        """What each unit runs now."""
        return self.decision.rates

    @property
    def cost(self) -> float:
        """The expected total cost on the plan's own scenarios."""
        return total_cost(self)

    @property
    def gap(self) -> float | None:
        """How far `cost` may be above the model's optimum, as a share of it."""
        return relative_gap(self)

    @cached_property
    def trajectory(self) -> Trajectory:
        """What happens in each period of each scenario."""
        return self._simulate(None)

    def to_dict(self) -> dict[str, Any]:
        """As the command prints it with `--json`."""
        return {
            "strategy": self.strategy,
            "status": self.status,
            "cost": self.cost,
            "cost_per_period": self.cost / (len(self.scenarios.periods) - self.problem.warmup),
            "bound": self.bound,
            "gap": self.gap,
            **self.costs,
            "closing": self.closing,
            **asdict(self.decision),
            "stock": self.stock,
            "policy": self.policy and self.policy.to_dict(),
            "holdout": self.holdout and self.holdout.to_dict(),
            "certificate": self.certificate,
            "targets": self.targets,
            "marginal_values": self.marginal_values,
            "against": self.against,
            "scenarios": len(self.scenarios),
            "periods": len(self.scenarios.periods),
            "size": self.size,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def save(self, folder: PathLike) -> Plan:
        """Write `report.html`, `plan.json`, `policy.json`, a workbook and CSV into a folder.

        The last answer there is replaced as a whole. A file that was edited, or a policy that is
        another case's, is kept under another name. Any other file stays as it is, and the plan's
        gets another name. The plan is returned with notes that say so.
        """
        from policies.reports.folders import save_plan

        return replace(self, notes=save_plan(self, self.to_dict(), reserve(folder, "plan")))

    def __repr__(self) -> str:
        return sheet.plan_sheet(self).text()


@dataclass(frozen=True, eq=False, repr=False)
class Study(study.Outcomes):
    """What each strategy paid in each replication.

    Attributes:
        settings: What the study was run with.
        records: By replication and label, the costs, service and solves in each period.
        network: The network, unless the study was loaded from a folder.
        notes: What was assumed.
    """

    @classmethod
    def load(cls, folder: PathLike) -> Study:
        """The replications that a study folder holds, whether or not the study has finished."""
        store = Store(folder)
        settings, records = store.settings(), store.finished()
        if not records:
            raise InputError(f"{folder} has no finished replication yet.")
        return cls(settings=settings, records=records)

    @property
    def labels(self) -> list[str]:
        """The strategies. The others are compared with the first."""
        return study.labels(self)

    def series(self, label: str, key: str) -> Floats:
        """One strategy's "holding", "stockout" or "operating" cost, by replication and period."""
        return study.series(self, label, key)

    def costs(self, label: str) -> Floats:
        """One strategy's total cost in each replication."""
        return study.costs(self, label)

    def difference(self, label: str, baseline: str) -> dict[str, Any]:
        """The paired difference `label - baseline`, with its 95% confidence interval."""
        return study.difference(self, label, baseline)

    @cached_property
    def strategies(self) -> dict[str, dict[str, Any]]:
        """Each strategy's statistics, as under `strategies` in `to_dict`."""
        return study.statistics(self)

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
        save_study(self, self.to_dict(), store.folder)

    def __repr__(self) -> str:
        return wording.study_summary(self).text()


@dataclass(frozen=True, eq=False, repr=False)
class Rev(Residuals):
    """How good each strategy's first decision is, against its sample size.

    Attributes:
        optimum: The multistage optimum.
        vss: What the deterministic plan's first decision loses against it.
        evpi: What knowing the future from period 0 on would gain.
        values: The residual expected value in each sample, by strategy and sample size.
        notes: What distorts these figures, and the setting that mends it.
    """

    def to_dict(self) -> dict[str, Any]:
        """As the command prints it with `--json`."""
        strategies = {
            name: {
                str(size): {
                    "mean": float(v.mean()),
                    "sd": standard_deviation(v),
                }
                for size, v in by_size.items()
            }
            for name, by_size in self.values.items()
        }
        return {
            "optimum": self.optimum,
            "vss": self.vss,
            "evpi": self.evpi,
            "strategies": strategies,
            "notes": list(self.notes),
        }

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, `rev.json` and `rev.csv` into a folder."""
        from policies.reports.folders import save_rev

        save_rev(self, self.to_dict(), reserve(folder, "rev"))

    def __repr__(self) -> str:
        return wording.rev_summary(self).text()


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Curve):
    """What each fill rate costs.

    Attributes:
        points: For each `fill_rate`: the `cost_per_period` with its `half_width`, and of that the
            `holding` cost and what is `unavoidable`; the `service_levels` reached, whether all are
            `met`, each tank's mean `stock`, and the `implied_costs`.
        network: The network.
        notes: What was assumed, and why a target is not met.
        warnings: Those of the notes that change how the figures are to be read.
    """

    def to_dict(self) -> dict[str, Any]:
        """As the command prints it with `--json`."""
        return {"points": list(self.points), "notes": list(self.notes)}

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, `frontier.json`, a workbook and CSV into a folder."""
        from policies.reports.folders import save_frontier

        save_frontier(self, self.to_dict(), reserve(folder, "frontier"))

    def __repr__(self) -> str:
        return sheet.frontier_sheet(self).text()
