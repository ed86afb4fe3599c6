"""Names that all six solvers accept in both formats: readable, legal and distinct."""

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
CONSTANT = "lpkit.constant"  # a column fixed at 1, which carries the objective's constant
UPPER_END = "lpkit.upper"  # the second row of a range in an LP file
PLACEHOLDER = "lpkit.none"  # the row of an LP file that has no other

_LONGEST = 100
_KEYWORDS = """st s.t. st. subject such free inf infinity nan end min max minimize maximize minimise
maximise minimum maximum bound bounds bin binary binaries gen gens general generals int ints
integer integers semi semis sos pwl name objsense qsection qcmatrix csection constant obj rhs bnd
rng marker lazy user"""
_RESERVED = frozenset(_KEYWORDS.split())
_RISKY_START = re.compile(
    r"[^A-Za-z_]|[eE]([0-9.eE]|$)|lpkit\.|$|(?i:inf|nan)"
)  # HiGHS 1.15 reads inflow as inf
_LEGAL = re.compile(r"[A-Za-z0-9_.,()]+")
_UNSAFE = re.compile(r"[^A-Za-z0-9_.]")


def file_names(blocks: Sequence[Block], style: str, letter: str) -> Texts:
    """One name for each column (`letter` "x") or row ("c") of the blocks."""
    if style == "short":
        return np.strings.add(letter.encode(), _numerals(range(end_of(blocks))))
    if style != "readable":
        raise ModelError(f"names is 'readable' or 'short', not {style!r}.")
    stems = _distinct([_identifier(_plain(block.name)) for block in blocks], 40)
    parts = [_block_names(block, stem) for block, stem in zip(blocks, stems, strict=True)]
    names = np.concatenate(parts) if parts else np.empty(0, "S1")
    if any(block.verbatim for block in blocks):
        names = np.array(_distinct(names.astype(str).tolist(), _LONGEST), "S")
    return names


def locate_names(blocks: Sequence[Block], style: str) -> dict[str, tuple[str, tuple[Any, ...]]]:
    names = file_names(blocks, style, "x").astype(str).tolist()
    return {
        names[index]: (block.name, block.labels(index))
        for block in blocks
        for index in range(block.start, block.span.stop)
    }


def _block_names(block: Block, stem: str) -> Texts:
    if block.verbatim:
        given = map(str, block.axes[0].labels)
        legal = [_identifier(name if _LEGAL.fullmatch(name) else _plain(name)) for name in given]
        return np.array(legal, "S")
    if not block.axes or not block.count:
        return np.full(block.count, stem.encode())
    room = _LONGEST - len(stem) - 1 - len(block.axes)
    tables = [_labels(axis, _LONGEST) for axis in block.axes]
    if sum(table.itemsize for table in tables) > room:
        tables = [_labels(axis, max(room // len(block.axes), 1)) for axis in block.axes]
    ends = [b","] * (len(tables) - 1) + [b")"]
    tables = [np.strings.add(table, end) for table, end in zip(tables, ends, strict=True)]
    names: Texts = np.array([stem.encode() + b"("])
    if block.cells is None:
        for table in tables:
            names = np.strings.add(names[:, None], table).reshape(-1)
        return names
    places = np.unravel_index(block.cells, shape_of(block.axes))
    for table, place in zip(tables, places, strict=True):
        names = np.strings.add(names, table[place])
    return names


def _labels(axis: Axis, longest: int) -> Texts:
    labels = axis.labels
    if isinstance(labels, range) and min(labels[0], labels[-1]) >= 0:
        return _numerals(labels)
    return np.array(_distinct([_plain(label) for label in labels], longest), "S")


def _numerals(numbers: range) -> Texts:
    width = len(str(max(numbers.start, numbers.stop)))
    return np.arange(numbers.start, numbers.stop, numbers.step).astype(f"S{width}")


def _plain(label: object) -> str:
    """ASCII without punctuation: accents fall away, and other scripts become code points."""
    text = "_".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return _UNSAFE.sub(lambda match: _spell(match[0]), text)


def _spell(character: str) -> str:
    base = unicodedata.normalize("NFKD", character)[0]
    if base.isascii():
        return base if base.isalnum() else "_"
    return f"u{ord(character):04x}"


def _identifier(text: str) -> str:
    return "_" + text if text.lower() in _RESERVED or _RISKY_START.match(text) else text


def _distinct(texts: Iterable[str], longest: int) -> list[str]:
    """Cut to length; a repeat gets its position as a suffix."""
    names = [text[:longest] for text in texts]
    taken, seen = set(names), set()
    if len(taken) == len(names):
        return names
    for position, name in enumerate(names):
        if name in seen:
            number = position
            while (new := f"{name[: max(longest - len(str(number)) - 1, 0)]}.{number}") in taken:
                number += len(names)
            names[position] = new
            taken.add(new)
        seen.add(name)
    return names
