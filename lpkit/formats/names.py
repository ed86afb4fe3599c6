"""This module gives columns and rows the names that they have in MPS and LP files.

The names are distinct, and Gurobi, CPLEX, HiGHS, SCIP, CBC and GLPK all accept them in both
formats. A "readable" name looks like `stock(3,glycol)`, and a "short" one like `x17` or `c4`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lpkit.axes import Axis, shape_of
from lpkit.blocks import Block, end_of
from lpkit.errors import ModelError
from lpkit.formats.text import Texts

OBJECTIVE = "obj"
CONSTANT = "lpkit.constant"  # a column fixed at 1, whose cost is the objective's constant
UPPER_END = "lpkit.upper"  # starts the name of the row for a range's upper limit in an LP file
SET = "lpkit.set"  # starts the name of a special ordered set
PLACEHOLDER = "lpkit.none"  # the only row in the LP file of a model without constraints

_MAX_NAME_LENGTH = 100  # characters; all six solvers accept this many
_MAX_STEM_LENGTH = 40  # characters of a block's name, which leaves the rest for its labels
_KEYWORDS = """st s.t. st. subject such free inf infinity nan end min max minimize maximize minimise
maximise minimum maximum bound bounds bin binary binaries gen gens general generals int ints
integer integers semi semis sos pwl name objsense qsection qcmatrix csection constant obj rhs bnd
rng marker lazy user"""
_RESERVED_WORDS = frozenset(_KEYWORDS.split())
_RISKY_START = re.compile(
    r"[^A-Za-z_]"
    r"|[eE]([0-9.eE]|$)"  # could be read as the exponent of the coefficient before it
    r"|lpkit\."  # reserved for the columns and rows that the writers add
    r"|$"  # an empty name
    r"|(?i:inf|nan)"  # HiGHS 1.15 reads `inflow` as infinity
)
_LEGAL_NAME = re.compile(r"[A-Za-z0-9_.,()]+")
_UNSAFE_CHARACTER = re.compile(r"[^A-Za-z0-9_.]")


def column_file_names(blocks: Sequence[Block], style: str) -> Texts:
    """Return the name of each column of the blocks, in the style "readable" or "short"."""
    return _file_names(blocks, style, short_prefix=b"x")


def row_file_names(blocks: Sequence[Block], style: str) -> Texts:
    """Return the name of each row of the blocks, in the style "readable" or "short"."""
    return _file_names(blocks, style, short_prefix=b"c")


def locate_names(blocks: Sequence[Block], style: str) -> dict[str, tuple[str, tuple[Any, ...]]]:
    """Return a map from each column's name in a file to its variable's name and labels."""
    names = column_file_names(blocks, style).astype(str).tolist()
    return {
        names[index]: (block.name, block.labels(index))
        for block in blocks
        for index in range(block.start, block.span.stop)
    }


def _file_names(blocks: Sequence[Block], style: str, short_prefix: bytes) -> Texts:
    if style == "short":
        return np.strings.add(short_prefix, _numerals(range(end_of(blocks))))
    if style != "readable":
        raise ModelError(f"names is 'readable' or 'short', not {style!r}.")
    stems = _make_distinct([_escape(_sanitize(block.name)) for block in blocks], _MAX_STEM_LENGTH)
    parts = [_block_names(block, stem) for block, stem in zip(blocks, stems, strict=True)]
    names = np.concatenate(parts) if parts else np.empty(0, "S1")
    # Names that were read from a file have no stem to keep them apart.
    if any(block.verbatim for block in blocks):
        names = np.array(_make_distinct(names.astype(str).tolist(), _MAX_NAME_LENGTH), "S")
    return names


def _block_names(block: Block, stem: str) -> Texts:
    """Return the readable name `stem(label,label,...)` of each column or row of a block.

    A block that was read from a file keeps its names as far as they are legal.
    """
    if block.verbatim:
        originals = map(str, block.axes[0].labels)
        legal = [name if _LEGAL_NAME.fullmatch(name) else _sanitize(name) for name in originals]
        return np.array([_escape(name) for name in legal], "S")
    if not block.axes or not block.count:
        return np.full(block.count, stem.encode())
    labels_by_axis = _punctuated_labels(block, stem)
    names: Texts = np.array([stem.encode() + b"("])
    if block.cells is None:
        for labels in labels_by_axis:
            names = np.strings.add(names[:, None], labels).reshape(-1)
        return names
    positions_by_axis = np.unravel_index(block.cells, shape_of(block.axes))
    for labels, positions in zip(labels_by_axis, positions_by_axis, strict=True):
        names = np.strings.add(names, labels[positions])
    return names


def _punctuated_labels(block: Block, stem: str) -> list[Texts]:
    """Return the labels of each axis, each followed by its comma or by the closing bracket.

    If the names would be too long, every axis gets an equal share of the room after the stem.
    """
    axis_count = len(block.axes)
    room = _MAX_NAME_LENGTH - len(stem) - len("(") - axis_count
    labels_by_axis = [_axis_labels(axis, _MAX_NAME_LENGTH) for axis in block.axes]
    if sum(labels.itemsize for labels in labels_by_axis) > room:
        labels_by_axis = [_axis_labels(axis, max(room // axis_count, 1)) for axis in block.axes]
    with_commas = [np.strings.add(labels, b",") for labels in labels_by_axis[:-1]]
    return [*with_commas, np.strings.add(labels_by_axis[-1], b")")]


def _axis_labels(axis: Axis, max_length: int) -> Texts:
    """Return a distinct, legal text for each label. A range of numerals is never shortened."""
    if axis.index is not None and len(axis):
        texts = _index_labels(axis.index)
        # Integers that are not negative stay distinct. Other labels may not, once sanitised.
        is_plain = axis.index.dtype.kind in "iu" and axis.index.min() >= 0
        if texts.itemsize <= max_length and is_plain:
            return texts
        if texts.itemsize <= max_length and len(set(texts.tolist())) == len(texts):
            return texts
    labels = axis.labels
    if isinstance(labels, range) and min(labels[0], labels[-1]) >= 0:
        return _numerals(labels)
    return np.array(_make_distinct([_sanitize(label) for label in labels], max_length), "S")


def _index_labels(index: Any) -> Texts:
    """Return `_sanitize` of each label of a pandas Index, with each level's labels done once."""
    if index.nlevels > 1 and min(codes.min() for codes in index.codes) >= 0:
        first, *others = (
            _index_labels(level)[codes]
            for level, codes in zip(index.levels, index.codes, strict=True)
        )
        for texts in others:
            first = np.strings.add(np.strings.add(first, b"_"), texts)
        return np.asarray(first, f"S{np.strings.str_len(first).max()}")
    if index.dtype.kind in "iu" and index.min() >= 0:
        return np.asarray(index).astype(f"S{len(str(index.max()))}")
    return np.array([_sanitize(label) for label in index.tolist()], "S")


def _numerals(numbers: range) -> Texts:
    width = len(str(max(numbers.start, numbers.stop)))
    return np.arange(numbers.start, numbers.stop, numbers.step).astype(f"S{width}")


def _sanitize(label: object) -> str:
    """Return a label spelled with only ASCII letters, digits, underscores and full stops."""
    text = "_".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return _UNSAFE_CHARACTER.sub(lambda match: _transliterate(match[0]), text)


def _transliterate(character: str) -> str:
    """Return a letter without its accent, "_" for ASCII punctuation, or else the code point."""
    base = unicodedata.normalize("NFKD", character)[0]
    if base.isascii():
        return base if base.isalnum() else "_"
    return f"u{ord(character):04x}"


def _escape(name: str) -> str:
    """Put an underscore before a name that a solver could take for a keyword or a number."""
    if name.lower() in _RESERVED_WORDS or _RISKY_START.match(name):
        return "_" + name
    return name


def _make_distinct(texts: Iterable[str], max_length: int) -> list[str]:
    """Return the texts cut to `max_length`, with each repeat's position added as a suffix."""
    names = [text[:max_length] for text in texts]
    taken = set(names)
    if len(taken) == len(names):
        return names
    seen = set()
    for position, name in enumerate(names):
        if name in seen:
            suffix = position
            new_name = _with_suffix(name, suffix, max_length)
            while new_name in taken:
                suffix += len(names)
                new_name = _with_suffix(name, suffix, max_length)
            names[position] = new_name
            taken.add(new_name)
        seen.add(name)
    return names


def _with_suffix(name: str, suffix: int, max_length: int) -> str:
    """Return `name.suffix`, shortening the name to make room for the suffix."""
    ending = f".{suffix}"
    return name[: max(max_length - len(ending), 0)] + ending
