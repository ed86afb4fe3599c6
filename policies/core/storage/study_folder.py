"""Stores a study as it runs, so that it can be resumed, extended or loaded.

The folder holds a manifest with all settings that the results depend on, and a JSON file for each
finished replication. Each file is written atomically, so an interruption loses no finished work.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from lpkit.files import PathLike, write_atomically
from netmodel import InputError
from netmodel.core.errors import Faults, within
from netmodel.io.documents import check_format
from netmodel.tables.text import read_text
from policies.core.storage.answer_folder import require_writable
from policies.core.storage.json_files import dump_json

MANIFEST = "manifest.json"
_FORMAT = 2
_REPLICATIONS = "replications"  # the subfolder
_STUDY_FILES = (_REPLICATIONS, "report.html", "study.json", "summary.csv", "costs.csv")
_FORMAT_1_DEFAULTS = {"ending": "stop"}  # the settings that a manifest of format 1 lacks


class StudyFolder:
    """The files of one study.

    Attributes:
        folder: The study's folder, which need not exist yet.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

    @property
    def exists(self) -> bool:
        """Whether a study has been started in the folder."""
        return (self.folder / MANIFEST).exists()

    def claim(self, settings: dict[str, Any]) -> None:
        """Start a study with these settings in the folder, or take up the one that is there.

        A stored study must have the same settings, except that it may have fewer replications.

        Raises:
            InputError: The folder cannot be written, or holds another study or another answer.
        """
        require_writable(self.folder)
        if self.exists:
            self._resume(settings)
        else:
            self._start(settings)
        (self.folder / _REPLICATIONS).mkdir(exist_ok=True)

    def settings(self) -> dict[str, Any]:
        """Return the settings in the manifest."""
        return _FORMAT_1_DEFAULTS | _read_entry(self.folder / MANIFEST, "settings")

    def finished(self) -> dict[int, Any]:
        """Return the records of the finished replications, by number and strategy."""
        paths = (self.folder / _REPLICATIONS).glob("*.json")
        return {
            int(path.stem): _read_entry(path, "strategies")
            for path in paths
            if path.stem.isdecimal()
        }

    def add(self, number: int, records: Any) -> None:
        """Store the records of a finished replication, which are by strategy."""
        _write_entry(self.folder / _REPLICATIONS / f"{number:05}.json", "strategies", records)

    def _start(self, settings: dict[str, Any]) -> None:
        for name in _STUDY_FILES:
            if (self.folder / name).exists():
                raise InputError(
                    f"{self.folder} has a {name} from something else. Choose another folder."
                )
        _write_entry(self.folder / MANIFEST, "settings", settings)

    def _resume(self, settings: dict[str, Any]) -> None:
        stored = self.settings()
        wanted = json.loads(json.dumps(settings))  # as they would be read back: tuples as lists
        if conflicts := _conflicting_settings(stored, wanted):
            raise InputError(
                f"{self.folder} holds a study with other settings ({', '.join(conflicts)}). "
                "Use the same ones to resume it, or choose another folder."
            )
        if wanted["replications"] > stored["replications"]:
            _write_entry(self.folder / MANIFEST, "settings", settings)


def _write_entry(path: Path, key: str, contents: Any) -> None:
    """Write a JSON file that has the format's version, and the contents under `key`."""
    write_atomically(path, [dump_json({"format": _FORMAT, key: contents})])


def _read_entry(path: Path, key: str) -> dict[str, Any]:
    """Return what `_write_entry` wrote, and refuse a file that is damaged or of a later format."""
    text = read_text(path, [])
    faults = Faults()
    with within(path):
        try:
            document = json.loads(text)
            check_format(document, _FORMAT, faults)
            faults.raise_if_any()
            return dict(document[key])
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError):
            raise InputError("the file is damaged. Remove it to have it made again.") from None


def _conflicting_settings(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Return the keys of the settings that keep the stored study from being resumed."""
    differs = {
        key: stored.get(key) != wanted[key] for key in wanted if key not in ("release", "extended")
    }
    differs["replications"] = wanted["replications"] < stored["replications"]
    # "extended" has a digest of the replayed realisations for each size that the study has had.
    wanted_digests = wanted.get("extended", {})
    for size, stored_digest in stored.get("extended", {}).items():
        if wanted_digests.get(size, stored_digest) != stored_digest:
            differs["realisations"] = True
    return [key for key in differs if differs[key]]
