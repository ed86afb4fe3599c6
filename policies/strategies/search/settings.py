"""Every tuning number of the search, with its reason.

None of them is part of a stored policy, so a change here can only alter which policy is found.

Three measures recur. A level's *scale* is a change of it that matters, about one standard deviation
of its lead-time demand. The *controllable cost* is the part of the cost that a policy can change.
*Work* counts the kernel's steps on a block of paths. It is the same on any machine, and a hundred
million steps take about a second.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Pace(NamedTuple):
    """How long a tuner runs, and how boldly it begins."""

    rounds: int
    step: float  # the first one, in scales


@dataclass(frozen=True)
class SearchSettings:
    """The tuning numbers, by the stage that uses them."""

    # Which method is used.
    site_size: int = 25  # from so many stocked materials on, one simulation is too dear for Rprop
    run_overhead: float = 3e4  # the work that Python adds to each simulation
    tracing_work: float = 1e3  # the work of recording one step of a new rule
    bill_share: float = 0.05  # of the whole cost, which counts as controllable besides

    # The first guess without lots.
    target_to_risk: float = 3.0  # the chance of a shortage, against the share that may be missed
    lowest_service: float = 0.5  # the chance of no shortage is kept between these two
    highest_service: float = 0.99
    upstream_safety_factor: float = 0.5  # standard deviations, where nothing is sold
    spare_cover: float = 0.05  # periods of demand, so that no level starts on a kink
    setups_in_stock: float = 2.0  # of what a set-up consumes
    scale_cover: float = 0.2  # periods of demand in a scale, for plants with little spread
    idle_scale: float = 0.3  # of the typical flow, where there is no demand to go by
    source_scale: float = 0.25  # of a source's typical rate
    tie_breaker: float = 0.02  # scales by which levels differ, so that no two tie exactly
    least_share: float = 0.02  # scales; a share of 0 would never move again
    many_rivals: int = 12  # with more, a strict order would starve the last of them
    most_levels_for_lp: int = 10_000  # beyond this the LP on mean values is too slow for a start

    # The first guess with lots.
    look_ahead: int = 120  # periods of forecast past the horizon, for lots that last long
    spread_sample: int = 20_000  # periods from which the spread of demand is estimated
    most_line_load: float = 0.9  # beyond it, an item goes to another line or is built ahead
    longest_cover: float = 52.0  # periods that a lot may last if holding costs nothing
    setup_share_of_spare_time: float = 0.6  # the rest must absorb the swings of demand
    least_spare_time: float = 0.02  # of an overloaded line, so that its lots stay finite
    first_hour_price: float = 0.01  # makes a set-up cost this share of a period's holding
    hour_price_growth: float = 1.3  # from round to round, until the set-ups fit
    hour_price_rounds: int = 60
    nesting_rounds: int = 3  # of passing set-up costs on to an intermediate's users
    draws_per_lot: float = 1.5  # an intermediate whose lot lasts for fewer is made lot for lot
    queueing_periods: float = 0.2  # the wait for a line, added to each lead time
    spread_exponent: float = 0.7  # of demand's mean; 0.5 is Poisson, and 1 a fixed percentage
    upstream_shortage_risk: float = 0.05  # for what is not sold
    least_shortage_risk: float = 0.002
    by_product_deviations: float = 3.0  # of its demand, that are kept before it is thrown away
    first_pass_share: float = 0.4  # of a lot, that each due item gets before any is topped up
    least_run_share: float = 0.3  # of a lot, below which a run is not worth its set-up
    dead_zone: float = 3.0  # scales that a pulled item's level may go below 0, out of the noise
    point_scale: tuple[float, ...] = (0.5, 0.1, 0.05)  # of the spread, the lot and the flow
    lot_scale: float = 0.3  # of the lot plus the spread

    # Rprop (Riedmiller and Braun, 1993).
    step_growth: float = 1.25  # while a slope keeps its sign
    step_decay: float = 0.5  # when it turns
    longest_step: float = 20.0  # scales
    settled: float = 1e-4  # of the controllable cost: a further step could gain no more
    wide_step: float = 0.2  # from this first step on, levels that never act are drawn in
    idle_pull: float = 0.7  # of the distance to where such a level would act
    idle_rounds: int = 6  # for which that may keep a settled run going
    smoothing: float = 2.0  # the charge for jumps from period to period, which fit noise
    smoothing_width: float = 0.2  # scales, below which a jump is charged by its square
    smoothing_at_ends: float = 0.15  # of that charge, since levels do change as a horizon ends

    # The stages of the search with Rprop.
    opening: Pace = Pace(12, 0.3)
    opening_precision: float = 0.2  # of the controllable cost, which is overstated at first
    check: Pace = Pace(6, 0.1)  # shows whether the levels are still far off
    far_off: float = 0.01  # of the controllable cost, gained by such a check
    restart: Pace = Pace(18, 0.2)  # fresh steps, to get along a ridge
    most_restarts: int = 4
    settle: Pace = Pace(8, 0.06)
    polish_long: Pace = Pace(32, 0.15)  # for rules with further levels, whose ridges are longer
    polish: Pace = Pace(24, 0.04)
    polish_work: float = 7e8
    polish_rounds: tuple[int, int] = (90, 400)  # in all, at least and at most
    still_gains: float = 1e-3  # of the controllable cost, for another pass to follow
    finish: Pace = Pace(14, 0.003)  # lands the levels on their kinks
    replan: Pace = Pace(8, 0.1)  # from the last period's plan
    replan_further: Pace = Pace(18, 0.1)
    replan_work: float = 0.12  # of the work of the first plan
    imitation: Pace = Pace(45, 0.05)  # after copying the LP's plan
    imitation_margins: tuple[float, ...] = (0.0, 1.0, 10.0)  # scales above the LP's positions

    # Forward selection of the rule's further levels and choices.
    selection_work: float = 2e9
    selection_runs: float = 150.0  # simulations of all scenarios, if that is more
    training_size: tuple[int, int] = (256, 1024)  # scenarios to tune on, at least and at most
    training_share: float = 0.25  # of all scenarios
    validation_size: tuple[int, int] = (512, 2048)  # scenarios to judge on
    selection_passes: int = 3
    another_pass: float = 0.015  # of the controllable cost, that the last pass must have gained
    trial: Pace = Pace(8, 0.15)  # for a trial with new levels
    swap: Pace = Pace(5, 0.15)  # for one with other choices
    follow_up: Pace = Pace(14, 0.15)
    most_follow_ups: int = 4
    catching_up: float = 2.5  # a trial goes on if so many times its last gain would win
    adopt: Pace = Pace(5, 0.03)
    hopeless_swap: float = 0.05  # of the controllable cost, lost before any tuning
    longer_policy_gain: float = 2e-3  # of the controllable cost, that new levels must gain
    other_choice_gain: float = 3e-4  # and that other choices must
    ceiling_gain: float = 0.01  # ceilings can block demand in a future unlike the sample
    validated_share: float = 0.75  # of that gain, on the scenarios that were not tuned on
    standard_errors: float = 1.5  # by which a gain must exceed its noise
    pruning_share: float = 0.2  # of the gain asked of new levels, that each one must contribute
    pruning_total: float = 3.0  # times that, for all that are dropped together

    # Where new levels start: just where they begin to act, in scales unless stated.
    source_level_gap: float = 0.5  # below the main source's level
    standby_gap: float = 1.0  # the same for a source that is both slower and dearer
    main_cap_room: float = 0.4  # above the mean rate
    standby_cap_room: float = 4.0
    stock_limit_room: float = 0.7  # above the mean stock
    disposal_room: float = 0.5
    first_level_gap: float = 0.5  # below the basestock
    first_held_back: float = 0.1
    cheap_period_factor: float = 5.0  # more is held back while a shortage is cheap
    draw_down_to: float = 0.7  # of the mean stock, for outlets and trades
    fill_up_to: float = 0.5  # of the mean stock, for trades and ceilings
    most_trades: int = 12
    most_main_sources: int = 3  # that are tried for a material
    most_deferred: int = 3  # products whose demand may wait for the first levels
    rationing_matters: float = 0.003  # of the controllable cost, by which it must change costs

    # Stochastic approximation.
    rough: Pace = Pace(40, 0.24)
    fine: Pace = Pace(90, 0.2)
    patient: Pace = Pace(280, 0.2)  # in its place without targets, which leave the cost flatter
    patient_work: float = 1e9  # the most that this may take
    fine_by_row: Pace = Pace(60, 0.1)
    noisy_rounds: float = 3.0  # rounds for each one that Rprop would take in a trial
    derivative_rounds: float = 0.4  # of those rounds, where slopes are exact on each path
    cost_pass_every: int = 5  # rounds, in which exact slopes are split into cost and service
    site_selection_work: float = 3e8
    dearest_trial: float = 0.3  # of that work; a larger site goes without selection
    comparison_work: float = 3e6  # for pricing one candidate; long paths are cut short to fit
    fewest_compared: int = 400  # periods that are left of them
    most_perturbed: int = 400  # levels over all periods, for each to move by itself
    most_reversed: int = 3  # rivals, whose opposite order is another start
    lot_multiples: tuple[float, ...] = (0.0, 0.5, 1.7)  # of the economic lots, as other starts
    cycle_quantile: float = 0.9  # of the lots' lives, which a warm-up must outlast
    batch_warmup: tuple[int, int] = (20, 80)  # periods, at least and at most
    counted_per_warmup: int = 7
    batch_periods: float = 8e3  # in a batch at least, or else the feedback is too noisy
    batch_work: float = 1e5  # in a batch at least, or else Python's share is too large
    most_batch_blocks: int = 4
    perturbation: float = 1.25  # its standard deviation, against the first step
    perturbation_fade: float = 0.4  # the share of it that is gone by the last round
    outlier: float = 2.5  # times the mean change in cost, beyond which a path counts no more
    distant_credit: float = 0.3  # the weight of costs outside a material's neighbourhood
    adam_memory: float = 0.8
    adam_size_memory: float = 0.95
    step_fade: float = 0.9  # the share of the first step that is gone by the last round
    averaged_share: float = 0.3  # of the rounds, whose levels are averaged

    # Compass search, for small plants with lots.
    compass_work: float = 1.5e8
    compass_sweeps: float = 8.0  # over all levels, that this work must allow
    first_compass_step: float = 1.0  # scales
    compass_finish: Pace = Pace(0, 0.02)  # its step is the last one, and it needs no rounds
    compass_growth: float = 1.5  # of a step that paid

    # Differential evolution, for two or three products that share a line.
    evolution_reach: float = 2.0  # scales
    evolution_size: int = 4  # members for each level
    evolutions: int = 3  # around the best levels, and around the best from other starts
    evolution_work: float = 8e7  # for each
    evolution_periods: int = 200  # of each long path

    # Known demand with lots.
    most_milp_setups: int = 4000  # units with lots, times periods
    window_setups: int = 140  # that are free in one MILP, which HiGHS solves in about a second
    window_periods: tuple[int, int] = (2, 12)  # at least and at most, if there are several windows
    window_seconds: float = 3.0  # a safeguard; the gap usually ends a window sooner
    milp_gap: float = 0.003  # relative, in a window, unless the caller gives one
    milp_seconds: float = 60.0  # for all windows together

    # Fill-rate targets.
    first_multiplier: float = 0.3  # holding costs, over the share that may be missed
    value_as_holding: float = 0.01  # of the closing value, where no holding cost is given
    multiplier_range: tuple[float, float] = (1e-3, 2e3)  # against that first guess
    token_cost: float = 0.01  # of that guess, for waiting, so that a backlog is worked off
    token_holding: float = 30.0  # holding costs, if that is less than the guess
    nearly_best: float = 0.1  # of what a target allows, and not worth any price to avoid
    setup_cover: float = 1.5  # times its set-up cost, that a sale is worth to other strategies
    margin_errors: float = 2.0  # standard errors by which the levels aim above a target
    most_margin: float = 0.003  # of demand
    most_margin_share: float = 0.25  # of what the target allows

    # Targets by the method of multipliers (Rockafellar, 1973), with Rprop.
    stiffness: float = 2.5  # how fast a multiplier rises with the share that is missed
    multiplier_rounds: int = 9
    multiplier_growth: float = 8.0  # at most, in one round
    multiplier_damping: float = 0.6  # after a change of direction
    usual_multiplier: tuple[float, float] = (0.1, 3.0)  # against the guess, for one that is nil
    unreached_weight: float = 100.0  # guesses, to choose a shape for a target that was missed
    tolerances: tuple[float, float, float] = (0.25, 0.08, 0.04)  # of the share that may be missed
    follow_rounds: tuple[int, int] = (7, 12)  # after new multipliers: whole levels, then by period
    follow_step: tuple[float, float] = (0.02, 0.3)  # scales; the latter is for an error of 1
    pooling_gain: float = 0.005  # of the controllable cost
    pooled_multiplier: float = 0.3  # of the highest, that each product starts with when pooled
    newton_steps: int = 10
    newton_longest: float = 0.6  # scales
    newton_difference: float = 0.05  # scales, for its first slopes
    newton_tolerance: float = 0.008  # of the share that may be missed
    newton_slack: float = 0.3  # of the margin, that may be given up
    newton_ridge: float = 0.01
    last_resort_stock: float = 0.2  # the weight of a pooled product's own stock, against its share
    kink_probe: float = 0.25  # scales
    price_ridge: float = 0.003
    price_range: tuple[float, float] = (0.05, 5.0)  # of an implied cost, against its multiplier

    # Targets by feedback, with stochastic approximation.
    feedback_gain: float = 1.25  # steps, for missing twice what is allowed
    largest_error: float = 1.5  # of what is allowed; the feedback sees no more
    service_memory: float = 0.9  # for the slopes of cost and service
    multiplier_gain: float = 0.15  # the power of the measured ratio that is taken in each round
    highest_worth: float = 10.0  # first guesses for each period of cover; no target is worth more
    lasting_error: float = 0.5  # of what is allowed; missing so much more is not just noise
    reach_probes: tuple[float, ...] = (3.0, 10.0, 30.0)  # scales, to see if a target is in reach
    elasticity_range: tuple[float, float] = (0.4, 4.0)  # the share of misses saved by one scale
    trim_rounds: int = 7  # of Robbins and Monro's method, each on fresh scenarios
    trim_full_steps: int = 2  # after these the steps shrink, which averages out the noise
    trim_periods: float = 1.3e5  # in each round
    trim_margin_errors: float = 1.0  # standard errors by which the levels aim above a target
    few_targets: int = 25  # with more, that margin grows, up to twice
    raise_rounds: int = 10
    raise_growth: float = 1.8  # of each further step, since whole packs make plateaus

    # Tidying.
    tidying_loss: float = 1e-4  # of the controllable cost, for a policy that is easier to read
    steady_widths: tuple[float, ...] = (0.3, 0.1, 0.02)  # scales within which levels are evened
    most_steadied: int = 30  # columns that are tried one by one
    tidying_work: float = 2e6  # for one simulation; beyond it levels are rounded unchecked
    safe_digits: int = 3  # beyond the first of a scale

    # The present period's decision.
    present_rounds: int = 16
    present_gain: float = 2e-5  # of the cost, for another round to follow
    radius_growth: float = 1.5  # of the trust region, after a step that kept its promise
    radius_decay: float = 0.5  # after one that lost


SETTINGS = SearchSettings()
