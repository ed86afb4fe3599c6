"""Checks an output folder before the work begins, so that a bad path wastes nothing."""

from __future__ import annotations

from pathlib import Path

from lpkit.files import PathLike
from netmodel import InputError
from policies.core.storage.answer_folder import require_writable
from policies.core.storage.study_folder import MANIFEST


def reserve_folder(folder: PathLike, kind: str) -> Path:
    """Make the folder for an answer of this kind, such as "plan", and return its path.

    Raises:
        InputError: The folder cannot be written, or it holds an answer that would be spoilt.
    """
    path = Path(folder)
    if (path / MANIFEST).exists():
        raise InputError(f"{folder} holds a study. Choose another folder.")
    if kind != "plan" and (path / "plan.json").exists():
        raise InputError(
            f"{folder} holds a plan, whose report this would replace. Choose another folder."
        )
    return require_writable(path)
