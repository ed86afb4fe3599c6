"""Lines that keep their set-up: the physics, the MILP, the campaign rule and its search."""

import csv
import itertools
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import lpkit
import netmodel
import policies
from netmodel import Decision, InputError
from policies.cli import main
from policies.reports.sentences import sentences
from policies.strategies.search.wheels import wheel_order
from tests.networks import network_of, product, random_network
from tests.rules import random_setting
from tests.test_period import often, replayed, seeds

WASH = {"setup_cost": 40, "setup_inputs": {"hours": 3}}


def colours(demands=(1, 1, 1), hours=6, **changes):
    """Going from a to b, or from b to c, is quick. Any other set-up is a wash."""
    quick = {"cost": 5, "inputs": {"hours": 1}}
    materials = {"hours": {"supply": hours}}
    materials |= {m: product(demand) for m, demand in zip("abc", demands, strict=True)}
    units = {
        f"make_{m}": {"inputs": {"hours": 1}, "outputs": {m: 1}, "line": "mixer", **WASH}
        for m in "abc"
    }
    units["make_b"]["changeovers"] = {"make_a": quick}
    units["make_c"]["changeovers"] = {"make_b": quick}
    for unit, keys in changes.items():
        units[unit] |= keys
    return network_of(materials, units)


def carried_out(network, set_up, rates, sequence=None):
    state = netmodel.observe(network, lines={"mixer": set_up})
    decision = Decision(rates, sequences={} if sequence is None else {"mixer": sequence})
    after, run = netmodel.advance(network, state, decision)
    return run.costs(network, 0)["operating"].sum(), run.supply.sum(), after.lines["mixer"]


@pytest.mark.parametrize(
    ("set_up", "rates", "sequence", "expected"),
    [
        ("make_a", {"make_a": 6}, None, (0, 6, "make_a")),
        ("make_a", {}, None, (0, 0, "make_a")),
        (None, {"make_b": 1}, None, (40, 4, "make_b")),
        ("make_a", {"make_c": 1}, None, (40, 4, "make_c")),
        ("make_a", {"make_c": 1}, ["make_a", "make_b", "make_c"], (10, 3, "make_c")),
        ("make_a", {"make_a": 2}, ["make_b"], (5, 3, "make_b")),
        ("make_c", {"make_a": 1, "make_b": 1}, ["make_c", "make_a", "make_b"], (45, 6, "make_b")),
    ],
)
def test_a_line_pays_for_each_unit_after_the_one_it_is_set_up_for(
    set_up, rates, sequence, expected
):
    assert carried_out(colours(), set_up, rates, sequence) == expected


@pytest.mark.parametrize(
    ("sequence", "message"),
    [
        (["make_b", "make_a"], "set up for 'make_a', which must therefore come first"),
        (["make_a", "make_b", "make_b"], "'make_b' comes twice"),
        (["make_a"], "'make_b' runs, but is not in the sequence"),
        (["make_x"], "'make_x' is not on it"),
        (["make_c", "make_b"], "infeasible decision"),  # two washes and the run take 7 hours
    ],
)
def test_a_sequence_that_cannot_be_run_is_refused(sequence, message):
    with pytest.raises(InputError, match=message):
        carried_out(colours(), "make_a", {"make_b": 1}, sequence)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"make_a": {"line": "other"}}, "'make_b', changeovers: 'make_a' is not on the line"),
        ({"make_a": {"set_up": True}, "make_c": {"set_up": True}}, "both 'make_a' and 'make_c'"),
        ({"make_a": {"changeovers": {"make_x": {}}}}, "no unit 'make_x'"),
        ({"make_a": {"changeovers": {"make_b": {"hours": 1}}}}, "unknown key 'hours'"),
        ({"make_b": {"line": None}}, "it has changeovers, but no line"),
        ({"make_a": {"setup_inputs": {"hours": 7}}}, "'make_a': a set-up needs more 'hours'"),
        (
            {"make_a": {"changeovers": {"make_c": {"inputs": {"hours": 7}}}}},
            "the changeover from 'make_c' needs more 'hours'",
        ),
    ],
)
def test_a_faulty_line_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        colours(**changes)


@pytest.mark.parametrize("strategy", ["logic", "sddp"])
def test_the_strategies_without_lines_say_so(strategy):
    with pytest.raises(InputError, match=r"line.*make_a|make_a.*line"):
        policies.plan(colours(), strategy)


def random_line(seed):
    """Three grades with known demand, and a table of (cost, hours) by (from, to)."""
    rng = np.random.default_rng(seed)
    own = {m: (int(rng.integers(0, 15)), int(rng.integers(0, 4))) for m in "abc"}
    table = {(a, b): own[b] for a in (None, *"abc") for b in "abc"}
    units = {}
    for m in "abc":
        keys = {"setup_cost": own[m][0], "setup_inputs": {"hours": own[m][1]}, "changeovers": {}}
        for a in "abc".replace(m, ""):
            if seed % 3 and rng.random() < 0.6:
                cost, hours = table[a, m] = (int(rng.integers(0, 25)), int(rng.integers(0, 5)))
                keys["changeovers"][f"make_{a}"] = {"cost": cost, "inputs": {"hours": hours}}
        units[f"make_{m}"] = keys
    first = [None, *"abc"][seed % 4]
    if first:
        units[f"make_{first}"]["set_up"] = True
    demands = rng.integers(0, 4, (3, 2))
    return colours(demands.tolist(), 7, **units), table, first, demands


def cheapest_by_enumeration(table, first, demands):
    """Try every sequence in both periods, each with a linear program for the amounts."""

    def sequences(set_up):
        others = [m for m in "abc" if m != set_up]
        for count in range(len(others) + 1):
            for rest in itertools.permutations(others, count):
                path = [set_up, *rest]
                steps = [table[pair] for pair in itertools.pairwise(path)]
                cost, hours = np.sum([(0, 0), *steps], axis=0)
                if hours <= 7:
                    yield path, cost, 7 - hours

    # The columns are what is made, held and owed, each by period and grade.
    made_so_far = np.kron(np.tril(np.ones((2, 2))), np.eye(3))
    balances = np.hstack([made_so_far, -np.eye(6), np.eye(6)])
    hours = np.hstack([np.kron(np.eye(2), np.ones(3)), np.zeros((2, 12))])
    prices = np.repeat([0, 1, 9], 6)
    best = np.inf
    for path, cost, left in sequences(first):
        for later, later_cost, later_left in sequences(path[-1]):
            if cost + later_cost < best:
                bounds = [(0, None if m in p else 0) for p in (path, later) for m in "abc"]
                bounds += [(0, None)] * 12
                needed = demands.T.cumsum(axis=0).ravel()
                amounts = linprog(prices, hours, [left, later_left], balances, needed, bounds)
                best = min(best, cost + later_cost + amounts.fun)
    return best


@pytest.mark.parametrize("seed", range(12))
def test_the_milp_equals_the_enumeration_of_all_sequences(seed):
    network, table, first, demands = random_line(seed)
    plan = policies.plan(network, "deterministic", periods=2, gap=0)
    assert plan.cost == pytest.approx(cheapest_by_enumeration(table, first, demands), abs=1e-5)
    for _, expected, _, happened in replayed(network, plan.scenarios, plan.trajectory):
        for name, values in vars(expected).items():
            np.testing.assert_allclose(getattr(happened, name), values, atol=1e-5, err_msg=name)


@pytest.mark.parametrize(("seed", "file"), [(1, "m.mps"), (3, "m.lp"), (5, "m.lp")])
def test_the_exported_milp_gives_the_same_optimum_in_scip(seed, file):
    network, table, first, demands = random_line(seed)
    policies.export(network, file, "deterministic", periods=2)
    optimum = lpkit.read(file).solve("scip", gap=0).objective
    assert optimum == pytest.approx(cheapest_by_enumeration(table, first, demands), abs=1e-5)


@pytest.mark.slow
@often
@given(seeds)
def test_the_simulator_advance_and_the_milp_agree_on_what_the_rule_does(seed):
    network = random_network(seed, "lines")
    simulator, rule, levels = random_setting(seed, network=network)
    run = simulator.trajectory(rule, levels)
    for _, expected, _, happened in replayed(network, simulator.scenarios, run, 1):
        for name, values in vars(expected).items():
            np.testing.assert_allclose(getattr(happened, name), values, atol=1e-7, err_msg=name)
    tree = netmodel.history_tree(simulator.scenarios)
    upper = {"rates": run.rates.max(axis=(0, 1))}
    balance = netmodel.Balance(network, simulator.scenarios, tree, upper=upper)
    for name, variable in balance.variables.items():
        values = getattr(run, name)[tree.step, tree.scenario].round(9)
        balance.model.add_constraints(f"fixed_{name}", variable == values)
    cost = simulator.run(rule, levels).mean_cost
    assert balance.model.solve().objective == pytest.approx(cost, abs=1e-5)


@pytest.mark.slow
@settings(max_examples=8)
@given(seeds)
def test_the_milp_is_never_above_the_search(seed):
    network = random_network(seed, "lines")
    best = policies.plan(network, "multistage", 2, periods=3, holdout=0, gap=0)
    assert best.cost <= policies.plan(network, "search", 2, periods=3, holdout=0).cost + 1e-5


@settings(max_examples=15)
@given(seeds, st.integers(3, 6))
def test_a_small_wheel_is_within_a_tenth_of_the_shortest_round_trip(seed, count):
    costs = np.random.default_rng(seed).uniform(10, 100, (count, count))
    units = {
        str(j): {
            "outputs": {"p": 1},
            "line": "line",
            "changeovers": {str(i): {"cost": costs[i, j]} for i in range(count) if i != j},
        }
        for j in range(count)
    }
    order = [int(unit) for unit in wheel_order(network_of({"p": product(1)}, units), "line")]
    tours = [np.array(tour) for tour in itertools.permutations(range(count))]
    assert sorted(order) == list(range(count))
    shortest = min(costs[tour, np.roll(tour, -1)].sum() for tour in tours)
    assert costs[order, np.roll(order, -1)].sum() <= 1.1 * shortest


WHEEL = policies.Policy(
    {"a": 8, "b": 8, "c": 8},
    rule=2,
    mrp_order=["a", "b", "c"],
    reorder_gaps={"a": 7, "b": 7, "c": 7},
    campaigns={"mixer": ["make_a", "make_b", "make_c"]},
    demand_rates={"a": 1, "b": 1, "c": 1},
    hold_levels={"a": 2, "b": 2, "c": 2},
    join_levels={"b": 6},
    campaign_factors={"mixer": {"build_late": 1}},
)


@pytest.mark.parametrize(
    ("stock", "rates", "sequence"),
    [
        ((1, 9, 9), (2, 0, 0), "a"),  # nothing is nearly due, so the campaign only holds its stock
        ((1, 2, 9), (6, 0, 0), "a"),  # b is about to be due, so the lot is built
        ((8, 1, 9), (1, 2, 0), "ab"),  # the lot is complete, and b is due; it then holds its stock
        ((9, 6, 1), (0, 3, 1), "abc"),  # b joins on the way to c
        ((9, 8, 1), (0, 0, 2), "ac"),  # b is not needed, and is skipped
    ],
)
def test_a_campaign_starts_and_ends_as_its_levels_say(stock, rates, sequence):
    network = colours()
    state = netmodel.observe(
        network, 0, dict(zip("abc", stock, strict=True)), lines={"mixer": "make_a"}
    )
    decision = WHEEL.decide(network, state)
    assert list(decision.rates.values()) == pytest.approx(rates)
    assert decision.sequences == {"mixer": [f"make_{m}" for m in sequence]}


def test_a_line_is_set_up_a_period_before_a_run_that_does_not_fit_beside_its_set_up():
    network = colours(make_a={"min_rate": 5})
    state = netmodel.observe(network, 0, {"a": 0, "b": 30, "c": 30})
    first = WHEEL.decide(network, state)
    second = WHEEL.decide(network, netmodel.advance(network, state, first)[0])
    assert (first.rates["make_a"], first.sequences["mixer"]) == (0, ["make_a"])
    assert second.rates["make_a"] == pytest.approx(5)


def test_the_policy_tells_the_order_and_when_a_campaign_starts_and_ends():
    text = " ".join(sentence.text for sentence in sentences(WHEEL, colours()))
    assert "Run mixer in campaigns in the order a, then b, then c" in text
    assert "A campaign of b, by make_b, ends at 8, and starts when it is below" in text
    with pytest.raises(InputError, match="'c' needs its use a period"):
        replace(WHEEL, demand_rates={"a": 1, "b": 1}).decide(colours())


@pytest.mark.slow
def test_the_bundled_example_from_its_plan_to_a_later_decision(capsys):
    plan = policies.plan("paints", scenarios=128, holdout=128, out="out")
    assert plan.policy.campaigns == {"mixer": ["mix_white", "mix_cream", "mix_red", "mix_black"]}
    assert pickle.loads(pickle.dumps(plan)).decision == plan.decision
    stock = {"base": 90, "white": 90, "cream": 60, "red": 60, "black": -5}
    state = {"format": 1, "period": 2, "stock": stock, "in_progress": {"buy_base": 14}}
    Path("state.json").write_text(json.dumps(state | {"lines": {"mixer": "mix_red"}}))
    command = ["decide", "paints", "out/policy.json", "--state", "state.json"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sequences"] == {"mixer": ["mix_red", "mix_black"]}
    assert main(command) == 0
    assert "mix_red, then mix_black" in capsys.readouterr().out
    Path("state.json").write_text(json.dumps(state))
    assert "set up for" in netmodel.read_state(plan.network, "state.json").notes[0]


def test_a_study_carries_the_set_up_from_period_to_period():
    network = colours((5, 0, 0), make_a={"set_up": False})
    strategies = {"milp": "deterministic", "own": "search"}
    study = policies.study(network, strategies, replications=1, length=6, periods=6, jobs=1)
    for label in strategies:
        assert study.series(label, "operating")[0].tolist() == pytest.approx([40, 0, 0, 0, 0, 0])


def long_run_cost(case, policy):
    priced = policies.evaluate(case, policy, 64, periods=2200, warmup=200, ending="continue")
    return (priced.cost - priced.unavoidable) / priced.periods


@pytest.mark.slow
def test_the_known_answers(shared):
    folder = shared / "cases" / "campaigns"
    for row in csv.DictReader((folder / "answers.csv").read_text().splitlines()):
        case = folder / f"{row['case']}.toml"
        policy = policies.plan(case, long_run=True, holdout=0).policy
        assert long_run_cost(case, policy) <= float(row["asked"]), row["case"]


@pytest.mark.slow
def test_declaring_the_lines_of_a_site_saves_set_ups(shared):
    folder = shared / "cases" / "sites"
    text = (folder / "resin_40_lots.toml").read_text()
    text = re.sub(r"setup_inputs = \{ (\w+) =", r'line = "\1", \g<0>', text)
    Path("site.toml").write_text(text.replace('file = "', f'file = "{folder.as_posix()}/'))
    plan = policies.plan("site.toml", long_run=True)
    assert all(outcome["met"] for outcome in plan.targets.values())
    assert long_run_cost("site.toml", plan.policy) < 0.9 * 24_357  # the best known without lines


def test_a_real_plant_with_its_set_up_matrix_beats_lot_for_lot(shared):
    graph = netmodel.read_case(shared / "cases" / "sites" / "tablets_set1.toml").graph
    book = openpyxl.load_workbook(shared / "data" / "tablets" / "SET1.xlsx", read_only=True)
    _, *rows = book["setup_matrix"].values
    for _, line, previous, item, _, _, hours, cost in rows:
        unit = graph.nodes[f"make_{item}"]
        unit["line"] = line
        if previous != item:
            changeover = {"cost": cost, "inputs": {line: hours}}
            unit.setdefault("changeovers", {})[f"make_{previous}"] = changeover
    plan = policies.plan(graph, long_run=True, holdout=0)
    lot_for_lot = policies.Policy(min_max={item: [0, 0] for item in plan.policy.basestocks})
    assert long_run_cost(graph, plan.policy) < 0.9 * long_run_cost(graph, lot_for_lot)
