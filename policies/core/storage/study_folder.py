"""A study folder: its settings, and a file for each finished replication."""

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

FORMAT = 2
MANIFEST = "manifest.json"
_OURS = ("replications", "report.html", "study.json", "summary.csv", "costs.csv")
_SINCE_FORMAT_2 = {"ending": "stop"}


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

    @property
    def exists(self) -> bool:
        return (self.folder / MANIFEST).exists()

    def claim(self, settings: dict[str, Any]) -> None:
        """Start a study here, or go on with one that has the same settings and no more futures."""
        require_writable(self.folder)
        if self.exists:
            stored, wanted = self.settings(), json.loads(json.dumps(settings))
            if differing := _differing(stored, wanted):
                raise InputError(
                    f"{self.folder} holds a study with other settings ({', '.join(differing)}). "
                    "Use the same ones to resume it, or choose another folder."
                )
            if wanted["replications"] > stored["replications"]:
                self._write(self.folder / MANIFEST, "settings", settings)
        elif taken := [name for name in _OURS if (self.folder / name).exists()]:
            raise InputError(
                f"{self.folder} has a {taken[0]} from something else. Choose another folder."
            )
        else:
            self._write(self.folder / MANIFEST, "settings", settings)
        (self.folder / "replications").mkdir(exist_ok=True)

    def settings(self) -> dict[str, Any]:
        return _SINCE_FORMAT_2 | self._read(self.folder / MANIFEST, "settings")

    def finished(self) -> dict[int, Any]:
        paths = (self.folder / "replications").glob("*.json")
        return {
            int(path.stem): self._read(path, "strategies")
            for path in paths
            if path.stem.isdecimal()
        }

    def add(self, number: int, records: Any) -> None:
        self._write(self.folder / "replications" / f"{number:05}.json", "strategies", records)

    def _write(self, path: Path, key: str, contents: Any) -> None:
        write_atomically(path, [dump_json({"format": FORMAT, key: contents})])

    def _read(self, path: Path, key: str) -> dict[str, Any]:
        text, faults = read_text(path, []), Faults()
        with within(path):
            try:
                document = json.loads(text)
                check_format(document, FORMAT, faults)
                faults.raise_if_any()
                return dict(document[key])
            except (json.JSONDecodeError, KeyError, TypeError, AttributeError):
                raise InputError("the file is damaged. Remove it to have it made again.") from None


def _differing(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    differs = {
        key: stored.get(key) != wanted[key] for key in wanted if key not in ("release", "extended")
    }
    differs["replications"] = wanted["replications"] < stored["replications"]
    now = wanted.get("extended", {})
    differs["realisations"] |= any(
        now.get(n, d) != d for n, d in stored.get("extended", {}).items()
    )
    return [key for key in differs if differs[key]]
