"""CSC arrays built by hand: one pattern of entries for a scenario, repeated with offsets."""

import highspy
import numpy as np
from scipy import sparse


def build(data):
    scenarios, periods, size = data.demand.shape
    each, carry = (
        sparse.eye_array(periods),
        sparse.eye_array(periods, k=-1) - sparse.eye_array(periods),
    )
    items = sparse.eye_array(size, format="csc")
    one = sparse.block_array(
        [
            [
                sparse.kron(each, data.matrix().T),
                sparse.kron(carry, items),
                -sparse.kron(carry, items[:, data.sold]),
            ],
            [sparse.kron(each, data.feed[None]), None, None],
        ],
        format="csc",
    )
    one.eliminate_zeros()
    offsets = np.arange(scenarios, dtype=np.int32)[:, None]
    starts = (one.indptr[:-1] + offsets * one.nnz).ravel()
    indices = (one.indices + offsets * one.shape[0]).ravel()
    cost = np.concatenate(
        [np.tile(part, periods) for part in (np.zeros(size), data.holding, data.penalty[data.sold])]
    )
    upper = np.append(np.tile(data.capacity, periods), np.full(len(cost) - periods * size, np.inf))
    demand = data.demand.reshape(scenarios, -1)
    row_lower = np.hstack([demand, np.full(data.supply.shape, -np.inf)]).ravel()
    row_upper = np.hstack([demand, data.supply]).ravel()
    columns = np.tile(cost, scenarios), np.zeros(len(starts)), np.tile(upper, scenarios)
    entries = starts, indices, np.tile(one.data, scenarios)
    sizes = len(starts), len(row_lower), len(indices)
    return (
        *sizes,
        1,
        1,
        0.0,
        *columns,
        row_lower,
        row_upper,
        *entries,
        np.zeros(len(starts), np.int32),
    )


def load(arrays):
    highs = highspy.Highs()
    highs.silent()
    highs.passModel(*arrays)
    return highs


def solve(highs):
    highs.run()
    return highs.getObjectiveValue()
