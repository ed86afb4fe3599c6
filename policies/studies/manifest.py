"""Records all that a study's results depend on, so that a folder is never resumed wrongly.

Large inputs are recorded by their digests. A study that an earlier release stored can be resumed
only if the same inputs still give the same digests, so what goes into them must not change.
"""

from __future__ import annotations

import pickle
import re
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from netmodel import Scenarios
from policies.core.storage.json_files import digest
from policies.simulation.policy import Policy
from policies.studies.replication import Contender, Design

_FIRST_RELEASE = "0.1.0"  # its manifests have no key "release"
_IGNORED_SETTINGS = ("threads", "log", "progress")  # they do not change the results
_PICKLE_PROTOCOL = 4  # fixed, since Python's default changes between versions


def make_manifest(
    design: Design, realisations: Scenarios, is_replayed: bool, stored: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a study's manifest as plain data.

    Args:
        design: The network, strategies and settings of the study.
        realisations: The scenario of each replication.
        is_replayed: Whether those were given. Drawn ones follow from the seed, and get no digest.
        stored: The manifest of the study that is resumed. It is empty for a new study.
    """
    settings = {
        key: value for key, value in asdict(design.settings).items() if key not in _IGNORED_SETTINGS
    }
    if not settings["min_max"]:
        del settings["min_max"]  # so that a study from before this setting can be resumed
    if settings["time_limit"] == np.inf:
        settings["time_limit"] = None  # JSON has no infinity

    # "realisations" covers the first batch, and "extended" the study at each size it has had.
    sizes = [*replication_counts(stored), len(realisations)]
    first_digest = None
    digests_by_size: dict[str, str | None] = dict.fromkeys(map(str, sizes))
    if is_replayed:
        values = realisations.values
        first_digest = digest([realisations.quantities, values[:, :, : sizes[0]].tolist()])
        digests_by_size = {str(size): digest(values[:, :, :size].tolist()) for size in sizes}
    return {
        "network": digest(design.network.plain()),
        "strategies": [
            [label, _fingerprint(contender)] for label, contender in design.contenders.items()
        ],
        "replications": len(realisations),
        "length": len(realisations.periods),
        "realisations": first_digest,
        **settings,
        "extended": digests_by_size,
        "release": stored.get("release", _FIRST_RELEASE) if stored else version("basestock"),
    }


def replication_counts(stored: Mapping[str, Any]) -> list[int]:
    """Return each number of replications that a stored study has had, in rising order."""
    if not stored:
        return []
    return sorted({*map(int, stored.get("extended", ())), stored["replications"]})


def release_notes(stored: Mapping[str, Any]) -> list[str]:
    """Return a note if the stored study was begun with another release of basestock."""
    stored_release = stored.get("release", _FIRST_RELEASE)
    this_release = version("basestock")
    if not stored or stored_release == this_release:
        return []
    return [
        f"This study was begun with basestock {stored_release}, and this is {this_release}. Its "
        "finished replications are kept; in the others a strategy may decide differently."
    ]


def _fingerprint(contender: Contender) -> str:
    """Return a text that changes with a strategy's name, parameters or sample size."""
    strategy = contender.strategy
    if isinstance(strategy, str):
        return f"{strategy}:{contender.scenarios}"
    if isinstance(strategy, Policy):
        # Unset keys are left out, so that a later release can add keys and keep the digest.
        set_keys = {key: value for key, value in strategy.to_dict().items() if value}
        return f"policy {digest(set_keys)}"
    attributes = getattr(strategy, "__dict__", {})
    contents = {name: _serialised(value) for name, value in attributes.items()}
    return f"{type(strategy).__qualname__} {digest(contents)}:{contender.scenarios}"


def _serialised(value: Any) -> str:
    """Return a value's pickle, since a repr may abbreviate, or else its repr without addresses."""
    try:
        return pickle.dumps(value, _PICKLE_PROTOCOL).hex()
    except (pickle.PicklingError, AttributeError, TypeError):
        return re.sub(r" at 0x\w+", "", repr(value))
