"""What a second core gains: whole commands with `--jobs 1` and `--jobs 2`."""

from collections.abc import Iterator

import click

from benchmarks import EXAMPLES, GENERATED
from benchmarks.catalogue import PROBLEMS
from benchmarks.generate import generate
from benchmarks.measure import Row, compile_kernels, print_machine, print_table, relumip

_RISER = EXAMPLES / "oil-field" / "shallow" / "riser.onnx"
_Q5 = GENERATED / "quadratic" / "q5_0" / "level.onnx"
_RUNS = {
    "Tightening by regions: `no-r` on a network of Q5": ["tighten", _Q5, "--proc=no-r"],
    "Tightening by MILPs: `lr` on a riser": ["tighten", _RISER, "--proc=lr", "--engine=milp"],
    "Solving `design_large`": ["solve", *PROBLEMS["design_large"].arguments],
}


def _rows(limit: float) -> Iterator[Row]:
    for name, command in _RUNS.items():
        one, two = (relumip(*command, "--time-limit", limit, "--jobs", jobs) for jobs in (1, 2))
        if any(run.document["status"] in ("stopped", "time_limit") for run in (one, two)):
            yield name, one.seconds, two.seconds, "cut off"
            continue
        if one.document.get("layers") != two.document.get("layers"):
            click.echo(f"WRONG: {name}: the bounds depend on --jobs", err=True)
        yield name, one.seconds, two.seconds, one.seconds / two.seconds


@click.command(help=__doc__)
@click.option("--limit", default=38.0, help="Seconds for each run.")
def main(limit: float) -> None:
    generate(["set"])
    compile_kernels()
    print_machine()
    print_table(("Run", "1 job, s", "2 jobs, s", "Ratio"), _rows(limit))


if __name__ == "__main__":
    main()
