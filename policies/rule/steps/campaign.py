"""Runs a line in campaigns, which keep their set-up from one period to the next.

The grades stand in a queue: first the one that the line is on, and then either the most urgent or
the next on the wheel. A grade's *slack* is the number of periods until its position falls to its
reorder point, less a share of the time that the campaigns before it will take. This follows the
dynamic cycle lengths of Leachman and Gascon (1988).

- The line changes over once some grade in the queue has no slack left.
- While the grades behind it have slack, a campaign only holds its stock, and builds its lot as late
  as it can. That saves holding cost, since the set-up is kept in any case.
- While they are overdue, it ends short of its level.

The order of a queue depends on the data, so its running totals are formed pair by pair.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations

from netmodel.network.sizes import typical_sizes
from policies.engine.effects import effects_of, supply_of
from policies.engine.tape import Value
from policies.rule.campaigns import BUILD_LATE, CUT_SHORT, LOOK_AHEAD, Grade, Wheel
from policies.rule.explosion import Explosion
from policies.rule.lots import LotSizes
from policies.rule.steps.wording import Sentence, Wording, in_turn
from policies.rule.steps.workspace import Workspace

# Stored policies depend on these values.
_AMPLE_SLACK = 1e3  # periods; a grade with more, or one that cannot be made, counts as having this
# Shorter campaigns take more set-ups. Without this limit, in periods, a line that has fallen far
# behind would spend its time on those and never catch up.
_MAX_OVERDUE = 2.0
_ROUNDING = 1e-9  # of a typical amount


class _Queue:
    """The order of a line's grades in this period: by their keys, and then as in the wheel."""

    def __init__(self, keys: Sequence[Value]) -> None:
        tape = keys[0].tape
        self._tape = tape
        self._places = range(len(keys))
        self._is_before: dict[tuple[int, int], Value] = {}
        one = tape.constant(1.0)
        for first, second in combinations(self._places, 2):
            overtakes = keys[first] - keys[second]
            self._is_before[second, first] = overtakes
            self._is_before[first, second] = one - one.where(overtakes)

    def totals_before(self, amounts: Sequence[Value]) -> list[Value]:
        """Return, for each grade, the total of the amounts of the grades before it."""
        return [
            self._tape.total(
                amounts[other].where(self._is_before[other, place])
                for other in self._places
                if other != place
            )
            for place in self._places
        ]

    def least_slack_behind(self, slacks: Sequence[Value]) -> list[Value]:
        """Return, for each grade, the least of the slacks of the grades behind it."""
        ample = self._tape.constant(_AMPLE_SLACK)
        pressures = [ample - slack for slack in slacks]
        least = []
        for place in self._places:
            behind = [
                pressures[other].where(self._is_before[place, other])
                for other in self._places
                if other != place
            ]
            least.append(ample - reduce(Value.at_least, behind) if behind else ample)
        return least


class _LineSchedule:
    """One line's decision for one period. Its lists have an entry for each grade."""

    def __init__(self, work: Workspace, wheel: Wheel) -> None:
        self._work = work
        self._wheel = wheel
        self._grades = grades = wheel.grades
        self._tape = tape = work.ledger.tape
        self._one = tape.constant(1.0)
        self._hours = work.ledger.spare.get(supply_of(wheel.hours)) if wheel.hours else None
        self._is_current = [work.ledger.setups.is_last(grade.unit) for grade in grades]
        self._positions = [self._position(grade) for grade in grades]
        self._limits = [self._limit(grade) for grade in grades]
        self._covers = [self._cover(g, x) for g, x in zip(grades, self._positions, strict=True)]
        self._queue = _Queue(self._wheel_distances() if wheel.is_cyclic else self._urgencies())

    def run(self) -> None:
        """Set the line up for the grades that are called, and make what each has time for."""
        wanted = self._wanted_amounts()
        grant = self._grant_in_wheel_order if self._wheel.is_cyclic else self._grant_by_urgency
        amounts = grant(wanted)
        work = self._work
        for grade, amount, whole in zip(self._grades, amounts, wanted, strict=True):
            made = work.orders.place(
                grade.material, grade.recipe, amount, work.feeders_for_stock.with_lots
            )
            # The line should end on an unfinished campaign, or else on the grade due soonest.
            is_unfinished = self._one.where(whole - made - self._smallest_run(grade))
            cover = self._cover(grade, self._position(grade))
            work.ledger.setups.end_ranks[grade.unit] = cover - _AMPLE_SLACK * is_unfinished

    def _level(self, table: str, grade: Grade, default: Value) -> Value:
        return self._work.tables[table].get((grade.material,), default)

    def _factor(self, name: str) -> Value:
        return self._work.tables["campaign_factors"].get((self._wheel.line, name), self._tape.zero)

    def _gap(self, grade: Grade) -> Value:
        return self._level("reorder_gaps", grade, self._tape.zero)

    def _rate(self, grade: Grade) -> Value:
        rate = self._level("demand_rates", grade, self._tape.zero)
        return rate.at_least(self._rounding(grade.material))

    def _rounding(self, material: str) -> Value:
        network = self._work.ledger.network
        return self._tape.constant(
            _ROUNDING * typical_sizes(network).materials[network.index[material]]
        )

    def _sizes(self, grade: Grade) -> LotSizes:
        ledger = self._work.ledger
        return LotSizes(ledger.network, grade.recipe, ledger.setups.not_started)

    def _smallest_run(self, grade: Grade) -> Value:
        return self._sizes(grade).smallest_run

    def _position(self, grade: Grade) -> Value:
        is_instant = grade.recipe.is_instant_for(grade.material)
        return self._work.positions.for_basestock(grade.material, can_still_sell=is_instant)

    def _limit(self, grade: Grade) -> Value | None:
        """Return the most that the inputs, the hours and the tank allow once it is set up."""
        work = self._work
        recipe = grade.recipe.without_lots
        feeders = work.feeders_for_stock.with_lots
        explosion = Explosion(work.puller, {grade.material: recipe}, feeders)
        return explosion.max_amount(grade.material, recipe)

    def _cover(self, grade: Grade, position: Value) -> Value:
        """Return the periods until a position falls to the grade's reorder point."""
        reorder_point = self._work.basestocks[grade.material] - self._gap(grade)
        cover = (position - reorder_point).over(self._rate(grade))
        ample = self._tape.constant(_AMPLE_SLACK)
        return cover.at_most(ample).at_least(-ample)

    def _urgencies(self) -> list[Value]:
        """Return keys that put the current grade first, and the others by their cover."""
        pairs = zip(self._covers, self._is_current, strict=True)
        return [cover - 3 * _AMPLE_SLACK * is_current for cover, is_current in pairs]

    def _wheel_distances(self) -> list[Value]:
        """Return keys that follow the wheel round from the current grade."""
        count = len(self._grades)
        return [
            self._tape.constant(float(place)) + count * self._is_passed(place)
            for place in range(count)
        ]

    def _is_passed(self, place: int) -> Value:
        """Return 1 where the line is on a grade that comes later in the wheel than this one."""
        return self._tape.total(reversed(self._is_current[place + 1 :]))

    def _hours_per_unit(self, grade: Grade) -> float:
        return grade.recipe.uses[self._wheel.hours or ""]

    def _campaign_length(self, place: int) -> Value:
        """Return the periods that a grade's set-up and lot would take."""
        grade = self._grades[place]
        ledger = self._work.ledger
        if self._hours is None or not self._wheel.hours:
            return self._gap(grade).over(ledger.spare.get(grade.unit, self._tape.zero))
        changeovers = ledger.network.lines.changeovers.get(grade.unit, {})
        changeover = changeovers.get(self._grades[place - 1].unit)
        own_inputs = effects_of(ledger.network).own_setup.get(grade.unit, {})
        setup = (changeover.inputs if changeover else own_inputs).get(self._wheel.hours, 0.0)
        hours = self._tape.constant(setup) + self._hours_per_unit(grade) * self._gap(grade)
        return hours.over(self._hours)

    def _is_in_line(self, place: int) -> Value:
        """Return 1 where a grade waits for a campaign: it can be made, and is not to be skipped."""
        grade = self._grades[place]
        waits = self._one - self._is_current[place]
        limit = self._limits[place]
        if limit is not None:
            waits = waits.where(limit - self._smallest_run(grade))
        if not self._wheel.is_cyclic:
            return waits
        is_needed = -self._covers[place]
        join_level = self._work.tables["join_levels"].get((grade.material,))
        if join_level is not None:
            is_needed = is_needed.at_least(join_level - self._positions[place])
        return waits.where(is_needed)

    def _wanted_amounts(self) -> list[Value]:
        """Return what each grade would make in this period if it had the line to itself."""
        places = range(len(self._grades))
        ample = self._tape.constant(_AMPLE_SLACK)
        is_in_line = [self._is_in_line(place) for place in places]
        lengths = [self._campaign_length(place).where(is_in_line[place]) for place in places]
        waits = self._queue.totals_before(lengths)
        slacks = []
        for place in places:
            slack = self._covers[place] - self._factor(LOOK_AHEAD).times(waits[place])
            limit = self._limits[place]
            if limit is not None:  # a grade that cannot be made is no reason to hurry
                slack = slack.chosen(limit - self._smallest_run(self._grades[place]), ample)
            slacks.append(slack)
        slacks_behind = self._queue.least_slack_behind(slacks)
        amounts = []
        for place, grade in enumerate(self._grades):
            is_called = is_in_line[place].where(-slacks[place].at_most(slacks_behind[place]))
            amount = self._aim(place, slacks_behind[place]) - self._positions[place]
            limit = self._limits[place]
            if limit is not None:
                amount = amount.at_most(limit)
            is_needed = is_called + self._is_current[place]
            is_worth_a_run = is_needed.where(amount - self._smallest_run(grade))
            amounts.append(self._sizes(grade).rounded_up(amount).where(is_worth_a_run))
        return amounts

    def _aim(self, place: int, slack: Value) -> Value:
        """Return the position that a campaign should reach now, given the slack behind it."""
        grade = self._grades[place]
        rate = self._rate(grade)
        basestock = self._work.basestocks[grade.material]
        gain = self._gap(grade)  # by which a period on the line can raise the position
        limit = self._limits[place]
        if limit is not None:
            gain = gain.at_most(limit - rate).positive()
        put_off = self._factor(BUILD_LATE).times(slack.positive()).times(gain)
        overdue = (-slack).positive().at_most(self._tape.constant(_MAX_OVERDUE))
        cut = self._factor(CUT_SHORT).times(overdue).times(rate)
        hold_level = self._level("hold_levels", grade, basestock).at_most(basestock)
        return (basestock - put_off - cut).at_least(hold_level)

    def _grant_by_urgency(self, wanted: Sequence[Value]) -> list[Value]:
        """Share out the hours along the queue, where no set-up depends on the one before it."""
        grades = self._grades
        if self._hours is None or not self._wheel.hours:
            return list(wanted)
        setups = self._work.ledger.setups
        for_setups = [setups.inputs_to_start([grade.unit])[self._wheel.hours] for grade in grades]
        claims = [
            setup.where(amount) + self._hours_per_unit(grade) * amount
            for grade, setup, amount in zip(grades, for_setups, wanted, strict=True)
        ]
        claimed_before = self._queue.totals_before(claims)
        return [
            self._grant(grade, amount, self._hours - claimed)[0]
            for grade, amount, claimed in zip(grades, wanted, claimed_before, strict=True)
        ]

    def _grant_in_wheel_order(self, wanted: Sequence[Value]) -> list[Value]:
        """Go round the wheel from the current grade, and book each changeover on the way."""
        amounts = [self._tape.zero] * len(wanted)
        left = self._hours
        for is_second_lap in (False, True):
            for place, grade in enumerate(self._grades):
                is_passed = self._is_passed(place)
                is_its_turn = is_passed if is_second_lap else self._one - is_passed
                amount, left = self._grant(grade, wanted[place].where(is_its_turn), left)
                amounts[place] += amount
        return amounts

    def _grant(
        self, grade: Grade, wanted: Value, hours: Value | None
    ) -> tuple[Value, Value | None]:
        """Set the line up for a grade if that fits. Return what it may make, and the hours left."""
        if not wanted:
            return wanted, hours
        work = self._work
        if hours is None or not self._wheel.hours:
            self._prepare(grade.unit, wanted)
            return wanted, hours
        for_setup = work.ledger.setups.inputs_to_start([grade.unit])[self._wheel.hours]
        fits = hours - for_setup
        if not for_setup:  # a set-up that takes no time should not come before there is any
            fits -= 2 * self._rounding(self._wheel.hours)
        is_set_up = wanted.where(fits + self._rounding(self._wheel.hours))
        self._prepare(grade.unit, is_set_up)
        per_unit = self._hours_per_unit(grade)
        amount = is_set_up.at_most(self._sizes(grade).rounded_down(fits.positive() / per_unit))
        # A grade that does not fit holds up those behind it, so that the order is kept.
        return amount, hours - for_setup.where(wanted) - per_unit * wanted

    def _prepare(self, unit: str, condition: Value) -> None:
        """Set the line up for a unit, where all that this takes is in stock or can be taken."""
        ledger = self._work.ledger
        supplies = {}
        for material, needed in ledger.setups.inputs_to_start([unit]).items():
            supply = supply_of(material)
            obtainable = self._work.puller.available(material)
            if supply in self._work.layout.sourcing.sources[material]:
                supplies[material] = obtainable
                if supply not in ledger.spare:
                    continue
                obtainable += ledger.spare[supply]
            condition = condition.where(obtainable - needed + self._rounding(material))
        for material, used in ledger.prepare(unit, condition).items():
            if material in supplies:
                recipe = self._work.layout.structure.recipes.of[material, supply_of(material)][0]
                self._work.puller.make(recipe, (used - supplies[material]).positive())


def run_campaigns(work: Workspace, wheel: Wheel) -> None:
    """Decide one line's set-ups and runs for this period."""
    _LineSchedule(work, wheel).run()


def describe_campaigns(words: Wording, wheel: Wheel) -> Iterator[Sentence]:
    """Yield the order of a line's grades, and when each campaign starts and ends."""
    line = wheel.line
    materials = [grade.material for grade in wheel.grades]
    if wheel.is_cyclic:
        order = f"in the order {in_turn(materials)}, and round again, skipping what is not needed"
    else:
        order = f"of {', '.join(materials)}, taking next the one that will be due first"
    yield Sentence(f"Run {line} in campaigns {order}", "campaigns")
    for grade in wheel.grades:
        yield _describe_grade(words, wheel, grade)
    clauses = {
        LOOK_AHEAD: "count a grade as due earlier by {} times the campaigns before it",
        BUILD_LATE: "put off {} periods of building a lot for each period until the next is due",
        CUT_SHORT: "end a campaign {} periods of its demand short for each that one is overdue",
    }
    factors = [
        clause.format(words.level("campaign_factors", line, name))
        for name, clause in clauses.items()
        if ("campaign_factors", line, name) in words.levels
    ]
    if factors:
        yield Sentence(f"On {line}, {'; '.join(factors)}", "campaign_factors, demand_rates")


def _describe_grade(words: Wording, wheel: Wheel, grade: Grade) -> Sentence:
    material = grade.material
    if material in words.policy.min_max:
        end = words.level("min_max", material, "max")
        start = f"below {words.level('min_max', material, 'min')}"
        keys = ["min_max"]
    else:
        end = (
            words.level("basestocks", material) if ("basestocks", material) in words.levels else "0"
        )
        start = "below that"
        keys = ["basestocks"]
        if {("basestocks", material), ("reorder_gaps", material)} <= words.levels.keys():
            start = words.reorder_point(material)
            keys.append("reorder_gaps")
    position = words.position(material, *words.layout.sourcing.shared[material])
    text = (
        f"A campaign of {position}, by {grade.unit}, ends at {end}, and starts when it is {start}"
    )
    clauses = {
        "join_levels": "when the wheel turns anyway, include it below {}",
        "hold_levels": "while nothing else is due, only hold it at {}",
    }
    for table, clause in clauses.items():
        if (table, material) in words.levels:
            text += f"; {clause.format(words.level(table, material))}"
            keys.append(table)
    return Sentence(text, ", ".join(keys))
