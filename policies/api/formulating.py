"""The function `formulate`, which hands over a strategy's model to be added to and solved."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

import lpkit
from lpkit.arrays import Floats
from lpkit.axes import AxisSpec
from lpkit.files import PathLike
from netmodel.core.errors import InputError, one_of
from policies.analysis.implied_costs import implied_costs
from policies.api.models import formulation_of, problem_for, reformulation, strategy_with_model
from policies.api.planning import finished_plan, horizon_draft
from policies.api.request import Request, open_request
from policies.core.problem import Problem
from policies.core.settings import Options, resolve_settings
from policies.core.sources import ScenarioSource, Source, StateSource
from policies.results.plan import Plan
from policies.results.stock_settings import stock_prices

_SAME_OBJECTIVE = 1e-6  # relative
_OTHER_OBJECTIVE_NOTE = (
    "The model's objective is not the expected cost. It is {:,.6g} at this plan, whose costs are "
    "still the expected ones."
)
_POLICY_NOTE = (
    "Constraints that were added to the model hold on its own scenarios. The policy does not "
    "enforce them on others."
)


class PlantModel:
    """The optimisation model of a plant, as `formulate` returns it.

    Attributes:
        model: The `lpkit.Model`. Add variables and constraints to it, or set another objective.
        network: The plant.
        scenarios: The scenarios on which the model is built.
        probability: The probability of each scenario.
        costs: The total cost of each scenario, as an expression. `(costs * probability).sum()` is
            the objective. With fill-rate targets, it includes the shortage costs that they imply.
    """

    def __init__(self, request: Request, strategy: str, problem: Problem, options: Options) -> None:
        self._request = request
        self._strategy = strategy
        self._problem = problem
        self._options = options
        self._shortage_costs = implied_costs(problem)
        priced = problem.priced(self._shortage_costs)
        self._formulation = formulation_of(strategy, priced, may_change=True)
        self._balance = self._formulation.balance
        self.model = self._balance.model
        self.network = problem.network
        self.scenarios = self._balance.scenarios
        self.probability: Floats = self.scenarios.probability
        self._own_constraints = set(self.model.constraints)

    @property
    def costs(self) -> lpkit.Expression:
        """The total cost of each scenario, as an expression."""
        return self._by_path(self._balance.node_costs()).sum("period")

    @property
    def prices(self) -> Floats:
        """By material, the value of one unit in stock: its `price`, or else its cost to make."""
        return stock_prices(self._problem)

    def paths(self, name: str) -> lpkit.Expression:
        """Return one kind of flow in every period of every scenario.

        Args:
            name: "stock", "backlog", "lost", "supply" or "disposal", which are by material, or
                "rates", which is by unit. A plant with lots also has "setups".

        Returns:
            An expression with the axes "scenario", "period", and "material" or "unit". Scenarios
            that share a decision share its variable.

        Raises:
            netmodel.InputError: The model has no such flow.
        """
        variables = self._balance.variables
        return self._by_path(variables[one_of(name, "name", variables)])

    def solve(
        self,
        solver: str | None = None,
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        holdout: int | None = None,
    ) -> Plan:
        """Solve the model as it now stands.

        Args:
            solver: "highs", "gurobi", "cplex" or "scip" (default: as given to `formulate`).
            time_limit: The seconds after which the solver stops with its best plan.
            gap: The relative gap at which a MILP counts as solved.
            holdout: How many fresh scenarios price the policy of `logic`; 0 for none.

        Returns:
            The plan.

        Raises:
            netmodel.InputError: A setting is invalid.
            lpkit.NoSolutionError: The model is infeasible, or the solver stopped without a plan.
        """
        began = time.perf_counter()
        given: Options = {"solver": solver, "time_limit": time_limit, "gap": gap}
        stated: Any = {key: value for key, value in given.items() if value is not None}
        settings = resolve_settings(self.network, self._request.defaults, self._options | stated)
        return self._plan(self._formulation.solve(settings=settings), holdout, began)

    def read(self, path: PathLike, *, indicators: bool = False, holdout: int | None = None) -> Plan:
        """Make a plan from an outside solver's answer to `model.write`.

        Args:
            path: The solver's solution file.
            indicators: Whether the model was written with `logic="indicator"`.
            holdout: How many fresh scenarios price the policy of `logic`; 0 for none.

        Returns:
            The plan.

        Raises:
            lpkit.FileFormatError: The file is damaged, or does not solve this model.
            lpkit.NoSolutionError: The file says that there is no solution.
        """
        began = time.perf_counter()
        result = self.model.read_solution(path, logic=reformulation(indicators))
        return self._plan(result, holdout, began)

    def __repr__(self) -> str:
        return f"PlantModel({self._strategy}, {self.scenarios!r})"

    def _by_path(self, by_node: lpkit.Expression) -> lpkit.Expression:
        """Return an expression over the tree's nodes as one by scenario and period."""
        nodes = self._balance.tree.node.T  # by scenario and period
        axes: AxisSpec = {"scenario": len(nodes), "period": self.scenarios.periods}
        return by_node.gather("node", nodes, axes)

    def _plan(self, result: lpkit.Result, holdout: int | None, began: float) -> Plan:
        plan = self._formulation.plan(result)
        assert result.objective is not None
        expected_cost = float(result.value(self._balance.cost()))
        notes = list(plan.notes)
        tolerance = _SAME_OBJECTIVE * float(np.abs(list(plan.costs.values())).sum())
        if not math.isclose(result.objective, expected_cost, abs_tol=tolerance):
            plan = replace(plan, bound=None, _marginal_values=None)
            notes.append(_OTHER_OBJECTIVE_NOTE.format(result.objective))
        if plan.policy and self.model.constraints.keys() - self._own_constraints:
            notes.append(_POLICY_NOTE)
        plan = replace(plan, notes=tuple(notes))
        request = self._request
        draft = horizon_draft(request, self._problem, plan, self._shortage_costs, self._options)
        return finished_plan(draft, request, self._strategy, holdout, began)


def formulate(
    source: Source,
    strategy: str | None = None,
    scenarios: ScenarioSource | None = None,
    *,
    state: StateSource | None = None,
    fill_rate: float | None = None,
    **options: Unpack[Options],
) -> PlantModel:
    """Build the model that `plan` would solve, for you to add to.

    For `logic` it comes without the cuts and tighter bounds that rely on nothing being added. Its
    optimum is the same.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategy: "logic" (the default), "deterministic", "two-stage" or "multistage".
        scenarios: A count, "all", the path of a table, or `Scenarios`.
        state: Where the plant stands, or a state file (default: as in the network).
        fill_rate: The target of every material with demand that has none of its own.
        **options: See `Options`.

    Returns:
        The model, with its flows and costs by scenario.

    Raises:
        netmodel.InputError: The network or a setting is invalid, or the strategy has no model.

    Examples:
        >>> import policies
        >>> plant = policies.formulate("motivating", "multistage", "all")
        >>> _ = plant.model.add_constraints("small_tank", plant.paths("stock") <= 10)
        >>> plant.solve().rates
        {'plant': 10.0}
    """
    if options.get("min_max"):
        raise InputError("only the strategy 'search' finds min/max settings, and it has no model.")
    request = open_request(source, fill_rate, state, certify=False)
    strategy = strategy_with_model(strategy, request.defaults)
    problem = problem_for(
        strategy, request.network, request.defaults, scenarios, request.state, None, options
    )
    return PlantModel(request, strategy, problem, options)
