"""What users stored with a release opens whole in every later one. Never edit tests/frozen."""

import json

import pytest

import relumip
from tests.support import OPTIMUM


@pytest.mark.parametrize("name", ["reactor", "smooth/smooth"])
def test_bounds_file(cli, work, name):
    stored = json.loads((work / f"{name}.bounds.json").read_text())
    assert relumip.Bounds.read(f"{name}.bounds.json").to_dict() == stored
    assert cli("verify", f"{name}.onnx", f"{name}.bounds.json").code == 0


@pytest.mark.parametrize(
    "name, digest",
    [
        ("reactor", "ee802bfc90fbe94bd17af588e14a90e244c87f10e3b0b0a8d03a68155f1cf198"),
        ("smooth/smooth", "4dd642e165e01c5c6bde393574d82401c932873d485d0b0fd9bda636bc9ea5d3"),
    ],
)
def test_digest(work, name, digest):
    bounds = relumip.tighten(f"{name}.onnx", input_bounds=(0, 1), proc="lrr")
    assert bounds.to_dict()["network"]["sha256"] == digest


def test_solve_reuses_a_smooth_bounds_file(work):
    (work / "least.yaml").write_text(
        "networks: {f: smooth/smooth.onnx}\n"
        "variables:\n  x[1..2]: {lower: -1, upper: 1}\nminimize: f(x)\n"
    )
    reports = []
    result = relumip.solve("least.yaml", bounds_dir="smooth", progress=reports.append)
    assert any("reusing" in report.message for report in reports)
    least = relumip.Bounds.read("smooth/smooth.bounds.json").layers[-1].lower[0]
    assert least <= result.objective <= least + 1e-3


def test_result(cli, work):
    assert cli("inspect", "result.json", "--json").json == json.loads(
        (work / "result.json").read_text()
    )


def test_problem(work):
    assert relumip.solve("problem.yaml").objective == pytest.approx(OPTIMUM, rel=1e-6)


@pytest.mark.parametrize("name", ["reactor.domain.yaml", "omlt.json", "box.vnnlib", "samples.csv"])
def test_domain(work, name):
    inputs = relumip.tighten("reactor.onnx", domain=name, proc="lrr").layers[0]
    assert (inputs.lower.tolist(), inputs.upper.tolist()) == ([320, 2, 0.5], [380, 10, 2])


def test_config_and_its_records_as_a_baseline(cli, work):
    config = work / "config.yaml"  # the records' times are another machine's
    config.write_text(config.read_text().replace("slowdown: 3", "slowdown: 1e6"))
    assert cli("bench", "config.yaml", "--baseline", "results.jsonl").code == 0


@pytest.mark.parametrize("name", ["reactor.bounds.json", "result.json"])
def test_a_newer_version_is_refused(cli, work, name):
    (work / name).write_text(json.dumps({**json.loads((work / name).read_text()), "version": 2}))
    code, _, err = cli("inspect", name)
    assert code == 2 and "upgrade relumip" in err


def test_the_public_names():
    assert all(callable(getattr(relumip, name)) for name in relumip.__all__)
    assert set(relumip.__all__) == {
        *("load", "tighten", "solve", "embed"),
        *("Network", "Bounds", "Result", "Progress", "InputError", "RelumipError"),
    }
