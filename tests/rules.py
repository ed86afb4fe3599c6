"""Random rules on random networks."""

import numpy as np

import netmodel
from policies.engine.simulator import Simulator
from policies.rule.campaigns import FACTORS, grades_of
from policies.rule.defaults import defaults_of
from policies.rule.rule import Rule
from policies.rule.structure import structure_of
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.effort import Effort
from policies.strategies.search.extensions import rationing, surplus
from policies.strategies.search.extensions.catalogue import extensions_for
from policies.strategies.search.extensions.incumbent import Incumbent
from policies.strategies.search.neighbours import neighbours
from policies.strategies.search.objective import Objective
from policies.strategies.search.start import FormulaStart
from tests.networks import random_network


def with_random_campaigns(best, rng):
    structure = best.rule.structure
    campaigns, levels, items = [], {}, []
    for line in structure.network.lines.units:
        grades = grades_of(structure, line)
        units = [str(unit) for unit in rng.permutation(list(grades)) if rng.random() < 0.9]
        if units:
            campaigns.append((line, tuple(units)))
            levels |= {("campaign_factors", line, name): 1.0 for name in FACTORS}
        items += [grades[unit].material for unit in units]
    for table in ("demand_rates", "hold_levels", "join_levels"):
        levels |= {(table, material): 1.0 for material in items}
    items += [material for material in structure.made_in_lots if rng.random() < 0.5]
    return best.changed(levels, campaigns=tuple(campaigns), mrp_order=tuple(dict.fromkeys(items)))


def random_setting(seed, count=3, network=None):
    """A simulator, a rule with some of all that the search may add, and levels for five periods."""
    rng, network = np.random.default_rng(seed), network or random_network(seed, "more")
    simulator = Simulator(network, netmodel.sample(network, count, 5, seed=seed), network.state)
    structure = structure_of(network, 2 if seed % 4 else 1)
    formula_start = FormulaStart(structure, simulator)
    objective = Objective(formula_start, simulator, np.arange(5), Effort())
    best = Candidate(Rule(structure, defaults_of(structure).choices), formula_start.levels)
    best = best.changed(pass_through=bool(seed % 3))
    first_rule = [
        lambda incumbent: rationing.switch_rationing(incumbent, "proportional"),
        surplus.add_ceilings,
        surplus.add_disposal_levels,
    ]
    for extend in extensions_for(structure) if structure.version > 1 else first_rule:
        if rng.random() < 0.5:
            best = extend(Incumbent(objective, best)) or best
    if structure.version > 1:
        best = best.changed({("reorder_gaps", m): 1.0 for m in structure.made_in_lots})
        graph = structure.topology.graph
        further = [("least_runs", m) for m in structure.made_in_lots]
        further += [("reserves", m, unit) for m in structure.stocked for unit in graph[m]]
        best = best.changed({key: 1.0 for key in further if rng.random() < 0.2})
    if structure.version > 1 and network.lines and seed % 5:
        best = with_random_campaigns(best, rng)
    if best.choices.rationing == "balanced" and seed % 2:
        best = best.changed(rationing="pooled")
    for _ in range(2):
        options = [{}, *neighbours(structure, best.choices)]
        best = best.changed(**options[rng.integers(len(options))])
    tops = [20 if key[0] in ("basestocks", "caps", "stock_limits") else 8 for key in best.rule.keys]
    return simulator, best.rule, rng.uniform(0, tops, (5, best.rule.width))
