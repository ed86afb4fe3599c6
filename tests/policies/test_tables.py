"""The planner's tables, and the forms in which a plan shows them."""

import datetime as dt
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netmodel
import policies
from policies.cli import main
from tests.networks import either, network_of, product, random_network


def replay(plan, state):
    """Carry out the planned orders with `advance`, and compare each period with the tables."""
    network = plan.network
    tables = plan.tables
    data = plan._outlook.data
    for step, (period, rows) in enumerate(tables["projection"].groupby("period")):
        orders = tables["planned_orders"].query(f"period == {period}")
        rows = rows.set_index("item")
        path = plan._outlook.path
        short = np.maximum(path.backlog + path.lost, 0)[step, 0]
        decision = netmodel.Decision(
            rates=dict(zip(orders.unit, orders.rate, strict=True)),
            supply=dict(zip(network.materials, path.supply[step, 0].tolist(), strict=True)),
            disposal=dict(zip(network.materials, path.disposal[step, 0].tolist(), strict=True)),
            unmet=dict(zip(network.materials, short.tolist(), strict=True)),
            sequences={line: list(units) for line, units in orders.groupby("line").unit},
        )
        before = state.stock - state.backlog
        state, flows = netmodel.advance(network, replace(state, observed=data.at(step)), decision)
        items = [network.index[item] for item in rows.index]
        assert rows.stock.to_numpy() == pytest.approx(
            (state.stock - state.backlog)[items], abs=1e-5
        )
        change = rows.arrives - rows.demand - rows.used + rows.lost - rows.disposed
        assert (before[items] + change).to_numpy() == pytest.approx(rows.stock.to_numpy(), abs=1e-5)
        assert rows.disposed.to_numpy() == pytest.approx(flows.disposal[0, 0, items], abs=1e-5)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["all", "real", "lines"]),
    st.sampled_from(["search", "search", "deterministic"]),
)
def test_the_orders_are_feasible_add_up_and_begin_with_the_rates(seed, features, strategy):
    network = random_network(seed, features)
    limit = 0 if strategy == "search" else None  # the start is as good a policy for this as any
    plan = policies.plan(network, strategy, 8, periods=4, holdout=0, time_limit=limit)
    replay(plan, network.state)
    orders = plan.tables["planned_orders"]
    now = orders[orders.period == 0].set_index("unit").rate
    assert {unit: now.get(unit, 0) for unit in network.units} == pytest.approx(plan.rates, abs=1e-6)
    loads = plan.tables["loads"]
    assert (loads.used + loads.setups <= loads.available + 1e-5).all()
    projection = plan.tables["projection"]
    assert (projection.arrives > -1e-5).all()
    assert (projection.low <= projection.high).all()


def test_the_band_the_risk_and_the_settings_of_a_known_policy():
    materials = {"item": product(either(10, 30), initial=45, price=3)}
    network = network_of(materials, {"buy": {"outputs": {"item": 1}, "lead_time": 1}})
    options = {"periods": 6, "out": "out"}
    policies.evaluate(network, policies.Policy({"item": 25}), "all", **options)
    rows = pd.read_csv("out/projection.csv").set_index("period")
    # From the second period on, the stock is the level less one period's demand.
    assert rows.loc[3, ["stock", "low", "high", "shortage_risk"]].tolist() == [5, -5, 15, 0.5]
    row = pd.read_csv("out/stock_settings.csv").iloc[0]
    assert row[["safety_stock", "reorder_point", "order_up_to"]].tolist() == [5, 25, 25]
    assert row.value == pytest.approx(3 * (25 + 5 * 7.5) / 6)
    orders = pd.read_csv("out/planned_orders.csv")
    assert orders[["period", "quantity", "due"]].to_numpy().tolist()[0] == [1, 20, 2]


@pytest.fixture(scope="module")
def coatings():
    return policies.plan("coatings", scenarios=64, holdout=200, against="current")


def test_what_arrives_is_what_was_ordered(coatings):
    replay(coatings, coatings.network.state)
    orders = coatings.tables["planned_orders"]
    expected = orders.groupby(["item", "due"]).quantity.sum().to_dict()
    for item, receipts in coatings.network.state.receipts.items():
        for period, amount in receipts:
            expected[item, period] = expected.get((item, period), 0) + amount
    for row in coatings.tables["projection"].itertuples():
        assert row.arrives == pytest.approx(expected.get((row.item, row.period), 0), abs=1e-6)
        assert row.date.date() == dt.date(2027, 1, 4) + dt.timedelta(weeks=row.period)
    assert (orders.query("item == 'Monomer'").quantity % 24 == 0).all()
    hours = coatings.tables["loads"].query("resource == 'Reactor'")
    assert hours.used.sum() == pytest.approx(orders.query("item == 'Binder'").quantity.sum() / 1.1)
    assert hours.available.tolist()[5:9] == [120, 0, 48, 120]


def test_a_long_run_plan_has_tables_from_today():
    network = netmodel.read_case("paints").network
    state = netmodel.observe(network, 5, {"white": 3})
    plan = policies.plan(network, long_run=True, state=state, holdout=0, time_limit=0)
    replay(pickle.loads(pickle.dumps(plan)), state)
    now = plan.tables["planned_orders"].query("period == 5 and rate > 0")
    running = {unit: rate for unit, rate in plan.rates.items() if rate > 1e-9}
    assert dict(zip(now.unit, now.rate, strict=True)) == pytest.approx(running)
    assert "mix_white" in running


def test_the_workbook_has_real_dates_frozen_headers_and_filters(coatings):
    coatings.save("out")
    book = openpyxl.load_workbook("out/plan.xlsx")
    for name, frame in coatings.tables.items():
        assert pd.read_csv(f"out/{name}.csv").shape == frame.shape
        assert book[name].max_row == len(frame) + 1
        assert book[name].auto_filter.ref
    wide = book["Stock by week"]
    assert wide.freeze_panes == "B2"
    assert wide["C1"].value == dt.datetime(2027, 1, 11)
    stock = coatings.tables["projection"].set_index(["item", "period"]).stock
    assert wide["C2"].value == pytest.approx(stock[wide["A2"].value, 1])


def test_what_needs_attention():
    materials = {
        "scarce": product(20),
        "plenty": product(1, initial=500, price=2),
        "fresh": product(1, initial=9, shelf_life=3, disposal_cost=0),
        "ageing": product(1, receipts=[{"due": 1, "amount": 9}], shelf_life=2, disposal_cost=9),
        "late": product(1, receipts=[{"due": -2, "amount": 1}]),
    }
    units = {f"make_{name}": {"outputs": {name: 1}, "capacity": 15} for name in materials}
    text = " ".join(str(policies.plan(network_of(materials, units), periods=5)).split())
    assert "A shortage is likely of scarce (100% in period 0)." in text
    assert "Fully loaded: make_scarce in 5 of the next 5 periods." in text
    assert "Overdue receipts of late" in text
    assert "More stock than 5 periods will use: 495 plenty" in text
    assert re.search(r"Thrown away now, as expired or surplus: [78] fresh", text)
    assert re.search(r"Likely to expire: [78] ageing \(first in period [12]\)", text)


@pytest.mark.parametrize("width", [50, 80, 160])
def test_the_terminal_shows_one_screen(monkeypatch, capsys, width):
    monkeypatch.setenv("COLUMNS", str(width))
    materials = {f"product {i}": product(either(10, 30), fill_rate=0.9) for i in range(30)}
    units = {f"make {name}": {"outputs": {name: 1}, "capacity": 19} for name in materials}
    plan = policies.plan(network_of(materials, units), scenarios=16, holdout=50, time_limit=0)
    lines = str(plan).splitlines()
    assert len(lines) <= 36
    assert max(map(len, lines)) <= width
    assert "Run now" in lines
    assert "--full" in " ".join(lines)
    assert "The policy now" in repr(plan)
    assert main(["plan", "series", "--full"]) == 0
    text = capsys.readouterr().out
    assert "The policy: in each period" in text
    assert not re.search(r"\[\w+(, \w+)*\]|basestocks", text)


def test_notebooks_get_html_and_dataframes():
    name = "<script>x"
    network = network_of({name: product(either(10, 30))}, {"buy": {"outputs": {name: 1}}})
    plan = policies.plan(network, scenarios=4, periods=3)
    study = policies.study(network, ["deterministic"], replications=2, length=2, jobs=1)
    frontier = policies.frontier(network, [0.9, 0.99], scenarios=8, periods=3, jobs=1)
    for result in (plan, plan.policy, study, frontier):
        page = result._repr_html_()
        assert "<table>" in page
        assert "&lt;script&gt;x" in page
        assert "<script>" not in page
    frame = plan.trajectory.to_frame(network)
    assert frame.loc[(2, 3), ("demand", name)] == plan.scenarios.values[0, 2, 3]
    assert frame["rates"].columns.tolist() == ["buy"]
    assert frontier.to_frame().loc[0.99, "cost_per_period"] == frontier.points[1]["cost_per_period"]
    assert not list(Path().iterdir())
