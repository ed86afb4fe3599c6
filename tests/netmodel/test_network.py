import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netmodel
from netmodel import Decision, InputError
from tests.networks import either, network_of, product, random_network

MARKOV = {"kind": "markov", "values": [5, 0], "transitions": [[0.9, 0.1], [0.5, 0.5]], "now": 5}
BUY = {"outputs": {"p": 1}}
TANK = {"holding_cost": 1}


@pytest.mark.parametrize(
    ("material", "unit", "message"),
    [
        (
            product(5, holdng_cost=1),
            BUY,
            "'p': unknown key 'holdng_cost'. Did you mean 'holding_cost'",
        ),
        (product(5), {"inputs": {"p": 1}}, "'p': it has demand, but nothing can supply it"),
        (product(either(1, 2) | {"probabilities": [0.5, 0.6]}), BUY, "'p', demand: .*sum to 1.1"),
        (product(5), {"outputs": {"p": -1}}, "'u' -> 'p', ratio: must not be negative"),
        (product(5, lost_sale_cost=1), BUY, "exactly one of backorder_cost"),
        (product(5, initial=9, max_stock=8), BUY, "does not fit"),
        (product(5, max_stock=8), BUY | {"lead_time": 1, "in_progress": 9}, "'p': .*disposal_cost"),
        (product(5, max_stock=0), BUY | {"lead_time": 1}, "'p': .*disposal_cost"),
        (product(np.nan), BUY, "'p', demand: must be a number"),
        (product(np.inf), BUY, "'p', demand: must be a number"),
        (product("5"), BUY, "'p', demand: expected a number"),
        (product({"kind": "normal", "mean": 5}), BUY, "exactly one of 'sd' and 'cv'"),
        (product({"kind": "nromal"}), BUY, "Did you mean 'normal'"),
        (product(5), BUY | {"capacity": MARKOV | {"now": 4}}, "'u', capacity: now"),
        (product(5), BUY | {"lead_time": 1.5}, "'u', lead_time"),
        (product(5), BUY | {"lead_time": 2, "in_progress": [1]}, "'u': in_progress"),
    ],
)
def test_an_invalid_network_is_refused_by_node(material, unit, message):
    with pytest.raises(InputError, match=message) as caught:
        network_of({"p": material}, {"u": unit})
    assert len(caught.value.problems) == 1


def test_a_demand_whose_input_has_no_source_names_that_input():
    with pytest.raises(InputError, match="Give 'b' a supply"):
        network_of(
            {"a": {"supply": 1}, "b": {}, "p": product(1)},
            {"u": BUY | {"inputs": {"a": 1, "b": 1}}},
        )


def test_a_case_file_reports_all_its_faults_at_once():
    Path("bad.toml").write_text(
        "format = 1\n[materials.p]\nholding_cost = -1\ndemand = 3\n"
        "[units.u]\noutputs = { pp = 1, p = 1 }\ncapacty = 3\n[defaults]\nperiods = 0\n"
    )
    with pytest.raises(InputError) as caught:
        netmodel.read_case("bad.toml")
    assert len(caught.value.problems) == 5
    assert all(problem.startswith("bad.toml: ") for problem in caught.value.problems)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_case_files_from_windows_editors(encoding):
    text = 'format = 1\r\n[materials."éthylène brut"]\r\nsupply = 3\r\n'
    Path("case.toml").write_bytes(text.encode(encoding))
    assert netmodel.read_case("case.toml").network.materials == ("éthylène brut",)


@pytest.mark.parametrize(
    ("text", "message"),
    [("format = 3", "later release"), ("format = 1\nx = 1,5", "line 2.*decimals with a point")],
)
def test_unreadable_case_files(text, message):
    Path("case.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        netmodel.read_case("case.toml")


def test_the_papers_examples():
    parallel = netmodel.read_case("parallel").network.topology
    assert [(a.resources, a.materials) for a in parallel.parallel] == [
        (("m0",), ("m1", "m2", "m3", "m4"))
    ]
    series = netmodel.read_case("series").network.topology
    assert (series.path_count, list(series.chains()), series.parallel) == (3, [["m3", "m1"]], [])
    assert netmodel.read_case("kondili").network.topology.recycles == [("separation", "int_ab")]


def test_resources_are_shared_through_what_cannot_be_stored():
    units = {f"to_{m}": {"inputs": {"gas": 1}, "outputs": {m: 1}} for m in "ab"}
    units["crack"] = {"inputs": {"oil": 1}, "outputs": {"gas": 1}}
    network = network_of({"oil": {"supply": 5}, "gas": {}, "a": product(1), "b": product(1)}, units)
    (arrangement,) = network.topology.parallel
    assert (arrangement.resources, arrangement.materials) == (("oil", "gas"), ("a", "b"))


def test_paths_are_counted_without_being_listed():
    materials = {"m0": {"supply": 1}, **{f"m{i}": TANK for i in range(1, 100)}, "m100": product(1)}
    units = {
        f"u{i}{r}": {"inputs": {f"m{i}": 1}, "outputs": {f"m{i + 1}": 1}}
        for i in range(100)
        for r in "ab"
    }
    topology = network_of(materials, units).topology
    assert topology.path_count == 2**100
    assert len(next(topology.paths())) == 201


@given(st.integers(0, 10**6))
def test_topology_against_networkx(seed):
    network = random_network(seed)
    topology = network.topology
    assert nx.is_directed_acyclic_graph(topology.flow)
    assert all(nx.has_path(topology.flow, m, unit) for unit, m in topology.recycles)
    assert topology.path_count == len({tuple(path) for path in topology.paths()})
    for arrangement in topology.parallel:
        for a, b in itertools.permutations(arrangement.materials, 2):
            assert not nx.has_path(topology.graph, a, b)
    chains = [set(chain) for chain in topology.chains()]
    assert not any(a <= b for a, b in itertools.permutations(chains, 2))


def test_weights_count_each_ton_once():
    materials = {
        "a": TANK | {"supply": 9},
        "left": TANK,
        "right": TANK,
        "p": product(1),
        "q": product(1),
    }
    units = {
        "l": {"inputs": {"a": 2}, "outputs": {"left": 1}},
        "r": {"inputs": {"a": 2}, "outputs": {"right": 0.25, "q": 0.75}},
        "from_left": {"inputs": {"left": 1}, "outputs": {"p": 1}},
        "from_right": {"inputs": {"right": 1}, "outputs": {"p": 1}},
    }
    topology = network_of(materials, units).topology
    assert topology.accumulate(topology.weights).toarray()[0].tolist() == [1, 2, 2, 2, 2]


def test_the_check_up_warns_of_a_backlog_without_end():
    checkup = netmodel.check_up(
        network_of({"p": product(either(4, 6))}, {"u": BUY | {"capacity": MARKOV}})
    )
    assert checkup.loads["capacity.u"] == pytest.approx((5, 5 * 5 / 6))
    assert checkup.bottleneck == ("capacity.u",)
    assert "without end" in checkup.warnings[0]
    assert not netmodel.check_up(network_of({"p": product(5)}, {"u": BUY})).warnings


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"i1": 6}, "rate of 'i1'"),
        ({"i4": 1}, "stock of 'm1'"),
        ({"i1": 5, "i3": 7}, "stock of 'm0'"),
        ({"i": 1}, "no 'i'"),
    ],
)
def test_an_infeasible_decision_is_named(rates, message):
    network = netmodel.read_case("series").network
    with pytest.raises(InputError, match=message):
        netmodel.advance(network, network.state, Decision(rates))


def test_the_check_up_knows_that_rivals_can_each_be_served():
    units = {f"u{name}": {"inputs": {"hours": 1}, "outputs": {name: 1}} for name in "ab"}
    network = network_of({"hours": {"supply": 10}, "a": product(10), "b": product(10)}, units)
    (warning,) = netmodel.check_up(network).warnings
    assert "Either a or b can be served, but not both, limited by supply.hours" in warning


@pytest.mark.parametrize("kind", ["normal", "gamma"])
def test_a_cv_in_percent_gets_a_note(kind):
    network = network_of({"p": product({"kind": kind, "mean": 10, "cv": 40})}, {"u": BUY})
    assert "fraction" in network.notes[0]
