"""A bound is never above the optimum, however the flows differ in size."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpkit
import netmodel
import policies
from benchmarks.plants import PERIODS, realistic_plant
from policies.analysis import certificate
from policies.analysis.lower_bounds import Bound
from tests.networks import either, network_of, product

powers = st.integers(-4, 4).map(lambda power: 10.0**power)


def optimum(network, **options):
    return policies.plan(network, "multistage", "all", **options).cost


@settings(max_examples=25)
@given(
    side_sales=powers,
    sales=powers,
    supply=st.sampled_from([1e4, float("inf")]),
    prices=st.sampled_from([[1], [1, 9, 9], [9, 1, 4]]),
    must_take=st.booleans(),
    ending=st.sampled_from(["stop", "continue"]),
)
def test_sddp_reaches_the_multistage_optimum_from_below(
    side_sales, sales, supply, prices, must_take, ending
):
    feed = {"supply": supply, "supply_cost": {"cycle": prices}, "holding_cost": 0.1}
    feed |= {"demand": side_sales, "lost_sale_cost": 12}
    if must_take:
        feed |= {"supply": either(0.8 * sales, 1.2 * sales), "must_take": True, "disposal_cost": 5}
    network = network_of(
        {"feed": feed, "product": product(either(0.9 * sales, 1.1 * sales), 0.3, 20)},
        {"reactor": {"inputs": {"feed": 1}, "outputs": {"product": 1}, "capacity": 1.05 * sales}},
    )
    options = {"periods": 4, "ending": ending, "holdout": 0}
    best = optimum(network, **options)
    bound = policies.plan(network, "sddp", "all", **options).bound
    assert bound <= best + 1e-6 * abs(best)
    assert bound == pytest.approx(best, rel=2e-3)


def test_a_rare_huge_order_is_neither_infeasible_nor_overlooked():
    demand = {"kind": "discrete", "values": [[1, 2], [1, 2], [1, 20_000], [1, 2]]}
    item = product(demand | {"probabilities": [0.999, 0.001]})
    network = network_of({"a": item}, {"u": {"outputs": {"a": 1}, "capacity": 3}})
    plan = policies.plan(network, "sddp", periods=4, ending="stop")
    assert plan.bound == pytest.approx(optimum(network, periods=4, ending="stop"), rel=1e-4)


@pytest.mark.slow
def test_a_nearly_singular_basis_gives_no_cut():
    """On this plant the compiled simplex meets duals of 1e14 after some 700 passes."""
    plan = policies.plan(realistic_plant(1018), periods=PERIODS, ending="continue", certify=True)
    assert 0.995 * plan.holdout.cost < plan.certificate["lower_bound"] < plan.holdout.cost


def test_equal_samples_do_not_prove_a_bound():
    history = {"kind": "history", "data": [10.0] * 999 + [0.0], "block": 2}
    network = network_of({"a": {"demand": history, "supply": 0, "lost_sale_cost": 10}}, {})
    proof = policies.plan(network, periods=4, ending="stop", certify=0).certificate
    assert proof["lower_bound"] <= 100 + 3 * 99.9 + 1e-9


def test_a_bound_above_the_policy_is_an_error(monkeypatch):
    false = Bound(value=2000.0, estimate=2000.0, method="sddp")
    monkeypatch.setattr(certificate, "best_bound", lambda *_: false)
    with pytest.raises(lpkit.NoSolutionError, match="internal error"):
        policies.plan("motivating", certify=True)


def test_a_wide_gap_is_inconclusive_and_no_headline(monkeypatch):
    weak = Bound(value=700.0, estimate=700.0, method="mean values")
    monkeypatch.setattr(certificate, "best_bound", lambda *_: weak)
    plan = policies.plan("motivating", certify=True)
    assert plan.certificate["inconclusive"]
    assert "inconclusive" in repr(plan)
    assert "could save" not in repr(plan)


def test_a_milp_at_its_assumed_limit_claims_no_optimum():
    item = product(10, 0.01, 30)
    buy = {"inputs": {"feed": 1}, "outputs": {"item": 1}, "setup_cost": 1}
    feed = {"supply": 1e6, "supply_cost": {"cycle": [1, 9, 9, 9]}}
    network = network_of({"feed": feed, "item": item}, {"buy": buy})
    plan = policies.plan(network, "deterministic", periods=3, ending="continue")
    assert (plan.status, plan.bound) == ("feasible", None)
    assert any("Give it a capacity" in note for note in plan.notes)


def test_a_batch_too_small_to_matter_does_not_stop_the_unit():
    network = network_of({"a": product(10)}, {"u": {"outputs": {"a": 1}, "batch": 1e-12}})
    assert policies.plan(network, "deterministic", ending="stop").cost == pytest.approx(0, abs=1e-6)
    assert netmodel.check_up(network).warnings == ()
