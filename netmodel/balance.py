"""The material balances of a network on a scenario tree, as one linear program."""

from __future__ import annotations

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel.closing import closing_values
from netmodel.errors import InputError
from netmodel.limits import require_memory
from netmodel.network import QUANTITY_KINDS, Network
from netmodel.period import Equation, Term, period_of
from netmodel.scenarios import Scenarios
from netmodel.sizes import typical_sizes
from netmodel.state import State
from netmodel.trajectory import Trajectory
from netmodel.tree import Tree, fan

_BYTES_PER_ENTRY = 250  # for each column and nonzero, while HiGHS solves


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
    ) -> None:
        self.network, self.tree = network, fan(scenarios, 0) if explicit else tree
        self._period, self._ending, self._upper = period_of(network), ending, upper or {}
        require_model_room(network, len(self.tree))
        self._see(scenarios, state or network.state)
        model = self.model = lpkit.Model()
        nodes, sizes = len(self.tree), typical_sizes(network)
        self.variables = {
            name: model.add_variables(
                name,
                {"node": nodes, flow.axis: self._period.nodes[flow.axis]},
                **self._bounds(name),
                mask=flow.mask,
                size=sizes.units if flow.axis == "unit" else sizes.materials,
            )
            for name, flow in self._period.flows.items()
        }
        self._rows = {}
        for name, equation in self._period.equations.items():
            first, *rest = (self._term(term, equation) for term in equation.terms)
            left, right = sum(rest, first), self._right_side(equation)
            rows = left == right if equation.sense == "==" else left <= right
            self._rows[name] = model.add_constraints(name, rows, mask=equation.mask)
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

    def revise(self, loaded: lpkit.LoadedModel, scenarios: Scenarios, state: State) -> None:
        """Put new data into the loaded model. The scenarios must fit the same tree."""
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
        values["demand"] = self.data["demand"]
        return Trajectory(**{name: array[self.tree.node] for name, array in values.items()})

    def _see(self, scenarios: Scenarios, state: State) -> None:
        scenarios.check(self.network)
        self.scenarios, self.state = scenarios, state
        where = self.tree.step, self.tree.scenario
        self.data = {kind: scenarios.data(self.network, kind, *where) for kind in QUANTITY_KINDS}
        self.values = closing_values(self.network, scenarios, self._ending)
        self._prices = self._period.prices(scenarios.periods, self.values)
        self.bill = float(self.tree.probability @ self.data["demand"] @ self.values)

    def _bounds(self, name: str) -> dict[str, Floats]:
        lower, upper = self._period.flows[name].bounds(self.data)
        return {"lower": lower, "upper": self._upper.get(name, upper)}

    def _term(self, term: Term, equation: Equation) -> lpkit.Expression:
        flow = self.variables[term.flow]
        earlier = flow.gather("node", self.tree.ancestor(term.lag)) if term.lag else flow
        into = {equation.axis: self._period.nodes[equation.axis]}
        return earlier.dot(self._period.flows[term.flow].axis, term.matrix, into)

    def _right_side(self, equation: Equation) -> Floats:
        """The limit, less the terms that reach back to before the first period."""
        past = self._period.past(self.state)
        given = np.zeros((len(self.scenarios.periods), len(equation.mask)))
        for term in (term for term in equation.terms if term.lag):
            known = past[term.flow][: term.lag][::-1][: len(given)] @ term.matrix
            given[: len(known)] += known
        return np.asarray(equation.right_side(self.data) - given[self.tree.step] * equation.mask)


def require_model_room(network: Network, nodes: int) -> None:
    columns = nodes * sum(int(flow.mask.sum()) for flow in period_of(network).flows.values())
    entries = 2 * columns + nodes * (network.inputs.nnz + network.outputs.nnz)
    require_memory(
        _BYTES_PER_ENTRY * entries,
        f"A model of {columns:,} columns",
        "Ask for fewer scenarios or periods, or use the strategy 'search'.",
    )
