"""Results on stdout, for a person to read."""

import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import click

from relumip.cli.invocation import printable
from relumip.network.bounds import Bounds, census
from relumip.network.tightened import Layer, Tightened
from relumip.solving.answer.result import Result
from relumip.text.json import to_text

_MAX_ROWS = 200
_MEANINGS = {
    "exact": "proven the tightest possible",
    "valid": "they contain every reachable value",
    "stopped": "valid, but the run ended early",
    "infeasible": "no input reaches the output bounds",
}
_UNSOLVED = {
    "time_limit": "none was found within the limit, though one may exist",
    "interrupted": "none was found before the interruption, though one may exist",
}


def print_json(document: dict[str, Any]) -> None:
    click.echo(to_text(document), nl=False)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    for name, value in facts:
        if value is not None and value != "":
            click.echo(printable(f"{name:<11}{value}"))


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], n_names: int = 1) -> None:
    """The first `n_names` columns are text, and the others numbers."""
    shown = [[printable(cell) for cell in row] for row in rows[:_MAX_ROWS]]
    click.echo()
    if sys.stdout.isatty():
        _print_fitted(headings, shown, n_names)
    else:
        _print_plain(headings, shown, n_names)
    if len(rows) > _MAX_ROWS:
        click.echo(f"... and {len(rows) - _MAX_ROWS:,} more, which --json gives")


def _print_fitted(headings: Sequence[str], rows: Sequence[Sequence[str]], n_names: int) -> None:
    """Cells are folded to the terminal's width. Only that is worth importing rich."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="left" if number < n_names else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console().print(table)


def _print_plain(headings: Sequence[str], rows: Sequence[Sequence[str]], n_names: int) -> None:
    columns = []
    for number, cells in enumerate(zip(headings, *rows, strict=True)):
        width = max(map(_width, cells))
        pad = str.ljust if number < n_names else str.rjust
        columns.append([pad(cell, width + len(cell) - _width(cell)) for cell in cells])
    head, *body = ["  ".join(cells) for cells in zip(*columns, strict=True)] or [""]
    rule = "─" if (sys.stdout.encoding or "utf-8").lower().startswith("utf") else "-"
    click.echo("\n".join([head, rule * _width(head), *body]))


def _width(text: str) -> int:
    """East Asian letters take two cells, and accents none."""
    letters = [letter for letter in text if not unicodedata.combining(letter)]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def box_text(bounds: Bounds, names: Sequence[str] | None = None, shown: int = 8) -> str:
    parts = [
        f"{f'{names[i]} ' if names else ''}[{bounds.lower[i] + 0.0:.6g}, "
        f"{bounds.upper[i] + 0.0:.6g}]"
        for i in range(min(shown, len(bounds)))
    ]
    return ", ".join(parts) + (f" and {len(bounds) - shown} more" if len(bounds) > shown else "")


def print_bounds(tightened: Tightened, before: Tightened | None = None) -> None:
    domain, stats = tightened.domain, tightened.stats
    has_relus = stats.dead + stats.active + stats.unstable > 0
    held = not domain.outputs.covers(Bounds.unbounded(len(domain.outputs)))
    start = f", from {before.stats.mad:.6g} by interval arithmetic" if before else ""
    print_facts(
        [
            ("Network", tightened.network_name),
            ("Inputs", f"{box_text(domain.inputs, domain.input_names)} ({domain.source})"),
            ("Outputs", box_text(domain.outputs) if held else None),
            (
                "Procedure",
                f"{tightened.procedure} ({tightened.engine} engine), {tightened.seconds:.2f} s",
            ),
            ("Status", f"{tightened.status}: {_MEANINGS[tightened.status]}"),
            ("Tolerance", _tolerance_text(tightened)),
        ]
    )
    if tightened.status == "infeasible":
        return
    print_facts(
        [
            ("MAD", f"{stats.mad:.6g}{start}"),
            ("Neurons", _neurons_text(tightened)),
            (
                "Reach" if tightened.status == "exact" else "Within",
                box_text(tightened.layers[-1].bounds),
            ),
        ]
    )
    stages = [before, tightened] if before else [tightened]
    labels = [" before", " after"] if before else [""]
    measures = ("Mean width", "Stable") if has_relus else ("Mean width",)
    headings = [
        "Layer",
        "Nodes",
        *(f"{what}{label}" for what in measures for label in labels),
    ]
    rows = [
        [
            same[0].name,
            str(len(same[0].bounds)),
            *(f"{layer.bounds.width.mean():.5g}" for layer in same),
            *(_stable(layer) for layer in same if has_relus),
        ]
        for same in zip(*(stage.layers for stage in stages), strict=True)
    ]
    print_table(headings, rows)


def _tolerance_text(tightened: Tightened) -> str | None:
    if tightened.tolerance is None:
        return None
    best = "what the earlier layers allow" if tightened.procedure.endswith("lr") else "the tightest"
    return f"each bound is within {tightened.tolerance:.2%} of its node's range from {best}"


def _neurons_text(tightened: Tightened) -> str:
    """Only a ReLU is dead, active or unstable. The others are counted by their activation."""
    stats, counts = tightened.stats, Counter[str]()
    for layer in tightened.layers[1:-1]:
        counts[layer.kind] += len(layer.bounds)
    relus = f"{stats.dead} dead, {stats.active} active, {stats.unstable} unstable"
    if set(counts) <= {"relu"}:
        return relus
    return ", ".join(
        f"{count} {kind}" + f" ({relus})" * (kind == "relu") for kind, count in counts.items()
    )


def _stable(layer: Layer) -> str:
    return str(sum(census(layer.bounds)[:2])) if layer.kind == "relu" else ""


def print_result(result: Result) -> None:
    check, seconds = result.check, result.seconds
    verdict = "made" if result.status == "check_failed" else "passed"
    if check and not check.independent:
        verdict = "made, but not independently,"
    print_facts(
        [
            ("Status", result.status),
            ("Reason", result.reason),
            ("Solution", _UNSOLVED.get(result.status) if result.objective is None else None),
            ("Objective", None if result.objective is None else f"{result.objective:.10g}"),
            ("Bound", None if result.bound is None else f"{result.bound:.10g}"),
            ("Gap", None if result.gap is None else f"{result.gap:.2g}"),
            (
                "Check",
                check
                and f"{verdict} on the ONNX files: network error {check.network_error:.1e}, "
                f"constraint violation {check.constraint_violation:.1e}",
            ),
            ("Seconds", ", ".join(f"{value:.2f} {name}" for name, value in seconds.items())),
        ]
    )
    if result.variables:
        rows = [
            [name, str(value) if isinstance(value, int) else f"{value:.8g}"]
            for name, value in result.variables.items()
        ]
        print_table(["Variable", "Value"], rows)
