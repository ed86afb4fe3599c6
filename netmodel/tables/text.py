"""Decodes text files as editors and spreadsheets save them."""

import codecs
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from lpkit.files import PathLike
from netmodel.core.errors import InputError
from netmodel.core.inputs import record_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "1252 1250 1251 1253 1254 1257 1255 1256 874 932 936 949 950 850 10000"


def read_bytes(path: PathLike) -> bytes:
    record_input(path)
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None


def decodings(data: bytes, encoding: str | None = None) -> Iterator[tuple[str, str]]:
    """Each possible (encoding, text): just one, unless the file is in an unmarked code page."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and data[:400].count(0) > len(data[:400]) // 8:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    stated = marked or encoding
    try:
        yield stated or "utf-8", _tidy(data.decode(stated or "utf-8"))
        return
    except (LookupError, TypeError):
        raise InputError(f"the encoding {stated!r} is unknown; try 'cp1252'.") from None
    except UnicodeError:
        if stated:
            raise InputError(f"the file is not valid {stated}. Save it as UTF-8.") from None
    damaged = data.decode("utf-8", "replace")
    if 2 * damaged.count("\ufffd") < sum(not character.isascii() for character in damaged):
        yield "UTF-8 with stray bytes", _tidy(damaged)
    for page in _CODE_PAGES.split():
        name = "mac-roman" if page == "10000" else f"cp{page}"
        try:
            yield name, _tidy(data.decode(name))
        except UnicodeError:
            continue


def read_text(path: PathLike, notes: list[str]) -> str:
    """A case or policy file. Nothing in it marks a code page, so that guess is noted."""
    encoding, text = next(decodings(read_bytes(path)))
    if not encoding.startswith("utf"):
        notes.append(
            f"{path} is not clean UTF-8, so it was read as {encoding}. "
            "If names look wrong, save it as UTF-8."
        )
    return text


def _tidy(text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
