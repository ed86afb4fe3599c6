import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import lpkit
from tests.lpkit.solving import require, solve_file

WAYS = [("big-m", "highs"), ("hull", "highs")]
WAYS += [("indicator", solver) for solver in ("gurobi", "cplex", "scip")]


def disjunctive(seed):
    """Two cells of three cases each and an implication, and the optimum by enumeration."""
    rng = np.random.default_rng(seed)
    rows, limits = rng.integers(-3, 4, (3, 2, 2)), rng.integers(-4, 6, (3, 2))
    cost, fees, link = rng.integers(-4, 5, (2, 2)), rng.integers(0, 4, (2, 3)), rng.integers(-2, 3)
    m = lpkit.Model()
    x = m.add_variables("x", {"cell": 2, "k": 2}, lower=-3, upper=4)
    a, b, c = ((x * row).sum("k") - limit for row, limit in zip(rows, limits, strict=True))
    choice = m.add_disjunctions(
        "d", {"a": a <= 0, "b": b == 0, "c": [c.between(-1, 1), x.sel(k=0) <= 2]}
    )
    m.add_constraints("total", x.sum() <= 5)
    m.add_implications("link", (choice[0, "a"] == 1) & (choice[1, "b"] == 0), x.sum() >= link)
    m.minimize((x * cost).sum() + (choice * fees).sum())
    best = np.inf
    for picks in itertools.product(range(3), repeat=2):
        left, right, bounds = [np.ones(4)], [5], []
        for cell, case in enumerate(picks):
            row = np.kron(np.eye(2)[cell], rows[case, cell])
            left += [row] if case == 0 else [row, -row]
            right += [limits[case, cell] + (case == 2)]
            right += [] if case == 0 else [(case == 2) - limits[case, cell]]
            bounds += [(-3, 2 if case == 2 else 4), (-3, 4)]
        if picks[0] == 0 and picks[1] != 1:
            left, right = [*left, -np.ones(4)], [*right, -link]
        found = linprog(cost.ravel(), left, right, bounds=bounds)
        if found.success:
            best = min(best, found.fun + fees[[0, 1], picks].sum())
    return m, None if np.isinf(best) else pytest.approx(best, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("logic", "solver"), WAYS)
@given(st.integers(0, 10**6))
def test_reformulations_agree_with_enumeration(logic, solver, seed):
    require(solver)
    m, best = disjunctive(seed)
    assert m.solve(solver, logic=logic, gap=0).objective == best


@pytest.mark.parametrize(("logic", "solver"), WAYS)
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["model.mps", "model.lp"]))
def test_reformulations_survive_a_file(logic, solver, seed, path):
    m, best = disjunctive(seed)
    m.write(path, logic=logic)
    assert lpkit.read(path).solve(gap=0).objective == best
    if best is not None:
        assert m.read_solution(solve_file(solver, path), logic=logic).objective == best


def test_big_m_is_derived_row_by_row():
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 3}, upper=[10, 4, 1])
    on = m.add_variables("on", upper=1, integer=True)
    m.add_implications("cap", on == 1, x <= 2)
    program = m.compile()
    assert program.matrix.toarray().tolist() == [[1, 0, 0, 8], [0, 1, 0, 2]]
    assert program.row_upper.tolist() == [10, 4]
    with pytest.raises(ValueError, match=r"x\[0\], so they cannot widen"):
        m.load().set_bounds(x, upper=20)


@pytest.mark.parametrize("logic", ["big-m", "hull"])
def test_a_missing_bound_names_the_variable(logic):
    m = lpkit.Model()
    x = m.add_variables("flow", {"unit": ["a", "b"]}, upper=[5, np.inf])
    m.add_disjunctions("mode", {"off": x <= 0, "on": x >= 1})
    with pytest.raises(ValueError, match=r"upper bound on flow\[b\]"):
        m.compile(logic)


def test_conditions_must_fix_binaries():
    m = lpkit.Model()
    x = m.add_variables("x", upper=1)
    on = m.add_variables("on", {"i": 3}, upper=1, integer=True)
    with pytest.raises(ValueError, match="x is not binary"):
        m.add_implications("a", x == 1, x <= 0)
    with pytest.raises(ValueError, match="leaves its variables open"):
        m.add_implications("a", on.sum() == 1, x <= 0)
    m.add_implications("a", on == 1, x <= 0)
    with pytest.raises(lpkit.SolverError, match="no indicator"):
        m.solve(logic="indicator")


def test_the_hull_is_tighter_than_big_m():
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 2}, upper=10)
    m.add_disjunctions("d", {"low": x.sum() <= 2, "mid": x.sum() <= 4, "high": x.sum() <= 6})
    m.maximize(x.sum())
    relaxed = {"solve_relaxation": True}
    assert m.solve(logic="hull", options=relaxed).objective == pytest.approx(6)
    assert m.solve(logic="big-m", options=relaxed).objective > 10


def lot_sizing(periods, upper):
    m = lpkit.Model()
    make = m.add_variables("make", {"period": periods}, upper=upper)
    stock = m.add_variables("stock", {"period": periods})
    m.add_constraints("balance", stock - stock.shift(period=1) == make - 3)
    mode = m.add_disjunctions("mode", {"off": make <= 0, "on": make >= 0})
    m.minimize(stock.sum() + 50 * mode.sel(case="on").sum())
    return m, make, mode.sel(case="on")


@pytest.mark.parametrize("solver", ["highs", "gurobi", "cplex", "scip"])
@pytest.mark.parametrize("logic", ["big-m", "hull"])
@pytest.mark.parametrize(("periods", "upper"), [(4, 1e7), (4, 1e10), (12, 1e7)])
def test_a_generous_bound_does_not_bend_the_logic(solver, logic, periods, upper):
    require(solver)
    m, make, on = lot_sizing(periods, upper)
    best = [0]  # Wagner and Whitin's recursion
    for t in range(1, periods + 1):
        best.append(min(best[t - n] + 50 + 3 * n * (n - 1) / 2 for n in range(1, t + 1)))
    loaded = m.load(solver, logic=logic)
    for _ in range(2):  # the repair leaves the loaded model as it was
        result = loaded.solve()
        assert (result.status, result.objective) == ("optimal", pytest.approx(best[-1], rel=1e-6))
        assert result.value(make)[result.value(on) < 0.5].max() < 1e-5


def test_a_file_that_bends_the_logic_is_refused():
    m, _, _ = lot_sizing(1, 1e7)
    Path("m.sol").write_text("# x\nmake(0) 3\nstock(0) 0\nmode(0,off) 0.9999997\nmode(0,on) 3e-7\n")
    with pytest.raises(lpkit.FileFormatError, match=r"breaks mode.off\[0\] by 3"):
        m.read_solution("m.sol")
