"""Writing files so that a reader, or a crash, finds either the old one or the new."""

import contextlib
import os
import secrets
import shutil
import sys
import time
import unicodedata
from collections.abc import Callable
from pathlib import Path

from relumip.errors import InputError, RelumipError

#: Seconds between attempts on a file that another program may be holding for a moment.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)
_IF_OPEN = "if another program has it open, close it there"


def check_writable(path: Path) -> None:
    """Raise now, rather than after the work, if `path` cannot be written."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give the name of a file to write")
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written, as there is no folder {path.parent}")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: is read-only; choose another file")
        if not _is_stream(path):
            _try_beside(path.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another") from None
    if path.is_file():
        try:
            _patiently(lambda: path.open("r+b").close())
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}); {_IF_OPEN}") from None


def make_folder(path: Path) -> None:
    """Make sure that `path` is a folder in which files can be written."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder ({error.strerror})") from None
    try:
        _try_beside(path / "trial")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another") from None


def write_atomically(path: Path, data: str | bytes) -> None:
    content = data.encode() if isinstance(data, str) else data
    try:
        if _is_stream(path):
            path.write_bytes(content)
        else:
            _replace(path.resolve(), content)
    except OSError as error:
        remedy = f"; {_IF_OPEN}" if isinstance(error, PermissionError) else ""
        raise RelumipError(f"{path}: could not be written ({error.strerror}){remedy}") from None


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths, which need not exist, are one name to the file system.

    Windows and macOS ignore letter case, unless a disk was set up otherwise.
    """
    names = [str(path.resolve()) for path in (first, second)]
    if names[0] == names[1]:
        return True
    if len({unicodedata.normalize("NFC", name).casefold() for name in names}) > 1:
        return False
    if first.exists() or second.exists():
        return first.exists() and second.exists() and first.samefile(second)
    return sys.platform in ("win32", "darwin")


def _replace(target: Path, content: bytes) -> None:
    draft = _beside(target)
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        _patiently(lambda: draft.replace(target))
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def _patiently(action: Callable[[], object]) -> None:
    """Windows refuses to replace or remove a file while a reader or a virus scanner has it open."""
    for pause in _PAUSES:
        try:
            action()
            return
        except PermissionError:
            time.sleep(pause)
    action()


def _try_beside(path: Path) -> None:
    """Make a file in the same folder, and remove it again."""
    trial = _beside(path)
    trial.touch()
    _patiently(trial.unlink)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")


def _is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, which must be written to rather than replaced."""
    return path.exists() and not path.is_file()
