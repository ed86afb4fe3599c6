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


BOTH_WAYS = [("a", "b"), ("b", "a"), ("a", "a")]


def test_levels_in_another_order_are_matched_by_name():
    values = arcs(BOTH_WAYS)
    swapped = values.swaplevel()
    model, x = fixed(values)
    y = model.add_variables("y", {"arc": swapped.index}, lower=swapped, upper=swapped)
    result = model.solve()
    assert_same(result.series(x + y), 2 * values)
    groups = pd.Series(list("pqr"), values.index, name="group")
    found = result.series(x.group_sum("arc", groups.swaplevel(), "group"))
    assert_same(found, values.groupby(groups).sum())
    # Labels that are looked up are plain tuples, so this gives the flow on each reverse arc.
    assert result.value(x.lookup("arc", swapped.index, "reverse")).tolist() == [4, 1, 9]


def test_a_missing_label_in_a_level_is_a_group_of_its_own():
    values = arcs([("a", "u"), (None, "u"), ("a", "v")])
    model, x = fixed(values)
    expected = values.groupby("source", dropna=False).sum()
    assert model.solve().value(x.sum("sink")).tolist() == expected.tolist()


def test_a_series_may_have_the_levels_of_one_axis_and_another_axis():
    values = arcs(BOTH_WAYS)
    table = pd.concat({1: values, 2: 10 * values}, names=["week"])
    shuffled = table.reorder_levels(["sink", "week", "source"])[::-1]
    model = lpkit.Model()
    axes = {"week": [1, 2], "arc": values.index}
    x = model.add_variables("x", axes, lower=shuffled, upper=shuffled)
    result = model.solve()
    assert_same(result.series(x), table)
    assert not result.value(x - result.series(x)).any()


def test_an_axis_with_the_name_of_a_level_warns_that_it_is_not_joined():
    values = arcs(BOTH_WAYS)
    model, x = fixed(values)
    is_open = model.add_variables("open", {"source": ["a", "b"]})
    with pytest.warns(UserWarning, match=r"\.lookup\('source', 'source'"):
        assert (x - is_open).shape == (3, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (x - is_open.lookup("source", "source", {"arc": values.index})).shape == (3,)
        assert (x.expand(is_open.axes) - is_open).shape == (2, 3)


def test_xarray_is_aligned_in_matrices_masks_positions_and_groups():
    xarray = pytest.importorskip("xarray")
    model = lpkit.Model()
    x = model.add_variables("x", {"i": ["a", "b"]}, lower=[1, 10], upper=[1, 10])
    values = arcs(BOTH_WAYS)
    flow = model.add_variables("flow", {"arc": values.index}, lower=values, upper=values)
    result = model.solve()

    def backwards(data):
        return xarray.DataArray(data, {"i": ["b", "a"]})

    matrix = xarray.DataArray([[1, 2], [3, 4]], {"j": ["u", "v"], "i": ["b", "a"]})
    expected = xarray.dot(matrix, backwards([10, 1])).to_series()
    assert_same(result.series(x.dot("i", matrix, "j")), expected)
    assert result.value(x.dot("i", matrix, {"k": ["v", "u"]})).tolist() == [34, 12]
    assert result.value(x.isel(i=backwards([True, False]))).tolist() == [10]
    assert result.value(x.gather("i", backwards([0, 1]))).tolist() == [10, 1]
    assert result.value(x.lookup("i", backwards(["a", "b"]), x.axes)).tolist() == [10, 1]
    by_group = result.series(x.group_sum("i", backwards(["p", "q"]), "group"))
    assert by_group.to_dict() == {"p": 10, "q": 1}
    assert not result.value(flow - xarray.DataArray(values.swaplevel(), dims="arc")).any()
