"""The material balances of a network on a scenario tree, as one LP, or with lots a MILP."""

from __future__ import annotations

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.core.limits import require_memory
from netmodel.dynamics.period import Equation, Term, period_of
from netmodel.dynamics.trajectory import Trajectory
from netmodel.lp.closing import closing_values
from netmodel.lp.steady import LIMITED
from netmodel.network.lots import IDLE, SMALLEST_RUN
from netmodel.network.network import Network
from netmodel.network.receipts import DUE, due_in
from netmodel.network.sizes import typical_sizes
from netmodel.network.state import State
from netmodel.scenarios.scenarios import Scenarios
from netmodel.scenarios.tree import Tree, fan

_BYTES_PER_ENTRY = 250  # for each column and nonzero, while HiGHS solves
_AT_THE_LIMIT = 0.999


class Balance:
    """Equations (17)-(23) of the paper, pooled into one balance per tree node and material.

    Attributes:
        model: The `lpkit.Model`, to which further constraints can be added.
        variables: `rates`, `supply`, `disposal`, `stock`, `backlog` and `lost`, each by node
            and by unit or material.

    Args:
        network: The network.
        scenarios: Its futures.
        tree: Which scenarios act alike: from `history_tree` or `fan`.
        state: Where the plant stands (default: as in the network).
        explicit: Give each scenario its own variables, tied by non-anticipativity rows.
        upper: Valid upper bounds by variable, beyond those of the data.
        ending: "stop", or "continue" to count what is left at its closing values.
        relaxed: Leave out set-ups, least rates and batches, so that it stays a linear program.

    Example:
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
        ending: str = "stop",
        relaxed: bool = False,
    ) -> None:
        self.network, self.tree = network, fan(scenarios, 0) if explicit else tree
        self._period, self._ending, self._upper = period_of(network), ending, upper or {}
        require_memory_for_model(network, len(self.tree))
        self._see(scenarios, state or network.state)
        if in_lots := bool(network.lots) and not relaxed:
            self._upper = {"rates": self._most_rates()} | self._upper
        model = self.model = lpkit.Model()
        nodes, sizes = len(self.tree), typical_sizes(network)
        self.variables = {
            name: model.add_variables(
                name,
                {"node": nodes, flow.axis: self._period.nodes[flow.axis]},
                **self._bounds(name),
                mask=flow.mask,
                integer=name == "setups" and in_lots,
                size=None
                if name == "setups"
                else sizes.units
                if flow.axis == "unit"
                else sizes.materials,
            )
            for name, flow in self._period.flows.items()
        }
        self._rows = {}
        for name, equation in self._period.equations.items():
            first, *rest = (self._term(term, equation) for term in equation.terms)
            left, right = sum(rest, first), self._right_side(equation)
            rows = left == right if equation.sense == "==" else left <= right
            self._rows[name] = model.add_constraints(name, rows, mask=equation.mask)
        if in_lots:
            self._add_lots()
        if explicit:
            twin = self.tree.node[tree.step, tree.scenario][tree.node].reshape(-1)
            for name, variable in self.variables.items():
                rows = variable == variable.gather("node", twin)
                mask = (twin != np.arange(nodes))[:, None]
                model.add_constraints(f"nonanticipativity_{name}", rows, mask=mask)
        model.minimize(self.cost())

    def cost(self) -> lpkit.Expression:
        """The expected total cost."""
        first, *rest = ((x * self.prices(name)).sum() for name, x in self.variables.items())
        return sum(rest, first) + self.bill

    def prices(self, name: str) -> Floats:
        """What one unit of a variable adds to the expected cost, by node."""
        return self._prices[name][self.tree.step] * self.tree.probability[:, None]

    @property
    def is_revisable(self) -> bool:
        return not (self.network.lots or self.network.deliveries)

    def revise(self, loaded: lpkit.LoadedModel, scenarios: Scenarios, state: State) -> None:
        """Put new data into the loaded model. The scenarios must fit the same tree."""
        if not self.is_revisable:
            raise InputError(
                "with lots or uncertain arrivals the matrix changes too. Make a new Balance."
            )
        if scenarios.values.shape[1:] != self.tree.node.shape:
            raise InputError("the scenarios do not fit this model's tree. Make a new Balance.")
        self.tree = self.tree.weighted(scenarios)
        self._see(scenarios, state)
        for name, flow in self._period.flows.items():
            if isinstance(flow.lower, str) or isinstance(flow.upper, str):
                loaded.set_bounds(self.variables[name], **self._bounds(name))
        for name, equation in self._period.equations.items():
            loaded.set_rhs(self._rows[name], self._right_side(equation))
        loaded.set_objective(self.cost())

    def trajectory(self, result: lpkit.Result) -> Trajectory:
        """A solution by period and scenario."""
        values = {name: np.maximum(result.value(x), 0) for name, x in self.variables.items()}
        if (
            "setups" in values and "whole_batches" in self.model.constraints
        ):  # no rounding error may start a unit
            values["setups"] = values["setups"].round()
            values["rates"] *= np.where(self.network.lots.mask, values["setups"], 1)
        values["demand"] = self.data["demand"]
        return Trajectory(**{name: array[self.tree.node] for name, array in values.items()})

    def marginal_values(self, result: lpkit.Result) -> dict[str, float]:
        """What one more unit of each limit saves a period, from an LP solved to optimality.

        A limit that varies grows in proportion, so that a unit which is down stays down.
        """
        found, chance = {}, self.tree.probability
        for kind, name in (LIMITED | {"max_stock": "stock"}).items():
            flow = self._period.flows[name]
            limit = np.broadcast_to(flow.bounds(self.data)[1], self.variables[name].shape)
            saved = -result.reduced_cost(self.variables[name])
            saved = np.where(False if flow.forced is None else flow.forced, saved, saved.clip(0))
            saved[np.abs(saved) < 1e-12 * np.abs(saved).max(initial=0)] = 0
            finite = np.where(np.isfinite(limit), limit, 0)
            totals, sizes = (saved * finite).sum(axis=0), chance @ finite
            often = chance @ np.isfinite(limit) / chance.sum()
            for i in np.flatnonzero(sizes):
                found[f"{kind}.{self._period.nodes[flow.axis][i]}"] = float(
                    totals[i] / sizes[i] * often[i]
                )
        return found

    def _see(self, scenarios: Scenarios, state: State) -> None:
        scenarios.check(self.network)
        self.scenarios, self.state = scenarios, state
        where = self.tree.step, self.tree.scenario
        self.data = {
            kind: scenarios.data(self.network, kind, *where) for kind in self.network.kinds
        }
        self.data[DUE] = due_in(self.network, state, scenarios.periods)[self.tree.step]
        self._delivered = self._deliveries()
        self.values = closing_values(self.network, scenarios, self._ending)
        self._prices = self._period.prices(scenarios.periods, self.values)
        self.bill = float(self.tree.probability @ self.data["demand"] @ self.values)

    def _deliveries(self) -> dict[int, Floats]:
        """By age, node and unit, what turns a mean arrival into the one that happens."""
        found, left, parent = (
            {},
            np.ones((len(self.tree), len(self.network.units))),
            self.tree.ancestor(),
        )
        for age in range(1, 1 + self.network.lead_time.max()) if self.network.deliveries else ():
            found[age] = left * self._period.delivered(self.data, age)
            left = np.where(
                parent[:, None] < 0, 1, (left * (1 - self._period.arrives(self.data, age)))[parent]
            )
        return found

    def _most_rates(self) -> Floats:
        """A set-up needs a limit on the rate: twice what could serve or use up all there is."""
        network, state, sizes = self.network, self.state, typical_sizes(self.network)
        flows = self.data["demand"] + np.where(network.must_take, self.data["supply"], 0)
        peaks = np.zeros((len(self.scenarios.periods), len(network.materials)))
        np.maximum.at(peaks, self.tree.step, flows)
        amounts = peaks.sum(axis=0) + state.backlog + np.abs(self._period.held(state))
        most = 2 * sizes.units * (amounts / sizes.materials).sum()
        most += network.lots.min_rate + network.lots.batch
        return np.asarray(
            np.minimum(self.data["capacity"], np.where(network.lots.mask, most, np.inf))
        )

    def _add_lots(self) -> None:
        model, lots, rates, setups = (
            self.model,
            self.network.lots,
            *(self.variables[name] for name in ("rates", "setups")),
        )
        model.add_implications("idle", setups == 0, rates <= 0, mask=lots.mask)
        least = np.maximum(lots.min_rate, SMALLEST_RUN * typical_sizes(self.network).units)
        model.add_constraints("min_rate", rates >= setups * least, mask=lots.mask)
        # A batch within the solver's tolerance of 0 would fix the rate at 0, and hardly rounds it.
        counts = lots.batch > IDLE * typical_sizes(self.network).units
        batches = model.add_variables("batches", rates.axes, integer=True, mask=counts)
        model.add_constraints("whole_batches", rates == batches * lots.batch, mask=counts)

    def _bounds(self, name: str) -> dict[str, Floats]:
        lower, upper = self._period.flows[name].bounds(self.data)
        return {"lower": lower, "upper": self._upper.get(name, upper)}

    def _term(self, term: Term, equation: Equation) -> lpkit.Expression:
        flow = self.variables[term.flow]
        earlier = flow.gather("node", self.tree.ancestor(term.lag)) if term.lag else flow
        if term.is_mean:
            earlier = earlier * self._delivered[term.lag]
        into = {equation.axis: self._period.nodes[equation.axis]}
        return earlier.dot(self._period.flows[term.flow].axis, term.matrix, into)

    def _right_side(self, equation: Equation) -> Floats:
        """The limit, less the terms that reach back to before the first period."""
        past = self._period.past(self.state)
        given = np.zeros((len(self.scenarios.periods), len(equation.mask)))
        for term in (term for term in equation.terms if term.lag and not term.is_mean):
            known = past[term.flow][: term.lag][::-1][: len(given)] @ term.matrix
            given[: len(known)] += known
        given, step = given[self.tree.step], self.tree.step
        for term in (term for term in equation.terms if term.is_mean):
            started = (
                past[term.flow][np.maximum(term.lag - 1 - step, 0)] * (step < term.lag)[:, None]
            )
            given += started * self._delivered[term.lag] @ term.matrix
        return np.asarray(equation.right_side(self.data) - given * equation.mask)


def is_held_by_a_guess(balance: Balance, result: lpkit.Result) -> bool:
    """Whether a unit with lots runs at the limit that its set-up was given for lack of one."""
    if "whole_batches" not in balance.model.constraints:
        return False
    limit = balance._upper["rates"]
    rates = result.value(balance.variables["rates"])
    is_near = rates + balance.network.lots.batch > _AT_THE_LIMIT * limit
    return bool((is_near & (limit < balance.data["capacity"])).any())


def require_memory_for_model(network: Network, nodes: int) -> None:
    columns = nodes * sum(int(flow.mask.sum()) for flow in period_of(network).flows.values())
    entries = 2 * columns + nodes * (network.inputs.nnz + network.outputs.nnz)
    require_memory(
        _BYTES_PER_ENTRY * entries,
        f"A model of {columns:,} columns",
        "Ask for fewer scenarios or periods, or use the strategy 'search'.",
    )
