"""What people write by habit from Excel, AMPL, GAMS, Pyomo and NumPy, and what to write instead."""

import ast
import re

_SUM = "write a sum as sum(x[i] for i in S)"
_PRODUCTS = "write a sum of products as sum(a[i] * x[i] for i in S)"
_CHOICE = "write `a if test else b` on data, and implies(binary, constraint) on a variable"
_OPEN = "leave the bound out, or write inf"
_MODULES = ("np", "numpy", "math", "pyo", "torch")
_FUNCTIONS = ("sqrt", "exp", "log", "tanh", "sigmoid", "abs", "sum", "min", "max")

#: For a text that cannot be parsed. The first that matches applies.
_FOR_TEXTS = (
    (r"\|\||&&|\b(OR|AND|Or|And)\b", "write `or` and `and`, in small letters"),
    (r"=[LlGgEe]=", "write <=, >= or =="),
    (r"(==|-)>|=>.*[<>=]=", "write a condition as implies(binary, constraint)"),
    (r"=[<>]", "write <= or >="),
    (r"<>", "write != in a test on data, and x <= 2 or x >= 4 to keep a variable from a value"),
    (r"^\s*=", "leave out the = at the start"),
    (r";\s*$", "leave out the ; at the end"),
    (r";", "put commas between arguments, and `and` between constraints"),
    (r"\bsum\s*\{", _SUM),
    (r"\bthen\b", _CHOICE),
    (r"\d\s*%\s*($|[*/)<>=,])", "write a percentage as a fraction, such as 0.05"),
    (r"\.\..*\b(by|step)\b", "a range has no step; list the members, as in [0, 2, 4]"),
    (r"^\d+:\d+$", "write a range as 1..24"),
    (
        r"^\w+\s*=(?!=)",
        "write == for an equality, or just the right side for an expression or the objective",
    ),
    (r"(?<![=<>!])=(?!=)", "write == for an equality"),
    (
        r"[<>=]=[^()]*\bfor(all)?\b",
        "to repeat a constraint, put the index in its key, as in name[i in S]",
    ),
    (r"^(?:[^()]|\([^()]*\))*\bfor\b", _SUM),
    (
        r"[<>=]=.*[\w)\]] +(?!(?:if|else|and|or|not|in)\b)[a-zA-Z_]\S* *[<>=]=",
        "give each constraint a name of its own, or join them with `and`",
    ),
    (
        r"\b\d+\.?\d*\s*[(A-DF-Za-df-z]|\b\d+\.?\d* +(?!if|for|else|and|or|in)[a-zA-Z]",
        "write a product as 2 * x, and a number without its unit",
    ),
    (r"^[\w.]+( +[\w.]+){2,}$", "write a list with brackets and commas, as in [1, 2, 5]"),
)

#: For a name that is not declared, in small letters.
_FOR_NAMES = {
    "sumproduct": _PRODUCTS,
    "dot": _PRODUCTS,
    "quicksum": _SUM,
    "if": _CHOICE,
    "ln": "write log, which is the natural logarithm",
    "card": "write len(S)",
    "power": "write a power as x ** 2",
    "sqr": "write a square as x ** 2",
    "argmin": "write argmax of the negated scores, as in argmax([-a, -b]) == 0",
    "none": _OPEN,
    "np": "write functions and constants without a prefix, as in sqrt(x) and inf",
    "model": "write names without a prefix, and declare networks under `networks`",
}

_FOR_OPERATORS: dict[type, str] = {
    ast.BitXor: "write a power as **",
    ast.BitOr: "write `or` in place of |",
    ast.BitAnd: "write `and` in place of &",
    ast.MatMult: _PRODUCTS,
}


def remedy_for_text(text: str, fault: str) -> str:
    """`fault` is what the parser says."""
    if "never closed" in fault or "unmatched" in fault:
        return fault
    if text.count("(") > text.count(")"):
        return "a '(' was never closed"
    if fault.startswith("positional argument follows"):
        return "after an argument with a name, name all the others too"
    remedies = (remedy for sign, remedy in _FOR_TEXTS if re.search(sign, text[:300]))
    return next(remedies, fault)


def remedy_for_name(name: str) -> str | None:
    return _FOR_NAMES.get(name.lower())


def remedy_for_node(node: ast.expr) -> str | None:
    """For Python that is no part of the language."""
    match node:
        case ast.Slice():
            return "loop over the members, as in sum(x[i] for i in 1..3)"
        case ast.Call(func=ast.Attribute(value=ast.Name(id=module), attr=name)) if (
            module in _MODULES and name in _FUNCTIONS
        ):
            return f"leave out the prefix, as in {name}(x)"
        case ast.Call(func=ast.Attribute()):
            return "write a function as in sum(x), and a network's output as f(x).name"
        case ast.Set():
            return "write a list in brackets, as in [1, 2, 5]"
    return _FOR_OPERATORS.get(type(getattr(node, "op", None)))
