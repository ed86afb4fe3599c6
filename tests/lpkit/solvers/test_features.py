"""Sets, semi-continuous variables, piecewise and quadratic objectives, in solvers and in files."""

import itertools

import numpy as np
import pytest
from scipy.optimize import milp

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


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "scip"])
def test_an_objective_that_is_not_convex_has_a_valid_bound_and_no_duals(solver):
    require(solver)
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2}, upper=3)
    total = model.add_constraints("total", x.sum() <= 4)
    model.maximize(x[0] * x.sum())  # at most 3 times 4
    options = {"optimalitytarget": 3} if solver == "cplex" else None
    result = model.solve(solver, options=options)
    assert result.objective == pytest.approx(12, abs=1e-3)
    assert result.series(x * x).tolist() == pytest.approx([9, 1], abs=1e-3)
    with pytest.raises(lpkit.NoSolutionError):
        result.dual(total)
    assert model.solve(solver, gap=0.9, options=options).bound >= 12 - 1e-6


@pytest.mark.parametrize("solver", PACKAGES)
def test_a_repair_keeps_the_threshold_of_a_semi_integer_variable(solver):
    require(solver)
    model = lpkit.Model()
    batch = model.add_variables("batch", lower=5, upper=9, integer=True, semicontinuous=True)
    on = model.add_variables("on", upper=1, integer=True)
    made = model.add_variables("made", upper=1e7)
    bought = model.add_variables("bought")
    model.add_implications("idle", on == 0, made <= 0)
    model.add_constraints("demand", made + bought >= 1)
    least = model.add_constraints("least", batch >= 1)
    model.minimize(batch + 10 * on + 100 * bought)
    # Without presolve, these two take on = 1e-7 for 0, and so the answer has to be repaired.
    options = {
        "gurobi": {"Presolve": 0, "Cuts": 0, "Heuristics": 0},
        "cplex": {"preprocessing.presolve": 0},
    }.get(solver)
    loaded = model.load(solver)
    assert loaded.solve(options=options).objective == pytest.approx(5 + 10)
    loaded.set_rhs(least, 2)
    assert loaded.solve().objective == pytest.approx(5 + 10)


def test_a_repeated_member_and_a_product_are_refused():
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2}, upper=1)
    with pytest.raises(lpkit.ModelError, match="in one set twice"):
        model.add_sos("set", x.gather("k", [0, 1, 0], {"member": 3}), "member", 1)
    with pytest.raises(TypeError, match="only stand in the objective"):
        model.add_sos("set", x * x, "k", 1)
    with pytest.raises(TypeError, match="only stand in the objective"):
        model.add_piecewise("f", x * x, [0, 1], [0, 1])
    model.add_sos("shared", x.expand({"set": 2}), "k", 1)
    model.maximize((x * [2, 3]).sum())
    assert model.solve().objective == pytest.approx(3)


@pytest.mark.parametrize("logic", ["big-m", "hull"])
@pytest.mark.parametrize("values", [[0, 2, 8, 24], [0, 8, 14, 16]])
def test_a_piecewise_function_can_stand_in_logic(values, logic):
    model = lpkit.Model()
    x = model.add_variables("x")
    cost = model.add_piecewise("cost", x, POINTS, values)
    model.add_disjunctions("band", {"low": cost <= 1, "high": cost >= 11})
    model.add_constraints("need", x >= 2)
    model.minimize(cost + x)
    optimum = 11 + np.interp(11, values, POINTS)
    assert model.solve(logic=logic).objective == pytest.approx(optimum)


@pytest.mark.parametrize("solver", PACKAGES)
def test_a_column_that_changes_the_scale_of_a_quadratic_objective(solver):
    require(solver)
    price = 1e4
    model = lpkit.Model()
    x = model.add_variables("x", upper=10, size=1)
    need = model.add_constraints("need", x >= 4)
    model.minimize(price * x**2)
    loaded = model.load(solver)
    loaded.add_columns(model.add_variables("y", upper=10), 4 * price, {need: 1})
    # The slopes 2 x and 4 are equal at x = 2, which leaves y = 2.
    assert loaded.solve().objective == pytest.approx(price * (2**2 + 4 * 2), rel=1e-4)


@pytest.mark.parametrize("solver", PACKAGES)
def test_a_relaxed_model_relaxes_its_new_columns(solver):
    require(solver)
    model = lpkit.Model()
    x = model.add_variables("x", integer=True)
    need = model.add_constraints("need", x >= 5)
    model.minimize(x)
    loaded = model.load(solver, relax=True)
    loaded.add_columns(model.add_variables("pair", integer=True), 1, {need: 2})
    result = loaded.solve()
    assert (result.objective, result.dual(need)) == pytest.approx((2.5, 0.5))


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("solver", ["highs", "gurobi", "cplex"])
def test_costs_are_ranged_without_any_rows(solver, maximize):
    require(solver)
    model = lpkit.Model()
    x = model.add_variables("x", {"k": 2}, upper=2)
    (model.maximize if maximize else model.minimize)((x * [1, -2]).sum())
    loaded = model.load(solver)
    loaded.solve()
    np.testing.assert_allclose(loaded.cost_ranging(x), [[0, -np.inf], [np.inf, 0]])


@pytest.mark.parametrize("solver", ["highs", "gurobi", "cplex"])
def test_cost_ranges_beside_ranged_rows_end_where_the_optimum_moves(solver):
    require(solver)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        matrix = rng.normal(size=(2, 3))
        cost = rng.normal(size=3)
        model = lpkit.Model()
        x = model.add_variables("x", {"k": 3}, lower=-2, upper=5)
        body = x.dot("k", matrix.T, "row")
        model.minimize((x * cost).sum())
        loaded = model.load(solver)
        loaded.add_constraints("band", body.between(-1, 2))
        point = loaded.solve().value(x)
        for direction, ends in zip((-1, 1), loaded.cost_ranging(x), strict=True):
            for k, step in itertools.product(np.flatnonzero(np.isfinite(ends)), (0, 1e-2)):
                changed = cost.copy()
                changed[k] = ends[k] + direction * step
                best = milp(changed, constraints=(matrix, -1, 2), bounds=(-2, 5)).fun
                assert (changed @ point - best > 1e-7) == bool(step)
