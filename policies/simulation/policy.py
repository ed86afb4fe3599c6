"""A policy: the levels and choices that, with the network, determine every decision."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from lpkit.files import PathLike, write_atomically
from netmodel import Decision, InputError, Network, State, advance
from netmodel.core.errors import Faults, within
from netmodel.dynamics.operation import as_observed, present_data
from netmodel.io.documents import check_format, read_document
from netmodel.network.network import common_cycle
from netmodel.scenarios.scenarios import mean_scenario
from policies.core.problem import Problem
from policies.core.sources import Source, open_source
from policies.core.storage.json_files import digest, dump_json
from policies.engine.simulator import Simulator
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.keys import OPTIONAL, SINCE_RULE_2, PolicyKeys, schedules_in
from policies.rule.positions import positions
from policies.rule.rule import Rule

FORMAT = 1


@dataclass(frozen=True)
class Policy(PolicyKeys):
    """The parameters of the rule. Only `basestocks` is needed; the rest has defaults.

    Attributes:
        basestocks: An echelon level for each stocked material: a number, a list by period or
            `{"cycle": [...]}`.
        priorities: For parallel arrangements, `{"resources": [...], "order": [...]}`.
        rationing: How a short input is shared for stock: "priority", "proportional" or "balanced".
        routes: For a material with several sources, their order; its supply is `supply.NAME`.
        demand_only: For a material, the sources that serve demand but never build stock.
        surplus_first: Whether a later route goes first for as long as its inputs are in surplus.
        pass_through: Whether a tank on a line is fed beyond its own level to fill the next one.
        served_last: Materials whose own demand waits until all other demand has drawn on them.
        weights: Echelon weights, by material and next stocked material.
        disposal_levels: For a material, the stock above which it is thrown away.
        ceilings: For a co-product, the stock beyond which nothing is run that yields it.
        start: The calendar period of the first entry in each list and cycle.
        first_period: A decision for period `start`, and the situation in which it applies.
        rule: The version of the rule. What follows needs 2.
        source_levels: By material and source, a level of that source's own.
        caps: By unit, or by `supply.NAME`, the most that it runs in a period.
        stock_limits: By material, the most of its own stock, on hand and under way, to refill to.
        first_levels: By material, a level that is reached before any other tank is refilled.
        shares: By material, its part of a shortage under balanced rationing.
        reserves: By material and unit, the stock that this unit must leave.
        held_back: By material, the stock that is kept even from its own demand.
        outlets: By unit and material: it runs until that input is down, or an output up, to this.
        trades: By two units and a material: the second runs in place of the first, until what
            that gains is up, or what it costs is down, to this.
        shifts: By material, Markov chain and state, what is added to its levels in that state.
        served_after_stock: Materials whose demand waits until the first levels are reached.
        reorder_gaps: By material, how far below its level it must be to start a unit with lots.
        least_runs: By material, the least that is worth a set-up; if less can be made, none is.
        min_max: By material, `[min, max]`: when its own position is below min, it is raised to
            max. It takes the place of the basestock and the reorder gap, in either rule.
        mrp_order: The materials that are planned as in MRP, most urgent first: their levels count
            only their own stock, and a run that lacks one has it made at once, in its lots.
        usage_rates: By material with a shelf life, the use a period. Stock that would expire
            unused at that rate, before an order can arrive, is left out of its position.
        relief_levels: By material and rival, a level of the rival. What the rival lacks of it is
            added to the orders from the material's slow sources, to free equipment they share.

    Example:
        >>> import netmodel, policies
        >>> network = netmodel.read_case("motivating").network
        >>> state = netmodel.observe(network, 3, {"product": 10}, now={"demand.product": 90})
        >>> policies.Policy({"product": 15}).decide(network, state).rates
        {'plant': 95.0}
    """

    @property
    def periods(self) -> float:
        """How many periods its levels cover; inf unless one of them is a list."""
        return min((level.horizon for level in schedules_in(self).values()), default=np.inf)

    @property
    def cycle(self) -> int:
        """After how many periods its cyclic levels repeat."""
        return common_cycle(
            {1, *(len(s.entries) for s in schedules_in(self).values() if s.repeats)}
        )

    def with_levels(self, basestocks: Mapping[str, Any]) -> Policy:
        """A copy with these levels changed, in which the rule decides the first period too."""
        if both := sorted(self.min_max.keys() & basestocks.keys()):
            raise InputError(f"{both[0]!r} follows 'min_max', so change its levels there.")
        return replace(self, basestocks={**self.basestocks, **basestocks}, first_period=None)

    def decide(self, network: Source, state: State | None = None) -> Decision:
        """What to do in a state (default: the network's own). Unobserved data take their mean."""
        network = open_source(network)[0]
        if self.periods == np.inf:  # levels to keep outlive the case's lists
            network = network.continued
        present = mean_scenario(network, 1, state=(state := state or network.state))
        if planned := self.planned_decision(network, as_observed(state, present)):
            return planned
        rule = bind_rule(self, network)
        levels = bind_levels(self, rule, present.periods)
        return Simulator(network, present, state).trajectory(rule, levels).first_decision(network)

    def planned_decision(self, network: Network, state: State) -> Decision | None:
        """The stored first decision, if this is the situation that it was made for."""
        if not self.first_period or state.period != self.start:
            return None
        stored, actual = dict(self.first_period["situation"]), _situation(network, state)
        if "policy" in stored and stored.pop("policy") != _fingerprint(self):
            return None  # it has been edited since
        pairs = np.array([(stored.get(key, 0), actual.get(key, 0)) for key in {*stored, *actual}])
        then, now = pairs.reshape(-1, 2).T
        if not np.allclose(then, now, rtol=1e-9, atol=0):
            return None
        return Decision(**{k: v for k, v in self.first_period.items() if k != "situation"})

    def to_dict(self) -> dict[str, Any]:
        """The contents of its file."""
        text = json.dumps(vars(self), default=_plain)
        absent = {key for key in OPTIONAL if not getattr(self, key)}
        if self.rule == 1:
            absent.update(SINCE_RULE_2)
        return {"format": FORMAT, **{k: v for k, v in json.loads(text).items() if k not in absent}}

    @classmethod
    def from_dict(cls, document: Any) -> Policy:
        """The inverse of `to_dict`. It also takes a whole plan's JSON."""
        if isinstance(document, dict) and "basestocks" not in document and "policy" in document:
            document = document["policy"]
        if not isinstance(document, dict):
            raise InputError("a policy is a JSON object with 'format' and 'basestocks'.")
        faults, keys = Faults(), [entry.name for entry in fields(cls)]
        check_format(document, FORMAT, faults)
        faults.check_keys(document, ["format", *keys])
        with faults.at():
            given = {key: document[key] for key in keys if key in document}
            if "min_max" not in given:
                given.setdefault("basestocks", None)  # so that its absence is reported
            policy = cls(**given)
        faults.raise_if_any()
        return policy

    def save(self, path: PathLike) -> None:
        """Write it as JSON."""
        write_atomically(path, [dump_json(self.to_dict())])

    @classmethod
    def load(cls, path: PathLike) -> Policy:
        """Read a policy file.

        Raises:
            InputError: The file has faults; it lists them all.
        """
        document = read_document(path, is_json=True)
        with within(path):
            return cls.from_dict(document)


def make_policy(problem: Problem, rule: Rule, levels: Floats, first: Decision | None) -> Policy:
    """The policy with these levels by period, which takes the decision `first` (if any) now."""
    network, structure, choices = problem.network, rule.structure, rule.choices
    state, cycle = as_observed(problem.state, problem.scenarios), problem.level_cycle
    levels, count = levels + 0.0, len(structure.stocked)
    # The first entry shows where the plan's own decision leads; with lots, that is the rule's.
    if first and not (cycle or network.lots or choices.mrp_order):
        reached = positions(structure, state, advance(network, state, first)[1])
        reached = reached[0, 0, [network.index[m] for m in structure.stocked]]
        same = np.isclose(reached, levels[0, :count], rtol=1e-12, atol=0)
        levels[0, :count] = np.where(same, levels[0, :count], reached)
    columns = dict(zip(rule.keys, levels.T, strict=True))
    tables: dict[str, Any] = {"basestocks": {}, "min_max": {}}
    for material in choices.mrp_order if problem.settings.min_max else ():
        high = columns.pop(("basestocks", material))
        low = high - columns.pop(("reorder_gaps", material), 0)
        low = np.minimum(
            [float(f"{level:.12g}") for level in low], high
        )  # less the subtraction's error
        tables["min_max"][material] = [_schedule(low, cycle), _schedule(high, cycle)]
    for key, column in columns.items():
        table = tables
        for name in key[:-1]:
            table = table.setdefault(name, {})
        table[key[-1]] = _schedule(column, cycle, always_by_period=key[0] == "basestocks")
    demand_only: dict[str, list[str]] = {}
    for material, source in choices.demand_only:
        demand_only.setdefault(material, []).append(source)
    weights: dict[str, dict[str, float]] = {material: {} for material in structure.stocked}
    for material, downstream, weight in choices.weights:
        weights[material][downstream] = weight
    policy = Policy(
        **tables,
        served_after_stock=list(choices.served_after_stock),
        mrp_order=list(choices.mrp_order),
        priorities=[
            {"resources": list(arrangement.resources), "order": list(order)}
            for arrangement, order in zip(
                structure.topology.parallel, choices.priorities, strict=True
            )
        ],
        rationing=choices.rationing,
        routes={material: list(sources) for material, sources in choices.routes},
        demand_only=demand_only,
        surplus_first=choices.surplus_first,
        pass_through=choices.pass_through,
        served_last=list(choices.served_last),
        weights=weights,
        start=state.period,
        rule=structure.version,
    )
    return policy if first is None else starting_with(policy, first, network, state)


def _schedule(column: Floats, cycle: int | None, always_by_period: bool = False) -> Any:
    """A level by period, as it is written in a policy."""
    if cycle == 1 or not (always_by_period or np.ptp(column)):
        return float(column[-1])
    return {"cycle": column[:cycle].tolist()} if cycle else column.tolist()


def starting_with(policy: Policy, first: Decision, network: Network, state: State) -> Policy:
    """The policy, with this decision stored for this state unless the rule takes it anyway."""
    if _alike(first, policy.decide(network, state)):
        return policy
    situation = _situation(network, state) | {"policy": _fingerprint(policy)}
    return replace(policy, first_period={"situation": situation, **asdict(first)})


def _fingerprint(policy: Policy) -> int:
    """Changes with any edit, but not with how a program spells its numbers."""
    text = json.dumps(policy.to_dict() | {"first_period": None})
    document = json.loads(text, parse_int=float)
    return int(digest({key: value for key, value in document.items() if value})[:11], 16)


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def _alike(one: Decision, other: Decision) -> bool:
    first, second = ([v for part in vars(d).values() for v in part.values()] for d in (one, other))
    return bool(np.allclose(first, second, rtol=0, atol=1e-11 * max(first, default=0)))


def _situation(network: Network, state: State) -> dict[str, float]:
    """All that a decision's feasibility depends on, by name, without zeros and absent limits."""
    arrays = present_data(network, state) | {"stock": state.stock, "backlog": state.backlog}
    arrays |= {"room": network.room, "min_stock": network.min_stock}
    named = {
        f"{kind}.{name}": value
        for kind, values in arrays.items()
        for name, value in zip(network.names_of(kind), values.tolist(), strict=True)
    }
    for unit, slot in zip(*np.nonzero(state.in_progress), strict=True):
        named[f"in_progress.{slot}.{network.units[unit]}"] = float(state.in_progress[unit, slot])
    for material, orders in state.receipts.items():
        named |= {f"due.{due}.{material}": amount for due, amount in orders}
    if state.received is not None:
        for age, i in zip(*np.nonzero(state.received), strict=True):
            named[f"received.{age}.{network.materials[i]}"] = float(state.received[age, i])
    # JSON has no infinity, so -1 stands for no limit.
    return {name: value if value < np.inf else -1 for name, value in named.items() if value}
