"""What a strategy recommends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from lpkit.files import PathLike
from netmodel import Decision, Network, Scenarios, Trajectory, advance
from netmodel.operation import as_observed
from policies.policy import Policy
from policies.problem import Problem
from policies.simulation import Evaluation


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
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
    """

    problem: Problem
    status: str
    decision: Decision
    stock: dict[str, float]
    costs: Mapping[str, float]
    _simulate: Callable[[int | None], Trajectory]
    strategy: str = ""
    bound: float | None = None
    policy: Policy | None = None
    holdout: Evaluation | None = None
    size: Mapping[str, int] | None = None
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    closing: float = 0.0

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
        return sum(self.costs.values())

    @property
    def gap(self) -> float | None:
        """How far `cost` may be above the model's optimum, as a share of it."""
        if self.bound is None:
            return None
        return max(self.cost - self.bound, 0) / abs(self.cost) if abs(self.cost) > 1e-9 else 0.0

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
            "scenarios": len(self.scenarios),
            "periods": len(self.scenarios.periods),
            "size": self.size,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def save(self, folder: PathLike) -> Plan:
        """Write `report.html`, `plan.json`, `policy.json` and CSV tables into a folder.

        A policy there that is another case's, or was edited, is kept under another name. The plan
        is returned with a note that says so.
        """
        from policies.reports.folders import save_plan

        return save_plan(self, folder)

    def __repr__(self) -> str:
        from policies.reports.summaries import plan_summary

        return plan_summary(self).text()


def make_plan(
    problem: Problem,
    status: str,
    decision: Decision,
    costs: Mapping[str, float],
    simulate: Callable[[int | None], Trajectory],
    **details: Any,
) -> Plan:
    """A plan whose decision has been checked for feasibility."""
    return Plan(
        problem, status, decision, stock_after(problem, decision), costs, simulate, **details
    )


def stock_after(problem: Problem, decision: Decision) -> dict[str, float]:
    network = problem.network
    after, _ = advance(network, as_observed(problem.state, problem.scenarios), decision)
    net = (after.stock - after.backlog).tolist()
    held = network.storable | network.backordered
    return {name: net[i] for i, name in enumerate(network.materials) if held[i]}
