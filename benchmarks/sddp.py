"""The time to reach 99% of each plant's known bound, beside plain SDDP with a HiGHS call per LP."""

import csv
import time

import highspy
import numpy as np
from scipy import sparse

from benchmarks.common import Run, table
from policies.core.problem import make_problem
from policies.core.sources import open_source
from policies.strategies.sddp.fitting import merged_lattice
from policies.strategies.sddp.solvers import solver_for
from policies.strategies.sddp.stage import Solved
from policies.strategies.sddp.training import Training


class Plain:
    """Straight to highspy, from the last basis, with every cut kept as a row."""

    def __init__(self, stage, cost, cuts):
        self.stage, self.cuts, self.known = stage, cuts, 0
        self.flows, self.states = len(cost), len(stage.start)
        self.highs, size = highspy.Highs(), self.flows + self.states + 1
        self.highs.silent()
        self.highs.setOptionValue("presolve", "off")
        self.highs.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
        self.highs.changeColsCost(
            size, np.arange(size), np.concatenate([cost, np.zeros(self.states), [1]])
        )
        rows = sparse.csr_array(sparse.hstack([stage.matrix, stage.carried]))
        zero = np.zeros(rows.shape[0])
        self.highs.addRows(
            len(zero), zero, zero, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def solve(self, states, outcomes):
        highs, cuts, successor, size = (
            self.highs,
            self.cuts,
            self.stage.successor,
            self.flows + self.states,
        )
        for k in range(self.known, cuts.count):
            highs.addRow(
                cuts.intercepts[k],
                np.inf,
                len(successor) + 1,
                np.append(successor, size),
                np.append(-cuts.slopes[:, k], 1),
            )
        self.known, values, points, slope = cuts.count, [], [], 0
        for lower, upper, right, chance in zip(*outcomes, strict=True):
            highs.changeColsBounds(
                size, np.arange(size), np.append(lower, states[0]), np.append(upper, states[0])
            )
            lowest = np.where(self.stage.form.is_equality, right, -np.inf)
            highs.changeRowsBounds(len(right), np.arange(len(right)), lowest, right)
            highs.run()
            solution = highs.getSolution()
            values.append(highs.getObjectiveValue())
            points.append(solution.col_value)
            slope = slope + chance * np.array(solution.col_dual[self.flows : size])
        points = np.array(points)
        return Solved(np.array(values), points[:, : self.flows], points[:, successor], slope, 0)


def seconds_to(problem, solver, target: float, limit: float) -> tuple[float, bool]:
    began = time.perf_counter()
    training = Training(problem, merged_lattice(problem), np.random.default_rng(0), solver)
    while time.perf_counter() - began < limit and (not training.bounds or training.bound < target):
        training.one_pass()
    return time.perf_counter() - began, training.bound >= target


def run(run: Run) -> None:
    if not (answers := run.case("plants/answers.csv")):
        return

    def row(known):
        problem = make_problem(
            *open_source(answers.with_name(f"{known['case']}.toml")), 1, None, {}
        )
        target = 0.99 * float(known["lower_bound"])
        seconds_to(problem, solver_for, 0, 60)  # loads the compiled code
        ours, reached = seconds_to(problem, solver_for, target, 1 if run.quick else 40)
        plain, too = seconds_to(problem, Plain, target, 1 if run.quick else min(15 * ours, 150))
        ratio = f"{'over ' * (not too)}{plain / ours:.0f}" if reached else ""
        return (
            known["case"],
            f"{'over ' * (not reached)}{ours:.2f}",
            f"{'over ' * (not too)}{plain:.1f}",
            ratio,
        )

    plants = list(csv.DictReader(answers.read_text().splitlines()))
    table(
        ["Plant", "Seconds", "Plain SDDP, s", "Ratio"],
        map(row, plants[-1:] if run.quick else plants),
    )
