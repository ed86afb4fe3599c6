"""PyOptInterface builds inside HiGHS, which also writes its files."""

import pyoptinterface as poi
from pyoptinterface import highs

from benchmarks.peers.scalar import Terms


def build(data):
    m, terms, capacity = highs.Model(), Terms(data), data.capacity.tolist()
    m.set_model_attribute(poi.ModelAttribute.Silent, True)
    rate = {cell: m.add_variable(lb=0, ub=capacity[cell[2]]) for cell in terms.cells}
    stock, backlog = (
        {cell: m.add_variable(lb=0) for cell in cells} for cells in (terms.cells, terms.sold_cells)
    )
    for cell, demand in zip(terms.cells, data.demand.ravel().tolist(), strict=True):
        m.add_linear_constraint(
            poi.quicksum(terms.balance(rate, stock, backlog, *cell)), poi.Eq, demand
        )
    for moment, supply in zip(terms.moments, data.supply.ravel().tolist(), strict=True):
        m.add_linear_constraint(poi.quicksum(terms.feed(rate, *moment)), poi.Leq, supply)
    m.set_objective(poi.quicksum(terms.cost(stock, backlog)))
    return m


def write(m, path):
    m.write(path)


def load(m):
    return m


def solve(m):
    m.optimize()
    return m.get_obj_value()
