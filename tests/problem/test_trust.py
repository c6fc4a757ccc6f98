"""A network's names, domain and trust."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.optimize import linprog

import relumip
from relumip.network.ir import Network
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.blocks.chain import find_chain
from relumip.solving.blocks.elimination import Elimination
from relumip.solving.blocks.moves import Moves
from relumip.solving.blocks.pieces import Pieces
from relumip.solving.blocks.structure import find_structure
from relumip.solving.prepare.derive import derive
from tests.domains.test_hull import CLOUDS
from tests.support.networks import save

PUMP = """
networks:
  {}
variables:
  speed: {{lower: 900, upper: 6000}}
  valve: {{lower: 0.2, upper: 1}}
maximize: {}
"""
HELD = "pump: {file: pump.onnx, domain: samples.csv, inputs: [speed, valve]%s}"


def write_affine(path, slopes):
    """relu(t) - relu(-t), for t = slopes @ x."""
    hidden = "hidden", np.array([slopes, np.negative(slopes)], dtype=float), np.zeros(2)
    output = "output", np.array([[1.0, -1.0]]), np.zeros(1)
    save(Network.from_layers("f", len(slopes), [hidden, output]), Path(path))


def write_samples(samples):
    names = [f"x{i}" for i in range(samples.shape[1])]
    np.savetxt("samples.csv", samples, delimiter=",", header=",".join(names), comments="")
    return f"{{file: f.onnx, domain: samples.csv, trust: hull, inputs: [{', '.join(names)}]}}"


@pytest.fixture
def pump(work):
    """speed + 1000 valve, with samples in a triangle."""
    write_affine("pump.onnx", [1, 1000])
    Path("samples.csv").write_text("Valve,flow,Speed (rpm)\n0.2,1,900\n1,2,900\n0.2,3,3000\n")

    def written(network, objective="pump(speed, valve)"):
        Path("p.yaml").write_text(PUMP.format(network, objective))
        return Path("p.yaml")

    return written


@pytest.mark.parametrize("trust, best", [("", 4000), (", trust: hull", 3200)])
def test_calls_are_held_to_the_box_or_the_hull(pump, trust, best):
    result = relumip.solve(pump(HELD % trust))
    assert result.objective == pytest.approx(best)
    assert list(result.variables) == ["speed", "valve"]
    assert list(result.warnings) == [
        "the solution is at the edge of the domain of pump (speed, valve)"
    ]


def test_a_face_of_the_hull_is_an_edge_and_its_inside_is_not(pump):
    for valve, n_warnings in (("0.6", 1), ("0.5", 0)):
        aim = f"0 * pump(speed, valve) - abs(speed - 1950) - abs(valve - {valve})"
        assert len(relumip.solve(pump(HELD % ", trust: hull", aim)).warnings) == n_warnings


def test_one_file_may_have_two_domains(pump):
    Path("slow.yaml").write_text("inputs: {valve: [0, 1], speed: [0, 1000]}")
    slow = "slow: {file: pump.onnx, domain: slow.yaml, inputs: [speed, valve]}"
    problem = pump(f"{HELD % ''}\n  {slow}", "pump(speed, valve) + slow(speed, valve)")
    assert relumip.solve(problem).objective == pytest.approx(4000)


def test_a_network_without_a_domain_is_pointed_out_once_with_a_line_that_works(pump):
    objective = "pump[1](speed, valve) + pump[2](speed, valve)"
    [warning] = relumip.solve(pump("pump[i in range(1, 3)]: pump.onnx", objective)).warnings
    Path("samples.csv").write_text("a,b\n900,0.2\n3000,1\n")
    assert "pump has no domain" in warning
    assert relumip.solve(pump(warning.split("`")[1], objective)).objective == pytest.approx(8000)


def test_each_element_has_its_own_domain(pump):
    for i in (1, 2):
        Path(f"d{i}.yaml").write_text(f"inputs: [[0, {i}000], [0, 1]]")
    network = "pump[i in range(1, 3)]: {file: pump.onnx, domain: 'd{i}.yaml'}"
    problem = pump(network, "pump[1](speed - 1000, valve) + pump[2](speed, valve)")
    assert relumip.solve(problem).objective == pytest.approx(5000)


def test_names_come_from_the_problem_and_then_from_the_domain(pump):
    def names(network):
        [call] = load_problem(pump(network), {}, Run()).calls
        return call.surrogate.input_names, call.surrogate.output_names

    Path("pump.domain.yaml").write_text(
        "inputs: {speed: [0, 4000], valve: [0, 1]}\noutputs: {flow: [null, null]}"
    )
    assert names("pump: pump.onnx") == (("speed", "valve"), ("flow",))
    assert names("pump: {file: pump.onnx, inputs: [n, v], outputs: q}") == (("n", "v"), ("q",))
    assert names("pump: {file: pump.onnx, domain: samples.csv}")[0] == ("Speed", "Valve")
    with pytest.raises(relumip.InputError, match="'valve' is in another place in pump"):
        names("pump: {file: pump.onnx, inputs: [valve, speed]}")


@pytest.mark.parametrize(
    "network, objective, message",
    [
        (HELD % "", "pump(valve, speed)", r"given valve.*'speed'.*pump\(speed, valve\) would fit"),
        (HELD % "", "pump(speed, 100 * valve)", r"within \[20, 100\].*'valve'.*check its unit"),
        (HELD % "", "pump(speed, 2)", "given 2 as its input 'valve'"),
        (HELD % ", trust: convex", "speed", "box or hull"),
        (HELD % ", outputs: [a, b]", "speed", "has 2 names, but pump.onnx has 1 output;"),
        (HELD.replace("valve", "speed") % "", "speed", "'speed' twice"),
        (HELD.replace("valve", "valves") % "", "speed", "no column 'valves'"),
        ("pump: {file: pump.onnx, trust: hull}", "speed", "there is no `domain`"),
        ("pump: {file: pump.onnx, trust: hull, domain: box.yaml}", "speed", "is only a box"),
        ("pump: {file: pump.onnx, domain: [[0, 1], [0, 1]]}", "speed", "is the path of"),
        ("pump: {file: pump.onnx, domain: sample.csv}", "speed", r"p.yaml:3: .*sample.csv"),
        ("pump: {domain: samples.csv}", "speed", "has no `file`"),
    ],
)
def test_mistakes(pump, network, objective, message):
    Path("box.yaml").write_text("inputs: [[0, 1]]")
    with pytest.raises(relumip.InputError, match=message):
        relumip.solve(pump(network, objective))


def test_what_only_constraints_or_a_file_beside_rule_out_is_infeasible(pump):
    problem = pump(HELD % "")
    problem.write_text(problem.read_text() + "constraints: {fast: speed >= 4000}")
    result = relumip.solve(problem)
    assert result.status == "infeasible" and "samples.csv" in result.reason
    assert "the networks' domains" in result.reason
    Path("pump.domain.yaml").write_text("inputs: [[900, 3000], [0.2, 1]]")
    assert relumip.solve(pump("pump: pump.onnx", "pump(valve, speed)")).status == "infeasible"


def test_constants_outside_the_hull_are_an_error(work):
    write_affine("f.onnx", [1, 1, 1])
    network = write_samples(np.r_[np.zeros((1, 3)), np.eye(3)])
    Path("p.yaml").write_text(
        f"networks: {{f: {network}}}\nvariables: {{x: continuous}}\nminimize: f(0.6, x, 0.6)"
    )
    with pytest.raises(relumip.InputError, match=r"x0 = 0.6, x2 = 0.6, .* outside the hull"):
        relumip.solve("p.yaml")


@pytest.mark.parametrize("n_held", [0, 1])
@pytest.mark.parametrize("name", [name for name in CLOUDS if name != "line"])
def test_the_optimum_is_that_of_an_lp_over_all_samples(work, name, n_held):
    random = np.random.default_rng(5)
    samples = CLOUDS[name](random)
    size, width = samples.shape[1], np.ptp(samples, axis=0)
    slopes = random.normal(size=size) / np.where(width > 0, width, 1.0)
    write_affine("f.onnx", slopes)
    held = samples[0, :n_held].tolist()
    arguments = [*map(repr, held), *(f"x[{i}]" for i in range(n_held, size))]
    Path("p.yaml").write_text(
        f"networks: {{f: {write_samples(samples)}}}\n"
        f"variables:\n  x[i in range({size})]: continuous\nminimize: f({', '.join(arguments)})"
    )
    scale = np.where(width > 0, width, 1.0)[:n_held]
    rows = [np.ones(len(samples)), *(samples[:, :n_held] / scale).T]
    expected = linprog(samples @ slopes, A_eq=rows, b_eq=[1, *(held / scale)]).fun
    result = relumip.solve("p.yaml", gap=1e-8)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("third, n_samples", [("t / 8", 300), ("z[t]", 400)])
def test_a_schedule_in_a_hull_is_eliminated(work, third, n_samples):
    """On a sphere, every sample is a vertex. The network is affine, so one LP has the optimum."""
    random = np.random.default_rng(6)
    samples = random.normal(size=(n_samples, 3))
    samples /= np.linalg.norm(samples, axis=1, keepdims=True)
    slopes = np.array([0.3, -1.0, 0.5])
    write_affine("f.onnx", slopes)
    Path("p.yaml").write_text(f"""
sets: {{T: 1..6}}
networks: {{f: {write_samples(samples)}}}
variables:
  x[T]: continuous
  y[T]: continuous
  z[T]: {{lower: -1, upper: 1}}
  level[T]: {{lower: -1, upper: 1}}
constraints:
  tank[t in T]: level[t] == (level[t - 1] if t > 1 else 0) + x[t]
minimize: sum(t * f(x[t], y[t], {third}) for t in T)
""")
    each, periods = np.eye(6), np.arange(1, 7)
    levels = np.kron(np.tri(6), samples[:, 0])
    rows, sides = np.kron(each, np.ones(n_samples)), np.ones(6)
    if third == "t / 8":
        rows, sides = np.r_[rows, np.kron(each, samples[:, 2])], np.r_[sides, periods / 8]
    cost = np.kron(periods, samples @ slopes)
    expected = linprog(cost, np.r_[levels, -levels], np.ones(12), rows, sides).fun
    problem = load_problem(Path("p.yaml"), {}, Run())
    structure = find_structure(problem, derive(problem, Run()))
    chain = find_chain(structure, np.diff(structure.link_matrix.indptr) > 0, Run())
    elimination = Elimination(chain, Moves(Pieces(structure)), Run(), lambda _: None)
    outcome = elimination.solve(structure.model.cost)
    assert outcome.bound + structure.model.offset == pytest.approx(expected, abs=1e-6)


def test_a_workbook_is_a_domain(pump):
    book = openpyxl.Workbook()
    for row in (["speed", "valve"], [900, 0.2], [900, 1], [3000, 0.2]):
        book.active.append(row)
    book.save("samples.xlsx")
    network = (HELD % ", trust: hull").replace("csv", "xlsx")
    assert relumip.solve(pump(network)).objective == pytest.approx(3200)
