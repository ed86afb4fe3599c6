"""The rule: how a policy's levels and choices become this period's rates.

`keys.py` declares what a policy can hold. `binding.py` matches a policy to a network, which gives a
`Rule`. That compiles to the list of steps in `steps/`, each of which can run and describe itself.
The other modules work out the recipes and routes that the steps use.

The rule decides only what runs and what is thrown away. Its decisions are feasible for any levels,
and see only the present. A stored policy's decisions never change: a change to them is a new
version, in `structure.VERSIONS`. Nothing here knows how the engine runs the rule.
"""

__all__: list[str] = []
