import json
import os
import pty
import sys

import numpy as np
import onnxruntime
import pytest

from tests.support import OPTIMUM
from tests.support.commands import RELUMIP, spawn, started
from tests.support.networks import random_network, save


def test_help_imports_nothing_heavy():
    ended = spawn(sys.executable, "-X", "importtime", "-m", "relumip", "--help")
    imported = {line.rpartition("|")[2].strip() for line in ended.err.splitlines()}
    assert ended.code == 0 and "tighten" in ended.out and "click" in imported
    assert not imported & {"numpy", "scipy", "onnx", "numba", "pyscipopt", "rich"}


def test_tighten_prints_each_layer_and_writes_the_default_file(cli, work):
    (work / "reactor.bounds.json").unlink()
    code, out, _ = cli("tighten", "reactor.onnx", "--proc", "NO-R", "--limit", 60)
    assert code == 0 and "exact" in out and "relu2" in out and "Stable after" in out
    assert json.loads((work / "reactor.bounds.json").read_text())["procedure"] == "no-r"


def test_tighten_without_a_domain_warns_on_stderr(cli, work):
    (work / "reactor.domain.yaml").unlink()
    ended = cli("tighten", "reactor.onnx", "--json", "-q")
    assert ended.json["domain"]["source"] == "default" and "--input-bounds" in ended.err


def test_tighten_to_unreachable_outputs_exits_3_with_its_document(cli):
    ended = cli("tighten", "reactor.onnx", "--output-bounds", "13:,:", "--json")
    assert (ended.code, ended.json["status"]) == (3, "infeasible")


def test_solve_prints_a_table_and_saves_the_result(cli, work):
    code, out, err = cli("solve", "problem.yaml", "-o", "r.json", "-v")
    assert code == 0 and all(word in out for word in ("optimal", "Gap", "Check", "use"))
    assert "free inputs 2" in err
    assert json.loads((work / "r.json").read_text())["objective"] == pytest.approx(OPTIMUM)


def test_scips_own_printing_stays_out_of_the_json(work):
    ended = spawn(*RELUMIP, "solve", "problem.yaml", "--json", "--scip", "display/lpinfo=true")
    assert ended.json["status"] == "optimal"


@pytest.mark.parametrize(
    "name, word",
    [
        ("reactor.onnx", "relu2"),
        ("problem.yaml", "reactor(temperature"),
        ("reactor.bounds.json", "exact"),
        ("result.json", "optimal"),
    ],
)
def test_inspect(cli, name, word):
    assert word in cli("inspect", name).out
    assert word in json.dumps(cli("inspect", name, "--json").json)


def test_verify_finds_a_bound_that_is_a_little_too_tight(cli, work):
    document = json.loads((work / "reactor.bounds.json").read_text())
    document["layers"][2]["upper"][3] -= 1e-3
    (work / "tight.json").write_text(json.dumps(document))
    code, out, _ = cli("verify", "reactor.onnx", "tight.json")
    assert code == 1 and "relu2[3] reaches" in out


def test_verify_refuses_another_networks_bounds(cli, work):
    save(random_network(0), work / "other.onnx")
    code, _, err = cli("verify", "other.onnx", "reactor.bounds.json")
    assert code == 2 and "another network" in err


@pytest.mark.parametrize("name", ["plant", "quadratic", "oil-field", "schedule", "smooth"])
def test_an_example_is_listed_written_and_solved(cli, work, name):
    assert name in cli("example").out
    assert cli("example", name, "my folder").code == 0
    models = list((work / "my folder").rglob("*.onnx"))
    assert models and all(path.with_suffix(".domain.yaml").exists() for path in models)
    assert cli("solve", "my folder/problem.yaml", "--json").json["status"] == "optimal"


def test_the_smooth_example_agrees_with_a_grid(cli, work):
    cli("example", "smooth")
    result = cli("solve", "smooth/problem.yaml", "--json").json
    axes = np.linspace([320, 2, 0.5], [380, 10, 2], 61).T
    points = np.reshape(np.meshgrid(*axes), (3, -1))
    session = onnxruntime.InferenceSession(work / "smooth" / "reactor.onnx")
    product, impurity = session.run(None, {"input": points.T.astype(np.float32)})[0].T
    _, feed, catalyst = points
    profits = (60 - 1.5 * impurity) * product - 4 * feed**2 - 60 * catalyst
    best = profits[impurity <= 6].max()
    assert result["bound"] >= best - 1e-3  # the grid is in float32
    assert result["objective"] == pytest.approx(best, rel=1e-3)


def test_an_example_does_not_replace_a_users_file(cli, work):
    before = (work / "problem.yaml").read_text()
    assert cli("example", "plant", ".").code == 2
    assert (work / "problem.yaml").read_text() == before


def test_a_terminal_gets_live_progress_and_a_log_plain_lines(work):
    save(random_network(0, (6, 80, 60, 60, 1)), work / "large.onnx")
    command = [*RELUMIP, "tighten", "large.onnx", "--input-bounds", "-1:1", "--time-limit", 3]
    log = spawn(*command).err
    ours, theirs = pty.openpty()
    with started(*command, stderr=theirs, env={"TERM": "xterm"}):
        os.close(theirs)
        screen = os.read(ours, 1000)
    os.close(ours)
    assert b"\x1b[" in screen and log and "\x1b[" not in log


@pytest.mark.parametrize(
    "files, label",
    [
        (["reactor.bounds.json", "lrr.json"], "relu2"),
        (["result.json"], "bound"),
        (["results.jsonl"], "MAD"),
    ],
)
def test_plot(cli, work, files, label):
    cli("tighten", "reactor.onnx", "--proc", "lrr", "-o", "lrr.json")
    assert [cli("plot", *files, "-o", name).code for name in ("p.svg", "p.png")] == [0, 0]
    assert label in (work / "p.svg").read_text()
    assert (work / "p.png").read_bytes().startswith(b"\x89PNG")


def test_plot_refuses_files_of_two_kinds(cli):
    assert cli("plot", "reactor.bounds.json", "result.json", "-o", "p.png").code == 2
