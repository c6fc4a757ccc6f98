"""Mistakes of haste, and habits from other tools: each is named, at its line, with a way out."""

import shutil
from pathlib import Path

import openpyxl
import pytest

import relumip
from relumip.errors import InputError
from relumip.problem.load import load_problem
from relumip.run import Run

PROBLEM = """\
sets:
  T: 1..3
  G: [A, B]
parameters:
  price[T]: [1, 2, 3]
networks:
  f: {file: reactor.onnx, inputs: [temperature, feed, catalyst], outputs: [product, impurity]}
variables:
  x: {lower: 320, upper: 380}
  y: {lower: 2, upper: 10}
  b: binary
  level[T]: {lower: 0, upper: 9}
  z[T, G]: {lower: 0, upper: 9}
expressions:
constraints:
"""
REFUSED = {
    "constraints": [
        ("c: x =L= 350", "write <=, >= or =="),
        ("c: x <> 350", "write !="),
        ("c: x <= 350;", "leave out the ;"),
        ("c: x <= 350 K", "without its unit"),
        ("c: y <= 5% * x", "as a fraction"),
        ("c: =SUM(level) <= 4", "leave out the ="),
        ("c: SUMPRODUCT(price, level) <= 4", "sum(a[i] * x[i] for i in S)"),
        ("c: price @ level <= 4", "sum(a[i] * x[i] for i in S)"),
        ("c: y <= IF(b, 3, 4)", "implies(binary"),
        ("c: y <= if b then 3 else 4", "implies(binary"),
        ("c: y <= (3 if b else 4)", "multiply by it"),
        ("c: b ==> y <= 4", "implies(binary"),
        ("c: sum{t in T} level[t] <= 4", "sum(x[i] for i in S)"),
        ("c: sum(t, level(t)) <= 4", "sum(x[t] for t in T)"),
        ("c: sum(level[t]) for t in T <= 4", "sum(x[i] for i in S)"),
        ("c: level[t] <= 4 for t in T", "name[i in S]"),
        ("c{t in T}: level[t] <= 4", "name[t in T]"),
        ("c[t]: level[t] <= 4", "name[t in T]"),
        ("c[t in T]: level(t) <= 4", "level[i]"),
        ("c[t in T, t > 1]: level[t] <= 4", "if CONDITION"),
        ("c[t in T | t > 1]: level[t] <= 4", "if CONDITION"),
        ("c[t in T: t > 1]: level[t] <= 4", "with `if`"),
        ("c[t in T, g in G]: z[g, t] <= 4", "wrong order"),
        ("c: sum(level[1:2]) <= 1", "for i in 1..3"),
        ("c: np.sum(level) <= 1", "as in sum(x)"),
        ("c: ln(x) <= 6", "write log"),
        ("c: y <= card(T)", "len(S)"),
        ("c: argmin(f(x, y, 1)) == 1", "negated scores"),
        ("c: f.product(x, y, 1) >= 1", "f(x).name"),
        ("c: f[x, y, 1] >= 1", "call it as f(...)"),
        ("c: f(x; y; 1).product >= 1", "put commas"),
        ("c: f(temperature: x, feed: y, catalyst: 1).product >= 1", "f(speed=x)"),
        ("c: f(temperature=x, y, 1).product >= 1", "name all the others"),
        ("c: f(x, y, catalyst=1.product >= 1", "never closed"),
        ("c: x <= 350\n    y >= 3", "a name of its own"),
        ("maximize: x + y", "remove the indent"),
    ],
    "expressions": [
        ("q: y = 2 * x", "just the right side"),
        ("q: {value: f(x, y, 1).product, unit: kg}", "in quotes"),
    ],
    "variables": [
        ("w: {lower:0, upper:1}", "a space after it"),
        ("w: {lower: 0 upper: 1}", "put commas"),
        ("w: {upper: 50%}", "0.5 for a fraction"),
        ("w: {upper: None}", "leave the bound out"),
        ("w: >= 0", "{lower: 0, upper: 1}"),
        ("w: bool", "'binary'"),
        ("w(T): binary", "name[S]"),
        ("w: {values: 1, 2, 5}", "a list in brackets"),
        ("w: {values: 1 2 5}", "[1, 2, 5]"),
    ],
    "sets": [
        ("S: A, B", "[A, B]"),
        ("S: 1:24", "1..24"),
        ("S: 1...24", "1..24"),
        ("S: 0..10 by 2", "no step"),
    ],
    "parameters": [
        ("p = 5", "`name: value`"),
        ("p[G, T]: [[1, 2], [3, 4], [5, 6]]", "swap the indices"),
    ],
    "networks": [
        ("g: {file: reactor.onnx, domain: hull}", "`trust: hull`"),
        ("g: {file: reactor.onnx, domain: {csv: samples.csv}}", "just the path"),
        ("g: {file: reactor.onnx, inputs: a, b, c}", "a list in brackets"),
    ],
}
DOUBTED = [
    ("constraints", "c: x <= 350\n    -y >= -3", "one chain"),
    ("constraints", "c[t in T, t in T]: level[t] <= 4", "two indices"),
    ("constraints", "c[t in T]: sum(level[t] for t in T) <= 4", "hides the key's own t"),
    ("constraints", "c[x in T]: level[x] <= x", "hides the variable"),
    ("variables", "w: {values: [0,5, 1,5]}", "decimals with a point"),
    ("sets", "S: 24..1", "is empty"),
    ("sets", "S: [1-24]", "1..24"),
    ("sets", "S: [A B C]", "put commas"),
    ("parameters", "p: 3-5", "subtraction"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for file in (Path(relumip.__file__).parent / "examples" / "plant").glob("reactor.*"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)


def warnings_with(section, line):
    """Loads the problem with this line first in a section."""
    Path("p.yaml").write_text(PROBLEM.replace(f"{section}:\n", f"{section}:\n  {line}\n"))
    events = []
    load_problem(Path("p.yaml"), {}, Run(listener=events.append))
    return [event.message for event in events if event.kind == "warning"]


def place_in(section):
    return f"p.yaml:{PROBLEM.splitlines().index(f'{section}:') + 2}: "


@pytest.mark.parametrize(
    "section, line, remedy", [(name, *case) for name, cases in REFUSED.items() for case in cases]
)
def test_a_mistake_gets_its_line_and_a_remedy(section, line, remedy):
    with pytest.raises(InputError) as caught:
        warnings_with(section, line)
    assert str(caught.value).startswith(place_in(section))
    assert remedy in str(caught.value)


@pytest.mark.parametrize("section, line, remedy", DOUBTED)
def test_what_is_valid_with_another_meaning_gets_a_warning(section, line, remedy):
    [warning] = warnings_with(section, line)
    assert warning.startswith(place_in(section))
    assert remedy in warning


def test_a_field_that_is_not_indented_is_no_variable():
    with pytest.raises(InputError, match="to give w its `type`, indent"):
        warnings_with("variables", "w:\n  type: binary")


def test_an_output_is_picked_by_its_name_without_quotes():
    assert warnings_with("constraints", "c: f(x, y, 1)[product] >= 1") == []


def test_a_workbook_gives_the_domain():
    book = openpyxl.Workbook()
    for row in (("a", "b", "c"), (0, 1, 2), (3, 4, 5)):
        book.active.append(row)
    book.save("runs.xlsx")
    network = "g: {file: reactor.onnx, inputs: [a, b, c], domain: runs.xlsx}"
    text = PROBLEM.replace("networks:\n", f"networks:\n  {network}\n")
    Path("p.yaml").write_text(f"{text}minimize: g(x, 2, 3)[0]\n")
    with pytest.raises(InputError, match=r"runs.xlsx has that within \[0, 3\]"):
        load_problem(Path("p.yaml"), {}, Run())
