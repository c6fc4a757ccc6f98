"""A YAML file's values, each with its place.

Scalars stay text until a reader says what they are.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from relumip.errors import InputError, suggestion
from relumip.text.decode import folded
from relumip.text.numbers import comma_hint, lone_number


@dataclass(frozen=True, eq=False)
class Value:
    """`content` is None for an empty value. A mapping keeps each key's own `Value` too."""

    place: str
    content: "str | list[Value] | dict[str, tuple[Value, Value]] | None"
    quoted: bool = False

    @property
    def is_list(self) -> bool:
        return isinstance(self.content, list)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.content, dict)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def text(self, what: str) -> str:
        if not isinstance(self.content, str):
            hint = "; if it starts with a brace or a bracket, put it in quotes"
            if self.content is None:
                hint = "; write it after the colon"
            elif self.is_mapping:
                hint = f"; write it straight after the colon, with no name of its own{hint}"
            raise self.error(f"{what} must be a single value, not {self._kind()}{hint}")
        return self.content.strip()

    def number(self, what: str) -> float:
        text = self.text(what)
        if (number := lone_number(text)) is None:
            raise self.error(f"{what} must be a number, not '{text[:60]}'.{comma_hint(text)}")
        return number

    def positive(self, what: str) -> float:
        if not 0 < (number := self.number(what)) < math.inf:
            raise self.error(f"{what} must be a positive number, not {self.content}")
        return number

    def count(self, what: str) -> int:
        if not (number := self.positive(what)).is_integer():
            raise self.error(f"{what} must be a whole number, not {self.content}")
        return int(number)

    def items(self, what: str) -> list["Value"]:
        if not isinstance(self.content, list):
            raise self.error(f"{what} must be a list, not {self._kind()}")
        return self.content

    def listed(self) -> list["Value"]:
        """A list's items, or this value alone."""
        return self.content if isinstance(self.content, list) else [self]

    def entries(self, what: str) -> list[tuple["Value", "Value"]]:
        """A mapping's keys and values. An empty value counts as an empty mapping."""
        if self.content is None:
            return []
        if not isinstance(self.content, dict):
            raise self.error(
                f"{what} must be lines of `name: value`, with a space after each colon, "
                f"not {self._kind()}"
            )
        return list(self.content.values())

    def fields(
        self, what: str, names: Sequence[str], spellings: Mapping[str, str] | None = None
    ) -> dict[str, "Value"]:
        """A mapping's values by these `names`, however their case and spaces are written."""
        known = {folded(name): name for name in names} | dict(spellings or {})
        found: dict[str, Value] = {}
        for key, value in self.entries(what):
            written = key.text("a key")
            if (name := known.get(folded(written))) is None:
                hint = suggestion(written, names) or f" Use one of {', '.join(names)}."
                is_rest = found and not suggestion(written, names)
                if value.content is None and re.match(r"\w+ *[:=]", written):
                    hint = " Write `name: value`, with a colon and a space after it."
                elif value.content is None and (is_rest or re.search(r"^\d|\)$", written)):
                    hint = (
                        " Inside braces a comma ends a value: put the value in quotes, or a list "
                        "in brackets."
                    )
                raise key.error(f"{what} has no key '{written}'.{hint}")
            if name in found:
                raise key.error(f"'{name}' is given twice in {what}; keep one")
            found[name] = value
        return found

    def _kind(self) -> str:
        if isinstance(self.content, str):
            return f"'{self.content[:60]}'"
        return "a list" if self.is_list else "a mapping" if self.is_mapping else "empty"


def check_version(value: Value | None, what: str, newest: int) -> None:
    if value is not None and value.count("version") > newest:
        raise value.error(
            f"{what} has version {value.content}, and this relumip reads up to {newest}; "
            "upgrade relumip"
        )
