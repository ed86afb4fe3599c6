"""A folder that holds one whole answer, beside files of the user's own that are never lost.

A list of the answer's files and their digests tells those that may be replaced from all others.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from lpkit.files import PathLike
from netmodel import InputError
from netmodel.core.inputs import is_input
from policies.core.storage.json_files import dump_json

FORMAT = 1
LISTING = ".basestock.json"
# Before there was a listing, each of these and a key of it showed that a folder held an answer.
_EARLIER_ANSWERS = {
    "plan.json": "strategy",
    "evaluation.json": "cost_per_period",
    "frontier.json": "points",
    "rev.json": "vss",
    "study.json": "replications",
}


def require_writable(folder: PathLike) -> Path:
    """Make the folder, and refuse now what would lose the answer after the work."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}. Choose another folder."
        ) from None
    for name in (name for name in _listing(path) if (path / name).is_file()):
        locks = [f"~${name}", f".~lock.{name}#"]  # of Excel and LibreOffice
        is_open = any((path / lock).exists() for lock in locks)
        try:
            (path / name).open("r+b").close()
        except OSError:
            is_open = True
        if is_open:
            raise InputError(
                f"{path / name} is open in another program, or read-only. Close it, or choose "
                "another folder."
            )
    return path


class AnswerFolder:
    """Replaces the answer in a folder, all at once or not at all.

    Args:
        folder: The folder, which exists.
        names: The files of the new answer.
        doubtful: Those of them whose present version is to be kept, even if it is unedited.

    Attributes:
        notes: Says where each file in the way has gone, or what was written in its place.
    """

    def __init__(self, folder: Path, names: list[str], doubtful: tuple[str, ...] = ()) -> None:
        self._folder = folder
        self._listed = _listing(folder)
        self._targets: dict[str, str] = {}
        self._set_aside: dict[str, str] = {}
        self.notes: list[str] = []
        is_unlisted_answer = not self._listed and _holds_an_earlier_answer(folder)
        for name in names:
            path = folder / name
            self._targets[name] = name
            is_ours = self._is_replaceable(name) and name not in doubtful
            if is_ours or not os.path.lexists(path):
                continue
            was_ours = name in self._listed or name in doubtful or is_unlisted_answer
            if was_ours and path.is_file() and not is_input(path):
                kept = next(x for x in _variants(name, "old") if not os.path.lexists(folder / x))
                self._set_aside[name] = kept
                self.notes.append(f"{path} was edited, or is for other data. It is kept as {kept}.")
            else:
                other = next(x for x in _variants(name, "new") if self._is_free(x))
                self._targets[name] = other
                self.notes.append(
                    f"{path} is left as it is, and the answer's is written as {other}."
                )

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write the files, and remove those of the last answer that they do not replace."""
        folder = self._folder
        contents = {self._targets[name]: data for name, data in files.items()}
        digests = {name: _digest(data) for name, data in contents.items()}
        contents[LISTING] = dump_json({"format": FORMAT, "files": digests})
        prefix = f".{secrets.token_hex(8)}"
        outdated = [name for name in self._listed if self._is_replaceable(name)]
        outdated = [name for name in outdated if name not in self._set_aside]
        outdated += [LISTING] if (folder / LISTING).exists() else []
        moves = [*self._set_aside.items(), *((name, f"{prefix}.old.{name}") for name in outdated)]
        moves += [(f"{prefix}.new.{name}", name) for name in contents]
        try:
            for name, data in contents.items():
                (folder / f"{prefix}.new.{name}").write_bytes(data)
            _move_all_or_none(folder, moves)
            for name in outdated:
                (folder / f"{prefix}.old.{name}").unlink()
        finally:
            for name in contents:
                (folder / f"{prefix}.new.{name}").unlink(missing_ok=True)

    def _is_replaceable(self, name: str) -> bool:
        """Whether it is just what the last answer wrote, and has not been read since."""
        path = self._folder / name
        if name not in self._listed or not path.is_file() or path.is_symlink() or is_input(path):
            return False
        return _digest(path.read_bytes()) == self._listed[name]

    def _is_free(self, name: str) -> bool:
        return self._is_replaceable(name) or not os.path.lexists(self._folder / name)


def _move_all_or_none(folder: Path, moves: list[tuple[str, str]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            (folder / source).replace(folder / target)
    except BaseException:  # also Ctrl-C
        for source, target in reversed(begun):
            if not os.path.lexists(folder / source):
                with suppress(OSError):
                    (folder / target).replace(folder / source)
        raise


def _listing(folder: Path) -> dict[str, str]:
    """The digest of each file that the last answer wrote. A damaged listing lists none."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        files = json.loads((folder / LISTING).read_bytes())["files"]
        return {name: digest for name, digest in files.items() if Path(name).name == name}
    return {}


def _holds_an_earlier_answer(folder: Path) -> bool:
    for name, key in _EARLIER_ANSWERS.items():
        with suppress(OSError, ValueError, TypeError):
            if key in json.loads((folder / name).read_bytes()):
                return True
    return False


def _variants(name: str, word: str) -> Iterator[str]:
    path = Path(name)
    return (f"{path.stem}.{word}{number}{path.suffix}" for number in itertools.count(1))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
