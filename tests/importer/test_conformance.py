"""ONNX's own cases for each operator, with the outputs that the standard expects."""

import re
import warnings
from collections import defaultdict

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

import relumip
from relumip.importer.graph import normalised
from relumip.importer.imported import Port
from relumip.importer.interpreter import interpret
from relumip.importer.node import OPERATORS
from relumip.importer.operators.constants import fold

#: ONNX has no case of these on their own. `test_operators.py` has some.
WITHOUT_CASES = {
    *("ConcatFromSequence", "SequenceAt", "SequenceConstruct", "SplitToSequence"),
    *("FeatureVectorizer", "Imputer", "LinearRegressor", "Scaler"),
    *("LinearClassifier", "Normalizer"),
    *("LabelEncoder", "OneHotEncoder"),  # none on plain numbers; see `test_categories.py`
}
#: The cases that are to be refused, by their names, and the cause that is to be given.
REFUSED = {
    "training": "training mode",
    "maxpool_with_argmax": "gives the tensor 'z'",
    "scatter.*(add|mean|mul|max|min|duplicate)": "its reduction",
    "shrink_hard|thresholdedrelu": "jumps",
    "reduce_m(ax|in)_empty_set": "zero-size",
}
#: onnxruntime departs from the standard on these, so they may be read right and still be refused.
DISPUTED = "averagepool_1d_dilations_same"
#: This case counts the overhang of `ceil_mode` as padding. onnxruntime does not, nor do we.
AT_ODDS = "test_averagepool_3d_dilations_large_count_include_pad_is_1_ceil_mode_is_True"
#: The other operands of these may depend on the inputs too.
ALL_VARIABLE = ("Add", "Sub", "Sum", "Mean", "Max", "Min", "Concat", "Where", "Clip")
ON_CONSTANTS = ("Greater", "GreaterOrEqual", "Less", "LessOrEqual", "Sign", "IsNaN", "IsInf", "Pow")


@pytest.fixture(scope="module")
def cases():
    """The cases of one node on tensors of plain numbers, by operator."""
    from onnx.backend.test.case.node import collect_testcases

    by_operator = defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for case in collect_testcases():
            inputs, outputs = (list(map(as_array, part)) for part in case.data_sets[0])
            plain = all(a.dtype.kind in "fiub" and a.dtype.isbuiltin == 1 for a in inputs + outputs)
            wanted = "_expanded" not in case.name and case.name != AT_ODDS
            if plain and wanted and sum(a.size for a in outputs):
                by_operator[case.model.graph.node[0].op_type].append((case, inputs, outputs))
    return by_operator


def as_array(value):
    if isinstance(value, onnx.TensorProto):
        return numpy_helper.to_array(value)
    return np.asarray(value) if isinstance(value, np.ndarray | np.generic) else np.array(None)


def with_constants(case, inputs):
    """The case's model with its settings and weights as constants, and its other inputs."""
    model = onnx.ModelProto()
    model.CopyFrom(case.model)
    kind, variables = model.graph.node[0].op_type, {}
    folded = OPERATORS[kind] is fold or kind in ON_CONSTANTS
    for i, (port, values) in enumerate(zip(case.model.graph.input, inputs, strict=True)):
        real = values.dtype.kind == "f" and values.size and np.isfinite(values).all()
        if real and not folded and kind != "Range" and (i == 0 or kind in ALL_VARIABLE):
            variables[port.name] = values
        else:
            model.graph.initializer.append(numpy_helper.from_array(values, port.name))
    if not variables:
        model.graph.input.append(helper.make_tensor_value_info("unused", 1, [1]))
        variables["unused"] = np.zeros(1, np.float32)
    return model, variables


def flat(arrays):
    return np.concatenate([array.ravel().astype(float) for array in arrays])


def fault(case, inputs, outputs):
    """What is wrong with the import of a case, or None."""
    model, variables = with_constants(case, inputs)
    ports = [
        Port(name, helper.np_dtype_to_tensor_dtype(values.dtype), values.shape)
        for name, values in variables.items()
    ]
    point, expected = flat(variables.values()), flat(outputs)
    cause = next((why for name, why in REFUSED.items() if re.search(name, case.name)), None)
    try:
        network = interpret(normalised(model, case.name, None), case.name, ports, 1).network
        if "unused" not in variables and len(point) < 2000 and not re.search(DISPUTED, case.name):
            relumip.load(model)
    except relumip.InputError as error:
        cause = cause or (None if np.isfinite(expected).all() else "finite")
        return None if cause and cause in str(error) else str(error)
    if network.n_outputs != len(expected):
        return f"{network.n_outputs} outputs for {len(expected)}"
    close = np.isclose(network.evaluate(point), expected, case.rtol, max(case.atol, 1e-6))
    return None if close.all() else f"{np.sum(~close)} of {len(close)} outputs differ"


@pytest.mark.parametrize("kind", sorted(set(OPERATORS) - WITHOUT_CASES))
def test_the_standards_cases(cases, kind):
    assert cases[kind]
    faults = {case.name: fault(case, *data) for case, *data in cases[kind]}
    assert not any(faults.values()), "\n".join(f"{n}: {text}" for n, text in faults.items() if text)
