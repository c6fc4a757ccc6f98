"""`relumip example`."""

import shlex
import sys
from pathlib import Path

import click

from relumip.cli import invocation as shared
from relumip.cli.invocation import PATH, Invocation
from relumip.examples.catalogue import EXAMPLES, write_example


@click.command("example")
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", type=PATH, required=False)
@shared.common
def command(_: Invocation, name: str | None, folder: Path | None) -> None:
    """List the bundled examples, or write one into DIR (by default, a folder of its name)."""
    if name is None:
        for own, example in EXAMPLES.items():
            click.echo(f"{own:<11}{example.summary}")
        return
    folder = folder or Path(name)
    files = write_example(name, folder)
    click.echo(f"Wrote {len(files)} files into {folder}. Try:\n")
    for line in (f"cd {_quoted(str(folder))}", *EXAMPLES[name].commands):
        click.echo(f"    {line}")


def _quoted(path: str) -> str:
    """Windows' command prompt knows only double quotes."""
    quoted = shlex.quote(path)
    return f'"{path}"' if sys.platform == "win32" and quoted != path else quoted
