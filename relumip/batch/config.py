"""Reads a batch's config into its jobs."""

import glob
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from relumip.batch.job import SETTINGS, Choices, Expectation, Job
from relumip.batch.record import STATUSES
from relumip.domains.intervals import given_intervals
from relumip.errors import InputError
from relumip.solving.options import STRATEGIES
from relumip.text.decode import file_beside, read_bytes
from relumip.text.document import Value, check_version
from relumip.text.numbers import plain_number
from relumip.text.yaml import read_yaml
from relumip.tightening.settings import Settings, choose

_MAX_JOBS = 100_000
_SHARED = ("repeats", "time_limit", "memory_limit", "settings", "matrix")
_DEFAULTS = {"repeats": 1, "time_limit": 600.0, "memory_limit": 4096.0}
_ALL_SETTINGS = tuple(dict.fromkeys(name for names in SETTINGS.values() for name in names))
_SPELLINGS = {"procedure": "proc", "parameters": "set"}


@dataclass(frozen=True)
class Config:
    """`slowdown` is the ratio to a baseline's time above which a job misses."""

    name: str
    jobs: tuple[Job, ...]
    slowdown: float


def read_config(path: Path) -> Config:
    root = read_yaml(path)
    top = root.fields("a config", ("version", "name", "slowdown", "cases", *_SHARED))
    check_version(top.get("version"), "the config", 1)
    cases = top.get("cases", Value(root.place, None))
    named = (
        cases.entries("`cases`") if not cases.is_list else [(None, case) for case in cases.listed()]
    )
    if not named:
        raise cases.error("the config has no `cases`; list models or problems there")
    jobs: dict[str, Job] = {}
    for key, case in named:
        for job in _jobs(path, top, key, case):
            if jobs.setdefault(job.stem, job) is not job:
                raise case.error(
                    f"the job '{job.name}' is listed twice; rename a case, or remove one"
                )
            if len(jobs) > _MAX_JOBS:
                raise case.error(f"the batch has more jobs than the limit of {_MAX_JOBS:,}")
    name = top["name"].text("name") if "name" in top else path.stem
    return Config(
        name,
        tuple(jobs.values()),
        top["slowdown"].positive("slowdown") if "slowdown" in top else 2.0,
    )


def _jobs(path: Path, top: Mapping[str, Value], key: Value | None, case: Value) -> Iterator[Job]:
    spellings = {"models": "model", "problems": "problem"}
    fields = case.fields("a case", ("name", "model", "problem", "expect", *_SHARED), spellings)
    if ("model" in fields) == ("problem" in fields):
        raise case.error("a case has either a `model` to tighten or a `problem` to solve")
    command, patterns = (
        ("tighten", fields["model"]) if "model" in fields else ("solve", fields["problem"])
    )
    files = [file for pattern in patterns.listed() for file in _files(path, pattern)]
    if not files:
        raise patterns.error("the case lists no file")
    name = (
        title.text("a name")
        if (title := fields.get("name", key))
        else patterns.listed()[0].text("a path")
    )
    given = {**top, **fields}
    repeats = given["repeats"].count("repeats") if "repeats" in given else 1
    time_limit, memory_limit = (
        given[k].positive(k) if k in given else _DEFAULTS[k] for k in ("time_limit", "memory_limit")
    )
    axes = {**_axes(top, command, strict=False), **_axes(fields, command, strict=True)}
    if math.prod(map(len, axes.values())) * repeats * len(files) > _MAX_JOBS:
        raise case.error(f"the case has more jobs than the limit of {_MAX_JOBS:,}")
    choices = [
        {k: v for part in parts for k, v in part.items()} for parts in product(*axes.values())
    ]
    expected = (
        [_expectation(item, command, choices) for item in fields["expect"].listed()]
        if "expect" in fields
        else []
    )
    for (label, file), settings, repeat in product(files, choices, range(1, repeats + 1)):
        applying = tuple(wanted for where, wanted in expected if _matches(where, settings))
        yield Job(name, command, file, label, settings, repeat, time_limit, memory_limit, applying)


def _files(config: Path, pattern: Value) -> list[tuple[str, Path]]:
    """Each file's name as the config has it, with `/` on every system, and its path."""
    text = pattern.text("a path").replace("\\", "/")
    if (plain := file_beside(config, text)).is_file():
        return [(text, plain.absolute())]
    matches = glob.glob(text.replace("\0", ""), root_dir=config.parent, recursive=True)  # noqa: PTH207
    names = sorted(name.replace(os.sep, "/") for name in matches)
    found = [
        (name, (config.parent / name).absolute())
        for name in names
        if (config.parent / name).is_file()
    ]
    if not found:
        try:
            read_bytes(plain, 0)
        except InputError as error:
            raise pattern.error(str(error)) from None
    return found


def _axes(fields: Mapping[str, Value], command: str, *, strict: bool) -> dict[str, list[Choices]]:
    """The choices along each axis.

    Unless `strict`, the other command's settings are passed over.
    """
    axes: dict[str, list[Choices]] = {}
    if "settings" in fields:
        axes |= {
            key: [{key: _text(key, value)}]
            for key, value in _settings(fields["settings"], command, strict)
        }
    matrix = fields.get("matrix", Value("", None))
    if matrix.is_list:  # whole combinations, rather than a product
        rows = [
            {k: _text(k, v) for k, v in _settings(row, command, strict)} for row in matrix.listed()
        ]
        axes["combinations"] = [row for number, row in enumerate(rows) if row not in rows[:number]]
    else:
        for key, values in _settings(matrix, command, strict):
            axes[key] = [
                {key: text} if (text := _text(key, value)) else {} for value in values.listed()
            ]
    if not all(axes.values()):
        raise matrix.error("an empty list in the matrix would leave no job; remove it")
    return axes


def _settings(section: Value, command: str, strict: bool) -> Iterator[tuple[str, Value]]:
    for key, _ in section.entries("the settings"):
        if key.text("a key") in _DEFAULTS:
            raise key.error(f"'{key.content}' is no setting; move it up to the case, or to the top")
    for name, value in section.fields("the settings", _ALL_SETTINGS, _SPELLINGS).items():
        if name not in SETTINGS[command]:
            if strict:
                raise value.error(
                    f"`{command}` has no setting '{name}'; use one of "
                    f"{', '.join(SETTINGS[command])}"
                )
        elif name in ("set", "scip"):
            yield from ((f"{name}.{key.text('a name')}", item) for key, item in value.entries(name))
        else:
            yield name, value


def _text(key: str, value: Value) -> str:
    """A setting as its flag takes it. An empty one leaves the flag out."""
    if value.content is None:
        return ""
    if key in ("limit", "gap"):
        return f"{value.positive(key) if key == 'limit' else value.number(key):g}"
    if key in ("passes", "jobs"):
        return str(value.count(key))
    text = value.text(key)
    try:
        if key.endswith("_bounds"):
            given_intervals(text, key)
        if key in ("proc", "engine"):
            return str(getattr(Settings(**{key: text}), key))  # type: ignore[arg-type]
        return choose(key, text, STRATEGIES) if key == "strategy" else text
    except InputError as error:
        raise value.error(str(error)) from None


def _expectation(
    item: Value, command: str, choices: Sequence[Choices]
) -> tuple[Choices, Expectation]:
    fields = item.fields("an expectation", ("where", "status", "objective", "mad", "tolerance"))
    section = fields.pop("where", Value(item.place, None))
    where = {key: _text(key, value) for key, value in _settings(section, command, True)}
    if not any(_matches(where, settings) for settings in choices):
        raise section.error("no job of this case has these settings, so nothing would be checked")
    statuses = fields.pop("status").listed() if "status" in fields else []
    for status in statuses:
        try:
            choose("status", status.text("a status"), STATUSES)
        except InputError as error:
            raise status.error(str(error)) from None
    numbers = {name: value.number(name) for name, value in fields.items()}
    if not all(map(math.isfinite, numbers.values())) or not (
        statuses or numbers.keys() - {"tolerance"}
    ):
        raise item.error("an expectation needs a status, or a finite objective or mad")
    return where, replace(Expectation(tuple(s.text("").lower() for s in statuses)), **numbers)  # type: ignore[arg-type]


def _matches(where: Choices, settings: Choices) -> bool:
    def comparable(text: str) -> float | str:
        return text if (number := plain_number(text)) is None else number

    return all(
        comparable(settings.get(key, "")) == comparable(value) for key, value in where.items()
    )
