"""Builds many lines of text at once, from arrays of fixed-width byte strings."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lpkit.arrays import Floats, Ints

Texts = NDArray[np.bytes_]
CHUNK = 1 << 15


def lines(*pieces: bytes | Texts) -> bytes:
    """Put the pieces side by side, entry by entry, and squeeze out their padding."""
    arrays = [np.asarray(piece) for piece in pieces]
    count = next(len(array) for array in arrays if array.ndim)
    record = np.empty(count, [(f"f{i}", array.dtype) for i, array in enumerate(arrays)])
    for i, array in enumerate(arrays):
        record[f"f{i}"] = array
    return record.tobytes().translate(None, b"\0")


def number(value: float) -> str:
    """The shortest text that reads back as the same double."""
    return "+inf" if value == np.inf else repr(value + 0.0).removesuffix(".0")


def numbers(values: Floats, before: str = "", after: str = "", signed: bool = False) -> Texts:
    """Each distinct value is formatted once. `signed` writes `+ 2` and `- 2`."""
    distinct = np.unique(values)
    if signed:
        texts = [("- " if v < 0 else "+ ") + number(abs(v)) for v in distinct.tolist()]
    else:
        texts = list(map(number, distinct.tolist()))
    table = np.array([before + text + after for text in texts], "S")
    return table.take(np.searchsorted(distinct, values))


def batches(indices: Ints) -> Iterator[Ints]:
    for start in range(0, len(indices), CHUNK):
        yield indices[start : start + CHUNK]


def spans(starts: Ints) -> Iterator[tuple[int, int]]:
    """Runs of whole rows or columns of a compressed matrix, each of about one chunk of entries."""
    work = starts + np.arange(len(starts))
    cuts = np.searchsorted(work, np.arange(0, work[-1], CHUNK))
    edges = np.unique(np.append(cuts, len(starts) - 1)).tolist()
    return itertools.pairwise(edges)
