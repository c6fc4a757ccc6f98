"""Each mistake gets exit code 2, and a message with the file, the line and a remedy."""

import pytest

PROBLEM = """\
sets:
  Wells: 1..3
parameters:
  p[Wells]: [1, 2, 3]
networks:
  f: model.onnx
variables:
  flow[w in Wells]: {lower: 0, upper: 1}
  free: continuous
constraints:
  cap: flow[1] <= 1
minimize: sum(flow)
"""
CAP = "flow[1] <= 1"
ALIASES = "\n".join(f"  a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 10)}]" for k in range(9))


@pytest.mark.parametrize(
    "old, new, line, remedy",
    [
        ("constraints:", "constrants:", 10, "constraints"),
        ("lower: 0", "lowr: 0", 8, "lower"),
        ("continuous", "continous", 9, "continuous"),
        (CAP, "flo[1] <= 1", 11, "'flow'"),
        ("minimize:", f"  cap: {CAP}\nminimize:", 12, "cap"),
        ("free:", "p:", 9, "already declared at p.yaml:4"),
        (CAP, "flow[4] <= 1", 11, "flow[4]"),
        ("[1, 2, 3]", "[1, 2]", 4, "needs 3 values"),
        ("[1, 2, 3]", "{1: 1, 2: 2, 5: 3}", 4, "outside its set"),
        (CAP, "flow[1] = 1", 11, "write =="),
        (CAP, "flow[1] < 1", 11, "write <="),
        (CAP, "2 flow[1] <= 1", 11, "2 * x"),
        ("upper: 1}", "upper: p[w]}", 8, "quote"),
        (CAP, "flow[1] * free <= 1", 9, "free is unbounded"),
        (CAP, "sin(flow[1]) <= 1", 11, "sin takes a number"),
        (CAP, "flow[1] % 2 <= 1", 11, "// and % take numbers"),
        (CAP, "(-2) ** flow[1] <= 1", 11, "base must be above 0"),
        (CAP, "log(flow[1]) <= 1", 11, "`lower: 0.001` (p.yaml:8)"),
        (CAP, "sqrt(flow[1] - flow[2]) <= 1", 11, "such as flow[1] - flow[2] >= 0"),
        (CAP, "exp(1000 * flow[1]) <= 1", 11, "too large to compute with"),
        (CAP, "1 / flow[1] <= 1", 11, "1 / flow[1] needs flow[1] to be away from 0"),
        (CAP, "flow[1] / 0 <= 1", 11, "divides by zero"),
        (CAP, "f(flow[1])[0] <= 1", 11, "f takes 3 inputs but this call gives 1"),
        (CAP, "f(flow) <= 1", 11, "pick one"),
        (CAP, "f(flow)[2] <= 1", 11, "from 0 to 1"),
        (CAP, "f(flow[1], 1, free)[0] <= 1", 9, "free is unbounded"),
        (CAP, "implies(flow[1], free <= 1)", 11, "binary"),
        (CAP, "implies(flow[1] >= 1, free <= 1)", 11, "add a binary"),
        (CAP, "f(flow)['purity'] <= 1", 11, "from 0 to 1"),
        ("continuous", "[0, 1]", 9, "{lower: 0, upper: 1}"),
        ("lower: 0", "lower: 2", 8, "swap"),
        ("model.onnx", "modle.onnx", 6, "model.onnx"),
        ("sets:", "version: 2\nsets:", 1, "upgrade relumip"),
        ("  free:", "\tfree:", 9, "tab"),
        (CAP, "__import__('pathlib').Path('ran').touch() <= 1", 11, "not part of"),
        ("1..3", "1..10**12", 2, "limit"),
        (CAP, "sum(free for i in 1..99999 for j in 1..99999) <= 1", 11, "limit"),
        (CAP, "(" * 500 + "free" + ")" * 500 + " <= 1", 11, "nested"),
        ("[1, 2, 3]", "[" * 500 + "]" * 500, 4, "limit"),
        ("[1, 2, 3]", f"&a0 [1, 2, 3]\n{ALIASES}", 10, "limit"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_mistake_in_a_problem(cli, work, old, new, line, remedy):
    (work / "reactor.onnx").rename("model.onnx")
    (work / "p.yaml").write_text(PROBLEM.replace(old, new, 1))
    code, out, err = cli("solve", "p.yaml")
    assert (code, out) == (2, "")
    assert err.startswith(f"error: p.yaml:{line}: ") and remedy in err
    assert not (work / "ran").exists()


@pytest.mark.parametrize(
    "arguments, remedy",
    [
        ("solve absent.yaml", "absent.yaml"),
        ("solve problem.yaml --set nothing=1", "no such parameter"),
        ("solve problem.yaml --strategy plane", "plain"),
        ("solve problem.yaml --scip limits/node=1", "limits/nodes"),
        ("solve problem.yaml --gap -1", "from 0 up"),
        ("solve problem.yaml --write model.txt", ".mps"),
        ("solve problem.yaml -o problem.yaml", "also read"),
        ("solve problem.yaml -o nowhere/r.json", "no folder"),
        ("tighten reactor.onnx -o nowhere/b.json", "no folder"),
        ("tighten reactor.onnx -o reactor.onnx", "also read"),
        ("tighten reactor.onnx --proc nor", "no-r"),
        ("tighten reactor.onnx --limit 0", "positive"),
        ("tighten reactor.onnx --jobs 0", "whole number"),
        ("tighten reactor.onnx --input-bounds 1:0", "swap"),
        ("tighten reactor.onnx --input-bounds 0:", "unbounded"),
        ("tighten reactor.onnx --input-bounds 0:1,0:1", "has 3 inputs"),
        ("tighten reactor.onnx --input-bounds 0..1", "LO:HI"),
        ("example plnt", "plant"),
    ],
)
def test_a_mistake_in_a_command(cli, arguments, remedy):
    code, out, err = cli(*arguments.split())
    assert (code, out) == (2, "")
    assert err.startswith("error: ") and remedy in err
