import gzip
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpkit
from tests.lpkit.solving import LABELS, SOLVERS, load_file, random_model, require, solve_file

FORMS = ["mps", "lp"]


@pytest.mark.parametrize("solver", SOLVERS)
@given(st.integers(0, 10**6), st.sampled_from(FORMS), st.booleans(), st.booleans())
def test_every_solver_finds_the_same_optimum(solver, seed, form, native, short):
    m, path = random_model(seed), f"model.{form}"
    m.write(path, target=solver if native else None, names="short" if short else "readable")
    result = m.read_solution(solve_file(solver, path))
    assert result.objective == pytest.approx(m.solve(gap=0).objective, abs=1e-4)


@settings(max_examples=100)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["mps", "lp", "mps.gz", "lp.gz"]),
    st.sampled_from([None, *SOLVERS]),
)
def test_reading_restores_the_original(seed, form, target):
    m = random_model(seed)
    m.write(f"model.{form}", target=target)
    before, after = m.compile(), lpkit.read(f"model.{form}").compile()
    kept = np.isfinite(before.row_lower) | np.isfinite(before.row_upper)
    for field in ("cost", "constant", "maximize", "lower", "upper", "integer"):
        np.testing.assert_array_equal(getattr(after, field), getattr(before, field))
    np.testing.assert_array_equal(after.matrix.toarray(), before.matrix.toarray()[kept])
    np.testing.assert_allclose(after.row_lower, before.row_lower[kept], rtol=1e-15)
    np.testing.assert_allclose(after.row_upper, before.row_upper[kept], rtol=1e-15)


def maximum_with_a_constant(m):
    m.maximize(3 * m.add_variables("x", upper=2) + 2)
    return 8


def integer_without_upper_bound(m):
    x = m.add_variables("x", integer=True)
    m.add_constraints("c", x <= 9)
    m.minimize(-x)
    return -9


def negative_zero(m):
    m.minimize(m.add_variables("x", lower=-0.0) - m.add_variables("y", lower=-1, upper=-0.0))
    return 0


def a_third_of_a_million(m):
    x = m.add_variables("x", upper=1_000_000 / 3)
    m.add_constraints("c", 3 * x == 1_000_000)
    m.minimize(x)
    return 1_000_000 / 3


def no_columns(m):
    m.minimize(7)
    return 7


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "build",
    [
        maximum_with_a_constant,
        integer_without_upper_bound,
        negative_zero,
        a_third_of_a_million,
        no_columns,
    ],
)
def test_small_files_that_have_tripped_other_tools(solver, form, build):
    m = lpkit.Model()
    expected = build(m)
    m.write(f"model.{form}")
    assert m.read_solution(solve_file(solver, f"model.{form}")).objective == pytest.approx(expected)


def test_names_are_readable_legal_distinct_and_map_back():
    m = lpkit.Model()
    m.add_variables("stock", {"scenario": 4, "period": 3, "product": ["glycol"]})
    m.add_variables("x", {"a": LABELS, "b": LABELS})
    for name in ("end", "e1", "_end", "y" * 200, "y" * 201):
        m.add_variables(name)
    names = m.file_names()
    assert len(names) == m.compile().size["columns"]
    assert names["stock(3,2,glycol)"] == ("stock", (3, 2, "glycol"))
    assert {labels for name, labels in names.values() if name == "x"} == {
        (a, b) for a in LABELS for b in LABELS
    }
    assert all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.,()]{0,99}", name) for name in names)
    assert not {"end", "e1"} & names.keys()
    m.write("model.lp")
    assert list(lpkit.read("model.lp").variables["x"].axes["column"]) == list(names)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_model_of_many_chunks_round_trips(form):
    rng, m = np.random.default_rng(0), lpkit.Model()
    x = m.add_variables("x", {"i": 300, "j": 120}, upper=5, integer=rng.random((300, 120)) < 0.5)
    m.add_constraints("c", (x - x.shift(j=1) * rng.random(120)).between(0, 3))
    m.add_constraints("all", x.sum() <= 4)
    m.write(f"model.{form}")
    before, after = m.compile(), lpkit.read(f"model.{form}").compile()
    assert (before.matrix != after.matrix).nnz == 0
    assert (before.integer == after.integer).all()
    assert (before.row_upper == after.row_upper).all()


def test_output_is_deterministic_and_gzip_holds_the_same_text():
    for name in ("a.mps.gz", "b.mps.gz", "c.mps"):
        random_model(3).write(name)
    assert Path("a.mps.gz").read_bytes() == Path("b.mps.gz").read_bytes()
    assert gzip.decompress(Path("a.mps.gz").read_bytes()) == Path("c.mps").read_bytes()


def test_a_failed_write_leaves_the_old_file():
    Path("start.mst").write_text("old")
    m = random_model(0)
    with pytest.raises(ValueError, match="glpk does not read"):
        m.write_start("start.mst", m.solve(), target="glpk")
    assert [(p.name, p.read_text()) for p in Path().iterdir()] == [("start.mst", "old")]


def test_cbc_takes_the_start_file():
    require("cbc")
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 4}, upper=3, integer=True)
    m.add_constraints("c", (x * [3, 5, 7, 9]).sum() >= 20)
    m.minimize((x * [4, 6, 8, 11]).sum())
    m.write("model.mps")
    m.write_start("start.sol", {x: [3, 3, 0, 0]}, target="cbc")
    command = ["cbc", "model.mps", "-preprocess", "off", "-mipstart", "start.sol", "-solve"]
    assert "solution with cost 30" in subprocess.check_output(command, text=True)


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "highs", "scip"])
def test_solvers_take_the_start_file(solver):
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 12}, upper=1, integer=True)
    weights = np.random.default_rng(0).integers(100, 999, (3, 12))
    start = np.arange(12) % 2
    m.add_constraints("c", x.dot("i", weights.T, "k") == weights @ start)
    m.minimize(x.sum() + 1)
    m.write("model.mps")
    path = "start.mst" if solver in ("gurobi", "cplex") else "start.sol"
    m.write_start(path, {x: start}, target=solver)
    model = load_file(solver, "model.mps")
    if solver == "gurobi":
        model.read(path)
        model.update()
        found = [v.Start for v in model.getVars()]
    elif solver == "cplex":
        model.MIP_starts.read(path)
        found = model.MIP_starts.get_starts(0)[0].val
    elif solver == "highs":
        model.readSolution(path, 0)
        found = model.getSolution().col_value
    else:
        solution = model.readSolFile(path)
        assert model.checkSol(solution, original=True)
        found = [solution[v] for v in sorted(model.getVars(), key=lambda v: v.getIndex())]
    assert list(found)[:12] == start.tolist()
