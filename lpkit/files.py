"""Files that appear whole or not at all, gzipped when their name says so."""

import gzip
import os
import secrets
import zlib
from collections.abc import Iterable
from pathlib import Path

from lpkit.errors import FileFormatError

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, chunks: Iterable[bytes]) -> None:
    path = Path(path)
    target = path.resolve()  # through a link, which a rename would replace
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            if path.suffix.lower() == ".gz":
                # No name or time in the header, so that equal models give equal bytes.
                with gzip.GzipFile("", "wb", 3, file, mtime=0) as zipped:
                    zipped.writelines(chunks)
            else:
                file.writelines(chunks)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if partial.exists():
            partial.unlink()


def read_text(path: PathLike) -> str:
    data = Path(path).read_bytes()
    if data[:2] == b"\x1f\x8b":
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise FileFormatError(f"{path}: the gzip data is damaged ({error}).") from None
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # what CPLEX writes; only names can be affected


def model_format(path: PathLike) -> str:
    name = Path(path).name.lower().removesuffix(".gz")
    if not name.endswith((".mps", ".lp")):
        raise FileFormatError(f"{path}: the name must end in .mps or .lp, or either plus .gz.")
    return name.rpartition(".")[2]
