"""Simulates a decision rule on many scenarios at once, and differentiates its cost.

A rule is any `tracing.Traceable`: it is hashable, has `width` parameters in each period, and its
`decide` method tells a `Ledger` what to run. That method is called only once, on symbolic values,
so it cannot branch on data. The arithmetic is recorded on a `Tape`, which a compiled kernel then
runs for every period and scenario. The engine opens and closes each period as netmodel describes
it and charges the costs. It knows nothing of what the parameters mean.

Start reading at `simulator.py`. A "slope" is a partial derivative of the cost.
"""

__all__: list[str] = []
