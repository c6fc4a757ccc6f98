import csv
import json
from xml.etree import ElementTree

import pytest

from relumip.batch.config import read_config
from tests.support import OPTIMUM
from tests.support.networks import random_network, save

BOUNDS = "cases:\n  bounds:\n    model: reactor.onnx\n    matrix: {proc: [lrr, rr]}\n"


@pytest.fixture
def bench(cli, work):
    def run(config, *flags, folder="out"):
        (work / "c.yaml").write_text(config)
        ended = cli("bench", "c.yaml", "-o", folder, *flags)
        path = work / folder / "results.jsonl"
        lines = path.read_text().splitlines() if path.exists() else []
        return ended, [json.loads(line) for line in lines]

    return run


def test_the_reports(bench, work):
    ended, records = bench(
        f"{BOUNDS}  '=plan|<b>':\n    problem: problem.yaml\n"
        f"    expect: {{status: optimal, objective: {OPTIMUM}}}\n"
    )
    assert ended.code == 0 and [r["status"] for r in records] == ["valid", "valid", "optimal"]
    rows = list(csv.DictReader((work / "out/results.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["mad"]) for row in rows] == [record["mad"] for record in records]
    assert rows[2]["case"] == "'=plan|<b>"
    tests = ElementTree.parse(work / "out/junit.xml").findall(".//testcase")
    assert len(tests) == 3 and not any(test.findall("failure") for test in tests)
    report = (work / "out/report.md").read_text()
    assert all(
        word in report for word in ("T_BT", "T_OPT", "Gap", "Dead", "MAD", "MRD", "pyscipopt")
    )
    assert all("the mean width of the bounds" in text for text in (report, ended.out))


def test_a_failed_job_and_a_missed_expectation_do_not_stop_the_rest(bench, work):
    (work / "empty.onnx").touch()
    ended, records = bench(
        f"{BOUNDS}    expect: {{where: {{proc: rr}}, mad: 1}}\n  broken: {{model: empty.onnx}}\n"
    )
    assert ended.code == 1
    assert [(r["status"], len(r["misses"])) for r in records] == [
        ("valid", 0),
        ("valid", 1),
        ("error", 1),
    ]
    suite = ElementTree.parse(work / "out/junit.xml")
    assert len(suite.findall(".//failure") + suite.findall(".//error")) == 2


def test_limits_on_time_and_memory(bench, work):
    save(random_network(0, (6, 100, 100, 100, 1)), work / "large.onnx")
    _, records = bench(
        "settings: {proc: no-r}\ncases:\n  slow: {model: large.onnx, time_limit: 2}\n"
        "  greedy: {model: large.onnx, memory_limit: 30}\n"
    )
    assert [record["status"] for record in records] == ["stopped", "out_of_memory"]


def test_a_rerun_does_only_what_is_new_or_changed(bench, work):
    assert "2 of 2 jobs have to run" in bench(BOUNDS)[0].err
    longer = BOUNDS.replace("rr]", "rr, crown]")
    assert "1 of 3 jobs have to run" in bench(longer)[0].err
    (work / "reactor.domain.yaml").write_text("inputs: [[0, 1]]\n")
    assert "3 of 3 jobs have to run" in bench(longer)[0].err


@pytest.mark.parametrize(
    "change, miss",
    [
        ({}, None),
        ({"mad": 1.0}, "baseline 1"),
        ({"status": "exact"}, "baseline exact"),
        ({"seconds": 1.0}, "over 2 times the baseline's 1.0 s"),
    ],
)
def test_a_baseline(bench, work, change, miss):
    config = BOUNDS.replace("lrr, rr", "lrr")
    _, [record] = bench(config)
    [saved] = (work / "out" / "jobs").glob("*.record.json")
    saved.write_text(json.dumps(record | {"seconds": 100.0}))
    (work / "old.jsonl").write_text(json.dumps(record | {"seconds": 90.0} | change))
    ended, [record] = bench(config, "--baseline", "old.jsonl")
    assert ended.code == len(record["misses"]) == bool(miss)
    assert not miss or miss in record["misses"][0]


@pytest.mark.parametrize(
    "old, new, remedy",
    [
        ("matrix", "matrx", "c.yaml:4: .*matrix"),
        ("lrr", "lrrr", "c.yaml:4: .*lrr"),
        ("reactor.onnx", "'*.pb'", "c.yaml:3: "),
        ("proc", "strategy", "c.yaml:4: .*no setting 'strategy'"),
        ("rr]}", "rr]}\n    expect: {where: {proc: lr}, mad: 1}", "nothing would be checked"),
    ],
)
def test_a_mistake_in_a_config(work, old, new, remedy):
    from relumip import InputError

    (work / "c.yaml").write_text(BOUNDS.replace(old, new))
    with pytest.raises(InputError, match=remedy):
        read_config(work / "c.yaml")


def test_a_matrix_with_globs_and_repeats(work):
    save(random_network(0), work / "other.onnx")
    (work / "c.yaml").write_text("repeats: 3\n" + BOUNDS.replace("reactor.onnx", "'*.onnx'"))
    assert len({job.name for job in read_config(work / "c.yaml").jobs}) == 2 * 2 * 3


def test_a_report_never_replaces_a_file_that_a_job_reads(cli, work):
    samples = "a,b\n0,0\n1,1\n"
    (work / "results.csv").write_text(samples)
    save(random_network(0), work / "f.onnx")
    (work / "c.yaml").write_text("cases: [{model: f.onnx, settings: {domain: results.csv}}]")
    ended = cli("bench", "c.yaml", "-o", ".")
    assert (work / "results.csv").read_text() == samples
    assert ended.code == 2 and "give -o another folder" in ended.err
