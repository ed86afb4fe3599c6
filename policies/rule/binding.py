"""Matches a policy's contents to a network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel import InputError, Network
from netmodel.errors import Problems, suggest
from netmodel.schedule import Schedule
from policies.rule.defaults import defaults_of
from policies.rule.parameters import Parameters
from policies.rule.steps import Rule
from policies.rule.structure import structure_of


def bind_rule(policy: Parameters, network: Network) -> Rule:
    structure, problems = structure_of(network, policy.rule), Problems()
    default, sources = defaults_of(structure).choices, structure.recipes.sources
    groups = {frozenset(a.materials): i for i, a in enumerate(structure.topology.parallel)}
    given: dict[int, tuple[str, ...]] = {}
    for entry in policy.priorities:
        if (place := groups.get(frozenset(entry["order"]))) is None or place in given:
            known = "; ".join(", ".join(a.materials) for a in structure.topology.parallel[:8])
            problems.add(
                f"priorities: {list(entry['order'])} must order the materials of one parallel "
                f"arrangement, once. The network has: {known or 'none'}."
            )
        else:
            given[place] = tuple(entry["order"])
    places = [*given, *(i for i in range(len(groups)) if i not in given)]
    followed = dict(
        zip(
            places,
            defaults_of(structure).reconcile([given.get(i, default.priorities[i]) for i in places]),
            strict=True,
        )
    )
    for place in (place for place in given if followed[place] != given[place]):
        problems.add(
            f"priorities: {list(given[place])} contradicts another order, or the flow. Change one."
        )
    problems.check_keys(policy.routes, network.materials, "routes")
    problems.check_keys(policy.demand_only, network.materials, "demand_only")
    problems.check_keys(dict.fromkeys(policy.served_last), structure.sold_and_used, "served_last")
    problems.check_keys(policy.weights, structure.stocked, "weights")
    problems.stop()
    for material, order in policy.routes.items():
        if set(order) != set(sources[material]):
            problems.add(f"routes, {material!r}: it must order exactly these: {sources[material]}.")
    for material, names in policy.demand_only.items():
        problems.check_keys(dict.fromkeys(names), sources[material], f"demand_only, {material!r}")
    for material, row in policy.weights.items():
        problems.check_keys(row, structure.topology.weights[material], f"weights, {material!r}")
    problems.stop()
    choices = replace(
        default,
        priorities=tuple(followed[i] for i in range(len(groups))),
        rationing=policy.rationing,
        surplus_first=policy.surplus_first,
        pass_through=policy.pass_through,
        has_ceilings=bool(policy.ceilings),
        served_last=tuple(sorted(policy.served_last)),
        routes=tuple((m, tuple(policy.routes.get(m, order))) for m, order in default.routes),
        demand_only=tuple(sorted((m, s) for m, names in policy.demand_only.items() for s in names)),
        weights=tuple(
            (m, k, float(policy.weights[m].get(k, 0)) if m in policy.weights else w)
            for m, k, w in default.weights
        ),
    )
    return Rule(structure, choices)


def bind_levels(policy: Parameters, network: Network, periods: range) -> Floats:
    """Its levels in the given calendar periods, laid out for the simulator."""
    structure, problems = structure_of(network, policy.rule), Problems()
    if periods.start < policy.start:
        raise InputError(f"the policy starts in period {policy.start}, not {periods.start}.")
    steps = range(periods.start - policy.start, periods.stop - policy.start)
    columns = [np.empty((len(steps), 0))]
    for key, names in structure.columns.items():
        given, absent = getattr(policy, key), 0.0 if key == "basestocks" else np.inf
        for name in given.keys() - set(names):
            why = "cannot hold such a level" if name in network.materials else "is not a material"
            problems.add(f"{key}: {name!r} {why}. {suggest(name, names)}")
        for name in names:
            with problems.at(f"{key}, {name!r}"):
                if name not in given and key == "basestocks" and structure.recipes.sources[name]:
                    raise InputError("its level is missing. Give one; 0 keeps no stock of its own.")
                level = (
                    Schedule.parse(given[name], negative=True).over(steps)
                    if name in given
                    else np.full(len(steps), absent)
                )
                columns.append(level[:, None])
    problems.stop()
    return np.hstack(columns)
