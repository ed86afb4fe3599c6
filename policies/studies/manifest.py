"""Records all that a study's results depend on, so that a folder is never resumed wrongly."""

from __future__ import annotations

import hashlib
import json
import pickle
import re
from dataclasses import asdict
from typing import Any

import numpy as np

from netmodel import Scenarios
from policies.policy import Policy
from policies.studies.replication import Design, Entrant


def make_manifest(design: Design, futures: Scenarios, replayed: bool) -> dict[str, Any]:
    settings = {
        k: v for k, v in asdict(design.settings).items() if k not in ("threads", "log", "progress")
    }
    return {
        "network": _digest(design.network.plain()),
        "strategies": [[label, _identify(entrant)] for label, entrant in design.entrants.items()],
        "replications": len(futures),
        "length": len(futures.periods),
        "realisations": _digest([futures.quantities, futures.values.tolist()])
        if replayed
        else None,
        **settings,
        "time_limit": None if settings["time_limit"] == np.inf else settings["time_limit"],
    }


def _identify(entrant: Entrant) -> str:
    method = entrant.method
    if isinstance(method, Policy):
        # Without its unset keys, so that a key added in a later release leaves the digest as it is.
        return f"policy {_digest({key: value for key, value in method.to_dict().items() if value})}"
    if not isinstance(method, str):
        attributes = getattr(method, "__dict__", {}).items()
        method = f"{type(method).__qualname__} {_digest({k: _contents(v) for k, v in attributes})}"
    return f"{method}:{entrant.scenarios}"


def _contents(value: Any) -> str:
    """All of a value, which its repr may abbreviate."""
    try:
        return pickle.dumps(value, 4).hex()
    except (pickle.PicklingError, AttributeError, TypeError):
        return re.sub(r" at 0x\w+", "", repr(value))


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]
