"""A policy: the levels and choices that, with the network, determine every decision."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from html import escape
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from lpkit.files import PathLike, write_atomically
from netmodel import Decision, InputError, Network, State, advance
from netmodel.core.calendar import as_date, day_number
from netmodel.core.cycles import common_cycle
from netmodel.core.errors import Faults, within
from netmodel.dynamics.operation import as_observed, present_data
from netmodel.io.documents import check_format, read_document
from netmodel.scenarios.scenarios import mean_scenario
from policies.core.problem import Problem
from policies.core.sources import Source, open_source
from policies.core.storage.json_files import digest, dump_json
from policies.engine.simulator import Simulator
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.keys import KEYS, PolicyKeys, schedules_in
from policies.rule.positions import positions
from policies.rule.rule import Rule

FORMAT = 1
_SAME_SITUATION = 1e-9  # the relative difference within which a stored decision still applies
_SAME_DECISION = 1e-11  # of the largest amount in it
_SAME_LEVEL = 1e-12
_FINGERPRINT_DIGITS = 11  # hexadecimal, so that any JSON reader holds the number exactly
_NO_LIMIT = -1  # in a stored situation, since JSON has no infinity


@dataclass(frozen=True, eq=False)
class Policy(PolicyKeys):
    """The levels and choices of the rule. Only `basestocks` or `min_max` is needed.

    A `value` below is a number, a list by period, or `{"cycle": [...]}`. Each attribute is also an
    argument, and a key of a policy file.

    Attributes:
        (listed from the table of keys)

    Raises:
        netmodel.InputError: A value has the wrong form, or needs a later rule.

    Examples:
        >>> import netmodel, policies
        >>> network = netmodel.read_case("motivating").network
        >>> state = netmodel.observe(network, 3, {"product": 10}, now={"demand.product": 90})
        >>> policies.Policy({"product": 15}).decide(network, state).rates
        {'plant': 95.0}
    """

    def __eq__(self, other: object) -> bool:
        """Compare the contents, in which a list, a tuple and an array of the same values agree."""
        if not isinstance(other, Policy):
            return NotImplemented
        return self.to_dict() == other.to_dict()

    @property
    def periods(self) -> float:
        """The number of periods that the levels cover; infinite unless one of them is a list."""
        return min((level.horizon for level in schedules_in(self).values()), default=np.inf)

    @property
    def cycle(self) -> int:
        """The number of periods after which the cyclic levels repeat."""
        lengths = [len(level.entries) for level in schedules_in(self).values() if level.repeats]
        return common_cycle({1, *lengths})

    def with_levels(self, basestocks: Mapping[str, Any]) -> Policy:
        """Change some of the basestock levels.

        Args:
            basestocks: The new levels, by material.

        Returns:
            A copy with those levels. It has no stored first decision.

        Raises:
            netmodel.InputError: A level is malformed, or its material follows `min_max`.
        """
        under_min_max = sorted(self.min_max.keys() & basestocks.keys())
        if under_min_max:
            raise InputError(f"{under_min_max[0]!r} follows 'min_max', so change its levels there.")
        return replace(self, basestocks={**self.basestocks, **basestocks}, first_period=None)

    def decide(self, network: Source, state: State | None = None) -> Decision:
        """Decide one period. Data that have not been observed take their mean.

        Args:
            network: A network, a graph, a case, or the path or name of a case.
            state: Where the plant stands (default: as in the network).

        Returns:
            What to run, take and throw away.

        Raises:
            netmodel.InputError: The policy does not fit the network, or does not cover the period.
        """
        network, _ = open_source(network)
        if self.periods == np.inf:  # levels to keep outlive the case's lists
            network = network.continued
        state = state or network.state
        present = mean_scenario(network, 1, state=state)
        policy = in_calendar_of(self, network)
        planned = policy.planned_decision(network, as_observed(state, present))
        if planned:
            return planned
        rule = bind_rule(policy, network)
        levels = bind_levels(policy, rule, present.periods)
        return Simulator(network, present, state).trajectory(rule, levels).first_decision(network)

    def planned_decision(self, network: Network, state: State) -> Decision | None:
        """Look up the decision that the plan stored under `first_period`.

        Args:
            network: The network.
            state: Where the plant stands, with all of the period's data observed.

        Returns:
            That decision; or None if there is none, if the situation is not the one that it was
            made for, or if the policy has been edited since.
        """
        if not self.first_period or state.period != self.start:
            return None
        stored = dict(self.first_period["situation"])
        if "policy" in stored and stored.pop("policy") != _fingerprint(self):
            return None
        actual = _situation(network, state)
        names = list({*stored, *actual})
        then = [stored.get(name, 0) for name in names]
        now = [actual.get(name, 0) for name in names]
        if not np.allclose(then, now, rtol=_SAME_SITUATION, atol=0):
            return None
        parts: dict[str, Any] = dict(self.first_period)
        del parts["situation"]
        return Decision(**parts)

    def _repr_html_(self) -> str:
        """Return the levels as a table, which a notebook shows."""
        rows = []
        for (key, *names), level in schedules_in(self).items():
            low = level.entries.min()
            high = level.entries.max()
            figure = f"{low:,.6g}" if low == high else f"{low:,.6g} to {high:,.6g}, by period"
            cells = "".join(f"<td>{escape(text)}</td>" for text in (" / ".join(names), key, figure))
            rows.append(f"<tr>{cells}</tr>")
        header = "<thead><tr><th>For</th><th>Key</th><th>Level</th></tr></thead>"
        return f"<table>{header}<tbody>{''.join(rows)}</tbody></table>"

    def to_dict(self) -> dict[str, Any]:
        """Return the contents of the policy's file, as plain data."""
        contents = json.loads(json.dumps(vars(self), default=_as_plain_data))
        document = {"format": FORMAT}
        for key, facts in KEYS.items():
            if facts.since_rule <= self.rule and (contents[key] or not facts.optional):
                document[key] = contents[key]
        return document

    @classmethod
    def from_dict(cls, document: Any) -> Policy:
        """Make a policy from plain data.

        Args:
            document: What `to_dict` returns, or the JSON of a whole plan.

        Returns:
            The policy.

        Raises:
            netmodel.InputError: The data have faults; it lists them all.
        """
        if isinstance(document, dict) and "basestocks" not in document and "policy" in document:
            document = document["policy"]
        if not isinstance(document, dict):
            raise InputError("a policy is a JSON object with 'format' and 'basestocks'.")
        faults = Faults()
        check_format(document, FORMAT, faults)
        faults.check_keys(document, ["format", *KEYS])
        values = {key: document[key] for key in KEYS if key in document}
        if "min_max" not in values:
            values.setdefault("basestocks", None)  # so that its absence is reported
        with faults.at():
            policy = cls(**values)
        faults.raise_if_any()
        return policy

    def save(self, path: PathLike) -> None:
        """Write the policy as JSON.

        Args:
            path: The file, which is replaced as a whole or not at all.

        Raises:
            OSError: The file cannot be written.
        """
        write_atomically(path, [dump_json(self.to_dict())])

    @classmethod
    def load(cls, path: PathLike) -> Policy:
        """Read a policy file.

        Args:
            path: The file. A plan's `plan.json` will do too.

        Returns:
            The policy.

        Raises:
            netmodel.InputError: The file is missing or has faults; it lists them all.
        """
        document = read_document(path, is_json=True)
        with within(path):
            return cls.from_dict(document)


def _attributes() -> str:
    """Return the entries for the docstring of `Policy`."""
    indent = Policy.__doc__.partition("(listed")[0].rpartition("\n")[2] if Policy.__doc__ else ""
    entries = [
        textwrap.fill(
            f"{key}: {facts.meaning} Its form is `{facts.form}`.",
            width=100,
            initial_indent=indent,
            subsequent_indent=f"{indent}    ",
        )
        for key, facts in KEYS.items()
    ]
    return "\n".join(entries).lstrip()


Policy.__doc__ = (Policy.__doc__ or "").replace("(listed from the table of keys)", _attributes())


def make_policy(problem: Problem, rule: Rule, levels: Floats, first: Decision | None) -> Policy:
    """Turn a rule and its levels by period into a policy, which takes the decision `first` now."""
    network = problem.network
    structure = rule.structure
    choices = rule.choices
    state = as_observed(problem.state, problem.scenarios)
    levels = levels + 0.0  # a copy, and without negative zeros
    if first and not (problem.level_cycle or network.lots or choices.mrp_order):
        # The first entry then shows where the plan's own decision leads.
        _, period = advance(network, state, first)
        stocked = [network.index[material] for material in structure.stocked]
        reached = positions(structure, state, period)[0, 0, stocked]
        basestocks = levels[0, : len(stocked)]
        is_same = np.isclose(reached, basestocks, rtol=_SAME_LEVEL, atol=0)
        basestocks[:] = np.where(is_same, basestocks, reached)
    demand_only: dict[str, list[str]] = {}
    for material, source in choices.demand_only:
        demand_only.setdefault(material, []).append(source)
    arrangements = zip(structure.topology.parallel, choices.priorities, strict=True)
    policy = Policy(
        **_level_tables(problem, rule, levels),
        served_after_stock=list(choices.served_after_stock),
        mrp_order=list(choices.mrp_order),
        campaigns={line: list(units) for line, units in choices.campaigns},
        priorities=[
            {"resources": list(arrangement.resources), "order": list(order)}
            for arrangement, order in arrangements
        ],
        rationing=choices.rationing,
        routes={material: list(sources) for material, sources in choices.routes},
        demand_only=demand_only,
        surplus_first=choices.surplus_first,
        pass_through=choices.pass_through,
        served_last=list(choices.served_last),
        weights={material: dict(rule.layout.weights[material]) for material in structure.stocked},
        start=state.period,
        rule=structure.version,
    )
    levels_change = policy.periods < np.inf or policy.cycle > 1
    if network.calendar.start and levels_change:
        policy = replace(policy, start_date=str(network.calendar.date_of(state.period)))
    return policy if first is None else starting_with(policy, first, network, state)


def in_calendar_of(policy: Policy, network: Network) -> Policy:
    """Return the policy with its `start` counted from this network's first day.

    A planner moves a case's start on every week, and last week's levels must keep their dates.
    """
    calendar = network.calendar
    if not (policy.start_date and calendar.start):
        return policy
    position = calendar.position_of(day_number(as_date(policy.start_date)))
    if position == policy.start:
        return policy
    if not position.is_integer():
        raise InputError(
            f"its levels begin on {policy.start_date}, and no {calendar.period} of this case does. "
            "Plan again, or change the policy's start_date."
        )
    return replace(policy, start=int(position), first_period=None)


def starting_with(policy: Policy, first: Decision, network: Network, state: State) -> Policy:
    """Return the policy with this decision stored for this state, unless the rule agrees."""
    if _are_alike(first, policy.decide(network, state)):
        return policy
    situation = _situation(network, state) | {"policy": _fingerprint(policy)}
    parts = asdict(first)
    if not first.sequences:  # so that a plant without lines is stored as before
        del parts["sequences"]
    return replace(policy, first_period={"situation": situation, **parts})


def _level_tables(problem: Problem, rule: Rule, levels: Floats) -> dict[str, Any]:
    """Return the levels as the nested tables of a policy."""
    cycle = problem.level_cycle
    columns = dict(zip(rule.keys, levels.T, strict=True))
    tables: dict[str, Any] = {"basestocks": {}, "min_max": {}}
    if problem.settings.min_max:
        for material in rule.choices.mrp_order:
            high = columns.pop(("basestocks", material))
            low = high - columns.pop(("reorder_gaps", material), 0)
            without_rounding_error = [float(f"{level:.12g}") for level in low]
            low = np.minimum(without_rounding_error, high)
            tables["min_max"][material] = [_as_value(low, cycle), _as_value(high, cycle)]
    for key, column in columns.items():
        table = tables
        for name in key[:-1]:
            table = table.setdefault(name, {})
        table[key[-1]] = _as_value(column, cycle, always_by_period=key[0] == "basestocks")
    return tables


def _as_value(column: Floats, cycle: int | None, always_by_period: bool = False) -> Any:
    """Write a level by period as a number, a cycle or a list."""
    if cycle == 1 or not (always_by_period or np.ptp(column)):
        return float(column[-1])
    return {"cycle": column[:cycle].tolist()} if cycle else column.tolist()


def _fingerprint(policy: Policy) -> int:
    """Return a number that changes with any edit, but not with how a program spells its numbers.

    Stored policies depend on how it is computed.
    """
    text = json.dumps(policy.to_dict() | {"first_period": None})
    document = json.loads(text, parse_int=float)
    contents = {key: value for key, value in document.items() if value}
    return int(digest(contents)[:_FINGERPRINT_DIGITS], 16)


def _as_plain_data(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def _are_alike(first: Decision, second: Decision) -> bool:
    if first.sequences != second.sequences:
        return False
    first_amounts, second_amounts = (
        [x for part in (d.rates, d.supply, d.disposal, d.unmet) for x in part.values()]
        for d in (first, second)
    )
    tolerance = _SAME_DECISION * max(first_amounts, default=0)
    return bool(np.allclose(first_amounts, second_amounts, rtol=0, atol=tolerance))


def _situation(network: Network, state: State) -> dict[str, float]:
    """Return all that a decision's feasibility depends on, by name and without zeros.

    Stored policies depend on these names.
    """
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
    named |= {f"set_up.{unit}": 1.0 for unit in state.lines.values() if unit}
    if state.received is not None:
        for age, i in zip(*np.nonzero(state.received), strict=True):
            named[f"received.{age}.{network.materials[i]}"] = float(state.received[age, i])
    return {name: value if value < np.inf else _NO_LIMIT for name, value in named.items() if value}
