"""The bundled examples, and writing one out."""

from dataclasses import dataclass
from pathlib import Path

from relumip.errors import InputError, suggestion
from relumip.files import make_folder, write_atomically


@dataclass(frozen=True)
class Example:
    """What an example shows, and commands to try in its folder."""

    summary: str
    commands: tuple[str, ...]


EXAMPLES = {
    "plant": Example(
        "The most profitable settings of a reactor: one small network",
        ("relumip tighten reactor.onnx", "relumip solve problem.yaml"),
    ),
    "quadratic": Example(
        "The least of one network on a level set of another (the paper's Q4)",
        ("relumip tighten level.onnx --proc no-r --output-bounds 0", "relumip solve problem.yaml"),
    ),
    "oil-field": Example(
        "Eight wells routed to two risers: ten network calls and 16 valves",
        (
            "relumip tighten deep/riser.onnx --proc no-r --output-bounds 20",
            "relumip solve problem.yaml --set depth=deep",
        ),
    ),
    "schedule": Example(
        "A reactor and its tank through a week of prices: a call for each of 168 hours",
        ("relumip solve problem.yaml -v", "relumip solve problem.yaml --set capacity=24"),
    ),
    "smooth": Example(
        "A reactor as a tanh network, with price times flow in the objective",
        ("relumip solve problem.yaml", "relumip solve problem.yaml --set discount=4"),
    ),
}


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example into `folder` and return its files. A file that differs is never replaced."""
    if name not in EXAMPLES:
        hint = suggestion(name, EXAMPLES)
        raise InputError(f"there is no example '{name}'; use one of {', '.join(EXAMPLES)}.{hint}")
    source = Path(__file__).parent / name
    files = sorted(path for path in source.rglob("*") if path.is_file())
    contents = {folder / path.relative_to(source): path.read_bytes() for path in files}
    for path, content in contents.items():
        if path.is_file() and path.read_bytes() != content:
            raise InputError(f"{path}: exists and differs from the example's; give another folder")
    for path, content in contents.items():
        make_folder(path.parent)
        write_atomically(path, content)
    return list(contents)
