"""Turns an expression's tree into a function of its indices.

That gives a number, a text, a set, a linear function or several. A tree is walked once, however
many indices it has. A mistake is raised when its part is evaluated, and so never in a branch that
is not taken.
"""

import ast
import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from relumip.errors import suggestion
from relumip.problem.algebra import Algebra
from relumip.problem.calls import network_call, output
from relumip.problem.draft import Draft
from relumip.problem.functions import FUNCTIONS, function
from relumip.problem.habits import remedy_for_name, remedy_for_node
from relumip.problem.operations import (
    COMPARISONS,
    PRODUCTS,
    as_compared,
    as_float,
    as_scalar,
    product,
)
from relumip.problem.sizes import check_steps
from relumip.problem.stopping import checked
from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Key, Mistake, Undecided, name_of, refusal, shown, unmarked
from relumip.problem.values import (
    Family,
    Index,
    Linear,
    Member,
    Members,
    Outputs,
    Scalar,
    Scope,
    span,
    total,
)
from relumip.run import Run

T = TypeVar("T")
Compiled = Callable[[Scope], T]

_CONSTANTS = {"inf": math.inf, "pi": math.pi}
_SIGNS = {ast.Add: 1.0, ast.Sub: -1.0, ast.UAdd: 1.0, ast.USub: -1.0}


class Evaluator:
    """`names` holds what has been declared.

    A callable there is a set or a named expression, which is worked out when it is first used.
    """

    def __init__(self, draft: Draft, run: Run) -> None:
        self.draft = draft
        self.names: dict[str, Any] = {}
        #: The kind of each name that a later section declares.
        self.upcoming: dict[str, str] = {}
        #: The key whose value is in hand, if that is known.
        self.key: Key | None = None
        #: Whether a call on constants is a number, and not its outputs' columns.
        self.folds_calls = True
        #: How many calls have given numbers so far.
        self.n_folded = 0
        #: How often the expression in hand is evaluated, so that limits apply before the work.
        self.repeats = 1
        self.algebra = Algebra(draft)
        self._steps = 0
        self.run = run

    @contextlib.contextmanager
    def calls_as_columns(self) -> Iterator[None]:
        """Within it, a call on constants gives its outputs' columns, like any other."""
        outer, self.folds_calls = self.folds_calls, False
        try:
            yield
        finally:
            self.folds_calls = outer

    def value(self, node: ast.expr) -> Compiled[Any]:
        match node:
            case ast.Name():
                return self._named(name_of(node))
            case ast.Subscript(value=holder, slice=index):
                return self._element(holder, index)
            case ast.Constant(value=int() | float() | str() as written):
                constant = written if isinstance(written, str) else as_float(written)
                return lambda _: constant
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(op=ast.LShift()):
                first, last = self.whole(node.left), self.whole(node.right)
                return lambda scope: span(first(scope), last(scope) + 1)
            case ast.BinOp(op=op) if type(op) in PRODUCTS:
                return self._product(node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op):
                operand, signs = self.scalar(node.operand), [_SIGNS[type(op)]]
                return lambda scope: total([operand(scope)], signs)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Call() if not isinstance(node.func, ast.Attribute):
                return self._call(node)
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                truth = self.truth(node)
                return lambda scope: float(truth(scope))
            case ast.IfExp():
                test = self.truth(node.test)
                body, other = self.value(node.body), self.value(node.orelse)
                return lambda scope: body(scope) if test(scope) else other(scope)
            case ast.List(elts=parts) | ast.Tuple(elts=parts):
                items = [self.value(part) for part in parts]
                return lambda scope: [item(scope) for item in items]
            case ast.Starred(value=inner):
                return self.value(inner)
            case (
                ast.GeneratorExp(elt=item, generators=loops)
                | ast.ListComp(elt=item, generators=loops)
            ):
                return self._generated(item, loops)
        hint = f"; {remedy}" if (remedy := remedy_for_node(node)) else ""
        return refusal(f"'{shown(node)}' is not part of the problem language{hint}")

    def scalar(self, node: ast.expr) -> Compiled[Scalar]:
        value = self.value(node)
        if _is_arithmetic(node):
            return value

        def scalar(scope: Scope) -> Scalar:
            found = value(scope)
            return (
                found if type(found) is Linear or type(found) is float else as_scalar(found, node)
            )

        return scalar

    def number(self, node: ast.expr) -> Compiled[float]:
        scalar = self.scalar(node)

        def number(scope: Scope) -> float:
            if isinstance(found := scalar(scope), Linear):
                raise Mistake(f"'{shown(node)}' depends on variables, where a number is needed")
            if math.isnan(found):
                raise Mistake(f"'{shown(node)}' has no value")
            return found

        return number

    def whole(self, node: ast.expr) -> Compiled[int]:
        number = self.number(node)

        def whole(scope: Scope) -> int:
            if not (found := number(scope)).is_integer():
                raise Mistake(f"'{shown(node)}' is {found:g}, where a whole number is needed")
            return int(found)

        return whole

    def member(self, node: ast.expr) -> Compiled[Member]:
        value = self.value(node)
        if isinstance(node, ast.Constant):
            return value

        def member(scope: Scope) -> Member:
            if type(found := value(scope)) is float or isinstance(found, str):
                return found
            if isinstance(found, Outputs) and len(found.values) == 1:
                found = found.values[0]
                if type(found) is float:
                    return found
            fault = f"'{shown(node)}' must be a number or a text that is known in advance"
            if isinstance(found, Members):
                raise Mistake(
                    f"{shown(node)} is a set, where one member is needed; name an index, as in "
                    f"`for i in {shown(node)}` or the key name[i in {shown(node)}]"
                )
            if isinstance(found, Linear):
                raise Undecided(f"{fault}; to switch on a variable, use implies(binary, ...)")
            raise Mistake(fault)

        return member

    def members(self, node: ast.expr) -> Compiled[Members]:
        value = self.value(node)

        def members(scope: Scope) -> Members:
            if isinstance(found := value(scope), Members):
                return found
            if isinstance(found, list) and all(isinstance(item, Member) for item in found):
                return Members(found)
            raise Mistake(f"'{shown(node)}' is not a set; declare one under `sets`, or write A..B")

        return members

    def truth(self, node: ast.expr) -> Compiled[bool]:
        match node:
            case ast.BoolOp(op=op, values=parts):
                tests = [self.truth(part) for part in parts]
                return _joined(all if isinstance(op, ast.And) else any, tests)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                test = self.truth(operand)
                return lambda scope: not test(scope)
            case ast.Compare(left=left, ops=ops, comparators=rights):
                pairs = zip([left, *rights], ops, rights, strict=False)
                return _joined(all, [self._comparison(*pair) for pair in pairs])
        number, scalar = self.number(node), self.scalar(node)

        def truth(scope: Scope) -> bool:
            if isinstance(found := scalar(scope), Linear):
                raise Mistake(
                    f"'{shown(node)}' depends on variables, where a number is needed; to switch "
                    "on a binary, multiply by it, or use implies(binary, ...)"
                )
            return (number(scope) if math.isnan(found) else found) != 0

        return truth

    def elements(self, value: Any, node: ast.expr) -> list[Scalar]:
        """All the numbers and linear functions in a value, in order."""
        if isinstance(value, Outputs):
            return list(value.values)
        if isinstance(value, Family) and value.kind != "network":
            self.count(len(value.elements))
            if value.kind == "expression":
                return [item() for item in value.elements.values()]
            return [as_scalar(item, node) for item in value.elements.values()]
        if not isinstance(value, list):
            return [as_scalar(value, node)]
        found: list[Scalar] = []
        for part in value:
            if type(part) is Linear or type(part) is float:
                found.append(part)
            else:
                found += self.elements(part, node)
        return found

    def expand(self, key: Key) -> list[tuple[Index, Scope]]:
        """Each index of a key, with its names' values. Sets `repeats` to their number."""
        self.repeats = 1
        found: list[tuple[Index, Scope]] = [((), {})]
        for name, node in key.indices:
            members = self.members(node)
            longer: list[tuple[Index, Scope]] = []
            for index, scope in found:
                listed = members(scope)
                self.count(len(listed), len(found))
                longer += [((*index, m), {**scope, name: m} if name else scope) for m in listed]
            found = longer
        if key.condition is not None:
            condition = self.truth(key.condition)
            found = [pair for pair in checked(found, self.run) if condition(pair[1])]
        self.repeats = len(found)
        return found

    def count(self, size: int, times: int = 1) -> None:
        """Count steps of work against the limits."""
        self.run.check()
        self._steps += size
        check_steps(size * times, max(self._steps, size * times * self.repeats))

    def _named(self, name: str) -> Compiled[Any]:
        names = self.names

        def named(scope: Scope) -> Any:
            if name in scope:
                return scope[name]
            if name in names:
                return value() if callable(value := names[name]) else value
            if name in _CONSTANTS:
                return _CONSTANTS[name]
            if name in self.upcoming:
                raise Mistake(
                    f"{name} is {self.upcoming[name]}, which cannot be used here; use a parameter, "
                    "or state this under `constraints`"
                )
            if self.key is not None and len(name) <= 2:
                sets = [shown(members) for own, members in self.key.indices if own is None]
                if len(sets) == len(self.key.indices) == 1 and sets[0] != name:
                    raise Mistake(
                        f"'{name}' is not declared. If it is the index, write the key as "
                        f"{self.key.name}[{name} in {sets[0]}]"
                    )
            if callable(names.get(meant := name.upper())) and meant not in self.upcoming:
                raise Mistake(
                    f"'{name}' is not declared. The set is '{meant}'; for an index, write the key "
                    f"as name[{name} in {meant}], or a sum as sum(x[{name}] for {name} in {meant})"
                )
            hint = suggestion(name, [*scope, *names, *FUNCTIONS])
            if remedy := remedy_for_name(name):
                hint = f" Declare it, or {remedy}.{hint if len(name) > 2 else ''}"
            raise Mistake(f"'{name}' is not declared.{hint or ' Declare it, or correct the name.'}")

        return named

    def _element(self, holder: ast.expr, index: ast.expr) -> Compiled[Any]:
        value = self.value(holder)
        parts = index.elts if isinstance(index, ast.Tuple) else [index]
        first, *others = map(self._index, parts or [index])

        def element(scope: Scope) -> Any:
            found = value(scope)
            if isinstance(found, Family):
                members: Index = (first(scope, found),)
                for other in others:
                    members += (other(scope, found),)
                if (item := found.elements.get(members)) is None:
                    return found.row(members)
                return item() if found.kind == "expression" else item
            if isinstance(found, Surrogate):
                raise Mistake(f"{found.name} is a network; call it as {found.name}(...)")
            if isinstance(found, Outputs):
                if isinstance(index, ast.Name) and self._is_unquoted(name_of(index), found, scope):
                    return output(found, name_of(index), index)
                return output(found, "" if others else first(scope, None), index)
            if isinstance(found, Members):
                name = shown(holder)
                raise Mistake(
                    f"{name} is a set, and takes no index; min({name}) and max({name}) are its ends"
                )
            raise Mistake(f"'{shown(holder)}' is declared without indices, so it takes none")

        return element

    def _is_unquoted(self, name: str, outputs: Outputs, scope: Scope) -> bool:
        """An output's name may go without quotes, if nothing else has that name."""
        return name in outputs.names and name not in scope and name not in self.names

    def _attribute(self, node: ast.Attribute) -> Compiled[Scalar]:
        value, name = self.value(node.value), unmarked(node.attr)

        def attribute(scope: Scope) -> Scalar:
            if isinstance(found := value(scope), Outputs):
                return output(found, name, ast.Name(name))
            raise Mistake(
                f"'{shown(node)}' is not part of the problem language; a dot picks an output of "
                "a call, as in f(x).name"
            )

        return attribute

    def _index(self, node: ast.expr) -> Callable[[Scope, Family | None], Member]:
        """A member that is a name may go without quotes, if nothing else has that name."""
        member = self.member(node)
        if not isinstance(node, ast.Name):
            return lambda scope, _: member(scope)
        name = name_of(node)

        def index(scope: Scope, family: Family | None) -> Member:
            if name in scope:
                return scope[name]
            if family and name not in self.names and family.has_member(name):
                return name
            return member(scope)

        return index

    def _sum(self, node: ast.expr) -> Compiled[Scalar]:
        first, links = _chain(node, (ast.Add, ast.Sub))
        terms = [self.scalar(first), *(self.scalar(link.right) for link in links)]
        signs = [1.0, *(_SIGNS[type(link.op)] for link in links)]
        return lambda scope: total([term(scope) for term in terms], signs)

    def _product(self, node: ast.expr) -> Compiled[Scalar]:
        first, links = _chain(node, tuple(PRODUCTS))
        start = self.scalar(first)
        factors = [(self.scalar(link.right), link) for link in links]

        def multiplied(scope: Scope) -> Scalar:
            found = start(scope)
            for factor, link in factors:
                found = product(found, factor(scope), link, self.algebra)
            return found

        return multiplied

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Compiled[bool]:
        first = self.member(left)
        if isinstance(op, ast.In | ast.NotIn):
            members, wanted = self.members(right), isinstance(op, ast.In)

            def contained(scope: Scope) -> bool:
                item, listed = first(scope), members(scope)
                return (item in listed or as_compared(item, listed, left) in listed) == wanted

            return contained
        second, compare = self.member(right), COMPARISONS[type(op)]

        def compared(scope: Scope) -> bool:
            one, other = first(scope), second(scope)
            if type(one) is not type(other):
                one, other = as_compared(one, [other], left), as_compared(other, [one], right)
            try:
                return compare(one, other)
            except TypeError:
                raise Mistake(
                    f"'{shown(left)}' and '{shown(right)}' compare a text with a number; the "
                    "first and last member of a set S are min(S) and max(S)"
                ) from None

        return compared

    def _generated(self, item: ast.expr, loops: Sequence[ast.comprehension]) -> Compiled[list[Any]]:
        loop, *inner_loops = loops
        if not isinstance(loop.target, ast.Name):
            return refusal("loop over one index at a time: for i in S for j in T")
        name, members = name_of(loop.target), self.members(loop.iter)
        test = _joined(all, [self.truth(test) for test in loop.ifs])
        body = self._generated(item, inner_loops) if inner_loops else self.value(item)

        def generated(scope: Scope) -> list[Any]:
            listed, inner, repeats = members(scope), dict(scope), self.repeats
            self.count(len(listed))
            kept = []
            for member in checked(listed, self.run):
                inner[name] = member
                if not loop.ifs or test(inner):
                    kept.append(member)
            self.repeats *= len(kept)
            found: list[Any] = []
            add = found.extend if inner_loops else found.append
            try:
                for member in checked(kept, self.run):
                    inner[name] = member
                    add(body(inner))
            finally:
                self.repeats = repeats
            return found

        return generated

    def flat(self, nodes: Sequence[ast.expr]) -> Compiled[list[Scalar]]:
        """All the elements of these expressions, in order."""
        values = [(self.value(node), node) for node in nodes]

        def flat(scope: Scope) -> list[Scalar]:
            items: list[Scalar] = []
            for value, node in values:
                if type(found := value(scope)) is Linear or type(found) is float:
                    items.append(found)
                else:
                    items += self.elements(found, node)
            return items

        return flat

    def is_built_in(self, name: str) -> bool:
        """Whether a call of this name is one of a function. A network takes its place."""
        return name in FUNCTIONS and not isinstance(self.names.get(name), Surrogate)

    def _call(self, node: ast.Call) -> Compiled[Any]:
        name = name_of(node.func) if isinstance(node.func, ast.Name) else ""
        if self.is_built_in(name):
            return function(self, name, node)
        return network_call(self, node)


def _is_arithmetic(node: ast.expr) -> bool:
    """Whether it can give nothing but a number or a linear function."""
    if isinstance(node, ast.Constant):
        return not isinstance(node.value, str)
    return isinstance(node, ast.BinOp) and not isinstance(node.op, ast.LShift)


def _chain(node: ast.expr, kinds: tuple[type, ...]) -> tuple[ast.expr, list[ast.BinOp]]:
    """The first operand of `a + b - c ...`, and the operations that follow, without recursion."""
    links = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
        links.append(node)
        node = node.left
    return node, links[::-1]


def _joined(join: Callable[[Any], bool], tests: Sequence[Compiled[bool]]) -> Compiled[bool]:
    if len(tests) == 1:
        return tests[0]
    return lambda scope: join(test(scope) for test in tests)
