"""Histories with a trend or with the planner's own forecast."""

import datetime as dt
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netmodel
import policies
from netmodel import InputError
from netmodel.network import forecasting
from netmodel.uncertainty.smoothing import Fit


def dated(frequency, **columns):
    frame = pd.DataFrame(columns)
    return frame.assign(date=pd.date_range("2021-01-04", periods=len(frame), freq=frequency))


def network_of(frame, graph_keys=None, lead_time=1, **keys):
    graph = nx.DiGraph(format=2, **graph_keys or {})
    for name in frame.columns.drop("date"):
        demand = {"kind": "history", "data": frame, "column": name, "trend": True} | keys
        graph.add_node(name, kind="material", demand=demand, holding_cost=1, backorder_cost=9)
        graph.add_node(f"buy {name}", kind="unit", lead_time=lead_time)
        graph.add_edge(f"buy {name}", name)
    return netmodel.Network(graph)


def means(network, periods, name="a"):
    return network.continued.quantities[f"demand.{name}"].mean(range(periods), {})


def test_growth_and_a_season_are_carried_on():
    months = np.arange(72)
    truth = (100 + 2 * months) * (1 + 0.3 * np.sin(months * np.pi / 6))
    history = truth[:60] * np.random.default_rng(0).normal(1, 0.02, 60)
    network = network_of(dated("MS", a=history))
    assert network.calendar.start == dt.date(2026, 2, 1)
    assert means(network, 6) == pytest.approx(truth[60:66], rel=0.04)
    draws = netmodel.sample(network, 2000, 3).values[0, 1]
    assert 0.01 < draws.std() / draws.mean() < 0.05
    later = network_of(dated("MS", a=history), {"period": "month", "start": "2026-05-01"})
    assert means(later, 3) == pytest.approx(means(network, 6)[3:])


def test_errors_are_drawn_jointly_also_for_an_item_that_began_later():
    shock = np.random.default_rng(1).normal(0, 10, 100)
    frame = dated("W-MON", a=100 + shock, b=100 - shock)
    graph = nx.DiGraph()
    for name, keys in (("a", {}), ("b", {"after": "2021-05-03"})):
        demand = {"kind": "history", "data": frame, "column": name, "trend": True} | keys
        graph.add_node(name, kind="material", demand=demand, supply=200, lost_sale_cost=1)
    draws = netmodel.sample(netmodel.Network(graph), 3000, 2).values[:, 1]
    assert np.corrcoef(draws)[0, 1] < -0.7


def test_intermittent_demand_stays_intermittent():
    history = np.random.default_rng(2).choice([0, 0, 0, 24], 120)
    network = network_of(dated("W-MON", a=history))
    draws = netmodel.sample(network, 1200, 2).values[0, 1]
    assert (draws == 0).mean() == pytest.approx((history == 0).mean(), abs=0.01)
    assert draws.mean() == pytest.approx(means(network, 2)[1], rel=0.01)


def test_days_without_demand_stay_without():
    history = np.random.default_rng(3).gamma(20, 1, 70) * np.tile([1, 1, 1, 1, 1, 0, 0], 10)
    draws = netmodel.sample(network_of(dated("D", a=history)), 50, 14).values[0]
    assert draws.all(axis=1).tolist() == 2 * ([True] * 5 + [False] * 2)


@pytest.mark.parametrize("lead_time", [1, 3, 6])
def test_the_spread_over_a_lead_time_equals_that_of_the_simulated_model(lead_time):
    smoothing = 0.4
    errors = np.random.default_rng(4).normal(size=(lead_time + 1, 200_000))
    levels = smoothing * (errors.cumsum(axis=0) - errors)
    total = (levels + errors)[1:].sum(axis=0)
    one = np.ones(1)
    fit = Fit(level=1, indices=one, steps=one, ratios=one, smoothing=(smoothing, 0))
    assert fit.spread_over(lead_time) * lead_time**0.5 == pytest.approx(total.std(), rel=0.01)


@pytest.mark.parametrize(
    "text",
    ["month,a\n2023-01,310\n2023-02,560\n2023-03,930", "item,Jan 23,Feb 23,Mar 23\na,310,560,930"],
)
def test_a_monthly_forecast_is_spread_by_days(text):
    Path("forecast.csv").write_text(text)
    frame = dated("W-MON", a=np.random.default_rng(5).gamma(9, 5, 104))
    network = network_of(frame, trend=False, forecast={"file": "forecast.csv", "column": "a"})
    assert network.calendar.start == dt.date(2023, 1, 2)
    expected = [70] * 4 + [2 * 10 + 5 * 20] + [140] * 3 + [2 * 20 + 5 * 30] + [210] * 7
    assert means(network, 16) == pytest.approx(expected)
    with pytest.raises(InputError, match="the forecast ends on 2023-03-31"):
        network_of(
            frame,
            {"period": "week", "start": "2023-06-05"},
            forecast={"file": "forecast.csv", "column": "a"},
        )


def test_a_short_list_of_means_goes_on_with_a_note():
    frame = dated("W-MON", a=np.random.default_rng(6).gamma(9, 5, 40))
    plan = policies.plan(network_of(frame, forecast=[10, 20, 90]), periods=6, holdout=0)
    assert plan.scenarios.mean().values[0, :, 0] == pytest.approx([10, 20, 90, 90, 90, 90], 0.01)
    assert "keeps its last value" in " ".join(plan.notes)


def test_a_back_test_fits_only_the_earlier_rows():
    frame = dated("W-MON", a=np.linspace(50, 150, 80) + np.random.default_rng(7).normal(0, 3, 80))
    cut = network_of(frame).before(frame.date[50])
    assert cut.calendar.start == frame.date[50].date()
    assert means(cut, 9) == pytest.approx(means(network_of(frame[:50]), 9))


@pytest.mark.slow
def test_the_certificate_bounds_a_plan_on_a_forecast():
    frame = dated("W-MON", a=np.random.default_rng(8).gamma(9, 5, 60))
    plan = policies.plan(network_of(frame), periods=5, certify=True)
    assert 0.9 * plan.holdout.cost < plan.certificate["lower_bound"] < 1.02 * plan.holdout.cost


@pytest.mark.slow
def test_fits_in_other_processes_are_the_same(monkeypatch):
    random = np.random.default_rng(9)
    frame = dated("MS", **{name: random.gamma(9, 5, 30) for name in "abc"})
    serial = network_of(frame)
    monkeypatch.setattr(forecasting, "_MIN_PARALLEL_FITS", 1)
    assert means(network_of(frame), 3, "c") == pytest.approx(means(serial, 3, "c"))


def test_one_huge_order_in_the_last_week_does_not_become_the_level():
    weeks = np.arange(130)
    truth = 200 * (1 + 0.3 * np.sin(np.arange(140) * np.pi / 26))
    history = truth[weeks] * np.random.default_rng(0).normal(1, 0.05, len(weeks))
    history[-1] += 3000
    network = network_of(dated("W-MON", a=history))
    assert means(network, 10) == pytest.approx(truth[130:], rel=0.1)
    assert network.quantities["demand.a"].values_in(1).max() > 2000  # it may happen again
    assert "If that was a one-off" in " ".join(network.warnings)
