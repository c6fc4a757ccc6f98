"""Reads the entries of a problem file into a draft."""

import ast
import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

from relumip.domains.choose import domain_beside, read_domain
from relumip.errors import InputError, suggestion
from relumip.importer.imported import Imported
from relumip.importer.load import import_model
from relumip.network.domain import Domain
from relumip.problem.constraints import Adder, constraint
from relumip.problem.data import Data
from relumip.problem.draft import Draft, Surrogate
from relumip.problem.evaluate import Compiled, Evaluator
from relumip.problem.model import Label
from relumip.problem.operations import as_float
from relumip.problem.sizes import Forecast
from relumip.problem.stopping import checked
from relumip.problem.syntax import (
    TOO_DEEP,
    Key,
    Mistake,
    as_parsed,
    name_of,
    parse,
    parse_key,
    shown,
)
from relumip.problem.values import (
    Family,
    Index,
    Linear,
    Member,
    Members,
    Scope,
    Text,
    element_name,
    linear,
    member,
    spelt,
)
from relumip.run import Run
from relumip.text.decode import file_beside, folded
from relumip.text.document import Value
from relumip.text.numbers import lone_number

T = TypeVar("T")

_TYPES = ("continuous", "integer", "binary")
#: As for solvers, a bound this large is open.
_OPEN = 1e20
#: How many of the latest expressions are kept, parsed and compiled.
_KEPT = 256


class Reader:
    def __init__(self, path: Path, run: Run) -> None:
        self.draft, self.files = Draft(run), [path]
        self._path, self._run = path, run
        self._data = Data(path, self.files, run.warn)
        self._evaluator = Evaluator(self.draft, run)
        self._places: dict[str, str] = {}
        self._models: dict[tuple[Path, str | None], tuple[Imported, Domain | None]] = {}
        self._parse = lru_cache(_KEPT)(parse)
        self._member = lru_cache(_KEPT)(self._evaluator.member)

    @contextlib.contextmanager
    def at(self, place: str, name: str) -> Iterator[None]:
        """Gives mistakes their place, and the name in the draft's label at the time."""
        self._run.check()
        outer, self.draft.label = self.draft.label, Label(name, place)
        try:
            yield
        except (Mistake, RecursionError) as error:
            label = self.draft.label
            within = f"in {label.name}: " if label.name else ""
            cause = error if isinstance(error, Mistake) else TOO_DEEP
            raise InputError(f"{label.place}: {within}{cause}") from None
        finally:
            self.draft.label = outer

    def declare_data(
        self,
        sets: Sequence[tuple[Value, Value]],
        parameters: Sequence[tuple[Value, Value]],
        overrides: Mapping[str, object],
    ) -> list[tuple[Key, Value, Value]]:
        """Sets are worked out when first used. Plain numbers come first, as sets need them."""
        names = self._evaluator.names
        for written, value in sets:
            key = self._declare(written)
            if key.indices:
                raise written.error("a set takes no indices")
            names[as_parsed(key.name)] = cache(partial(self._set, key.name, value))
        declared = _overridden(
            [(self._declare(written), written, value) for written, value in parameters],
            overrides,
            self._path,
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
        family, expanded = self._family(key, "parameter"), self._expand(key, written)
        for index, found in self._each(key, expanded, value, self._parameter):
            self._define(key, family, index, found)

    def read_unused_sets(self) -> None:
        for value in list(self._evaluator.names.values()):
            if callable(value):
                value()

    def check_size(
        self,
        variables: Sequence[tuple[Value, Value]],
        constraints: Sequence[tuple[Value, Value]],
        objective: Value | None,
    ) -> None:
        """Refuse what the sizes of the sets show to be too large, before expanding anything."""
        forecast = Forecast(self._size)
        for written, _ in variables:
            key = parse_key(written)
            with self.at(written.place, key.name):
                forecast.add_columns(forecast.add_key(key))
        for written, value in constraints:
            key = parse_key(written, referable=False)
            with self.at(written.place, key.name):
                count = forecast.add_key(key)
                for tree in self._trees(value.listed() if key.indices else []):
                    forecast.add_constraint(key, count, tree)
        if objective is not None:
            with self.at(objective.place, "the objective"):
                for tree in self._trees([objective]):
                    forecast.add_sums(Key(""), 1, tree)

    def read_network(self, written: Value, value: Value) -> None:
        key, cut_at = self._declare(written), None
        if value.is_mapping and (
            not key.indices or any(folded(k.content) == "file" for k, _ in value.entries(""))
        ):
            fields = value.fields("a network", ("file", "cut_at"))
            cut_at = fields["cut_at"].text("cut_at") if "cut_at" in fields else None
            value = fields.get("file", Value(value.place, None))
        family, expanded = self._family(key, "network"), self._expand(key, written)
        for index, model in self._each(key, expanded, value, partial(self._model, cut_at)):
            self._define(key, family, index, Surrogate(element_name(key.name, index), *model))

    def read_variable(self, written: Value, value: Value) -> None:
        key = self._declare(written)
        fields = {"type": value}
        if value.is_list:
            raise value.error(f"give the bounds of {key.name} as {{lower: 0, upper: 1}}")
        if value.is_mapping:
            fields = value.fields(f"the variable {key.name}", ("type", "lower", "upper"))
        kind, family = _type(fields.get("type")), self._family(key, "variable")
        expanded = self._expand(key, written)
        low, high = (fields.get(end, Value(written.place, None)) for end in ("lower", "upper"))
        lowers = self._each(key, expanded, low, partial(self._bound, -math.inf))
        uppers = self._each(key, expanded, high, partial(self._bound, math.inf))
        with self.at(written.place, key.name):
            for (index, lower), (_, upper) in zip(lowers, uppers, strict=True):
                label = Label(element_name(key.name, index), written.place)
                if kind == "binary":
                    lower, upper = max(lower, 0.0), min(upper, 1.0)
                if lower > upper or lower == math.inf or upper == -math.inf:
                    indices = [own for own, _ in expanded]
                    items = self._data.spread(low, key, indices)
                    raise items[indices.index(index)].error(
                        f"{label.name} has its lower bound {lower:g} above its upper bound "
                        f"{upper:g}; swap or correct them"
                    )
                column = self.draft.add_variable(label, lower, upper, kind != "continuous")
                self._define(key, family, index, Linear({column: 1.0}))

    def read_constraint(self, written: Value, value: Value) -> None:
        key = parse_key(written, referable=False)

        @cache
        def compiled(item: Value) -> Adder:
            return constraint(self._evaluator, self._parse(item.text("a constraint")))

        with self.at(written.place, key.name):
            for index, scope in checked(self._expand(key, written), self._run):
                name = element_name(key.name, index)
                for item in value.listed():
                    self.draft.label = Label(name, item.place)
                    compiled(item)(scope, None)

    def read_objective(self, value: Value | None) -> Linear:
        if value is None:
            return Linear({})
        self._evaluator.repeats = 1
        with self.at(value.place, "the objective"):
            return linear(self._evaluator.scalar(self._parse(value.text("the objective")))({}))

    def _declare(self, written: Value) -> Key:
        key = parse_key(written)
        if first := self._places.get(as_parsed(key.name)):
            raise written.error(f"'{key.name}' is already declared at {first}; rename one")
        self._places[as_parsed(key.name)] = written.place
        return key

    def _family(self, key: Key, kind: str) -> Family:
        family = Family(key.name, kind, len(key.indices))
        if key.indices:
            self._evaluator.names[as_parsed(key.name)] = family
        return family

    def _define(self, key: Key, family: Family, index: Index, value: object) -> None:
        family.elements[index] = value
        if not key.indices:
            self._evaluator.names[as_parsed(key.name)] = value

    def _expand(self, key: Key, written: Value) -> list[tuple[Index, Scope]]:
        with self.at(written.place, key.name):
            return self._evaluator.expand(key)

    def _each(
        self,
        key: Key,
        expanded: Sequence[tuple[Index, Scope]],
        value: Value,
        read: Callable[[Value], Compiled[T]],
    ) -> Iterator[tuple[Index, T]]:
        """Each index, with its part of `value` as `read` takes it."""
        indices = [index for index, _ in expanded]
        items = self._data.spread(value, key, indices)
        last = None
        for (index, scope), item in checked(zip(expanded, items, strict=True), self._run):
            try:
                if item is not last:
                    last, compiled = item, read(item)
                found = compiled(scope)
            except (Mistake, RecursionError):
                with self.at(item.place, element_name(key.name, index)):
                    raise
            yield index, found

    def _size(self, members: ast.expr) -> int:
        """0 for a set that is not known yet, or is wrong, which shows when it is used."""
        try:
            return len(self._evaluator.members(members)({}))
        except (Mistake, InputError):
            return 0

    def _trees(self, items: Sequence[Value]) -> Iterator[ast.expr]:
        """Those that can be parsed. The others are refused when they are read."""
        for item in items:
            with contextlib.suppress(Mistake, InputError):
                yield self._parse(item.text("an expression"))

    def _set(self, name: str, value: Value) -> Members:
        if not value.is_list:
            with self.at(value.place, name):
                members = self._evaluator.members(parse(value.text("a set")))({})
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
            tree = self._parse(text)
            value = self._member(tree)(scope)
            if isinstance(value, float) and math.isnan(value):
                raise Mistake(f"'{shown(tree)}' has no value")
            return value
        except Mistake as mistake:
            names = (
                [name_of(node) for node in ast.walk(tree) if isinstance(node, ast.Name)]
                if tree
                else []
            )
            known = any(name in scope or name in self._evaluator.names for name in names)
            if known and not isinstance(tree, ast.Name) and not re.fullmatch(r"[\w./-]+", text):
                raise
            result = Text(text)
            result.reason = f"{item.place}: {mistake}"
            return result

    def _bound(self, default: float, value: Value) -> Compiled[float]:
        if value.content is None:
            return lambda _: default
        tree = self._parse(value.text("a bound"))
        number = self._evaluator.number(tree)

        def bound(scope: Scope) -> float:
            found = number(scope)
            return found if abs(found) < _OPEN else math.copysign(math.inf, found)

        if isinstance(tree, ast.Constant):
            fixed = bound({})
            return lambda _: fixed
        return bound

    def _filled(self, scope: Scope, match: re.Match[str]) -> str:
        return spelt(self._member(self._parse(match[1]))(scope))

    def _model(self, cut_at: str | None, item: Value) -> Compiled[tuple[Imported, Domain | None]]:
        pattern = item.text("a network's path")
        return lambda scope: self._imported(
            re.sub(r"\{([^{}]*)\}", partial(self._filled, scope), pattern), cut_at, item
        )

    def _imported(
        self, name: str, cut_at: str | None, item: Value
    ) -> tuple[Imported, Domain | None]:
        self._run.check()
        path = file_beside(self._path, name)
        if (path, cut_at) not in self._models:
            try:
                source, beside = import_model(path, cut_at=cut_at), domain_beside(path)
                self._models[path, cut_at] = (
                    source,
                    read_domain(beside, source.network) if beside else None,
                )
            except InputError as error:
                raise item.error(str(error)) from None
            self.files += [*source.files, *([beside] if beside else [])]
            for warning in source.warnings:
                self._run.warn(warning)
        return self._models[path, cut_at]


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


def _type(value: Value | None) -> str:
    if value is None or value.content is None:
        return "continuous"
    if (kind := value.text("a type").lower()) not in _TYPES:
        hint = suggestion(kind, _TYPES) or " Give bounds as {lower: 0, upper: 1}."
        raise value.error(
            f"a variable is continuous, integer or binary, not '{value.content}'.{hint}"
        )
    return kind
