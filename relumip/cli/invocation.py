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


def _pairs(_: click.Context, __: click.Parameter, values: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in values:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign):
            raise click.BadParameter(f"'{text}' is not of the form NAME=VALUE")
        if pairs.setdefault(name, value) != value:
            raise click.BadParameter(f"'{name}' is given twice; keep one")
    return pairs


def pairs_option(*names: str, help: str) -> Callable[..., Any]:
    return click.option(*names, metavar="NAME=VALUE", multiple=True, callback=_pairs, help=help)


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document, and nothing else."
)
set_option = pairs_option("--set", "parameters", help="Override a parameter of the problem.")
cut_option = click.option(
    "--cut-at", metavar="TENSOR", help="Take this tensor as the model's output."
)
jobs_option = click.option("--jobs", type=int, metavar="N", help="Cores to use.  [default: all]")
limit_option = click.option("--limit", type=float, metavar="S", help="Seconds for each subproblem.")
time_limit_option = click.option(
    "--time-limit", type=float, metavar="S", help="Seconds for the whole command."
)
