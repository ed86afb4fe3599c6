"""Builds the deterministic equivalent of a network's planning problem on a scenario tree.

Each tree node gets one copy of the period's flows and equations. A term with a lag refers to the
flow at an ancestor of the node or, before the first period, to the initial state, which moves it to
the right side. The model is an LP, or a MILP if some unit runs in lots.
"""

from __future__ import annotations

import warnings

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.core.limits import require_memory
from netmodel.dynamics.period import Equation, Term, period_of
from netmodel.dynamics.trajectory import Trajectory
from netmodel.lp.closing import closing_values
from netmodel.lp.sequencing import Sequencing
from netmodel.lp.steady import LIMITED
from netmodel.network.lots import IDLE, SMALLEST_RUN
from netmodel.network.network import Network
from netmodel.network.receipts import DUE, due_in
from netmodel.network.sizes import typical_sizes
from netmodel.network.state import State
from netmodel.scenarios.scenarios import Scenarios
from netmodel.scenarios.tree import Tree, fan

_BYTES_PER_ENTRY = 250  # for each column and nonzero, while HiGHS solves
_RATE_LIMIT_MARGIN = 2  # the big-M of a set-up, as a multiple of the largest useful rate
_AT_LIMIT_SHARE = 0.999  # a rate above this share of its big-M counts as held back by it
_REDUCED_COST_TOLERANCE = 1e-12  # below this share of the largest, it is rounding error
_BINARY_FLOWS = ("setups", "set_up")
_UNSCALED_FLOWS = (*_BINARY_FLOWS, "sequence", "changeover_costs")  # they are no amounts


class Balance:
    """The LP or MILP that minimises a network's expected cost on a scenario tree.

    It pools equations (17)-(23) of the paper into one balance for each tree node and material. It
    knows no fill-rate targets. `policies.formulate` gives the model that `policies.plan` solves.

    Args:
        network: The network.
        scenarios: The scenarios of its uncertain quantities.
        tree: The tree that says which scenarios share a decision, from `history_tree` or `fan`.
        state: The state at the start. By default it is the network's.
        explicit: Give each scenario its own variables, tied by non-anticipativity constraints.
        upper: Valid upper bounds by name of variable. They replace those from the data.
        ending: "stop" (the default), or "continue" to count what is left at its closing values.
        relaxed: Drop integer set-ups, minimum rates and batches, so that the model is an LP.

    Attributes:
        model: The `lpkit.Model`, to which further constraints can be added.
        variables: `rates`, `supply`, `disposal`, `stock`, `backlog` and `lost`, each by tree node
            and by unit or material. Lots, lines and shelf lives add the further arrays of a
            `Trajectory`.
        network: The network.
        scenarios: The scenarios.
        state: The state at the start.
        tree: The tree whose nodes index the variables. With `explicit`, no node is shared.
        data: Each kind of data, such as "demand", by tree node and by unit or material.
        values: The closing value of each material. All are 0 if the ending is "stop".
        bill: The constant in the objective, which is the expected demand at its closing values.

    Raises:
        InputError: The scenarios do not fit the network, the ending is unknown, or the model
            would need more memory than is free.

    Examples:
        >>> import netmodel
        >>> network = netmodel.read_case("motivating").network
        >>> scenarios = netmodel.enumerate_scenarios(network, 11)
        >>> balance = netmodel.Balance(network, scenarios, netmodel.history_tree(scenarios))
        >>> round(balance.model.solve().objective, 2)
        1054.98
    """

    def __init__(
        self,
        network: Network,
        scenarios: Scenarios,
        tree: Tree,
        state: State | None = None,
        *,
        explicit: bool = False,
        upper: dict[str, Floats] | None = None,
        ending: str | None = None,
        relaxed: bool = False,
    ) -> None:
        self.network = network
        self.tree = fan(scenarios, 0) if explicit else tree
        self._period = period_of(network)
        self._warn_of_omissions(ending)
        self._ending = "stop" if ending is None else ending
        self._upper_bounds = upper or {}
        self._is_milp = bool(network.lots) and not relaxed
        require_memory_for_model(network, len(self.tree))
        self._set_data(scenarios, state or network.state)
        if self._is_milp:
            self._upper_bounds = {"rates": self._max_rates()} | self._upper_bounds

        self.model = lpkit.Model()
        self.variables = {name: self._add_flow(name) for name in self._period.flows}
        self._rows = {name: self._add_equation(name) for name in self._period.equations}
        self._sequencing: Sequencing | None = None
        if self._is_milp:
            self._add_lots()
        if self._is_milp and network.lines:
            self._add_lines()
        if explicit:
            self._add_nonanticipativity(tree)
        self.model.minimize(self.cost())

    def cost(self) -> lpkit.Expression:
        """Return the expected total cost.

        Returns:
            A scalar expression in `variables`, which includes the constant `bill`.
        """
        first, *rest = ((flow * self.prices(name)).sum() for name, flow in self.variables.items())
        return sum(rest, first) + self.bill

    def node_costs(self) -> lpkit.Expression:
        """Return the cost at each node of the tree, given that it is reached.

        Returns:
            An expression by node. Weighted by the nodes' probabilities, it adds up to `cost`.
        """
        first, *rest = (
            (flow * self._prices[name][self.tree.step]).sum(self._period.flows[name].axis)
            for name, flow in self.variables.items()
        )
        return sum(rest, first) + self.data["demand"] @ self.values

    def prices(self, name: str) -> Floats:
        """Return the objective coefficients of a variable.

        Args:
            name: A key of `variables`.

        Returns:
            What one unit adds to the expected cost, by tree node and by unit or material.

        Raises:
            KeyError: There is no such variable.
        """
        return self._prices[name][self.tree.step] * self.tree.probability[:, None]

    @property
    def is_revisable(self) -> bool:
        """Whether `revise` can be used, which it cannot with lots or uncertain arrivals."""
        return not (self.network.lots or self.network.deliveries)

    def revise(self, loaded: lpkit.LoadedModel, scenarios: Scenarios, state: State) -> None:
        """Put new data into a loaded model, so that it can be solved again without rebuilding.

        The attributes that describe the data follow the change. `model` does not.

        Args:
            loaded: The result of `model.load()`. Its bounds, right sides and objective change.
            scenarios: The new scenarios, which must fit the same tree.
            state: The new state at the start.

        Raises:
            InputError: The model is not revisable, the number of periods or scenarios differs,
                or the scenarios do not fit the network.
        """
        if not self.is_revisable:
            raise InputError(
                "with lots or uncertain arrivals the matrix changes too. Make a new Balance."
            )
        if scenarios.values.shape[1:] != self.tree.node.shape:
            raise InputError("the scenarios do not fit this model's tree. Make a new Balance.")
        self.tree = self.tree.weighted(scenarios)
        self._set_data(scenarios, state)
        for name, flow in self._period.flows.items():
            depends_on_data = isinstance(flow.lower, str) or isinstance(flow.upper, str)
            if depends_on_data:
                lower, upper = self._bounds(name)
                loaded.set_bounds(self.variables[name], lower=lower, upper=upper)
        for name, equation in self._period.equations.items():
            loaded.set_rhs(self._rows[name], self._right_side(equation))
        loaded.set_objective(self.cost())

    def trajectory(self, result: lpkit.Result) -> Trajectory:
        """Return a solution as a trajectory.

        Args:
            result: The result of solving the model.

        Returns:
            The flows by period and scenario.

        Raises:
            lpkit.NoSolutionError: The result holds no solution.
        """
        flows = {name: np.maximum(result.value(flow), 0) for name, flow in self.variables.items()}
        if self._is_milp:
            # The solver's tolerance must not leave a tiny rate, which would start a unit.
            flows["setups"] = flows["setups"].round()
            may_run = np.where(self.network.lots.mask, flows["setups"], 1)
            if self._sequencing:
                flows["set_up"] = flows["set_up"].round()
                flows["sequence"] = self._sequencing.places(result)
                may_run = np.where(self.network.lines.mask, flows["sequence"] > 0, may_run)
                may_run *= np.where(self._has_own_switch, result.value(self._runs).round(), 1)
            flows["rates"] *= may_run
        flows["demand"] = self.data["demand"]
        return Trajectory(**{name: by_node[self.tree.node] for name, by_node in flows.items()})

    def marginal_values(self, result: lpkit.Result) -> dict[str, float]:
        """Return what one more unit of each capacity, supply and tank would save per period.

        A limit that varies is taken to grow in proportion, so a unit that is down stays down.

        Args:
            result: The result of solving the model, which must be an LP, to optimality.

        Returns:
            The savings by names such as `capacity.plant` or `max_stock.glycol`. A limit that is
            always 0 or infinite is left out.

        Raises:
            lpkit.NoSolutionError: The result has no dual values.
        """
        probability = self.tree.probability
        marginal_values = {}
        for kind, name in (LIMITED | {"max_stock": "stock"}).items():
            flow = self._period.flows[name]
            _, upper = flow.bounds(self.data)
            limit = np.broadcast_to(upper, self.variables[name].shape)
            savings = -result.reduced_cost(self.variables[name])
            # A higher limit can only do harm where the flow is forced to follow it.
            is_forced = False if flow.forced is None else flow.forced
            savings = np.where(is_forced, savings, savings.clip(0))
            largest = np.abs(savings).max(initial=0)
            savings[np.abs(savings) < _REDUCED_COST_TOLERANCE * largest] = 0

            finite_limit = np.where(np.isfinite(limit), limit, 0)
            total_savings = (savings * finite_limit).sum(axis=0)
            total_limit = probability @ finite_limit
            share_limited = probability @ np.isfinite(limit) / probability.sum()
            for i in np.flatnonzero(total_limit):
                key = f"{kind}.{self._period.nodes[flow.axis][i]}"
                marginal_values[key] = float(total_savings[i] / total_limit[i] * share_limited[i])
        return marginal_values

    def _warn_of_omissions(self, ending: str | None) -> None:
        omitted = []
        if self.network.targets:
            omitted.append("the fill-rate targets")
        if ending is None and self.network.format >= 2:
            omitted.append("the closing values that a case of format 2 has by default")
        if omitted:
            warnings.warn(
                f"This Balance leaves out {', and '.join(omitted)}. For the model that plan "
                "solves, use policies.formulate.",
                stacklevel=3,
            )

    def _set_data(self, scenarios: Scenarios, state: State) -> None:
        """Work out the data and the prices that these scenarios and this state give the tree."""
        network = self.network
        tree = self.tree
        scenarios.check(network)
        self.scenarios = scenarios
        self.state = state
        self.data = {
            kind: scenarios.data(network, kind, tree.step, tree.scenario) for kind in network.kinds
        }
        self.data[DUE] = due_in(network, state, scenarios.periods)[tree.step]
        self._delivery_factors = self._compute_delivery_factors()
        self.values = closing_values(network, scenarios, self._ending)
        self._prices = self._period.prices(scenarios.periods, self.values)
        self.bill = float(tree.probability @ self.data["demand"] @ self.values)

    def _compute_delivery_factors(self) -> dict[int, Floats]:
        """Return the ratio of a run's actual to its mean arrival, by age, tree node and unit."""
        if not self.network.deliveries:
            return {}
        parent = self.tree.ancestor()
        share_under_way = np.ones((len(self.tree), len(self.network.units)))
        factors = {}
        for age in range(1, 1 + self.network.lead_time.max()):
            factors[age] = share_under_way * self._period.delivery_factor(self.data, age)
            share_left = share_under_way * (1 - self._period.arriving_share(self.data, age))
            share_under_way = np.where(parent[:, None] < 0, 1, share_left[parent])
        return factors

    def _max_rates(self) -> Floats:
        """Return upper bounds on the rates, by tree node and unit, that are finite for lots.

        A set-up needs a big-M. It is estimated from the rate that would serve all demand and use
        up all material in one period, so it is not proven valid: see `is_at_estimated_big_m`.
        """
        network = self.network
        sizes = typical_sizes(network)
        required = self.data["demand"] + np.where(network.must_take, self.data["supply"], 0)
        peaks = np.zeros((len(self.scenarios.periods), len(network.materials)))
        np.maximum.at(peaks, self.tree.step, required)
        amounts = peaks.sum(axis=0) + self.state.backlog + np.abs(self._period.held(self.state))
        big_m = _RATE_LIMIT_MARGIN * sizes.units * (amounts / sizes.materials).sum()
        big_m += network.lots.min_rate + network.lots.batch
        return np.asarray(
            np.minimum(self.data["capacity"], np.where(network.lots.mask, big_m, np.inf))
        )

    def _add_flow(self, name: str) -> lpkit.Variable:
        """Add the variables of one flow at all tree nodes."""
        flow = self._period.flows[name]
        lower, upper = self._bounds(name)
        sizes = typical_sizes(self.network)
        size = sizes.units if flow.axis == "unit" else sizes.materials
        return self.model.add_variables(
            name,
            {"node": len(self.tree), flow.axis: self._period.nodes[flow.axis]},
            lower=lower,
            upper=upper,
            mask=flow.mask,
            integer=name in _BINARY_FLOWS and self._is_milp,
            size=None if name in _UNSCALED_FLOWS else size,
        )

    def _add_equation(self, name: str) -> lpkit.Rows:
        """Add the constraints of one equation at all tree nodes."""
        equation = self._period.equations[name]
        first, *rest = (self._term_expression(term, equation) for term in equation.terms)
        left = sum(rest, first)
        right = self._right_side(equation)
        constraint = (left == right) if equation.sense == "==" else (left <= right)
        return self.model.add_constraints(name, constraint, mask=equation.mask)

    def _add_lots(self) -> None:
        """Tie the rates to the set-ups, and enforce minimum rates and whole batches."""
        model = self.model
        lots = self.network.lots
        rates = self.variables["rates"]
        setups = self.variables["setups"]
        typical_rate = typical_sizes(self.network).units
        sets_up_to_run = lots.mask & ~self.network.lines.mask
        model.add_implications("idle", setups == 0, rates <= 0, mask=sets_up_to_run)
        min_rate = np.maximum(lots.min_rate, SMALLEST_RUN * typical_rate)
        model.add_constraints("min_rate", rates >= setups * min_rate, mask=sets_up_to_run)
        # A batch within the solver's tolerance of 0 would fix the rate at 0, so it is ignored.
        has_batch = lots.batch > IDLE * typical_rate
        batches = model.add_variables("batches", rates.axes, integer=True, mask=has_batch)
        model.add_constraints("whole_batches", rates == batches * lots.batch, mask=has_batch)

    def _add_lines(self) -> None:
        """Sequence the lines. A unit can be visited and not run, so `min_rate` needs a switch."""
        model = self.model
        network = self.network
        rates = self.variables["rates"]
        opening = self._period.past(self.state)["set_up"][0]
        self._sequencing = Sequencing(model, network, self.tree, self.variables, opening)
        mask = self._has_own_switch = network.lines.mask & (network.lots.min_rate > 0)
        runs = self._runs = model.add_variables(
            "runs", rates.axes, upper=1, integer=True, mask=mask
        )
        model.add_implications("stands_still", runs == 0, rates <= 0, mask=mask)
        model.add_constraints("line_min_rate", rates >= runs * network.lots.min_rate, mask=mask)

    def _add_nonanticipativity(self, shared_tree: Tree) -> None:
        """Tie each scenario's variables to those of one that shares its node in `shared_tree`."""
        representative = self.tree.node[shared_tree.step, shared_tree.scenario]
        tied_to = representative[shared_tree.node].reshape(-1)
        is_tied = (tied_to != np.arange(len(self.tree)))[:, None]
        sequencing = self._sequencing.variables if self._sequencing else {}
        for name, variable in (self.variables | sequencing).items():
            constraint = variable == variable.gather("node", tied_to)
            self.model.add_constraints(f"nonanticipativity_{name}", constraint, mask=is_tied)

    def _bounds(self, name: str) -> tuple[Floats, Floats]:
        lower, upper = self._period.flows[name].bounds(self.data)
        return lower, self._upper_bounds.get(name, upper)

    def _term_expression(self, term: Term, equation: Equation) -> lpkit.Expression:
        """Return a term at all tree nodes. It is 0 where it reaches back before the start."""
        flow: lpkit.Expression = self.variables[term.flow]
        if term.lag:
            flow = flow.gather("node", self.tree.ancestor(term.lag))
        if term.is_mean:
            flow = flow * self._delivery_factors[term.lag]
        equation_axis = {equation.axis: self._period.nodes[equation.axis]}
        return flow.dot(self._period.flows[term.flow].axis, term.matrix, equation_axis)

    def _right_side(self, equation: Equation) -> Floats:
        """Return the limit by tree node, less the terms that reach back before the start."""
        past = self._period.past(self.state)
        horizon = len(self.scenarios.periods)
        by_period = np.zeros((horizon, len(equation.mask)))
        for term in equation.terms:
            if term.lag and not term.is_mean:
                oldest_first = past[term.flow][: term.lag][::-1]
                amounts = oldest_first[:horizon] @ term.matrix
                by_period[: len(amounts)] += amounts
        step = self.tree.step
        from_state = by_period[step]
        for term in equation.terms:
            if term.is_mean:
                is_before_start = (step < term.lag)[:, None]
                started = past[term.flow][np.maximum(term.lag - 1 - step, 0)] * is_before_start
                from_state += (started * self._delivery_factors[term.lag]) @ term.matrix
        return np.asarray(equation.right_side(self.data) - from_state * equation.mask)


class PartialBalance(Balance):
    """A `Balance` for code that sees to the targets and the ending itself, and needs no warning."""

    def _warn_of_omissions(self, ending: str | None) -> None:
        return


def is_at_estimated_big_m(balance: Balance, result: lpkit.Result) -> bool:
    """Return whether a rate is at its estimated big-M, which may have cut off the optimum."""
    if not balance._is_milp:
        return False
    limit = balance._upper_bounds["rates"]
    rates = result.value(balance.variables["rates"])
    is_at_limit = rates + balance.network.lots.batch > _AT_LIMIT_SHARE * limit
    return bool((is_at_limit & (limit < balance.data["capacity"])).any())


def require_memory_for_model(network: Network, nodes: int) -> None:
    """Refuse a tree with so many nodes that its model would not fit in the free memory."""
    columns = nodes * sum(int(flow.mask.sum()) for flow in period_of(network).flows.values())
    entries = 2 * columns + nodes * (network.inputs.nnz + network.outputs.nnz)
    require_memory(
        _BYTES_PER_ENTRY * entries,
        f"A model of {columns:,} columns",
        "Ask for fewer scenarios or periods, or use the strategy 'search'.",
    )
