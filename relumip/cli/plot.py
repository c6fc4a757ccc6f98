"""`relumip plot`."""

from pathlib import Path

import click

from relumip.cli import invocation as shared
from relumip.cli.invocation import PATH, Invocation
from relumip.errors import InputError

_SOLVE_FIRST = (
    "plot draws results, not problems; solve it first, with `relumip solve {path} -o result.json`, "
    "and plot result.json. Or solve it with `-o report.html`, which has the pictures too"
)
_SAVE_JSON = "plot reads results as JSON; solve with `-o result.json` too, and plot that"
_REMEDIES = {
    **dict.fromkeys((".yaml", ".yml"), _SOLVE_FIRST),
    **dict.fromkeys((".csv", ".xlsx", ".html", ".htm"), _SAVE_JSON),
    ".onnx": "plot draws bounds, not networks; run `relumip tighten {path} -o bounds.json` first, "
    "and plot bounds.json",
}


@click.command("plot")
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option(
    "-o", "--output", type=PATH, metavar="PICTURE", help="A .png or .svg file.  [required]"
)
@shared.common
def command(_: Invocation, files: tuple[Path, ...], output: Path | None) -> None:
    """Draw results, sweeps, bounds files, or a batch's folder."""
    for path in files:  # before -o is missed, as this is the greater mistake
        if remedy := _REMEDIES.get(path.suffix.lower()):
            raise InputError(f"{path}: {remedy.format(path=path)}")
    if output is None:
        raise InputError("plot needs a file to draw in; add -o picture.png, or -o picture.svg")
    from relumip.cli.pictures import draw

    draw(files, output)
    click.echo(shared.printable(f"Wrote {output}"))
