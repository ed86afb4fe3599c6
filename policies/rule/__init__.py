"""The rule: how a policy's levels and choices become this period's rates.

The contract: `steps.py` states the rule, and decides nothing but what runs and what is thrown away.
Its decisions are feasible for any levels and see only the present. A stored policy's decisions
never change: a change to them is a new version, in `structure.VERSIONS`. Nothing here knows how
the engine runs it.
"""

__all__: list[str] = []
