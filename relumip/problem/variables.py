"""The section `variables`."""

import ast
import math
from functools import partial

from relumip.errors import suggestion
from relumip.problem.evaluate import Compiled
from relumip.problem.model import Label
from relumip.problem.reader import Reader
from relumip.problem.values import (
    Linear,
    Scope,
    element_name,
)
from relumip.text.document import Value

_TYPES = ("continuous", "integer", "binary")
_FIELDS = ("type", "lower", "upper", "unit", "description")
#: As for solvers, a bound this large is open.
_OPEN = 1e20


class Variables:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def read_variable(self, written: Value, value: Value) -> None:
        key = self._reader.declare(written)
        fields = {"type": value}
        if value.is_list:
            raise value.error(f"give the bounds of {key.name} as {{lower: 0, upper: 1}}")
        if value.is_mapping:
            fields = value.fields(f"the variable {key.name}", _FIELDS)
        kind, family = _type(fields.get("type")), self._reader.family(key, "variable")
        expanded = self._reader.expand(key, written)
        low, high = (fields.get(end, Value(written.place, None)) for end in ("lower", "upper"))
        lowers = self._reader.each(key, expanded, low, partial(self._bound, -math.inf))
        uppers = self._reader.each(key, expanded, high, partial(self._bound, math.inf))
        with self._reader.at(written.place, key.name):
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
                column = self._reader.draft.add_variable(label, lower, upper, kind != "continuous")
                self._reader.define(key, family, index, Linear({column: 1.0}))
        self._reader.describe(key, "variable", family.elements, fields)

    def _bound(self, default: float, value: Value) -> Compiled[float]:
        if value.content is None:
            return lambda _: default
        tree = self._reader.parse(value.text("a bound"))
        number = self._reader.evaluator.number(tree)

        def bound(scope: Scope) -> float:
            found = number(scope)
            return found if abs(found) < _OPEN else math.copysign(math.inf, found)

        if isinstance(tree, ast.Constant):
            fixed = bound({})
            return lambda _: fixed
        return bound


def _type(value: Value | None) -> str:
    if value is None or value.content is None:
        return "continuous"
    if (kind := value.text("a type").lower()) not in _TYPES:
        hint = suggestion(kind, _TYPES) or " Give bounds as {lower: 0, upper: 1}."
        raise value.error(
            f"a variable is continuous, integer or binary, not '{value.content}'.{hint}"
        )
    return kind
