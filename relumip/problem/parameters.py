"""The sections `sets` and `parameters`."""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from relumip.errors import InputError, suggestion
from relumip.problem.evaluate import Compiled
from relumip.problem.operations import as_float
from relumip.problem.reader import Reader
from relumip.problem.syntax import (
    Key,
    Mistake,
    as_parsed,
    name_of,
    parse,
    shown,
)
from relumip.problem.values import (
    Member,
    Members,
    Scope,
    Text,
    member,
    spelt,
)
from relumip.text.document import Value
from relumip.text.numbers import lone_number


class Parameters:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def declare_data(
        self,
        sets: Sequence[tuple[Value, Value]],
        parameters: Sequence[tuple[Value, Value]],
        overrides: Mapping[str, object],
    ) -> list[tuple[Key, Value, Value]]:
        """Sets are worked out when first used. Plain numbers come first, as sets need them."""
        names = self._reader.evaluator.names
        for written, value in sets:
            key = self._reader.declare(written)
            if key.indices:
                raise written.error("a set takes no indices")
            names[as_parsed(key.name)] = cache(partial(self._set, key.name, value))
        declared = _overridden(
            [(self._reader.declare(written), written, value) for written, value in parameters],
            overrides,
            self._reader.path,
        )
        for key, _, value in declared:
            if (
                not key.indices
                and isinstance(value.content, str)
                and (number := lone_number(value.content)) is not None
            ):
                names[as_parsed(key.name)] = number
        return declared

    def read_parameter(self, key: Key, written: Value, value: Value) -> None:
        family, expanded = self._reader.family(key, "parameter"), self._reader.expand(key, written)
        for index, found in self._reader.each(key, expanded, value, self._parameter):
            self._reader.define(key, family, index, found)

    def read_unused_sets(self) -> None:
        for value in list(self._reader.evaluator.names.values()):
            if callable(value):
                value()

    def _set(self, name: str, value: Value) -> Members:
        if not value.is_list:
            with self._reader.at(value.place, name):
                members = self._reader.evaluator.members(parse(value.text("a set")))({})
        else:
            members = Members([member(item.text("a set's member")) for item in value.listed()])
        if isinstance(members.listed, range):
            return members
        seen: set[Member] = set()
        for item in members:
            if item in seen:
                raise value.error(f"the set {name} has '{spelt(item)}' twice; remove one")
            if isinstance(item, str) and re.fullmatch(r"\d+ *\.\. *\w+", item):
                raise value.error(f"write a range without brackets, as in `{name}: {item}`")
            seen.add(item)
        return members

    def _parameter(self, item: Value) -> Compiled[Member]:
        if (number := lone_number(item.text("a parameter"))) is not None:
            return lambda _: as_float(number)
        return partial(self._expression_or_text, item)

    def _expression_or_text(self, item: Value, scope: Scope) -> Member:
        """What is no expression is a text, unless it names a parameter and so was meant as one."""
        text, tree = item.text("a parameter"), None
        try:
            tree = self._reader.parse(text)
            value = self._reader.member(tree)(scope)
            if isinstance(value, float) and math.isnan(value):
                raise Mistake(f"'{shown(tree)}' has no value")
            return value
        except Mistake as mistake:
            names = (
                [name_of(node) for node in ast.walk(tree) if isinstance(node, ast.Name)]
                if tree
                else []
            )
            known = any(name in scope or name in self._reader.evaluator.names for name in names)
            if known and not isinstance(tree, ast.Name) and not re.fullmatch(r"[\w./-]+", text):
                raise
            result = Text(text)
            result.reason = f"{item.place}: {mistake}"
            return result


def _overridden(
    declared: Sequence[tuple[Key, Value, Value]], overrides: Mapping[str, Any], path: Path
) -> list[tuple[Key, Value, Value]]:
    plain = [key.name for key, _, _ in declared if not key.indices]
    for name in overrides:
        if name not in plain:
            hint = suggestion(name, plain) or f" It has: {', '.join(plain) or 'none'}."
            raise InputError(f"--set {name}: {path} has no such parameter without indices.{hint}")
    return [
        (
            key,
            written,
            Value(f"--set {key.name}", str(overrides[key.name]))
            if key.name in overrides
            else value,
        )
        for key, written, value in declared
    ]
