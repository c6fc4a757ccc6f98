"""What the commands share: exit codes, common options, and the state of one invocation."""

import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

FAILED, BAD_INPUT, INFEASIBLE, AT_LIMIT, INTERRUPTED = 1, 2, 3, 4, 130

PATH = click.Path(path_type=Path, readable=False)


@dataclass
class Invocation:
    started: float = field(default_factory=time.monotonic)
    stop: threading.Event = field(default_factory=threading.Event)
    quiet: bool = False
    verbose: bool = False
    #: The context for a command's slow imports.
    importing: Callable[[], AbstractContextManager[None]] = nullcontext


def printable(text: str) -> str:
    """Names come from files, and must not be able to steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def _remember(context: click.Context, option: click.Parameter, value: bool) -> None:
    setattr(context.obj, str(option.name), bool(value))


def common(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds -q and -v, and passes the `Invocation` first."""
    own: dict[str, Any] = {"expose_value": False, "callback": _remember, "count": True}
    command = click.option("-v", "--verbose", help="Say what is chosen, and why.", **own)(command)
    command = click.option("-q", "--quiet", help="Show no progress.", **own)(command)
    return click.pass_obj(command)


def _pair(text: str) -> tuple[str, str]:
    """The sign is the first one outside an element's brackets."""
    found = re.fullmatch(r"([^=\[]*\[[^\]]*\]\s*|[^=]*)=(.*)", text, re.S)
    if not (found and found[1].strip()):
        raise click.BadParameter(f"'{text}' is not of the form NAME=VALUE")
    return found[1].strip(), found[2].strip()


def _pairs(_: click.Context, __: click.Parameter, values: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for name, value in map(_pair, values):
        if pairs.setdefault(name, value) != value:
            raise click.BadParameter(f"'{name}' is given twice; keep one")
    return pairs


def swept(
    _: click.Context, __: click.Parameter, given: Sequence[str]
) -> tuple[str, list[str]] | None:
    """The name and the values in NAME=A,B,C. A comma within brackets separates nothing."""
    if not given:
        return None
    if len(given) > 1:
        raise click.BadParameter("one parameter is swept at a time; give the others to --set")
    name, listed = _pair(given[0])
    values = [value.strip() for value in re.split(r",(?![^(\[]*[)\]])", listed)]
    if not all(values):
        raise click.BadParameter(f"'{given[0]}' lacks a value; write it as {name}=1,2,3")
    if any(re.fullmatch(r"[-+\d.]+(\.\.|:)[-+\d.:]+|\[.*\]", value) for value in values):
        raise click.BadParameter(f"list each value, without a range or brackets: {name}=1,2,3")
    for value in values:
        if values.count(value) > 1:
            raise click.BadParameter(f"'{value}' is given twice; keep one")
    return name, values


def pairs_option(*names: str, help: str) -> Callable[..., Any]:
    return click.option(*names, metavar="NAME=VALUE", multiple=True, callback=_pairs, help=help)


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document, and nothing else."
)
set_option = pairs_option("--set", "parameters", help="Override a parameter, or one element.")
cut_option = click.option(
    "--cut-at", metavar="TENSOR", help="Take this tensor as the model's output."
)
jobs_option = click.option("--jobs", type=int, metavar="N", help="Cores to use.  [default: all]")
limit_option = click.option("--limit", type=float, metavar="S", help="Seconds for each subproblem.")
time_limit_option = click.option(
    "--time-limit", type=float, metavar="S", help="Seconds for the whole command."
)
