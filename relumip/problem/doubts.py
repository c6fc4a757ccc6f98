"""What is valid, but most likely means something else than was meant. Each gets a warning."""

import ast
import re
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

from relumip.problem.syntax import Key, Mistake, name_of, parse, shortened, shown
from relumip.problem.values import Members
from relumip.text.numbers import lone_number, plain_number


def about_key(key: Key, variables: Container[str]) -> Iterator[str]:
    names = [name for name, _ in key.indices if name]
    for name in dict.fromkeys(names):
        if names.count(name) > 1:
            yield f"two indices are named {name}, which stands for the last; rename one"
        if name in variables:
            yield f"the index {name} hides the variable or expression {name}; rename the index"


def about_constraint(key: Key, tree: ast.expr) -> Iterator[str]:
    indices = {name for name, _ in key.indices}
    for node in ast.walk(tree):
        match node:
            case ast.Compare(ops=ops) if {ast.LtE, ast.GtE} <= set(map(type, ops)):
                yield (
                    f"'{shown(node)}' is one chain with both <= and >=; if it is two constraints, "
                    "give each a name, and write a range as 2 <= x <= 4"
                )
            case ast.comprehension(target=ast.Name() as index) if name_of(index) in indices:
                yield f"`for {name_of(index)}` hides the key's own {name_of(index)}; rename one"


def about_call(callee: ast.expr, inputs: Sequence[str], given: Sequence[ast.expr]) -> Iterator[str]:
    """`given` has the expression for each input that goes by position.

    One name out of place is common, as where a unit's outlet is the next one's inlet.
    """
    names = list(map(_plain_name, given))
    in_place = {name for name, own in zip(names, inputs, strict=False) if name == own}
    misplaced = set(names).intersection(inputs) - in_place - {""}
    if len(misplaced) > 1:
        first = next(name for name in names if name in misplaced)
        yield (
            f"{shown(callee)} takes {shortened(', '.join(inputs))} in this order, so {first} goes "
            f"to its input {inputs[names.index(first)]}; reorder the arguments, or give them by "
            f"name, as in {first}=..."
        )


def _plain_name(node: ast.expr) -> str:
    """That of `x` or of `x[t]`, and "" for any other expression."""
    while isinstance(node, ast.Subscript):
        node = node.value
    return name_of(node) if isinstance(node, ast.Name) else ""


def about_commas(text: str) -> Iterator[str]:
    """`min`, `max` and `sum` take any number of values, so nothing else shows a decimal comma."""
    if "(" not in text or not re.search(r"\d,\d", text):
        return
    with suppress(Mistake):
        for node in ast.walk(parse(text)):
            match node:
                case ast.Call(func=ast.Name(id="min" | "max" | "sum" as name), args=values):
                    if len(values) == 1 and isinstance(values[0], ast.List | ast.Tuple):
                        values = values[0].elts
                    if name != "sum" and len(values) == 2:  # nobody takes the least of one value
                        continue
                    for whole, decimals in filter(None, map(_split_number, pairwise(values))):
                        yield (
                            f"the comma in {whole},{decimals} separates two values of {name}; "
                            f"write {whole}.{decimals} for one number, or a space after the comma"
                        )


def _split_number(pair: tuple[ast.expr, ast.expr]) -> tuple[int, int] | None:
    """The whole numbers that touch the comma between two values. Nobody writes 1,0 for 1."""
    left, right = (
        [n for n in ast.walk(value) if isinstance(n, ast.Constant) and type(n.value) is int]
        for value in pair
    )
    ends = {number.end_col_offset: number.value for number in left}
    for number in right:
        whole = ends.get(number.col_offset - 1)
        if isinstance(whole, int) and isinstance(number.value, int) and number.value:
            return whole, number.value
    return None


def about_list(text: str, count: int) -> Iterator[str]:
    """A value without brackets, which is given to `count` elements."""
    parts = [part.strip() for part in re.split(r"[,;]", text)]
    if len(parts) < 2:
        return
    remedy = f"for a value each, write [{shortened(', '.join(parts))}]"
    if (number := lone_number(text)) is not None:
        if len(parts) == count:
            yield f"{text} is the one number {number:g} for both elements; {remedy}"
    elif all(plain_number(part) is not None for part in parts):
        if len(parts) > 2 or ", " in text or ";" in text:
            yield f"'{shortened(text)}' is one text, and no list; {remedy}"
    elif len(parts) == count and all(part.isidentifier() for part in parts):
        yield f"'{shortened(text)}' is one text, and no list; {remedy}"


def about_set(members: Members) -> Iterator[str]:
    listed = members.listed
    if isinstance(listed, range):
        if listed.start > listed.stop:
            yield f"{listed.start}..{listed.stop - 1} is empty; write the lesser end first"
    elif len(listed) == 1 and isinstance(only := listed[0], str):
        if re.fullmatch(r"\d *[-:] *[1-9]\d*", only):
            yield f"its one member is the text '{only}'; write a range as 1..24, without brackets"
        elif all(len(word) <= 3 for word in only.split()) and " " in only:
            yield f"its one member is the text '{only}'; put commas between members"


def about_values(trees: Sequence[ast.expr]) -> Iterator[str]:
    numbers = [tree.value for tree in trees if isinstance(tree, ast.Constant)]
    if len(set(numbers)) < len(numbers):
        yield "`values` lists a number twice; a comma ends a value, so write decimals with a point"


def about_number(text: str) -> Iterator[str]:
    if (ends := re.fullmatch(r"(\d+)-(\d+)", text)) and float(ends[1]) < float(ends[2]):
        yield f"{text} is a subtraction, and no range; to sweep, list each value"
