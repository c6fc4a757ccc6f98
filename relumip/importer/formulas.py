"""Follows which tensors are a function of one other tensor, the same for each element.

Exporters spell an activation as several operators. `recognition` finds it again from its formula.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from relumip.arrays import Floats
from relumip.importer.node import Node
from relumip.importer.operators.arithmetic import cast_type, is_float
from relumip.importer.operators.piecewise import hard_sigmoid_line
from relumip.importer.operators.smooth import SMOOTH, curve_of
from relumip.importer.tensor import Affine, UnsupportedError
from relumip.network.curves import erfc

Function = Callable[..., Any]
#: No spelling of an activation chains more operators than this.
_LONGEST = 24
_TESTS: dict[str, Function] = {
    "And": np.logical_and,
    "Equal": np.equal,
    "Greater": np.greater,
    "GreaterOrEqual": np.greater_equal,
    "Less": np.less,
    "LessOrEqual": np.less_equal,
    "Not": np.logical_not,
    "Or": np.logical_or,
}
_FUNCTIONS: dict[str, Function] = _TESTS | {
    "Abs": np.abs,
    "Add": np.add,
    "Div": np.divide,
    "Erf": lambda x: 1 - erfc(x),
    "Erfc": erfc,
    "Expm1": np.expm1,
    "Identity": lambda x: x,
    "Log": np.log,
    "Log1p": np.log1p,
    "Max": lambda *operands: reduce(np.maximum, operands),
    "Min": lambda *operands: reduce(np.minimum, operands),
    "Mul": np.multiply,
    "Neg": np.negative,
    "Pow": np.power,
    "Reciprocal": np.reciprocal,
    "Relu": lambda x: np.maximum(x, 0.0),
    "Sign": np.sign,
    "Sqrt": np.sqrt,
    "Sub": np.subtract,
    "Sum": lambda *operands: sum(operands),
    "Where": np.where,
}
_CURVED = (*SMOOTH, "Erf", "Erfc", "Expm1", "Log", "Log1p", "Pow", "Reciprocal")


@dataclass(eq=False)
class Formula:
    """A tensor as `function` of its operands, which are formulas and numbers.

    It is a function of each of its `roots` alone, nearest first. `value` is the tensor itself.
    """

    value: Any
    shape: tuple[int, ...]
    dtype: np.dtype
    kind: str = ""
    function: Function = _FUNCTIONS["Identity"]
    operands: tuple["Formula | float", ...] = ()
    roots: tuple["Formula", ...] = ()
    depth: int = 0

    @property
    def variables(self) -> list["Formula"]:
        return [operand for operand in self.operands if isinstance(operand, Formula)]

    @property
    def is_curved(self) -> bool:
        """Whether its last operator is not piecewise linear."""
        if self.kind == "Div":
            return isinstance(self.operands[1], Formula)
        return self.kind in _CURVED or (self.kind == "Mul" and len(self.variables) > 1)

    def steps(self, root: "Formula") -> list["Formula"]:
        """The formulas after `root`, each after its operands, and this one last."""
        found, stack = {self: None}, [self]
        while stack:
            new = [v for v in stack.pop().variables if v is not root and v not in found]
            found.update(dict.fromkeys(new))
            stack += new
        return sorted(found, key=lambda step: step.depth)

    def trace(self, root: "Formula", points: Floats) -> dict["Formula", Floats]:
        """The values of all steps, where `root` has these."""
        values = {root: points}
        for step in self.steps(root):
            operands = (values[o] if isinstance(o, Formula) else o for o in step.operands)
            values[step] = np.asarray(step.function(*operands), dtype=float)
        return values


def start(value: Any) -> Formula | None:
    """A tensor of which nothing more is known, if others can be functions of it."""
    if isinstance(value, Affine) and is_float(value.dtype):
        return Formula(value, value.shape, value.dtype)
    return None


def formula_of(node: Node, known: Sequence[Formula | None]) -> Formula | None:
    """That of the node's result, still without its value. `known` has those of its inputs."""
    function = _function(node)
    inputs = list(zip(node.inputs, known, strict=True))[: 1 if node.kind == "CastLike" else None]
    variables = [formula for _, formula in inputs if formula]
    if function is None or not variables:
        return None
    shape = variables[0].shape
    operands: list[Formula | float] = []
    for value, formula in inputs:
        if formula is None and not _is_one_number(value, shape):
            return None
        operands.append(formula or (np.nan if value is None else float(value.flat[0])))
    depth = 1 + max(variable.depth for variable in variables)
    roots = tuple(
        root
        for root in (variables[0], *variables[0].roots)
        if depth - root.depth <= _LONGEST and all(root is v or root in v.roots for v in variables)
    )
    if not roots:
        return None
    if node.kind in ("Cast", "CastLike"):
        dtype = cast_type(node)
    elif node.kind in _TESTS:
        dtype = np.dtype(bool)
    else:
        value, formula = inputs[-1 if node.kind == "Where" else 0]
        dtype = (formula or value).dtype
    if dtype.kind != "b" and not is_float(dtype):
        return None
    return Formula(None, shape, dtype, node.kind, function, tuple(operands), roots, depth)


def _is_one_number(value: Any, shape: tuple[int, ...]) -> bool:
    """Whether an operand is left out, or is the same for each element of a tensor of this shape."""
    if not isinstance(value, np.ndarray):
        return value is None
    sizes = zip(value.shape[::-1], shape[::-1], strict=False)
    fits = value.ndim <= len(shape) and all(own in (1, size) for own, size in sizes)
    is_number = value.size > 0 and value.dtype.kind not in "OUSc"
    return fits and is_number and bool(np.all(value == value.flat[0]))


def _function(node: Node) -> Function | None:
    """What the node does to one element, if it treats each on its own. Truth is 1 or 0."""
    if node.kind in SMOOTH:
        try:
            outer, activation, inner = curve_of(node)
        except UnsupportedError:
            return None
        return lambda x: outer * activation.values(inner * x)
    if node.kind in ("Cast", "CastLike"):
        return (lambda x: x != 0) if cast_type(node).kind == "b" else _FUNCTIONS["Identity"]
    if node.kind == "Clip":  # an end that is left out is NaN
        ends = node.attribute("min", np.nan), node.attribute("max", np.nan)
        return lambda x, low=ends[0], high=ends[1]: np.fmin(np.fmax(x, low), high)
    if node.kind == "HardSigmoid":
        slope, centre = hard_sigmoid_line(node)
        return lambda x: np.clip(slope * x + centre, 0.0, 1.0)
    return _FUNCTIONS.get(node.kind)
