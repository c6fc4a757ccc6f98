"""A batch's reports: JSON Lines, CSV, JUnit XML and Markdown."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from xml.etree import ElementTree

from relumip.batch.job import describe
from relumip.batch.record import RESULTS_FILE, Record
from relumip.batch.summary import Row, summarise
from relumip.files import write_atomically

#: The one that a spreadsheet may hold open is written last.
REPORT_FILES = (RESULTS_FILE, "junit.xml", "report.md", "results.csv")
HEADINGS = (
    *("Case", "Method", "Status", "T_BT (s)", "T_OPT (s)", "Total (s)", "Objective", "Gap (%)"),
    *("Solved", "Dead (%)", "MAD", "MRD (%)"),
)
#: What the headings mean that do not say so themselves.
LEGEND = {
    "T_BT (s)": "the time for tightening the bounds",
    "T_OPT (s)": "the time for solving, after that",
    "Dead (%)": "the ReLU neurons that are never on",
    "MAD": "mean absolute distance: the mean width of the bounds; less is tighter",
    "MRD (%)": "MAD on a scale from the case's tightest (0) to that of lrr (100)",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_reports(folder: Path, title: str, records: Sequence[Record]) -> None:
    lines = "".join(f"{record.to_json()}\n" for record in records)
    texts = (lines, _junit(title, records), _markdown(title, records), _csv(records))
    for name, text in zip(REPORT_FILES, texts, strict=True):
        write_atomically(folder / name, text)


def cells(row: Row) -> list[str]:
    """A row's text under each of HEADINGS."""
    return [
        row.subject,
        row.method,
        ", ".join(row.statuses),
        *(figure(seconds, ".3f") for seconds in (row.t_bt, row.t_opt)),
        figure(row.seconds, ".2f"),
        figure(row.objective, ".7g"),
        figure(row.gap_percent, ".1f"),
        f"{row.solved}/{row.count}",
        figure(row.dead_percent, ".1f"),
        figure(row.mad, ".5g"),
        figure(row.mrd, ".1f"),
    ]


def legend(headings: Iterable[str]) -> list[tuple[str, str]]:
    """Those of the headings that need explaining, with their meanings."""
    return [(name, LEGEND[name]) for name in headings if name in LEGEND]


def figure(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table without the columns that are empty in every row."""
    body = [[_escaped(cell) for cell in row] for row in rows]
    kept = [column for column in range(len(headings)) if any(row[column] for row in body)]
    lines = [headings, ["---"] * len(headings), *body]
    return "".join(f"| {' | '.join(line[column] for column in kept)} |\n" for line in lines)


def _escaped(text: str) -> str:
    return re.sub(r"[\\|*`<\[]|\b_", r"\\\g<0>", " ".join(text.split()))


def _markdown(title: str, records: Sequence[Record]) -> str:
    rows = list(map(cells, summarise(records)))
    parts = [f"# {_escaped(title)}\n", markdown_table(HEADINGS, rows)]
    filled = [name for k, name in enumerate(HEADINGS) if any(row[k] for row in rows)]
    if meanings := legend(filled):
        parts.append("".join(f"- {name}: {meaning}\n" for name, meaning in meanings))
    misses = [f"- {_escaped(f'{r.name}: {miss}')}\n" for r in records for miss in r.misses]
    if misses:
        parts += ["## Missed\n", "".join(misses)]
    machines = dict.fromkeys(
        ", ".join(f"{key} {value}" for key, value in record.environment.items())
        for record in records
        if record.environment
    )
    return "\n".join([*parts, "## Versions and hardware\n", "".join(f"- {m}\n" for m in machines)])


def _csv(records: Sequence[Record]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [entry.name for entry in fields(Record)])
    writer.writeheader()
    for record in records:
        row = asdict(record) | {
            "settings": describe(record.settings),
            "misses": "; ".join(record.misses),
            "environment": describe(record.environment),
        }
        writer.writerow({key: _inert(value) for key, value in row.items()})
    return text.getvalue()


def _inert(value: object) -> object:
    """A cell that a spreadsheet shows as it is, rather than run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def _junit(title: str, records: Sequence[Record]) -> str:
    errors = sum(bool(record.misses) and record.failed for record in records)
    totals = {
        "name": title,
        "tests": str(len(records)),
        "errors": str(errors),
        "failures": str(sum(bool(record.misses) for record in records) - errors),
        "time": f"{sum(record.seconds for record in records):.3f}",
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", totals)
    for record in records:
        names = {"classname": record.case, "name": record.name, "time": f"{record.seconds:.3f}"}
        case = ElementTree.SubElement(suite, "testcase", names)
        if record.misses:
            kind = "error" if record.failed else "failure"
            miss = ElementTree.SubElement(case, kind, message=record.misses[0])
            miss.text = "\n".join(record.misses)
    ElementTree.indent(root)
    body = _NOT_IN_XML.sub("?", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'
