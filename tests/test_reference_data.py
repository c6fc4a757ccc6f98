"""The paper's networks, and files from other people's exporters. Skipped without that data."""

import json

import numpy as np
import pytest

import relumip
from relumip.importer.load import import_model
from relumip.tightening.settings import PROCEDURES
from tests.support import reference

RISER = "0.04:1.6,0.024:1.92,0:0.96,0.299867:2.09987"
INDEXES = sorted(reference.FOLDER.glob("*/index.json")) if reference.FOLDER else []
EXPORTS = [
    pytest.param(index.with_name(entry["file"]), entry, id=entry["file"])
    for index in INDEXES
    for entry in json.loads(index.read_text())
]

pytestmark = pytest.mark.skipif(reference.FOLDER is None, reason=reference.MISSING)


@pytest.mark.parametrize(
    "depth, proc, mad, dead",
    [
        ("shallow", "lrr", 2.915, 4),
        ("shallow", "rr", 1.998, 7),
        ("shallow", "lr", 1.571, 16),
        ("shallow", "no-r", 1.122, 19.5),
        ("deep", "lrr", 13.418, 0),
        ("deep", "rr", 4.120, 1),
        ("deep", "lr", 2.449, 4),
        ("deep", "no-r", 0.662, 11),
    ],
)
def test_the_papers_tables_13_and_14(shared_data, depth, proc, mad, dead):
    riser = relumip.load(shared_data / "oil" / depth / "riser.onnx")
    runs = [
        relumip.tighten(riser, input_bounds=RISER, output_bounds=level, proc=proc, limit=60)
        for level in (0.2, 0.3)
    ]
    assert round(np.mean([run.stats.mad for run in runs]), 3) == mad
    assert np.mean([run.stats.dead for run in runs]) == dead
    assert {run.status for run in runs} == {"exact" if proc == "no-r" else "valid"}


@pytest.mark.parametrize("depth, optimum", [("shallow", 1.2863857), ("deep", 1.3048782)])
def test_the_papers_oil_field(shared_data, depth, optimum):
    result = relumip.solve(shared_data / "oil" / "problem.yaml", parameters={"depth": depth})
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=2e-7))


@pytest.mark.parametrize(
    "n, first, optimum",
    [
        (2, 0, -1.299822),
        (3, 0, -0.875734),
        (4, 0, -4.235951),
        (5, 0, -5.530789),
        (5, 2, -3.559962),
        (6, 0, -5.386522),
    ],
)
def test_the_reference_quadratics(shared_data, n, first, optimum):
    files = {"n": n, "f_file": f"q{n}_{first}", "g_file": f"q{n}_{first + 1}"}
    result = relumip.solve(shared_data / "quadratic" / "problem.yaml", parameters=files)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=5e-6))


@pytest.mark.parametrize("path, entry", EXPORTS)
def test_an_export_is_tightened_and_solved(tmp_path, path, entry):
    network, (low, high) = relumip.load(path), entry["input"]
    assert (network.n_inputs, network.n_outputs) == (entry["n_inputs"], entry["n_outputs"])

    # Three inputs stay free, so that every procedure ends soon.
    rng = np.random.default_rng(0)
    points = np.tile(rng.uniform(low, high, network.n_inputs), (200, 1))
    points[:, :3] = rng.uniform(low, high, points[:, :3].shape)
    lower, upper, outputs = points.min(axis=0), points.max(axis=0), network.evaluate(points)
    is_smooth = import_model(path).network.is_smooth  # so that no MILP holds it
    for proc in (proc for proc in PROCEDURES if not (is_smooth and proc == "semi-rr")):
        box = list(zip(lower, upper, strict=True))
        last = relumip.tighten(network, input_bounds=box, proc=proc, time_limit=1).layers[-1]
        assert np.all((last.lower - 1e-9 <= outputs) & (outputs <= last.upper + 1e-9)), proc

    problem = {
        "sets": {"I": f"1..{network.n_inputs}"},
        "networks": {"f": str(path)},
        "variables": {"x[I]": {"lower": lower.tolist(), "upper": upper.tolist()}},
        "minimize": "f(x)[0]",
    }
    (tmp_path / "p.yaml").write_text(json.dumps(problem))
    auto = relumip.solve(tmp_path / "p.yaml")
    assert auto.status == "optimal"
    assert auto.bound <= outputs[:, 0].min() + 1e-7
    if is_smooth:
        assert auto.objective <= outputs[:, 0].min() + 1e-5
        return
    plain = relumip.solve(tmp_path / "p.yaml", strategy="plain")
    assert plain.status == "optimal"
    assert auto.objective == pytest.approx(plain.objective, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "bn_leaky_f64_op13",
        "convT_groups_bias",
        "resize_opset10",
        "sk_imputer",
        "softshrink",
        "upsample9_linear",
    ],
)
def test_a_rarer_export_is_checked_by_onnxruntime(shared_data, name):
    replay = import_model(shared_data / "faults" / "exports" / f"{name}.onnx").replay
    assert replay.runner.startswith("onnxruntime")


def test_a_grouped_transposed_convolution_in_float64(shared_data):
    result = relumip.solve(shared_data / "faults" / "grouped-convtranspose" / "p.yaml")
    assert (result.status, result.objective) == ("optimal", pytest.approx(22))
