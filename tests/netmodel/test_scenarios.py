import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netmodel
from netmodel import InputError
from tests.networks import either, network_of, product

CHAIN = np.array([[0.7, 0.25, 0.05], [0.15, 0.7, 0.15], [0, 0.3, 0.7]])
MARKOV = {"kind": "markov", "values": [1, 2, 3], "transitions": CHAIN, "now": 1}


def demands(*distributions):
    return network_of(
        {f"p{i}": product(distribution, supply=99) for i, distribution in enumerate(distributions)},
        {},
    )


@pytest.mark.parametrize("method", ["monte-carlo", "latin-hypercube"])
@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        ({"kind": "normal", "mean": 50, "cv": 0.1}, stats.norm(50, 5)),
        ({"kind": "gamma", "mean": 6, "sd": 3}, stats.gamma(4, scale=1.5)),
        ({"kind": "poisson", "mean": 4.5}, stats.poisson(4.5)),
        (either(0, 1) | {"probabilities": [0.7, 0.3]}, stats.bernoulli(0.3)),
        (stats.lognorm(0.5), stats.lognorm(0.5)),
    ],
)
def test_draws_follow_their_law(distribution, reference, method):
    scenarios = netmodel.sample(demands(distribution), 20_000, 3, method=method)
    present, first, second = scenarios.values[0]
    assert present == pytest.approx(reference.mean())
    points = reference.ppf([0.1, 0.5, 0.9])
    tolerance = 1e-4 if method == "latin-hypercube" else 0.012
    assert (first[:, None] <= points).mean(0) == pytest.approx(reference.cdf(points), abs=tolerance)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.03


def test_a_chain_continues_from_the_observed_state_and_calendar():
    network = demands(MARKOV, {"kind": "normal", "mean": {"cycle": [10, 20, 30]}, "sd": 0})
    state = netmodel.observe(network, 4, now={"demand.p0": 3})
    chain, cycle = netmodel.sample(network, 20_000, 3, state=state).values
    shares = [(chain[2] == value).mean() for value in (1, 2, 3)]
    assert shares == pytest.approx((CHAIN @ CHAIN)[2], abs=0.01)
    assert cycle[:, 0].tolist() == [20, 30, 10]


def test_enumeration_has_exact_probabilities():
    scenarios = netmodel.enumerate_scenarios(demands(MARKOV, either(4, 8)), 3)
    assert len(scenarios) == 8 * 4
    expected = [(CHAIN @ CHAIN)[0] @ [1, 2, 3], 6]
    assert scenarios.values[:, 2] @ scenarios.probability == pytest.approx(expected)
    assert len(netmodel.history_tree(scenarios)) == 1 + 6 + 32


def test_a_joint_sampler_is_called_once():
    def together(generator, count, periods, observed):
        common = generator.random((count, len(periods)))
        return {"demand.p0": common, "demand.p1": 2 * common}

    first, second = netmodel.sample(demands(together, together), 5, 3).values
    assert second == pytest.approx(2 * first)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: netmodel.enumerate_scenarios(demands(stats.norm(9)), 2), "cannot all be listed"),
        (lambda: netmodel.enumerate_scenarios(demands(either(1, 2)), 2001), r"about 10\^602"),
        (lambda: netmodel.sample(demands(either(1, 2)), 10**12, 50), "GB of memory"),
        (lambda: netmodel.sample(demands([1, 2]), 1, 3), "'p0', demand: the list has 2 periods"),
    ],
)
def test_impossible_requests_are_refused(request_, message):
    with pytest.raises(InputError, match=message):
        request_()


def resampled(frame, periods=12, **keys):
    distributions = [{"kind": "history", "data": frame, "column": name, **keys} for name in frame]
    return netmodel.sample(
        demands(*distributions), 20_000, periods, method="monte-carlo", draw_present=True
    ).values


@pytest.fixture
def history():
    rng, level = np.random.default_rng(0), np.zeros(400)
    for t in range(1, 400):
        level[t] = 0.8 * level[t - 1] + rng.normal()
    return pd.DataFrame({"a": 50 + level, "b": 30 + level + rng.normal(size=400)})


@pytest.mark.parametrize("block", [1, 6])
def test_resampling_keeps_means_and_cross_correlation(history, block):
    a, b = resampled(history, block=block)
    assert a.mean(axis=1) == pytest.approx(history.a.mean(), abs=0.05)
    assert np.corrcoef(a.ravel(), b.ravel())[0, 1] == pytest.approx(
        history.a.corr(history.b), abs=0.01
    )


@pytest.mark.parametrize("block", [1, 6])
def test_only_blocks_keep_the_autocorrelation(history, block):
    a, _ = resampled(history, block=block)
    expected = history.a.autocorr() if block > 1 else 0
    assert np.corrcoef(a[2], a[3])[0, 1] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("block", [1, 5])
def test_draws_keep_their_place_in_the_season(block):
    (values,) = resampled(pd.DataFrame({"a": np.arange(31.0)}), periods=40, season=7, block=block)
    assert (values % 7 == (31 + np.arange(40)[:, None]) % 7).all()
    assert set(values.ravel()) == set(range(31))


def test_a_back_test_does_not_see_its_future():
    series = pd.Series(np.arange(30.0), pd.date_range("2024-01-01", periods=30))
    network = demands({"kind": "history", "data": series, "season": 7})
    past = netmodel.sample(network.before("2024-01-16"), 500, 8, draw_present=True).values[0]
    assert past.max() == 14
    assert set(past[0]) == {1, 8}
    assert netmodel.replay(network, "2024-01-16", 5).values[0, 0].tolist() == [15, 22]


def test_an_array_serves_as_history():
    network = demands({"kind": "history", "data": np.array([3, 5])})
    assert set(netmodel.sample(network, 50, 2).values[0, 1]) == {3, 5}
