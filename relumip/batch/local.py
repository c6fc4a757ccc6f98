"""Running many jobs on this machine."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from relumip.batch.execute import Command, Outcome, outcome_of, run_command
from relumip.batch.job import Job
from relumip.batch.record import Record
from relumip.run import Run


def run_locally(jobs: Sequence[Job], run: Run) -> Iterator[tuple[Job, Outcome]]:
    """Each job's outcome as it ends. `run.jobs` threads each watch one process at a time."""

    def attempt(job: Job) -> Outcome | None:
        if run.interrupted:
            return None
        try:
            return outcome_of(job, run_command(Command.of(job), run.interrupt.is_set, {}))
        except OSError as error:
            return Outcome(Record.of(job, "error", message=f"could not be started: {error}"))

    pool = ThreadPoolExecutor(run.jobs)
    try:
        futures = {pool.submit(attempt, job): job for job in jobs}
        for future in as_completed(futures):
            if (outcome := future.result()) is not None:
                yield futures[future], outcome
    except BaseException:
        run.interrupt.set()  # nobody is left to take the running jobs' results
        raise
    finally:
        pool.shutdown(cancel_futures=True)
