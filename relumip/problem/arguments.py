"""Matches a call's arguments to the inputs of its model: by position, by name, and categories."""

import ast
from collections.abc import Sequence
from dataclasses import replace

from relumip.domains.samples import without_unit
from relumip.errors import InputError, suggestion
from relumip.importer.imported import Category, Choice
from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Mistake, as_parsed, shortened, shown
from relumip.problem.values import Linear, Scalar, Text, element_name

#: A value, and the expression that gave it.
Argument = tuple[Scalar | str, ast.expr]


def input_names(surrogate: Surrogate) -> list[str]:
    """Those of all the model's inputs, its categories among them. "" stands for no name."""
    names = list(surrogate.input_names) or [""] * surrogate.source.network.n_inputs
    for category in surrogate.source.categories:
        names.insert(category.position, category.name)
    return names


def in_order(
    surrogate: Surrogate, leading: list[Argument], named: Sequence[tuple[str, Argument]]
) -> list[Argument]:
    """An argument for each input, from the leading ones and those that are given by name."""
    source = surrogate.source
    count = source.network.n_inputs + len(source.categories)
    if len(leading) == count and not named:
        return leading
    names = input_names(surrogate)
    if len(leading) > count or not named:
        inputs = shortened(", ".join(names)) if all(names) else ""
        raise Mistake(
            f"{surrogate.name} takes {count} input{'s' * (count > 1)} but this call gives "
            f"{len(leading) + len(named)}; give one for each input of {source.network.name}"
            + f": {inputs}"
            * bool(inputs)
        )
    placed = dict(enumerate(leading))
    for name, argument in named:
        position = _position(surrogate, names, name)
        if position in placed:
            how = f", also as argument {position + 1}" if position < len(leading) else ""
            raise Mistake(f"this call gives {surrogate.name} its input '{name}' twice{how}")
        placed[position] = argument
    if missing := [names[i] or f"input {i + 1}" for i in range(count) if i not in placed]:
        remedy = f"add {_keyword(missing[0])}" if all(names) else _naming(surrogate)
        raise Mistake(
            f"this call of {surrogate.name} lacks {shortened(', '.join(missing))}; {remedy}"
        )
    return [placed[position] for position in range(count)]


def _position(surrogate: Surrogate, names: list[str], name: str) -> int:
    if name and name in names:
        return names.index(name)
    if name and name in (parsed := list(map(as_parsed, names))):
        return parsed.index(name)
    if name and (plain := list(map(without_unit, names))).count(name) == 1:
        return plain.index(name)
    if not all(names):
        raise Mistake(f"{surrogate.name} has no input named '{name}'; {_naming(surrogate)}")
    hint = suggestion(name, names)
    odd = [own for own in names if not _is_word(own)]
    meant = [own for own in odd if f"'{own}'" in hint] if hint else odd
    raise Mistake(
        f"{surrogate.name} has no input '{name}'; its inputs are {shortened(', '.join(names))}."
        + hint
        + (f" Write such a name as {_keyword(meant[0])}" if meant else "")
    )


def _naming(surrogate: Surrogate) -> str:
    return (
        f"name the inputs of {surrogate.source.network.name} with `inputs: [...]` under "
        "`networks`, or give them all by position"
    )


def _is_word(name: str) -> bool:
    return name.isidentifier() and name not in ("for", "in", "if", "else", "and", "or", "not")


def _keyword(name: str) -> str:
    return f"{name}=..." if _is_word(name) else f"**{{{name!r}: ...}}"


def chosen(surrogate: Surrogate, arguments: Sequence[Argument]) -> tuple[Surrogate, list[Scalar]]:
    """The network at the categories among the arguments, and the numbers that it takes."""
    source = surrogate.source
    categories = {category.position: category for category in source.categories}
    choices: list[Choice] = []
    numbers: list[Scalar] = []
    for position, (value, node) in enumerate(arguments):
        if position in categories:
            choices.append(_choice(surrogate, categories[position], value, node))
        elif isinstance(value, str):
            raise _no_number(surrogate, position, value, node)
        else:
            numbers.append(value)
    if not categories:
        return surrogate, numbers
    try:
        own = source.at(tuple(choices))
    except InputError as error:
        raise Mistake(str(error)) from None
    name = element_name(surrogate.name, tuple(choices))
    return replace(surrogate, name=name, source=own), numbers


def _choice(
    surrogate: Surrogate, category: Category, value: Scalar | str, node: ast.expr
) -> Choice:
    what = f"the input '{category.name}' of {surrogate.name}"
    if isinstance(value, Linear):
        if value.weights:
            raise Mistake(
                f"'{shown(node)}' depends on variables, but {what} is a category "
                f"({category.listing}), which must be known in advance. To let the solver choose, "
                "declare a binary for each category, with sum(pick) == 1, and write "
                f"sum(pick[c] * {surrogate.name}(..., c, ...) for c in Categories)"
            )
        value = value.constant
    if (choice := category.choice(value)) is None:
        raise Mistake(f"{what} {category.unknown(value)}")
    return choice


def _no_number(surrogate: Surrogate, position: int, text: str, node: ast.expr) -> Mistake:
    name = input_names(surrogate)[position]
    what = f"the input '{name}'" if name else f"input {position + 1}"
    texts = [
        f"'{c.name}' (input {c.position + 1})" for c in surrogate.source.categories if c.is_text
    ]
    if isinstance(text, Text) and text.reason and not texts:
        remedy = text.reason
    elif texts:
        remedy = f"check the order of the arguments, as a text goes to {', '.join(texts)}"
    else:
        remedy = "give a number, or export the model with its encoder, so that it takes the text"
    given = "this is" if isinstance(node, ast.Constant) else f"{shown(node)} is"
    return Mistake(
        f"{given} the text '{text}', where a number is needed for {what} of {surrogate.name}; "
        + remedy
    )
