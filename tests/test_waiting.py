import threading

import pytest

from relumip.run import Run, Stopped
from relumip.waiting import awaited


def test_reports_come_from_the_waiting_thread():
    heard = []
    run = Run(listener=lambda report: heard.append((report.message, threading.current_thread())))
    assert awaited(lambda inner: inner.note("half way") or 7, run) == 7
    assert heard == [("half way", threading.current_thread())]


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        awaited(lambda _: 1 / 0, Run())


def test_work_that_does_not_end_is_left_behind():
    run = Run()
    released = threading.Event()
    with pytest.raises(Stopped):
        awaited(lambda _: released.wait(100), run, meanwhile=run.interrupt.set)
    released.set()
