"""What all sections of a problem file share: its names, its keys, and the draft."""

import ast
import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal, TypeVar

from relumip.errors import InputError
from relumip.problem import doubts
from relumip.problem.constraints import Constraints
from relumip.problem.data import Data
from relumip.problem.draft import Draft
from relumip.problem.evaluate import Compiled, Evaluator
from relumip.problem.logic import Clause, Logic
from relumip.problem.model import Label, Quantity
from relumip.problem.sizes import Forecast
from relumip.problem.stopping import checked
from relumip.problem.syntax import (
    TOO_DEEP,
    Key,
    Mistake,
    as_parsed,
    parse,
    parse_key,
    shown,
)
from relumip.problem.values import (
    Family,
    Index,
    Linear,
    Scope,
    element_name,
    linear,
)
from relumip.run import Run
from relumip.text.document import Value

T = TypeVar("T")

#: How many of the latest expressions are kept, parsed and compiled.
_KEPT = 256


class Reader:
    def __init__(self, path: Path, run: Run) -> None:
        self.draft = Draft(run)
        #: The tables, models and domains that are read.
        self.files: list[Path] = []
        self.path, self.run = path, run
        self.data = Data(path, self.files, run.warn)
        self.evaluator = Evaluator(self.draft, run)
        self.logic = Logic(self.draft)
        self._constraints = Constraints(self.evaluator)
        self.quantities: list[Quantity] = []
        self._places: dict[str, str] = {}
        self.parse = lru_cache(_KEPT)(parse)
        self.member = lru_cache(_KEPT)(self.evaluator.member)

    @contextlib.contextmanager
    def at(self, place: str, name: str) -> Iterator[None]:
        """Gives mistakes their place, and the name in the draft's label at the time."""
        self.run.check()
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

    def warn(self, value: Value, name: str, found: Iterable[str]) -> None:
        within = f"in {name}: " if name else ""
        for doubt in found:
            self.run.warn(f"{value.place}: {within}{doubt}")

    def tree(self, value: Value, what: str, name: str) -> ast.expr:
        self.warn(value, name, doubts.about_commas(value.text(what)))
        return self.parse(value.text(what))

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

    def read_constraint(self, written: Value, value: Value) -> None:
        key = self.evaluator.key = parse_key(written, referable=False)

        @cache
        def compiled(item: Value) -> Compiled[list[Clause]]:
            tree = self.tree(item, "a constraint", key.name)
            self.warn(item, key.name, doubts.about_constraint(key, tree))
            return self._constraints.clauses(tree)

        with self.at(written.place, key.name):
            for index, scope in checked(self.expand(key, written), self.run):
                name = element_name(key.name, index)
                for item in value.listed():
                    self.draft.label = Label(name, item.place)
                    self.logic.hold(compiled(item)(scope))

    def read_objective(self, value: Value | None) -> Linear:
        if value is None:
            return Linear({})
        self.evaluator.repeats = 1
        self.evaluator.key = None
        with self.at(value.place, "the objective"):
            tree = self.tree(value, "the objective", "the objective")
            return linear(self.evaluator.scalar(tree)({}))

    def declare(self, written: Value) -> Key:
        key = parse_key(written)
        if first := self._places.get(as_parsed(key.name)):
            raise written.error(f"'{key.name}' is already declared at {first}; rename one")
        self._places[as_parsed(key.name)] = written.place
        return key

    def family(self, key: Key, kind: str) -> Family:
        @cache
        def heads(depth: int) -> set[Index]:
            repeats = self.evaluator.repeats
            expanded = self.evaluator.expand(Key(key.name, key.indices[:depth]))
            self.evaluator.repeats = repeats
            return {index for index, _ in expanded}

        family = Family(key.name, kind, len(key.indices), {}, lambda head: head in heads(len(head)))
        if key.indices:
            self.evaluator.names[as_parsed(key.name)] = family
        return family

    def define(self, key: Key, family: Family, index: Index, value: object) -> None:
        family.elements[index] = value
        if not key.indices:
            self.evaluator.names[as_parsed(key.name)] = value

    def describe(
        self,
        key: Key,
        kind: Literal["variable", "expression"],
        indices: Iterable[Index],
        fields: Mapping[str, Value],
    ) -> None:
        """List a variable or an expression for the report, with its `unit` and `description`."""
        unit, description = (
            fields[name].text(f"a {name}") if name in fields and fields[name].content else None
            for name in ("unit", "description")
        )
        sets = tuple(shown(members) for _, members in key.indices)
        self.quantities.append(Quantity(key.name, kind, sets, unit, description, tuple(indices)))

    def expand(self, key: Key, written: Value) -> list[tuple[Index, Scope]]:
        names, upcoming = self.evaluator.names, self.evaluator.upcoming
        hidden = [name for name, _ in key.indices if name in names and name in upcoming]
        self.warn(written, key.name, doubts.about_key(key, hidden))
        with self.at(written.place, key.name):
            return self.evaluator.expand(key)

    def each(
        self,
        key: Key,
        expanded: Sequence[tuple[Index, Scope]],
        value: Value,
        read: Callable[[Value], Compiled[T]],
    ) -> Iterator[tuple[Index, T]]:
        """Each index, with its part of `value` as `read` takes it."""
        indices = [index for index, _ in expanded]
        items = self.data.spread(value, key, indices)
        last = None
        for (index, scope), item in checked(zip(expanded, items, strict=True), self.run):
            try:
                if item is not last:
                    last, compiled = item, read(item)
                    self._doubt(item, key, len(indices) if item is value else 1)
                found = compiled(scope)
            except (Mistake, RecursionError):
                with self.at(item.place, element_name(key.name, index)):
                    raise
            yield index, found

    def _doubt(self, item: Value, key: Key, count: int) -> None:
        """About a value that is given to `count` elements."""
        if isinstance(text := item.content, str) and ("," in text or ";" in text):
            self.warn(item, key.name, doubts.about_commas(text))
            if not item.quoted:
                self.warn(item, key.name, doubts.about_list(text, count))

    def _size(self, members: ast.expr) -> int:
        """0 for a set that is not known yet, or is wrong, which shows when it is used."""
        try:
            return len(self.evaluator.members(members)({}))
        except (Mistake, InputError):
            return 0

    def _trees(self, items: Sequence[Value]) -> Iterator[ast.expr]:
        """Those that can be parsed. The others are refused when they are read."""
        for item in items:
            with contextlib.suppress(Mistake, InputError):
                yield self.parse(item.text("an expression"))
