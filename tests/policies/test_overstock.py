"""A product with far too much stock must not starve the others that share its raw material."""

import numpy as np
import pytest

import netmodel
import policies
from netmodel import InputError
from policies import Policy
from policies.reports.sentences import sentences
from tests.networks import either, network_of


def two_products(slow_stock, demand=10):
    sold = {"holding_cost": 1, "demand": demand, "fill_rate": 0.95}
    materials = {
        "raw": {"holding_cost": 0.5, "initial": 60},
        "fast": {**sold, "initial": 40},
        "slow": {**sold, "initial": slow_stock},
    }
    units = {"buy": {"outputs": {"raw": 1}, "lead_time": 2, "batch": 5}}
    for name in ("fast", "slow"):
        units[f"make_{name}"] = {
            "inputs": {"raw": 1},
            "outputs": {name: 1},
            "lead_time": 1,
            "setup_cost": 10,
        }
    return network_of(materials, units)


@pytest.mark.parametrize("mrp_order", [[], ["fast", "slow"]])
@pytest.mark.parametrize(("slow_stock", "counted"), [(45, 35), (60, 50), (1000, 50)])
def test_the_echelon_counts_a_surplus_only_up_to_its_limit(mrp_order, slow_stock, counted):
    levels = {"raw": 200, "fast": 30, "slow": 30}
    policy = Policy(levels, rule=2, mrp_order=mrp_order, surplus_limits={"slow": 20})
    network = two_products(slow_stock)
    # After this period's demand, the echelon holds 60 of the raw material and 30 of the product.
    assert policy.decide(network).rates["buy"] == pytest.approx(200 - 60 - 30 - counted)
    assert "count at most 20 of it" in " ".join(map(" ".join, sentences(policy, network)))


def test_a_limit_that_no_echelon_could_use_is_refused():
    policy = Policy({"raw": 200, "fast": 30, "slow": 30}, rule=2, surplus_limits={"raw": 1})
    with pytest.raises(InputError, match="surplus_limits"):
        policy.decide(two_products(0))


def test_the_other_product_is_served_as_if_the_overstocked_one_were_not_there():
    network = two_products(5000, either(4, 16))
    plan = policies.plan(network, periods=20, holdout=2000)
    assert list(plan.policy.surplus_limits) == ["slow"]
    assert plan.targets["fast"]["met"]
    # It takes a few periods of demand in stock, and no pile that makes up for the hidden need.
    tanks = plan.holdout.tanks
    assert tanks["raw"]["mean"] + tanks["fast"]["mean"] < 50
    bought = plan.trajectory.rates[:, :, network.index["buy"]].mean(axis=1)
    assert np.mean(bought[8:16]) == pytest.approx(10, rel=0.2)


def test_long_run_levels_order_for_the_other_product_from_the_first_day():
    network = two_products(5000, either(4, 16))
    plan = policies.plan(network, long_run=True, holdout=0)
    empty = netmodel.observe(network, stock={"raw": 0, "fast": 0, "slow": 5000})
    assert plan.policy.decide(network, empty).rates["buy"] >= 30  # its demand over three periods
