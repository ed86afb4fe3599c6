import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import lpkit


@pytest.fixture
def m():
    return lpkit.Model()


def test_zero_times_x_at_least_one_is_infeasible(m):
    m.add_constraints("never", 0 * m.add_variables("x") >= 1)
    assert m.solve().status == "infeasible"


def test_chained_comparison_says_how_to_write_a_range(m):
    x = m.add_variables("x")
    with pytest.raises(TypeError, match=r"between\(1, 5\)"):
        m.add_constraints("range", 1 <= x <= 5)


@pytest.mark.parametrize(
    "build",
    [lambda x: x >= [1, np.nan], lambda x: x * [1, np.nan] >= 1, lambda x: x * [1, np.inf] >= 1],
)
def test_bad_numbers_name_the_block_and_the_cell(m, build):
    x = m.add_variables("x", {"item": ["a", "b"]})
    with pytest.raises(ValueError, match=r"'floor' at item='b'"):
        m.add_constraints("floor", build(x))
    assert not m.constraints


def test_bad_objectives_and_bounds_are_refused(m):
    x = m.add_variables("x", {"item": ["a", "b"]})
    with pytest.raises(ValueError, match=r"x\[b\] is nan"):
        m.minimize((x * [1, np.nan]).sum())
    with pytest.raises(ValueError, match="'item'"):
        m.minimize(x)
    with pytest.raises(ValueError, match="'y' at i=1"):
        m.add_variables("y", {"i": 2}, lower=[0, 3], upper=2)
    with pytest.raises(ValueError, match="taken"):
        m.add_variables("x")
    with pytest.raises(ValueError, match="different models"):
        x + lpkit.Model().add_variables("x")
    with pytest.raises(TypeError, match="not linear"):
        m.add_constraints("square", x * x <= 1)


def test_an_array_never_enlarges_an_expression(m):
    x = m.add_variables("x", {"item": 3})
    with pytest.raises(ValueError, match=r"'x'.*\(3, 1\).*item"):
        _ = x >= np.ones((3, 1))
    with pytest.raises(ValueError, match="axis 'item' needs 3"):
        _ = np.ones(4) + x


def test_pandas_is_aligned_by_label(m):
    x = m.add_variables("x", {"item": ["a", "b"]}, upper=0)
    y = m.add_variables("y", {"t": 2, "item": ["a", "b"]}, upper=0)
    result, series = m.solve(), pd.Series({"b": 100, "a": 1})
    frame = pd.DataFrame({1: [4, 3], 0: [2, 1]}, index=["b", "a"])
    assert result.value(x + series).tolist() == result.value(series + x).tolist() == [1, 100]
    assert result.value(y + frame).tolist() == [[1, 2], [3, 4]]
    assert result.value(y + frame.stack()).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="lacks 'b' of axis 'item'"):
        x + pd.Series({"a": 1}).rename_axis("item")


def test_expressions_meet_by_axis_name_and_label(m):
    x = m.add_variables("x", {"item": ["a", "b"]}, lower=[1, 2], upper=[1, 2])
    y = m.add_variables("y", {"item": ["b", "a"]}, lower=[20, 10], upper=[20, 10])
    assert m.solve().value(x + y).tolist() == [11, 22]
    with pytest.raises(ValueError, match="axis 'item'"):
        x + m.add_variables("z", {"item": ["a", "c"]})


def test_repeated_terms_add_up(m):
    x = m.add_variables("x")
    m.add_constraints("twice", x + x >= 1)
    m.add_constraints("often", sum(x for _ in range(200)) <= 100)
    m.minimize(x)
    assert m.solve().objective == 0.5


def test_constants_count(m):
    m.minimize(7)
    assert m.solve().objective == 7
    m.minimize(m.add_variables("x") + 1)
    assert m.solve().objective == 1


def test_a_small_coefficient_is_kept_or_reported(m):
    x = m.add_variables("x")
    m.add_constraints("small", 1e-10 * x >= 1)
    m.minimize(x)
    assert m.solve().objective == pytest.approx(1e10)
    m.add_constraints("tiny", 1e-14 * x >= 0)
    with pytest.warns(UserWarning, match="1e-14 for x in tiny"):
        m.solve()


@pytest.mark.parametrize("masked", ["none", "by item", "by scenario", "in one cell"])
@pytest.mark.parametrize("weights", [(), (4,), (400, 5, 4)])
def test_large_expressions_agree_with_numpy_whether_or_not_scenarios_repeat(m, masked, weights):
    rng, shape = np.random.default_rng(0), (400, 5, 4)
    mask = np.ones(shape, bool)
    hole = {"none": np.s_[:0], "by item": np.s_[..., 1], "by scenario": np.s_[::8]}
    mask[hole.get(masked, (7, 1, 2))] = False
    values, weight = rng.random(shape) * mask, rng.random(weights)
    x = m.add_variables("x", {"s": 400, "t": 5, "i": 4}, lower=values, upper=values, mask=mask)
    matrix = rng.random((4, 3)) * [[1, 0, 1], [0, 0, 0], [1, 1, 1], [0, 1, 0]]
    y = m.add_variables("y", {"s": 400, "t": 5, "j": 3}, lower=-np.inf)
    scaled = x * weight
    m.add_constraints("y", (scaled.shift(t=1) - scaled).dot("i", matrix, "j") * [1, 2, 3] == y)
    expected = -np.diff(values * weight, axis=1, prepend=0) @ matrix * [1, 2, 3]
    np.testing.assert_allclose(m.solve().value(y), expected, atol=1e-9)


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_follows_the_nonzeros_of_ragged_groups_and_products(m):
    x = m.add_variables("x", {"i": 20_000})
    groups = np.append(np.zeros(10_000, int), np.arange(1, 10_001))
    assert peak_bytes(lambda: m.add_constraints("g", x.group_sum("i", groups, "g") <= 1)) < 5e6
    matrix = sparse.eye_array(20_000)
    assert peak_bytes(lambda: m.add_constraints("p", x.dot("i", matrix, "j") <= 1)) < 5e6
    assert m.compile().size["nonzeros"] == 40_000


def test_a_mask_costs_no_more_than_itself(m):
    mask = np.eye(2000, dtype=bool)

    def build():
        x = m.add_variables("x", {"i": 2000, "j": 2000}, mask=mask)
        m.add_constraints("rows", (2 * x + x.shift(i=1)).sum("j") <= 1)
        m.add_constraints("cells", x <= 1)

    assert peak_bytes(build) < 3 * mask.nbytes
    assert m.compile().size == {"columns": 2000, "integers": 0, "rows": 4000, "nonzeros": 5999}


@given(st.integers(0, 10**6))
def test_every_operation_agrees_with_numpy(seed):
    rng = np.random.default_rng(seed)
    a, b, c = shape = tuple(rng.integers(1, 5, 3))
    m = lpkit.Model()
    mask, value, other = rng.random(shape) < 0.7, rng.normal(size=shape), rng.normal(size=(c, a))
    x = m.add_variables("x", {"a": a, "b": b, "c": c}, lower=value, upper=value, mask=mask)
    y = m.add_variables("y", {"c": c, "a": a}, lower=other, upper=other)
    factor, offset = rng.normal(size=(b, 1)), rng.normal(size=c)
    e, v = x * factor + offset, value * mask * factor + offset
    matrix = rng.normal(size=(b, 3)) * (rng.random((b, 3)) < 0.6)
    source, groups = rng.integers(-1, b, b), rng.integers(0, 2, b)
    shifted = np.concatenate([np.zeros((a, 1, c)), v[:, :-1]], axis=1)
    pairs = [
        (y - e / 2, other.T[:, None] - v / 2),
        (e.sum("a", "c"), v.sum(axis=(0, 2))),
        (e.sum(), v.sum()),
        (e.shift(b=1), shifted),
        (e[-1, :, ::2], v[-1, :, ::2]),
        (e.sel(b=b - 1), v[:, -1]),
        (e.where(value > 0), v * (value > 0)),
        (e.gather("b", source), v[:, source] * (source >= 0)[:, None]),
        (e.dot("b", sparse.csc_array(matrix), "k"), np.einsum("abc,bk->akc", v, matrix)),
        (e.group_sum("b", groups, {"g": 2}), np.einsum("abc,bg->agc", v, np.eye(2)[groups])),
        ((y + 1).expand({"a": a, "n": 2}), np.repeat(other.T[:, None] + 1, 2, axis=1)),
        (y.sum("c") + y.sum("a").rename(c="d"), other.sum(0)[:, None] + other.sum(1)),
    ]
    for number, (expression, expected) in enumerate(pairs):
        m.add_constraints(f"c{number}", expression.between(expected - 1e-6, expected + 1e-6))
    result = m.solve()
    for expression, expected in pairs:
        np.testing.assert_allclose(result.value(expression), expected, atol=1e-9)


def test_repr_reads_like_the_algebra(m):
    x = m.add_variables("make", {"product": ["glycol", "oxide"]}, upper=[4, np.inf])
    on = m.add_variables("on", upper=1, integer=True)
    m.add_constraints("feed", (x * [1, 2.5]).sum() - on <= 10)
    m.add_implications("idle", on == 0, x["glycol"] <= 0)
    m.maximize(x["oxide"] + 7)
    assert repr(m).splitlines() == [
        "Maximize make[oxide] + 7",
        "Subject to",
        "  feed: make[glycol] + 2.5 make[oxide] - on <= 10",
        "  idle: on == 0 implies make[glycol] <= 0",
        "Variables",
        "  Variable make (product: 2)",
        "    0 <= make[glycol] <= 4",
        "    make[oxide] >= 0",
        "  Variable on: 0 <= on <= 1, integer",
    ]


def test_a_program_is_immutable(m):
    m.add_constraints("c", m.add_variables("x") <= 1)
    program = m.compile()
    for array in (program.cost, program.upper, program.matrix.data):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2


def test_indices_mean_what_they_do_in_numpy_and_pandas(m):
    x = m.add_variables("x", {"i": 2, "j": 3, "item": ["a", "b"]})
    assert list(x[..., 0].axes) == ["i", "j"]
    assert x.isel(item=pd.Series({"b": True, "a": False})).axes["item"] == ("b",)
    with pytest.raises(TypeError, match="isel"):
        x.sel(i=[True, False])
    with pytest.raises(ValueError, match="axis 'i'"):
        x[None]


def test_a_variable_on_the_right_stays_on_the_right(m):
    x, y = m.add_variables("x"), m.add_variables("y", lower=1)
    rows = m.add_constraints("c", 2 * x == y)
    m.minimize(x)
    assert m.solve().dual(rows) == 0.5


def test_reduced_costs_price_the_bounds():
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 3}, upper=[4e7, 9e7, 9e7], size=1e7)
    m.add_constraints("total", x.sum() >= 6e7)
    m.minimize((x * [1, 3, 8]).sum())
    assert m.solve().reduced_cost(x) == pytest.approx([-2, 0, 5])
