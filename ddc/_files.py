"""Writing files so that a failure loses nothing."""

import os
import shutil
import uuid
from pathlib import Path

from ddc.errors import DataError


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a string or a Path, not {type(path).__name__}.")
    return Path(path)


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file that ``path`` names, or links to, in one step."""
    target = Path(os.path.realpath(as_path(path)))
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
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        if draft.exists():
            draft.unlink()


class FileError(DataError, OSError):
    """A file cannot be read or written."""
