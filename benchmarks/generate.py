"""Write the networks and problems that configs/ names into benchmarks/generated/."""

import shutil
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path

import click

from benchmarks import EXAMPLES, GENERATED, many_calls, problems, smooth
from benchmarks.quadratics import TABLE_4, unit_box, write_quadratic
from benchmarks.training import he_initialised, save
from tests.support import reference

Writer = Callable[[Path], None]

#: The authors' field gives its riser's domain and separator pressures in its problem file alone.
_AUTHORS_RISER = "[[0.04, 1.6], [0.024, 1.92], [0, 0.96], [0.299867, 2.09987]]"


def _write_field(folder: Path, source: Path, inputs: str, pressures: dict[str, float]) -> None:
    """An oil field, with a copy of its riser for each separator, whose pressure is its output."""
    _copy(source, folder)
    for depth, (riser, pressure) in product(("shallow", "deep"), pressures.items()):
        model = folder / depth / f"riser_{riser}.onnx"
        shutil.copyfile(folder / depth / "riser.onnx", model)
        model.with_suffix(".domain.yaml").write_text(f"{inputs}outputs: [{pressure}]\n")


def _fields() -> dict[str, Writer]:
    """The bundled field, and the authors' if the reference data is there."""
    bundled = EXAMPLES / "oil-field"
    inputs = (bundled / "deep" / "riser.domain.yaml").read_text()
    writers: dict[str, Writer] = {
        "oil_bundled": partial(
            _write_field, source=bundled, inputs=inputs, pressures={"A": 20, "B": 30}
        )
    }
    if reference.FOLDER is not None and (reference.FOLDER / "oil").is_dir():
        writers["oil_paper"] = partial(
            _write_field,
            source=reference.FOLDER / "oil",
            inputs=f"inputs: {_AUTHORS_RISER}\n",
            pressures={"A": 0.2, "B": 0.3},
        )
    return writers


def _copy(source: Path, folder: Path) -> None:
    """Copy contents without permissions, as the source may be read-only."""
    for path in source.rglob("*"):
        if path.is_file():
            target = folder / path.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)


def _write_random(folder: Path) -> None:
    for seed in range(10):
        save(he_initialised((3, 20, 20, 10, 1), seed), folder / f"net_{seed}.onnx", unit_box(3))


def _quadratics(instances: range) -> dict[str, Writer]:
    return {
        f"quadratic/q{n}_{instance}": partial(write_quadratic, n=n, instance=instance)
        for n, instance in product(TABLE_4, instances)
    }


def _growth() -> dict[str, Writer]:
    """Each series changes one thing of a problem with 3 inputs and two layers of 20 neurons."""
    shapes = {f"inputs_{n}": (n, (20, 20)) for n in (1, 2, 4, 6, 8, 12)}
    shapes |= {f"width_{width}": (3, (width, width)) for width in (10, 20, 40, 80, 160)}
    shapes |= {f"depth_{depth}": (3, (20,) * depth) for depth in (1, 2, 4, 6, 8)}
    writers: dict[str, Writer] = {
        f"growth/{name}": partial(write_quadratic, n=n, instance=0, hidden=hidden)
        for name, (n, hidden) in shapes.items()
    }
    for calls in (1, 2, 4, 8, 16):
        writers[f"growth/calls_{calls}"] = partial(problems.write_ensemble, n=3, members=calls)
    return writers


def _smooth() -> dict[str, Writer]:
    """A number in a name is that of the inputs."""
    tanh, sigmoid = ({"activation": name} for name in ("tanh", "sigmoid"))
    writers: dict[str, Writer] = {
        "least_2": partial(smooth.write_least, n=2, hidden=(40, 40), **tanh),
        "reactor_3": partial(smooth.write_reactor, hidden=(20, 20), **sigmoid),
        "level_4": partial(write_quadratic, n=4, instance=0, hidden=(20, 20), **tanh),
        "design_6": partial(problems.write_design, dials=4, counts=2, hidden=(30, 30), **tanh),
        "level_6": partial(write_quadratic, n=6, instance=0, hidden=(20, 20), **sigmoid),
        "least_8": partial(smooth.write_least, n=8, hidden=(30, 30), **sigmoid),
        "least_12": partial(smooth.write_least, n=12, hidden=(20, 20), **tanh),
        "oil_tanh": smooth.write_tanh_field,
    }
    return {f"smooth/{name}": write for name, write in writers.items()}


GROUPS: dict[str, dict[str, Writer]] = {
    "set": {
        **_quadratics(range(1)),
        "set/control": partial(problems.write_control, steps=6),
        "set/ensemble": partial(problems.write_ensemble, n=4, members=4),
        "set/design_10": partial(problems.write_design, dials=7, counts=3, hidden=(30, 30)),
        "set/design_20": partial(problems.write_design, dials=14, counts=6, hidden=(30, 20)),
        "set/design_30": partial(problems.write_design, dials=20, counts=10, hidden=(30, 20)),
        "set/design_large": partial(problems.write_design, dials=9, counts=3, hidden=(34, 32)),
        "set/adversarial": partial(problems.write_adversarial, radius=0.05),
        "set/lattice": partial(problems.write_lattice, n_roofs=32, n_planes=32),
    },
    "many": {
        "many/battery": partial(many_calls.write_battery, periods=48),
        "many/two_tanks": partial(many_calls.write_two_tanks, periods=24),
        "many/control_24": partial(problems.write_control, steps=24),
        "many/tanh_day": partial(many_calls.write_tanh_schedule, periods=24),
        "many/tanh_week": partial(many_calls.write_tanh_schedule, periods=168),
        "many/tracking": partial(many_calls.write_tracking, steps=15),
        "many/sites": partial(many_calls.write_sites, sites=3, customers=25),
    },
    "smooth": _smooth(),
    "random": {"random": _write_random},
    "quadratic": _quadratics(range(5)),
    "oil": _fields(),
    "growth": _growth(),
}


def generate(groups: Iterable[str], root: Path = GENERATED) -> None:
    """Write what is missing of these groups. A folder appears only when it is complete."""
    for group in groups:
        for name, write in GROUPS[group].items():
            folder, draft = root / name, root / ".draft"
            if not folder.exists():
                click.echo(f"generating {name}", err=True)
                shutil.rmtree(draft, ignore_errors=True)
                write(draft)
                folder.parent.mkdir(parents=True, exist_ok=True)
                draft.rename(folder)


@click.command(help=f"{__doc__} With no group named, write them all.")
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
def main(groups: tuple[str, ...]) -> None:
    generate(groups or GROUPS)
    if "oil" in (groups or GROUPS) and "oil_paper" not in GROUPS["oil"]:
        click.echo(f"Skipping oil_paper: {reference.MISSING}", err=True)


if __name__ == "__main__":
    main()
