"""Data and results with labels: pandas indexes, their levels, and xarray."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lpkit

PAIRS = st.lists(
    st.tuples(st.sampled_from(["a", "b", "a_1"]), st.sampled_from(["1", "1_1", "é"])),
    min_size=1,
    unique=True,
)


def fixed(values):
    """Return a model, and a variable that is fixed at a Series' values."""
    model = lpkit.Model()
    return model, model.add_variables("x", {"arc": values.index}, lower=values, upper=values)


def arcs(pairs):
    index = pd.MultiIndex.from_tuples(pairs, names=["source", "sink"])
    return pd.Series(np.arange(1.0, 1 + len(pairs)) ** 2, index)


def assert_same(found, expected):
    assert found.to_dict() == pytest.approx(expected.to_dict())
    assert found.index.names == expected.index.names


@given(PAIRS)
def test_levels_sum_select_and_join_as_in_pandas(pairs):
    values = arcs(pairs)
    model, x = fixed(values)
    toll = pd.Series({"b": 3.0, "a_1": 5.0, "a": 2.0, "unused": 9.0}).rename_axis("source")
    level = model.add_variables("level", {"source": toll.index}, lower=toll, upper=toll)
    result = model.solve()
    source = pairs[0][0]
    assert_same(result.series(x), values)
    assert_same(result.series(x.sum("sink")), values.groupby("source").sum())
    assert_same(result.series(x.group_sum("arc", "sink", "sink")), values.groupby("sink").sum())
    assert_same(result.series(x.sel(source=source)), values.xs(source))
    assert_same(result.series(x.sel(source=[source])), values.loc[[source]])
    assert_same(result.series(x - values[::-1].swaplevel()), 0 * values)
    assert_same(result.series(x * toll), values.mul(toll, level="source"))
    joined = level.lookup("source", "source", {"arc": values.index})
    assert_same(result.series(x + joined), values.add(toll, level="source"))
    assert result.value(x.sum("sink", "source")) == values.sum()


@given(PAIRS)
def test_an_index_gives_the_names_that_its_labels_do(pairs):
    by_labels = lpkit.Model()
    by_labels.add_variables("x", {"arc": pairs})
    assert fixed(arcs(pairs))[0].file_names() == by_labels.file_names()


def test_repeated_labels_are_looked_up_through_a_series():
    model = lpkit.Model()
    price = model.add_variables("price", {"node": ["a", "b"]}, lower=[1, 2], upper=[1, 2])
    tails = pd.Series(["b", "a", "b"], [10, 20, 30])
    found = model.solve().series(price.lookup("node", tails, "arc"))
    assert found.to_dict() == {10: 2, 20: 1, 30: 2}
    with pytest.raises(lpkit.ModelError, match="no label 'c'"):
        price.lookup("node", ["c"], "arc")


def test_xarray_is_aligned_by_name_and_label():
    xarray = pytest.importorskip("xarray")
    need = pd.Series(
        [1.0, 2, 3, 4], pd.MultiIndex.from_product([["a", "b"], ["u", "v"]], names=["i", "j"])
    )
    model = lpkit.Model()
    x = model.add_variables("x", {"j": ["v", "u"], "i": ["b", "a"]})
    model.add_constraints("need", x >= need.to_xarray())
    model.minimize(x.sum())
    result = model.solve()
    assert_same(result.series(x), need.swaplevel())
    unlabelled = xarray.DataArray([10, 20], dims="j")
    assert result.value(x * unlabelled).tolist() == [[40, 20], [60, 20]]
    with pytest.raises(lpkit.ModelError, match="lacks 'b'"):
        x + need.to_xarray().sel(i=["a"])
    with pytest.raises((TypeError, ValueError)):  # xarray does not hand the operation over
        model.add_constraints("other way", need.to_xarray() <= x)


def test_a_position_that_looks_like_a_label_warns():
    model = lpkit.Model()
    x = model.add_variables("x", {"week": [1, 2, 3]}, lower=[5, 6, 7], upper=[5, 6, 7])
    with pytest.warns(UserWarning, match=r"\.sel\(week=1\).*\.isel\(week=1\)"):
        assert model.solve().value(x[1]) == 6
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model.solve().value(x[0] + x[-1]) == 12


def test_a_series_on_an_axis_that_is_lacking_names_expand():
    is_open = lpkit.Model().add_variables("open", {"plant": 2})
    with pytest.raises(lpkit.ModelError, match=r"\.expand\(\{'shop'"):
        pd.Series([1, 2, 3], pd.Index(list("xyz"), name="shop")) * is_open


def test_duals_and_slacks_by_label():
    model = lpkit.Model()
    x = model.add_variables("x", {"k": list("abc")}, lower=[0, 5, 0], mask=[True, True, False])
    need = model.add_constraints("need", x >= 2, mask=[True, True, False])
    model.minimize((x * [3, 4, 5]).sum())
    result = model.solve()
    assert need.axes == {"k": ("a", "b", "c")}
    assert result.series(x).to_dict() == {"a": 2, "b": 5}
    assert result.dual_series(need).to_dict() == {"a": 3, "b": 0}
    assert result.slack(need).tolist() == [0, 3, 0]


@pytest.mark.parametrize("file", ["m.lp", "m.mps"])
def test_the_duals_of_a_cplex_solution_file_are_read(file):
    cplex = pytest.importorskip("cplex")
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2})
    model.add_constraints("free", x.sum() <= np.inf)
    rows = [
        model.add_constraints("range", (x[0] - x[1]).between(-1, 1)),
        model.add_constraints("total", x.sum() <= 5),
    ]
    model.maximize((x * [3, 1]).sum())
    model.write(file)
    outside = cplex.Cplex(file)
    outside.solve()
    outside.solution.write("m.sol")
    result = model.read_solution("m.sol")
    assert [float(result.dual(one)) for one in rows] == pytest.approx([1, 2])
