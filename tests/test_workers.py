"""The pool, with real processes. The tasks wait for each other by files, never by the clock."""

import os
import signal
import sys
import threading
from functools import partial

import psutil
import pytest

from relumip import workers
from relumip.run import Run
from relumip.workers import Held, pooled, share_out
from tests.support import ROOT
from tests.support.commands import finished, started, wait_until
from tests.support.tasks import Tally, meeting, until_over

pytestmark = pytest.mark.usefixtures("eager")


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(workers, "_START", 0.0)


def meet(folder, fate, run):
    return share_out(meeting, [(folder, os.getpid(), fate, n) for n in range(6)], run)


def test_both_processes_work_and_the_answers_are_in_order(tmp_path):
    squares, pids = zip(*meet(tmp_path, "work", Run(jobs=2)), strict=True)
    assert squares == (0, 1, 4, 9, 16, 25)
    (other,) = set(pids) - {os.getpid()}
    assert not psutil.pid_exists(other)


@pytest.mark.parametrize("fate, n_warnings", [("die", 1), ("raise", 0)])
def test_what_a_worker_fails_at_is_done_here(tmp_path, fate, n_warnings):
    reports = []
    answers = meet(tmp_path, fate, Run(jobs=2, listener=reports.append))
    assert answers == [(n * n, os.getpid()) for n in range(6)]
    assert len(reports) == n_warnings


def test_a_worker_that_cannot_start_is_done_without(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pooled(Run(jobs=2)) as run:
        assert Held(partial(Tally, 3), run).ask(Tally.total)() == (3, os.getpid())
        assert share_out(Tally.total, [Tally(1), Tally(2)], run)[1] == (2, os.getpid())


def test_little_work_starts_no_process(monkeypatch):
    starts = []
    monkeypatch.setattr(workers, "_START", 1e6)
    monkeypatch.setattr(workers, "_started", lambda: starts.append(1))
    assert len(share_out(Tally.total, [Tally(1)] * 50, Run(jobs=4))) == 50
    assert not starts


def test_a_worker_that_is_not_ready_is_not_waited_for(tmp_path):
    items = [(tmp_path, os.getpid(), "work", n) for n in range(3)]
    answers = share_out(meeting, items, Run(jobs=2), partial(until_over, tmp_path))
    assert answers == [(n * n, os.getpid()) for n in range(3)]


def test_a_task_cannot_change_its_item():
    tally = Tally(1)
    assert share_out(Tally.doubled, [tally, tally], Run()) == [2, 2]


def test_an_interrupt_reaches_the_worker_and_leaves_the_rest_undone(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_GRACE", 100.0)
    run = Run(jobs=2)

    def interrupt():
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
        run.interrupt.set()

    threading.Thread(target=interrupt).start()
    assert share_out(until_over, [tmp_path] * 3, run) == ["interrupted", "interrupted", None]


def test_a_deadline_reaches_the_worker():
    with pooled(Run(jobs=2)) as run:
        remaining, pid = Held(partial(Tally, 0), run.within(1000)).ask(Tally.remaining)()
    assert 0 < remaining <= 1000 and pid != os.getpid()


def test_a_held_object_outlives_its_worker():
    with pooled(Run(jobs=2)) as run:
        held = Held(partial(Tally, 1), run)
        held.tell(Tally.add, 2)
        total, pid = held.ask(Tally.total)()
        assert total == 3 and pid != os.getpid()
        psutil.Process(pid).kill()
        held.tell(Tally.add, 4)
        assert held.ask(Tally.total)() == (7, os.getpid())


@pytest.mark.skipif(sys.platform == "win32", reason="the signals are POSIX's")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_busy_worker_ends_with_its_parent(tmp_path, name):
    script = (
        "import pathlib, signal, sys\nfrom relumip import run, workers\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background job ignores it
        "from tests.support.tasks import until_over\nworkers._START = 0\n"
        "workers.share_out(until_over, [pathlib.Path(sys.argv[1])] * 2, run.Run(jobs=2))\n"
    )
    with started(sys.executable, "-c", script, tmp_path, cwd=ROOT) as process:
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
        (worker,) = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, name))
        assert finished(process).code == -getattr(signal, name)
        wait_until(partial(has_ended, worker))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
