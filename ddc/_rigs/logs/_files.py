"""Get the content of a source, within the size limits.

A small packed file can unpack to more than the memory holds, so sizes are checked before anything
is unpacked. Text is decoded here too, since few loggers say which encoding they use.
"""

import codecs
import contextlib
import io
import os
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from ddc._support.files import MissingFileError
from ddc.errors import DataError

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_CELLS = MAX_BYTES // 8
_CHUNK = 2**20
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def content(source: Any) -> bytes | str:
    """All that a path or an open file holds."""
    try:
        if not isinstance(source, str | os.PathLike):
            return _drain(source)
        with open(os.path.expanduser(source), "rb") as file:
            require_bytes(os.fstat(file.fileno()).st_size, "the file holds")
            return _drain(file)
    except DataError:
        raise
    except FileNotFoundError:
        raise MissingFileError("there is no such file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"the file cannot be read: {reason}.") from None


def decode(raw: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    known = encoding or marked or _unmarked_utf16(raw[:4096])
    try:
        return raw.decode(known or "utf-8"), False
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not the name of a text encoding.") from None
    except UnicodeError as error:
        if known:
            raise DataError(
                f"the file is not {known} text ({error}). Pass the encoding= it was saved in."
            ) from None
    # A code page hardly ever forms UTF-8 by chance: this is UTF-8 with a few damaged bytes.
    text = raw.decode("utf-8", errors="replace")
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * text.count("\ufffd"):
        return text, False
    # Digits and separators are the same in every code page, so only names can come out wrong.
    return raw.decode("cp1252", errors="replace"), True


def require_shape(rows: int, cells: int = 0) -> None:
    """Raise a DataError if there are too many rows or cells to hold."""
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise DataError(f"there are more than {limit:,} {what}, the limit. Split the log.")


def zip_members(raw: bytes) -> list[str]:
    """The names in an archive, which zipfile never unpacks beyond the sizes it declares."""
    with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        require_bytes(sum(item.file_size for item in archive.infolist()), "the file unpacks to")
        return archive.namelist()


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn the many exceptions that a library raises for a damaged file into one."""
    try:
        with warnings.catch_warnings():
            # Their warnings concern styles and objects, which a log does not use.
            warnings.simplefilter("ignore")
            yield
    except (DataError, ImportError):
        raise
    except Exception as error:
        reason = str(error)[:200] or type(error).__name__
        raise DataError(
            f"the file cannot be read as {kind} ({reason}). It may be damaged or cut short; "
            "save it again."
        ) from error


def _drain(file: IO[Any]) -> bytes | str:
    """Read in pieces, since a pipe or a stream does not tell its size."""
    pieces = [file.read(_CHUNK)]
    size = 0
    if not isinstance(pieces[0], bytes | str):
        raise DataError("its read method gives neither bytes nor text.")
    while pieces[-1]:
        size += len(pieces[-1])
        require_bytes(size, "the file holds")
        pieces.append(file.read(_CHUNK))
    return "".join(pieces) if isinstance(pieces[0], str) else b"".join(pieces)


def require_bytes(size: int, subject: str) -> None:
    """Raise a DataError, which begins with ``subject``, if the size is past the limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"{subject} more than the limit of {MAX_BYTES / 2**30:g} GiB. Split the log, or save "
            "only the signals that you need."
        )


def _unmarked_utf16(start: bytes) -> str | None:
    """A table of numbers in UTF-16 has a zero in nearly every other byte."""
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
