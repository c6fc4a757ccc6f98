"""The sections `sets` and `parameters`."""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from functools import cache, partial

from relumip.problem import doubts
from relumip.problem.evaluate import Compiled
from relumip.problem.operations import as_float
from relumip.problem.overrides import Overrides
from relumip.problem.reader import Reader
from relumip.problem.sources import is_table, is_table_name
from relumip.problem.syntax import (
    Key,
    Mistake,
    as_parsed,
    name_of,
    parse,
    shown,
)
from relumip.problem.values import (
    Family,
    Member,
    Members,
    Scope,
    Text,
    member,
    spelt,
)
from relumip.text.document import Value
from relumip.text.given import Given, is_pandas
from relumip.text.numbers import comma_hint, lone_number
from relumip.text.times import moment

_SLASHED_DATE = re.compile(r"\d\d?/\d\d?/20\d\d|20\d\d/\d\d?/\d\d?")
_PERCENTAGE = re.compile(r"[-+]?[\d.,]+ ?%")

#: For each set that is listed in Python, the caller's own object for each member.
GivenMembers = dict[str, dict[Member, object]]


class Parameters:
    def __init__(self, reader: Reader, given_members: GivenMembers) -> None:
        self._reader = reader
        self._given_members = given_members
        self._overrides = Overrides({}, [], reader.path)
        self._names: set[str] = set()
        reader.data.sources.evaluator = reader.evaluator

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
        keys = [self._reader.declare(written) for written, _ in parameters]
        self._names = {as_parsed(key.name) for key in keys}
        self._overrides = Overrides(overrides, keys, self._reader.path)
        declared = [
            (key, written, self._overrides.whole(key) or value)
            for key, (written, value) in zip(keys, parameters, strict=True)
        ]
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
        changed = self._overrides.elements(key, [index for index, _ in expanded])
        scopes = dict(expanded) if changed else {}
        for index, found in self._reader.each(key, expanded, value, self._parameter):
            self._reader.define(key, family, index, found)
            if item := changed.get(index):
                with self._reader.at(item.place, ""):
                    self._reader.define(key, family, index, self._parameter(item)(scopes[index]))
        _mark_names_among_numbers(family)

    def read_unused_sets(self) -> None:
        for value in list(self._reader.evaluator.names.values()):
            if callable(value):
                value()

    def _set(self, name: str, value: Value) -> Members:
        originals: list[object] = []
        if isinstance(value, Given):
            value = _as_members(value, name)
            originals = [item.original for item in value.listed() if isinstance(item, Given)]
            value = _with_whole_days(value)
        if is_table(value):
            return self._reader.data.sources.members(value, name)
        if value.is_mapping or is_table_name(value):
            raise value.error(self._reader.data.sources.advice_on_set(value, name))
        if not value.is_list:
            if re.fullmatch(r"\d+( *(-|\.{3}) *\d+)?", value.text("a set")):
                raise value.error(f"'{value.content}' is not a set; write a range as 1..24")
            first, comma, _ = value.text("a set").partition(",")
            if comma and first.isidentifier() and first not in self._reader.evaluator.names:
                raise value.error(f"put the members of {name} in brackets: [{value.content}]")
            with self._reader.at(value.place, name):
                members = self._reader.evaluator.members(parse(value.text("a set")))({})
        else:
            members = Members([member(item.text("a set's member")) for item in value.listed()])
            if originals:
                self._given_members[name] = dict(zip(members, originals, strict=True))
        self._reader.warn(value, name, doubts.about_set(members))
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
        self._reader.warn(item, "", doubts.about_number(item.text("a parameter")))
        return partial(self._expression_or_text, item)

    def _expression_or_text(self, item: Value, scope: Scope) -> Member:
        """What is no expression is a text, unless it names a parameter and so was meant as one."""
        text, tree = item.text("a parameter"), None
        try:
            if moment(text) or (item.quoted and _SLASHED_DATE.fullmatch(text)):
                raise Mistake(f"'{text}' is a date or a time")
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
            result.is_meant_as_number = self._is_meant_as_number(text, tree)
            if is_table_name(item):
                result.reason = (
                    f"{item.place}: to read the file, write {{csv: {text}, column: NAME}}"
                )
            return result

    def _is_meant_as_number(self, text: str, tree: ast.expr | None) -> bool:
        """Labels such as `A-1` and `n/a` parse too, so it takes a product, or parameters' names."""
        if comma_hint(text) or _PERCENTAGE.fullmatch(text):
            return True
        nodes = list(ast.walk(tree)) if tree else []
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = {name_of(own) for own in nodes if isinstance(own, ast.Name) and own not in called}
        has_product = any(isinstance(node, ast.Mult | ast.Pow) for node in nodes)
        return has_product or (bool(names) and names <= self._names)


def _mark_names_among_numbers(family: Family) -> None:
    values = family.elements.values()
    words = [value for value in values if isinstance(value, Text) and value.isidentifier()]
    if words and any(isinstance(value, float) for value in values):
        for word in words:
            word.is_among_numbers = True
            word.is_meant_as_number = False


def _as_members(value: Given, name: str) -> Given:
    """A Series gives its values, each once, as a table's column does."""
    if is_pandas(value.original, "DataFrame", "MultiIndex"):
        raise value.error(
            f"the set {name} takes one list of members, such as a column or a level of an index; "
            "for pairs, declare two sets"
        )
    if is_pandas(value.original, "Series"):
        return Given(value.place, value.original.unique())
    return value


def _with_whole_days(value: Value) -> Value:
    """Times that are all at midnight are dates."""
    if not value.is_list:
        return value
    items = value.listed()
    if all(
        isinstance(own, Given)
        and not isinstance(own.original, str)
        and re.fullmatch(r"[\d-]{10} 00:00", own.text("a set's member"))
        for own in items
    ):
        return Value(value.place, [Value(own.place, str(own.content)[:10]) for own in items])
    return value
