"""Dates in a case: the start, exceptions, receipts and states."""

import datetime as dt
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netmodel
import policies
from netmodel import InputError

START = dt.date(2027, 1, 4)


def plant(capacity=100, period="week", start=START, **product):
    graph = nx.DiGraph([("plant", "product")], format=2, period=period, start=start)
    graph.add_node("plant", kind="unit", capacity=capacity)
    keys = {"demand": 50, "holding_cost": 1, "backorder_cost": 9} | product
    graph.add_node("product", kind="material", **keys)
    return netmodel.Network(graph)


def with_exceptions(value, *exceptions):
    keys = ("from", "to", "value")
    return {"value": value, "except": [dict(zip(keys, one, strict=True)) for one in exceptions]}


@given(
    st.sampled_from(["day", "week", "month"]),
    st.dates(dt.date(2027, 1, 1), dt.date(2027, 12, 31)),
    st.sampled_from([168, {"cycle": [10, 20, 30]}, [5, 6, 7]]),
    st.lists(st.tuples(st.integers(-20, 90), st.integers(0, 40), st.integers(0, 9)), max_size=3),
)
def test_exceptions_equal_a_mean_over_the_days_of_each_period(period, start, value, raw):
    day = dt.timedelta(days=1)
    exceptions = [(start + a * day, start + (a + n) * day, x) for a, n, x in raw]
    network = plant(with_exceptions(value, *exceptions), period, start).continued
    usual = plant(value, period, start).continued.known("capacity", range(140))[:, 0]
    expected = []
    for t, base in enumerate(usual):
        first, end = (network.calendar.date_of(t + k) for k in (0, 1))
        days = [first + k * day for k in range((end - first).days)]
        latest = [[base, *(x for a, b, x in exceptions if a <= d <= b)][-1] for d in days]
        expected.append(np.mean(latest))
    assert network.known("capacity", range(140))[:, 0] == pytest.approx(expected)


@pytest.mark.slow
def test_a_shutdown_is_built_ahead_for_and_does_not_set_the_horizon():
    network = plant(with_exceptions(100, ("2027-01-18", "2027-01-24", 0), (80, 81, 0)))
    plan = policies.plan(network, "deterministic")
    assert len(plan.scenarios.periods) == 12
    assert plan.trajectory.rates[:4, 0, 0] == pytest.approx([50, 100, 0, 50])
    assert policies.plan(network, long_run=True).problem.state.period >= 82


def test_a_parameter_of_a_distribution_can_have_exceptions():
    network = plant(demand={"kind": "poisson", "mean": with_exceptions(50, (2, 2, 0))})
    demand = netmodel.sample(network, 50, 4).values[0]
    assert demand.any(axis=1).tolist() == [True, True, False, True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "soon"}, "start: expected a date"),
        ({"period": None}, "needs the case's period"),
        (
            {"start": None, "capacity": with_exceptions(1, (START, START, 0))},
            "needs the case's 'st",
        ),
        ({"capacity": with_exceptions(1, (3, 1, 0))}, "Swap the two"),
        ({"capacity": with_exceptions(1, (1, 1, -2))}, "must not be negative"),
        ({"capacity": with_exceptions({"kind": "poisson", "mean": 3}, (1, 1, 0))}, "parameters"),
        ({"capacity": {"value": 1, "except": [{"from": 1}]}}, "'from', 'to' and 'value'"),
    ],
)
def test_a_faulty_date_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plant(**keys)


def test_receipts_and_a_state_by_date():
    due = ["2026-12-20", dt.date(2027, 1, 10), "2027-01-11", 3]
    network = plant(receipts=[{"due": date, "amount": 10} for date in due])
    assert network.state.receipts == {"product": ((0, 20), (1, 10), (3, 10))}
    assert "Overdue" in " ".join(network.notes)
    text = "format = 1\nstock.product = 5\nreceipts.product = [{ due = 2027-02-11, amount = 96 }]\n"
    Path("state.toml").write_text(text + "date = 2027-01-20")
    state = netmodel.read_state(network, "state.toml")
    assert (state.period, state.receipts) == (2, {"product": ((5, 96),)})
    Path("state.toml").write_text(text + "date = 2026-01-20")
    with pytest.raises(InputError, match="before the case's start"):
        netmodel.read_state(network, "state.toml")
