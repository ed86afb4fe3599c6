"""Records all that a study's results depend on, so that a folder is never resumed wrongly."""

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
from policies.studies.replication import Design, Entrant

_FIRST_RELEASE = "0.1.0"  # which did not write its number


def make_manifest(
    design: Design, futures: Scenarios, replayed: bool, stored: Mapping[str, Any]
) -> dict[str, Any]:
    """`stored` is the manifest of the study that this one goes on with, if any."""
    settings = {
        k: v for k, v in asdict(design.settings).items() if k not in ("threads", "log", "progress")
    }
    if not settings["min_max"]:
        del settings["min_max"]  # so that a study from before this setting can be resumed
    sizes = sizes_of(stored)
    first = futures.values[:, :, : sizes[0] if sizes else None]
    return {
        "network": digest(design.network.plain()),
        "strategies": [[label, _identify(entrant)] for label, entrant in design.entrants.items()],
        "replications": len(futures),
        "length": len(futures.periods),
        "realisations": digest([futures.quantities, first.tolist()]) if replayed else None,
        **settings,
        "time_limit": None if settings["time_limit"] == np.inf else settings["time_limit"],
        "extended": {
            str(size): digest(futures.values[:, :, :size].tolist()) if replayed else None
            for size in [*sizes, len(futures)]
        },
        "release": stored.get("release", _FIRST_RELEASE) if stored else version("basestock"),
    }


def sizes_of(stored: Mapping[str, Any]) -> list[int]:
    """Each count of replications that the study has been asked for, the least first."""
    return sorted({*map(int, stored.get("extended", ())), stored["replications"]}) if stored else []


def release_notes(stored: Mapping[str, Any]) -> list[str]:
    then, now = stored.get("release", _FIRST_RELEASE), version("basestock")
    text = (
        f"This study was begun with basestock {then}, and this is {now}. Its finished replications "
        "are kept; in the others a strategy may decide differently."
    )
    return [text] if stored and then != now else []


def _identify(entrant: Entrant) -> str:
    method = entrant.method
    if isinstance(method, Policy):
        # Without its unset keys, so that a key added in a later release leaves the digest as it is.
        return f"policy {digest({key: value for key, value in method.to_dict().items() if value})}"
    if not isinstance(method, str):
        attributes = getattr(method, "__dict__", {}).items()
        method = f"{type(method).__qualname__} {digest({k: _contents(v) for k, v in attributes})}"
    return f"{method}:{entrant.scenarios}"


def _contents(value: Any) -> str:
    """All of a value, which its repr may abbreviate."""
    try:
        return pickle.dumps(value, 4).hex()
    except (pickle.PicklingError, AttributeError, TypeError):
        return re.sub(r" at 0x\w+", "", repr(value))
