"""The conformance suite: every back end passes every test here."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import lpkit
from lpkit.solvers.interrupts import is_left_running, run_interruptibly
from tests.lpkit.solving import PACKAGES, random_model, require


@pytest.fixture(params=PACKAGES)
def solver(request):
    require(request.param)
    return request.param


def market_split():
    """Easy to find solutions to, and far too hard to finish."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 50}, upper=1, integer=True)
    over, under = (m.add_variables(name, {"k": 6}) for name in ("over", "under"))
    m.add_constraints("split", x.dot("i", weights.T, "k") - over + under == weights.sum(1) // 2)
    m.minimize((over + under).sum())
    return m


def test_random_models(solver):
    for seed in range(25):
        m = random_model(seed)
        result = m.solve(solver, gap=0, threads=1 + seed % 2)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(m.solve(gap=0).objective, abs=1e-5)
        assert result.bound == pytest.approx(result.objective, abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_are_slopes_of_the_objective(solver, sign):
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 5}, lower=-np.inf)
    rows = [x[0] >= 1, 2 * x[1] <= 4, x[2] + x[0] == 3, x[3].between(1, 2), x[4].between(1, 2)]
    handles = [m.add_constraints(f"c{i}", row) for i, row in enumerate(rows)]
    (m.minimize if sign > 0 else m.maximize)(sign * (x * [5, -2, 3, 4, -6]).sum())
    result = m.solve(solver)
    assert [sign * result.dual(handle) for handle in handles] == pytest.approx([2, -1, 3, 4, -6])


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded(solver, integer):
    m = lpkit.Model()
    x = m.add_variables("x", integer=integer)
    m.maximize(x)
    assert m.solve(solver).status in ("unbounded", "infeasible_or_unbounded")
    m.add_constraints("c", x <= -1)
    result = m.solve(solver)
    assert result.status in ("infeasible", "infeasible_or_unbounded")
    assert result.objective is None
    with pytest.raises(lpkit.NoSolutionError, match="infeasible"):
        result.value(x)


def test_changes_to_a_loaded_model(solver):
    m = lpkit.Model()
    x, y = m.add_variables("x"), m.add_variables("y")
    cap, band = m.add_constraints("cap", x <= 5), m.add_constraints("band", y.between(1, 2))
    m.minimize(x + y)
    loaded = m.load(solver)
    loaded.set_rhs(cap, 4)
    first = loaded.solve()
    loaded.set_objective(10 - x - y)
    assert loaded.solve().objective == 4
    loaded.set_bounds(x, upper=3)
    loaded.set_rhs(band, (0, 6))
    assert loaded.solve().objective == 1
    assert first.objective == m.solve(solver).objective == 1
    assert first.value(x) == 0  # the row stayed an inequality


def node_limit(solver, count):
    names = {"highs": "mip_max_nodes", "gurobi": "NodeLimit", "cplex": "mip.limits.nodes"}
    return {names.get(solver, "limits/nodes"): count}


def test_a_time_limit_stops_a_solve_that_would_never_end(solver):
    assert market_split().solve(solver, time_limit=0.1).status == "time_limit"


def test_a_stopped_solve_keeps_the_incumbent_and_the_gap(solver):
    result = market_split().solve(solver, options=node_limit(solver, 20))
    assert result.bound < result.objective
    assert result.gap == pytest.approx(1 - result.bound / result.objective)


def test_a_start_is_used(solver):
    rng, m = np.random.default_rng(0), lpkit.Model()
    weights, hidden = rng.integers(0, 100, (6, 50)), rng.integers(0, 2, 50)
    x = m.add_variables("x", {"i": 50}, upper=1, integer=True)
    m.add_constraints("split", x.dot("i", weights.T, "k") == weights @ hidden)
    result = m.solve(solver, start={x: hidden}, options=node_limit(solver, 5))
    assert result.value(x) == pytest.approx(hidden)


def test_native_options_and_log(solver, capfd):
    options = node_limit(solver, 1)
    assert market_split().solve(solver, options=options).status == "limit"
    assert capfd.readouterr().out == ""
    market_split().solve(solver, options=options, log=True)
    assert capfd.readouterr().out != ""
    with pytest.raises(lpkit.SolverError, match="nonsense"):
        market_split().solve(solver, options={"nonsense": 1})


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_incumbent(solver, pytestconfig):
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from tests.lpkit.solvers.test_backends import market_split\n"
        f"loaded = market_split().load({solver!r}); print('ready', flush=True)\n"
        "result = loaded.solve(); print(result.status, result.objective is not None)"
    )
    command = [sys.executable, "-c", script]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=pytestconfig.rootpath
    ) as run:
        assert run.stdout.readline() == "ready\n"
        # Wait for an amount of the solver's own work, however busy the machine is.
        process = psutil.Process(run.pid)
        enough = process.cpu_times().user + 1
        while run.poll() is None and process.cpu_times().user < enough:
            time.sleep(0.01)
        run.send_signal(signal.SIGINT)
        assert "interrupted True" in run.stdout.read()


@pytest.mark.parametrize("limited", ["gurobi", "cplex"])
def test_a_licence_limit_is_explained(limited):
    require(limited)
    m = lpkit.Model()
    m.minimize(m.add_variables("x", {"i": 2500}).sum())
    try:
        assert m.solve(limited).objective == 0  # a full licence
    except lpkit.SolverError as error:
        assert "size-limited" in str(error)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(lpkit.SolverError, match="pip install gurobipy"):
        lpkit.Model().solve("gurobi")


def test_a_conflict_is_small_and_in_the_users_names(solver):
    m = lpkit.Model()
    make = m.add_variables("make", {"period": 40}, upper=5)
    stock = m.add_variables("stock", {"period": 40})
    m.add_constraints("balance", stock - stock.shift(period=1) == make - [4, 7, *[1] * 38])
    conflict = m.find_conflict(solver)
    assert list(conflict.rows) == ["balance[0]", "balance[1]"]
    assert set(conflict.bounds) == {"make[0] <= 5", "make[1] <= 5", "stock[1] >= 0"}


def test_a_conflict_through_integrality():
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 3}, upper=9, integer=True)
    m.add_constraints("spare", x.sum() <= 20)
    with pytest.raises(ValueError, match="feasible"):
        m.find_conflict()
    m.add_constraints("odd", 2 * x[1] == 3)
    assert str(m.find_conflict()).splitlines()[1:] == ["  odd: 2 x[1] == 3", "  x[1] is integer"]


def test_gurobis_own_settings_are_obeyed():
    require("gurobi")
    Path("gurobi.env").write_text("Threads 1\n")
    m = lpkit.Model()
    m.minimize(m.add_variables("x"))
    loaded = m.load("gurobi")
    threads = []
    for wanted in (None, 2, None):
        loaded.solve(threads=wanted)
        threads.append(loaded._backend._model.Params.Threads)
    assert threads == [1, 2, 1]


def test_a_failure_in_scip_is_a_solver_error(monkeypatch):
    require("scip")
    import pyscipopt

    class Failing(pyscipopt.Model):
        def optimizeNogil(self):
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(pyscipopt, "Model", Failing)
    m = lpkit.Model()
    m.minimize(m.add_variables("x"))
    with pytest.raises(lpkit.SolverError, match="LP solver"):
        m.solve("scip")


@pytest.mark.parametrize("size", [1e-9, 1, 1e11])
def test_a_stated_size_keeps_the_users_units(solver, size):
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 2}, upper=3 * size, size=size)
    need = m.add_constraints("need", x.sum() >= 4 * size)
    m.minimize((x * [1, 2]).sum())
    loaded = m.load(solver)
    loaded.set_rhs(need, 5 * size)
    loaded.set_bounds(x, upper=x.upper * 1.5)
    result = loaded.solve()
    assert [*result.value(x) / size, result.objective / size] == pytest.approx([4.5, 0.5, 5.5])
    assert result.dual(need) == pytest.approx(2)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_second_ctrl_c_does_not_wait_for_the_solver():
    stop, release = threading.Event(), threading.Event()

    def deaf_solver():
        os.kill(os.getpid(), signal.SIGINT)
        stop.wait(60)
        os.kill(os.getpid(), signal.SIGINT)
        release.wait(60)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run_interruptibly(deaf_solver, stop)
    assert is_left_running()
    release.set()
    signal.signal(signal.SIGINT, before)


def test_rows_added_to_a_loaded_model(solver):
    m = lpkit.Model()
    x = m.add_variables("x", {"i": 2})
    m.minimize((x * [1, 3]).sum())
    loaded = m.load(solver)
    assert loaded.solve().objective == 0
    cut = loaded.add_constraints("cut", x.sum() >= 4)
    loaded.add_constraints("range", x.between(0.5, 3))
    loaded.set_rhs(cut, 5)
    result = loaded.solve()
    assert (result.objective, result.dual(cut)) == pytest.approx((9, 3))
