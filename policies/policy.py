"""A policy: the levels and choices that, with the network, determine every decision."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from lpkit.files import PathLike, write_atomically
from netmodel import Decision, InputError, Network, State, advance
from netmodel.case import check_format
from netmodel.errors import Problems, within
from netmodel.network import common_cycle
from netmodel.operation import as_observed, present_data
from netmodel.scenarios import mean_scenario
from netmodel.schedule import Schedule
from policies.engine.simulator import Simulator
from policies.problem import Problem, Source, open_source
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.parameters import Parameters
from policies.rule.positions import positions
from policies.rule.steps import Rule
from policies.storage.json_files import dump_json, load_json

FORMAT = 1


@dataclass(frozen=True)
class Policy(Parameters):
    """The parameters of the rule. Only `basestocks` is needed; the rest has defaults.

    Attributes:
        basestocks: An echelon level for each stocked material: a number, a list by period or
            `{"cycle": [...]}`.
        priorities: For parallel arrangements, `{"resources": [...], "order": [...]}`.
        rationing: How a short input is shared for stock: "priority" or "proportional".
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
        rule: The version of the rule.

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
        return min((level.horizon for level in self._schedules()), default=np.inf)

    @property
    def cycle(self) -> int:
        """After how many periods its cyclic levels repeat."""
        return common_cycle({1, *(len(s.entries) for s in self._schedules() if s.repeats)})

    def _schedules(self) -> list[Schedule]:
        tables = self.basestocks, self.disposal_levels, self.ceilings
        return [Schedule.parse(raw, negative=True) for table in tables for raw in table.values()]

    def with_levels(self, basestocks: Mapping[str, Any]) -> Policy:
        """A copy with these levels changed, in which the rule decides the first period too."""
        return replace(self, basestocks={**self.basestocks, **basestocks}, first_period=None)

    def decide(self, network: Source, state: State | None = None) -> Decision:
        """What to do in a state (default: the network's own). Unobserved data take their mean."""
        network = open_source(network)[0]
        present = mean_scenario(network, 1, state=(state := state or network.state))
        if planned := self.planned_decision(network, as_observed(state, present)):
            return planned
        rule, levels = bind_rule(self, network), bind_levels(self, network, present.periods)
        return Simulator(network, present, state).trajectory(rule, levels).first_decision(network)

    def planned_decision(self, network: Network, state: State) -> Decision | None:
        """The stored first decision, if this is the situation that it was made for."""
        if not self.first_period or state.period != self.start:
            return None
        stored, actual = self.first_period["situation"], _situation(network, state)
        pairs = np.array([(stored.get(key, 0), actual.get(key, 0)) for key in {*stored, *actual}])
        then, now = pairs.reshape(-1, 2).T
        if not np.allclose(then, now, rtol=1e-9, atol=0):
            return None
        return Decision(**{k: v for k, v in self.first_period.items() if k != "situation"})

    def to_dict(self) -> dict[str, Any]:
        """The contents of its file."""
        text = json.dumps(asdict(self), default=lambda array: np.asarray(array).tolist())
        return {"format": FORMAT, **json.loads(text)}

    @classmethod
    def from_dict(cls, document: Any) -> Policy:
        """The inverse of `to_dict`. It also takes a whole plan's JSON."""
        if isinstance(document, dict) and "basestocks" not in document and "policy" in document:
            document = document["policy"]
        if not isinstance(document, dict):
            raise InputError("a policy is a JSON object with 'format' and 'basestocks'.")
        problems, keys = Problems(), [entry.name for entry in fields(cls)]
        check_format(document, FORMAT, problems)
        problems.check_keys(document, ["format", *keys])
        with problems.at():
            policy = cls(**{"basestocks": None, **{k: document[k] for k in keys if k in document}})  # type: ignore[arg-type]
        problems.stop()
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
        document = load_json(path)
        with within(path):
            return cls.from_dict(document)


def make_policy(problem: Problem, rule: Rule, levels: Floats, first: Decision | None) -> Policy:
    """The policy with these levels by period, which takes the decision `first` (if any) now."""
    network, structure, choices = problem.network, rule.structure, rule.choices
    state, cycle = as_observed(problem.state, problem.scenarios), problem.level_cycle
    levels, count = levels + 0.0, len(structure.stocked)
    if first and not cycle:
        reached = positions(structure, state, advance(network, state, first)[1])
        reached = reached[0, 0, [network.index[m] for m in structure.stocked]]
        same = np.isclose(reached, levels[0, :count], rtol=1e-12, atol=0)
        levels[0, :count] = np.where(same, levels[0, :count], reached)
    columns: Iterator[Any] = iter(levels[-1].tolist() if cycle == 1 else levels.T.tolist())
    if cycle and cycle > 1:
        columns = ({"cycle": column[:cycle]} for column in columns)
    named = {
        key: {name: next(columns) for name in names} for key, names in structure.columns.items()
    }
    demand_only: dict[str, list[str]] = {}
    for material, source in choices.demand_only:
        demand_only.setdefault(material, []).append(source)
    policy = Policy(
        basestocks=named["basestocks"],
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
        weights={material: dict(row) for material, row in structure.topology.weights.items()},
        disposal_levels=named["disposal_levels"],
        ceilings=named["ceilings"] if choices.has_ceilings else {},
        start=state.period,
        rule=structure.version,
    )
    return policy if first is None else starting_with(policy, first, network, state)


def starting_with(policy: Policy, first: Decision, network: Network, state: State) -> Policy:
    """The policy, with this decision stored for this state unless the rule takes it anyway."""
    if _alike(first, policy.decide(network, state)):
        return policy
    return replace(policy, first_period={"situation": _situation(network, state), **asdict(first)})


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
    # JSON has no infinity, so -1 stands for no limit.
    return {name: value if value < np.inf else -1 for name, value in named.items() if value}
