"""Pyomo, with indexed rules and its persistent interface to HiGHS."""

import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

from benchmarks.peers.scalar import Terms


def build(data):
    m, terms = pyo.ConcreteModel(), Terms(data)
    m.rate = pyo.Var(terms.cells, bounds=lambda m, s, t, i: (0, data.capacity[i]))
    m.stock = pyo.Var(terms.cells, within=pyo.NonNegativeReals)
    m.backlog = pyo.Var(terms.sold_cells, within=pyo.NonNegativeReals)
    m.balance = pyo.Constraint(
        terms.cells,
        rule=lambda m, *cell: (
            sum(terms.balance(m.rate, m.stock, m.backlog, *cell)) == data.demand[cell]
        ),
    )
    m.feed = pyo.Constraint(
        terms.moments, rule=lambda m, *at: sum(terms.feed(m.rate, *at)) <= data.supply[at]
    )
    m.cost = pyo.Objective(expr=sum(terms.cost(m.stock, m.backlog)))
    return m


def write(m, path):
    m.write(path)


def load(m):
    solver = Highs()
    solver.set_instance(m)
    return solver, m


def solve(loaded):
    solver, m = loaded
    return solver.solve(m).best_feasible_objective
