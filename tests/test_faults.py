"""Signals, kills and disks, with real processes. How soon they stop is in benchmarks.limits."""

import json
import shutil
import signal
import sys

import psutil
import pytest

import relumip
from tests.support import NO_ROOT_CUTS_FLAGS, OPTIMUM, ROOT
from tests.support.commands import RELUMIP, finished, read_until, spawn, started, wait_until
from tests.support.networks import random_network, save

resource = pytest.importorskip("resource", reason="the signals and limits are POSIX's")

TIGHTEN = [*RELUMIP, "tighten", "net.onnx", "--input-bounds", "-1:1", "-o", "b.json", "--json"]
HARD = """\
networks: {f: net.onnx}
variables:
  x[1..%d]: {lower: -1, upper: 1}
minimize: f(x)
"""


@pytest.mark.parametrize(
    "sizes, flags, step, number",
    [
        ((6, 100, 100, 100, 1), ["--proc", "no-r"], "regions", signal.SIGINT),
        ((30, 40, 40, 40, 1), ["--proc", "no-r", "--engine", "milp"], "", signal.SIGTERM),
        ((60, 70, 60, 60, 1), ["--proc", "rr", "--jobs", "2"], "rr", signal.SIGINT),
    ],
)
def test_a_signal_ends_tighten_with_valid_bounds(cli, work, sizes, flags, step, number):
    save(random_network(0, sizes), work / "net.onnx")
    with started(*TIGHTEN, *flags) as process:
        read_until(process.stderr, f" s  {step}")
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        ended = finished(process)
    assert (ended.code, ended.json["status"]) == (130, "stopped")
    assert "Traceback" not in ended.err and not any(child.is_running() for child in children)
    assert ended.json == json.loads((work / "b.json").read_text())
    assert cli("verify", "net.onnx", "b.json").code == 0


@pytest.mark.parametrize(
    "sizes, flags, step, number",
    [
        ((40, 60, 60, 1), [], "branching on neurons", signal.SIGINT),
        ((40, 60, 60, 1), ["--scip", "lp/pricing=d"], "SCIP", signal.SIGINT),
        ((9, 90, 90, 90, 1), [], "SCIP", signal.SIGTERM),
    ],
)
def test_a_signal_inside_a_search_gives_the_best_solution_so_far(work, sizes, flags, step, number):
    network = random_network(0, sizes)
    save(network, work / "net.onnx")
    (work / "p.yaml").write_text(HARD % sizes[0])
    flags = [*flags, "--time-limit", "100"]  # which only keeps a broken test from hanging
    with started(*RELUMIP, "solve", "p.yaml", "-o", "r.json", "--json", *flags) as process:
        read_until(process.stderr, step)
        process.send_signal(number)
        ended = finished(process)
    result = json.loads((work / "r.json").read_text())
    assert (ended.code, result["status"], result) == (130, "interrupted", ended.json)
    reached = network.evaluate(list(result["variables"].values()))[0]
    assert result["bound"] < result["objective"] == pytest.approx(reached)


@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_a_time_limit_ends_a_solve_with_exit_code_4(work, strategy):
    save(random_network(0, (40, 60, 60, 60, 1)), work / "net.onnx")
    (work / "p.yaml").write_text(HARD % 40)
    ended = spawn(*RELUMIP, "solve", "p.yaml", "--time-limit", 2, "--strategy", strategy, "--json")
    assert (ended.code, ended.json["status"]) == (4, "time_limit")


def test_after_kill_9_the_same_command_carries_on(cli, work):
    save(random_network(0, (6, 100, 100, 100, 1)), work / "net.onnx")
    with started(*TIGHTEN, "--proc", "no-r") as process:
        wait_until((work / "b.json").exists)
        process.kill()
    saved = relumip.Bounds.read("b.json")
    with started(*TIGHTEN, "--proc", "no-r") as process:
        read_until(process.stderr, "carrying on")
        process.terminate()
        assert finished(process).json["stats"]["mad"] <= saved.stats.mad
    assert saved.stats.mad < relumip.tighten("net.onnx", input_bounds=(-1, 1), proc="lrr").stats.mad
    assert cli("verify", "net.onnx", "b.json").code == 0


@pytest.mark.parametrize("proc, engine", [("rr", "auto"), ("no-r", "milp"), ("no-r,rr", "regions")])
def test_a_run_that_was_carried_on_ends_with_the_same_bounds(work, monkeypatch, proc, engine):
    from relumip.tightening import checkpoint

    class Killed(Exception):
        pass

    def die(report):
        if (work / ".b.json.resume").exists():
            raise Killed

    sizes = (4, 30, 30, 1) if engine == "regions" else (3, 7, 7, 1)
    save(random_network(0, sizes), work / "net.onnx")
    given = {"input_bounds": (-1, 1), "proc": proc, "engine": engine}
    monkeypatch.setattr(checkpoint, "_EVERY", 0.0)
    with pytest.raises(Killed):
        relumip.tighten("net.onnx", output="b.json", progress=die, **given)
    resumed, whole = (relumip.tighten("net.onnx", output="b.json", **given) for _ in range(2))
    assert (resumed.status, resumed.stats.mad) == (whole.status, pytest.approx(whole.stats.mad))
    assert not (work / ".b.json.resume").exists()


def test_a_killed_worker_costs_only_time(work):
    save(random_network(0, (40, 45, 40, 1)), work / "net.onnx")
    with started(*TIGHTEN, "--proc", "rr", "--jobs", 2) as process:
        wait_until(psutil.Process(process.pid).children)[0].kill()
        ended = finished(process)
    whole = relumip.tighten("net.onnx", input_bounds=(-1, 1), proc="rr")
    assert (ended.code, ended.json["status"]) == (0, "valid")
    assert ended.json["stats"]["mad"] == whole.stats.mad


def test_a_full_disk_keeps_the_old_file(work):
    before = {path: path.read_bytes() for path in work.rglob("*") if path.is_file()}
    ended = spawn(
        *(*RELUMIP, "tighten", "reactor.onnx", "--proc", "rr"),
        env={"PYTHONDONTWRITEBYTECODE": "1"},  # Python would keep bytecode that was cut short
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
    )
    assert ended.code == 1 and "reactor.bounds.json: could not be written" in ended.err
    assert {path: path.read_bytes() for path in work.rglob("*") if path.is_file()} == before


def test_two_runs_share_a_bounds_folder(cli, work):
    command = [*RELUMIP, "solve", "problem.yaml", "--bounds-dir", "kept", "--strategy", "plain"]
    command += [*NO_ROOT_CUTS_FLAGS, "--json"]
    with started(*command) as first, started(*command) as second:
        objectives = [finished(process).json["objective"] for process in (first, second)]
    assert objectives == pytest.approx([OPTIMUM] * 2)
    assert {cli("verify", "reactor.onnx", path).code for path in (work / "kept").iterdir()} == {0}


def test_with_nowhere_to_cache_the_kernels_it_still_works(work):
    """Files stand where the folders would be, which stops even root."""
    copy = work / "site" / "relumip"
    shutil.copytree(ROOT / "relumip", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (copy / "geometry" / "__pycache__", work / "home"):
        path.touch()
    places = {"PYTHONPATH": str(copy.parent), "HOME": str(work / "home")}
    places |= {"XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
    save(random_network(0, (20, 20, 20, 1)), work / "net.onnx")
    (work / "p.yaml").write_text(HARD % 20)
    script = (  # the dense tableau's kernel is the quickest to compile
        "from relumip.cli.main import main\nfrom relumip.solving import thresholds\n"
        "thresholds.QUICK_NEURONS = -1\nmain()\n"
    )
    ended = spawn(sys.executable, "-c", script, "solve", "p.yaml", "--json", env=places)
    assert (ended.code, ended.json["status"]) == (0, "optimal")
    assert ended.json["objective"] == pytest.approx(relumip.solve("p.yaml").objective, rel=1e-5)
    assert "no folder to keep them in" in ended.err


def test_ctrl_c_in_the_library_is_an_exception_that_can_be_caught(work):
    save(random_network(0, (5, 60, 60, 60, 60, 1)), work / "net.onnx")
    (work / "p.yaml").write_text(HARD % 5)
    (work / "script.py").write_text(
        "import relumip, signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n    relumip.solve('p.yaml', progress=lambda report: print(report, flush=True))\n"
        "except KeyboardInterrupt:\n    print(relumip.solve('problem.yaml').status)\n"
    )
    with started(sys.executable, "script.py") as process:
        read_until(process.stdout, "SCIP: 3 nodes")
        process.send_signal(signal.SIGINT)
        ended = finished(process)
    assert ended.code == 0 and ended.out.endswith("optimal\n")


def test_an_interrupted_batch_does_not_read_as_a_pass(work):
    (work / "c.yaml").write_text("repeats: 50\ncases:\n  a: {model: reactor.onnx}\n")
    with started(*RELUMIP, "bench", "c.yaml", "-o", "out", "--jobs", 1) as process:
        read_until(process.stderr, "1/50")
        process.terminate()
        assert finished(process).code == 130
    report = (work / "out" / "junit.xml").read_text()
    assert 'tests="50"' in report and 'errors="0"' not in report
