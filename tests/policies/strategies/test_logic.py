import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpkit
import netmodel
import policies
from policies.core.problem import make_problem
from policies.simulation.simulation import Simulation
from policies.strategies.linear import Deterministic
from policies.strategies.logic.strategy import Logic
from policies.strategies.search.strategy import paper_policy
from tests.lpkit.solving import require, solve_file
from tests.networks import either, network_of, product, random_network

TOLERANCE = 1e-4


def check_statements(plan, enforced):
    """The paper's logic, checked on the solution itself."""
    network, run, topology = plan.network, plan.trajectory, plan.network.topology
    graph, index = topology.graph, network.index
    chained = {name for chain in topology.chains() for name in chain}
    parallel = {name for arrangement in topology.parallel for name in arrangement.materials}
    for t, s in itertools.product(enforced, range(len(plan.scenarios))):
        limit = {
            k: plan.scenarios.data(network, k, np.array(t), np.array(s))
            for k in ("supply", "capacity")
        }
        stock, backlog = run.stock[t, s], run.backlog[t, s]

        def position(m, stock=stock, backlog=backlog):
            return (stock - backlog)[index[m]] + sum(
                w * position(k) for k, w in topology.weights[m].items()
            )

        def can_get_more(m, ignoring=(), t=t, s=s, limit=limit, stock=stock):
            """(29): spare supply, or a unit with spare capacity and no shortage."""
            return run.supply[t, s, index[m]] < limit["supply"][index[m]] - TOLERANCE or any(
                run.rates[t, s, index[u]] < limit["capacity"][index[u]] - TOLERANCE
                and all(
                    stock[index[k]] > TOLERANCE or can_get_more(k)
                    for k in graph.pred[u]
                    if k not in ignoring
                )
                for u in graph.pred[m]
            )

        low = {
            m: position(m) < levels[t] - TOLERANCE
            and stock[index[m]] < network.room[index[m]] - TOLERANCE
            for m, levels in plan.policy.basestocks.items()
        }
        assert (np.minimum(stock, backlog + run.lost[t, s]) < TOLERANCE).all()  # (10), (46)
        for m, levels in plan.policy.basestocks.items():
            if m in chained or m not in parallel:
                assert not (low[m] and can_get_more(m))  # (10), (47)
            if position(m) > levels[t] + TOLERANCE and stock[index[m]] > TOLERANCE:
                assert all(run.rates[t, s, index[u]] < TOLERANCE for u in graph.pred[m])
        for entry in plan.policy.priorities:  # (28)-(31)
            for first, later in itertools.combinations(entry["order"], 2):
                if low[first] and can_get_more(first, entry["resources"]):
                    assert stock[index[later]] <= run.stock[t - 1, s, index[later]] + TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("case", ["series", "parallel"])
@pytest.mark.parametrize("seconds", [0, 1.5])
def test_the_papers_sizes_wherever_the_solver_is_stopped(case, seconds):
    plan = policies.plan(case, "logic", enforce="1:4", time_limit=seconds)
    check_statements(plan, range(1, 5))
    assert plan.status in ("time_limit", "optimal")
    assert policies.plan(case, "multistage").cost - 1e-6 <= plan.bound <= plan.cost
    assert plan.gap == pytest.approx(1 - plan.bound / plan.cost)
    assert plan.holdout.scenarios > 1000


@pytest.mark.parametrize("case", ["series", "parallel"])
def test_logic_starts_from_the_strict_rule_even_without_time(case):
    plan = policies.plan(case, "logic", time_limit=0)
    start = Simulation(plan.problem, paper_policy(plan.problem, Deterministic()))
    assert plan.cost <= start.cost + 1e-6


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_no_tightening_cuts_off_the_optimum(seed):
    network = random_network(seed, "logic")
    problem = make_problem(network, {}, 4, None, {"periods": 3, "seed": seed, "gap": 0})
    plain = Logic(tighten=False).formulate(problem).balance.model.solve(gap=0)
    tight = Logic().formulate(problem).balance.model.solve(gap=0)
    assert tight.objective == pytest.approx(plain.objective, rel=1e-5, abs=1e-4)
    plan = Logic().plan(problem)
    assert plan.cost == pytest.approx(plain.objective, rel=1e-5, abs=1e-4)
    assert plan.cost >= policies.plan(network, "multistage", problem.scenarios).cost - 1e-4
    check_statements(plan, problem.enforced)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_one_tank_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    capacity, initial = rng.integers(1, 4), rng.integers(-2, 7)
    tank = product(
        either(0, 1, 3) | {"now": 1}, holding=2, backorder=rng.integers(1, 9), initial=initial
    )
    network = network_of({"p": tank}, {"u": {"outputs": {"p": 1}, "capacity": capacity}})
    plan = policies.plan(network, "logic", 5, periods=4, seed=seed, gap=0, holdout=0)
    levels = np.array(list(itertools.product(range(-3, 10), *[range(10)] * 3)))
    net, cost = initial, 0
    for t, demand in enumerate(plan.scenarios.values[0]):
        net = np.clip(levels[:, [t]], net - demand, net - demand + capacity)
        cost = cost + np.maximum(2 * net, -tank["backorder_cost"] * net).mean(axis=1)
    assert plan.cost == pytest.approx(cost.min(), abs=1e-5)


def test_a_line_against_enumeration():
    materials = {"a": {"holding_cost": 1}, "b": product(either(0, 3) | {"now": 0}, 3, 12)}
    units = {
        "buy": {"outputs": {"a": 1}, "capacity": either(1, 3) | {"now": 2}},
        "make": {"inputs": {"a": 1}, "outputs": {"b": 1}, "capacity": 2},
    }
    network = network_of(materials, units)
    plan = policies.plan(network, "logic", "all", periods=2, enforce="0:1", gap=0, holdout=0)
    policy = (
        policies.Policy({"a": levels[:2], "b": levels[2:]})
        for levels in itertools.product(range(4), repeat=4)
    )
    assert plan.cost == pytest.approx(
        min(policies.evaluate(network, p, plan.scenarios).cost for p in policy)
    )


def test_what_the_logic_lacks_is_named():
    with pytest.raises(
        netmodel.InputError, match=r"a recycle \('separation'\).*co-products.*'search'"
    ):
        policies.plan("kondili", "logic")


def test_a_solve_without_a_plan_says_so():
    with pytest.raises(lpkit.NoSolutionError, match="no plan"):
        policies.plan("kondili", "two-stage", time_limit=0)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi", "cplex", "cbc", "glpk"])
@pytest.mark.parametrize(
    ("case", "path"), [("series", "m.mps"), ("parallel", "m.lp"), ("motivating", "m.mps.gz")]
)
def test_an_exported_model_comes_back_as_the_same_plan(solver, case, path):
    options = {"scenarios": 3, "periods": 3, "gap": 0}
    policies.export(case, path, **options)
    plan = policies.plan(case, solution=solve_file(solver, path), holdout=10, **options)
    assert plan.cost == pytest.approx(
        policies.plan(case, "logic", holdout=0, **options).cost, abs=1e-3
    )
    assert plan.policy
    with pytest.raises(lpkit.FileFormatError, match="not a solution to this model"):
        policies.plan(case, solution="answer.sol", **options | {"periods": 4})


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "gurobi", "cplex", "scip"])
@pytest.mark.parametrize("factor", [1e-7, 1e8])
def test_no_answer_depends_on_the_units(solver, factor):
    require(solver)
    graph = netmodel.read_case("series").graph
    plain = policies.plan(graph, "logic", 3, periods=4, holdout=0).cost
    for own in graph.nodes.values():
        for distribution in (own[key] for key in ("supply", "demand", "capacity") if key in own):
            if distribution["kind"] == "markov":
                distribution |= {
                    "values": [v * factor for v in distribution["values"]],
                    "now": distribution["now"] * factor,
                }
            else:
                distribution["mean"] = {
                    "cycle": [v * factor for v in distribution["mean"]["cycle"]]
                }
    scaled = policies.plan(graph, "logic", 3, periods=4, holdout=0, solver=solver)
    assert scaled.cost / factor == pytest.approx(plain, rel=1e-3)
