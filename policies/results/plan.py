"""A plan: what a strategy recommends, and what that is expected to cost."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import Decision, Network, Scenarios, State, Trajectory, advance
from netmodel.dynamics.operation import as_observed, net_stock
from policies.core.problem import Problem
from policies.core.storage.reservation import reserve_folder
from policies.results import period_tables
from policies.results.base import Reportable
from policies.results.outlook import Outlook, outlook_of_model, outlook_of_policy
from policies.results.stock_settings import stock_prices, stock_settings
from policies.simulation.policy import Policy
from policies.simulation.simulation import Evaluation, PricedRun, RecordedRun, Simulation

if TYPE_CHECKING:
    import pandas as pd

MarginalValues = dict[str, float] | None

_ZERO_COST = 1e-9  # a smaller cost has no meaningful relative gap


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Reportable):
    """What to run now, the policy for later periods, and the expected cost.

    A plan holds no solver or model, so it can be pickled. `print` shows what matters most on
    one screen. `repr` shows the whole sheet, but for what would have to be simulated first.

    Attributes:
        problem: The network, scenarios, state and settings that were planned.
        status: "optimal", "feasible" (no claim of optimality), "time_limit" or "interrupted".
        decision: The present period's `Decision`.
        stock: The net stock after the present period, by material; negative for a backlog.
        costs: The expected holding, stockout and operating cost on the plan's own scenarios.
        strategy: The name of the strategy.
        bound: The best proven lower bound on `cost`, or None.
        policy: The `Policy`, for the strategies that have one.
        holdout: That policy's `Evaluation` on fresh scenarios. Trust this figure over `cost`.
        size: The model's columns, integers, rows and nonzeros, if there was a model.
        seconds: The time that the strategy took.
        notes: What was assumed.
        warnings: Those of the notes that change how the figures are to be read.
        closing: The part of the operating cost that is the fall in the value of stock.
        certificate: With `certify`: a `lower_bound` on any way of running the plant, the policy's
            `gap` to it, the bound's `confidence`, its `method`, and more.
        implied_costs: By material with a fill-rate target, the shortage cost that has the same
            effect. These are never part of a reported cost.
        against: With `against`: the `saving` on that policy and its `half_width`, and that
            policy's own costs, service and tanks.
    """

    problem: Problem
    status: str
    decision: Decision
    stock: dict[str, float]
    costs: Mapping[str, float]
    strategy: str = ""  # empty for a policy that was only evaluated
    bound: float | None = None
    policy: Policy | None = None
    holdout: Evaluation | None = None
    size: Mapping[str, int] | None = None
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    closing: float = 0.0
    certificate: Mapping[str, Any] | None = None
    implied_costs: Mapping[str, float] = field(default_factory=dict)
    against: Mapping[str, Any] | None = None

    # A model's solution. It is None where simulating the policy gives the plan's trajectory.
    _recorded: Trajectory | None = None
    # The evaluation on the plan's own scenarios, which stands in where there is no holdout.
    _in_sample: Evaluation | None = None
    # The values, or a function that can be pickled and that simulates them on first use.
    _marginal_values: MarginalValues | Callable[[], MarginalValues] = None
    # The Lagrange multipliers of the fill-rate targets.
    _multipliers: Mapping[str, float] = field(default_factory=dict)
    # The targets that no multiplier could enforce, and the limits that are in their way.
    _out_of_reach: tuple[str, ...] = ()
    _obstacles: tuple[str, ...] = ()
    # Where the plant stands today, if the problem starts elsewhere, as in the long run.
    _today: State | None = None

    @property
    def network(self) -> Network:
        """The network that was planned."""
        return self.problem.network

    @property
    def scenarios(self) -> Scenarios:
        """The scenarios on which the plan was optimised."""
        return self.problem.scenarios

    @property
    def rates(self) -> Mapping[str, float]:
        """The rate at which each unit runs now."""
        return self.decision.rates

    @property
    def cost(self) -> float:
        """The expected total cost on the plan's own scenarios."""
        return sum(self.costs.values())

    @property
    def gap(self) -> float | None:
        """How far `cost` may be above the model's optimum, as a share; None without a bound."""
        if self.bound is None:
            return None
        if abs(self.cost) <= _ZERO_COST:
            return 0.0
        return max(self.cost - self.bound, 0) / abs(self.cost)

    @property
    def evaluation(self) -> Evaluation:
        """The figures that the sheet shows: the `holdout`, or else those on its own scenarios."""
        return self.holdout or self._in_sample or self._priced_run.evaluation()

    @property
    def targets(self) -> dict[str, dict[str, Any]]:
        """By material: its `target`, what is `reached`, whether it is `met`, its `implied_cost`."""
        if not self.network.targets:
            return {}
        return {
            material: outcome | {"implied_cost": self.implied_costs.get(material)}
            for material, outcome in self.evaluation.targets.items()
        }

    @cached_property
    def marginal_values(self) -> MarginalValues:
        """The cost that one more unit of each limit saves in a period, the largest first.

        The keys are `capacity.UNIT`, `supply.MATERIAL` and `max_stock.MATERIAL`. It is None for
        `sddp` and for MILPs. With `holdout=0`, those of a policy are simulated on first use.
        """
        values = self._marginal_values
        if callable(values):
            values = values()
        if not values:
            return values
        return dict(sorted(values.items(), key=lambda item: -item[1]))

    @cached_property
    def trajectory(self) -> Trajectory:
        """What happens in each period of each of the plan's scenarios."""
        if self._recorded is not None:
            return self._recorded
        assert self.policy
        policy = self.policy
        if self.problem.long_run:  # the stored decision is for today, and not for a settled plant
            policy = replace(policy, first_period=None)
        return Simulation(self.problem, policy).trajectory()

    @cached_property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The planner's tables from today on, as pandas DataFrames.

        `planned_orders` has each run and purchase if demand is as expected. `projection` has each
        item's flows and stock on that path, with a band and a shortage risk over the scenarios.
        `loads` has the use of each limited resource, and `stock_settings` each item's levels.
        """
        outlook = self._outlook
        period = outlook.state.period
        return {
            "planned_orders": period_tables.planned_orders(outlook),
            "projection": period_tables.projection(outlook),
            "loads": period_tables.loads(outlook),
            "stock_settings": stock_settings(
                self._priced_run, self.policy, self.evaluation, period
            ),
        }

    @property
    def _present(self) -> State:
        """The state for which `decision` is."""
        if not (self._today and self.policy and self.problem.long_run):
            return self.problem.state
        return replace(self._today, period=max(self._today.period, self.policy.start))

    @cached_property
    def _prices(self) -> Floats:
        """The value of one unit of each material in stock."""
        return stock_prices(self.problem)

    @cached_property
    def _outlook(self) -> Outlook:
        if self._recorded is not None:
            return outlook_of_model(self._priced_run)
        assert self.policy
        return outlook_of_policy(self.problem, self._present, self.policy, self.decision)

    @cached_property
    def _priced_run(self) -> PricedRun:
        """The plan on its own scenarios."""
        if self._recorded is not None:
            return RecordedRun(self.problem, self._recorded)
        assert self.policy
        return Simulation(self.problem, self.policy)

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as the command prints it with `--json`."""
        return {
            "strategy": self.strategy,
            "status": self.status,
            "cost": self.cost,
            "cost_per_period": self.cost / len(self.problem.counted),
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
        """Write `report.html`, `plan.json`, `policy.json`, a workbook and CSV files.

        The last answer in the folder is replaced as a whole. A file that was edited, or a policy
        for another case, is kept under another name. Any other file stays as it is, and the plan's
        file gets another name.

        Args:
            folder: The folder, which is made if it does not exist.

        Returns:
            The plan, with a further note for each file that was in the way.

        Raises:
            netmodel.InputError: The folder holds a study, or cannot be written.
        """
        notes = self._write_report(reserve_folder(folder, "plan"))
        return replace(self, notes=(*self.notes, *notes), _marginal_values=self.marginal_values)


def make_plan(
    problem: Problem, status: str, decision: Decision, costs: Mapping[str, float], **details: Any
) -> Plan:
    """Return a plan with these `details` as further fields, after checking its decision."""
    stock = stock_after(problem, decision)
    return Plan(problem, status, decision, stock, costs, **details)


def stock_after(problem: Problem, decision: Decision) -> dict[str, float]:
    """Return the net stock by material after the present period, or refuse the decision."""
    network = problem.network
    next_state, _ = advance(network, as_observed(problem.state, problem.scenarios), decision)
    net = net_stock(network, next_state).tolist()
    has_net_stock = network.storable | network.backordered
    return {name: net[i] for i, name in enumerate(network.materials) if has_net_stock[i]}
