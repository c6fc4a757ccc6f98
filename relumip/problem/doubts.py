"""What is valid, but most likely means something else than was meant. Each gets a warning."""

import ast
import re
from collections.abc import Container, Iterator, Sequence

from relumip.problem.syntax import Key, name_of, shown
from relumip.problem.values import Members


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
