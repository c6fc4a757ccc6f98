"""The section `expressions`.

An element is worked out when it is first used. Those that no constraint or objective uses are
worked out once the problem is finished, so that their calls and terms are no part of it.
"""

import ast
from collections.abc import Sequence
from functools import partial

from relumip.problem.model import Reported
from relumip.problem.reader import Reader
from relumip.problem.syntax import Key, Mistake, Undecided, as_parsed, name_of, shown
from relumip.problem.values import Index, Scalar, Scope, element_name, linear
from relumip.text.document import Value

_FIELDS = ("value", "unit", "description")


class Expressions:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._expressions: list[_Expression] = []

    def read_expression(self, written: Value, value: Value) -> None:
        reader = self._reader
        key = reader.declare(written)
        fields = {"value": value}
        if value.is_mapping:
            fields = value.fields(f"the expression {key.name}", _FIELDS)
        if "value" not in fields:
            raise value.error(f"{key.name} has no `value`; give the expression there")
        family, expanded = reader.family(key, "expression"), reader.expand(key, written)
        with reader.at(fields["value"].place, key.name):
            expression = _Expression(reader, key, expanded, fields["value"])
        for position, (index, _) in enumerate(expanded):
            reader.define(key, family, index, partial(expression.element, position))
        reader.describe(key, "expression", family.elements, fields)
        self._expressions.append(expression)

    def reported(self) -> Reported | None:
        """For when the draft is finished."""
        values = [linear(own.element(k)) for own in self._expressions for k in range(len(own))]
        return self._reader.draft.reported(values) if values else None


class _Expression:
    def __init__(
        self, reader: Reader, key: Key, expanded: Sequence[tuple[Index, Scope]], value: Value
    ) -> None:
        self._reader = reader
        self._key = key
        self._place = value.place
        self._expanded = expanded
        tree = reader.tree(value, "an expression", key.name)
        self._scalar = reader.evaluator.scalar(tree)
        self._is_test = isinstance(tree, ast.Compare | ast.BoolOp)
        self._text = shown(tree)
        names = {name_of(node) for node in ast.walk(tree) if isinstance(node, ast.Name)}
        self._is_recursive = as_parsed(key.name) in names
        self._values: dict[int, Scalar] = {}
        self._unfinished: set[int] = set()
        self._n_in_order = 0

    def __len__(self) -> int:
        return len(self._expanded)

    def element(self, position: int) -> Scalar:
        if position not in self._values:
            # Taken in order, a running sum needs no deep recursion.
            while self._is_recursive and not self._unfinished and self._n_in_order < position:
                self._work_out(self._n_in_order)
                self._n_in_order += 1
            self._work_out(position)
        return self._values[position]

    def _work_out(self, position: int) -> None:
        if position in self._values:
            return
        evaluator = self._reader.evaluator
        index, scope = self._expanded[position]
        name = element_name(self._key.name, index)
        if position in self._unfinished:
            raise Mistake(
                f"{name} is defined by itself; for an equation, declare a variable and a constraint"
            )
        self._unfinished.add(position)
        repeats, evaluator.repeats = evaluator.repeats, 1
        outer, evaluator.key = evaluator.key, self._key
        with self._reader.at(self._place, name):
            value = self._value(scope)
            evaluator.count(len(linear(value).weights))
        evaluator.repeats = repeats
        evaluator.key = outer
        self._unfinished.remove(position)
        self._values[position] = value

    def _value(self, scope: Scope) -> Scalar:
        try:
            return self._scalar(scope)
        except Undecided:
            if not self._is_test:
                raise
            raise Mistake(
                f"'{self._text}' is a constraint, and has no value; move it to `constraints`"
            ) from None
