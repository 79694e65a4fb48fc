import numpy as np
import pytest
import torch

from surrogate.engines.runtime import ort
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm.compiler import Kernel
from training.export.writer import Writer
from training.krnet.tensors import OnTensors


def interpreted(function, arrays):
    return Interpreter(function)(*arrays)


def compiled(function, arrays):
    return Kernel(function, arrays[0].dtype)(*arrays)


def in_onnx_runtime(function, arrays):
    options = ort.SessionOptions()
    options.intra_op_num_threads = 1
    # A gradient has the name of its input, which ONNX does not allow.
    renamed = Function(function.scope, {f"result {name}": node for name, node in function.results.items()})
    session = ort.InferenceSession(Writer(renamed).model({}), options, ["CPUExecutionProvider"])
    found = session.run(None, dict(zip(function.inputs, arrays, strict=True)))
    results = zip(found, function.results.values(), strict=True)
    return [array[:, None] if node.varying and node.size == 1 else array for array, node in results]


def in_pytorch(function, arrays):
    return [tensor.numpy() for tensor in OnTensors(function)(*map(torch.from_numpy, arrays))]


class Backend:
    """Called with a function and the inputs of one query, it gives the results."""

    def __init__(self, run, dtype):
        self.run, self.dtype, self.name = run, np.dtype(dtype), f"{run.__name__}-{dtype}"

    def __call__(self, function, *arrays):
        return self.run(function, [np.array(array, self.dtype) for array in arrays])


BACKENDS = [
    Backend(interpreted, "float64"),
    Backend(compiled, "float64"),
    Backend(compiled, "float32"),
    Backend(in_onnx_runtime, "float32"),
    Backend(in_pytorch, "float64"),
]


@pytest.fixture
def backends():
    return BACKENDS


@pytest.fixture(params=BACKENDS, ids=lambda backend: backend.name)
def backend(request):
    return request.param
