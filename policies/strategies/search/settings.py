"""This module holds the tuning numbers of the search, each with its meaning.

None of them is part of a stored policy, so a change here can only alter which policy is found.

Three units recur:

- The *scale* of a level is the size of a change that matters, about one standard deviation of its
  lead-time demand. Steps and distances are in scales unless stated otherwise.
- The *controllable cost* is the part of the cost that a policy can change. Required gains and
  accepted losses are shares of it unless stated otherwise.
- *Work* counts the simulation kernel's steps on a block of paths. It is the same on any machine,
  and a hundred million steps take about a second. Settings that end in `_work` are in this unit.

*Rivals* are materials that compete for an input or a line. The *allowance* of a fill-rate target is
the share of demand that may be missed. A pair of numbers is a lower and an upper limit unless
stated otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Pace(NamedTuple):
    """The number of iterations of one tuning run, and its first step in scales."""

    rounds: int
    step: float


@dataclass(frozen=True)
class SearchSettings:
    """The tuning numbers, grouped by the stage that uses them."""

    # The choice of method, and the accounting of work and cost.
    min_site_materials: int = 25  # with so many stocked materials, Rprop's simulations are too slow
    run_overhead: float = 3e4  # the work that Python adds to each simulation
    tracing_work: float = 1e3  # for recording one step of a new rule
    unavoidable_cost_share: float = 0.05  # of the total cost, added to the controllable cost

    # The formula start without lots.
    target_to_risk: float = 3.0  # the stock-out probability, as a multiple of the allowance
    min_service: float = 0.5  # limits on the probability of no stock-out
    max_service: float = 0.99
    upstream_safety_factor: float = 0.5  # standard deviations, for materials that are not sold
    spare_cover: float = 0.05  # periods of demand added, so that no level starts on a kink
    setups_in_stock: float = 2.0  # set-ups whose inputs are kept in stock
    scale_cover: float = 0.2  # periods of demand added to a scale, in case demand hardly varies
    idle_scale: float = 0.3  # the scale of a material without demand, over its typical flow
    source_scale: float = 0.25  # the scale of a source, over its typical rate
    tie_breaker: float = 0.02  # the largest offset of a level, so that no two tie exactly
    min_rationing_share: float = 0.02  # a share of 0 would never move again
    max_rivals_by_priority: int = 12  # with more, a strict order would starve the last of them
    max_inputs_balanced: int = 1500  # over all units; with more, only a plant with limits balances
    max_levels_for_lp: int = 10_000  # beyond this the mean-value LP is too slow for a start

    # The formula start with lots.
    look_ahead: int = 120  # periods of forecast past the horizon, for lots that last long
    spread_sample: int = 20_000  # periods from which the standard deviation of demand is estimated
    max_line_load: float = 0.9  # beyond it, an item goes to another line or is built ahead
    max_lot_cover: float = 52.0  # periods that a lot may last, even if holding costs nothing
    setup_share_of_spare_time: float = 0.6  # the rest must absorb the swings of demand
    min_spare_time: float = 0.02  # of capacity, so that the lots of an overloaded line stay finite
    first_hour_price: float = 0.01  # makes a set-up cost this share of a period's holding cost
    hour_price_growth: float = 1.3  # the factor per round, until the set-ups fit
    hour_price_rounds: int = 60
    nesting_rounds: int = 3  # of passing set-up costs on to an intermediate's users
    draws_per_lot: float = 1.5  # an intermediate whose lot lasts for fewer is made lot for lot
    queueing_periods: float = 0.2  # the wait for a line, added to each lead time
    spread_exponent: float = 0.7  # safety stock grows as this power of demand; 0.5 is Poisson
    upstream_shortage_risk: float = 0.05  # the stock-out probability of what is not sold
    min_shortage_risk: float = 0.002
    by_product_deviations: float = 3.0  # standard deviations of demand kept before disposal
    first_pass_share: float = 0.4  # of a lot, which each due item gets before any is topped up
    min_run_share: float = 0.3  # of a lot; a shorter run is not worth its set-up
    min_hidden_surplus: float = 0.5  # periods of use; less beyond a surplus limit is not worth one
    dead_zone: float = 3.0  # how far a pulled item's level may go below its minimum stock
    point_scale: tuple[float, ...] = (0.5, 0.1, 0.05)  # weights of spread, lot and flow in a scale
    lot_scale: float = 0.3  # the scale of a lot, over the lot plus a standard deviation of demand

    # The formula start with lines. Factors are in the order look ahead, build late, cut short.
    campaign_factors: tuple[float, ...] = (0.7, 1.5, 0.5)
    campaign_factor_scales: tuple[float, ...] = (0.2, 0.5, 0.5)
    campaign_wait: float = 0.7  # for a line that is always busy, in mean lengths of a campaign
    max_campaign_wait: float = 10.0  # periods
    join_share: float = 0.5  # of a lot; a grade with less left joins a turn of the wheel
    max_grades: int = 40  # on a line in campaigns, whose work grows with their square
    min_short_campaigns: float = 1.0  # a period; with more, reorder points alone are tried too
    plain_margin_with_targets: float = 0.2  # they must win by this, since rough service is noisy
    max_campaigns: float = 2.5  # a period; a line with more goes by reorder points alone

    # Rprop (Riedmiller and Braun, 1993).
    step_growth: float = 1.25  # the factor on a step while its slope keeps its sign
    step_decay: float = 0.5  # the factor when the sign changes
    max_step: float = 20.0
    convergence_tolerance: float = 1e-4  # stop once a step could gain less of the controllable cost
    wide_step: float = 0.2  # runs with at least this first step also move levels that never bind
    idle_pull: float = 0.7  # such a level moves by this share of its distance from binding
    idle_rounds: int = 6  # rounds for which such levels may keep a converged run going
    smoothing: float = 2.0  # the weight of the penalty on jumps between periods, which fit noise
    smoothing_width: float = 0.2  # smaller jumps are penalised by their square
    smoothing_at_ends: float = 0.15  # the weight at the horizon's ends, where levels do change

    # The stages of the search for a small plant.
    opening: Pace = Pace(12, 0.3)  # the first run from the formula start
    opening_precision: float = 0.2  # scales the controllable cost, which is overstated at first
    check: Pace = Pace(6, 0.1)  # shows whether the levels are still far from an optimum
    restart_gain: float = 0.01  # a check that gains this much is followed by a restart
    restart: Pace = Pace(18, 0.2)  # resets the steps, to get along a ridge
    max_restarts: int = 4
    settle: Pace = Pace(8, 0.06)  # after a change of the choices or of the scenarios
    polish_long: Pace = Pace(32, 0.15)  # for rules with further levels, whose ridges are longer
    polish: Pace = Pace(24, 0.04)
    polish_work: float = 7e8
    polish_rounds: tuple[int, int] = (90, 400)  # limits on the rounds that this work may buy
    min_pass_gain: float = 1e-3  # a pass must gain this much for another to follow
    finish: Pace = Pace(14, 0.003)  # lands the levels on their kinks
    replan: Pace = Pace(8, 0.1)  # the first run from the previous period's plan
    replan_further: Pace = Pace(18, 0.1)  # the runs after it
    replan_work: float = 0.12  # as a share of the work of the first plan
    imitation: Pace = Pace(45, 0.05)  # after copying the LP's plan
    imitation_margins: tuple[float, ...] = (0.0, 1.0, 10.0)  # of levels above the LP's positions

    # Forward selection of the rule's further levels and choices.
    selection_work: float = 2e9
    selection_runs: float = 150.0  # the budget in simulations of all scenarios, if that is more
    training_size: tuple[int, int] = (256, 1024)  # scenarios on which a trial is tuned
    training_share: float = 0.25  # of all scenarios, within those limits
    validation_size: tuple[int, int] = (512, 2048)  # scenarios on which it is judged
    selection_passes: int = 3
    next_pass_gain: float = 0.015  # a pass must gain this much for another to follow
    trial: Pace = Pace(8, 0.15)  # for a trial with new levels
    swap: Pace = Pace(5, 0.15)  # for a trial with other choices
    follow_up: Pace = Pace(14, 0.15)  # for a trial that is still improving
    max_follow_ups: int = 4
    catch_up_factor: float = 2.5  # a losing trial goes on if this multiple of its last gain wins
    adopt: Pace = Pace(5, 0.03)  # for the winner, before others are compared with it
    max_swap_loss: float = 0.05  # other choices that lose more before tuning are not tuned
    new_levels_gain: float = 2e-3  # required of new levels, which make the policy longer
    other_choice_gain: float = 3e-4  # required of other choices
    ceiling_gain: float = 0.01  # required of ceilings, which can block demand outside the sample
    validated_share: float = 0.75  # of the required gain, to be shown on the validation scenarios
    standard_errors: float = 1.5  # a validated gain must exceed so many of them
    pruning_share: float = 0.2  # of the required gain; a level that contributes less is dropped
    pruning_total: float = 3.0  # all dropped levels together may lose this multiple of that

    # The first values of new levels, which are about where they begin to bind.
    source_level_gap: float = 0.5  # below the main source's level
    standby_gap: float = 1.0  # below the basestock, for a source that is slower and costlier
    max_rivals_relieved: int = 3  # with more, a standby source gets no relief levels
    main_cap_room: float = 0.4  # above the main source's mean rate
    standby_cap_room: float = 4.0  # above another source's mean rate
    stock_limit_room: float = 0.7  # above the mean stock on hand and on order
    disposal_room: float = 0.5  # above the mean stock
    first_level_gap: float = 0.5  # below the basestock
    first_held_back: float = 0.1
    cheap_period_factor: float = 5.0  # so many times more is held back while a shortage is cheap
    draw_down_to: float = 0.7  # of the mean stock, for outlets and trades
    fill_up_to: float = 0.5  # of the mean stock, for trades and ceilings
    max_trades: int = 12  # pairs of units that are tried
    max_main_sources: int = 3  # sources that are tried as a material's main one
    max_deferred: int = 3  # products whose demand may wait for the first levels
    min_rationing_effect: float = 0.003  # of the controllable cost, for rationing to be tried

    # Stochastic approximation.
    rough: Pace = Pace(40, 0.24)  # from each start
    fine: Pace = Pace(90, 0.2)  # from the best of them
    extended: Pace = Pace(280, 0.2)  # replaces `fine` without targets, where the cost is flatter
    extended_work: float = 1e9  # the limit on an extended run
    min_rivals_extended: int = 4  # with fewer, the run is not extended
    fine_by_row: Pace = Pace(60, 0.1)  # with separate levels for each period
    noisy_rounds: float = 3.0  # rounds for each one that Rprop would take in a trial
    derivative_rounds: float = 0.4  # the share of the rounds that is run where slopes are exact
    cost_pass_every: int = 5  # rounds between splits of exact slopes into cost and service
    site_selection_work: float = 3e8
    max_trial_share: float = 0.3  # of that work; if one trial takes more, selection is skipped
    comparison_work: float = 3e6  # for evaluating one candidate; long paths are cut short to fit
    min_compared_periods: int = 400  # the length below which they are not cut
    max_perturbed_levels: int = 400  # over all periods, for each to be perturbed separately
    max_rivals_reversed: int = 3  # up to so many, the opposite order is tried as another start
    lot_multiples: tuple[float, ...] = (0.0, 0.5, 1.7)  # of the economic lots, as other starts
    cycle_quantile: float = 0.9  # of the periods that lots last, which a warm-up must exceed
    batch_warmup: tuple[int, int] = (20, 80)  # periods
    counted_per_warmup: int = 7  # periods of a batch that count, for each period of warm-up
    batch_periods: float = 8e3  # over all paths of a batch; fewer make the feedback too noisy
    batch_work: float = 1e5  # in a batch; with less, Python's overhead dominates
    max_batch_blocks: int = 4
    perturbation: float = 1.25  # its standard deviation, as a multiple of the first step
    perturbation_fade: float = 0.4  # the share of it that is gone by the last round
    outlier_limit: float = 2.5  # a path's change in cost is clipped at this multiple of the mean
    distant_credit: float = 0.3  # the weight of costs outside a material's neighbourhood
    adam_beta1: float = 0.8  # the decay of the mean slope
    adam_beta2: float = 0.95  # the decay of the mean squared slope
    step_fade: float = 0.9  # the share of the first step that is gone by the last round
    averaged_share: float = 0.3  # the last share of the rounds, whose levels are averaged

    # Compass search, for sites with few levels.
    compass_work: float = 1.5e8
    compass_sweeps: float = 8.0  # the search is skipped unless that work buys so many sweeps
    first_compass_step: float = 1.0
    compass_finish: Pace = Pace(0, 0.02)  # the step is the smallest one, and rounds are not used
    compass_growth: float = 1.5  # the factor on a step that lowered the cost

    # Differential evolution, for a few products that share a line.
    max_rivals_evolved: int = 3  # with more, it is skipped
    evolution_reach: float = 2.0  # how far a level may move from its start
    evolution_size: int = 4  # members of the population for each level
    evolutions: int = 3  # runs: around the best levels, and around the best from other starts
    evolution_work: float = 8e7  # for each run
    evolution_periods: int = 200  # that are simulated of each long path

    # Known demand with lots.
    max_milp_setups: int = 4000  # units with lots, times periods
    window_setups: int = 140  # free set-ups in one MILP, which HiGHS solves in about a second
    window_periods: tuple[int, int] = (2, 12)  # the width of a window, if there are several
    window_seconds: float = 3.0  # a safeguard; the gap usually ends a window sooner
    milp_gap: float = 0.003  # the relative gap in a window, unless the caller gives one
    milp_seconds: float = 60.0  # for all windows together

    # Fill-rate targets. The reference multiplier sets the order of magnitude of a multiplier.
    first_multiplier: float = 0.3  # the reference is this times holding cost over allowance
    value_as_holding: float = 0.01  # of the closing value, used where no holding cost is given
    multiplier_range: tuple[float, float] = (1e-3, 2e3)  # as multiples of the reference
    token_cost: float = 0.01  # of the reference, charged for waiting so that backlogs are cleared
    token_holding: float = 30.0  # so many holding costs replace the reference there, if less
    unreachable_slack: float = 0.1  # of the allowance, added to the best that can be reached
    setup_cover: float = 1.5  # for other strategies, a sale is worth this times its lot costs
    margin_errors: float = 2.0  # standard errors by which the levels aim above a target
    max_margin: float = 0.003  # as a share of demand
    max_margin_share: float = 0.25  # as a share of the allowance

    # Targets by the method of multipliers (Rockafellar, 1973), with Rprop.
    stiffness: float = 2.5  # how fast the penalty's charge rises with the share that is missed
    multiplier_rounds: int = 9
    multiplier_growth: float = 8.0  # the largest factor on a multiplier in one round
    multiplier_damping: float = 0.6  # the factor on its updates after each change of direction
    usual_multiplier: tuple[float, float] = (0.1, 3.0)  # references assumed for a multiplier of 0
    unreached_weight: float = 100.0  # references, when a rule is chosen again for a missed target
    tolerances: tuple[float, float, float] = (0.25, 0.08, 0.04)  # of the allowance, rough to final
    retune_rounds: tuple[int, int] = (7, 12)  # after new multipliers: whole columns, then by period
    retune_step: tuple[float, float] = (0.02, 0.3)  # the upper limit is for an error of 1
    pooling_gain: float = 0.005  # required of pooled rationing
    pooled_multiplier: float = 0.3  # of the highest multiplier, which pooled products start with
    newton_steps: int = 10
    newton_max_step: float = 0.6
    newton_damping: float = 0.6  # the factor on that limit after a step that made the errors worse
    newton_difference: float = 0.05  # the step of the central differences
    newton_tolerance: float = 0.008  # of the allowance, by which a target may be exceeded
    newton_slack: float = 0.3  # of the margin, which may be given up
    newton_ridge: float = 0.01  # regularises the least-squares step
    last_resort_stock: float = 0.2  # the weight of a pooled product's stock, against its share
    kink_probe: float = 0.25  # the step of finite differences that must get past a kink
    price_ridge: float = 0.003  # regularises the fit of the implied costs
    price_range: tuple[float, float] = (0.05, 5.0)  # of a fitted cost, over its first estimate

    # Targets by feedback, with stochastic approximation. Errors are shares of the allowance.
    feedback_gain: float = 1.25  # the controller's gain: steps for an error of 1
    max_error: float = 1.5  # larger errors are clipped
    service_memory: float = 0.9  # the decay of the smoothed slopes of cost and service
    multiplier_gain: float = 0.15  # the exponent that damps each update of a multiplier
    max_multiplier_factor: float = 10.0  # references for each period of cover, at most
    persistent_error: float = 0.5  # a larger error is not just noise
    reach_probes: tuple[float, ...] = (3.0, 10.0, 30.0)  # stock added to see if a target is met
    elasticity_range: tuple[float, float] = (0.4, 4.0)  # the share of misses saved by one scale
    trim_rounds: int = 7  # of Robbins and Monro's method, each on fresh scenarios
    trim_full_steps: int = 2  # after these the steps shrink, which averages out the noise
    trim_periods: float = 1.3e5  # simulated in each round, over all paths
    trim_margin_errors: float = 1.0  # standard errors by which the levels aim above a target
    horizon_margin_factor: float = 3.0  # on that margin; short paths make it cheap and a miss plain
    few_targets: int = 25  # with more targets that margin grows, up to twice its size
    raise_rounds: int = 10  # of raising the reorder points that still miss their targets
    raise_growth: float = 1.8  # the factor on each further step, since whole packs make plateaus

    # Tidying.
    tidying_loss: float = 1e-4  # accepted for a policy that is easier to read
    steady_widths: tuple[float, ...] = (0.3, 0.1, 0.02)  # levels this near their median take it
    max_steadied_columns: int = 30  # columns that are tried as constants, one by one
    tidying_work: float = 2e6  # if one simulation takes more, levels are rounded unchecked
    safe_digits: int = 3  # digits beyond the leading one of a scale; later ones hardly matter

    # The present period's decision.
    present_rounds: int = 16
    present_gain: float = 2e-5  # of the total cost, which the cuts must predict for another round
    radius_growth: float = 1.5  # of the trust region, after a step that gained half its prediction
    radius_decay: float = 0.5  # after a step that raised the cost


SETTINGS = SearchSettings()
