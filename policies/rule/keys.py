"""The table of policy keys.

Each field of `PolicyKeys` is one key of a policy file, declared with all its facts. The checks on a
policy, the ranges of the search, the simple sentences, the docstring of `Policy` and the reference
page all come from here. A new key needs a field at the end of that class, and a step that uses it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from netmodel.core.errors import Faults
from netmodel.core.schedule import Schedule
from policies.rule import names, shapes
from policies.rule.campaigns import grades_of
from policies.rule.choices import BY_SHARES, Key
from policies.rule.structure import Structure


@dataclass(frozen=True, kw_only=True)
class LevelRange:
    """The values that the levels under a key can take.

    Attributes:
        lowest: "none" lets a level be negative. Otherwise a policy may give any level from 0, and
            the search keeps to "zero" or more, to a "positive" level, or to a least "share".
        highest: The search keeps below the size of the material's "tank", below the highest
            "position" that it can reach, or has "none".
        is_position: Whether the level is set against the first material's inventory position.
        measured_in: The place, among the level's names, of the node in whose units it is.
        is_mean_flow: Whether the level is the material's mean flow, a fact that is not tuned.
        is_factor: Whether the level is a line's, and has no unit of measure.
    """

    lowest: Literal["none", "zero", "positive", "share"]
    highest: Literal["none", "tank", "position"] = "none"
    is_position: bool = False
    measured_in: int = 0
    is_mean_flow: bool = False
    is_factor: bool = False


@dataclass(frozen=True, kw_only=True)
class KeyFacts:
    """What is known of one key of a policy.

    Attributes:
        meaning: One or two sentences for the manual.
        form: How its value is written, for the manual.
        default: What holds without it, for the manual.
        names: For each depth of its value, a function that gives the names that can stand there.
        levels: The range of its levels. It is None for a key that holds a choice.
        idle_at: Where its levels have no effect: at "zero", far "below" or far "above". The search
            drops those that gain too little over that. With None, it always keeps them.
        check_shape: Checks the value of a key that holds a choice.
        check_effect: Yields a fault for each of its entries that could not act in this network.
        sentence: What one of its levels means, from its names and `{level}`. A key without one is
            described by its step.
        since_rule: The first version of the rule that has it.
        optional: Whether it is left out of a file when it is empty. Every new key is, so that
            older policies are stored as before.
    """

    meaning: str
    form: str
    default: str = "none"
    names: tuple[Callable[..., Collection[str]], ...] = ()
    levels: LevelRange | None = None
    idle_at: Literal["zero", "below", "above"] | None = None
    check_shape: Callable[[Any, str, Faults], object] | None = None
    check_effect: Callable[[PolicyKeys, Structure], Iterator[str]] | None = None
    sentence: str | None = None
    since_rule: int = 1
    optional: bool = False


def _key(facts: KeyFacts, value: Any) -> Any:
    """Declare a key whose default is `value`."""
    return field(default=value, metadata={"facts": facts})


def _table(facts: KeyFacts) -> Any:
    """Declare a key whose default is an empty table."""
    return field(default_factory=dict, metadata={"facts": facts})


def _routes_order_all_sources(policy: PolicyKeys, structure: Structure) -> Iterator[str]:
    for material, order in policy.routes.items():
        sources = structure.recipes.sources[material]
        if set(order) != set(sources):
            yield f"routes, {material!r}: it must order exactly these: {sources}."


def _a_source_follows_the_basestock(policy: PolicyKeys, structure: Structure) -> Iterator[str]:
    for material, levels in policy.source_levels.items():
        if len(levels) == len(structure.recipes.sources[material]):
            yield f"source_levels, {material!r}: leave out one source, to follow the basestock."
        for source in levels.keys() & set(policy.demand_only.get(material, ())):
            yield (
                f"demand_only, {material!r}: {source!r} also has a level under source_levels. "
                "Remove one."
            )


def _limited_materials_have_sources(policy: PolicyKeys, structure: Structure) -> Iterator[str]:
    for material in policy.stock_limits.keys() | policy.first_levels.keys():
        if not structure.recipes.sources[material]:
            yield (
                f"{material!r} has no source, so no stock limit or first level can act. Remove it."
            )


def _rationing_goes_by_shares(policy: PolicyKeys, structure: Structure) -> Iterator[str]:
    if policy.shares and policy.rationing not in BY_SHARES:
        yield "shares: only balanced or pooled rationing has them. Set 'rationing', or remove them."


def _outlets_draw_one_input(policy: PolicyKeys, structure: Structure) -> Iterator[str]:
    for unit, levels in policy.outlets.items():
        inputs = [material for material in levels if unit in structure.topology.graph[material]]
        if len(inputs) != 1 or not structure.recipes.consuming(inputs[0], unit):
            yield f"outlets, {unit!r}: name exactly one input that it can draw down."


def _relief_has_a_slow_source(policy: PolicyKeys, structure: Structure) -> Iterator[str]:
    for material in policy.relief_levels:
        if not any(map(structure.lead_time.get, policy.source_levels.get(material, ()))):
            yield (
                f"relief_levels, {material!r}: it needs a source with a lead time and a level of "
                "its own. Give one under source_levels, or remove this."
            )


def _campaigns_have_their_levels(policy: PolicyKeys, structure: Structure) -> Iterator[str]:
    """Yield what a campaign lacks, and the levels of materials that are in no campaign."""
    in_campaigns = set()
    for line, units in policy.campaigns.items():
        grades = grades_of(structure, line)
        in_campaigns |= {grades[unit].material for unit in units}
    for material in sorted(in_campaigns):
        if material not in policy.mrp_order and material not in policy.min_max:
            yield f"campaigns: {material!r} must go by its own position. Add it to 'mrp_order'."
        if material not in policy.demand_rates:
            yield f"campaigns: {material!r} needs its use a period. Add it to 'demand_rates'."
    for key in ("demand_rates", "hold_levels", "join_levels"):
        for material in sorted(getattr(policy, key).keys() - in_campaigns):
            yield f"{key}, {material!r}: it is in no campaign. Add its unit to 'campaigns'."
    for line in policy.campaign_factors:
        if not policy.campaigns.get(line):
            yield f"campaign_factors, {line!r}: it has no campaigns. List its units there."


_ON_A_POSITION = LevelRange(lowest="none", highest="position", is_position=True)
_IN_THE_TANK = LevelRange(lowest="positive", highest="tank")
_AN_AMOUNT = LevelRange(lowest="zero")


@dataclass(frozen=True)
class PolicyKeys:
    """The contents of a policy. The order of the fields is that of `Policy`'s arguments."""

    basestocks: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "The echelon level to which each material is raised that is stored, or fed with a "
                "lead time."
            ),
            form="{material: value}",
            default="",
            names=(names.stocked,),
            levels=_ON_A_POSITION,
        )
    )
    priorities: Sequence[Mapping[str, Sequence[str]]] = _key(
        KeyFacts(
            meaning="For each parallel arrangement, the order in which its materials are served.",
            form='[{"resources": [...], "order": [...]}]',
            default="costliest shortage first",
            check_shape=shapes.check_priorities,
        ),
        (),
    )
    rationing: str = _key(
        KeyFacts(
            meaning="How an input that is short is shared out. The last two need rule 2.",
            form='"priority", "proportional", "balanced" or "pooled"',
            default="priority",
            check_shape=shapes.check_rationing,
        ),
        "priority",
    )
    routes: Mapping[str, Sequence[str]] = _table(
        KeyFacts(
            meaning=(
                "The order in which a material's sources are used. Its supply is `supply.NAME`."
            ),
            form="{material: [source, ...]}",
            default="cheapest first",
            names=(names.materials,),
            check_shape=shapes.check_names_by_name,
            check_effect=_routes_order_all_sources,
        )
    )
    demand_only: Mapping[str, Sequence[str]] = _table(
        KeyFacts(
            meaning="The sources of a material that serve demand, but never build stock.",
            form="{material: [source, ...]}",
            names=(names.materials, names.sources_of),
            check_shape=shapes.check_names_by_name,
        )
    )
    surplus_first: bool = _key(
        KeyFacts(
            meaning="Whether a later route goes first for as long as its inputs are in surplus.",
            form="true or false",
            default="false",
            check_shape=shapes.check_flag,
        ),
        False,
    )
    pass_through: bool = _key(
        KeyFacts(
            meaning="Whether a tank in a series is fed beyond its own level to fill the next one.",
            form="true or false",
            default="false",
            check_shape=shapes.check_flag,
        ),
        False,
    )
    served_last: Sequence[str] = _key(
        KeyFacts(
            meaning=(
                "The intermediates whose own demand waits until all other demand has drawn on them."
            ),
            form="[material, ...]",
            names=(lambda structure: structure.sold_and_used,),
            check_shape=shapes.check_names,
        ),
        (),
    )
    weights: Mapping[str, Mapping[str, float]] = _table(
        KeyFacts(
            meaning="How much of a material each unit of the next stocked one adds to its echelon.",
            form="{material: {next material: number}}",
            default="from the graph; in rule 2, as `describe` shows",
            names=(names.stocked, names.next_stocked),
            check_shape=shapes.check_weights,
        )
    )
    disposal_levels: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="The stock above which a material is thrown away.",
            form="{material: value}",
            default="the tank's size",
            names=(lambda structure: structure.disposable,),
            levels=_IN_THE_TANK,
            idle_at="above",
            sentence="Throw away {0} above {level}",
        )
    )
    ceilings: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="Nothing is run that would take a co-product's stock above this.",
            form="{material: value}",
            names=(lambda structure: structure.co_products,),
            levels=_IN_THE_TANK,
            idle_at="above",
            sentence=(
                "Run nothing that takes the co-product {0} above {level}, even if customers wait"
            ),
        )
    )
    start: int = _key(
        KeyFacts(
            meaning="The calendar period of the first entry in each list and cycle.",
            form="a period",
            default="0",
            check_shape=shapes.check_period,
        ),
        0,
    )
    first_period: Mapping[str, Mapping[str, Any]] | None = _key(
        KeyFacts(
            meaning=(
                "The plan's own decision for period `start`, and the situation in which it applies."
            ),
            form='{"situation": {...}, "rates": {...}}',
            default="null",
            check_shape=shapes.check_first_period,
        ),
        None,
    )
    rule: int = _key(
        KeyFacts(
            meaning="The version of the rule.",
            form="1 or 2",
            default="1",
            check_shape=shapes.check_version,
        ),
        1,
    )
    source_levels: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="A level to which one source raises a material, in place of its basestock.",
            form="{material: {source: value}}",
            names=(names.stocked, names.sources_of),
            levels=_ON_A_POSITION,
            check_effect=_a_source_follows_the_basestock,
            since_rule=2,
        )
    )
    caps: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="The most that a unit, or `supply.NAME`, is used in a period.",
            form="{source: value}",
            names=(names.all_sources,),
            levels=_AN_AMOUNT,
            idle_at="above",
            since_rule=2,
        )
    )
    stock_limits: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "Refilling stops at this much of a material's own stock, on hand and under way."
            ),
            form="{material: value}",
            names=(names.stocked,),
            levels=LevelRange(lowest="positive"),
            idle_at="above",
            check_effect=_limited_materials_have_sources,
            since_rule=2,
        )
    )
    first_levels: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="A level that a material reaches before any tank is filled up.",
            form="{material: value}",
            names=(names.stocked,),
            levels=_ON_A_POSITION,
            idle_at="below",
            check_effect=_limited_materials_have_sources,
            since_rule=2,
        )
    )
    shares: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="A material's part of a shortage, under balanced or pooled rationing.",
            form="{material: value}",
            default="1",
            names=(lambda structure: structure.sharing,),
            levels=LevelRange(lowest="share"),
            check_effect=_rationing_goes_by_shares,
            since_rule=2,
        )
    )
    reserves: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="The stock of a material that a unit must leave.",
            form="{material: {unit: value}}",
            names=(names.stocked, names.users_of),
            levels=_IN_THE_TANK,
            idle_at="zero",
            sentence="Let {1} draw {0} no lower than {level}",
            since_rule=2,
        )
    )
    held_back: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="The stock of a material that is kept even from its own demand.",
            form="{material: value}",
            names=(names.sold_from_a_tank,),
            levels=_IN_THE_TANK,
            idle_at="zero",
            sentence="Keep {level} of {0} back even from its customers",
            since_rule=2,
        )
    )
    outlets: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="A unit runs further, until one input is down, or any output up, to its level.",
            form="{unit: {material: value}}",
            names=(names.units, names.outlet_materials),
            levels=LevelRange(lowest="none", highest="position", measured_in=-1),
            check_effect=_outlets_draw_one_input,
            since_rule=2,
        )
    )
    trades: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "The second unit runs in place of the first, until a material reaches its level."
            ),
            form="{unit: {second unit: {material: value}}}",
            names=(names.units, names.substitutes, names.traded_materials),
            levels=LevelRange(lowest="none", highest="tank", measured_in=-1),
            since_rule=2,
        )
    )
    shifts: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "What is added to a material's levels while a Markov chain is in a state. A state "
                "is named by its first value."
            ),
            form='{material: {"capacity.reactor": {"80": value}}}',
            names=(names.stocked, names.chains, names.states_of_chain),
            levels=LevelRange(lowest="none"),
            idle_at="zero",
            since_rule=2,
        )
    )
    served_after_stock: Sequence[str] = _key(
        KeyFacts(
            meaning="The materials whose demand waits until the first levels are reached.",
            form="[material, ...]",
            names=(names.sold,),
            check_shape=shapes.check_names,
            since_rule=2,
        ),
        (),
    )
    reorder_gaps: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="How far below its level a material must be before it is ordered.",
            form="{material: value}",
            names=(names.stocked,),
            levels=_AN_AMOUNT,
            idle_at="zero",
            since_rule=2,
        )
    )
    least_runs: Mapping[str, Any] = _table(
        KeyFacts(
            meaning="The least that is worth a set-up. If only less can be made, none is.",
            form="{material: value}",
            names=(lambda structure: structure.made_in_lots,),
            levels=_AN_AMOUNT,
            idle_at="zero",
            since_rule=2,
        )
    )
    min_max: Mapping[str, Sequence[Any]] = _table(
        KeyFacts(
            meaning=(
                "When a material's own position is below min, it is raised to max. This takes the "
                "place of its basestock and its reorder gap."
            ),
            form="{material: [min, max]}",
            names=(names.stocked,),
            check_shape=shapes.parse_min_max,
            optional=True,
        )
    )
    mrp_order: Sequence[str] = _key(
        KeyFacts(
            meaning=(
                "The materials that are planned as in MRP, most urgent first. Their levels count "
                "only their own stock, and a run that lacks one has it made at once, in its lots."
            ),
            form="[material, ...]",
            default="those in `min_max`",
            names=(names.stocked,),
            check_shape=shapes.check_names,
            optional=True,
        ),
        (),
    )
    usage_rates: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "The use a period of a material with a shelf life. Stock that would expire at that "
                "rate, before an order can arrive, is left out of its position."
            ),
            form="{material: value}",
            names=(names.perishable,),
            levels=LevelRange(lowest="zero", is_mean_flow=True),
            sentence=(
                "Do not count the stock of {0} that would expire before an order arrives, at a use "
                "of {level} a period"
            ),
            since_rule=2,
            optional=True,
        )
    )
    relief_levels: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "What a rival lacks of this level is added to the orders from the material's slow "
                "sources, to free the equipment that they share."
            ),
            form="{material: {rival: value}}",
            names=(names.stocked, Structure.rivals_of),
            levels=LevelRange(lowest="none", measured_in=-1),
            idle_at="below",
            check_effect=_relief_has_a_slow_source,
            since_rule=2,
            optional=True,
        )
    )
    campaigns: Mapping[str, Sequence[str]] = _table(
        KeyFacts(
            meaning=(
                "The units that a line runs in campaigns. With changeovers it keeps to this order, "
                "round and round. Otherwise it takes the most urgent next."
            ),
            form="{line: [unit, ...]}",
            names=(names.lines, names.grades),
            check_shape=shapes.check_names_by_name,
            check_effect=_campaigns_have_their_levels,
            since_rule=2,
            optional=True,
        )
    )
    demand_rates: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "The use a period of a material in a campaign, which tells how soon it will be due."
            ),
            form="{material: value}",
            names=(names.stocked,),
            levels=LevelRange(lowest="zero", is_mean_flow=True),
            since_rule=2,
            optional=True,
        )
    )
    hold_levels: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "The position that a campaign keeps to while no other grade is nearly due. No "
                "campaign is cut short of it."
            ),
            form="{material: value}",
            default="its basestock",
            names=(names.stocked,),
            levels=_ON_A_POSITION,
            since_rule=2,
            optional=True,
        )
    )
    join_levels: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "The position below which a grade is made when the wheel passes it on the way to "
                "another."
            ),
            form="{material: value}",
            default="its reorder point",
            names=(names.stocked,),
            levels=_ON_A_POSITION,
            since_rule=2,
            optional=True,
        )
    )
    campaign_factors: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "How far a line looks ahead (`look_ahead`), puts off building a lot "
                "(`build_late`), and cuts a campaign short for an overdue grade (`cut_short`)."
            ),
            form="{line: {factor: value}}",
            default="0",
            names=(names.lines, names.factors),
            levels=LevelRange(lowest="zero", is_factor=True),
            since_rule=2,
            optional=True,
        )
    )
    start_date: str | None = _key(
        KeyFacts(
            meaning=(
                "The first day of the period `start`. In a case that has dates, the lists and "
                "cycles begin on this day, whichever period that is."
            ),
            form='"2027-01-04"',
            default="none",
            check_shape=shapes.check_date,
            optional=True,
        ),
        None,
    )
    surplus_limits: Mapping[str, Any] = _table(
        KeyFacts(
            meaning=(
                "The echelons upstream count a material's position only up to this much above its "
                "basestock, so that its surplus does not hide what other materials need."
            ),
            form="{material: value}",
            names=(names.made_from_stock,),
            levels=_AN_AMOUNT,
            sentence=(
                "When ordering what goes into {0}, count at most {level} of it above its own level"
            ),
            since_rule=2,
            optional=True,
        )
    )

    def __post_init__(self) -> None:
        faults = Faults()
        too_new = [
            key for key, facts in KEYS.items() if facts.since_rule > 1 and getattr(self, key)
        ]
        if self.rationing in BY_SHARES:
            too_new.append(f"{self.rationing} rationing")
        if self.rule == 1 and too_new:
            faults.add(f"{too_new[0]}: rule 1 does not have that. Set 'rule' to 2.")
        levels_in(self, faults)
        for key, facts in KEYS.items():
            if facts.check_shape:
                facts.check_shape(getattr(self, key), key, faults)
        faults.raise_if_any()


KEYS: dict[str, KeyFacts] = {entry.name: entry.metadata["facts"] for entry in fields(PolicyKeys)}
LEVEL_RANGES = {key: facts.levels for key, facts in KEYS.items() if facts.levels}
ON_POSITIONS = tuple(key for key, levels in LEVEL_RANGES.items() if levels.is_position)
SIGNED = tuple(key for key, levels in LEVEL_RANGES.items() if levels.lowest == "none")


def levels_in(policy: PolicyKeys, faults: Faults | None = None) -> dict[Key, Schedule]:
    """Return every level of a policy by its key and names. `faults` collects what is malformed."""
    faults = faults or Faults()
    levels = {}
    pending: list[tuple[Key, Any]] = [((key,), getattr(policy, key)) for key in LEVEL_RANGES]
    for path, value in pending:  # the list grows as the tables are opened
        place = shapes.place_of(path)
        if len(path) <= len(KEYS[path[0]].names):
            entries = shapes.entries_of(value, place, faults)
            pending += [((*path, name), inner) for name, inner in entries]
        else:
            with faults.at(place):
                levels[path] = Schedule.parse(value, negative=path[0] in SIGNED)
    return levels


def min_max_in(policy: PolicyKeys) -> dict[str, tuple[Schedule, Schedule]]:
    """Return the minimum and the maximum of each material that has them."""
    return shapes.parse_min_max(policy.min_max, "min_max", Faults())


def schedules_in(policy: PolicyKeys) -> dict[Key, Schedule]:
    """Return the levels of `levels_in`, and each minimum and maximum too."""
    levels = levels_in(policy)
    for material, (low, high) in min_max_in(policy).items():
        levels["min_max", material, "min"] = low
        levels["min_max", material, "max"] = high
    return levels
