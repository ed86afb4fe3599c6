"""Runs each solver on a file in the way its users would, and random models to run them on."""

import shutil
import subprocess

import numpy as np
import pytest

import lpkit

PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "cplex": "cplex", "scip": "pyscipopt"}
COMMANDS = {"cbc": "cbc", "glpk": "glpsol"}
SOLVERS = [*PACKAGES, *COMMANDS]
LABELS = ["x+", "x-", "end", "e1", "a b", "é", "氧", "1", 1, "", "$", "<&>", "z" * 200, "z" * 201]
NAMES = [
    "end",
    "e1",
    "E",
    "free",
    "st",
    "NAME",
    "RHS",
    "obj",
    "1x",
    ".x",
    "a b",
    "a_b",
    "inf",
    "ü" * 150,
]


def require(solver):
    if solver in PACKAGES:
        return pytest.importorskip(PACKAGES[solver], reason=f"{solver} is not installed")
    if not shutil.which(COMMANDS[solver]):
        pytest.skip(f"{solver} is not installed")
    return None


def load_file(solver, path):
    package = require(solver)
    if solver == "highs":
        model = package.Highs()
        model.silent()
        assert model.readModel(path) != package.HighsStatus.kError
    elif solver == "gurobi":
        model = package.read(path, package.Env(params={"OutputFlag": 0}))
    elif solver == "cplex":
        model = package.Cplex()
        for stream in ("log", "results", "warning"):
            getattr(model, f"set_{stream}_stream")(None)
        model.read(path)
    else:
        model = package.Model()
        model.hideOutput()
        model.readProblem(path)
    return model


def solve_file(solver, path, out="answer.sol"):
    """Solve the model file, and return the name of the solver's own solution file."""
    if solver in COMMANDS:
        require(solver)
        layout = "--lp" if ".lp" in path else "--freemps"
        cbc = [path, "-preprocess", "off", "-solve", "-solu", out]
        arguments = cbc if solver == "cbc" else [layout, path, "-w", out]
        subprocess.run([COMMANDS[solver], *arguments], check=True, capture_output=True)
        return out
    model = load_file(solver, path)
    if solver == "highs":
        model.setOptionValue("mip_rel_gap", 1e-7)
        model.run()
        model.writeSolution(out, 0)
    elif solver == "gurobi":
        model.Params.MIPGap = 1e-7
        model.optimize()
        model.write(out)
    elif solver == "cplex":
        model.parameters.mip.tolerances.mipgap.set(1e-7)
        model.solve()
        model.solution.write(out)
    else:
        model.optimize()
        model.writeBestSol(out)
    return out


def random_model(seed):
    """A feasible, bounded model with every shape of bound and row, and awkward names."""
    rng = np.random.default_rng(seed)
    m, terms = lpkit.Model(), []
    names = iter(rng.permutation(NAMES).tolist())
    for _ in range(rng.integers(1, 4)):
        labels = [LABELS[i] for i in rng.permutation(len(LABELS))[: rng.integers(1, 5)]]
        axes = {"item": labels} if rng.random() < 0.7 else {}
        shape = [len(labels)] if axes else []
        point = rng.integers(-3, 4, shape)
        lower = point - rng.choice([0, 1.5, 3, np.inf], shape)
        upper = point + rng.choice([0, 2.5, 4, np.inf], shape)
        x = m.add_variables(next(names), axes, lower=lower, upper=upper, integer=rng.random() < 0.5)
        m.add_constraints(x.name, x.between(point - 5.25, point + 6.5))
        terms.append((x - point, shape))

    def combination():
        return sum((x * (rng.integers(-9, 10, shape) / 4)).sum() for x, shape in terms)

    for _ in range(rng.integers(0, 5)):
        body = combination()
        rows = [body <= 1.5, body >= -1 / 3, body == 0, body <= np.inf, 0 * body <= 2]
        m.add_constraints(next(names), rows[rng.integers(len(rows))])
    m.add_variables(next(names), upper=3)  # appears nowhere
    (m.maximize if rng.random() < 0.5 else m.minimize)(combination() + rng.choice([0, 7.5]))
    return m
