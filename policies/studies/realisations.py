"""The futures that a study lives through. Asking for more leaves the earlier ones as they are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import netmodel
from netmodel import InputError, Network, Scenarios
from netmodel.core.errors import whole_number, within
from netmodel.core.limits import MOST_PERIODS
from policies.core.problem import fresh_seed
from policies.core.settings import first_given

STREAM = 2
_MOST_REPLICATIONS = 100_000


def make_futures(
    network: Network,
    defaults: Mapping[str, Any],
    given: Any,
    replications: int | None,
    length: int | None,
    seed: int,
    earlier: Sequence[int] = (),
) -> Scenarios:
    """Drawn, or `given` to be replayed. `earlier` has the counts at which this study stood."""
    if given is None:
        count = first_given(replications, defaults.get("replications"), 25)
        count = whole_number(count, "replications", 1, _MOST_REPLICATIONS)
        periods = whole_number(
            first_given(length, defaults.get("length"), 12), "length", 1, MOST_PERIODS
        )
        return _draw(network, count, periods, seed, earlier)
    futures = given if isinstance(given, Scenarios) else netmodel.read_scenarios(network, given)
    with within("for these realisations"):
        futures.validate()
        futures.check(network)
        if futures.first_period:
            raise InputError("the first period must be 0.")
        futures = futures.possible()
        count = whole_number(
            first_given(replications, len(futures)), "replications", 1, len(futures)
        )
        most = len(futures.periods)
        periods = whole_number(first_given(length, most), "length", 1, most)
    futures = futures.head(count, periods)
    if futures.assumed:  # a table that leaves the present out: a study draws it
        present = _draw(network, count, 1, seed, earlier)
        futures = replace(futures, values=futures.values.copy())
        for name in futures.assumed:
            drawn = present.values[present.quantities.index(name)]
            futures.values[futures.quantities.index(name), :1] = drawn
    return futures


def _draw(
    network: Network, count: int, periods: int, seed: int, earlier: Sequence[int]
) -> Scenarios:
    sizes = np.diff([0, *(size for size in earlier if size < count), count]).tolist()
    batches = [
        netmodel.sample(
            network,
            size,
            periods,
            seed=fresh_seed(seed, STREAM, *[number] * (number > 0)),
            method="monte-carlo",
            draw_present=True,
        )
        for number, size in enumerate(sizes)
    ]
    values = np.concatenate([batch.values for batch in batches], axis=2)
    return replace(batches[0], values=values, probability=np.full(count, 1 / count))
