"""How bad input is reported: all of it at once, each fault with its place and its fix."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_MOST_SHOWN = 25


class InputError(ValueError):
    """A network, file or request is invalid. `problems` lists each fault."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = tuple(dict.fromkeys(problems))

    def __str__(self) -> str:
        count = len(self.problems)
        if count == 1:
            return self.problems[0]
        rest = [f"... and {count - _MOST_SHOWN} more"] if count > _MOST_SHOWN else []
        return "\n  ".join([f"{count} problems:", *self.problems[:_MOST_SHOWN], *rest])


class Faults:
    """Collects faults, so that one error can report them all."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        self.found.append(problem)

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Note what the block raises, under `place`, and carry on."""
        try:
            yield
        except InputError as error:
            self.found += [f"{place}: {text}" if place else text for text in error.problems]

    def check_keys(self, given: Mapping[Any, Any], known: Iterable[str], place: str = "") -> None:
        known = list(known)
        for key in given:
            if key not in known:
                self.add(f"{place}{': ' * bool(place)}unknown key {key!r}. {suggest(key, known)}")

    def raise_if_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place` before each fault that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{place}: {text}" for text in error.problems)) from None


def suggest(word: object, known: Iterable[str]) -> str:
    options = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(str(word).casefold(), options, 1):
        return f"Did you mean {options[close[0]]!r}?"
    names = list(options.values())
    return f"Choose from: {', '.join(names[:12]) or '(none)'}{', ...' if len(names) > 12 else '.'}"


def join_names(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def whole_number(value: Any, name: str, least: int = 0, most: float = float("inf")) -> int:
    """`value` as an integer within limits."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        span = f"from {least} up" if most == float("inf") else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def one_of(value: Any, name: str, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        hint, listed = suggest(value, options), f"Choose from: {', '.join(options)}."
        raise InputError(
            f"{name} cannot be {value!r}. {hint} {listed}"
            if "?" in hint
            else f"{name} cannot be {value!r}. {listed}"
        )
    return value
