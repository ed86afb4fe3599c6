"""Draws or reads the realisations of a study: the scenario that comes true in each replication.

A stored study can be extended by more replications. Each extension is drawn as a batch from a
random stream of its own, so that the earlier realisations stay as they were.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import netmodel
from lpkit.files import PathLike
from netmodel import InputError, Network, Scenarios
from netmodel.core.errors import whole_number, within
from netmodel.core.limits import MAX_PERIODS
from policies.core.problem import fresh_seed
from policies.core.settings import first_given

_REALISATION_STREAM = 2  # keeps these draws independent of all others from the same seed
_DEFAULT_REPLICATIONS = 25
_DEFAULT_LENGTH = 12  # periods
_MAX_REPLICATIONS = 100_000  # more is taken for a mistake


def replay_history(network: Network, before: Any, length: int | None, seed: int) -> Scenarios:
    """Return realisations that replay the network's histories from the date `before` on."""
    if before is None:
        raise InputError("to replay the history, give the date 'before' which forecasts stop.")
    return netmodel.replay(network, before, length, seed=fresh_seed(seed, _REALISATION_STREAM))


def make_realisations(
    network: Network,
    defaults: Mapping[str, Any],
    replayed: Scenarios | PathLike | None,
    replications: int | None,
    length: int | None,
    seed: int,
    earlier_sizes: Sequence[int] = (),
) -> Scenarios:
    """Return one scenario for each replication.

    Args:
        network: The network whose uncertain quantities are realised.
        defaults: The case's defaults. They apply only to realisations that are drawn.
        replayed: The scenarios to replay, or the path of their table, or None to draw them.
        replications: The number of scenarios, or None for the default.
        length: The number of periods, or None for the default.
        seed: The study's seed.
        earlier_sizes: The numbers of replications that this study had before, in rising order.
    """
    if replayed is None:
        count = first_given(replications, defaults.get("replications"), _DEFAULT_REPLICATIONS)
        count = whole_number(count, "replications", 1, _MAX_REPLICATIONS)
        periods = first_given(length, defaults.get("length"), _DEFAULT_LENGTH)
        periods = whole_number(periods, "length", 1, MAX_PERIODS)
        return _draw(network, count, periods, seed, earlier_sizes)
    if not isinstance(replayed, Scenarios):
        replayed = netmodel.read_scenarios(network, replayed)
    realisations = _checked_head(network, replayed, replications, length)
    if realisations.assumed:  # the table leaves the present period out, so it is drawn
        present = _draw(network, len(realisations), 1, seed, earlier_sizes)
        realisations = replace(realisations, values=realisations.values.copy())
        for name in realisations.assumed:
            drawn = present.values[present.quantities.index(name)]
            realisations.values[realisations.quantities.index(name), :1] = drawn
    return realisations


def _checked_head(
    network: Network, scenarios: Scenarios, replications: int | None, length: int | None
) -> Scenarios:
    """Check the scenarios to replay, and return the first of them, cut to the study's length."""
    with within("for these realisations"):
        scenarios.validate()
        scenarios.check(network)
        if scenarios.first_period:
            raise InputError("the first period must be 0.")
        scenarios = scenarios.possible()
        max_count = len(scenarios)
        max_periods = len(scenarios.periods)
        count = whole_number(first_given(replications, max_count), "replications", 1, max_count)
        periods = whole_number(first_given(length, max_periods), "length", 1, max_periods)
    return scenarios.head(count, periods)


def _draw(
    network: Network, count: int, periods: int, seed: int, earlier_sizes: Sequence[int]
) -> Scenarios:
    """Draw independent scenarios, in one batch for the first study and one for each extension."""
    batch_ends = [*(size for size in earlier_sizes if size < count), count]
    batches = []
    for number, size in enumerate(np.diff([0, *batch_ends]).tolist()):
        stream = (_REALISATION_STREAM, number) if number else (_REALISATION_STREAM,)
        batch_seed = fresh_seed(seed, *stream)
        batch = netmodel.sample(
            network, size, periods, seed=batch_seed, method="monte-carlo", draw_present=True
        )
        batches.append(batch)
    values = np.concatenate([batch.values for batch in batches], axis=2)
    return replace(batches[0], values=values, probability=np.full(count, 1 / count))
