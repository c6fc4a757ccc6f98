"""Long expressions are read, too large problems are refused unexpanded, and reading stops."""

import ast
import random
import threading
import time

import pytest

from relumip import limits
from relumip.errors import InputError
from relumip.problem.chains import parse_flat
from relumip.problem.evaluate import Evaluator
from relumip.problem.load import load_problem
from relumip.run import Run, Stopped

X = "variables: {x: binary}\n"


@pytest.fixture
def read(work):
    def load(text, run=None, **options):
        (work / "p.yaml").write_text(text)
        return load_problem(work / "p.yaml", {}, run or Run(), **options)

    return load


@pytest.mark.parametrize(
    "expression, weight",
    [
        ("x" + "    +    x" * 19_999, 20_000),
        ("2*sum(x" + "-1e-1*x" * 5000 + " for i in 1..3)", -2994),
        ("x" + "*4/2/2" * 3000, 1),
        ("x*len(1..0" + "+3//2" * 5000 + ")", 5000),
    ],
    ids=["sum", "inner", "product", "range"],
)
def test_a_long_expression_is_read(read, expression, weight):
    assert read(f"{X}minimize: {expression}").linear.cost == pytest.approx([weight])


@pytest.mark.parametrize(
    "expression, cause",
    [
        ("x" + "+x" * 100_000, "200,000 characters"),
        ("-" * 900 + "x", "nested too deeply"),
        ("-" * 100_000 + "x", "nested too deeply"),
        ("x if 0 else " * 9000 + "x", "nested too deeply"),
        ("x" + "[0]" * 9000, "nested too deeply"),
    ],
    ids=["long", "signs", "more signs", "choices", "indices"],
)
def test_an_expression_is_refused_with_the_cause(read, expression, cause):
    with pytest.raises(InputError, match=f"p.yaml:2: .*{cause}"):
        read(f"{X}minimize: {expression}")


def _expression(rng, depth):
    operands = ["a", "-b", "1e-3", "2.", "'p - q'", "c ** -2", "format", "हिन्दी", "x1e"]
    if depth:
        shapes = ["({})", "f(*{})", "y[{}]", "(u if not {} else -v)", "[-i for i in {} if -i]"]
        operands += [shape.format(_expression(rng, depth - 1)) for shape in shapes]
    operators = ["+", " - ", "-", "*", "/", "//", " % ", "<<", "<=", " in ", " not in ", " and "]
    return "".join(rng.choice(operands) + rng.choice(operators) for _ in range(5)) + "z"


def test_flat_parsing_gives_the_tree_of_python():
    for seed in range(200):
        source = _expression(random.Random(seed), 2)
        assert ast.dump(parse_flat(source)) == ast.dump(ast.parse(source, mode="eval").body)


@pytest.mark.parametrize(
    "rest, line, cause",
    [
        ("variables:\n  x[S]: binary\n  y[S]: binary", 5, "more columns"),
        ("variables:\n  x[S, 1..2]: binary", 4, "expands past"),
        (X + "constraints:\n  c[S]: 0 <= x <= 1", 5, "more rows"),
        (X + "constraints:\n  c[S]: sum(x for i in 1..20) <= 1", 5, "expands past"),
        (X + "minimize: sum(sum(x for i in S) for j in 1..20)", 4, "expands past"),
    ],
)
def test_sizes_are_refused_before_anything_is_expanded(read, monkeypatch, rest, line, cause):
    expand = Evaluator.expand

    def only_plain(evaluator, key):
        assert not key.indices
        return expand(evaluator, key)

    monkeypatch.setattr(Evaluator, "expand", only_plain)
    with pytest.raises(InputError, match=f"p.yaml:{line}: .*{cause}"):
        read(f"sets: {{S: 1..n}}\nparameters: {{n: 3 * 500000, 'p[S]': 1}}\n{rest}")


def test_what_conditions_leave_out_is_not_counted(read, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 10)
    monkeypatch.setattr(limits, "TERMS", 120)
    text = """
    sets: {S: 1..10}
    variables:
      x[i in S if i < 6]: binary
      y[i in S if i > 5]: binary
    constraints:
      c[i in S]: (sum(x[2] for j in S) if i == 1 else x[1]) <= 1
    """
    assert read(text).linear.matrix.shape == (10, 10)
    with pytest.raises(InputError, match="more columns"):
        read(text.replace("i > 5", "i > 4"))


def test_a_stop_is_heard_in_a_step_that_never_looks(read, monkeypatch):
    run, release, finished = Run(), threading.Event(), threading.Event()

    def deaf(*_):
        run.interrupt.set()
        release.wait(60)
        finished.set()

    monkeypatch.setattr("relumip.problem.data.Data.spread", deaf)
    with pytest.raises(Stopped):
        read(X, run)
    assert not finished.is_set()
    release.set()


@pytest.mark.parametrize(
    "text",
    [
        # Were the YAML parsed to its end, its fault would be raised.
        X + "minimize: [x\noptions:\n  # soon\n  gap: 0\n\n  time_limit: 5\n",
        "{variables: {x: binary}, options: {time_limit: 5}}",
    ],
)
def test_the_time_limit_in_the_file_holds(read, text):
    with pytest.raises(Stopped):
        read(text, Run(started=time.monotonic() - 10), own_time_limit=True)


def test_the_time_limit_in_the_file_holds_only_on_request(read):
    problem = read(X + "options: {time_limit: 5}", Run(started=time.monotonic() - 10))
    assert problem.n_variables == 1


def test_members_of_ranges_and_lists(read):
    tests = (
        "(2 in 1..3) + 2 * (2.5 in 1..3) + 4 * ('A' in 1..3) + 8 * (inf in 1..3) + 16 * (2 in L)"
    )
    assert read(f"sets: {{L: [A, 2]}}\n{X}minimize: {tests}").linear.offset == 17
