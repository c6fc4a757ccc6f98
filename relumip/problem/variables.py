"""The section `variables`."""

import ast
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from relumip.errors import suggestion
from relumip.problem import doubts
from relumip.problem.discrete import add_listed, add_semicontinuous
from relumip.problem.evaluate import Compiled
from relumip.problem.model import Label
from relumip.problem.reader import Reader
from relumip.problem.syntax import Key, Mistake, name_of
from relumip.problem.values import (
    Index,
    Linear,
    Members,
    Scalar,
    Scope,
    element_name,
    linear,
)
from relumip.text.document import Value

_TYPES = ("continuous", "integer", "binary", "semicontinuous")
_FIELDS = ("type", "lower", "upper", "values", "unit", "description")
#: As for solvers, a bound this large is open.
_OPEN = 1e20
_NO_NUMBERS = (
    "`values` must be numbers or declared parameters; to choose among names, declare a binary for "
    "each, and hold their sum to 1"
)
_WITH_UNIT = re.compile(
    r"(?P<number>[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)\s*"
    r"(?P<unit>(?:(?P<word>[^\W\d]\w*)|[%\u00b0\u20ac$]|1/)\S*)"
)


class Variables:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        #: The latest variable, if nothing follows its colon.
        self._bare: str | None = None

    def read_variable(self, written: Value, value: Value) -> None:
        key = self._reader.declare(written)
        if self._bare and key.name in _FIELDS and isinstance(value.content, str):
            raise written.error(f"to give {self._bare} its `{key.name}`, indent this line further")
        self._bare = key.name if value.content is None else None
        fields = {"type": value}
        if value.is_list:
            raise value.error(
                f"give the bounds of {key.name} as {{lower: 0, upper: 1}}, or the values that it "
                "may take as {values: [1, 2, 5]}"
            )
        if value.is_mapping:
            fields = value.fields(f"the variable {key.name}", _FIELDS)
        family = self._reader.family(key, "variable")
        add = self._add_listed if "values" in fields else self._add_bounded
        with self._reader.at(written.place, key.name):
            for index, column in add(key, written, fields):
                self._reader.define(key, family, index, Linear({column: 1.0}))
        self._reader.describe(key, "variable", family.elements, fields)

    def _add_bounded(
        self, key: Key, written: Value, fields: Mapping[str, Value]
    ) -> Iterator[tuple[Index, int]]:
        kind, draft = _type(fields.get("type")), self._reader.draft
        expanded = self._reader.expand(key, written)
        low, high = (fields.get(end, Value(written.place, None)) for end in ("lower", "upper"))
        lowers = self._reader.each(key, expanded, low, partial(self._bound, -math.inf))
        uppers = self._reader.each(key, expanded, high, partial(self._bound, math.inf))
        for (index, lower), (_, upper) in zip(lowers, uppers, strict=True):
            label = Label(element_name(key.name, index), written.place)
            if kind == "binary":
                lower, upper = max(lower, 0.0), min(upper, 1.0)
            if lower > upper or lower == math.inf or upper == -math.inf:
                indices = [own for own, _ in expanded]
                items = self._reader.data.spread(low, key, indices)
                raise items[indices.index(index)].error(
                    f"{label.name} has its lower bound {lower:g} above its upper bound "
                    f"{upper:g}; swap or correct them"
                )
            if kind != "semicontinuous":
                yield index, draft.add_variable(label, lower, upper, kind != "continuous")
            elif low.content is None and upper >= 0:
                raise written.error(
                    f"{key.name} is semicontinuous, so it is 0 or within its bounds; give `lower`, "
                    "its least value other than 0"
                )
            else:
                yield index, add_semicontinuous(draft, label, lower, upper)

    def _add_listed(
        self, key: Key, written: Value, fields: Mapping[str, Value]
    ) -> Iterator[tuple[Index, int]]:
        kind, listed = _type(fields.get("type")), fields["values"]
        clashes = [name for name in ("lower", "upper") if name in fields]
        clashes += ["type"] * (kind not in ("continuous", "integer"))
        if clashes:
            raise listed.error(
                f"{key.name} takes just its listed `values`; remove `{clashes[0]}`, or `values`"
            )
        if listed.is_mapping or not listed.content:
            raise listed.error(f"list the values of {key.name}, as in `values: [1, 2, 5]`")
        evaluator = self._reader.evaluator
        trees = [self._number_tree(item, "a listed value") for item in listed.listed()]
        self._reader.warn(listed, key.name, doubts.about_values(trees))
        parts = [(evaluator.value(tree), tree) for tree in trees]
        known = {*evaluator.names, *evaluator.upcoming, *(name for name, _ in key.indices), "pi"}
        if any(isinstance(tree, ast.Name) and name_of(tree) not in known for tree in trees):
            raise Mistake(_NO_NUMBERS)
        for index, scope in self._reader.expand(key, written):
            label = Label(element_name(key.name, index), written.place)
            items = []
            for part, tree in parts:
                found = part(scope)
                if isinstance(found, Members) and any(isinstance(own, str) for own in found):
                    raise Mistake(_NO_NUMBERS)
                items += evaluator.elements(
                    list(found) if isinstance(found, Members) else found, tree
                )
            evaluator.count(len(items))
            numbers = _numbers(items, is_whole=kind == "integer")
            yield index, add_listed(self._reader.draft, label, numbers)

    def _bound(self, default: float, value: Value) -> Compiled[float]:
        if value.content is None:
            return lambda _: default
        tree = self._number_tree(value, "a bound")
        number = self._reader.evaluator.number(tree)

        def bound(scope: Scope) -> float:
            found = number(scope)
            return found if abs(found) < _OPEN else math.copysign(math.inf, found)

        if isinstance(tree, ast.Constant):
            fixed = bound({})
            return lambda _: fixed
        return bound

    def _number_tree(self, value: Value, what: str) -> ast.expr:
        text = value.text(what)
        try:
            return self._reader.parse(text)
        except Mistake:
            found = _WITH_UNIT.fullmatch(text)
            if not found or found["word"] in self._reader.evaluator.names:
                raise
            if found["unit"] == "%":
                raise Mistake(
                    f"'{text}' is a number with a unit; write {float(found['number']) / 100:g} for "
                    f'a fraction, or just {found["number"]} and add `unit: "%"`'
                ) from None
            raise Mistake(
                f"'{text}' is a number with a unit; write just {found['number']}, and add "
                f"`unit: {found['unit']}`"
            ) from None


def _numbers(items: Sequence[Scalar], *, is_whole: bool) -> list[float]:
    """A variable's listed values, ascending and each once."""
    if not items or any(isinstance(item, Linear) for item in items):
        raise Mistake("`values` must be one or more numbers that are known in advance")
    numbers = sorted({linear(item).constant + 0.0 for item in items})
    if is_whole and not all(number.is_integer() for number in numbers):
        raise Mistake("its `values` are not all whole; remove `type: integer`")
    return numbers


def _type(value: Value | None) -> str:
    if value is None or value.content is None:
        return "continuous"
    if (kind := value.text("a type").lower()) not in _TYPES:
        hint = (
            suggestion("binary" if kind.startswith("bool") else kind, _TYPES)
            or " Give bounds as {lower: 0, upper: 1}."
        )
        raise value.error(
            "a variable is continuous, integer, binary or semicontinuous, "
            f"not '{value.content}'.{hint}"
        )
    return kind
