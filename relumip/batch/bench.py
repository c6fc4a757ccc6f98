"""A batch from start to end: run what is missing, judge all of it, and write the reports."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from relumip.batch.cluster import SchedulerLost, run_on_cluster
from relumip.batch.config import Config
from relumip.batch.inputs import Inputs
from relumip.batch.job import Job
from relumip.batch.judge import changes, missed_expectations
from relumip.batch.local import run_locally
from relumip.batch.record import RESULTS_FILE, Record, read_records
from relumip.batch.reports import REPORT_FILES, write_reports
from relumip.batch.store import JOBS_FOLDER, save_outcome, saved_record
from relumip.batch.summary import grouped
from relumip.errors import InputError
from relumip.files import check_writable, make_folder, same_file
from relumip.run import Run


def run_batch(
    config: Config,
    folder: Path,
    run: Run,
    *,
    scheduler: str | None = None,
    baseline: Path | None = None,
) -> list[Record]:
    """The records of the config's jobs, in its order. Those that an interrupt left out miss."""
    earlier = [] if baseline is None else _read_baseline(baseline, config, folder, run)
    make_folder(folder / JOBS_FOLDER)
    for name in REPORT_FILES:
        check_writable(folder / name)
    records: dict[str, Record] = {}
    try:
        for job, record in _collect(config.jobs, folder, scheduler, run):
            records[job.stem] = record
    except SchedulerLost:
        _report(config, folder, records, earlier)  # or an older run's reports would stand for this
        raise
    return _report(config, folder, records, earlier)


def _report(
    config: Config, folder: Path, records: dict[str, Record], earlier: Sequence[Record]
) -> list[Record]:
    before = grouped(earlier, _identity)
    now = grouped(records.values(), _identity)
    judged = []
    for job in config.jobs:
        record = records.get(job.stem) or Record.of(job, "interrupted", message="it did not run")
        key = _identity(record)
        changed = changes(record, now.get(key, ()), before.get(key, ()), config.slowdown)
        judged.append(replace(record, misses=(*missed_expectations(job, record), *changed)))
    write_reports(folder, config.name, judged)
    return judged


def _collect(
    jobs: Sequence[Job], folder: Path, scheduler: str | None, run: Run
) -> Iterator[tuple[Job, Record]]:
    """Each job with its record: saved earlier, or run now."""
    inputs = Inputs(run)
    files = {}
    fingerprints = {}
    pending = []
    for job in jobs:
        if run.interrupted:
            return
        run.step(f"reading {job.label}")
        try:
            files[job.stem], fingerprints[job.stem] = inputs.files(job), inputs.fingerprint(job)
        except InputError as error:
            yield job, Record.of(job, "error", message=str(error))
            continue
        if (saved := saved_record(folder, job, fingerprints[job.stem])) is None:
            pending.append(job)
        else:
            yield job, saved
    _check_apart(folder, dict.fromkeys(path for paths in files.values() for path in paths))
    run.notify(f"{len(pending)} of {len(jobs)} jobs have to run")
    run.step("running jobs")
    if scheduler is None or not pending:
        outcomes = run_locally(pending, run)
    else:
        outcomes = run_on_cluster(pending, files, scheduler, run)
    done = len(jobs) - len(pending)
    for job, outcome in outcomes:
        if run.interrupted and outcome.record.failed:
            continue  # the terminal's signal reached the job too
        yield job, save_outcome(folder, job, fingerprints[job.stem], outcome)
        done += 1
        run.notify(f"{done}/{len(jobs)} {job.name}: {outcome.record.status}")
        run.step("running jobs", fraction=done / len(jobs))


def _check_apart(folder: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if any(same_file(path, folder / name) for name in REPORT_FILES):
            raise InputError(
                f"{path}: a job reads this file, and a report would replace it; "
                "give -o another folder"
            )


def _identity(record: Record) -> tuple[object, ...]:
    """What the repeats of a job share, in any batch."""
    return record.case, record.file, frozenset(record.settings.items())


def _read_baseline(baseline: Path, config: Config, folder: Path, run: Run) -> list[Record]:
    if same_file(baseline, folder) or same_file(baseline, folder / RESULTS_FILE):
        raise InputError(f"{baseline}: is this batch's own output; give -o another folder")
    records = read_records(baseline)
    known = set(map(_identity, records))
    new = [job for job in config.jobs if _identity(Record.of(job, "")) not in known]
    if len(new) == len(config.jobs):
        raise InputError(
            f"{baseline}: has none of this batch's jobs; give a run of the same config"
        )
    if new:
        run.warn(f"{baseline} lacks {len(new)} of the jobs, such as '{new[0].name}'")
    return records
