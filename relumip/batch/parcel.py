"""A job packed with its files, to run on a machine that has none of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory

from relumip import __version__
from relumip.batch.execute import Command, run_command
from relumip.batch.process import Exit
from relumip.carried import ROOT_VARIABLE, portable_name
from relumip.errors import InputError


@dataclass(frozen=True)
class Parcel:
    """Holds only text, numbers and bytes, which every Python on every system unpickles alike.

    `files` pairs each file's path on the sender's machine with its content.
    """

    version: str
    command: Command
    files: tuple[tuple[str, bytes], ...]

    @staticmethod
    def pack(command: Command, paths: Iterable[PurePath], read: Callable[[str], bytes]) -> "Parcel":
        names = dict.fromkeys(map(str, paths))
        return Parcel(__version__, command, tuple((name, read(name)) for name in names))

    def run(self, interrupted: Callable[[], bool]) -> Exit:
        if self.version != __version__:
            raise InputError(
                f"the worker has relumip {__version__}, and the batch {self.version}; "
                "install the same version on every machine"
            )
        with TemporaryDirectory(prefix="relumip-", ignore_cleanup_errors=True) as root:
            self._unpack(Path(root))
            command = self.command.moved(lambda name: str(Path(root, portable_name(name))))
            return run_command(command, interrupted, {ROOT_VARIABLE: root})

    def _unpack(self, root: Path) -> None:
        for name, content in self.files:
            path = root / portable_name(name)
            if path.exists() and path.read_bytes() != content:
                raise InputError(
                    f"{name}: the worker cannot tell this file from another of the job's, whose "
                    "path differs only by letter case or a link; rename one"
                )
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
