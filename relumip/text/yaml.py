"""Reads YAML 1.2 into `Value`s, with a remedy for each common slip."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from relumip import limits
from relumip.errors import InputError
from relumip.run import Run
from relumip.text.decode import read_text
from relumip.text.document import Value

_NULLS = ("", "~", "null", "Null", "NULL")
#: Stands for a backslash in a file's name, which between double quotes would start an escape.
_BACKSLASH = "\ue000"
_NAMES_A_FILE = re.compile(r"\.(onnx|csv|xlsx|ya?ml|json|vnnlib)", re.IGNORECASE)
_REMEDIES = (
    (r"^ *\t", "indent with spaces, not tabs"),
    (r"^[^:]*\[[^\]]*: ", "write a key's condition with `if`, as in name[i in S if i > 1]"),
    (r"\(\w+: ", "name an argument with =, as in f(speed=x)"),
    (r"\{[^{},]*: [^{},]*: ", "put commas between the entries, as in {lower: 0, upper: 1}"),
    (r":\s+>=", "give bounds as {lower: 0, upper: 1}, and a constraint both its sides"),
    (r"[{\[].*\w\[", 'inside braces or brackets, put an indexed name in quotes: {upper: "p[w]"}'),
    (r":\s+\{\w+\}\S", 'put a path that starts with a brace in quotes: "{depth}/well.onnx"'),
    (r":\s+[-*] ", "put an expression that starts with a sign and a space in quotes"),
)


def read_yaml(path: Path) -> Value:
    return parse_yaml(read_text(path), path, Run())


def parse_yaml(text: str, path: Path, run: Run) -> Value:
    lines = [_protected(line.rstrip()) for line in text.split("\n")]
    try:
        stream = YAML(typ="safe", pure=True).parse("\n".join(lines))
        return _Reader(path, stream, run).document()
    except YAMLError as error:
        raise _explained(path, lines, error) from None
    except (ValueError, OverflowError, AssertionError) as error:  # a bad escape or directive
        raise InputError(f"{path}: is not valid YAML ({error})") from None


def _protected(line: str) -> str:
    if "\\" not in line or not _NAMES_A_FILE.search(line):
        return line
    kept = r'(\\[\\"]|\\u[0-9a-fA-F]{4}|\\x[0-9A-F]{2})|\\'
    return re.sub(kept, lambda match: match[1] or _BACKSLASH, line)


def _explained(path: Path, lines: list[str], error: Any) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return InputError(f"{path}: is not valid YAML ({str(error).splitlines()[0]})")
    number = min(mark.line, len(lines) - 1)
    remedies = (remedy for sign, remedy in _REMEDIES if re.search(sign, lines[number][:500]))
    remedy = next(remedies, "check its indentation, colons, quotes and brackets")
    opened = error.context_mark
    if (line := _line_without_colon(lines, number, error)) is not None:
        return InputError(
            f"{path}:{line + 1}: is not valid YAML ({error.problem}); write `name: value`, "
            "with a space after the colon, and indent a line that continues the one above"
        )
    if opened is not None and opened.line < number and "block" not in str(error.context):
        remedy += f", also from line {opened.line + 1} on"
    return InputError(f"{path}:{number + 1}: is not valid YAML ({error.problem}); {remedy}")


def _line_without_colon(lines: list[str], number: int, error: Any) -> int | None:
    """The parser notices a missing colon only on a later line, `number`."""
    if error.context_mark is not None and "expected ':'" in str(error.problem):
        return int(error.context_mark.line)
    above = re.fullmatch(r"( *)\w(?:(?!: ).)*(?<!:)", lines[number - 1]) if number else None
    is_level = above and re.match(rf"{above[1]}\w", lines[number])
    return number - 1 if is_level and "mapping values" in str(error.problem) else None


class _Reader:
    """Builds values from the parser's events, so that limits apply before anything is expanded."""

    def __init__(self, path: Path, stream: Iterator[Any], run: Run) -> None:
        self._path, self._stream, self._run = path, stream, run
        self._anchors: dict[str, tuple[Value, int]] = {}
        self._count = 0

    def document(self) -> Value:
        starts = (e for e in self._stream if isinstance(e, events.DocumentStartEvent))
        values = [self._value(next(self._stream), 0) for _ in starts]
        values = [value for value in values if value.content is not None]
        if not values:
            raise InputError(f"{self._path}: the file is empty")
        if len(values) > 1:
            raise values[1].error("a second YAML document starts here; remove the line `---`")
        return values[0]

    def _value(self, event: Any, depth: int, key: Value | None = None) -> Value:
        place, before = f"{self._path}:{event.start_mark.line + 1}", self._count
        if depth > limits.NESTING:
            raise InputError(f"{place}: is nested deeper than the limit of {limits.NESTING}")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{place}: no complete value above has the anchor &{event.anchor}")
            value, size = self._anchors[event.anchor]
            self._add(size, place)
            return value
        self._add(1, place)
        if isinstance(event, events.ScalarEvent):
            quoted = event.style in ("'", '"')
            value = Value(place, event.value.replace(_BACKSLASH, "\\"), quoted)
            if event.value in _NULLS and not quoted:
                value = Value(key.place if key else place, None)
        elif isinstance(event, events.SequenceStartEvent):
            value = Value(place, [self._value(item, depth + 1) for item in self._children()])
        else:
            value = Value(place, self._mapping(depth + 1))
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, tuple[Value, Value]]:
        own: dict[str, tuple[Value, Value]] = {}
        merged: dict[str, tuple[Value, Value]] = {}
        for event in self._children():
            key = self._value(event, depth)
            name, value = key.text("a key"), self._value(next(self._stream), depth, key)
            if name == "<<":
                for other in reversed(value.listed()):
                    merged |= {k.text("a key"): (k, v) for k, v in other.entries("a merged value")}
            elif name in own:
                first = own[name][0].place.rpartition(":")[2]
                raise key.error(f"'{name}' is repeated from line {first}; rename or remove one")
            else:
                own[name] = key, value
        return merged | own

    def _add(self, count: int, place: str) -> None:
        self._run.check()
        self._count += count
        if self._count > limits.YAML_VALUES:
            raise InputError(
                f"{place}: with its aliases written out, the file has more than the limit of "
                f"{limits.YAML_VALUES:,} values"
            )
