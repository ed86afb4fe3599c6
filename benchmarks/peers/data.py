"""The model's data.

By scenario and period, each unit has a rate and each material a stock; a material with demand
also has a backlog. Each material balances, and all units share one feedstock.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

PERIODS = 20


@dataclass(frozen=True)
class Data:
    yields: sparse.csr_array | None  # unit by material; None if unit i makes just material i
    sold: np.ndarray
    demand: np.ndarray  # scenario by period by material
    capacity: np.ndarray
    feed: np.ndarray
    supply: np.ndarray  # scenario by period
    holding: np.ndarray
    penalty: np.ndarray

    def matrix(self) -> sparse.csr_array:
        return (
            sparse.eye_array(len(self.sold), format="csr") if self.yields is None else self.yields
        )


def make_data(model: str, columns: int) -> Data:
    """The regular model has 10 products. The ragged one is a process graph with a few hubs."""
    rng, yields = np.random.default_rng(0), None
    size = 10 if model == "regular" else 40
    sold = np.ones(size, bool)
    if model == "ragged":
        sold = np.arange(size) >= size // 2
        yields = np.eye(size)
        for unit in range(3, size):
            yields[unit, rng.integers(3)] = -0.25  # a utility that many draw on
            yields[unit, rng.integers(min(unit, size // 2))] = -0.5
        yields = sparse.csr_array(yields)
    scenarios = max(round(columns / PERIODS / (2 * size + sold.sum())), 1)
    return Data(
        yields,
        sold,
        rng.gamma(4, 5, (scenarios, PERIODS, size)).round(2) * sold,
        rng.uniform(20, 30, size).round(1) * np.where(sold, 1, 6),
        rng.uniform(0.5, 1.5, size).round(2),
        rng.uniform(18, 30, (scenarios, PERIODS)).round(2) * size,
        rng.uniform(0.5, 1, size).round(2) / scenarios,
        rng.uniform(4, 8, size).round(2) / scenarios,
    )
