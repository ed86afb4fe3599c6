"""What users rely on: the public surface, and files stored by earlier releases.

Files may be added to `stored/`; none may change or go.
"""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import lpkit
import netmodel
import policies
from policies.cli.arguments import make_parser
from policies.core.problem import make_problem
from policies.simulation.simulation import Simulation

STORED = Path(__file__).resolve().parent / "stored"


def parameters(name, function):
    for place, (key, parameter) in enumerate(inspect.signature(function).parameters.items()):
        positional = parameter.kind == parameter.POSITIONAL_OR_KEYWORD
        yield f"{name}({key}{f' at {place}' * positional})"


def members(cls):
    """The attributes of a class, and those that it inherits from other classes of the project."""
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] in ("lpkit", "netmodel", "policies"):
            yield from vars(base)


def surface():
    for package in (lpkit, netmodel, policies):
        for name in package.__all__:
            item, full = getattr(package, name), f"{package.__name__}.{name}"
            yield full
            if inspect.isfunction(item) or item in (
                netmodel.Network,
                netmodel.Balance,
                netmodel.Decision,
                policies.Policy,
            ):
                yield from parameters(full, item)
            if inspect.isclass(item):
                fields = (
                    [f.name for f in dataclasses.fields(item)]
                    if dataclasses.is_dataclass(item)
                    else []
                )
                for key in (key for key in [*members(item), *fields] if not key.startswith("_")):
                    yield f"{full}.{key}"
                    if inspect.isfunction(member := getattr(item, key, None)):
                        yield from parameters(f"{full}.{key}", member)
    yield from (f"policies.Options[{key}]" for key in policies.Options.__annotations__)
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"basestock {command} {flag}" for flag in parser._option_string_actions)
    plan = policies.plan("parallel", scenarios=2, holdout=2).to_dict()
    study = policies.Study.load(STORED / "study_1").to_dict()
    aimed = policies.plan(
        STORED / "case_2_targets.toml",
        scenarios=2,
        holdout=2,
        certify=0,
        against=STORED / "policy_2.json",
    ).to_dict()
    frontier = policies.frontier(
        "motivating", [0.9], scenarios=2, periods=2, ending="stop"
    ).to_dict()
    answers = {
        "targets": aimed["targets"]["fine"],
        "tanks": aimed["holdout"]["tanks"]["fine"],
        "against": aimed["against"],
        "certificate": aimed["certificate"],
        "frontier": frontier,
        "frontier points": frontier["points"][0],
        "describe": policies.describe("parallel"),
        "plan": plan,
        "policy": plan["policy"],
        "evaluate": plan["holdout"],
        "export": policies.export("series", "model.lp", "deterministic"),
        "study": study,
        "study strategies": study["strategies"]["deterministic"],
        "rev": policies.rev("motivating", ["two-stage"], [2], samples=1, periods=2).to_dict(),
    }
    yield from (f"json {name}: {key}" for name, answer in answers.items() for key in answer)


def test_the_public_surface():
    pinned = {
        line for path in STORED.glob("surface*.txt") for line in path.read_text().splitlines()
    }
    assert set(surface()) == pinned


def test_a_stored_case_and_policy_give_the_same_decisions():
    network = netmodel.read_case(STORED / "case_1.toml").network
    futures = netmodel.read_scenarios(network, STORED / "futures.csv")
    expected = json.loads((STORED / "costs.json").read_text())
    assert policies.plan(network, "multistage", futures).cost == pytest.approx(
        expected["multistage"]
    )
    for name in ("policy_1.json", "policy_1_plain.json"):
        assert policies.evaluate(network, STORED / name, futures).cost == pytest.approx(
            expected[name], rel=1e-10
        )


def test_a_stored_study_opens_and_resumes():
    shutil.copytree(STORED / "study_1", "study")
    stored = policies.Study.load("study").costs("deterministic")
    Path("study/replications/00001.json").unlink()
    resumed = policies.study(
        STORED / "case_1.toml",
        {
            "deterministic": "deterministic",
            "fixed": policies.Policy.load(STORED / "policy_1_plain.json"),
        },
        realisations=STORED / "futures.csv",
        out="study",
        jobs=1,
    )
    assert resumed.costs("deterministic")[[0, 2]] == pytest.approx(stored[[0, 2]])
    assert len(resumed.records) == 3
    assert "begun with basestock 0.1.0" in " ".join(resumed.notes)


def test_a_stored_case_and_study_of_format_2():
    shutil.copytree(STORED / "study_2", "study")
    stored = policies.Study.load("study")
    Path("study/replications/00002.json").unlink()
    resumed = policies.study(
        STORED / "case_2.toml", ["deterministic"], replications=3, length=4, out="study", jobs=1
    )
    assert (resumed.settings["ending"], resumed.settings["periods"]) == ("continue", 15)
    for key in ("costs", "closing"):
        assert resumed.strategies["deterministic"][key] == pytest.approx(
            stored.strategies["deterministic"][key]
        )


@pytest.mark.slow
def test_a_stored_case_with_targets_its_policy_of_rule_2_and_its_study():
    case, policy = STORED / "case_2_targets.toml", policies.Policy.load(STORED / "policy_2.json")
    found = policies.evaluate(case, policy, "all", periods=4)
    for key, expected in json.loads((STORED / "costs_2.json").read_text()).items():
        assert getattr(found, key) == pytest.approx(expected, rel=1e-10)
    shutil.copytree(STORED / "study_3", "study")
    stored = policies.Study.load("study").costs("fixed")
    Path("study/replications/00001.json").unlink()
    strategies = {"search": "search:50", "fixed": policy}
    resumed = policies.study(case, strategies, replications=2, length=3, out="study", jobs=1)
    assert resumed.costs("fixed") == pytest.approx(stored)


def stored_decisions(plant):
    """What a stored policy does on a stored plant and its two futures."""
    graph = nx.DiGraph()
    graph.add_nodes_from(plant["nodes"])
    graph.add_weighted_edges_from(plant["edges"], "ratio")
    network, policy = netmodel.Network(graph), policies.Policy.from_dict(plant["policy"])
    futures = netmodel.Scenarios(
        tuple(plant["quantities"]), np.reshape(plant["values"], (-1, 5, 2)), np.full(2, 0.5)
    )
    problem = make_problem(network, {}, futures, None, {})
    return Simulation(problem, policy).trajectory()


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("rule_*_decisions.jsonl")), ids=lambda p: p.stem
)
def test_each_rule_decides_as_it_did(path):
    plants = [json.loads(line) for line in path.read_text().splitlines()]
    # `acts` names the keys without which that plant's decisions would be others.
    used = {key for plant in plants for key in plant["acts"]}
    assert used == plants[0]["policy"].keys() - {
        "format",
        "rule",
        "start",
        "first_period",
        "basestocks",
    }
    for plant in plants:
        run = stored_decisions(plant)
        for name, expected in plant["flows"].items():
            np.testing.assert_allclose(getattr(run, name), expected, atol=1e-8)


RARE_PATHS = [json.loads(line) for line in (STORED / "rare_paths.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("plant", RARE_PATHS, ids=lambda plant: plant["covers"])
def test_what_random_plants_seldom_reach_decides_as_it_did(plant):
    run = stored_decisions(plant)
    for name, expected in plant["flows"].items():
        np.testing.assert_allclose(getattr(run, name), expected, atol=1e-8)


def test_a_state_file_of_format_1():
    state = netmodel.read_state(netmodel.read_case("motivating").network, STORED / "state_1.toml")
    assert (state.period, state.backlog.sum(), state.observed) == (3, 10, {"demand.product": 90})


@pytest.mark.parametrize(
    ("name", "answers"),
    [
        ("policy_mrp.json", "costs_site.json"),
        ("policy_min_max.json", "costs_site.json"),
        ("policy_surplus_limits.json", "costs_surplus_limits.json"),
    ],
)
def test_a_stored_site_with_open_orders_gives_the_same_decisions(name, answers):
    case = STORED / "case_2_site.toml"
    expected = json.loads((STORED / answers).read_text())[name]
    cost = policies.evaluate(case, STORED / name, STORED / "futures_site.csv").cost
    decision = policies.decide(case, STORED / name, STORED / "state_1_receipts.toml")
    assert cost == pytest.approx(expected["cost"], rel=1e-10)
    assert decision.rates == pytest.approx(expected["rates"], rel=1e-10)


def test_a_stored_line_with_campaigns_gives_the_same_decisions():
    case = STORED / "case_2_lines.toml"
    policy = STORED / "policy_campaigns.json"
    expected = json.loads((STORED / "costs_lines.json").read_text())
    cost = policies.evaluate(case, policy, STORED / "scenarios_lines.csv").cost
    decision = policies.decide(case, policy, STORED / "state_1_lines.toml")
    assert cost == pytest.approx(expected["cost"], rel=1e-10)
    assert decision.rates == pytest.approx(expected["rates"], rel=1e-10)
    assert list(decision.sequences["mixer"]) == expected["sequences"]["mixer"]


def test_a_stored_workbook_of_tables_means_the_same_site():
    network = netmodel.read_case(STORED / "site_1.xlsx").network
    expected = json.loads((STORED / "site_1.json").read_text())
    means = netmodel.sample(network, 1, 1).at(0)
    assert means == pytest.approx(expected["demand"], rel=0.01)  # a fit is found numerically
    cost = policies.evaluate(network, "current", STORED / "scenarios_site_1.csv").cost
    assert cost == pytest.approx(expected["cost"], rel=1e-6)


@pytest.mark.parametrize("name", ["current", "policy_dated.json"])
def test_a_stored_case_on_a_workbook_with_suppliers_and_a_policy_of_the_week_before(name):
    policy = name if name == "current" else STORED / name
    found = policies.evaluate(
        STORED / "case_2_tables.toml", policy, STORED / "scenarios_tables.csv"
    )
    expected = json.loads((STORED / "costs_tables.json").read_text())[name]
    assert found.cost == pytest.approx(expected, rel=1e-6)
