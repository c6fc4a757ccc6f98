"""Small ONNX graphs, and their comparison with onnxruntime."""

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

import relumip

LATEST = 23


class Scales(np.ndarray):
    """A constant that is float32 in a graph of any type."""


def scales(*values):
    return np.array(values, np.float32).view(Scales)


class Graph:
    """`op` adds a node. Its operands are tensors' names, arrays for constants, or None."""

    def __init__(self, opset=LATEST, dtype=np.float32, seed=0):
        self.opset, self.dtype, self.rng = opset, np.dtype(dtype), np.random.default_rng(seed)
        self.nodes, self.inputs, self.constants, self.functions = [], [], [], []

    def input(self, *shape):
        name, kind = f"x{len(self.inputs)}", helper.np_dtype_to_tensor_dtype(self.dtype)
        self.inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def weights(self, *shape):
        return self.rng.normal(size=shape).astype(self.dtype)

    def op(self, kind, *operands, n_outputs=1, **attributes):
        names = [self._name(operand, isinstance(operand, Scales)) for operand in operands]
        outputs = [f"t{len(self.nodes)}" + f"_{i}" * (i > 0) for i in range(n_outputs)]
        self.nodes.append(
            helper.make_node(kind, names, outputs, f"n{len(self.nodes)}", **attributes)
        )
        return outputs if n_outputs > 1 else outputs[0]

    def dense(self, tensor, fan_in, size):
        return self.op("Gemm", tensor, self.weights(fan_in, size), self.weights(size))

    def model(self, *outputs):
        ends = [onnx.ValueInfoProto(name=name) for name in outputs]
        graph = helper.make_graph(self.nodes, "graph", self.inputs, ends, self.constants)
        opsets = [("", self.opset), ("ai.onnx.ml", 1), *((f.domain, 1) for f in self.functions)]
        return helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid(*pair) for pair in opsets],
            functions=self.functions,
            ir_version=10,
        )

    def _name(self, operand, keep_type):
        if operand is None or isinstance(operand, str):
            return operand or ""
        array = np.asarray(operand)
        array = array.astype(self.dtype) if array.dtype.kind == "f" and not keep_type else array
        self.constants.append(numpy_helper.from_array(array, f"c{len(self.constants)}"))
        return self.constants[-1].name


def softshrink(graph, x, level, shift):
    """As PyTorch exports it. It is continuous if `level` is `shift`."""
    outside = graph.op("Greater", graph.op("Abs", x), level)
    moved = graph.op("Sub", x, graph.op("Mul", graph.op("Sign", x), shift))
    return graph.op("Where", outside, moved, graph.op("Mul", x, 0.0))


def runtime_outputs(model, points):
    """onnxruntime's flattened outputs at each flattened point, for open dimensions of 1."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    source = model.SerializeToString() if isinstance(model, onnx.ModelProto) else str(model)
    session = onnxruntime.InferenceSession(source, options)
    types = {"tensor(float)": "f4", "tensor(double)": "f8", "tensor(float16)": "f2"}
    rows = []
    for point in points:
        feeds, rest = {}, np.asarray(point)
        for port in session.get_inputs():
            shape = [size if isinstance(size, int) else 1 for size in port.shape]
            own, rest = np.split(rest, [int(np.prod(shape))])
            feeds[port.name] = own.reshape(shape).astype(types[port.type])
        rows.append(np.concatenate([np.ravel(output) for output in session.run(None, feeds)]))
    return np.array(rows, dtype=float)


def assert_imports(model, tolerance=1e-4):
    network = relumip.load(model)
    points = np.random.default_rng(1).uniform(-3, 3, (12, network.n_inputs))
    expected = runtime_outputs(model, points)
    np.testing.assert_allclose(
        network.evaluate(points), expected, atol=tolerance * (1 + np.abs(expected).max())
    )
    return network
