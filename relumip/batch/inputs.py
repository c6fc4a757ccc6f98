"""The files that a job reads, and a digest of all that its result depends on."""

import hashlib
from functools import cache
from pathlib import Path

from relumip import __version__, limits
from relumip.batch.job import Job
from relumip.domains.choose import domain_beside
from relumip.importer.model_file import read_model
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.text.decode import file_beside, read_bytes


class Inputs:
    """Reads each file, and each problem with its parameters, once."""

    def __init__(self, run: Run) -> None:
        self._run = run.quiet()
        self._digest = cache(
            lambda path: hashlib.sha256(read_bytes(path, limits.MODEL_BYTES)).hexdigest()
        )
        self._of_model = cache(lambda path: read_model(path)[1])
        self._of_problem = cache(
            lambda path, parameters: load_problem(path, dict(parameters), self._run).files
        )

    def files(self, job: Job) -> list[Path]:
        if job.command == "solve":
            found = self._of_problem(job.path, tuple(job.parameters().items()))
        else:
            domain = (
                file_beside(job.path, job.settings["domain"])
                if job.settings.get("domain")
                else domain_beside(job.path)
            )
            found = (*self._of_model(job.path), *([domain] if domain else []))
        return list(found)

    def fingerprint(self, job: Job) -> str:
        contents = [self._digest(path) for path in self.files(job)]
        facts = (
            __version__,
            sorted(job.settings.items()),
            job.time_limit,
            job.memory_limit,
            contents,
        )
        return hashlib.sha256(repr(facts).encode()).hexdigest()
