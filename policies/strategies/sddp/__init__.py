"""Stochastic dual dynamic programming (Pereira and Pinto, 1991) on any network.

The contract: a `Lattice` has each period's outcomes, by the state of the Markov chains. Each of its
nodes has `Cuts` that lie below the expected cost of the later periods, and a solver for its one
period. A solver is anything with the method `solve` of `stage.Solver`. `Training` adds cuts until
its `Budget` is spent; every bound on the way is valid.
"""

__all__: list[str] = []
