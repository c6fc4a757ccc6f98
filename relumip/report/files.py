"""Saves a result or a sweep in the format that the file's suffix names.

The workbook, template and plotting libraries are slow to import, so each waits until it is needed.
"""

import os
from pathlib import Path

from relumip.files import write_atomically
from relumip.report.delimited import to_csv
from relumip.report.sweep import Runs, sweep_document
from relumip.solving.answer.result import Result
from relumip.text.json import to_text

_PAGES = (".html", ".htm")


def write_result(result: Result, path: str | os.PathLike[str], subject: str = "") -> None:
    """`subject` names the problem in a page's title."""
    suffix = Path(path).suffix.lower()
    content: str | bytes
    if suffix == ".csv":
        content = to_csv([({}, result)])
    elif suffix == ".xlsx":
        from relumip.report.workbook import result_workbook

        content = result_workbook(result)
    elif suffix in _PAGES:
        from relumip.report.page import result_page

        content = result_page(result, subject)
    else:
        content = to_text(result.to_dict())
    write_atomically(Path(path), content)


def write_sweep(runs: Runs, path: str | os.PathLike[str], subject: str = "") -> None:
    suffix = Path(path).suffix.lower()
    content: str | bytes
    if suffix == ".csv":
        content = to_csv(runs)
    elif suffix == ".xlsx":
        from relumip.report.workbook import sweep_workbook

        content = sweep_workbook(runs)
    elif suffix in _PAGES:
        from relumip.report.page import sweep_page

        content = sweep_page(runs, subject)
    else:
        content = to_text(sweep_document(runs))
    write_atomically(Path(path), content)
