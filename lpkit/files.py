"""This module writes files atomically and reads text files, with optional gzip compression."""

import codecs
import gzip
import os
import secrets
import zlib
from collections.abc import Iterable
from pathlib import Path

from lpkit.errors import FileFormatError

PathLike = str | os.PathLike[str]

_GZIP_LEVEL = 3  # of 9: favours speed over size, since model files can be very large
_GZIP_MAGIC = b"\x1f\x8b"  # the first bytes of every gzip file


def write_atomically(path: PathLike, chunks: Iterable[bytes]) -> None:
    """Write `chunks` to `path`, gzipped if its name ends in `.gz`.

    The data goes to a temporary file that is then renamed, so a failure leaves no partial file and
    does not damage an existing one. An `OSError` names `path`, not the temporary file.
    """
    path = Path(path)
    destination = path.resolve()  # a rename would replace a symbolic link, not its target
    temporary = destination.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with temporary.open("xb") as file:
            if path.suffix.lower() == ".gz":
                # The header gets no name or time, so that equal models give equal bytes.
                with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as zipped:
                    zipped.writelines(chunks)
            else:
                file.writelines(chunks)
        temporary.replace(destination)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def read_solver_file(path: PathLike) -> str:
    """Return the text of a file, detecting gzip compression and the encoding from its bytes."""
    data = Path(path).read_bytes()
    if data.startswith(_GZIP_MAGIC):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise FileFormatError(f"{path}: the gzip data is damaged ({error}).") from None
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # CPLEX writes Latin-1; only names can be affected


def model_format(path: PathLike) -> str:
    """Return "mps" or "lp" according to a file's name, and refuse any other extension."""
    name = Path(path).name.lower().removesuffix(".gz")
    if not name.endswith((".mps", ".lp")):
        raise FileFormatError(f"{path}: the name must end in .mps or .lp, or either plus .gz.")
    return name.rpartition(".")[2]
