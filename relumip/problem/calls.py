"""Calls of networks in expressions, and their outputs."""

import ast
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from relumip.errors import suggestion
from relumip.problem import doubts
from relumip.problem.arguments import Argument, chosen, in_order, input_names
from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Mistake, as_parsed, name_of, shortened, shown, unmarked
from relumip.problem.values import Family, Linear, Member, Outputs, Scalar, Scope, linear, spelt
from relumip.text.listing import listing

if TYPE_CHECKING:
    from relumip.problem.evaluate import Compiled, Evaluator

#: What an expression gives a network, as one or more arguments.
_Given = Callable[[Scope, Surrogate], list[Argument]]


def network_call(evaluator: "Evaluator", node: ast.Call) -> "Compiled[Any]":
    callee = evaluator.value(node.func)
    leading = [_given(evaluator, argument) for argument in node.args]
    keywords = [(name, _given(evaluator, value)) for name, value in _keywords(evaluator, node)]
    checked: set[tuple[str, ...]] = set()

    def check_order(network: Surrogate, arguments: Sequence[Argument]) -> None:
        if network.input_names in checked:
            return
        checked.add(network.input_names)
        written = [expression for _, expression in arguments]
        for doubt in doubts.about_call(node.func, input_names(network), written):
            evaluator.run.warn(f"{evaluator.draft.label.place}: {doubt}")

    def called(scope: Scope) -> Outputs:
        declared = _network(callee(scope), node.func)
        first = [argument for given in leading for argument in given(scope, declared)]
        named = [_single(name(scope), given(scope, declared)) for name, given in keywords]
        network, numbers = chosen(declared, in_order(declared, first, named))
        check_order(declared, first)
        inputs = list(map(linear, numbers))
        columns = evaluator.draft.call(network, inputs)
        values: Sequence[Scalar]
        if not evaluator.folds_calls or any(argument.weights for argument in inputs):
            values = [Linear({column: 1.0}) for column in columns]
        else:
            values = _numbers(network, inputs, node)
            evaluator.n_folded += 1
        return Outputs(declared.name, values, declared.output_names)

    return called


def _network(callee: object, node: ast.expr) -> Surrogate:
    if isinstance(callee, Surrogate):
        return callee
    if isinstance(callee, Family) and callee.kind == "network":
        raise Mistake(f"{callee.name} is indexed; call one of them, as in {callee.name}[i](...)")
    if isinstance(callee, Family):
        raise Mistake(f"'{shown(node)}' is not a network; write its index as {callee.name}[i]")
    raise Mistake(f"'{shown(node)}' is not a network; write a product as a * (b + c)")


def _numbers(network: Surrogate, inputs: Sequence[Linear], node: ast.Call) -> list[float]:
    """The outputs of a call on constants.

    The call stays in the problem all the same. So it is held to its domain, reported, and checked
    against its file like any other, at these very values.
    """
    with np.errstate(all="ignore"):
        values = network.source.network.evaluate([argument.constant for argument in inputs])
    if not np.isfinite(values).all():
        raise Mistake(f"'{shown(node)}' overflows; check the order and the units of its arguments")
    return [float(value) for value in values]


def _keywords(evaluator: "Evaluator", node: ast.Call) -> Iterator[tuple["Compiled[str]", ast.expr]]:
    """Names and values, from `name=value`, and from `**{"any name": value}`."""

    def refuse(_: Scope) -> str:
        raise Mistake("after ** in a call, write names and values, as in **{'flow rate': x}")

    def spelling(name: ast.expr) -> "Compiled[str]":
        member = evaluator.member(name)
        return lambda scope: spelt(member(scope))

    for keyword in node.keywords:
        if keyword.arg is not None:
            yield spelling(ast.Constant(unmarked(keyword.arg))), keyword.value
        elif isinstance(keyword.value, ast.Dict):
            for name, value in zip(keyword.value.keys, keyword.value.values, strict=True):
                yield refuse if name is None else spelling(name), value
        else:
            yield refuse, keyword.value


def _single(name: str, arguments: list[Argument]) -> tuple[str, Argument]:
    if len(arguments) != 1:
        raise Mistake(
            f"the input '{name}' takes one value, but is given {len(arguments)}; "
            "pick one by its index"
        )
    return name, arguments[0]


def _given(evaluator: "Evaluator", node: ast.expr) -> _Given:
    """A category that is a name may go without quotes, if nothing else has that name."""
    value = evaluator.value(node)
    word = name_of(node) if isinstance(node, ast.Name) else ""

    def elements(found: Any) -> list[Argument]:
        if type(found) is Linear or type(found) is float or isinstance(found, str):
            return [(found, node)]
        if isinstance(found, Family) and any(isinstance(e, str) for e in found.elements.values()):
            found = list(found.elements.values())
        if isinstance(found, list):
            return [argument for part in found for argument in elements(part)]
        return [(scalar, node) for scalar in evaluator.elements(found, node)]

    def given(scope: Scope, network: Surrogate) -> list[Argument]:
        if word and word not in scope and word not in evaluator.names:
            texts = [c for c in network.source.categories if c.is_text]
            if any(word in category.known for category in texts):
                return [(word, node)]
            try:
                return elements(value(scope))
            except Mistake:
                if hint := suggestion(word, [text for c in texts for text in c.spellings]):
                    raise Mistake(
                        f"'{word}' is neither declared nor a category of {network.name}.{hint}"
                    ) from None
                raise
        return elements(value(scope))

    return given


def output(outputs: Outputs, position: Member, node: ast.expr) -> Scalar:
    """One output, by its name or by its position."""
    count = len(outputs.values)
    if isinstance(position, str) and position:
        return outputs.values[_named(outputs, position)]
    if isinstance(position, str) or position % 1 != 0 or not -count <= position < count:
        names = f", and are named {listing(outputs.names)}" if outputs.names else ""
        raise Mistake(
            f"{outputs.network} has no output {shown(node)}; "
            f"they count from 0 to {count - 1}{names}"
        )
    return outputs.values[int(position)]


def _named(outputs: Outputs, name: str) -> int:
    for names in (list(outputs.names), list(map(as_parsed, outputs.names))):
        if name in names:
            return names.index(name)
    start = f"{outputs.network} has no output '{name}'"
    if not outputs.names:
        raise Mistake(
            f"{start}; name its outputs with `outputs: [...]` under `networks`, or pick one by "
            f"position: they count from 0 to {len(outputs.values) - 1}"
        )
    hint = suggestion(name, outputs.names)
    odd = [own for own in outputs.names if not own.isidentifier() and f"'{own}'" in hint]
    raise Mistake(
        f"{start}; its outputs are {shortened(', '.join(outputs.names))}.{hint}"
        + (f" Write it as {outputs.network}(...)[{odd[0]!r}]" if odd else "")
    )
