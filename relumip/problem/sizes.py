"""The limits on a problem's size, applied to what the sizes of its sets foretell.

What cannot be foretold, such as the indices that a condition keeps, counts as nothing here, and
meets the same limits as it is expanded.
"""

import ast
from collections.abc import Callable

from relumip import limits
from relumip.problem.syntax import Key, Mistake, name_of


def check_count(count: int, what: str) -> None:
    if count > limits.ROWS:
        raise Mistake(
            f"the problem has more {what} than the limit of {limits.ROWS:,}; use smaller sets"
        )


def check_steps(at_once: int, in_all: int) -> None:
    if at_once > limits.ROWS or in_all > limits.TERMS:
        raise Mistake(
            f"this expands past the limits of {limits.ROWS:,} indices in a key or a sum, and "
            f"{limits.TERMS:,} in all; use smaller sets"
        )


class Forecast:
    """Adds up columns, rows and steps. `size` gives a set's size, or 0 if it is not known."""

    def __init__(self, size: Callable[[ast.expr], int]) -> None:
        self._size = size
        self._columns = self._rows = self._steps = 0

    def add_key(self, key: Key) -> int:
        """The number of indices that the key is sure to have."""
        count, bound = 1, frozenset[str | None]()
        for name, members in key.indices:
            count *= self._fixed_size(members, bound)
            bound |= {name}
            self._add_steps(count, count)
        return count if key.condition is None else 0

    def add_columns(self, count: int) -> None:
        self._columns += count
        check_count(self._columns, "columns")

    def add_constraint(self, key: Key, count: int, tree: ast.expr) -> None:
        if isinstance(tree, ast.Compare):
            self._rows += count * len(tree.ops)
            check_count(self._rows, "rows")
        self.add_sums(key, count, tree)

    def add_sums(self, key: Key, count: int, tree: ast.expr) -> None:
        """The steps of an expression that is evaluated for `count` indices of `key`."""
        waiting: list[tuple[ast.AST, int, frozenset[str | None]]] = [
            (tree, count, frozenset(name for name, _ in key.indices))
        ]
        while waiting:
            node, times, bound = waiting.pop()
            match node:
                case ast.Name() | ast.Constant():
                    pass
                case ast.BinOp():
                    waiting += (node.left, times, bound), (node.right, times, bound)
                case ast.GeneratorExp() | ast.ListComp():
                    for loop in node.generators:
                        size = self._fixed_size(loop.iter, bound)
                        self._add_steps(size, times * size)
                        times *= 0 if loop.ifs else size
                        bound |= _names(loop.target)
                    waiting.append((node.elt, times, bound))
                case ast.IfExp() | ast.BoolOp() | ast.Call(func=ast.Name(id="implies")):
                    pass  # their parts may never be evaluated
                case _:
                    waiting += ((child, times, bound) for child in ast.iter_child_nodes(node))

    def _fixed_size(self, members: ast.expr, bound: frozenset[str | None]) -> int:
        return self._size(members) if bound.isdisjoint(_names(members)) else 0

    def _add_steps(self, at_once: int, steps: int) -> None:
        self._steps += steps
        check_steps(at_once, self._steps)


def _names(tree: ast.expr) -> set[str]:
    return {name_of(node) for node in ast.walk(tree) if isinstance(node, ast.Name)}
