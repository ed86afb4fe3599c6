"""Decodes text files in the encodings in which editors and spreadsheets save them."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from lpkit.files import PathLike
from netmodel.core.errors import InputError
from netmodel.core.inputs import record_input

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Legacy encodings, in the order in which they are tried.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("cp874", "cp932", "cp936", "cp949", "cp950"),
    *("cp850", "mac-roman"),
)
_GZIP_SIGNATURE = b"\x1f\x8b"
_SNIFFED_BYTES = 400  # at the start of a file, in which UTF-16 without a mark is looked for
_UTF16_BYTES_PER_ZERO = 8  # more than one zero in this many bytes means UTF-16


def read_bytes(path: PathLike) -> bytes:
    """Return a file's contents, unpacked if need be, and record it as an input."""
    record_input(path)
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Export it again.") from None


def read_text(path: PathLike, notes: list[str]) -> str:
    """Return a file's text in its likeliest encoding, and add to `notes` if that is a guess."""
    encoding, text = next(decodings(read_bytes(path)))
    if not encoding.startswith("utf"):
        notes.append(
            f"{path} is not clean UTF-8, so it was read as {encoding}. "
            "If names look wrong, save it as UTF-8."
        )
    return text


def decodings(data: bytes, encoding: str | None = None) -> Iterator[tuple[str, str]]:
    """Yield each possible (encoding, text) of `data`, the likeliest first.

    There is only one if the encoding is evident from the data, is stated in `encoding`, or is
    valid UTF-8, in that order of precedence. Otherwise each code page that fits is a candidate.
    """
    stated = _evident_encoding(data) or encoding
    try:
        yield stated or "utf-8", _normalize(data.decode(stated or "utf-8"))
        return
    except (LookupError, TypeError):
        raise InputError(f"the encoding {stated!r} is unknown; try 'cp1252'.") from None
    except UnicodeError:
        if stated:
            raise InputError(f"the file is not valid {stated}. Save it as UTF-8.") from None
    damaged = data.decode("utf-8", "replace")
    non_ascii_count = sum(not character.isascii() for character in damaged)
    if 2 * damaged.count("\ufffd") < non_ascii_count:  # most of them are valid UTF-8
        yield "UTF-8 with stray bytes", _normalize(damaged)
    for code_page in _CODE_PAGES:
        try:
            yield code_page, _normalize(data.decode(code_page))
        except UnicodeError:
            continue


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding shown by a byte order mark or by the zero bytes of UTF-16, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:_SNIFFED_BYTES]
    if start.count(0) > len(start) // _UTF16_BYTES_PER_ZERO:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _normalize(text: str) -> str:
    """Return `text` with Unix line ends and composed accents, without start and end markers."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
