"""Worker processes, for work that holds Python's lock.

A worker is started as a module and spoken to through pipes, so the caller's script needs no
`__main__` guard. It ends when its input does, and so with its parent.

No answer depends on who works it out. A task is a module-level function of an item and a run. In
this process too, it gets a pickled copy of its item and hands back a pickled copy of its answer. So
what a worker fails at, for any reason, is simply done here, where a real fault is raised again.
The clock decides only when workers start. They inherit the environment, and with it the number of
threads over which the linear algebra splits its sums.
"""

import contextlib
import itertools
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from relumip.run import Run, Stopped

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Subject = TypeVar("Subject")
Preparation = Callable[[Run], object]
#: A task's function, and what is to be called before it.
_Needs = tuple[object, Preparation | None]

#: Starting a worker takes about this many seconds. The first is started after as much work that
#: could have been shared, and the processes double with each such span.
_START = 1.0
#: Once a run is over, the workers have this many seconds to hand in what they have.
_GRACE = 0.5
_POLL = 0.05


@contextlib.contextmanager
def pooled(run: Run) -> Iterator[Run]:
    """The run with a pool. If it had none, the workers end with this block."""
    if run.pool is not None:
        yield run
        return
    with contextlib.closing(Pool()) as pool:
        yield replace(run, pool=pool)


def share_out(
    function: Callable[[Item, Run], Answer],
    items: Sequence[Item],
    run: Run,
    prepare: Preparation | None = None,
) -> list[Answer | None]:
    """Each item's answer, in order; None where the run was over first.

    Items go to whichever process is free, this one included. A worker takes none until it has
    imported `function` and called `prepare`, so nobody waits for that.
    """
    tasks = _Tasks(function, items, run)
    with pooled(run) as run:
        assert run.pool is not None
        run.pool.work_on(tasks, prepare)
    return [None if answer is None else pickle.loads(answer) for answer in tasks.answers]


def warm_up(count: int, function: object, prepare: Preparation | None, run: Run) -> None:
    """Have so many workers import `function` and call `prepare`, while this process goes on."""
    if run.pool is not None:
        run.pool.warm_up(count, (function, prepare))


class Held(Generic[Subject]):
    """An object that lives in a worker, if the run has a pool and a core to spare; else here.

    All calls are remembered. If the worker dies they are made again here, to reach the same state.
    The object may keep the run of its first question, which has the later ones' stop signal.
    """

    _keys = itertools.count()

    def __init__(self, make: Callable[[], Subject], run: Run) -> None:
        self._run = run
        self._key = next(self._keys)
        self._steps = [pickle.dumps(make)]
        self._n_sent = 0
        self._here: list[Any] = []
        self._worker = None if run.pool is None else run.pool.host(run.jobs)
        if self._worker is not None:
            self._send(self._worker)

    def tell(self, method: Callable[..., None], *arguments: object) -> None:
        """Have `method(object, *arguments)` called before the next question."""
        self._steps.append(pickle.dumps((method, arguments, False)))

    def ask(self, method: Callable[..., Answer], *arguments: object) -> Callable[[], Answer | None]:
        """Start on `method(object, *arguments, run)`. Collect its answer before the next call.

        That is done with the function returned, which gives None if the run was over first.
        """
        self._steps.append(pickle.dumps((method, arguments, True)))
        return partial(self._collect, None if self._worker is None else self._send(self._worker))

    def close(self) -> None:
        if self._worker is not None:
            self._worker.n_held -= 1
            self._worker.submit(pickle.dumps((_forget, self._key)), self._run)
            self._worker = None

    def _send(self, worker: "_Worker") -> Future[bytes | None]:
        item = self._key, self._n_sent, self._steps[self._n_sent :]
        self._n_sent = len(self._steps)
        return worker.submit(pickle.dumps((_advance_held, item)), self._run)

    def _collect(self, asked: Future[bytes | None] | None) -> Any:
        if asked is not None and self._worker is not None:
            _await({asked: self._worker}, self._run)
            if asked.done() and (answer := asked.result()) is not None:
                return pickle.loads(answer)
            self._worker.warn_if_dead(self._run)
            self.close()
        with contextlib.suppress(Stopped):
            return _advance(self._here, self._unapplied(), self._run)
        return None

    def _unapplied(self) -> Iterator[bytes]:
        while self._steps:
            self._run.check()
            yield self._steps.pop(0)


class Pool:
    """The workers of one command or library call. None is a process until it is needed."""

    def __init__(self) -> None:
        self._workers: list[_Worker] = []
        #: The seconds so far of work that could be shared.
        self._seen = 0.0

    def work_on(self, tasks: "_Tasks", prepare: Preparation | None) -> None:
        run, started = tasks.run, time.monotonic()
        workers = self._first(min(run.jobs, len(tasks.answers)) - 1)
        for rank, worker in enumerate(workers, 2):
            worker.join_in(tasks, prepare, _START * math.log2(rank) - self._seen)
        try:
            tasks.work_here()
        finally:
            tasks.ended.set()
        if workers:
            self._seen += time.monotonic() - started
        for worker in workers:
            worker.warn_if_dead(run)

    def warm_up(self, count: int, needs: _Needs) -> None:
        for worker in self._first(count):
            worker.warm_up(needs)

    def host(self, jobs: int) -> "_Worker | None":
        """The living worker that holds the fewest objects, which is to hold one more."""
        living = [worker for worker in self._first(jobs - 1) if not worker.has_failed]
        if not living:
            return None
        worker = min(living, key=lambda worker: worker.n_held)
        worker.n_held += 1
        return worker

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def _first(self, count: int) -> list["_Worker"]:
        self._workers += [_Worker() for _ in range(len(self._workers), count)]
        return self._workers[: max(0, count)]


class _Tasks:
    """The items of one `share_out`, and their pickled answers."""

    def __init__(self, function: Callable[[Any, Run], Any], items: Sequence[Any], run: Run) -> None:
        self.function = function
        self.run = run
        self.answers: list[bytes | None] = [None] * len(items)
        self.ended = threading.Event()
        self._items = items
        self._waiting = deque(range(len(items)))
        self._away: dict[int, tuple[Future[bytes | None], _Worker]] = {}
        self._lock = threading.Lock()

    @property
    def has_more(self) -> bool:
        return bool(self._waiting) and not self.ended.is_set() and not self.run.over

    def work_here(self) -> None:
        while (taken := self._take(None)) is not None:
            self._do_here(*taken)
        _await(dict(self._away.values()), self.run)
        for number, (asked, _) in sorted(self._away.items()):
            self.answers[number] = asked.result() if asked.done() else None
            if self.answers[number] is None and not self.run.over:
                self._do_here(number, self._pickled(number))

    def work_in(self, worker: "_Worker") -> None:
        """Runs in the worker's thread."""
        while not worker.has_failed and (taken := self._take(worker)) is not None:
            number, task = taken
            self._away[number][0].set_result(worker.call(task, self.run))

    def _take(self, worker: "_Worker | None") -> tuple[int, bytes] | None:
        with self._lock:
            if not self.has_more:
                return None
            task = self._pickled(self._waiting[0])
            number = self._waiting.popleft()
            if worker is not None:
                self._away[number] = Future(), worker
            return number, task

    def _pickled(self, number: int) -> bytes:
        return pickle.dumps((self.function, self._items[number]))

    def _do_here(self, number: int, task: bytes) -> None:
        with contextlib.suppress(Stopped):
            self.answers[number] = _perform(task, replace(self.run.quiet(), jobs=1, pool=None))


class _Worker:
    """A process, and the thread that starts it and talks to it."""

    def __init__(self) -> None:
        self.has_failed = False
        self.n_held = 0
        self._process: Any = None
        self._prepared: set[object] = set()
        self._thread = ThreadPoolExecutor(1, "relumip-worker")
        self._starting = threading.Lock()
        self._writing = threading.Lock()

    def submit(self, task: bytes, run: Run) -> Future[bytes | None]:
        return self._thread.submit(self.call, task, run)

    def warm_up(self, needs: _Needs) -> None:
        if needs not in self._prepared:
            self._prepared.add(needs)
            self.submit(pickle.dumps((_get_ready, needs)), Run())

    def join_in(self, tasks: _Tasks, prepare: Preparation | None, delay: float) -> None:
        """If the process has yet to start, it does so only if tasks are left after the `delay`."""

        def work() -> None:
            if self._process is None:
                tasks.ended.wait(max(0.0, delay))
            needs = tasks.function, prepare
            if tasks.has_more and needs not in self._prepared:
                if self.call(pickle.dumps((_get_ready, needs)), Run()) is None:
                    return
                self._prepared.add(needs)
            tasks.work_in(self)

        self._thread.submit(work)

    def call(self, task: bytes, run: Run) -> bytes | None:
        """The pickled answer, or None if there is none. Runs in the worker's thread."""
        try:
            with self._starting:
                if self.has_failed:
                    return None
                self._process = self._process or _started()
            with self._writing:
                _write((task, run.remaining), self._process.stdin)
            answer: bytes | None = pickle.load(self._process.stdout)
        except Exception:  # a broken pipe or half a reply can raise nearly anything
            self.has_failed = True
            return None
        return answer

    def interrupt(self) -> None:
        """Stop the present task, unless it is still being sent."""
        if self._process is not None and self._writing.acquire(blocking=False):
            with contextlib.suppress(OSError):
                _write(None, self._process.stdin)
            self._writing.release()

    def warn_if_dead(self, run: Run) -> None:
        if self.has_failed and self._process is not None and not run.interrupted:
            run.warn("a worker process died; its work goes on in this one")

    def close(self) -> None:
        with self._starting:
            self.has_failed = True
        if self._process is not None:
            self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError), self._process or contextlib.nullcontext():
            pass


def _started() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )


def _await(asked: dict[Future[bytes | None], _Worker], run: Run) -> None:
    """Wait for the answers, but only briefly once the run is over."""
    patience = _GRACE
    while patience > 0 and (pending := wait(asked, _POLL).not_done):
        if run.over:
            patience -= _POLL
            for future in pending:
                asked[future].interrupt()


def _write(message: object, pipe: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _perform(task: bytes, run: Run) -> bytes:
    function, item = pickle.loads(task)
    return pickle.dumps(function(item, run))


def _advance(holder: list[Any], steps: Iterator[bytes], run: Run) -> Any:
    """The last step's answer. The first step of all makes the object, and puts it in `holder`."""
    answer = None
    for step in map(pickle.loads, steps):
        if holder:
            method, arguments, takes_run = step
            answer = method(holder[0], *arguments, *[run] * takes_run)
        else:
            holder.append(step())
    return answer


# What follows runs in a worker.

_holders: dict[int, list[Any]] = {}


def _advance_held(item: tuple[int, int, list[bytes]], run: Run) -> Any:
    """A step that fails takes the object with it, so that no later one gives a false answer."""
    key, n_before, steps = item
    holder = _holders.pop(key) if n_before else []
    answer = _advance(holder, iter(steps), run)
    _holders[key] = holder
    return answer


def _forget(key: int, _: Run) -> None:
    _holders.pop(key, None)


def _get_ready(needs: _Needs, run: Run) -> None:
    """Unpickling the first of the `needs`, a task's function, has imported its module."""
    if (prepare := needs[1]) is not None:
        prepare(run)


def _listen(requests: Any, tasks: queue.SimpleQueue[tuple[bytes, Run]]) -> None:
    """A request is a task with its seconds, or None to stop the last."""
    run = Run()
    try:
        while True:
            if (request := pickle.load(requests)) is None:
                run.interrupt.set()
            else:
                stop = threading.Event() if run.interrupted else run.interrupt
                run = Run(interrupt=stop).within(request[1])
                tasks.put((request[0], run))
    finally:
        os._exit(0)


def _serve() -> None:
    for name in ("SIGINT", "SIGBREAK"):  # a terminal sends them to all; the parent passes them on
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    # Libraries must not get at the pipes: solvers print, and on Windows loading one can wait for a
    # read of the standard input to end.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    for descriptor in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    tasks: queue.SimpleQueue[tuple[bytes, Run]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks), daemon=True).start()
    while True:
        answer = None
        with contextlib.suppress(Exception):
            answer = _perform(*tasks.get())
        _write(answer, replies)


if __name__ == "__main__":
    _serve()
