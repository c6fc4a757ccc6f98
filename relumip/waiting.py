"""Waits for work that cannot look at the clock, such as a library's parser, compiler or solver."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from queue import SimpleQueue
from typing import TypeVar

from relumip.run import Progress, Run

Outcome = TypeVar("Outcome")

_POLL = 0.05


def awaited(
    work: Callable[[Run], Outcome], run: Run, meanwhile: Callable[[], None] = lambda: None
) -> Outcome:
    """Do `work` in a thread, and raise `Stopped` as soon as the run is over.

    The thread is then left to end by itself. Its reports reach the listener from the caller's
    thread, which also calls `meanwhile` after each look at the clock.
    """
    outcome: Future[Outcome] = Future()
    reports: SimpleQueue[Progress] = SimpleQueue()

    def call() -> None:
        try:
            outcome.set_result(work(replace(run, listener=reports.put)))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=call, name="relumip-awaited", daemon=True).start()
    while True:
        done, _ = wait([outcome], _POLL)
        while run.listener and not reports.empty():
            run.listener(reports.get())
        if done:
            return outcome.result()
        run.check()
        meanwhile()
