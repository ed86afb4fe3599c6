"""Sets, semi-continuous variables, piecewise and quadratic objectives, in solvers and in files."""

import itertools

import numpy as np
import pytest

import lpkit
from tests.lpkit.solving import PACKAGES, SOLVERS, load_file, require, solve_file

POINTS = [0, 2, 5, 9]


def with_sets(kind):
    """Return a model and its optimum, which comes from trying each window of each set."""
    gains = np.array([[3, -2, 1, 4], [1, 5, -6, 2]])
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 4, "set": 2}, lower=-1, upper=2)
    model.add_sos("sets", x, "k", kind)
    model.add_constraints("loose", x.sum() <= 100)
    model.maximize((x * gains.T).sum() + 1)
    best = np.maximum(2 * gains, -gains)
    return model, 1 + sum(max(row[i : i + kind].sum() for i in range(4)) for row in best)


def with_semicontinuous(integer):
    model = lpkit.Model()
    lower, upper, cost = np.array([[4, 6, 3], [9, 8, 3], [3, 2, 5]])
    x = model.add_variables(
        "x", {"k": 3}, lower=lower, upper=upper, integer=integer, semicontinuous=True
    )
    model.add_constraints("need", x.sum() >= 5)
    model.minimize((x * cost).sum())
    choices = [[0, *range(low, high + 1)] for low, high in zip(lower, upper, strict=True)]
    return model, min(cost @ one for one in itertools.product(*choices) if sum(one) >= 5)


def with_piecewise(values):
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2})
    cost = model.add_piecewise("cost", x, POINTS, values)
    model.add_constraints("need", x.sum() == 8)
    model.minimize((cost * [1, 1.5]).sum())
    amounts = np.arange(9)
    totals = np.interp(amounts, POINTS, values) + 1.5 * np.interp(8 - amounts, POINTS, values)
    return model, totals.min()


def with_quadratic(maximize):
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2}, lower=-10, upper=10)
    matrix = np.array([[1.0, 2], [3, -1], [1, 1]])
    target = np.array([1.0, 2, 4])
    loss = ((x.dot("k", matrix.T, "row") - target) ** 2).sum()
    model.add_constraints("loose", x.sum() <= 100)
    (model.maximize if maximize else model.minimize)(-loss if maximize else loss)
    residual = np.linalg.lstsq(matrix, target)[1][0]
    return model, -residual if maximize else residual


MODELS = {
    "sos1": lambda: with_sets(1),
    "sos2": lambda: with_sets(2),
    "semicontinuous": lambda: with_semicontinuous(False),
    "semi-integer": lambda: with_semicontinuous(True),
    "convex": lambda: with_piecewise([0, 2, 8, 24]),
    "discount": lambda: with_piecewise([0, 8, 14, 16]),
    "least squares": lambda: with_quadratic(False),
    "concave": lambda: with_quadratic(True),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("solver", PACKAGES)
def test_each_solver_finds_the_optimum(solver, name):
    require(solver)
    model, optimum = MODELS[name]()
    assert model.solve(solver).objective == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("file", ["m.lp", "m.mps"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_finds_it_in_its_file(solver, name, file):
    model, optimum = MODELS[name]()
    if solver not in PACKAGES and model.compile().hessian is not None:
        with pytest.raises(lpkit.ModelError, match="no quadratic"):
            model.write(file, target=solver)
        return
    for target in (solver, None):
        model.write(file, target=target)
        assert lpkit.read(file).solve().objective == pytest.approx(optimum, abs=1e-4)
        answer = model.read_solution(solve_file(solver, file))
        assert answer.objective == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("file", ["theirs.lp", "theirs.mps"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("solver", ["gurobi", "cplex"])
def test_the_solvers_own_files_are_read(solver, name, file):
    model, optimum = MODELS[name]()
    model.write("m.mps", target=solver)
    load_file(solver, "m.mps").write(file)
    if (solver, file) == ("cplex", "theirs.mps") and model.compile().maximize:
        again = load_file(solver, file)  # it negates the costs of a maximisation, and says nothing
        again.solve()
        optimum = again.solution.get_objective_value()
    assert lpkit.read(file).solve().objective == pytest.approx(optimum, abs=1e-4)


def test_a_function_is_linear_only_while_it_is_a_convex_cost():
    model, _ = with_piecewise([0, 2, 8, 24])
    cost = model.variables["cost"]
    assert model.solve().program.size["integers"] == 0
    loaded = model.load()
    loaded.set_objective(-cost.sum())
    with pytest.raises(lpkit.ModelError, match="convex cost"):
        loaded.solve()
    model.add_constraints("floor", cost[0] >= 12)
    result = model.solve()
    assert result.value(cost) == pytest.approx(
        np.interp(result.value(model.variables["x"]), POINTS, [0, 2, 8, 24])
    )
    model.remove_constraints("floor")
    model.maximize(cost.sum())
    assert model.solve().objective == pytest.approx(20)


def test_what_cannot_be_done_is_refused_by_name():
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2})
    with pytest.raises(TypeError, match="only stand in the objective"):
        model.add_constraints("disc", x.sum() >= (x * x).sum())
    model.minimize((x**2).sum() + 3 * x[0] * x[1])
    with pytest.raises(lpkit.SolverError, match="convex"):
        model.solve()
    model.minimize(x.sum())
    model.add_sos("one", x, "k", 1)
    with pytest.raises(lpkit.ModelError, match=r"x\[0\] is a set's member.*finite bounds"):
        model.solve()
    with pytest.raises(lpkit.ModelError, match="must increase"):
        model.add_piecewise("f", x, [0, 0, 1], [1, 2, 3])


def test_quadratic_algebra_equals_that_of_numbers():
    values = np.array([[1.0, -2, 3], [4, 0.5, -1]])
    model = lpkit.Model()
    x = model.add_variables("x", {"i": 2, "j": 3}, lower=values, upper=values)

    def formula(x, total):
        return 2 - ((x + 1) * total - x) / [1, 2, 4] + 3 * total**2 - (x - 2) ** 2

    found = model.solve().value(formula(x, x.sum("i")).sum("j"))
    assert found == pytest.approx(formula(values, values.sum(axis=0)).sum(axis=1))


@pytest.mark.parametrize("solver", PACKAGES)
def test_columns_are_added_and_rows_replaced(solver):
    require(solver)
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2})
    first = model.add_constraints("first", x.sum() <= 50)
    need = model.add_constraints("need", x >= [4, 6])
    model.minimize(3 * x.sum())
    model.remove_constraints("first")
    loaded = model.load(solver)
    assert loaded.solve().dual(need) == pytest.approx([3, 3])
    both = model.add_variables("both")
    loaded.add_columns(both, 4, {need: [1, 1]})
    result = loaded.solve()
    assert (result.objective, result.value(both)) == pytest.approx((22, 4))
    for most, objective in ((1, 28), (2, 26)):
        loaded.add_constraints("cap", both <= most, replace=True)
        assert loaded.solve().objective == pytest.approx(objective)
    loaded.remove_constraints("cap")
    assert loaded.solve().objective == pytest.approx(22)
    assert type(loaded.native).__module__.startswith(PACKAGES[solver])
    with pytest.raises(lpkit.ModelError, match="what add_constraints returned"):
        loaded.set_rhs(first, 1)


@pytest.mark.parametrize("solver", PACKAGES)
def test_relaxing_and_ranging(solver):
    """The Wyndor Glass problem of Hillier and Lieberman, whose ranges they work out by hand."""
    require(solver)
    model = lpkit.Model()
    x = model.add_variables("x", {"product": 2}, integer=True)
    use = x.dot("product", np.array([[1, 0, 3], [0, 2, 2]]), "plant")
    hours = model.add_constraints("hours", use <= [4, 12, 18])
    model.maximize((x * [3, 5]).sum())
    loaded = model.load(solver, relax=True)
    with pytest.raises(lpkit.NoSolutionError):
        loaded.cost_ranging(x)
    assert loaded.solve().dual(hours) == pytest.approx([0, 1.5, 1])
    if solver == "scip":
        with pytest.raises(lpkit.SolverError, match="no ranging"):
            loaded.cost_ranging(x)
        return
    np.testing.assert_allclose(loaded.cost_ranging(x), [[0, 2], [7.5, np.inf]], atol=1e-9)
    np.testing.assert_allclose(loaded.rhs_ranging(hours), [[2, 6, 12], [np.inf, 18, 24]])
