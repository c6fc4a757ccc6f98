"""Reads the sections of a result file that describe its solution, and names a damaged one."""

from typing import Any

from relumip.text.json import Fields

_NUMBER = (int, float)
_MAYBE_NUMBER = (int, float, type(None))
_MAYBE_TEXT = (str, type(None))


class Sections:
    """Each is empty in a file that was written without it."""

    def __init__(self, document: dict[str, Any], fields: Fields) -> None:
        self._document = document
        self._fields = fields

    def sense(self) -> str:
        sense: str = self._optional(self._document, "sense", str)
        if sense not in ("", "minimize", "maximize"):
            raise self._fields.error("'sense' is damaged")
        return sense

    def expressions(self) -> dict[str, float | None]:
        values: dict[str, float | None] = self._optional(self._document, "expressions", dict)
        self._check_items(list(values.values()), "expressions", _MAYBE_NUMBER)
        return values

    def constraints(self) -> dict[str, Any]:
        entries: dict[str, Any] = self._optional(self._document, "constraints", dict)
        for entry in entries.values():
            self._fields.take(entry, "binding", bool)
            for key in ("slack", "price"):
                self._check_items([self._fields.take(entry, key, object)], key, _MAYBE_NUMBER)
        return entries

    def tables(self) -> tuple[dict[str, Any], ...]:
        tables = self._optional(self._document, "tables", list)
        for table in tables:
            sets = self._list(table, "sets", str)
            for index in self._list(table, "members", list):
                self._check_items(index, "members", (str, *_NUMBER), len(sets))
            for column in self._list(table, "columns", dict):
                self._fields.take(column, "name", str)
                self._fields.take(column, "kind", str)
                self._fields.take(column, "unit", _MAYBE_TEXT)
                self._fields.take(column, "description", _MAYBE_TEXT)
        return tuple(tables)

    def networks(self) -> tuple[dict[str, Any], ...]:
        networks = self._optional(self._document, "networks", list)
        for network in networks:
            for key in ("name", "trust", "call"):
                self._fields.take(network, key, str)
            n_inputs = len(self._list(network, "inputs", str))
            n_outputs = len(self._list(network, "outputs", str))
            if (data := self._fields.take(network, "data", object)) is not None:
                self._list(data, "lower", _MAYBE_NUMBER, n_inputs)
                self._list(data, "upper", _MAYBE_NUMBER, n_inputs)
            for response in self._list(network, "responses", dict):
                if not 0 <= self._fields.take(response, "input", int) < n_inputs:
                    raise self._fields.error("'responses' is damaged")
                n_points = len(self._list(response, "x", _NUMBER))
                for curve in self._list(response, "y", list, n_outputs):
                    self._check_items(curve, "y", _MAYBE_NUMBER, n_points)
        return tuple(networks)

    def calls(self, networks: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
        named = {network["name"]: network for network in networks}
        calls = self._optional(self._document, "calls", list)
        for call in calls:
            self._fields.take(call, "name", str)
            if "inputs" in call:
                if (network := named.get(self._fields.take(call, "network", str))) is None:
                    raise self._fields.error("'networks' is missing or damaged")
                self._list(call, "inputs", _MAYBE_NUMBER, len(network["inputs"]))
                self._list(call, "outputs", _MAYBE_NUMBER, len(network["outputs"]))
                self._list(call, "at_edge", str)
        return tuple(calls)

    def _optional(self, holder: dict[str, Any], key: str, kind: type) -> Any:
        return self._fields.take(holder, key, kind) if key in holder else kind()

    def _list(self, holder: Any, key: str, kinds: Any, length: int | None = None) -> list[Any]:
        items: list[Any] = self._fields.take(holder, key, list)
        self._check_items(items, key, kinds, length)
        return items

    def _check_items(
        self, items: list[Any], key: str, kinds: Any, length: int | None = None
    ) -> None:
        if length not in (None, len(items)) or not all(isinstance(x, kinds) for x in items):
            raise self._fields.error(f"'{key}' is damaged")
        for item in items:
            if isinstance(item, _NUMBER):
                self._fields.number(item, key)
