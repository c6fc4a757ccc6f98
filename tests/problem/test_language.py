"""Each part of the language, by the optimum of a problem that can be solved by eye."""

import pytest

import relumip

DATA = """
sets:
  I: 1..n
  Names: [A, B]
parameters:
  n: 3
  twice: 2 * n
  listed[I]: [5, 1e-3, 7]
  mapped[Names]: {B: 2, A: 1}
  nested[Names, I]: [[1, 2, 3], [4, 5, 6]]
  worked[i in I]: i * listed[i]
  read[Names]: {csv: table.csv, column: cost}
networks:
  f: reactor.onnx
  g[k in Names]: "{folder}/reactor.onnx"
variables:
  x[i in I]: {lower: -1, upper: i}
  y[Names, I]: {lower: 0, upper: 1}
  pair[i in I, j in I if i < j]: {lower: 0, upper: 1}
  k: {type: integer, lower: 0, upper: 9.5}
  b: binary
  débit: continuous
""".replace("networks:", "  folder: .\nnetworks:")


@pytest.fixture
def solved(work):
    (work / "table.csv").write_text("name,cost\nB,20\nA,10\n")

    def solve(objective, *constraints, **options):
        rows = "".join(f"  {row}\n" for row in constraints)
        (work / "p.yaml").write_text(f"{DATA}constraints:\n{rows}{objective}\n")
        return relumip.solve("p.yaml", **options)

    return solve


@pytest.mark.parametrize(
    "objective, constraints, optimum",
    [
        ("twice + listed[2] + mapped['B'] + nested[B, 1] + worked[3]", [], 33.001),
        ('read["A"] - read["B"]', [], -10),
        ("sum(x)", [], 6),
        ("sum(x[i] for i in I if i != 2)", [], 4),
        ("sum(nested[m, i] * y[m, i] for m in Names for i in I)", [], 21),
        ("sum(pair)", [], 3),
        ("-(x[1] - 2 * x[2]) / 4", [], 1.25),
        ("x[3]", ["c[t in I if t > 1]: x[t] <= x[t - 1] + 0.25"], 1.5),
        ("x[2] - x[3]", ["c: 0.5 <= x[3] <= 2 - x[2]"], 1),
        ("k", [], 9),
        ("k", ["c: 2 * k <= 7"], 3),
        ("débit", ["c: débit == 2 * x[2]"], 4),
        ("abs(x[1] - 0.5)", [], 1.5),
        ("-abs(k - 2.25)", [], -0.25),
        ("min(x[1], x[3], 2)", [], 1),
        ("max(x[i] for i in I) - x[3]", [], 3),
        ("x[3] + 5 * b", ["c: implies(b, x[3] <= 0.5)"], 5.5),
        ("x[3] + b", ["c: implies(b, x[3] == 0.5)"], 3),
        ("x[3] - b", ["c: implies(1 - b, x[3] <= 0.5)"], 2),
        ("sum(x)", ["c:", "  - x[1] <= 0", "  - x[2] <= 0"], 3),
        ("-k", ["c: k + y[A, 1] == 0.3 - 0.1 - 0.2"], 0),
        ("1e15 * (100.1 - 100 - 0.1)", [], 0),
        ("1e20 * (1 - 1 + 1e-20) + (1e16 + 2 - 1e16)", [], 3),
        ("sum(x[i] if i > 1 else 0 for i in range(1, len(I)))", [], 2),
    ],
)
@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_optimum(solved, objective, constraints, optimum, strategy):
    result = solved(f"maximize: {objective}", *constraints, strategy=strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-6))


def test_integers_come_out_as_integers_under_their_names(solved):
    variables = solved("maximise: k + b + y[A, 1]").variables
    assert (repr(variables["k"]), repr(variables["b"]), variables["y[A,1]"]) == ("9", "1", 1.0)


def test_no_objective_finds_a_feasible_point(solved):
    result = solved("", "c: x[2] + k == 10.5")
    assert result.status == "optimal"
    assert result.variables["x[2]"] + result.variables["k"] == pytest.approx(10.5)


def test_set_overrides_a_parameter_and_what_follows_from_it(solved):
    assert solved("minimize: twice", parameters={"twice": "n + 1"}).objective == 4


def test_equal_calls_share_one_embedding(solved):
    result = solved("maximize: f(350, 5 + x[1], 1)[0] - f(350, x[1] + 5, 1)[1]")
    assert len(result.calls) == 1


def test_calls_nest_and_take_whole_families(solved):
    network = relumip.load("reactor.onnx")
    inner = network.evaluate([350, 5, 1])[0]
    result = solved("maximize: g[A](350, g[B](350, 5, 1)[0], y[A, 1])[1]", "c: y[A, 1] == 1")
    assert result.objective == pytest.approx(network.evaluate([350, inner, 1])[1])


def test_calls_are_held_to_the_domain_file_and_the_edge_is_reported(solved):
    result = solved("maximize: débit", "c: f(350, débit, 1)[0] >= 0")
    assert result.objective == pytest.approx(10)
    assert "at the edge of the domain of f (feed)" in result.warnings[-1]
