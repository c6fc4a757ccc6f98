"""Reads an ONNX file and its external weights, and says what a file is that is no ONNX."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError

from relumip import limits
from relumip.errors import InputError
from relumip.text.decode import read_bytes

#: Reading these runs code that they hold, which is left to the user.
_AS_OBJECT = "read it in Python and give relumip the model itself, or export"
_TORCH = f"a PyTorch file; {_AS_OBJECT} it with torch.onnx.export(model, (example,), 'model.onnx')"
_KERAS = f"a Keras file; {_AS_OBJECT} it with model.export('model.onnx', format='onnx')"
_PICKLE = f"a pickle; {_AS_OBJECT} a scikit-learn model with skl2onnx.to_onnx(model, X[:1])"
_BY_SUFFIX = {
    **dict.fromkeys([".pt", ".pth", ".ckpt", ".safetensors"], _TORCH),
    **dict.fromkeys([".h5", ".hdf5", ".keras"], _KERAS),
    **dict.fromkeys([".pkl", ".pickle", ".joblib"], _PICKLE),
    **dict.fromkeys([".yaml", ".yml", ".json", ".csv"], "a text file; give the .onnx file here"),
}
_POINTER = b"version https://git-lfs"
_BY_START = {
    _POINTER: "a Git LFS pointer; fetch the file itself with `git lfs pull`",
    b"\x89HDF": _KERAS,
    b"\x80": _PICKLE,
    b"<": "a web page; download the raw file",
}


def read_model(path: Path) -> tuple[onnx.ModelProto, tuple[Path, ...]]:
    """The model with all its weights in it, and the files that were read."""
    if path.is_file() and (kind := _BY_SUFFIX.get(path.suffix.lower())):
        raise InputError(f"{path}: is not an ONNX model but {kind}")
    data = read_bytes(path, limits.MODEL_BYTES)
    if not data:
        raise InputError(f"{path}: the file is empty; export the model again")
    if kind := _foreign(data):
        raise InputError(f"{path}: is not an ONNX model but {kind}")
    try:
        model = onnx.ModelProto.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        model = onnx.ModelProto()
    if not model.graph.output or not model.opset_import:
        raise InputError(f"{path}: is truncated, damaged or not ONNX; copy or export it again")
    files, room = {path: None}, limits.MODEL_BYTES - len(data)
    for tensor in external_tensors(model):
        files[_load_weights(tensor, path, room)] = None
        room -= len(tensor.raw_data)
    return model, tuple(files)


def _foreign(data: bytes) -> str | None:
    if data.startswith(b"PK\x03\x04"):
        return _KERAS if b"config.json" in data[-4096:] else _TORCH
    return next((kind for start, kind in _BY_START.items() if data.startswith(start)), None)


def external_tensors(model: onnx.ModelProto) -> list[onnx.TensorProto]:
    nodes = [*model.graph.node, *(node for function in model.functions for node in function.node)]
    tensors = [*model.graph.initializer, *_tensors_in(nodes)]
    tensors += [
        part
        for sparse in model.graph.sparse_initializer
        for part in (sparse.values, sparse.indices)
    ]
    return [tensor for tensor in tensors if tensor.data_location == onnx.TensorProto.EXTERNAL]


def _tensors_in(nodes: Iterable[onnx.NodeProto]) -> Iterator[onnx.TensorProto]:
    for attribute in (attribute for node in nodes for attribute in node.attribute):
        yield from (attribute.t, attribute.sparse_tensor.values, attribute.sparse_tensor.indices)
        yield from (*attribute.tensors, *attribute.g.initializer, *_tensors_in(attribute.g.node))


def _load_weights(tensor: onnx.TensorProto, path: Path, room: int) -> Path:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    location = str(entries.get("location", "")).replace("\\", "/").replace("\0", "")
    source, what = path.parent / location, f"{path}: the weights '{tensor.name}'"
    folders = path.parent.resolve(), path.resolve().parent
    if not any(source.resolve().is_relative_to(folder) for folder in folders):
        raise InputError(
            f"{what} are in '{location}', outside the model's folder, and are not read; "
            "save the model again with its weights beside it"
        )
    if not source.is_file():
        raise InputError(f"{what} are in {source}, which is missing; copy it with the model")
    try:
        offset = int(entries.get("offset", 0))
        length = int(entries.get("length", source.stat().st_size - offset))
        if length > room:
            raise InputError(f"{what} take it past the limit of {limits.MODEL_BYTES:,} bytes")
        with source.open("rb") as file:
            if file.read(len(_POINTER)) == _POINTER:
                raise InputError(f"{source}: is {_BY_START[_POINTER]}")
            file.seek(offset)
            tensor.raw_data = file.read(max(0, length))
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"{what} cannot be read from {source} ({error})") from None
    if len(tensor.raw_data) != length:
        raise InputError(f"{what} end beyond {source}, which is truncated; copy it again")
    tensor.data_location = onnx.TensorProto.DEFAULT
    del tensor.external_data[:]
    return source
