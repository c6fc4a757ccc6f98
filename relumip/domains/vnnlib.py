"""The input box of a VNN-LIB file, of version 1 or 2. What it says of the outputs is left out."""

import math
import operator
import re
from collections.abc import Iterable
from decimal import Decimal, DefaultContext, localcontext
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relumip.domains.forms import Form, read_forms
from relumip.domains.intervals import Interval, fitted
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.text.numbers import comma_hint, plain_number

_NUMBERED = re.compile(r"X_(\d{1,9})", re.IGNORECASE)
_INDEXED = re.compile(r"([^\s\[]+)\s*(?:\[\s*(\d{1,9}(?:\s*,\s*\d{1,9})*)?\s*\])?")
#: Whether the left side is held from below, and from above.
_RELATIONS = {
    **dict.fromkeys(("<=", "<"), (False, True)),
    **dict.fromkeys((">=", ">"), (True, False)),
    **dict.fromkeys(("=", "=="), (True, True)),
}
_OPEN = (-math.inf, math.inf)
_NO_BOUND = "is not a bound on one input, such as (<= X_0 1.5); a domain is a box"

#: The low and high end of each input that has one.
Box = dict[int, tuple[float, float]]


class _Term(NamedTuple):
    """`weight * x[input] + constant`. In decimals, 0.1 x <= 0.3 gives 3, and not just under it."""

    input: int | None
    weight: Decimal
    constant: Decimal


class _Inputs:
    """Numbers the inputs: `X_3` in version 1, and elements of the declared tensors in version 2."""

    def __init__(self, root: Form, network: Network) -> None:
        self._network = network
        #: The number of each tensor's first element, and its shape.
        self._tensors: dict[str, tuple[int, tuple[int, ...]]] = {}
        networks = root.inner("declare-network")
        if len(networks) > 1:
            raise networks[1].error("declares a second network; keep one in the file")
        size = 0
        for form in networks[0].inner("declare-input") if networks else []:
            words = list(form.words())
            typed = _indexed(words[2]) if len(words) > 2 else None
            if typed is None or words[1] in self._tensors:
                raise form.error("declare each input once, as in (declare-input X float32 [1,3])")
            self._tensors[words[1]] = size, typed[1]
            size += math.prod(typed[1])
        if networks and size != network.n_inputs:
            raise networks[0].error(
                f"declares {size} inputs, but {network.name} has {network.n_inputs}"
            )

    def has(self, word: str) -> bool:
        if self._tensors:
            return word.partition("[")[0].strip() in self._tensors
        return bool(_NUMBERED.fullmatch(word))

    def number(self, word: str, form: Form) -> int:
        if not self._tensors:
            if (number := int(word[2:])) >= self._network.n_inputs:
                raise form.error(
                    f"names {word}, but {self._network.name} has {self._network.n_inputs} inputs"
                )
            return number
        first, shape = self._tensors[word.partition("[")[0].strip()]
        found = _indexed(word)
        if found is None or len(found[1]) != len(shape) or any(map(operator.ge, found[1], shape)):
            raise form.error(f"{word} is outside the declared shape {list(shape)}; count from 0")
        return first + (int(np.ravel_multi_index(found[1], shape)) if shape else 0)

    def name(self, number: int) -> str:
        for name, (first, shape) in self._tensors.items():
            if number < first + math.prod(shape):
                return f"{name}[{','.join(map(str, np.unravel_index(number - first, shape)))}]"
        return f"X_{number}"


def _indexed(word: str) -> tuple[str, tuple[int, ...]] | None:
    match = _INDEXED.fullmatch(word)
    return (match[1], tuple(map(int, re.findall(r"\d+", match[2] or "")))) if match else None


def read_vnnlib(path: Path, network: Network) -> Domain:
    root = read_forms(path)
    for form in root.inner("vnnlib-version"):
        if not re.fullmatch(r"<?[12](\.\d+)*>?", version := "".join(list(form.words())[1:])):
            raise form.error(f"is of version {version}, but only VNN-LIB 1 and 2 are read")
    inputs = _Inputs(root, network)
    with localcontext(DefaultContext):
        box = _intersection(_box(form, inputs) for form in root.inner("assert"))
    intervals = [Interval(str(path), *box.get(i, _OPEN)) for i in range(network.n_inputs)]
    for number, (_, low, high) in enumerate(intervals):
        if low == -math.inf or high == math.inf:
            name = inputs.name(number)
            raise root.error(
                f"{name} is not bounded on both sides, and {network.name} has {network.n_inputs} "
                f"inputs; add (assert ({'<=' if high == math.inf else '>='} {name} ...))"
            )
    ends = fitted(intervals, network, "input", str(path))
    return Domain(ends, Bounds.unbounded(network.n_outputs), path.name)


def _intersection(boxes: Iterable[Box]) -> Box:
    common: Box = {}
    for box in boxes:
        for number, (low, high) in box.items():
            lower, upper = common.get(number, _OPEN)
            common[number] = max(low, lower), min(high, upper)
    return common


def _box(form: Form, inputs: _Inputs) -> Box:
    if not any(map(inputs.has, form.words())):
        return {}
    parts = form.parts[1:]
    if form.head in _RELATIONS and len(parts) > 1:
        try:
            terms = [_term(part, form, inputs) for part in parts]
            return _intersection(_bound(left, right, form) for left, right in pairwise(terms))
        except ArithmeticError:
            raise form.error("divides by zero, or has a number that is too large") from None
    boxes = [_box(part, inputs) for part in parts if isinstance(part, Form)]
    if form.head not in ("assert", "and", "or") or not boxes:
        raise form.error(_NO_BOUND)
    if form.head == "or" and any(box != boxes[0] for box in boxes):
        raise form.error("gives several boxes of inputs; keep one in the file")
    return _intersection(boxes)


def _bound(left: _Term, right: _Term, form: Form) -> Box:
    """With left - right = w x + c, x is held against -c / w: on the other side if w < 0."""
    number, weight, constant = _sum(left, _negated(right), form)
    below, above = _RELATIONS[form.head][:: -1 if weight < 0 else 1]
    if number is None or not weight:
        if (below and constant < 0) or (above and constant > 0):
            raise form.error("holds for no input; correct its numbers")
        return {}
    end = float(-constant / weight) + 0.0
    return {number: (end if below else -math.inf, end if above else math.inf)}


def _term(part: Form | str, outer: Form, inputs: _Inputs) -> _Term:
    if isinstance(part, str):
        if inputs.has(part):
            return _Term(inputs.number(part, outer), Decimal(1), Decimal(0))
        if (value := plain_number(part)) is None:
            raise outer.error(f"'{part[:40]}' is no number and no input.{comma_hint(part)}")
        return _Term(None, Decimal(0), Decimal(repr(value)))
    if part.head not in ("+", "-", "*", "/") or len(part.parts) < 2:
        raise part.error(_NO_BOUND)
    first, *rest = (_term(inner, part, inputs) for inner in part.parts[1:])
    if part.head == "-" and not rest:
        return _negated(first)
    if part.head in ("+", "-"):
        added = rest if part.head == "+" else map(_negated, rest)
        return reduce(lambda total, term: _sum(total, term, part), added, first)
    for factor in rest:
        if part.head == "*" and first.input is None:
            first, factor = factor, first
        if factor.input is not None:
            raise part.error(_NO_BOUND)
        scale = operator.mul if part.head == "*" else operator.truediv
        weight, constant = (scale(value, factor.constant) for value in first[1:])
        first = _Term(first.input, weight, constant)
    return first


def _negated(term: _Term) -> _Term:
    return _Term(term.input, -term.weight, -term.constant)


def _sum(first: _Term, second: _Term, form: Form) -> _Term:
    numbers = {first.input, second.input} - {None}
    if len(numbers) > 1:
        raise form.error(_NO_BOUND)
    return _Term(
        next(iter(numbers), None), first.weight + second.weight, first.constant + second.constant
    )
