"""Turns Pyomo's expressions into linear functions of a draft's columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes

from relumip.problem.algebra import OF_TERMS, Algebra
from relumip.problem.draft import Draft
from relumip.problem.functions import extreme
from relumip.problem.syntax import Mistake, shortened
from relumip.problem.values import Linear, Scalar, linear, total

_SUPPORTED = "products, quotients, powers, sqrt, exp, log, log10, tanh and abs"


@dataclass(frozen=True)
class _Exponential:
    """constant + weight * exp(argument). It is no term yet, as it may be part of a sigmoid."""

    argument: Linear
    weight: float = 1.0
    constant: float = 0.0


_Value = Scalar | _Exponential


class Terms(nodes.StreamBasedExpressionVisitor):
    """`variable` gives the value of a Pyomo variable. The visitor has no limit on depth."""

    def __init__(self, draft: Draft, variable: Callable[[Any], Scalar]) -> None:
        super().__init__()
        self._draft = draft
        self._variable = variable
        self._algebra = Algebra(draft)
        #: The values of named expressions, by their ids.
        self._named: dict[int, _Value] = {}

    def scalar(self, expression: Any) -> Scalar:
        return self._settled(self.walk_expression(expression))

    def initializeWalker(self, root: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, root, 0)

    def beforeChild(self, _parent: Any, node: Any, _position: int) -> tuple[bool, Any]:
        if node is None:
            raise Mistake("an Expression has no value; give it one")
        if type(node) in native_types:
            return False, _number(node)
        if not hasattr(node, "is_expression_type"):  # a type of number that Pyomo has not met
            return False, _number(node)
        if node.is_expression_type():
            return id(node) not in self._named, self._named.get(id(node))
        if node.is_variable_type():
            return False, self._variable(node)
        if not node.is_numeric_type():
            raise Mistake(f"{node} is no number; index it, or use a Var or a Param")
        if (number := node(exception=False)) is None:
            raise Mistake(f"the Param {node.name} has no value; give it one")
        return False, _number(number)

    def enterNode(self, node: Any) -> tuple[Sequence[Any], list[_Value]]:
        """A choice on data has only the branch that applies."""
        if not isinstance(node, nodes.Expr_ifExpression):
            return node.args, []
        condition, then, otherwise = node.args
        if not nodes.is_fixed(condition):
            raise Mistake(
                f"{_text(node)} chooses by a variable; write the choice with a binary b, as in "
                "b * x + (1 - b) * y"
            )
        return [then if Terms(self._draft, self._variable).scalar(condition) else otherwise], []

    def exitNode(self, node: Any, values: list[_Value]) -> _Value:
        self._draft.run.check()
        if node.is_named_expression_type():
            self._named[id(node)] = values[0]
            return values[0]
        if isinstance(node, nodes.Expr_ifExpression):
            return values[0]
        if isinstance(node, nodes.SumExpression):
            return self._sum(values)
        if all(isinstance(value, float) for value in values):
            return _calculated(node, values)
        if isinstance(node, nodes.ProductExpression):
            return self._product(*values)
        if isinstance(node, nodes.NegationExpression):
            return self._product(-1.0, values[0])
        if isinstance(node, nodes.DivisionExpression):
            if values[1] == 0:
                raise Mistake(f"{_text(node)} divides by zero")
            return self._quotient(*values)
        if isinstance(node, nodes.PowExpression):
            return self._power(node, *values)
        return self._function(node, list(map(self._settled, values)))

    def _settled(self, value: _Value) -> Scalar:
        if not isinstance(value, _Exponential):
            return value
        term = self._algebra.function("exp", value.argument)
        return total((term, value.constant), (value.weight, 1.0))

    def _sum(self, values: list[_Value]) -> _Value:
        varying = [value for value in values if not isinstance(value, float)]
        if len(varying) == 1 and isinstance(only := varying[0], _Exponential):
            numbers = [value for value in values if isinstance(value, float)]
            return _Exponential(only.argument, only.weight, only.constant + sum(numbers))
        return total(map(self._settled, values))

    def _product(self, left: _Value, right: _Value) -> _Value:
        for number, other in ((left, right), (right, left)):
            if isinstance(number, float) and isinstance(other, _Exponential):
                if number == 0:
                    return 0.0
                return _Exponential(other.argument, number * other.weight, number * other.constant)
        return self._algebra.product(self._settled(left), self._settled(right))

    def _quotient(self, above: _Value, below: _Value) -> _Value:
        """Finds the sigmoids: with s = sigmoid(-u - log(b / a)),

        1 / (a + b e^u) = s / a    and    e^u / (a + b e^u) = (1 - s) / b.
        """
        if isinstance(below, float):
            return self._product(above, 1 / below)
        if not isinstance(below, _Exponential) or below.weight * below.constant <= 0:
            return self._product(above, self._algebra.power(linear(self._settled(below)), -1.0))
        a, b = below.constant, below.weight
        argument = total((below.argument, math.log(abs(b)) - math.log(abs(a))), (-1.0, -1.0))
        if isinstance(above, _Exponential) and above.argument == below.argument:
            return self._between(above.weight / b, above.constant / a, argument)
        s = self._algebra.function("sigmoid", argument)
        return self._product(above, total((s,), (1 / a,)))

    def _between(self, start: float, end: float, argument: Scalar) -> Scalar:
        """start + (end - start) sigmoid(argument), from the end nearer to 0, so nothing cancels."""
        if abs(end) < abs(start):
            return self._between(end, start, total((argument,), (-1.0,)))
        return total((self._algebra.function("sigmoid", argument), start), (end - start, 1.0))

    def _power(self, node: Any, base: _Value, exponent: _Value) -> _Value:
        if exponent == -1:
            return self._quotient(1.0, base)
        base, exponent = self._settled(base), self._settled(exponent)
        if isinstance(exponent, float):
            return self._algebra.power(linear(base), exponent)
        if isinstance(base, float) and not base > 0:
            raise Mistake(f"{_text(node)} has a variable exponent, so its base must be above 0")
        logarithm = self._algebra.function("log", base)
        return self._algebra.function("exp", self._algebra.product(logarithm, exponent))

    def _function(self, node: Any, values: list[Scalar]) -> _Value:
        if isinstance(node, nodes.ExternalFunctionExpression):
            raise Mistake(
                f"{node.getname()} is an external function, which cannot be bounded; write it out "
                f"with {_SUPPORTED}, or fit a network to it and embed that"
            )
        name = node.getname()
        if name in ("abs", "min", "max"):
            arguments = ", ".join(self._draft.text(linear(value)) for value in values[:30])
            return extreme(self._draft, name, values, f"{name}({shortened(arguments)})")
        if name == "exp":
            return _Exponential(linear(values[0]))
        if name == "log10":
            return total((self._algebra.function("log", values[0]),), (1 / math.log(10),))
        if name in OF_TERMS:
            return self._algebra.function(name, values[0])
        raise Mistake(
            f"{_text(node)} is not supported on variables; use {_SUPPORTED}, or fit a network to "
            "it and embed that"
        )


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise Mistake(f"{shortened(repr(value))} is no number; give one") from None


def _calculated(node: Any, numbers: list[_Value]) -> float:
    """Any function may be taken of numbers, of which fixed variables are some."""
    try:
        return float(node._apply_operation(numbers))
    except (ArithmeticError, TypeError, ValueError):
        raise Mistake(f"{_text(node)} has no finite value; check the data in it") from None


def _text(node: Any) -> str:
    return f"'{shortened(str(node))}'"
