"""Finds the variables of a draft that only name a value, and the equalities that define them.

Modelling tools have people write `input == x` and `cost == sum(...)`. Left as they are, such rows
hide that two calls share an input, or tie all the hours of a schedule together. A variable counts
as a helper only where putting its value in its place makes no row longer than the two were.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from relumip.problem.draft import Draft
from relumip.problem.entries import Largest, Row
from relumip.problem.model import Call
from relumip.problem.values import Linear

Step = Call | Largest


def find_helpers(
    draft: Draft, objective: Linear, outputs: Mapping[int, Row], kept: Collection[int]
) -> dict[int, Row]:
    """The row that defines each helper. They may still form cycles.

    `outputs` has the row that equates a variable with a call's output. The `kept` are no helpers.
    """
    finder = _Finder(draft, outputs, kept)
    finder.take_aliases()
    finder.take_singletons(objective)
    return finder.found


def without_indices(name: str) -> str:
    """`hour.flow` for `hour[3].flow[A]`."""
    return re.sub(r"\s*\[[^]]*]", "", name)


def reads(step: Step) -> list[int]:
    if isinstance(step, Call):
        return list(step.inputs.tolist())
    columns = [column for piece in step.pieces for column in piece.weights]
    return [*columns, step.switch.binary] if step.switch else columns


def in_order(draft: Draft, helpers: dict[int, Row]) -> list[Step | int]:
    """The steps and the helpers, each after what it reads.

    A helper on each cycle, as in a recycle stream, is taken out of `helpers` and stays a variable.
    """
    # A call goes by its first output.
    firsts = {
        column: int(step.outputs[0])
        for step in draft.steps
        if isinstance(step, Call)
        for column in step.outputs.tolist()
    }
    steps = {
        int(step.outputs[0]) if isinstance(step, Call) else step.column: step
        for step in draft.steps
    }

    def needs(column: int) -> Iterator[int]:
        if column in helpers:
            read = [other for other in helpers[column].weights if other != column]
        else:
            read = reads(steps[column])
        return (firsts.get(other, other) for other in sorted(read))

    ordered: list[Step | int] = []
    done: set[int] = set()
    for root in [*steps, *helpers]:
        path: dict[int, Iterator[int]] = {}
        column: int | None = root
        while column is not None or path:
            if column is None:
                last = path.popitem()[0]
                ordered.append(steps.get(last, last))
                done.add(last)
            elif column in path:
                while (last := path.popitem()[0]) not in helpers:
                    pass
                del helpers[last]
            elif column not in done and (column in steps or column in helpers):
                path[column] = needs(column)
            column = next(next(reversed(path.values())), None) if path else None
    return ordered


class _Finder:
    def __init__(self, draft: Draft, outputs: Mapping[int, Row], kept: Collection[int]) -> None:
        self.found = {column: row for column, row in outputs.items() if column not in kept}
        self._draft = draft
        self._variables = set(draft.declared) - set(outputs)
        self._movable = {
            column
            for column in self._variables.difference(kept)
            if not (own := draft.columns[column]).integer
            and own.lower < own.upper
            and own.label.name not in draft.allowed
        }
        self._arguments = {column for step in draft.steps for column in reads(step)}
        self._uses = Counter(column for row in draft.constraints for column in row.weights)
        #: The equalities that define nothing yet, by their numbers.
        self._open = {
            number: row
            for number, row in enumerate(draft.constraints)
            if row.lower == row.upper and row.condition[0] < 0
        }
        self._numbers: dict[int, list[int]] = {}
        for number, row in self._open.items():
            for column in row.weights:
                self._numbers.setdefault(column, []).append(number)

    def take_aliases(self) -> None:
        """Rows h = a x + c, those on computed values first.

        A helper with bounds is worth replacing only if it, or x, is an argument. Beside a computed
        value it stays: it is then a state that one stage hands to the next.
        """
        short = [number for number, row in self._open.items() if len(row.weights) <= 2]
        short.sort(key=lambda number: self._variables.issuperset(self._open[number].weights))
        for number in short:  # which grows
            if (row := self._open.get(number)) is None:
                continue
            columns = set(row.weights)
            is_passed_on = columns <= self._variables and not columns.isdisjoint(self._arguments)
            choices = [own for own in columns if is_passed_on or not self._n_bounds(own)]
            choices.sort(key=lambda own: (self._n_bounds(own), self._uses[own], -own))
            if any(self._take(column, number) for column in choices) and is_passed_on:
                for column in sorted(columns - self._arguments):
                    self._arguments.add(column)
                    short += [n for n in self._rows_of(column) if len(self._open[n].weights) <= 2]

    def take_singletons(self, objective: Linear) -> None:
        """Variables that only one row has: those without bounds, and one that is the objective."""
        waiting = sorted(self._movable)
        for column in waiting:  # which grows
            is_free = not self._n_bounds(column) or objective.weights.keys() == {column}
            if is_free and self._uses[column] == 1:
                for number in self._rows_of(column):
                    others = self._open[number].weights
                    if self._take(column, number):
                        self._uses.subtract(others.keys())
                        waiting += others

    def _take(self, column: int, number: int) -> bool:
        """A row on two elements of one variable, such as a tank's balance, defines neither."""
        row = self._open[number]
        if column not in self._movable:
            return False
        family = self._family(column)
        if any(self._family(other) == family for other in row.weights if other != column):
            return False
        self.found[column] = self._open.pop(number)
        self._movable.remove(column)
        return True

    def _rows_of(self, column: int) -> list[int]:
        return [number for number in self._numbers.get(column, ()) if number in self._open]

    def _n_bounds(self, column: int) -> int:
        own = self._draft.columns[column]
        return math.isfinite(own.lower) + math.isfinite(own.upper)

    def _family(self, column: int) -> str:
        return without_indices(self._draft.label_of(column).name)
