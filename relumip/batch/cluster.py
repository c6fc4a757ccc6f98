"""Running many jobs on a Dask cluster."""

import contextlib
import logging
import queue
import re
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from relumip import limits
from relumip.batch.execute import Command, Outcome, outcome_of
from relumip.batch.job import Job
from relumip.batch.parcel import Parcel
from relumip.batch.process import Exit
from relumip.batch.record import Record
from relumip.errors import InputError, RelumipError, SolverError
from relumip.run import Run
from relumip.text.decode import read_bytes

_CONNECT_SECONDS = 15
_POLL_SECONDS = 0.1
_CLOSE_SECONDS = 1.0

Ended = tuple[Job, Outcome]


class SchedulerLost(SolverError):
    """The connection to the scheduler ended before the jobs did."""


def run_on_cluster(
    jobs: Sequence[Job], files: Mapping[str, Sequence[Path]], address: str, run: Run
) -> Iterator[Ended]:
    """Each job's outcome as it ends. `files` lists what each job reads, by the job's stem.

    Any call to Dask can wait long for a scheduler that is silent, so a thread makes them all.
    Closing the client withdraws its jobs.
    """
    news: queue.SimpleQueue[Ended | Exception] = queue.SimpleQueue()
    leaving = threading.Event()

    def converse() -> None:
        try:
            with _connect(address) as client:
                try:
                    for ended in _outcomes(client, jobs, files, address, run, leaving):
                        news.put(ended)
                except Exception as error:  # passed on now, as closing may take long
                    news.put(_lost(address) if _is_lost(client) else error)
        except Exception as error:
            news.put(error)

    thread = threading.Thread(target=converse, name="relumip-dask", daemon=True)
    with _dask_silenced(run):
        thread.start()
        try:
            remaining = len(jobs)
            while remaining and not (run.interrupted and news.empty()):
                with contextlib.suppress(queue.Empty):
                    item = news.get(timeout=_POLL_SECONDS)
                    if isinstance(item, Exception):
                        raise item
                    remaining -= 1
                    yield item
        finally:
            leaving.set()
            thread.join(_CLOSE_SECONDS)


def _outcomes(
    client: Any,
    jobs: Sequence[Job],
    files: Mapping[str, Sequence[Path]],
    address: str,
    run: Run,
    leaving: threading.Event,
) -> Iterator[Ended]:
    """Files travel inside the task, so the scheduler can hand a lost worker's job to another."""
    if not client.scheduler_info()["workers"]:
        run.warn(f"{address} has no workers yet; waiting for `dask worker {address}`")
    read = cache(lambda name: read_bytes(Path(name), limits.MODEL_BYTES))
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending = {}
    for job in jobs:
        if leaving.is_set():
            return
        parcel = Parcel.pack(Command.of(job), files[job.stem], read)
        future = client.submit(run_on_worker, parcel, pure=False)
        pending[future] = job
        future.add_done_callback(ended.put)
    while pending and not leaving.is_set():
        if _is_lost(client):
            raise ConnectionError
        with contextlib.suppress(queue.Empty):
            future = ended.get(timeout=_POLL_SECONDS)
            job = pending.pop(future)
            yield job, _fetch(client, job, future)
            future.release()


def run_on_worker(parcel: Parcel) -> Exit:
    """Dask cannot stop a running task, but only marks it as cancelled. So the task watches that.

    This also ends the jobs of a batch that was killed, and of a worker that is closing.
    """
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    ended = parcel.run(
        lambda: task.state == "cancelled" or worker.status.name in ("closing", "closed")
    )
    if ended.interrupted:
        raise Reschedule  # for another worker, if the batch still wants it
    return ended


def _fetch(client: Any, job: Job, future: Any) -> Outcome:
    try:
        ended = future.result()
    except Exception as error:  # whatever a worker raised is this job's failure
        if _is_lost(client):
            raise
        cause = str(error) if isinstance(error, RelumipError | OSError) else repr(error)
        return Outcome(Record.of(job, "error", message=f"failed on the cluster: {cause}"))
    return outcome_of(job, ended)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install relumip with its `dask` extra") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at '{address}' ({error}); "
            "give the address that `dask scheduler` printed"
        ) from None


def _is_lost(client: Any) -> bool:
    """A scheduler that shuts down in order leaves the client "running", on a closed stream."""
    stream = client.scheduler_comm
    return client.status != "running" or stream is None or stream.closed()


def _lost(address: str) -> SchedulerLost:
    return SchedulerLost(
        f"the Dask scheduler at {address} was lost. The jobs that had ended are saved; "
        "start it again, and the same command runs the rest"
    )


@contextlib.contextmanager
def _dask_silenced(run: Run) -> Iterator[None]:
    """Dask logs tracebacks for faults that are reported here in a line, and warns in tables."""

    def show(message: object, *_: object, **__: object) -> None:
        if re.search(r"^\| distributed ", str(message), re.MULTILINE):
            run.warn("the cluster's machines differ in their version of Dask, so jobs may fail")

    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        logging.disable(logging.NOTSET)
