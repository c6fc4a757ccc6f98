"""Parses sums and products of any length.

Python's parser gives up on a tree some thousand levels deep, and `a + b + c ...` is a level deeper
for each term. But it keeps a chain of comparisons flat. So `a + b` is given to it as
`a is '+' is b`, and the tree is then put together here.
"""

import ast
import re
from collections.abc import Sequence
from typing import Any

#: From the loosest binding to the tightest.
_LEVELS: tuple[dict[str, ast.operator], ...] = (
    {"<<": ast.LShift()},
    {"+": ast.Add(), "-": ast.Sub()},
    {"*": ast.Mult(), "/": ast.Div(), "//": ast.FloorDiv(), "%": ast.Mod()},
)
#: The end of an operand, with the operator after it if there is one. A sign elsewhere is unary.
_OPERAND = re.compile(
    r"""(?:for|in|if|else|and|or|not)\b
    |("[^"]*"|'[^']*'|[\d.][\d._]*[eE][-+]?\d+|[^-+*/%<>=!~^&|@,:()\[\]{}"'\s]+|[)\]])
    (?:\s*(<<|//|\*(?!\*)|[-+/%]))?""",
    re.VERBOSE,
)


def parse_flat(source: str) -> ast.expr:
    """The tree that `ast.parse` would give. `source` is valid, and has no `is` of its own."""
    flat = _OPERAND.sub(lambda m: f"{m[1]} is '{m[2]}' is " if m[2] else m[0], source)
    return _Nester().visit(ast.parse(flat, mode="eval").body)


class _Nester(ast.NodeTransformer):
    def visit_Name(self, node: ast.expr) -> ast.expr:
        return node

    visit_Constant = visit_Name

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [[self.visit(node.left)]]
        comparisons = []
        for op, item in zip(node.ops, node.comparators, strict=True):
            if not isinstance(op, ast.Is):
                comparisons.append(op)
                sides.append([])
            sides[-1].append(self.visit(item))
        first, *others = (_nested(side, 0) for side in sides)
        return ast.Compare(first, comparisons, others) if comparisons else first


def _nested(items: Sequence[Any], level: int) -> ast.expr:
    """Operands alternate with operators, none of which binds more loosely than those of `level`."""
    if len(items) == 1:
        return items[0]
    signs = {i: items[i].value for i in range(1, len(items), 2)}
    cuts = [i for i, sign in signs.items() if sign in _LEVELS[level]]
    ends = [*cuts, len(items)]
    tree = _nested(items[: ends[0]], level + 1)
    for cut, end in zip(cuts, ends[1:], strict=True):
        tree = ast.BinOp(tree, _LEVELS[level][signs[cut]], _nested(items[cut + 1 : end], level + 1))
    return tree
