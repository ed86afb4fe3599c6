"""The paper's MILP as printed, apart from its index errata: a copy per scenario and one large M."""

import numpy as np

import lpkit
from netmodel import Balance, fan
from policies.core.problem import Problem

M = 1000.0


def printed_model(problem: Problem) -> lpkit.Model:
    network, tree = problem.network, fan(problem.scenarios)
    balance = Balance(network, problem.scenarios, tree, problem.state)
    model, on = balance.model, np.isin(tree.step, problem.enforced)[:, None]
    rates, supply, _, stock, backlog, _ = balance.variables.values()
    materials, units = {"material": network.materials}, {"unit": network.units}
    takes, makes = network.inputs.toarray() > 0, network.outputs.toarray() > 0
    product = makes.argmax(axis=1)

    def binary(name, axes, mask=True):
        return model.add_variables(
            name, {"node": len(tree), **axes}, upper=1, integer=True, mask=on & mask
        )

    def require(number, constraint, mask=True):
        enforced = on.reshape(-1, *[1] * (len(constraint.body.shape) - 1))
        model.add_constraints(f"eq_{number}", constraint, mask=enforced & mask)

    level = model.add_variables(
        "y", {"period": len(problem.scenarios.periods), **materials}, mask=network.storable
    )
    echelons = network.topology.accumulate(network.topology.weights)
    position = (stock - backlog).dot("material", echelons.T, materials)
    excess = position - level.gather("period", tree.step, {"node": len(tree)})
    at_level, empty = (
        binary("xy", materials, network.storable),
        binary("x0", materials, network.storable),
    )
    busy, short = binary("u0", units), binary("g", materials, takes.any(axis=0))
    used_up = binary("v0", materials, network.supplied)
    require(11, stock <= M * (1 - empty), network.storable)
    require(49, excess <= 0, network.storable)
    require(50, excess >= -M * (1 - at_level), network.storable)
    require(51, backlog <= M * empty, network.storable)
    require(35, balance.data["capacity"] - rates <= M * (1 - busy))
    require(36, empty >= short, network.storable)
    require(37, used_up >= short, network.supplied)
    require(40, balance.data["supply"] - supply <= M * (1 - used_up), network.supplied)
    blocked = busy + short.dot("material", takes.T, units)
    require(38, blocked >= short.gather("material", product, units))
    done = at_level.gather("material", product, units)
    if not network.topology.parallel:
        require(53, done + blocked >= 1)
        return model

    members = list(network.topology.parallel[0].materials)
    ranks = {"rank": len(members)}
    rank = model.add_variables("z", {"material": members, **ranks}, upper=1, integer=True)
    complete = binary("w", ranks)
    model.add_constraints("eq_32", rank.sum("material") == 1)
    model.add_constraints("eq_33", rank.sum("rank") == 1)
    own = makes[:, [network.index[name] for name in members]]
    excused = (done + busy).dot("unit", own, {"material": members})
    require(34, excused - rank - complete >= -1)
    later = np.arange(len(members)) > 0
    require(41, complete.shift(rank=1) >= complete, later)
    growth = (stock - stock.gather("node", tree.ancestor())).sel(material=members)
    require(42, growth + M * rank - M * complete.shift(rank=1) <= M, later)
    return model
