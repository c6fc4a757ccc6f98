"""Real schedulers and workers on loopback."""

import contextlib
import json
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support import OPTIMUM
from tests.support.commands import RELUMIP, finished, read_until, started, wait_until
from tests.support.networks import random_network, save

DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
QUICK = "  quick: {model: reactor.onnx, settings: {proc: lrr}}\n"
ENDLESS = "  endless: {model: large.onnx, settings: {proc: no-r, engine: milp}, repeats: 3}\n"


class Cluster:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.scheduler = self._dask("scheduler", "--port", 0, "--scheduler-file", "s.json")
        self.address = wait_until(self._written_address)
        self.workers = []

    def add_worker(self):
        self.workers.append(self._dask("worker", self.address, "--nthreads", 1, "--no-nanny"))

    def bench(self, config):
        command = [*RELUMIP, "bench", config, "-o", "out", "--scheduler", self.address]
        return self._stack.enter_context(started(*command))

    def running(self, word):
        """A worker and the process of its job, if one has `word` in its command."""
        with contextlib.suppress(psutil.Error):
            for worker in self.workers:
                for job in psutil.Process(worker.pid).children():
                    if word in " ".join(job.cmdline()):
                        return worker, job
        return None

    def _dask(self, *arguments):
        process = started(*DASK, *arguments, *LOCAL, cwd=self._folder, **SILENT)
        return self._stack.enter_context(process)

    def _written_address(self):
        with contextlib.suppress(OSError, ValueError):
            return json.loads((self._folder / "s.json").read_text())["address"]


@pytest.fixture
def cluster(work, tmp_path_factory):
    save(random_network(0, (30, 60, 60, 60, 1)), work / "large.onnx")
    with contextlib.ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("cluster"))


def reported(work, key):
    return [json.loads(line)[key] for line in (work / "out/results.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_jobs_outlive_a_worker_and_need_no_shared_files(work, cluster, number):
    own = work / "inputs"
    shutil.copytree(work, own, ignore=shutil.ignore_patterns("inputs"))
    (own / "c.yaml").write_text("repeats: 2\ncases:\n  plan: {problem: problem.yaml}\n")
    cluster.add_worker()
    bench = cluster.bench(own / "c.yaml")
    worker, job = wait_until(lambda: cluster.running("problem.yaml"))
    shutil.rmtree(own)
    worker.send_signal(number)
    job.send_signal(number)
    cluster.add_worker()
    assert finished(bench).code == 0
    assert reported(work, "objective") == pytest.approx([OPTIMUM] * 2)


def test_a_batch_that_ends_early_frees_the_workers(work, cluster):
    cluster.add_worker()
    (work / "c.yaml").write_text(f"cases:\n{ENDLESS}")
    for number, code in [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)]:
        bench = cluster.bench("c.yaml")
        _, job = wait_until(lambda: cluster.running("large.onnx"))
        bench.send_signal(number)
        ended = finished(bench)
        assert ended.code == code and "Traceback" not in ended.err
        wait_until(lambda job=job: not job.is_running())
    (work / "c.yaml").write_text(f"cases:\n{QUICK}")
    assert finished(cluster.bench("c.yaml")).code == 0


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_lost_scheduler_is_one_error_and_keeps_what_was_done(work, cluster, number):
    cluster.add_worker()
    (work / "c.yaml").write_text(f"cases:\n{QUICK}{ENDLESS}")
    bench = cluster.bench("c.yaml")
    read_until(bench.stderr, "1/4")
    _, job = wait_until(lambda: cluster.running("large.onnx"))
    cluster.scheduler.send_signal(number)
    ended = finished(bench)
    assert ended.code == 1 and "Traceback" not in ended.err
    assert f"error: the Dask scheduler at {cluster.address} was lost" in ended.err
    assert reported(work, "status") == ["valid", *["interrupted"] * 3]
    wait_until(lambda: not job.is_running())


def test_ctrl_c_does_not_wait_for_a_silent_scheduler(work, cluster):
    (work / "c.yaml").write_text(f"cases:\n{QUICK}")
    bench = cluster.bench("c.yaml")
    read_until(bench.stderr, "no workers yet")
    cluster.scheduler.send_signal(signal.SIGSTOP)
    bench.send_signal(signal.SIGINT)
    assert finished(bench).code == 130
    assert reported(work, "status") == ["interrupted"]
