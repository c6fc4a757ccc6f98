"""What operators and functions do with values. The node is there for the messages."""

import ast
import math
import operator
from collections.abc import Callable, Collection
from typing import Any

from relumip.problem.algebra import OF_TERMS, Algebra
from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Mistake, shown
from relumip.problem.values import Family, Linear, Member, Members, Outputs, Scalar, Text, total

PRODUCTS: dict[type, Callable[[float, float], float]] = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}
COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
OF_NUMBERS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "floor", "ceil")},
    **OF_TERMS,
    "round": round,
}
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
#: YAML 1.1 has these as truth values too, but they may be names.
_TRUTH_WORDS = {"yes": 1.0, "on": 1.0, "no": 0.0, "off": 0.0}


def as_float(number: float) -> float:
    return float(number) if abs(number) < 1e308 else math.inf if number > 0 else -math.inf


def as_scalar(value: Any, node: ast.expr) -> Scalar:
    if isinstance(value, (Linear, float)):
        return value
    if isinstance(value, Outputs) and len(value.values) == 1:
        return value.values[0]
    raise Mistake(_no_scalar(value, shown(node)))


def as_compared(value: Member, others: Collection[Member] | Members, node: ast.expr) -> Member:
    """A name differs from every number. A text that was meant as a number must not pass for one."""
    if not isinstance(value, Text):
        return value
    word = value.lower()
    is_plain = not (value.is_meant_as_number or word in _TRUTH_VALUES or word in _TRUTH_WORDS)
    if is_plain or all(isinstance(other, str) for other in others):
        return value
    if word in _TRUTH_VALUES:
        return _TRUTH_VALUES[word]
    if word in _TRUTH_WORDS and _TRUTH_WORDS[word] in others and not value.is_among_numbers:
        raise Mistake(
            f"{shown(node)} is the text '{value}', but is compared with a number; write true or "
            f'false for it, or compare it with "{value}"'
        )
    if value.is_meant_as_number:
        raise Mistake(_no_scalar(value, shown(node)))
    return value


def product(left: Scalar, right: Scalar, node: ast.BinOp, algebra: Algebra) -> Scalar:
    kind = type(node.op)
    if kind is ast.Mult and isinstance(left, float):
        left, right = right, left
    if isinstance(right, float):
        if isinstance(left, float):
            return calculated(PRODUCTS[kind], node, left, right)
        if kind is ast.Mult:
            return total((left,), (right,))
        if kind is ast.Div:
            return total((left,), (calculated(operator.truediv, node, 1.0, right),))
        if kind is ast.Pow:
            assert isinstance(left, Linear)
            return algebra.power(left, right)
    elif kind is ast.Mult:
        return algebra.product(left, right)
    elif kind is ast.Div:
        return algebra.product(left, algebra.power(right, -1.0))
    elif kind is ast.Pow:
        if isinstance(left, float) and not left > 0:
            raise Mistake(f"'{shown(node)}' has a variable exponent, so its base must be above 0")
        return algebra.function("exp", algebra.product(algebra.function("log", left), right))
    raise Mistake(f"'{shown(node)}' depends on variables, but // and % take numbers")


def calculated(function: Callable[..., float], node: ast.expr, *numbers: float) -> float:
    try:
        return float(function(*numbers))
    except ZeroDivisionError:
        raise Mistake(f"'{shown(node)}' divides by zero") from None
    except (ValueError, OverflowError):
        raise Mistake(f"'{shown(node)}' has no finite value") from None


def _no_scalar(value: Any, text: str) -> str:
    if isinstance(value, Outputs):
        first = value.names[0] if value.names else ""
        pick = f".{first}" if first.isidentifier() else "[0]"
        return f"{value.network} has {len(value.values)} outputs; pick one, as in {text}{pick}"
    if isinstance(value, str):
        return f"{text} is the text '{value}', where a number is needed{_about_text(value, text)}"
    if isinstance(value, Surrogate) or (isinstance(value, Family) and value.kind == "network"):
        return f"{text} is a network; call it with its inputs, as in {text}(x)"
    if isinstance(value, Family) and value.whole is not None:
        whole = value.whole
        return (
            f"{whole.name} takes {whole.n_indices} indices, so {text} is a whole row; give all its "
            f"indices, or add it up with sum({text})"
        )
    if isinstance(value, Members):
        return (
            f"{text} is a set, where a number is needed; loop with `for i in {text}`, or take "
            f"len({text}), min({text}) or max({text})"
        )
    if isinstance(value, Family):
        return f"{text} is indexed; give an index, as in {text}[i], or add it up with sum({text})"
    return f"'{text}' is several values, where one is needed; write numbers with a decimal point"


def _about_text(value: str, text: str) -> str:
    """A text that is no parameter's is mostly a set's member, as `t` in `stock[t - 1]`."""
    if isinstance(value, Text):
        return f" ({value.reason})"
    if not text.isidentifier():
        return ""
    return (
        ". To link each member of a set to the one before, number them instead, as in 1..24; or "
        f"list the earlier ones in a parameter, and write x[before[{text}]] if {text} != min(S)"
    )
