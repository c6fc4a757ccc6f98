"""The bracketed forms that a VNN-LIB file is made of."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from relumip import limits
from relumip.errors import InputError
from relumip.text.decode import read_text

#: A bracket, a quoted text, or a word with any indices that follow it, as in `X [0, 1]`.
_TOKEN = re.compile(r'[()]|"[^"]*"|[^\s()\[]+(?:\s*\[[^()\[\]]*\])?|\[')


@dataclass
class Form:
    place: str
    parts: list["Form | str"] = field(default_factory=list)

    @property
    def head(self) -> str:
        return self.parts[0].lower() if self.parts and isinstance(self.parts[0], str) else ""

    def inner(self, head: str) -> list["Form"]:
        return [part for part in self.parts if isinstance(part, Form) and part.head == head]

    def words(self) -> Iterator[str]:
        """At any depth."""
        for part in self.parts:
            yield from part.words() if isinstance(part, Form) else [part]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")


def read_forms(path: Path) -> Form:
    """The whole file as one form."""
    stack = [Form(str(path))]
    for number, line in enumerate(read_text(path).split("\n"), 1):
        for token in _TOKEN.findall(line.partition(";")[0]):
            if token == "(":
                stack.append(Form(f"{path}:{number}"))
                stack[-2].parts.append(stack[-1])
            elif token == ")":
                stack.pop()
            else:
                stack[-1].parts.append(token)
            if not 0 < len(stack) <= limits.NESTING:
                raise InputError(f"{path}:{number}: the brackets do not match, or nest too deeply")
    if len(stack) > 1:
        raise stack[1].error("this bracket is never closed")
    return stack[0]
