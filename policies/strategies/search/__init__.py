"""The strategy `search` optimises the parameters of the basestock rule by simulation.

A policy consists of a *rule*, which fixes the discrete choices (priorities, routes, and which kinds
of levels exist), and of *levels*, the numbers in it. The search starts from textbook formulas and
tunes the levels on simulated scenarios. It then extends the rule by forward selection, keeping each
change that lowers the cost, and finally rounds the levels. There are two methods:

- A *small plant* has no lots (set-ups, minimum runs or batches). Its cost on a fixed sample is
  piecewise linear in the levels, so Rprop follows exact derivatives, called *slopes* here.
  Fill-rate targets are met by the method of multipliers.
- A *site* is a plant that is large, has lots, or asks for a min/max policy. It is tuned by
  stochastic approximation on small random batches of paths. Each reorder point with a fill-rate
  target is steered by feedback from the measured fill rate.

Start reading at `strategy`, which picks the method, and at `settings`, which holds the tuning
numbers and defines the units *scale*, *controllable cost* and *work*.

Shared by both methods:
    candidate: A rule with its levels and its cost.
    objective: The mean cost of a candidate on a set of scenarios.
    effort: The work counter, time limit, progress bar and log.
    start: Textbook basestocks, and the scale and bounds of each level.
    selection: Forward selection of changes to the rule, and pruning.
    extensions: The further levels that forward selection tries.
    neighbours: The other priorities and routes that it tries.
    targets, penalty: Fill-rate targets, and the augmented Lagrangian that enforces them.
    imitation: Candidates that copy the plan of an LP or MILP.
    tidying: The rounding of the final levels.
    present: A cutting-plane method that improves the first period's decision.

Small plants:
    small_plants: The stages of the method.
    rprop: The tuning of the levels.
    multipliers, newton: The method of multipliers, and a last correction of the fill rates.

Sites:
    sites: The stages of the method.
    forecast, lot_sizing, lot_start: Gross requirements, economic lots, and the first policy.
    coordinates: Reorder points and lot sizes as the directions in which levels move.
    approximation: The tuning of the levels, with Adam.
    batches, estimators, credit: The paths of one step, and the gradient estimated from them.
    feedback: The control of the fill rates.
    compass, evolution: Derivative-free polishing where there are few levels.
    schedules: A MILP schedule where all data are known.
"""

__all__: list[str] = []
