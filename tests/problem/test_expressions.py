"""Named expressions, rows of indexed names, the ends of sets, and the mistakes that they invite."""

import math

import numpy as np
import pytest

import relumip
from relumip.errors import InputError
from relumip.problem.load import load_problem
from relumip.run import Run

START = """
sets: {T: 1..3, G: [B, A], Odd: [5, 1, 3]}
parameters:
  need[T, G]: [[1, 2], [3, 4], [5, 6]]
networks: {f: reactor.onnx}
variables:
  x[T]: {lower: 0, upper: 20, unit: m3/h, description: Flow}
  pair[i in T, j in T if i < j]: {lower: 0, upper: 1}
  free: continuous
"""


def loaded(work, text):
    (work / "p.yaml").write_text(START + text)
    return load_problem(work / "p.yaml", {}, Run())


def values_at(problem, **variables):
    labels = problem.column_labels[: problem.n_variables]
    point = np.array([variables.get(label.name.partition("[")[0], 0.0) for label in labels])
    values = problem.complete(point, lambda call, inputs: call.network.evaluate(inputs))
    return problem.expression_values(values)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum(need[2])", 7),
        ("need[2][A]", 4),
        ("max(need[3])", 6),
        ("sum(pair[1]) + sum(pair[3])", 2),
        ("sum(scaled[max(T)])", 22),
        ("need[min(T), max(G)]", 2),
        ("10 * min(Odd) + max(Odd)", 15),
        ("running[max(T)]", 6),
        ("max(x[1], 5) * sqrt(x[2] + 7)", 15),
        ("log(free - 1)", None),
        ("1 / free", None),
    ],
)
def test_the_value_of_an_expression(work, text, value):
    problem = loaded(
        work,
        "expressions:\n  scaled[t in T, g in G]: need[t, g] * x[t]\n"
        "  running[t in T]: x[t] + (running[t - 1] if t > 1 else 0)\n"
        f"  e: {text}\nconstraints:\n  c: abs(x[1] - 3) <= 1 or x[2] >= 4\n",
    )
    assert values_at(problem, x=2.0, pair=1.0)["e"] == pytest.approx(value)


def test_what_is_only_reported_is_no_part_of_the_problem(work):
    rest = "constraints:\n  c[t in T]: x[t] >= sum(need[t])\nminimize: {}\n"
    plain = loaded(work, rest.format("sum(2 * x[t] for t in T)"))
    named = loaded(
        work,
        "expressions:\n  cost[t in T]: {value: '2 * x[t]', unit: EUR}\n"
        "  outside: f(500 + free, x[1], 1)[0] + exp(x[1] / 3)\n" + rest.format("sum(cost)"),
    )
    assert not named.definitions
    assert (named.linear.matrix != plain.linear.matrix).nnz == 0
    assert named.linear.cost.tolist() == plain.linear.cost.tolist()
    outside = relumip.load("reactor.onnx").evaluate([500, 3, 1])[0] + math.e
    assert values_at(named, x=3.0)["outside"] == pytest.approx(outside)
    described = [(own.name, own.kind, own.sets, own.unit) for own in named.quantities]
    assert described[0] == ("x", "variable", ("T",), "m3/h")
    assert described[3] == ("cost", "expression", ("T",), "EUR")
    assert relumip.solve("p.yaml").objective == pytest.approx(42)


@pytest.mark.parametrize("values", [[0.1, 0.3, 0.9], [0, 2, 7], [10, 20, 30]])
def test_a_listed_value_sets_its_hidden_integers(work, values):
    problem = loaded(work, f"  v: {{values: {values}}}\nexpressions: {{e: v}}")
    assert [values_at(problem, v=value)["e"] for value in values] == values


@pytest.mark.parametrize("name", ["impurity", "'impurity'", "1"])
def test_argmax_takes_an_outputs_name(work, name):
    (work / "p.yaml").write_text(
        "networks:\n  f: {file: reactor.onnx, outputs: [product, impurity]}\n"
        "variables:\n  heat: {values: [325, 333, 350, 378]}\n"
        f"constraints:\n  c: argmax(f(heat, 5, 1)) == {name}\nminimize: heat"
    )
    network = relumip.load("reactor.onnx")
    heats = [h for h in (325, 333, 350, 378) if network.evaluate([h, 5, 1]).argmax() == 1]
    assert relumip.solve("p.yaml").objective == pytest.approx(min(heats))


def test_a_long_running_sum_needs_no_deep_recursion(work):
    problem = loaded(
        work, "expressions:\n  s[t in 1..900]: x[1] + (s[t - 1] if t > 1 else 0)\nminimize: s[900]"
    )
    assert problem.linear.cost[0] == 900


MISTAKES = [
    ("  v: {upper: 10 m3/h}", "write just 10, and add `unit: m3/h`"),
    ("  v: {upper: 80 %}", '`unit: "%"`'),
    ("  v: {upper: 2 free}", "2 * x"),
    ("  v: {upper: e}\nexpressions: {e: 3}", "e is a named expression, which cannot be used here"),
    ("  v: [1, 2, 5]", "{values: [1, 2, 5]}"),
    ("  v: {values: []}", "list the values"),
    ("  v: {values: [1, 2], upper: 3}", "remove `upper`"),
    ("  v: {values: [1, free]}", "known in advance"),
    ("  v: {values: [low, high]}", "`values` must be numbers"),
    ("  v: {values: G}", "`values` must be numbers"),
    ("  v: {values: [1, 2.5], type: integer}", "not all whole"),
    ("  v: {values: [1 kW, 2 kW]}", "`unit: kW`"),
    ("  v: {type: semicontinuous, upper: 3}", "give `lower`"),
    ("  v: {type: semicontinuous, lower: 3}", "v is unbounded: it has no upper bound"),
    ("  v: semi-continuous", "'semicontinuous'"),
    ("expressions: {e: e + 1}", "e is defined by itself"),
    ("expressions: {e: g, g: e}", "e is defined by itself"),
    ("expressions: {e: free <= 3}", "move it to `constraints`"),
    ("expressions: {e: {unit: kW}}", "no `value`"),
    ("expressions: {x: 1}", "already declared"),
    ("expressions:\n  e: f(330, x[1], 1)", "pick one"),
    ("expressions:\n  e[T]: x[t]", "write the key as e[t in T]"),
    ("expressions:\n  e[t in T]: x[t + 1]", "in e[3]: x[4] is outside its set"),
    ("expressions:\n  e: argmax(x)", "argmax(f(x)) == k"),
    ("minimize: need[1]", "need takes 2 indices"),
    ("minimize: sum(need[4])", "outside its set"),
    ("minimize: sum(need[A])", "outside its set"),
    ("minimize: x[T[-1]]", "max(T)"),
    ("minimize: x[T]", "T is a set"),
    ("constraints:\n  c: x[1], x[2] == f(330, free, 1)", "(a, b) == f(x)"),
    ("constraints:\n  c: x[1] >= 1, x[2] >= 1", "write `and`"),
    ("constraints:\n  c: x[1] == 1 or 2", "x == 1 or x == 2"),
    ("constraints:\n  c: x[1] or x[2] >= 2", "whole constraint"),
    ("constraints:\n  c: x[1] < 1 or x[1] > 2", "strict"),
    ("constraints:\n  c: x[1] <= 1 | x[1] >= 2", "write `or`"),
    ("constraints:\n  c: x[1] <= 1 || x[1] >= 2", "write `or`"),
    ("constraints:\n  c: x[1] <= 1 OR x[1] >= 2", "write `or`"),
    ("constraints:\n  c: x[1] != 3", "x <= 2 or x >= 4"),
    ("constraints:\n  c: x[1] in [1, 2]", "`values"),
    ("constraints:\n  c: free <= 1 or free >= 2", "free is unbounded"),
    ("constraints:\n  c: argmax(x) == 0", "one of 1, 2, 3"),
    ("constraints:\n  c: argmax(x) >= 2", "== k or != k"),
    ("constraints:\n  c: argmax(x) == free", "known in advance"),
    ("constraints:\n  c: argmax(f(330, x[1], 1)) == 2", "a position from 0 to 1"),
    ("constraints:\n  c: argmax(f(330, x[1], 1)) == good", "`outputs`"),
    ("constraints:\n  c: argmax(f(330, x[1], 1)[0]) == 0", "threshold"),
]


@pytest.mark.parametrize(("text", "remedy"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake(work, text, remedy):
    (work / "p.yaml").write_text(START + text)
    with pytest.raises(InputError, match=r"^p\.yaml:\d+: ") as caught:
        relumip.solve("p.yaml")
    assert remedy in str(caught.value)
