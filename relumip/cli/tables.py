"""Results on stdout, for a person to read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from relumip.cli.columns import print_facts, print_table
from relumip.cli.solution import print_solution
from relumip.network.bounds import Bounds, census
from relumip.network.tightened import Layer, Tightened
from relumip.solving.answer.result import Result
from relumip.text.json import to_text
from relumip.text.listing import listing

_MEANINGS = {
    "exact": "proven the tightest possible",
    "valid": "they contain every reachable value",
    "stopped": "valid, but the run ended early",
    "infeasible": "no input reaches the output bounds",
}
_UNSOLVED = {
    "time_limit": "none was found within the limit, though one may exist",
    "interrupted": "none was found before the interruption, though one may exist",
    "infeasible": "none exists",
    "unbounded": "none is the best",
}


def print_json(document: dict[str, Any]) -> None:
    click.echo(to_text(document), nl=False)


def box_text(bounds: Bounds, names: Sequence[str] | None = None, shown: int = 8) -> str:
    parts = [
        f"{f'{names[i]} ' if names else ''}[{bounds.lower[i] + 0.0:.6g}, "
        f"{bounds.upper[i] + 0.0:.6g}]"
        for i in range(len(bounds))
    ]
    return listing(parts, shown)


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
            ("MAD", f"{stats.mad:.6g}{start}\n(mean absolute distance: the bounds' mean width)"),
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


def print_result(result: Result, written: Iterable[Path] = ()) -> None:
    """The status comes last, where it stays in view."""
    if result.variables:
        print_solution(result)
        click.echo()
    print_facts(
        [
            *(("Wrote", path) for path in written),
            ("Seconds", ", ".join(f"{value:.2f} {name}" for name, value in result.seconds.items())),
            ("Check", _check_text(result)),
            ("Bound", None if result.bound is None else f"{result.bound:.10g}"),
            ("Gap", None if result.gap is None else f"{result.gap:.2g}"),
            ("Objective", None if result.objective is None else f"{result.objective:.10g}"),
            ("Solution", _UNSOLVED.get(result.status) if result.objective is None else None),
            ("Reason", result.reason),
            ("Status", result.status),
        ]
    )


def _check_text(result: Result) -> str | None:
    if (check := result.check) is None:
        return None
    verdict = "made" if result.status == "check_failed" else "passed"
    if not check.independent:
        verdict = "made, but not independently,"
    return (
        f"{verdict} on the ONNX files:\nnetwork error {check.network_error:.1e}, "
        f"constraint violation {check.constraint_violation:.1e}"
    )
