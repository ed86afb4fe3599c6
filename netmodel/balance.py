"""The material balances of a network on a scenario tree, as one linear program."""

from __future__ import annotations

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel.limits import require_memory
from netmodel.network import QUANTITY_KINDS, Network
from netmodel.scenarios import Scenarios
from netmodel.state import State
from netmodel.trajectory import CHARGES, Trajectory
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
    ) -> None:
        self.network, self.tree = network, fan(scenarios, 0) if explicit else tree
        self._require_room()
        self._see(scenarios, state or network.state)
        model = self.model = lpkit.Model()
        nodes, parent = len(self.tree), self.tree.ancestor()
        limits = self.limits | (upper or {})
        self.variables = {
            name: model.add_variables(
                name,
                {"node": nodes, "unit": network.units}
                if name == "rates"
                else {"node": nodes, "material": network.materials},
                upper=limits[name],
                mask=mask,
            )
            for name, mask in network.flow_masks.items()
        }
        rates, supply, disposal, stock, backlog, lost = self.variables.values()
        materials = {"material": network.materials}
        made = sum(
            rates.gather("node", self.tree.ancestor(lag)).dot(
                "unit", network.outputs * (network.lead_time == lag)[:, None], materials
            )
            for lag in np.unique(network.lead_time).tolist()
        )
        used = rates.dot("unit", network.inputs, materials)
        net = stock - backlog
        drawn = supply + made - used - disposal + lost + net.gather("node", parent) - net
        self._balance = model.add_constraints("balance", drawn == self._net_demand())
        # Without this, a unit could consume material that exists only as a larger backlog.
        self._growth = model.add_constraints(
            "backlog_growth",
            backlog - backlog.gather("node", parent) <= self._most_backlog_growth(),
            mask=network.backordered & (network.disposable | (network.inputs.sum(axis=0) > 0)),
        )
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
        return sum(rest, first)

    def prices(self, name: str) -> Floats:
        """What one unit of a variable adds to the expected cost, by node."""
        price = self.network.known(CHARGES[name][0], self.scenarios.periods)
        return price[self.tree.step] * self.tree.probability[:, None]

    def revise(self, loaded: lpkit.LoadedModel, scenarios: Scenarios, state: State) -> None:
        """Put new data into the loaded model. The scenarios must fit the same tree."""
        self._see(scenarios, state)
        for name in ("rates", "supply", "lost"):
            loaded.set_bounds(self.variables[name], upper=self.limits[name])
        loaded.set_rhs(self._balance, self._net_demand())
        loaded.set_rhs(self._growth, self._most_backlog_growth())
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
        self.limits: dict[str, Floats | float] = {
            "rates": self.data["capacity"],
            "supply": self.data["supply"],
            "disposal": np.inf,
            "stock": self.network.room,
            "backlog": np.inf,
            "lost": self.data["demand"],
        }

    def _net_demand(self) -> Floats:
        """Demand, less what is there at the start or already under way."""
        given = np.zeros((len(self.scenarios.periods), len(self.network.materials)))
        due = self.state.in_progress[:, : len(given)]
        given[: due.shape[1]] = due.T @ self.network.outputs
        given[0] += self.state.stock - self.state.backlog
        return self.data["demand"] - given[self.tree.step]

    def _most_backlog_growth(self) -> Floats:
        return np.asarray(self.data["demand"] + np.outer(self.tree.step == 0, self.state.backlog))

    def _require_room(self) -> None:
        network, nodes = self.network, len(self.tree)
        columns = nodes * sum(int(mask.sum()) for mask in network.flow_masks.values())
        entries = 2 * columns + nodes * (network.inputs.nnz + network.outputs.nnz)
        require_memory(
            _BYTES_PER_ENTRY * entries,
            f"A model of {columns:,} columns",
            "Ask for fewer scenarios or periods, or use the strategy 'search'.",
        )
