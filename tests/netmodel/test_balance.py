import csv
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import netmodel
from tests.networks import network_of, product, random_graph, random_network

SHAPES = {"two_stage": netmodel.fan, "multistage": netmodel.history_tree}


def optimum(network, scenarios, shape=netmodel.history_tree, **options):
    return netmodel.Balance(network, scenarios, shape(scenarios), **options).model.solve().objective


def test_reference_optima(shared):
    folder = shared / "cases"
    for row in csv.DictReader((folder / "tree_optima.csv").read_text().splitlines()):
        network = netmodel.read_case(folder / f"{row['case']}.toml").network
        scenarios = netmodel.read_scenarios(network, folder / f"{row['case']}_tree.csv")
        for name, shape in SHAPES.items():
            assert optimum(network, scenarios, shape) == pytest.approx(float(row[name]), rel=1e-9)


def flow_by_flow(graph, scenarios, multistage):
    """Equations (17)-(23) with every flow from a source to a sink, and no use of the product."""
    columns, rows, cost = defaultdict(lambda: len(columns)), {}, defaultdict(float)
    nodes = dict(graph.nodes(data=True))
    for s, probability in enumerate(scenarios.probability):
        for t in scenarios.periods:
            # Scenarios that must act alike share their variables.
            def node(t, s=s):
                return (t, scenarios.values[:, : t + 1, s].tobytes() if multistage or t == 0 else s)

            def row(name, value, *terms, here=node(t)):  # noqa: B008
                rows[here, name] = (
                    {columns[key]: factor for factor, *key in terms for key in [tuple(key)]},
                    value,
                )

            n, data = node(t), scenarios.at(t, s)
            for name, own in nodes.items():
                if own["kind"] == "unit":
                    row(
                        (18, name),
                        data.get(f"capacity.{name}", own["capacity"]),
                        (1, n, "q", name),
                        (1, n, "u", name),
                    )
                    continue
                stored, initial = "holding_cost" in own, own.get("initial", 0) * (t == 0)
                origins = [*graph.pred[name], *["supply"] * ("supply" in own), *["tank"] * stored]
                ends = [*graph[name], *["demand"] * ("demand" in own), *["tank"] * stored]
                out = {a: [(1, n, name, a, b) for b in ends if b != a] for a in origins}
                into = {b: [(1, n, name, a, b) for a in origins if a != b] for b in ends}
                if "supply" in own:
                    row(
                        (17, name),
                        data.get(f"supply.{name}", own["supply"]),
                        *out["supply"],
                        (1, n, "v", name),
                    )
                for unit, edge in graph[name].items():
                    row((19, name, unit), 0, *into[unit], (-edge["ratio"], n, "q", unit))
                for unit, edge in graph.pred[name].items():
                    row((20, name, unit), 0, *out[unit], (-edge["ratio"], n, "q", unit))
                if stored:
                    before = [(-1, node(t - 1), "x", name)] if t else []
                    filled = [(-1, *key) for _, *key in into["tank"]]
                    row(
                        (21, name),
                        max(initial, 0),
                        (1, n, "x", name),
                        *before,
                        *filled,
                        *out["tank"],
                    )
                    cost[columns[n, "x", name]] += probability * own["holding_cost"]
                if "demand" in own:
                    before = [(-1, node(t - 1), "b", name)] if t else []
                    demand = data.get(f"demand.{name}", own["demand"]) + max(-initial, 0)
                    row((22, name), demand, (1, n, "b", name), *before, *into["demand"])
                    cost[columns[n, "b", name]] += probability * own["backorder_cost"]
    matrix = np.zeros((len(rows), len(columns)))
    for line, (terms, _) in zip(matrix, rows.values(), strict=True):
        line[list(terms)] = list(terms.values())
    return linprog(
        [cost[i] for i in range(len(columns))], A_eq=matrix, b_eq=[v for _, v in rows.values()]
    ).fun


@given(st.integers(0, 10**6), st.booleans())
def test_pooled_balances_equal_the_papers_flows(seed, multistage):
    graph = random_graph(seed, "paper")
    network = netmodel.Network(graph)
    scenarios = netmodel.sample(network, 5, 4, seed=seed)
    shape = netmodel.history_tree if multistage else netmodel.fan
    expected = flow_by_flow(graph, scenarios, multistage)
    assert optimum(network, scenarios, shape) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from(list(SHAPES.values())))
def test_the_explicit_form_has_the_same_optimum(seed, shape):
    network = random_network(seed)
    scenarios = netmodel.sample(network, 6, 4, seed=seed)
    expected = optimum(network, scenarios, shape)
    assert optimum(network, scenarios, shape, explicit=True) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_a_revised_model_equals_a_new_one(seed):
    network = random_network(seed)
    first = netmodel.sample(network, 4, 4)
    balance = netmodel.Balance(network, first, netmodel.fan(first))
    loaded = balance.model.load()
    decision = balance.trajectory(loaded.solve()).first_decision(network)
    state, _ = netmodel.advance(network, network.state, decision)
    second = netmodel.sample(network, 4, 4, seed=1, state=state)
    balance.revise(loaded, second, state)
    assert loaded.solve().objective == pytest.approx(
        optimum(network, second, netmodel.fan, state=state), abs=1e-6
    )


def test_a_backlog_feeds_no_unit():
    materials = {"mid": product(1, backorder=1, supply=0), "end": product(5, backorder=100)}
    network = network_of(materials, {"u": {"inputs": {"mid": 1}, "outputs": {"end": 1}}})
    assert optimum(network, netmodel.sample(network, 1, 1)) == 501


def test_a_revision_takes_the_new_probabilities():
    unit = {"outputs": {"p": 1}, "lead_time": 1}
    network = network_of({"p": product(0, 1, 2)}, {"u": unit})
    paths = np.array([[[0.0, 0], [10, 30]]])
    first, second = (
        netmodel.Scenarios(("demand.p",), paths, np.array([p, 1 - p])) for p in (0.9, 0.4)
    )
    balance = netmodel.Balance(network, first, netmodel.fan(first))
    loaded = balance.model.load()
    balance.revise(loaded, second, network.state)
    result = loaded.solve()
    assert (result.objective, result.value(balance.variables["rates"])[0, 0]) == pytest.approx(
        (8, 30)
    )


def test_each_balance_has_its_own_tolerance():
    materials = {"feed": {"supply": 5}, "power": {"supply": np.inf}, "p": product(5)}
    unit = {"inputs": {"feed": 1, "power": 3.6e9}, "outputs": {"p": 1}, "capacity": 10}
    network = network_of(materials, {"u": unit})
    with pytest.raises(netmodel.InputError, match=r"(?s)rate of 'u'.*'feed'"):
        netmodel.advance(network, network.state, netmodel.Decision({"u": 20}))
