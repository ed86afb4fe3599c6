"""Lays out the description of a period as sparse matrices and flat vectors.

There is a column for each flow at each node that has it, and a row for each equation at each node
where it holds. With `x` the columns of this period and `s` the state vector, the left sides of the
equations are `by_lag[0] @ x + carried @ s`, and the next state is `concatenate([x, s])[successor]`.
Uncertain arrivals enter at their means.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from netmodel.dynamics.period import Data, period_of
from netmodel.network.network import Network
from netmodel.network.sizes import typical_sizes
from netmodel.network.state import State


class Matrices:
    """The matrix form of a network's `Period`.

    Attributes:
        period: The description that the matrices were built from.
        columns: The range of columns of each flow.
        rows: The range of rows of each equation.
        column_nodes: For each flow, the node index of each of its columns.
        row_nodes: For each equation, the node index of each of its rows.
        column_sizes: The typical size of each column, for scaling.
        row_sizes: The typical size of each row, for scaling.
        is_equality: Whether each row is an equality rather than an upper limit.
        by_lag: For each lag k, the coefficients of the flows of k periods ago, by row and column.
        state_column: For each entry of the state vector, the column that it remembers.
        state_lag: For each entry of the state vector, how many periods ago that flow took place.
    """

    def __init__(self, network: Network) -> None:
        self.period = period_of(network)
        flows = self.period.flows
        equations = self.period.equations
        self.column_nodes = {name: np.flatnonzero(flow.mask) for name, flow in flows.items()}
        self.row_nodes = {name: np.flatnonzero(row.mask) for name, row in equations.items()}
        self.columns = _consecutive_slices(self.column_nodes)
        self.rows = _consecutive_slices(self.row_nodes)

        typical = typical_sizes(network)
        sizes = {"material": typical.materials, "unit": typical.units}
        self.column_sizes = self.pack({name: sizes[flow.axis] for name, flow in flows.items()})
        self.row_sizes = self._pack_rows({name: sizes[row.axis] for name, row in equations.items()})
        self.is_equality = self._pack_rows(
            {name: np.full(len(row.mask), row.sense == "==") for name, row in equations.items()}
        ).astype(bool)
        self.by_lag = self._coefficients_by_lag()

        # The state vector holds each remembered column at the lags 1, 2, ..., its depth.
        depth = np.zeros(len(self.column_sizes), np.intp)
        for name, memory in self.period.memory.items():
            depth[self.columns[name]] = memory[self.column_nodes[name]]
        first_entry = depth.cumsum() - depth
        self.state_column = np.repeat(np.arange(len(depth)), depth)
        self.state_lag = np.arange(depth.sum()) - np.repeat(first_entry, depth) + 1

    def _coefficients_by_lag(self) -> dict[int, sparse.csr_array]:
        """Gather the terms of all equations into one matrix for each lag."""
        triplets: dict[int, list[tuple[Floats, Ints, Ints]]] = {}
        for name, equation in self.period.equations.items():
            row_of_node = np.cumsum(equation.mask) - 1 + self.rows[name].start
            for term in equation.terms:
                flow_mask = self.period.flows[term.flow].mask
                column_of_node = np.cumsum(flow_mask) - 1 + self.columns[term.flow].start
                cells = term.matrix.tocoo()
                kept = flow_mask[cells.row] & equation.mask[cells.col]
                rows = row_of_node[cells.col[kept]]
                columns = column_of_node[cells.row[kept]]
                triplets.setdefault(term.lag, []).append((cells.data[kept], rows, columns))
        shape = (len(self.row_sizes), len(self.column_sizes))
        by_lag = {}
        for lag in sorted(triplets):
            values, rows, columns = map(np.concatenate, zip(*triplets[lag], strict=True))
            by_lag[lag] = sparse.csr_array((values, (rows, columns)), shape)
        return by_lag

    @cached_property
    def carried(self) -> sparse.csr_array:
        """The coefficients of the state, by row and entry of the state vector."""
        parts = (
            matrix[:, self.state_column] * (self.state_lag == lag)
            for lag, matrix in self.by_lag.items()
        )
        carried = sparse.csr_array(sum(parts))
        carried.eliminate_zeros()
        return carried

    @cached_property
    def successor(self) -> Ints:
        """The source of each entry of the next state, among the columns followed by the state."""
        one_lag_younger = len(self.column_sizes) + np.arange(len(self.state_lag)) - 1
        return np.where(self.state_lag == 1, self.state_column, one_lag_younger)

    def vector(self, state: State) -> Floats:
        """Return a state as a state vector."""
        vector = np.empty(len(self.state_lag))
        for name, rows in self.period.past(state).items():
            entries, cells = self._state_entries(name)
            vector[entries] = rows[cells]
        return vector

    def state(self, period: int, vector: Floats) -> State:
        """Return the state that a state vector stands for, with nothing observed."""
        template = self.period.past(self.period.network.state)
        past = {name: 0.0 * rows for name, rows in template.items()}
        for name, rows in past.items():
            entries, cells = self._state_entries(name)
            rows[cells] = vector[entries]
        return self.period.state(period, past)

    def _state_entries(self, name: str) -> tuple[Bools, tuple[Ints, Ints]]:
        """Return a flow's entries of the state vector, and their indices in `Period.past`."""
        span = self.columns[name]
        entries = (self.state_column >= span.start) & (self.state_column < span.stop)
        nodes = self.column_nodes[name][self.state_column[entries] - span.start]
        return entries, (self.state_lag[entries] - 1, nodes)

    def pack(self, by_flow: Mapping[str, Floats]) -> Floats:
        """Join an array for each flow, with nodes on its last axis, into one with columns there."""
        return _concatenate([by_flow[name][..., i] for name, i in self.column_nodes.items()])

    def unpack(self, columns: Floats, name: str) -> Floats:
        """Extract one flow from a packed array. It is 0 at the nodes that do not have it."""
        values = np.zeros((*columns.shape[:-1], len(self.period.flows[name].mask)))
        values[..., self.column_nodes[name]] = columns[..., self.columns[name]]
        return values

    def bounds(self, data: Data) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each column."""
        bounds = {name: flow.bounds(data) for name, flow in self.period.flows.items()}
        lower = self.pack({name: pair[0] for name, pair in bounds.items()})
        upper = self.pack({name: pair[1] for name, pair in bounds.items()})
        return np.broadcast_to(lower, upper.shape), upper

    def right_sides(self, data: Data) -> Floats:
        """Return the right side of each row, which leaves out what the state carries in."""
        equations = self.period.equations
        return self._pack_rows({name: row.right_side(data) for name, row in equations.items()})

    def _pack_rows(self, by_equation: Mapping[str, Floats]) -> Floats:
        return _concatenate([by_equation[name][..., i] for name, i in self.row_nodes.items()])


@lru_cache(maxsize=16)
def matrices_of(network: Network) -> Matrices:
    """Return the network's `Matrices`, which are cached and must not be modified."""
    return Matrices(network)


def _consecutive_slices(nodes: Mapping[str, Ints]) -> dict[str, slice]:
    """Return the slice that each array would take up if all were laid end to end."""
    edges = np.cumsum([0, *map(len, nodes.values())]).tolist()
    return dict(zip(nodes, map(slice, edges, edges[1:]), strict=True))


def _concatenate(parts: list[Floats]) -> Floats:
    """Join arrays along their last axis, and broadcast their other axes."""
    leading = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    broadcast = [np.broadcast_to(part, (*leading, part.shape[-1])) for part in parts]
    return np.concatenate(broadcast, axis=-1)
