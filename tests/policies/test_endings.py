import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpkit
import netmodel
import policies
from netmodel import InputError
from policies.cli import main
from tests.networks import either, graph_of, network_of, product

NORMAL = {"kind": "normal", "mean": 100, "sd": 20}


def resin(price, lead_time=2, case_format=1, **more):
    unit = {"outputs": {"p": 1}, "cost": price, "lead_time": lead_time, **more}
    unit["in_progress"] = 100 * bool(lead_time)
    graph = graph_of({"p": product(NORMAL, 8, 100, initial=100)}, {"buy": unit})
    graph.graph["format"] = case_format
    return graph


def distortions(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return " ".join(str(warning.message) for warning in caught)


@settings(max_examples=12)
@given(
    st.floats(1, 1e5),
    st.integers(1, 3),
    st.sampled_from(["search", "two-stage", "multistage", "deterministic"]),
)
def test_a_price_that_must_be_paid_anyway_changes_nothing(price, lead_time, strategy):
    free, dear = (
        policies.plan(resin(p, lead_time, 2), strategy, 60, periods=8, holdout=0)
        for p in (0, price)
    )
    assert dear.rates == pytest.approx(free.rates, rel=0.02, abs=0.5)
    stakes = [plan.costs["holding"] + plan.costs["stockout"] for plan in (free, dear)]
    assert stakes[1] == pytest.approx(stakes[0], rel=0.02)
    demand = dear.scenarios.values[0].sum(0).mean()
    assert dear.costs["operating"] == pytest.approx(price * demand)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(UserWarning, match="Nothing counts after") as caught:
        policies.evaluate(resin(1500), policies.Policy({"p": 0}), 50, periods=3)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_bill_does_not_widen_the_interval():
    policy = policies.Policy({"p": 240})
    free, dear = (policies.evaluate(resin(p, 2, 2), policy, 500, periods=9) for p in (0, 1500))
    assert dear.half_width == pytest.approx(free.half_width)
    assert dear.cost - free.cost == pytest.approx(1500 * 100 * 9, rel=1e-6)


def test_closing_is_the_value_at_the_start_less_that_at_the_end():
    network = network_of({"p": product(10, initial=50)}, {"u": {"outputs": {"p": 1}, "cost": 7}})
    found = policies.evaluate(
        network, policies.Policy({"p": 5}), periods=9, warmup=2, ending="continue"
    )
    assert (found.closing, found.operating) == pytest.approx((7 * (30 - 5), 7 * 70))
    study = policies.study(
        network, [policies.Policy({"p": 5})], length=9, replications=1, ending="continue"
    )
    assert study.strategies["Policy"]["closing"] == pytest.approx(7 * 45)


@pytest.mark.parametrize("strategy", ["search", "sddp", "deterministic"])
def test_a_plan_reports_the_value_that_it_runs_down(strategy):
    network = network_of({"p": product(10, initial=50)}, {"u": {"outputs": {"p": 1}, "cost": 7}})
    plan = policies.plan(network, strategy, periods=9, ending="continue")
    assert (plan.closing, plan.costs["operating"]) == pytest.approx((7 * 50, 7 * 90))


@pytest.mark.parametrize("case", ["motivating", "series", "parallel"])
@pytest.mark.parametrize("strategy", ["search", "two-stage"])
def test_the_papers_examples_do_not_depend_on_the_ending(case, strategy):
    stop, go_on = (policies.plan(case, strategy, ending=e, holdout=0) for e in ("stop", "continue"))
    assert (stop.cost, stop.rates, go_on.closing) == (go_on.cost, go_on.rates, 0)


def test_exported_models_logic_and_rev_count_closing_values():
    unit = {"outputs": {"p": 1}, "cost": 40, "capacity": 8}
    graph = graph_of({"p": product(either(2, 10), initial=3)}, {"u": unit})
    options = {"scenarios": "all", "periods": 4, "ending": "continue"}
    best = policies.plan(graph, "multistage", **options)
    assert best.costs["operating"] == pytest.approx(40 * 6 * 4)
    policies.export(graph, "model.mps", "multistage", **options)
    assert lpkit.read("model.mps").solve().objective == pytest.approx(best.cost)
    assert policies.plan(graph, "logic", **options).cost == pytest.approx(best.cost, rel=1e-6)
    found = policies.rev(graph, ["two-stage"], [2], samples=1, jobs=1, **options)
    assert found.optimum == pytest.approx(best.cost)


def test_an_old_default_that_distorts_the_answer_is_named():
    policy = policies.Policy({"p": 0})
    for action in (
        lambda **more: policies.plan(resin(1500), scenarios=50, holdout=50, **more),
        lambda **more: policies.plan(resin(1500), "two-stage", 5, **more),
        lambda **more: policies.evaluate(resin(1500), policy, 50, **more),
        lambda **more: policies.export(resin(1500), "m.lp", "two-stage", 2, **more),
        lambda **more: policies.study(
            resin(1500), ["deterministic"], replications=1, jobs=1, **more
        ),
    ):
        assert "ending = 'continue'" in distortions(action)
        assert not distortions(lambda action=action: action(ending="stop"))
    assert not distortions(lambda: policies.plan(resin(0), scenarios=50, holdout=50))


def test_format_2_looks_as_far_as_the_lists():
    capacity = [120] * 13 + [0] * 3 + [120] * 10
    old, new = (resin(0, 0, case_format, capacity=capacity) for case_format in (1, 2))
    assert "periods = 26" in distortions(lambda: policies.plan(old, "deterministic"))
    assert len(policies.plan(new, "deterministic").scenarios.periods) == 26
    study = policies.study(new, ["deterministic"], replications=1, jobs=1)
    assert "assume its last value" in " ".join(study.notes)


def test_the_long_run_of_a_newsvendor():
    graph = resin(1500, 1)
    graph.nodes["p"]["initial"] = 30_000  # three hundred periods of demand
    plan = policies.plan(graph, long_run=True)
    z = stats.norm.ppf(100 / 108)
    assert plan.policy.basestocks["p"] == pytest.approx(100 + 20 * z, abs=1)
    assert plan.holdout.cost_per_period - 150_000 == pytest.approx(
        108 * 20 * stats.norm.pdf(z), rel=0.01
    )
    assert plan.rates == {"buy": 0}
    priced = policies.evaluate(graph, plan.policy, long_run=True)
    assert priced.cost_per_period == pytest.approx(plan.holdout.cost_per_period, abs=5)
    short = distortions(
        lambda: policies.evaluate(graph, plan.policy, 50, warmup=20, ending="continue")
    )
    assert "warm-up of 20 periods is too short" in short
    assert not distortions(lambda: policies.evaluate(resin(0, 1), plan.policy, 50, warmup=20))


def test_a_backlog_without_limit_has_no_long_run(capfd):
    assert main(["plan", "motivating", "--long-run"]) == 2
    assert "bottleneck is capacity.plant" in capfd.readouterr().err
    lossy = {"p": {"demand": either(5, 15), "holding_cost": 1, "lost_sale_cost": 9}}
    network = network_of(lossy, {"u": {"outputs": {"p": 1}, "capacity": 4}})
    assert policies.plan(network, long_run=True).holdout.cost_per_period == pytest.approx(
        54, rel=0.01
    )
    with pytest.raises(InputError, match="only the strategy 'search'"):
        policies.plan(network, "two-stage", long_run=True)


def test_cyclic_data_get_cyclic_levels():
    unit = {"outputs": {"p": 1}, "capacity": {"cycle": [40, 40, 0, 0]}}
    network = network_of({"p": product(either(8, 12))}, {"u": unit})
    cyclic, constant = (policies.plan(network, long_run=True, levels=k) for k in (None, "constant"))
    assert cyclic.policy.basestocks["p"]["cycle"][:2] == pytest.approx([0, 20], abs=0.2)
    assert cyclic.holdout.cost_per_period < 0.8 * constant.holdout.cost_per_period


def test_the_priced_cases(shared):
    folder = shared / "cases" / "priced"
    dear = policies.plan(folder / "dear_resin.toml")
    assert (dear.rates["buy"], dear.holdout.service_level > 0.99) == (
        pytest.approx(41, abs=2),
        True,
    )
    assert policies.plan(folder / "resin_grades.toml").holdout.service_level > 0.95
    assert policies.plan(folder / "turnaround.toml").rates == pytest.approx({"make": 120})


@pytest.mark.slow
def test_the_chlorine_site_beats_its_rule_of_thumb(shared):
    case = shared / "cases" / "priced" / "chlorine_site.toml"
    plan = policies.plan(case, scenarios=256, long_run=True, holdout=1000)
    ours, thumb = (
        policies.evaluate(case, policy, 200, periods=2000, warmup=1000)
        for policy in (plan.policy, case.with_name("chlorine_site_rule_of_thumb.json"))
    )
    assert ours.cost <= thumb.cost
    claimed, paid = ((e.holding + e.stockout) / e.periods for e in (plan.holdout, ours))
    assert claimed == pytest.approx(paid, rel=0.05)


def test_a_table_unlike_the_case_has_no_holdout():
    network = network_of(
        {"p": product({"kind": "poisson", "mean": 10})}, {"u": {"outputs": {"p": 1}}}
    )
    for mean in (10, 50):
        draws = np.random.default_rng(0).poisson(mean, (30, 4))
        rows = [f"{s},{t + 1},{draws[s, t]}" for s, t in np.ndindex(draws.shape)]
        Path("t.csv").write_text("\n".join(["scenario,period,demand.p", *rows]))
        plan = policies.plan(network, scenarios="t.csv")
        assert (plan.holdout is None) == (mean == 50) == ("no holdout" in " ".join(plan.notes))


def test_an_impossible_scenario_is_as_if_absent():
    rows = "scenario,period,probability,demand.product\n"
    Path("a.csv").write_text(rows + "2,1,1,90\n")
    Path("b.csv").write_text(rows + "1,1,0,500\n2,1,1,90\n")
    a, b = (policies.plan("motivating", scenarios=name) for name in ("a.csv", "b.csv"))
    assert (a.cost, a.policy) == (b.cost, b.policy)


def test_a_back_test_keeps_cycles_in_their_place():
    days = np.arange("2024-01-01", "2024-02-26", dtype="datetime64[D]")
    Path("h.csv").write_text("date,q\n" + "".join(f"{d},{10 * np.is_busday(d)}\n" for d in days))
    demand = {"kind": "history", "file": "h.csv", "column": "q", "season": 7}
    unit = {"outputs": {"p": 1}, "capacity": {"cycle": [10] * 5 + [0, 0]}}
    network = network_of({"p": {"demand": demand, "backorder_cost": 9}}, {"u": unit})
    for day in ("2024-02-05", "2024-02-07"):
        study = policies.study(
            network, ["deterministic"], before=day, realisations="history", jobs=1
        )
        assert study.costs("deterministic") == pytest.approx([0])


@pytest.mark.slow
def test_another_cases_policy_is_kept(capfd):
    for case in ("series", "series", "parallel"):
        assert main(["plan", case, "--out", "out", "--holdout", "0"]) == 0
    assert " ".join(capfd.readouterr().out.split()).count("kept as policy.old1.json") == 1
    assert set(json.loads(Path("out/policy.old1.json").read_text())["basestocks"]) == {"m1", "m3"}


def test_a_new_style_scipy_law_works_like_a_frozen_one():
    distributions = stats.Normal(mu=10, sigma=20), stats.norm(10, 20), {**NORMAL, "mean": 10}
    networks = [
        network_of({"p": product(distribution)}, {"u": {"outputs": {"p": 1}}})
        for distribution in distributions
    ]
    new, *others = (netmodel.sample(network, 4000, 2).values for network in networks)
    for network, other in zip(networks, others, strict=False):
        np.testing.assert_allclose(new, other)
        exact = network.uncertain["demand.p"].expectation(range(1), {})
        assert exact == pytest.approx(new[0, 1].mean(), rel=1e-3)
