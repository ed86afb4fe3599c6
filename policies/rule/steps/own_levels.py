"""The step for sources that have a level of their own, as in dual sourcing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from policies.rule.layout import Layout
from policies.rule.steps.wording import Sentence, Wording
from policies.rule.steps.workspace import Workspace


@dataclass(frozen=True, eq=False)
class OrderToOwnLevels:
    """Let each source with a level of its own raise its material to that level.

    Attributes:
        quick_sources: Whether the step is for the sources that are quicker than those that follow
            the basestock, and so order before them. The others get what is left afterwards.
    """

    quick_sources: bool

    def run(self, work: Workspace) -> None:
        layout = work.layout
        for material, source in self._sources(layout):
            wanted = work.gap_to_own_level(material, source)
            for (name, rival), level in work.tables["relief_levels"].items():
                if name == material and layout.sourcing.lead_time(source):
                    lacking = (level - work.positions.of(rival)).positive()
                    wanted += layout.structure.rivals_of(material)[rival] * lacking
            recipes = layout.sourcing.recipes(material, source)
            work.obtain(material, wanted, recipes, work.feeders_for_stock)

    def describe(self, words: Wording) -> Iterator[Sentence]:
        for material, source in self._sources(words.layout):
            level = words.level("source_levels", material, source)
            text = f"Raise {words.position(material, source)} to {level}, by {words.source(source)}"
            conditions = [
                f"{rival} is below {words.level('relief_levels', name, rival)}"
                for name, rival in words.names_under("relief_levels")
                if name == material
            ]
            if conditions and words.layout.sourcing.lead_time(source):
                text += f"; order more while {' or '.join(conditions)}, to free what that lacks"
                yield Sentence(text, "source_levels, relief_levels")
            else:
                yield Sentence(text, "source_levels")

    def _sources(self, layout: Layout) -> list[tuple[str, str]]:
        """Return the pairs of a material and a source that this step is for."""
        return [
            (material, source)
            for material in layout.stock_order
            for source in layout.sourcing.with_own_level[material]
            if layout.sourcing.goes_first(material, source) == self.quick_sources
        ]
