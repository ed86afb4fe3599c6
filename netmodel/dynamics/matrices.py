"""A period's description as flat arrays: a column for each flow, and a row for each equation."""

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
    """`by_lag[k]` has the coefficients, row by column, of the flows of k periods ago."""

    def __init__(self, network: Network) -> None:
        period = self.period = period_of(network)
        flows, equations = period.flows, period.equations
        self.column_nodes = {name: np.flatnonzero(flow.mask) for name, flow in flows.items()}
        self.row_nodes = {name: np.flatnonzero(row.mask) for name, row in equations.items()}
        self.columns, self.rows = _spans(self.column_nodes), _spans(self.row_nodes)
        materials, units = typical_sizes(network)
        sizes = {"material": materials, "unit": units}
        self.column_sizes = self.pack({name: sizes[flow.axis] for name, flow in flows.items()})
        self.row_sizes = self._pack_rows({name: sizes[e.axis] for name, e in equations.items()})
        self.is_equality = self._pack_rows(
            {name: np.full(len(e.mask), e.sense == "==") for name, e in equations.items()}
        ).astype(bool)
        entries: dict[int, list[tuple[Floats, Ints, Ints]]] = {}
        for name, equation in equations.items():
            row = np.cumsum(equation.mask) - 1 + self.rows[name].start
            for term in equation.terms:
                mask, cells = flows[term.flow].mask, term.matrix.tocoo()
                column = np.cumsum(mask) - 1 + self.columns[term.flow].start
                kept = mask[cells.row] & equation.mask[cells.col]
                entries.setdefault(term.lag, []).append(
                    (cells.data[kept], row[cells.col[kept]], column[cells.row[kept]])
                )
        shape, self.by_lag = (len(self.row_sizes), len(self.column_sizes)), {}
        for lag in sorted(entries):
            values, rows, columns = map(np.concatenate, zip(*entries[lag], strict=True))
            self.by_lag[lag] = sparse.csr_array((values, (rows, columns)), shape)
        # The state as a vector: each remembered column, at each of its lags.
        depth = np.zeros(shape[1], np.intp)
        for name, memory in period.memory.items():
            depth[self.columns[name]] = memory[self.column_nodes[name]]
        self.state_column = np.repeat(np.arange(shape[1]), depth)
        self.state_lag = np.arange(depth.sum()) - np.repeat(depth.cumsum() - depth, depth) + 1

    @cached_property
    def carried(self) -> sparse.csr_array:
        """What the state adds to each row, row by entry of the state."""
        lags = {lag: self.state_lag == lag for lag in self.by_lag}
        parts = (matrix[:, self.state_column] * lags[lag] for lag, matrix in self.by_lag.items())
        matrix = sparse.csr_array(sum(parts))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def successor(self) -> Ints:
        """Where each entry of the next state comes from: a column, or past those, this state."""
        before = len(self.column_sizes) + np.arange(len(self.state_lag)) - 1
        return np.where(self.state_lag == 1, self.state_column, before)

    def vector(self, state: State) -> Floats:
        vector = np.empty(len(self.state_lag))
        for name, rows in self.period.past(state).items():
            own, place = self._entries(name)
            vector[own] = rows[place]
        return vector

    def state(self, period: int, vector: Floats) -> State:
        past = {
            name: 0.0 * rows for name, rows in self.period.past(self.period.network.state).items()
        }
        for name, rows in past.items():
            own, place = self._entries(name)
            rows[place] = vector[own]
        return self.period.state(period, past)

    def _entries(self, name: str) -> tuple[Bools, tuple[Ints, Ints]]:
        """A flow's entries of the state vector, and their places in its past."""
        span = self.columns[name]
        own = (self.state_column >= span.start) & (self.state_column < span.stop)
        return own, (
            self.state_lag[own] - 1,
            self.column_nodes[name][self.state_column[own] - span.start],
        )

    def pack(self, by_flow: Mapping[str, Floats]) -> Floats:
        """Arrays that end in nodes, as one that ends in columns."""
        return _side_by_side([by_flow[name][..., i] for name, i in self.column_nodes.items()])

    def unpack(self, columns: Floats, name: str) -> Floats:
        """One flow over all its nodes, from an array that ends in columns."""
        values = np.zeros((*columns.shape[:-1], len(self.period.flows[name].mask)))
        values[..., self.column_nodes[name]] = columns[..., self.columns[name]]
        return values

    def bounds(self, data: Data) -> tuple[Floats, Floats]:
        both = {name: flow.bounds(data) for name, flow in self.period.flows.items()}
        lower, upper = (self.pack({name: pair[i] for name, pair in both.items()}) for i in (0, 1))
        return np.broadcast_to(lower, upper.shape), upper

    def right_sides(self, data: Data) -> Floats:
        return self._pack_rows({n: e.right_side(data) for n, e in self.period.equations.items()})

    def _pack_rows(self, by_equation: Mapping[str, Floats]) -> Floats:
        return _side_by_side([by_equation[name][..., i] for name, i in self.row_nodes.items()])


@lru_cache(maxsize=16)
def matrices_of(network: Network) -> Matrices:
    return Matrices(network)


def _spans(nodes: Mapping[str, Ints]) -> dict[str, slice]:
    edges = np.cumsum([0, *map(len, nodes.values())]).tolist()
    return dict(zip(nodes, map(slice, edges, edges[1:]), strict=True))


def _side_by_side(parts: list[Floats]) -> Floats:
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], axis=-1)
