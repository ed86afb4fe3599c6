"""This package is the strategy `logic`, which optimises a basestock policy in one MILP.

The model is that of Garcia-Herreros, Agarwal, Wassick and Grossmann, "Optimizing Inventory Policies
in Process Networks under Uncertainty", called "the paper" here. Basestock levels and priorities are
variables, and binaries make the flows at each node of the scenario tree obey them.

`statements` has the logic, `bounds` derives its big-Ms, `cuts` tightens its relaxation, `start`
finds a MIP start, and `strategy` puts these together.
"""

__all__: list[str] = []
