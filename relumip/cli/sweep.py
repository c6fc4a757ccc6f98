"""A sweep on the screen: the status, the objective and the settings for each value."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from relumip.cli.panels import fits, print_folded, print_panels
from relumip.solving.answer.result import Result
from relumip.text.listing import listing

#: More settings than this would scroll the objectives away.
_MAX_SETTINGS = 24
_MAX_CONSTANTS = 8


def print_sweep(runs: Sequence[tuple[Mapping[str, Any], Result]]) -> None:
    """A row for each value; or a column for each, if the settings are too many for a line."""
    [name] = runs[0][0]
    values = [str(parameters[name]) for parameters, _ in runs]
    results = [result for _, result in runs]
    figures = [
        [name, *values],
        ["Status", *(result.status for result in results)],
        ["Objective", *(_number(result.objective, 8) for result in results)],
    ]
    if any(result.status != "optimal" and result.gap is not None for result in results):
        figures.append(["Gap", *(_number(result.gap, 2) for result in results)])
    varying, constant = _settings(results)
    across = list(zip(*figures, *varying[:_MAX_SETTINGS], strict=True))
    if fits(across):
        print_panels(across, texts=[1])
    else:
        print_panels([*figures, *varying[:_MAX_SETTINGS]])
    notes = []
    if len(varying) > _MAX_SETTINGS:
        more = len(varying) - _MAX_SETTINGS
        notes.append(("Not shown", f"{more:,} more settings that vary; -o sweep.xlsx has all"))
    if constant:
        notes.append(("Constant", listing(constant, _MAX_CONSTANTS)))
    reasons: dict[str, list[str]] = {}
    for value, result in zip(values, results, strict=True):
        if result.reason:
            reasons.setdefault(result.reason, []).append(value)
    notes += [("Reason", f"at {', '.join(own)}: {reason}") for reason, own in reasons.items()]
    click.echo("\n" * bool(notes), nl=False)
    for note in notes:
        print_folded(*note)


def _settings(results: Sequence[Result]) -> tuple[list[list[str]], list[str]]:
    """A row for each variable and expression that varies, and `name=value` for the others.

    Those without indices lead, as they sum up a large problem.
    """
    solutions = [{**result.variables, **result.expressions} for result in results]
    names = dict.fromkeys(name for solution in solutions for name in solution)
    varying, constant = [], []
    for name in sorted(names, key=lambda name: "[" in name):
        cells = [_number(solution.get(name), 6) for solution in solutions]
        found = [cell for cell, solution in zip(cells, solutions, strict=True) if solution]
        if len(found) > 1 and len(set(found)) == 1:
            constant.append(f"{name}={found[0]}")
        else:
            varying.append([name, *cells])
    return varying, sorted(constant, key=lambda text: text.endswith("=0"))


def _number(value: float | None, digits: int) -> str:
    if value is None:
        return ""
    return str(value) if isinstance(value, int) else f"{value + 0.0:.{digits}g}"
