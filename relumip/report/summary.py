"""What a report says of a result before its tables."""

from relumip.report.tables import Cell
from relumip.report.words import rounded
from relumip.solving.answer.result import Result

_VERDICTS = {
    "optimal": "Optimal",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "time_limit": "Stopped at the limit",
    "interrupted": "Interrupted",
    "check_failed": "The check failed",
}
_MEANINGS = {
    "optimal": "No solution is better than this one, to within the gap.",
    "infeasible": "There is no solution: the constraints cannot all hold.",
    "unbounded": "There is no best solution: the objective improves without end.",
    "check_failed": "Do not use this answer: it could not be confirmed on the networks' own files.",
}


def verdict(result: Result) -> str:
    return _VERDICTS.get(result.status, result.status)


def headline(result: Result) -> str:
    if result.objective is None or result.status == "check_failed":
        return verdict(result)
    return f"{verdict(result)}, with objective {rounded(result.objective, 8)}"


def meaning(result: Result) -> str:
    if result.status in _MEANINGS:
        return _MEANINGS[result.status]
    if result.objective is None:
        return "No solution was found, though one may exist."
    return "This is the best solution found. It is not proven optimal."


def facts(result: Result) -> list[tuple[str, Cell]]:
    """Those that it has. Numbers are left as numbers."""
    check = result.check
    found: list[tuple[str, Cell]] = [
        ("Reason", result.reason),
        *(("In conflict", name) for name in result.conflict),
        ("Sense", result.sense),
        ("Objective", result.objective),
        ("Bound", result.bound),
        ("Gap", result.gap),
        ("Check", check_text(result)),
        ("Network error", check.network_error if check else None),
        ("Constraint violation", check.constraint_violation if check else None),
        ("Seconds", result.seconds.get("total")),
        *(("Warning", warning) for warning in result.warnings),
    ]
    return [(name, value) for name, value in found if value not in (None, "")]


def check_text(result: Result) -> str:
    if result.check is None:
        return ""
    if result.status == "check_failed":
        return "failed on the networks' own files"
    if not result.check.independent:
        return "made, but not independently of the import"
    return "passed on the networks' own files"
