"""Calls of networks in expressions, and their outputs."""

import ast
from typing import TYPE_CHECKING, Any

from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Mistake, shown
from relumip.problem.values import Family, Linear, Member, Outputs, Scope, linear

if TYPE_CHECKING:
    from relumip.problem.evaluate import Compiled, Evaluator


def network_call(evaluator: "Evaluator", node: ast.Call) -> "Compiled[Any]":
    callee, arguments = evaluator.value(node.func), evaluator.flat(node.args)

    def called(scope: Scope) -> Outputs:
        if isinstance(network := callee(scope), Surrogate):
            inputs = list(map(linear, arguments(scope)))
            return Outputs(network.name, evaluator.draft.call(network, inputs))
        if isinstance(network, Family) and network.kind == "network":
            raise Mistake(
                f"{network.name} is indexed; call one of them, as in {network.name}[i](...)"
            )
        raise Mistake(f"'{shown(node.func)}' is not a network; write a product as a * (b + c)")

    return called


def output(outputs: Outputs, position: Member, node: ast.expr) -> Linear:
    count = len(outputs.columns)
    if isinstance(position, str) or position % 1 != 0 or not -count <= position < count:
        raise Mistake(
            f"{outputs.network} has no output {shown(node)}; they count from 0 to {count - 1}"
        )
    return Linear({outputs.columns[int(position)]: 1.0})
