"""The plant's model in an engineer's hands."""

import numpy as np
import pytest

import netmodel
import policies


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "strategy", "options"),
    [
        ("solvents", "two-stage", {"fill_rate": 0.95, "periods": 6}),
        ("kondili", "multistage", {"explicit": True}),
        ("paints", "deterministic", {"periods": 4}),
        ("series", "logic", {}),
    ],
)
def test_it_is_the_model_that_plan_solves(case, strategy, options):
    plant = policies.formulate(case, strategy, 3, **options)
    plan = plant.solve(holdout=0)
    expected = policies.plan(case, strategy, 3, holdout=0, **options)
    assert plan.cost == pytest.approx(expected.cost, rel=2e-4)
    assert plan.notes == expected.notes
    result = plant.model.solve()
    assert result.value(plant.costs) @ plant.probability == pytest.approx(result.objective)
    stock = np.moveaxis(result.value(plant.paths("stock")), 0, 1)
    assert stock == pytest.approx(plan.trajectory.stock, abs=1e-6)


def test_a_constraint_that_raises_the_cost_of_logic_is_not_cut_off():
    plant = policies.formulate("motivating", "logic", 4, periods=3)
    plant.model.add_constraints("reserve", plant.paths("rates").isel(period=0) >= 100)
    plan = plant.solve(holdout=0)
    assert plan.rates == {"plant": pytest.approx(100)}
    assert "does not enforce them" in " ".join(plan.notes)


def test_another_objective_leaves_no_bound():
    plant = policies.formulate("motivating", "two-stage", 6, periods=4)
    worst = plant.model.add_variables("worst")
    plant.model.add_constraints("worst", plant.costs <= worst)
    plant.model.minimize(worst + 1)
    plan = plant.solve()
    assert plan.bound is None
    assert "not the expected cost" in " ".join(plan.notes)
    assert plan.cost >= policies.plan("motivating", "two-stage", 6, periods=4).cost - 1e-6


def test_a_bare_balance_says_what_it_leaves_out():
    network = netmodel.read_case("paints").network
    scenarios = netmodel.sample(network, 1, 2)
    with pytest.warns(UserWarning, match=r"fill-rate targets.*closing values.*policies\.formulate"):
        netmodel.Balance(network, scenarios, netmodel.fan(scenarios))
    with pytest.raises(netmodel.InputError, match="has no model"):
        policies.formulate("motivating", "search")


def test_min_max_is_refused_and_not_ignored():
    with pytest.raises(netmodel.InputError, match="min/max"):
        policies.formulate("motivating", "deterministic", min_max=True)
