"""This package is stochastic dual dynamic programming (SDDP; Pereira and Pinto, 1991).

A `Lattice` holds each period's outcomes, for each joint state of the Markov chains. Each of its
nodes has `Cuts`, which bound the expected cost of the later periods (the cost to go) from below,
and a `StageSolver` for its one-period LP. `Training` adds cuts until its `Budget` is spent. The
bound is valid after every pass, so training can stop at any time.

"State" alone means the plant's state: its stocks, backlogs and orders. That of the Markov chains is
always called the chain state.
"""

__all__: list[str] = []
