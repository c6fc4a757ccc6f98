"""What a search works on, pickled for another process, without its run and its scratch space."""

import io
import pickle
from typing import Any

from relumip.importer.imported import Imported
from relumip.problem.model import Quantity, Reported
from relumip.problem.surrogate import Surrogate
from relumip.run import Run


def packed(contents: object, *, has_graphs: bool) -> bytes:
    file = io.BytesIO()
    (_GraphPacker if has_graphs else _Packer)(file).dump(contents)
    return file.getvalue()


def unpacked(parcel: bytes, run: Run) -> Any:
    """Whatever had a run now has this one. A graph has no box in hand."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _: object) -> Run:
            return run

    return Unpacker(io.BytesIO(parcel)).load()


class _Packer(pickle.Pickler):
    def persistent_id(self, part: object) -> str | None:
        return "run" if isinstance(part, Run) else None

    def reducer_override(self, part: Any) -> Any:
        """What only the check and the report need stays behind, such as the original model."""
        if isinstance(part, Surrogate | Reported | Quantity):
            return type(None), ()
        if isinstance(part, Imported):
            return Imported, (part.network, None, part.inputs, part.outputs)
        return NotImplemented


class _GraphPacker(_Packer):
    """Meshes and relaxations are made anew. A relaxation is for the network that its owner has."""

    def __init__(self, file: io.BytesIO) -> None:
        from relumip.geometry import mesh, packed, relaxation  # which import numba

        super().__init__(file)
        self._relaxation = relaxation
        self._mesh = mesh
        self._dense = packed.Dense
        self._networks: dict[int, object] = {}

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, self._mesh.Mesh):
            return self._mesh.new_mesh, (int(part.counts[-1]), *part.points.shape)
        if isinstance(part, self._relaxation.Relaxation):
            return self._relaxation.new_relaxation, (self._networks[id(part)],)
        fields = getattr(part, "__dict__", {}).values()
        for network in (field for field in fields if isinstance(field, self._dense)):
            self._networks.update(dict.fromkeys(map(id, fields), network))
        return super().reducer_override(part)
