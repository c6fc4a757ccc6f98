"""The folder of bounds files that solves reuse and add to. Several runs may share it."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from relumip.errors import InputError, RelumipError
from relumip.files import make_folder
from relumip.network.bounds import Bounds
from relumip.network.bounds_file import FORMAT, parse_bounds, write_bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.tightened import Tightened
from relumip.run import Run
from relumip.solving import thresholds
from relumip.text.json import read_json
from relumip.tightening.verify import verify

#: A shelf takes no more bounds than this, as each call looks through all of them.
_SHELVED = 200


@dataclass
class Shelf:
    """Bounds that pass from one solve of a sweep to another, in memory.

    `stored` are the folder's files when the sweep began. No solve reads later ones, as which of
    those exist depends on the clock. A solve takes from `given`, and leaves its own in `added`.
    """

    stored: tuple[Path, ...] = ()
    given: tuple[Tightened, ...] = ()
    added: list[Tightened] = field(default_factory=list)


def bounds_files(folder: Path | None) -> tuple[Path, ...]:
    return () if folder is None else tuple(sorted(folder.glob("*.json")))


class Store:
    """Without a folder or a shelf, it holds nothing and saves nothing."""

    def __init__(self, folder: Path | None, run: Run, shelf: Shelf | None = None) -> None:
        self._folder, self._run = folder, run
        self._shelf = shelf
        self._files: dict[Path, Tightened] = {}
        self._tried: set[Path] = set()
        if folder is None:
            return
        try:
            make_folder(folder)
        except InputError as error:
            if not folder.is_dir():
                raise
            run.warn(f"{error}; its bounds files are used, but none is added")
            self._folder = None
        for path in bounds_files(folder) if shelf is None else shelf.stored:
            try:
                document = read_json(path)
                if isinstance(document, dict) and document.get("format") == FORMAT:
                    self._files[path] = parse_bounds(document, path)
            except InputError as error:
                run.warn(f"{error}. The file is not used")

    def covering(self, network: Network, domain: Domain) -> list[Tightened]:
        """The files that hold on this domain, less any that a few samples refute."""
        found = []
        for path, file in list(self._files.items()):
            if not _holds(file, network, domain):
                continue
            if path not in self._tried:
                self._tried.add(path)
                if verify(network, file, self._run.quiet(), rounds=1).violation is not None:
                    self._run.warn(
                        f"{path}: is not used, as {network.name} reaches a value outside it"
                    )
                    del self._files[path]
                    continue
                self._run.note(f"{network.name}: reusing {path}")
            found.append(file)
        given = () if self._shelf is None else self._shelf.given
        shelved = [file for file in given if _serves(file, network, domain)]
        if shelved:
            self._run.note(f"{network.name}: reusing the bounds of a neighbouring value")
        return found + shelved

    def save(self, tightened: Tightened) -> None:
        """The name is a digest of what was asked, so that runs never replace each other's work."""
        shelf = self._shelf
        if shelf is not None and tightened.status != "stopped" and len(shelf.added) < _SHELVED:
            shelf.added.append(tightened)
        if self._folder is None or (tightened.status == "stopped" and self._run.over):
            return
        ends = Bounds.join([tightened.domain.inputs, tightened.domain.outputs])
        asked = (
            f"{tightened.sha256} {tightened.procedure}".encode()
            + ends.lower.tobytes()
            + ends.upper.tobytes()
        )
        name = f"{Path(tightened.network_name).stem[:100]}-{hashlib.sha256(asked).hexdigest()[:12]}"
        try:
            write_bounds(tightened, self._folder / f"{name}.bounds.json")
        except RelumipError as error:
            self._run.warn(f"{error}; the solve goes on without saving it")


def _holds(file: Tightened, network: Network, domain: Domain) -> bool:
    is_same = (file.sha256, file.sizes) == (network.sha256, network.sizes)
    return is_same and file.domain.covers(domain)


def _serves(file: Tightened, network: Network, domain: Domain) -> bool:
    """Whether the bounds hold on the domain, and it cuts off too little for tighter ones to pay."""
    if not _holds(file, network, domain):
        return False
    ends = Bounds.join([file.bounds[network.inputs], file.bounds[network.outputs]])
    left = ends.intersect(Bounds.join([domain.inputs, domain.outputs]))
    return bool(np.all(left.width >= thresholds.REUSED_WIDTH * ends.width))
