"""ONNX Runtime sessions on the device that really works."""

import contextlib
import ctypes
import io
import math
import os
import sys
from functools import cache

import numpy as np
from numpy.typing import NDArray

from surrogate.errors import InputError

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read once, when the library loads

import onnxruntime as ort

ort.disable_telemetry_events()

Array = NDArray[np.float32]
CUDA = "CUDAExecutionProvider"


class Graph:
    """One graph, ready to run from any number of threads. Each run uses its caller's thread alone."""

    def __init__(self, content: bytes, device: str) -> None:
        if device not in ("auto", "cpu", "cuda"):
            raise InputError(f"device = {device!r} is not one of auto, cpu, cuda", "device")
        session = _cuda_session(content) if device != "cpu" else None
        if session is None and device == "cuda":
            raise InputError(
                "device = 'cuda', but CUDA does not work here: it needs an NVIDIA GPU and ks-surrogate[cuda]", "device"
            )
        self.device = "cuda" if session else "cpu"
        self._session = session or ort.InferenceSession(content, _options(), ["CPUExecutionProvider"])
        self._input = self._session.get_inputs()[0].name
        self._outputs = [self._session.get_outputs()[0].name]

    def __call__(self, rows: Array, query: dict[str, Array]) -> Array:
        if self.device == "cuda":
            return self.resident(rows, query)
        return self._session.run(self._outputs, {self._input: rows, **query})[0]

    def resident(self, rows: Array, query: dict[str, Array], chunk: int = 2**18) -> Array:
        """Copy the rows to the device once, queue a run for each chunk of them there, and wait only at the end."""
        trailing = self._session.get_outputs()[0].shape[1:]
        source = ort.OrtValue.ortvalue_from_numpy(rows, self.device)
        target = ort.OrtValue.ortvalue_from_shape_and_type([len(rows), *trailing], np.float32, self.device)
        scalars = {name: ort.OrtValue.ortvalue_from_numpy(value, self.device) for name, value in query.items()}
        binding, options = self._session.io_binding(), ort.RunOptions()
        options.add_run_config_entry("disable_synchronize_execution_providers", "1")
        for name, value in scalars.items():
            binding.bind_ortvalue_input(name, value)
        ends = (binding.bind_input, self._input, source), (binding.bind_output, self._outputs[0], target)
        for low in range(0, len(rows), chunk):
            for bind, name, whole in ends:
                _, *row = whole.shape()
                address = whole.data_ptr() + 4 * low * math.prod(row)
                bind(name, self.device, 0, np.float32, [min(chunk, len(rows) - low), *row], address)
            self._session.run_with_iobinding(binding, options)
        binding.synchronize_outputs()
        return np.array(target.numpy())


def _options() -> ort.SessionOptions:
    options = ort.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return options


@cache
def _cuda_loads() -> bool:
    """Whether there is a driver to try. The GPU wheel lists CUDA as available even without one."""
    if CUDA not in ort.get_available_providers():
        return False
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    with contextlib.redirect_stdout(io.StringIO()):
        ort.preload_dlls()
    return True


def _cuda_session(content: bytes) -> ort.InferenceSession | None:
    if not _cuda_loads():
        return None
    ort.set_default_logger_severity(4)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            session = ort.InferenceSession(content, _options(), [(CUDA, {"use_tf32": "0"})])
    except Exception:  # ONNX Runtime's errors share no narrower base class.
        return None
    return session if CUDA in session.get_providers() else None
