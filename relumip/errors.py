"""The exceptions that relumip raises on purpose, and the words that their messages share.

A message names a setting as its reader writes it. In any layer, and in warnings too:

                                                in a command     in Python
    argument("time_limit")                      --time-limit     time_limit=
    argument("proc", "no-r")                    --proc no-r      proc="no-r"
    either("--set x=1", "parameters={'x': 1}")  the first        the second

Call these where the message is made, never at import or in a default argument.
"""

import contextlib
import os
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

#: Set while a command runs. It is in the environment, which its threads and its workers share.
_IN_COMMAND = "RELUMIP_IN_COMMAND"


class RelumipError(Exception):
    """The root of relumip's exceptions."""


class InputError(RelumipError):
    """A file, model, problem or argument is wrong. The message gives place, cause and remedy."""


class SolverError(RelumipError):
    """A solver or a worker failed, so the run has no answer that can be trusted."""


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    """The context of a command, whose messages name flags."""
    is_outermost = _IN_COMMAND not in os.environ
    os.environ[_IN_COMMAND] = "1"
    try:
        yield
    finally:
        if is_outermost:
            os.environ.pop(_IN_COMMAND, None)


def either(command: str, python: str) -> str:
    """The wording for the user of a command, or that for a caller in Python."""
    return command if _IN_COMMAND in os.environ else python


def argument(name: str, value: str | None = None) -> str:
    """A setting whose flag is its name with dashes, and the text that it is set to."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return either(flag, f"{name}=")
    return either(f"{flag} {value}", f'{name}="{value}"')


def suggestion(found: str, known: Iterable[str]) -> str:
    """A sentence to append to a message about an unknown name, or "" if no name is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(found.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
