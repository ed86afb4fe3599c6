"""Invalid input is reported in one error that lists every fault, with its place and remedy."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

# These limits keep a message short enough to read.
_MAX_PROBLEMS_SHOWN = 25
_MAX_OPTIONS_SHOWN = 12
_MAX_NAMES_SHOWN = 8

_MISSPELLING_RATIO = 0.88  # of `difflib`, which "lead_day" reaches and "min_level" does not


class InputError(ValueError):
    """A network, file or request is invalid.

    Args:
        *problems: One message for each fault.

    Attributes:
        problems: The messages in their order, without duplicates. It holds all of them, whereas
            `str(error)` shows only the first 25.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = tuple(dict.fromkeys(problems))

    def __str__(self) -> str:
        count = len(self.problems)
        if count == 1:
            return self.problems[0]
        lines = [f"{count} problems:", *self.problems[:_MAX_PROBLEMS_SHOWN]]
        if count > _MAX_PROBLEMS_SHOWN:
            lines.append(f"... and {count - _MAX_PROBLEMS_SHOWN} more")
        return "\n  ".join(lines)


class Faults:
    """A collector of faults in the input, so that one `InputError` can report them all.

    Attributes:
        found: The messages collected so far.
    """

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        self.found.append(problem)

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Catch an `InputError` in the block, and collect its messages with `place` as a prefix."""
        try:
            yield
        except InputError as error:
            self.found += [_with_place(place, problem) for problem in error.problems]

    def check_keys(self, table: Mapping[Any, Any], known: Iterable[str], place: str = "") -> None:
        """Collect a fault, with a suggestion, for each key of `table` that is not in `known`."""
        known = list(known)
        for key in table:
            if key not in known:
                self.add(_with_place(place, f"unknown key {key!r}. {suggest(key, known)}"))

    def raise_if_any(self) -> None:
        """Raise an `InputError` with all the faults collected, if there are any."""
        if self.found:
            raise InputError(*self.found)


def _with_place(place: str, problem: str) -> str:
    return f"{place}: {problem}" if place else problem


@contextmanager
def within(place: object) -> Iterator[None]:
    """Re-raise an `InputError` from the block with `place` as a prefix to each message."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name closest to `word`, or lists the known names."""
    by_folded_name = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(str(word).casefold(), by_folded_name, n=1)
    if matches:
        return f"Did you mean {by_folded_name[matches[0]]!r}?"
    names = list(by_folded_name.values())
    listed = ", ".join(names[:_MAX_OPTIONS_SHOWN]) or "(none)"
    ending = ", ..." if len(names) > _MAX_OPTIONS_SHOWN else "."
    return f"Choose from: {listed}{ending}"


def close_match(word: str, known: Iterable[str]) -> str | None:
    """Return the known name of which `word` is probably a misspelling, or None."""
    folded = "_".join(word.casefold().split())
    return next(iter(difflib.get_close_matches(folded, sorted(known), 1, _MISSPELLING_RATIO)), None)


def join_names(names: Sequence[str], limit: int = _MAX_NAMES_SHOWN) -> str:
    """Return the first `limit` names joined by commas, followed by a count of the others."""
    text = ", ".join(names[:limit])
    if len(names) > limit:
        text += f" and {len(names) - limit} more"
    return text


def whole_number(value: Any, name: str, minimum: int = 0, maximum: float = math.inf) -> int:
    """Return `value` as an integer, and refuse it unless it is whole and within the limits.

    A float such as 3.0 is accepted, and a boolean is not. The message calls the value `name`.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not is_integer or not minimum <= value <= maximum:
        upper_end = "up" if maximum == math.inf else f"to {maximum:,}"
        raise InputError(
            f"{name} must be a whole number from {minimum} {upper_end}, not {value!r}."
        )
    return int(value)


def one_of(value: Any, name: str, options: Iterable[str]) -> str:
    """Return `value`, and refuse it unless it is one of `options`. The message calls it `name`."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    sentences = [f"{name} cannot be {value!r}."]
    hint = suggest(value, options)
    if "?" in hint:  # Without a close match, the hint would only repeat the list below.
        sentences.append(hint)
    sentences.append(f"Choose from: {', '.join(options)}.")
    raise InputError(" ".join(sentences))


def parse_flag(value: Any) -> bool:
    """Return the value if it is true or false, and refuse anything else."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"expected true or false, not {value!r}.")
    return bool(value)
