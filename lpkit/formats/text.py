"""This module formats many lines of text at once, without a Python loop over the lines.

Text is held in NumPy arrays of fixed-width byte strings, which are padded with NUL bytes. Lines
are made by placing such arrays side by side and deleting the padding.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lpkit.arrays import Floats, Ints

Texts = NDArray[np.bytes_]
INDEX_TEXT = "S10"  # a dtype wide enough for any 32-bit index in decimal
_BATCH_SIZE = 1 << 15  # entries formatted at a time, which limits the memory used


def join_pieces(*pieces: bytes | Texts) -> bytes:
    """Return the first entry of every piece, then the second of every piece, and so on.

    A piece that is plain bytes is repeated each time. At least one piece must be an array.
    """
    arrays = [np.asarray(piece) for piece in pieces]
    count = next(len(array) for array in arrays if array.ndim)
    records = np.empty(count, [(f"f{i}", array.dtype) for i, array in enumerate(arrays)])
    for i, array in enumerate(arrays):
        records[f"f{i}"] = array
    return records.tobytes().translate(None, b"\0")


def format_double(value: float) -> str:
    """Return the shortest text that reads back as the same double."""
    if value == np.inf:
        return "+inf"
    return repr(value + 0.0).removesuffix(".0")  # adding 0.0 turns -0.0 into 0.0


def format_doubles(
    values: Floats, before: str = "", after: str = "", signed: bool = False
) -> Texts:
    """Return each value as text between `before` and `after`, formatting equal values only once.

    With `signed`, the values are written as terms of a sum, such as `+ 2` and `- 2`.
    """
    distinct = np.unique(values)
    if signed:
        texts = [("- " if v < 0 else "+ ") + format_double(abs(v)) for v in distinct.tolist()]
    else:
        texts = list(map(format_double, distinct.tolist()))
    table = np.array([before + text + after for text in texts], "S")
    return table.take(np.searchsorted(distinct, values))


def index_batches(indices: Ints) -> Iterator[Ints]:
    """Yield the indices in consecutive batches of limited size."""
    for start in range(0, len(indices), _BATCH_SIZE):
        yield indices[start : start + _BATCH_SIZE]


def matrix_batches(indptr: Ints) -> Iterator[tuple[int, int]]:
    """Return (start, stop) ranges of CSR rows or CSC columns with about one batch of entries."""
    work = indptr + np.arange(len(indptr))  # counts each row too, since an empty one has a line
    starts = np.searchsorted(work, np.arange(0, work[-1], _BATCH_SIZE))
    edges = np.unique(np.append(starts, len(indptr) - 1)).tolist()
    return itertools.pairwise(edges)
