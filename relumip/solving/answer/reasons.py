"""Why a problem has no solution, in words."""

from collections.abc import Sequence

from relumip.problem.model import Label, Problem
from relumip.text.listing import listing

_NAMED = 12


def conflict_text(problem: Problem, labels: Sequence[Label]) -> str:
    """For constraints that cannot hold together. Without any, the bounds alone are at fault."""
    limits = "the variables' bounds"
    if any(call.domain is not None for call in problem.calls):
        limits += " and the networks' domains"
    if not labels:
        return f"{limits} leave no point"
    listed = listing([f"{label.name} ({label.place})" for label in labels], _NAMED)
    if len(labels) == 1:
        return f"within {limits}, {listed} cannot hold"
    return f"within {limits}, these constraints cannot all hold: {listed}"
