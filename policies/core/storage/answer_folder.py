"""Replaces the answer in an output folder as a whole, without ever losing a file of the user's.

An answer is the set of files that one command writes. A hidden listing holds their names and
digests. The next answer replaces only the files that still match that listing. A file that was
edited is renamed, as to `plan.old1.json`. A file from elsewhere, or one that the command has read,
stays where it is, and the answer's file gets another name, such as `plan.new1.json`.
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

_LISTING = ".basestock.json"
_LISTING_FORMAT = 1
# Earlier releases wrote no listing. Their answers are known by one of these files with this key.
_EARLIER_ANSWERS = {
    "plan.json": "strategy",
    "evaluation.json": "cost_per_period",
    "frontier.json": "points",
    "rev.json": "vss",
    "study.json": "replications",
}


def require_writable(folder: PathLike) -> Path:
    """Make a folder if it is missing, check that an answer can be written, and return its path.

    Raises:
        InputError: The folder cannot be written, or a file of its last answer is locked.
    """
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}. Choose another folder."
        ) from None
    for name in _read_listing(path):
        if (path / name).is_file() and _is_locked(path, name):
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
        preserved: The files whose present version must be kept, even if it is unedited.

    Attributes:
        notes: For each file in the way, where it will be kept or what is written instead.
    """

    def __init__(self, folder: Path, names: list[str], preserved: tuple[str, ...] = ()) -> None:
        self._folder = folder
        self._listed = _read_listing(folder)
        self._written_as = {name: name for name in names}
        self._kept_as: dict[str, str] = {}
        self.notes: list[str] = []
        holds_unlisted_answer = not self._listed and _holds_an_earlier_answer(folder)
        for name in names:
            path = folder / name
            may_replace = self._is_replaceable(name) and name not in preserved
            if may_replace or not os.path.lexists(path):
                continue
            is_from_an_answer = name in self._listed or name in preserved or holds_unlisted_answer
            if is_from_an_answer and path.is_file() and not is_input(path):
                self._set_aside(name)
            else:
                self._write_beside(name)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write the new answer's files, and remove the unedited ones of the last answer.

        All contents go to temporary files first. Only then are the old files renamed away and the
        new ones renamed into place, which can be undone if a step fails.
        """
        folder = self._folder
        contents = {self._written_as[name]: data for name, data in files.items()}
        digests = {name: _file_digest(data) for name, data in contents.items()}
        contents[_LISTING] = dump_json({"format": _LISTING_FORMAT, "files": digests})
        outdated = [
            name
            for name in self._listed
            if self._is_replaceable(name) and name not in self._kept_as
        ]
        if (folder / _LISTING).exists():
            outdated.append(_LISTING)
        prefix = f".{secrets.token_hex(8)}"
        discarded = {name: f"{prefix}.old.{name}" for name in outdated}
        staged = {name: f"{prefix}.new.{name}" for name in contents}
        moves = [*self._kept_as.items(), *discarded.items()]
        moves += [(temporary, name) for name, temporary in staged.items()]
        try:
            for name, data in contents.items():
                (folder / staged[name]).write_bytes(data)
            _move_all_or_none(folder, moves)
            for temporary in discarded.values():
                (folder / temporary).unlink()
        finally:
            for temporary in staged.values():
                (folder / temporary).unlink(missing_ok=True)

    def _set_aside(self, name: str) -> None:
        """Arrange for the present file of this name to be kept under a new name."""
        folder = self._folder
        kept = next(x for x in _numbered_names(name, "old") if not os.path.lexists(folder / x))
        self._kept_as[name] = kept
        self.notes.append(
            f"{folder / name} was edited, or is for other data. It is kept as {kept}."
        )

    def _write_beside(self, name: str) -> None:
        """Arrange for the answer's file of this name to be written under a new name."""
        other = next(filter(self._is_free, _numbered_names(name, "new")))
        self._written_as[name] = other
        self.notes.append(
            f"{self._folder / name} is left as it is, and the answer's is written as {other}."
        )

    def _is_replaceable(self, name: str) -> bool:
        """Return whether a file is as the last answer wrote it, and is no input of this one."""
        path = self._folder / name
        if name not in self._listed or not path.is_file() or path.is_symlink() or is_input(path):
            return False
        return _file_digest(path.read_bytes()) == self._listed[name]

    def _is_free(self, name: str) -> bool:
        return self._is_replaceable(name) or not os.path.lexists(self._folder / name)


def _is_locked(folder: Path, name: str) -> bool:
    """Return whether a file is open in a spreadsheet program, or cannot be written."""
    lock_files = (f"~${name}", f".~lock.{name}#")  # of Excel and LibreOffice
    if any((folder / lock_file).exists() for lock_file in lock_files):
        return True
    try:
        (folder / name).open("r+b").close()
    except OSError:
        return True
    return False


def _move_all_or_none(folder: Path, moves: list[tuple[str, str]]) -> None:
    """Rename each source to its target in turn, and undo all of that if one fails."""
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


def _read_listing(folder: Path) -> dict[str, str]:
    """Return the digest of each file that the last answer wrote. A damaged listing lists none."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        files = json.loads((folder / _LISTING).read_bytes())["files"]
        return {name: digest for name, digest in files.items() if Path(name).name == name}
    return {}


def _holds_an_earlier_answer(folder: Path) -> bool:
    """Return whether the folder has an answer of a release that wrote no listing."""
    for name, key in _EARLIER_ANSWERS.items():
        with suppress(OSError, ValueError, TypeError):
            if key in json.loads((folder / name).read_bytes()):
                return True
    return False


def _numbered_names(name: str, word: str) -> Iterator[str]:
    """Return an endless series of names such as "plan.old1.json" and "plan.old2.json"."""
    path = Path(name)
    return (f"{path.stem}.{word}{number}{path.suffix}" for number in itertools.count(1))


def _file_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
