"""Expressions and keys as syntax trees. Python's parser is used; nothing is ever run."""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from relumip import limits
from relumip.problem.chains import parse_flat
from relumip.problem.habits import remedy_for_text
from relumip.text.document import Value
from relumip.text.numbers import comma_hint, lone_number

_OPERATORS = ("for", "in", "if", "else", "and", "or", "not")
#: Python's other keywords, such as `yield`, are fine names. This letter hides them from its parser.
_MARK = "\u01c2"
_KEYWORDS = "|".join(word for word in keyword.kwlist if word not in _OPERATORS)
_REWRITTEN = re.compile(
    rf"""("[^"]*"|'[^']*')|\b({_KEYWORDS})\b|(\.\.)|([\u2264\u2265\u00d7\u00b7])|\s"""
)
_SIGNS = {"\u2264": "<=", "\u2265": ">=", "\u00d7": "*", "\u00b7": "*"}
TOO_DEEP = "the expression is nested too deeply; split it"


class Mistake(Exception):
    """Something wrong in an expression. Whoever knows its place makes it an `InputError`."""


class Undecided(Mistake):
    """A test, or an index, depends on variables."""


def refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(*_: object) -> NoReturn:
        raise Mistake(message)

    return refuse


@dataclass(frozen=True)
class Key:
    """`name[i in S, T if condition]`: each index has a name or None, and a set."""

    name: str
    indices: tuple[tuple[str | None, ast.expr], ...] = ()
    condition: ast.expr | None = None


def parse(text: str) -> ast.expr:
    """`A..B` becomes `A << B`, which binds as a range should."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise Mistake(f"is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    if (number := lone_number(text)) is not None:
        return ast.Constant(number)
    if hint := comma_hint(text):
        raise Mistake(f"'{text}' is no number.{hint}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _tree(_REWRITTEN.sub(_rewritten, text).strip())
    except (RecursionError, MemoryError):
        raise Mistake(TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        remedy = remedy_for_text(text, str(getattr(error, "msg", error)).partition(";")[0])
        raise Mistake(f"cannot read '{shortened(text)}': {remedy}") from None


def _tree(source: str) -> ast.expr:
    try:
        return ast.parse(source, mode="eval").body
    except RecursionError:
        return parse_flat(source)


def _rewritten(match: re.Match[str]) -> str:
    quoted, word, dots, sign = match.groups()
    return quoted or (word and word + _MARK) or (dots and " << ") or _SIGNS.get(sign, " ")


def name_of(node: ast.Name) -> str:
    return node.id.removesuffix(_MARK)


def unmarked(word: str) -> str:
    """An attribute or a keyword of a tree, as it was written."""
    return word.removesuffix(_MARK)


def as_parsed(name: str) -> str:
    """A declared name in the form that the parser gives it."""
    return unicodedata.normalize("NFKC", name)


def shown(node: ast.expr) -> str:
    try:
        return shortened(ast.unparse(node).replace(_MARK, "").replace(" << ", ".."))
    except (RecursionError, ValueError):
        return "..."


def shortened(text: str) -> str:
    return text if len(text) <= 70 else f"{text[:67]}..."


def parse_key(key: Value, *, referable: bool = True) -> Key:
    """A name that is `referable` appears in expressions, and so must be an identifier."""
    text = key.text("a name")
    name, bracket, inside = (part.strip() for part in text.partition("["))
    if referable and (not name.isidentifier() or name in _OPERATORS):
        raise key.error(
            f"'{name}' cannot be a name; use letters, digits and _, starting with a letter, and "
            "write indices as name[S]"
        )
    if not bracket:
        return Key(name)
    if not inside.endswith("]"):
        raise key.error(
            f"'{text}' lacks its closing bracket; inside braces, put such a key in quotes"
        )
    loops, *condition = re.split(r"\bif\b", inside[:-1], maxsplit=1)
    try:
        tree = parse(loops)
        parts = tree.elts if isinstance(tree, ast.Tuple) else [tree]
        return Key(name, tuple(map(_index, parts)), parse(condition[0]) if condition else None)
    except Mistake as mistake:
        raise key.error(f"{mistake}; write a key as name[i in S, j in T if CONDITION]") from None


def _index(node: ast.expr) -> tuple[str | None, ast.expr]:
    match node:
        case ast.Compare(left=ast.Name() as index, ops=[ast.In()], comparators=[members]):
            return name_of(index), members
        case ast.Compare():
            raise Mistake(f"'{shown(node)}' is no index")
    return None, node
