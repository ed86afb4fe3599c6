"""Works out what a line's campaigns are made of: its grades, and the hours that they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from policies.rule.recipes import Recipe
from policies.rule.structure import Structure

# The names of the three factors under `campaign_factors`.
LOOK_AHEAD = "look_ahead"
BUILD_LATE = "build_late"
CUT_SHORT = "cut_short"
FACTORS = (LOOK_AHEAD, BUILD_LATE, CUT_SHORT)


class Grade(NamedTuple):
    """A unit on a line, with the stocked material that it is run for and its recipe for that."""

    unit: str
    material: str
    recipe: Recipe


@dataclass(frozen=True, eq=False)
class Wheel:
    """The grades of one line that run in campaigns.

    Attributes:
        line: The line.
        grades: Its grades, in the policy's order.
        is_cyclic: Whether the line keeps to that order, skipping what is not needed. It does if it
            has changeovers. Otherwise the most urgent grade comes next.
        hours: The material that all grades use and that cannot be stored, if there is one.
    """

    line: str
    grades: tuple[Grade, ...]
    is_cyclic: bool
    hours: str | None


def grades_of(structure: Structure, line: str) -> dict[str, Grade]:
    """Return, by unit, the grades that a line can run in campaigns.

    A unit with several products is run for the one of which it gives most. Stored policies depend
    on this choice.
    """
    network = structure.network
    grades = {}
    for unit in network.lines.units[line]:
        products = [
            material
            for material in structure.topology.graph[unit]
            if material in structure.made_in_lots and structure.recipes.of.get((material, unit))
        ]
        if products:
            material = max(products, key=lambda name: network.ratios[unit, name])
            grades[unit] = Grade(unit, material, structure.recipes.of[material, unit][0])
    return grades


def wheel_of(structure: Structure, line: str, units: Sequence[str]) -> Wheel:
    """Return the wheel of these units on a line."""
    network = structure.network
    by_unit = grades_of(structure, line)
    grades = tuple(by_unit[unit] for unit in units)
    shared = [
        material
        for material in grades[0].recipe.uses
        if network.supplied[network.index[material]]
        and material in structure.never_in_stock
        and all(material in grade.recipe.uses for grade in grades)
    ]
    # Of several, such as hours and steam, it is the one that a set-up takes too.
    hours = min(shared, key=lambda name: (name not in grades[0].recipe.setup, name), default=None)
    return Wheel(line, grades, network.lines.depends_on_order(line), hours)
