"""Products, quotients, powers and functions of linear functions, as terms of a draft.

Scales are drawn out of factors, so that more terms are equal. Constants stay inside, as the terms
of (x - 1e6) * (y - 1e6) would cancel. Only beside a binary are they drawn out too.
"""

import math
from collections.abc import Callable

from relumip.network.activation import PRODUCT, Activation
from relumip.problem.draft import Draft
from relumip.problem.model import Switch
from relumip.problem.ranges import Ranges
from relumip.problem.values import Linear, Scalar, linear, total

#: A scale is drawn out of a power only while the two stay within so many orders of magnitude.
_ORDERS = 12


class Algebra:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        #: The two factors of each column that is a product of binaries.
        self._conjunctions: dict[int, tuple[Linear, Linear]] = {}
        #: The columns whose names have an operator outside all brackets.
        self._compounds: set[int] = set()

    def product(self, left: Scalar, right: Scalar) -> Scalar:
        if isinstance(left, float):
            return total((right,), (left,))
        if isinstance(right, float):
            return total((left,), (right,))
        factors = sorted((left, right), key=lambda factor: len(factor.weights))
        for first, second in (factors, factors[::-1]):
            if all(map(self._is_binary, first.weights)):
                return self._by_binaries(first, second)
        (scale, first), (other_scale, second) = map(_normalised, factors)
        if first.weights == second.weights:  # u (u + c) = u^2 + c u
            first, second = self._smaller_first(first, second)
            terms = self.power(first, 2.0), total((first,), (second.constant - first.constant,))
            return total(terms, [scale * other_scale] * 2)
        pair = sorted((first, second), key=lambda factor: factor.key)
        name = " * ".join(map(self._factor_text, pair))
        column = self._draft.term(name, PRODUCT, pair)
        self._compounds.add(column)
        return total((Linear({column: 1.0}),), (scale * other_scale,))

    def power(self, base: Linear, exponent: float) -> Scalar:
        linear(exponent)  # which must be finite
        is_binary = base.column is not None and self._is_binary(base.column)
        if exponent == 0:
            return 1.0
        if exponent == 1 or (is_binary and exponent > 0):
            return base
        scale, inner = _normalised(base)
        if not exponent.is_integer() or abs(exponent * math.log10(abs(scale))) > _ORDERS:
            scale, inner = 1.0, base
        text = self._factor_text(inner)
        if inner.column in self._compounds:
            text = f"({text})"
        names = {0.5: f"sqrt({self._draft.text(inner)})", -1.0: f"1 / {text}"}
        name = names.get(exponent, f"{text} ** {exponent:g}")
        column = self._draft.term(name, Activation("power", exponent), [inner])
        if exponent != 0.5:
            self._compounds.add(column)
        return Linear({column: math.pow(scale, exponent)})

    def function(self, name: str, argument: Scalar) -> Scalar:
        if isinstance(argument, float):
            return OF_TERMS[name](argument)
        if name == "sqrt":
            return self.power(argument, 0.5)
        label = f"{name}({self._draft.text(argument)})"
        return Linear({self._draft.term(label, Activation(name), [linear(argument)]): 1.0})

    def _smaller_first(self, *factors: Linear) -> tuple[Linear, Linear]:
        """Of two that differ by a constant. The larger one's square would cancel against c u.

        The one with the larger constant is first only if it is nearer to 0 over the whole range.
        """
        near, far = sorted(factors, key=lambda factor: abs(factor.constant))
        mean = Linear(near.weights, (near.constant + far.constant) / 2)
        low, high = Ranges().of_sum(self._draft, mean)
        is_far_smaller = low >= 0 if far.constant < near.constant else high <= 0
        return (far, near) if is_far_smaller else (near, far)

    def _is_binary(self, column: int) -> bool:
        return column in self._conjunctions or self._draft.is_binary(column)

    def _by_binaries(self, binaries: Linear, other: Linear) -> Scalar:
        """(c + sum of w b) y = c y + sum of w (b y), and each b y is linear."""
        column, weight = next(iter(binaries.weights.items()))
        if len(binaries.weights) == 1 and binaries.constant == -weight:
            return total((self._switched(column, 0, other),), (-weight,))
        terms = [self._switched(column, 1, other) for column in binaries.weights]
        return total([*terms, other], [*binaries.weights.values(), binaries.constant])

    def _switched(self, binary: int, wanted: int, value: Linear) -> Scalar:
        """`value` where the binary is as wanted, and else 0."""
        if binary in self._conjunctions:
            first, second = self._conjunctions[binary]
            on = self.product(first, self.product(second, value))
            return on if wanted else total((value, on), (1.0, -1.0))
        gate = Linear({binary: 1.0}) if wanted else Linear({binary: -1.0}, 1.0)
        own = value.weights.get(binary, 0.0)
        if own:  # b b = b
            rest = total((value, Linear({binary: 1.0}), float(wanted)), (1.0, -own, own))
            return self.product(gate, rest)
        scale, inner = _normalised(Linear(value.weights))
        name = f"{self._factor_text(gate)} * {self._factor_text(inner)}"
        column = self._draft.switched(name, Switch(binary, wanted), inner)
        self._compounds.add(column)
        if inner.column is not None and self._is_binary(inner.column):
            self._conjunctions[column] = gate, inner
        return total((Linear({column: scale}), gate), (1.0, value.constant))

    def _factor_text(self, factor: Linear) -> str:
        text = self._draft.text(factor)
        return f"({text})" if factor.column is None else text


def _sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(-x)) if x > 0 else math.exp(x) / (1 + math.exp(x))


#: The functions that take variables, as they are on numbers.
OF_TERMS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "tanh": math.tanh,
    "sigmoid": _sigmoid,
}


def _normalised(value: Linear) -> tuple[float, Linear]:
    """A scale, and what is left: its largest weight is 1, or of several such the first."""
    weights = linear(value).weights
    scale = weights[max(weights, key=lambda column: (abs(weights[column]), -column))]
    scaled = {column: weight / scale for column, weight in weights.items()}
    return scale, linear(Linear(scaled, value.constant / scale + 0.0))
