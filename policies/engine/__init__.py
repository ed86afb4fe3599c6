"""Runs any rule on many scenarios at a time, and backwards for its slopes.

The contract: a `Rule` is hashable, has `width` parameters in each period, and its `decide` says
what runs, through a `Ledger`. It is called once, on symbolic values, so it cannot branch on data.
The engine opens and closes the period as netmodel describes it, and charges the costs. It knows
nothing of what the parameters mean.
"""

__all__: list[str] = []
