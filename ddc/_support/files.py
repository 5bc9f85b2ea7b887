"""Reading and writing files so that a failure loses nothing.

A file is written under another name and then moved into place. So a full disk or a crash leaves the
old one whole.
"""

import os
import shutil
import uuid
from pathlib import Path

from ddc.errors import DataError


class FileError(DataError, OSError):
    """A file cannot be read or written. Callers may catch it as either kind of error."""


class MissingFileError(FileError, FileNotFoundError):
    """A path leads nowhere."""


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"path must name a file, as a string or a Path, not {path!r}.")
    return Path(path).expanduser()


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file that ``path`` names, or links to, in one step."""
    target = Path(os.path.realpath(_as_path(path)))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise _explained(error, f"Cannot write {path}") from error
    finally:
        if draft.exists():
            draft.unlink()


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Raises an error that is both a DataError and an OSError."""
    try:
        return _as_path(path).read_bytes()
    except OSError as error:
        raise _explained(error, f"Cannot read {path}") from error


def _explained(error: OSError, failure: str) -> DataError:
    kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
    return kind(f"{failure}: {error.strerror or error}.")
