"""Adds the lines to a MILP: which units each line visits in a period, and in which order.

A line without changeovers gets the compact model of lot sizing with linked lots (Suerie and
Stadtler, 2003), in which only its first and last unit matter. On a line with changeovers the
sequence is a path through its units, with a binary variable for each arc. The constraints of
Miller, Tucker and Zemlin (1960) keep that path free of subtours.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Floats
from netmodel.network.network import Network
from netmodel.scenarios.tree import Tree


class Sequencing:
    """The variables and constraints of all lines, at every node of a scenario tree.

    Args:
        model: The model to add them to.
        network: The network, which has lines.
        tree: The tree whose nodes index the variables.
        flows: The model's variables for the flows of a period.
        opening: By unit, 1 if its line is set up for it at the start.

    Attributes:
        variables: The variables that are added, by name.
    """

    def __init__(
        self,
        model: lpkit.Model,
        network: Network,
        tree: Tree,
        flows: Mapping[str, lpkit.Variable],
        opening: Floats,
    ) -> None:
        self._model = model
        self._network = network
        self._flows = flows
        self._nodes = {"node": len(tree)}
        self._units = {"unit": network.units}
        lines = network.lines
        self._lines = {"line": tuple(lines.units)}
        self._line_of_unit = sparse.csr_array(
            np.array([np.isin(network.units, units) for units in lines.units.values()], float).T
        )
        self._line_has_arcs = np.array([lines.depends_on_order(line) for line in lines.units])
        self._has_arcs = self._line_of_unit @ self._line_has_arcs > 0
        at_start = (tree.step == 0)[:, None] * opening
        self._was_set_up = flows["set_up"].gather("node", tree.ancestor()) + at_start

        visits = model.add_variables(
            "visits", self._nodes | self._units, upper=1, integer=True, mask=lines.mask
        )
        self.variables = {"visits": visits}
        model.add_implications("not_visited", visits == 0, flows["rates"] <= 0, mask=lines.mask)
        model.add_constraints("one_set_up", self._by_line(flows["set_up"]) <= 1)
        if not self._line_has_arcs.all():
            self._add_linked_lots(visits)
        if self._line_has_arcs.any():
            self._add_paths(visits)

    def places(self, result: lpkit.Result) -> Floats:
        """Return each unit's place in its line's sequence, by node; 0 if it is not visited."""
        is_visited = result.value(self.variables["visits"]).round()
        first_and_last = result.value(self._flows["set_up"] - self._was_set_up).round()
        order = np.where(self._has_arcs, result.value(self._flows["sequence"]), first_and_last)
        order = np.where(is_visited, order, np.inf)
        places = np.zeros(order.shape)
        for units in self._network.lines.units.values():
            columns = [self._network.index[unit] for unit in units]
            places[:, columns] = 1 + order[:, columns].argsort(axis=1, stable=True).argsort(axis=1)
        return np.asarray(places * is_visited)

    def _by_line(self, by_unit: lpkit.Expression) -> lpkit.Expression:
        return by_unit.dot("unit", self._line_of_unit, self._lines)

    def _by_unit(self, by_line: lpkit.Expression) -> lpkit.Expression:
        return by_line.dot("line", self._line_of_unit.T, self._units)

    def _add_linked_lots(self, visits: lpkit.Variable) -> None:
        """Constrain the lines on which the order does not matter."""
        model = self._model
        mask = self._network.lines.mask & ~self._has_arcs
        setups = self._flows["setups"]
        set_up = self._flows["set_up"]
        changes = model.add_variables(
            "line_changes", self._nodes | self._lines, upper=1, mask=~self._line_has_arcs
        )
        self.variables["line_changes"] = changes
        has_changed = self._by_unit(changes)
        model.add_constraints("visits", visits == self._was_set_up + setups, mask=mask)
        model.add_constraints("ends_on_a_visit", set_up <= visits, mask=mask)
        model.add_constraints(
            "stays_set_up", self._by_unit(self._by_line(set_up)) >= visits, mask=mask
        )
        model.add_constraints("line_changes", has_changed >= setups, mask=mask)
        model.add_constraints("no_return", set_up <= setups + 1 - has_changed, mask=mask)

    def _add_paths(self, visits: lpkit.Variable) -> None:
        """Constrain the lines with changeovers, and charge each arc that is taken."""
        model = self._model
        network = self._network
        flows = self._flows
        mask = self._has_arcs
        pairs = [
            pair
            for line, units in network.lines.units.items()
            if network.lines.depends_on_order(line)
            for pair in permutations(units, 2)
        ]
        arc_axis = {"arc": len(pairs)}
        tails, heads = np.array([[network.index[unit] for unit in pair] for pair in pairs]).T
        identity = sparse.eye_array(len(network.units), format="csr")
        arcs = model.add_variables("arcs", self._nodes | arc_axis, upper=1, integer=True)
        starts = model.add_variables(
            "cold_starts", self._nodes | self._units, upper=1, integer=True, mask=mask
        )
        self.variables |= {"arcs": arcs, "cold_starts": starts}
        entering = arcs.dot("arc", identity[heads], self._units)
        leaving = arcs.dot("arc", identity[tails], self._units)
        model.add_constraints("path_in", visits == self._was_set_up + starts + entering, mask=mask)
        model.add_constraints("path_out", visits == leaving + flows["set_up"], mask=mask)

        # Each arc that is taken leads to a later place, so no set of arcs can form a loop.
        line_sizes = self._line_of_unit @ self._line_of_unit.sum(axis=0)
        big_m = line_sizes[heads] + 1
        rise = flows["sequence"].dot("unit", (identity[heads] - identity[tails]).T, arc_axis)
        model.add_constraints("no_subtours", rise >= 1 - (1 - arcs) * big_m)

        costs = np.zeros(len(pairs))
        is_plain = np.ones(len(pairs))
        inputs = sparse.dok_array((len(pairs), len(network.materials)))
        for arc, (previous, unit) in enumerate(pairs):
            changeover = network.lines.changeovers.get(unit, {}).get(previous)
            if changeover:
                is_plain[arc] = 0
                costs[arc] = changeover.cost
                for material, amount in changeover.inputs.items():
                    inputs[arc, network.index[material]] = amount
        plain = (arcs * is_plain).dot("arc", identity[heads], self._units)
        paid = (arcs * costs).dot("arc", identity[heads], self._units)
        used = arcs.dot("arc", inputs.tocsr(), {"material": network.materials})
        model.add_constraints("own_setups", flows["setups"] == starts + plain, mask=mask)
        has_changeovers = np.isin(network.units, list(network.lines.changeovers))
        model.add_constraints(
            "changeover_costs", flows["changeover_costs"] == paid, mask=has_changeovers
        )
        model.add_constraints(
            "changeover_inputs", flows["changeover_inputs"] == used, mask=inputs.sum(axis=0) > 0
        )
