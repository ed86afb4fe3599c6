import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import netmodel
import policies
from netmodel import InputError
from policies.core.problem import make_problem
from policies.strategies.sddp import dual_simplex
from policies.strategies.sddp.fitting import merged_lattice
from policies.strategies.sddp.solvers import HighsSolver
from policies.strategies.sddp.training import Budget, Training
from tests.networks import either, network_of, product, random_network

seeds = st.integers(0, 10**6)
BUY = {"outputs": {"p": 1}, "lead_time": 1}


def small_tree(seed, ending):
    network = random_network(seed, "more")
    assume(0 < len(network.uncertain) <= 3)
    return make_problem(network, {}, "all", None, {"periods": 4, "ending": ending})


def trained(problem, passes, **more):
    training = Training(problem, merged_lattice(problem), np.random.default_rng(0), **more)
    for _ in range(passes):
        training.one_pass()
    return training


@pytest.mark.slow
@given(seeds, st.sampled_from(["stop", "continue"]))
def test_the_bound_rises_to_the_multistage_optimum(seed, ending):
    problem = small_tree(seed, ending)
    best = policies.plan(problem.network, "multistage", "all", periods=4, ending=ending).cost
    assert trained(problem, 300).bound == pytest.approx(
        best - 2e-3 * abs(best), abs=2.001e-3 * abs(best) + 1e-6
    )


@settings(max_examples=15)
@given(seeds)
def test_the_compiled_solver_agrees_with_highs(seed):
    training = trained(small_tree(seed, "continue"), 20)
    rng, stage = np.random.default_rng(seed), training._stage
    state = stage.start[None]
    for cost, nodes in zip(stage.costs, training._nodes, strict=True):
        outcomes, cuts, compiled = nodes[0]
        highs = HighsSolver(stage, cost, cuts)
        ours, theirs = compiled.solve(state, outcomes), highs.solve(state, outcomes)
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-6, rtol=1e-7)
        # The slopes may differ at a kink, but ours must give a plane that lies below.
        other = state + rng.uniform(0.5, 1) * (stage.start - state)
        plane = ours.values @ outcomes.probability + (other - state)[0] @ ours.slope
        assert plane <= highs.solve(other, outcomes).values @ outcomes.probability + 1e-6
        state = ours.states[-1:]


def test_highs_takes_over_where_the_compiled_solver_fails(monkeypatch):
    problem = make_problem(
        netmodel.read_case("motivating").network, {}, "all", None, {"periods": 4}
    )
    expected, solve = trained(problem, 25).bound, dual_simplex.solve

    def failing(*arguments):
        values, flows, states, slope, work = solve(*arguments)
        return values * np.nan, flows * np.nan, states * np.nan, 0 * slope, work

    monkeypatch.setattr(dual_simplex, "solve", failing)
    assert trained(problem, 25).bound == pytest.approx(expected)


def test_the_motivating_example():
    plan = policies.plan("motivating", "sddp", "all")
    assert (plan.bound, plan.cost, plan.rates["plant"]) == pytest.approx(
        (1054.98046875, 1054.98046875, 30)
    )
    assert plan.policy is None
    assert abs(plan.holdout.cost - plan.cost) < 2 * plan.holdout.half_width
    proof = policies.plan("motivating", certify=True).certificate
    assert (proof["lower_bound"], proof["confidence"], proof["method"]) == (
        pytest.approx(1054.98046875),
        1,
        "sddp",
    )
    assert proof["half_width"] <= 0.005


def test_chains_cycles_and_histories_against_the_tree():
    chain = {"kind": "markov", "values": [9, 2], "transitions": [[0.7, 0.3], [0.4, 0.6]], "now": 9}
    unit = BUY | {"capacity": chain, "cost": {"cycle": [1, 4]}}
    rows = {"kind": "history", "data": np.array([1.0, 7, 7, 4])}
    same = {"kind": "discrete", "values": [1, 4, 7], "probabilities": [0.25, 0.25, 0.5]}
    options = {"periods": 5, "ending": "continue"}
    best = policies.plan(
        network_of({"p": product(same)}, {"u": unit}), "multistage", "all", **options
    )
    found = policies.plan(network_of({"p": product(rows)}, {"u": unit}), "sddp", **options)
    assert found.bound == pytest.approx(best.cost, rel=1e-4)


@pytest.mark.parametrize("backorder", [3, 99])
@pytest.mark.parametrize(
    "distribution", [stats.norm(100, 20), stats.gamma(4, scale=25), stats.poisson(100)]
)
def test_a_newsvendors_bound_lies_just_below_the_closed_form(distribution, backorder):
    kind = {"norm": "normal"}.get(distribution.dist.name, distribution.dist.name)
    demand = {"kind": kind, "mean": 100, "now": 0} | (
        {} if kind == "poisson" else {"sd": distribution.std()}
    )
    level = distribution.ppf(backorder / (backorder + 1))
    best = (
        level
        - 100
        + (1 + backorder) * distribution.expect(lambda d: np.maximum(d - level, 0), lb=level)
    )
    network = network_of({"p": product(demand, 1, backorder)}, {"u": BUY})
    for seed in range(2):
        proof = policies.plan(
            network, "deterministic", periods=2, seed=seed, certify=True
        ).certificate
        assert 0.98 * best < proof["lower_bound"] <= best * (1 + 1e-6)
        assert (proof["confidence"], proof["gap"]) == (1, None)


def test_many_continuous_laws_get_an_estimated_bound_that_is_still_tight():
    demand = {"kind": "normal", "mean": 100, "sd": 20, "now": 0}
    units = {f"u{m}": {"outputs": {m: 1}, "lead_time": 1} for m in "abcdef"}
    network = network_of({m: product(demand) for m in "abcdef"}, units)
    proof = policies.plan(network, periods=2, certify=True).certificate
    assert 0.96 < proof["lower_bound"] / (6 * 10 * 20 * stats.norm.pdf(stats.norm.ppf(0.9))) <= 1
    assert 0.95 <= proof["confidence"] < 1


def test_where_sddp_does_not_apply_a_weaker_bound_is_named():
    demand = {"kind": "history", "data": np.array([2.0, 3, 9, 12, 4, 1]), "block": 3}
    network = network_of({"p": product(demand)}, {"u": BUY | {"capacity": 6}})
    plan = policies.plan(network, periods=6, certify=True)
    proof = plan.certificate
    assert (proof["method"], proof["confidence"]) == ("perfect information", 0.99)
    assert 0 < proof["lower_bound"] < plan.holdout.cost
    assert proof["certain_gap"] is None
    assert "drawn in blocks" in repr(plan)
    with pytest.raises(InputError, match="drawn in blocks"):
        policies.plan(network, "sddp")
    table = replace(netmodel.sample(network, 9, 4), sampled=False)
    proof = policies.plan(network, scenarios=table, certify=True).certificate
    assert proof["lower_bound"] == pytest.approx(policies.plan(network, "multistage", table).cost)


def test_a_poor_policy_is_exposed_even_behind_a_large_bill():
    network = network_of(
        {"p": product(either(5, 15))}, {"u": BUY | {"cost": 1000, "in_progress": 10}}
    )
    found = policies.evaluate(network, policies.Policy({"p": 35}), long_run=True, certify=True)
    proof = found.certificate
    assert (proof["lower_bound"], proof["confidence"]) == (pytest.approx(10_005, abs=0.1), None)
    assert proof["saving"] / proof["stake"] == pytest.approx(0.8, abs=0.01)


def test_ctrl_c_keeps_the_bound_so_far():
    def report(bound):
        if len(training.bounds) == 5:
            raise KeyboardInterrupt

    training = trained(make_problem(netmodel.read_case("motivating").network, {}, 1, None, {}), 0)
    training.train(budget := Budget(report=report))
    assert (len(training.bounds), bool(budget.interrupted)) == (5, True)


def test_a_study_and_a_report():
    study = policies.study("motivating", ["sddp:10"], replications=1, length=2, periods=4, jobs=1)
    assert study.costs("sddp:10")[0] > 0
    assert "--certify" in repr(policies.plan("motivating", holdout=0))
    plan = policies.plan("motivating", periods=4, certify=True)
    assert plan.certificate == policies.plan("motivating", periods=4, certify=True).certificate
    assert policies.plot(plan, "bound").axes[0].lines


@pytest.mark.slow
def test_no_bound_exceeds_the_best_known(shared):
    folder = shared / "cases" / "plants"
    for row in csv.DictReader((folder / "answers.csv").read_text().splitlines()):
        case = netmodel.read_case(folder / f"{row['case']}.toml")
        bound = trained(make_problem(case.network, case.defaults, 1, None, {}), 200).bound
        assert 0.7 * float(row["lower_bound"]) < bound <= float(row["best_known"]) + 0.05
