"""The one place where files are read, and their bytes become text."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from relumip import limits
from relumip.carried import named_by
from relumip.errors import InputError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What word processors and web pages put for spaces, minus signs and quotes.
_LOOKALIKES = str.maketrans("\xa0\u202f\u2009\u2212\u201c\u201d", '   -""', "\ufeff\u200b\x1a")
_BINARY = {
    ".onnx": "a model, where a text file is needed; `solve` takes a YAML problem that names it",
    **dict.fromkeys(
        (".xlsx", ".xlsm"),
        "a workbook that cannot be read here. A problem names one as a table, {csv: FILE}, and it "
        "must be whole and have no password",
    ),
    **dict.fromkeys(
        (".xls", ".xlsb", ".ods", ".numbers"),
        "a spreadsheet in a format that is not read; save it as .xlsx or as CSV",
    ),
}
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0e-\x1f]")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read() if path.is_file() else file.read(limit + 1)
            if len(data) <= limit:
                return data
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such file.{_near(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)})") from None
    raise InputError(f"{path}: is larger than the limit of {limit >> 20:,} MB for such a file")


def _near(path: Path) -> str:
    try:
        kind = path.suffix.lower()[:2]
        alike = [entry for entry in path.parent.iterdir() if entry.suffix.lower().startswith(kind)]
        return suggestion(path.name, [entry.name for entry in alike])
    except OSError:
        return ""


def read_text(path: Path, limit: int = limits.TEXT_BYTES) -> str:
    """The text, with `\\n` between lines. Bytes that are no Unicode are read as Windows-1252."""
    data = read_bytes(path, limit)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = "\0"
    text = tidied(re.sub(r"\r*\n|\r", "\n", text))
    if _CONTROL.search(text):
        if kind := _BINARY.get(path.suffix.lower()):
            raise InputError(f"{path}: is {kind}")
        raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer; fetch the file itself with `git lfs pull`")
    return text


def tidied(text: str) -> str:
    """With one form of each accent, space, minus sign and quote."""
    return unicodedata.normalize("NFC", text.translate(_LOOKALIKES))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def file_beside(origin: Path, name: str) -> Path:
    """The file that another names: relative to it, with either slash and either form of accents."""
    candidates = [
        named_by(origin, unicodedata.normalize(form, name.replace("\\", "/").replace("\0", "")))
        for form in ("NFC", "NFD")
    ]
    return next((path for path in candidates if os.path.exists(path)), candidates[0])  # noqa: PTH110


def folded(name: object) -> str:
    """A name in the form in which letter case, spaces, hyphens and underscores do not count."""
    return re.sub(r"[\s_-]+", "", str(name)).casefold()
