"""Variables that are held at a value for a what-if, and their part in a conflict."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real

import numpy as np
from scipy import sparse

from relumip.errors import InputError, argument, either, suggestion
from relumip.network.bounds import Bounds
from relumip.problem.model import Label, Maximum, Problem
from relumip.problem.syntax import shortened
from relumip.problem.values import element_name, member, spelt
from relumip.run import Run
from relumip.solving.answer.conflict import find_conflict
from relumip.solving.answer.reasons import conflict_text
from relumip.solving.answer.result import Result
from relumip.solving.driver import solve_problem
from relumip.solving.options import Options
from relumip.solving.prepare.known import interval_text
from relumip.text.given import Given
from relumip.text.labels import identity
from relumip.text.listing import listing
from relumip.text.numbers import comma_hint, lone_number


@dataclass(frozen=True)
class Fix:
    """`name` is as the user wrote it, and may be that of all the elements of a variable."""

    name: str
    value: float

    def __str__(self) -> str:
        return f"{_place(self.name)}={spelt(self.value)}"


def read_fixes(
    problem: Problem, given: Mapping[str, object], *, takes_parameters: bool = True
) -> dict[int, Fix]:
    """What each fixed column is held at. An element's value wins over that of its whole name.

    `takes_parameters` is False for a Pyomo model, whose data is changed in the model itself.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"fix must be a mapping, such as {{'speed': 1500}}, not {given!r}")
    if not given:
        return {}
    columns: dict[str, list[int]] = defaultdict(list)
    for column, label in enumerate(problem.column_labels[: problem.n_declared]):
        for name in {label.name, label.name.partition("[")[0]}:
            columns[name].append(column)
    spellings = cache(partial(_by_spelling, columns))
    fixes: dict[int, Fix] = {}
    for name, value in sorted(_flattened(given, problem), key=lambda pair: "[" in pair[0]):
        _check_sign(name, value)
        own = columns.get(name) or columns.get(_respelt(name)) or spellings().get(_spelling(name))
        if own is None:
            raise InputError(f"{_place(name)}: {_unknown(name, problem, takes_parameters)}")
        fix = Fix(name, _number(name, value))
        for column in own:
            other = fixes.get(column)
            if other is not None and "[" in other.name and other.value != fix.value:
                raise InputError(f"{fix}: contradicts {other}; keep one")
            fixes[column] = fix
    for column, fix in fixes.items():
        _check(problem, column, fix)
    return fixes


def solve_fixed(problem: Problem, fixes: Mapping[int, Fix], options: Options, run: Run) -> Result:
    """Solve with the fixes as bounds. If they make the problem infeasible, the result says so."""
    if not fixes:
        return solve_problem(problem, options, run)
    values = Bounds.at(np.array([fix.value for fix in fixes.values()]))
    columns = problem.linear.columns.intersect(values, np.array(list(fixes)))
    fixed = replace(problem, linear=replace(problem.linear, columns=columns))
    result = solve_problem(fixed, options, run)
    if result.status != "infeasible":
        return result
    culprits = [
        label.name for label in find_conflict(_as_rows(problem, fixes, result.conflict), run)
    ]
    if not culprits:
        return result
    reason = result.reason
    if result.conflict and len(culprits) < len(set(fixes.values())):
        # The rest of the solve's reason rests on all the fixes.
        labels = {label.name: label for label in reversed(problem.row_labels)}
        reason = conflict_text(problem, [labels[name] for name in result.conflict])
    return replace(
        result,
        reason=f"with {listing(culprits)}: {reason}",
        conflict=(*culprits, *result.conflict),
        seconds={**result.seconds, "total": round(run.elapsed, 6)},
    )


def _place(name: str) -> str:
    return either(f"--fix {name}", f'fix["{name}"]')


def _flattened(given: Mapping[str, object], problem: Problem) -> Iterator[tuple[str, object]]:
    """A value may be a mapping by index, as a result gives it, or a Series or a DataFrame."""
    for name, value in given.items():
        labelled = Given(_place(name), value)
        if labelled.is_list:
            raise labelled.error("give one number for all elements, or a dict or a Series by index")
        if not labelled.is_mapping:
            yield str(name).strip(), value
            continue
        indices = [index for own in problem.quantities if own.name == name for index in own.indices]
        known = {tuple(map(identity, index)): index for index in indices}
        for key, item in labelled.content.values():
            index = known.get(tuple(map(identity, key.labels)), key.labels)
            yield element_name(name, index), item.original


def _check_sign(name: str, value: object) -> None:
    """NAME=VALUE is split at its first =, which leaves the rest of ==, <= or => on either side."""
    if not (name.endswith(("<", ">", "!", ":")) or str(value).startswith(("=", "<", ">"))):
        return
    start = f"{_place(name)}={value}"
    if name.endswith(":") or str(value).startswith("="):
        meant = f"{_place(name.rstrip(': '))}={str(value).lstrip('= ')}"
        raise InputError(f"{start}: write a single =, as in {meant}")
    form = either("NAME=VALUE", "{NAME: VALUE}")
    raise InputError(
        f"{start}: {argument('fix')} holds a variable at one value, as {form}; for a "
        "limit, change its bounds or add a constraint"
    )


def _respelt(name: str) -> str:
    """`x[ 1.0, 'A' ]` as the problem's labels have it: `x[1,A]`."""
    if not (found := re.fullmatch(r"(.*?)\s*\[(.*)\]", name)):
        return name
    index = tuple(member(part.strip().strip("'\"")) for part in found[2].split(","))
    return element_name(found[1], index)


def _spelling(name: str) -> tuple[object, ...]:
    """Equal however the members are quoted, and however a number or a time is written."""
    return tuple(identity(part.strip().strip("'\"")) for part in re.split(r"[\[\],]", name))


def _by_spelling(columns: Mapping[str, list[int]]) -> dict[tuple[object, ...], list[int]]:
    """Without the spellings that several names share."""
    names: dict[tuple[object, ...], list[str]] = defaultdict(list)
    for name in columns:
        names[_spelling(name)].append(name)
    return {spelling: columns[own[0]] for spelling, own in names.items() if len(own) == 1}


def _unknown(name: str, problem: Problem, takes_parameters: bool) -> str:
    whole = name.partition("[")[0].strip()
    variables = [own.name for own in problem.quantities if own.kind == "variable"]
    quantity = next((own for own in problem.quantities if own.name == whole), None)
    if quantity is None:
        hint = suggestion(whole, variables) or f" It has: {listing(variables, 20)}."
        other = "a mutable Param is set in the model"
        if takes_parameters:
            other = f"a parameter takes {either('--set', 'parameters=')}"
        return f"{problem.path} has no such variable ({other}).{hint}"
    if quantity.kind == "expression":
        return f"{whole} is an expression, and only a variable can be fixed; add a constraint"
    if not quantity.sets:
        return f"{whole} has no indices; write {_place(whole)}=VALUE"
    names = quantity.element_names
    span = f"; they run from {names[0]} to {names[-1]}" if names else ""
    return f"is not among the elements of {whole}{span}"


def _number(name: str, value: object) -> float:
    number = float(value) if isinstance(value, Real | np.bool_) else lone_number(str(value))
    if number is None or not math.isfinite(number):
        raise InputError(f"{_place(name)}: '{value}' is not a number.{comma_hint(str(value))}")
    return number


def _check(problem: Problem, column: int, fix: Fix) -> None:
    label, bounds = problem.column_labels[column], problem.linear.columns
    lower, upper = bounds.lower[column], bounds.upper[column]
    allowed = problem.allowed.get(label.name)
    if allowed and not any(
        low - _near(low) <= fix.value <= high + _near(high) for low, high in allowed
    ):
        choices = shortened(" or ".join(interval_text(*ends, 12) for ends in allowed))
        raise InputError(
            f"{fix}: {label.name} ({label.place}) must be {choices}; give such a value"
        )
    if not lower <= fix.value <= upper:
        raise InputError(
            f"{fix}: {label.name} ({label.place}) must be {interval_text(lower, upper, 12)}; "
            "give such a value, or change its bounds"
        )
    if problem.linear.integer[column] and not fix.value.is_integer():
        raise InputError(f"{fix}: {label.name} ({label.place}) is an integer; give a whole number")


def _near(value: float) -> float:
    """A listed value that was computed may be typed with fewer digits."""
    return 1e-9 * abs(value)


def _as_rows(problem: Problem, fixes: Mapping[int, Fix], conflict: Sequence[str]) -> Problem:
    """The problem with a row x = value for each fix, which then count as its only constraints.

    Of the user's own constraints, those in the `conflict` stay, among the rows that follow.
    """
    linear, count, names = problem.linear, len(fixes), set(conflict)
    is_dropped = np.array([label.name not in names for label in problem.row_labels], dtype=bool)
    is_dropped[problem.n_constraints :] = False
    entries = np.ones(count), (np.arange(count), list(fixes))
    picks = sparse.csr_array(entries, shape=(count, linear.n_columns))
    values = Bounds.at(np.array([fix.value for fix in fixes.values()]))
    rows = Bounds.join([values, linear.rows.widened(np.where(is_dropped, np.inf, 0.0))])
    matrix = sparse.vstack([picks, linear.matrix], format="csr")
    return replace(
        problem,
        linear=replace(linear, matrix=matrix, rows=rows),
        n_constraints=count,
        row_labels=(
            *(Label(str(fix), argument("fix")) for fix in fixes.values()),
            *problem.row_labels,
        ),
        conditions=np.r_[np.full(count, -1), np.where(is_dropped, -1, problem.conditions)],
        condition_values=np.r_[np.zeros(count, dtype=np.int64), problem.condition_values],
        definitions=tuple(
            replace(step, tie=step.tie + count)
            if isinstance(step, Maximum) and step.tie >= 0
            else step
            for step in problem.definitions
        ),
    )
