"""ONNX Runtime sessions on the device that really works."""

import contextlib
import io
import math
import os

import numpy as np
from numpy.typing import NDArray

from surrogate import checks
from surrogate.engines import devices
from surrogate.errors import BundleError, InputError

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read once, when the library loads

try:
    import onnxruntime as ort

    ort.disable_telemetry_events()
except (ImportError, AttributeError) as error:
    raise ImportError(devices.wheel_clash() or f"ONNX Runtime does not load: {error}", name="onnxruntime") from error

Array = NDArray[np.float32]
CUDA = "CUDAExecutionProvider"


class Graph:
    """One graph, ready to run from any number of threads. Each run uses its caller's thread alone.

    It answers whatever its error, which is for the caller to judge.
    """

    def __init__(self, content: bytes, device: str) -> None:
        if checks.choice(device, "device", checks.DEVICES) != "cpu":
            try:
                self._start(_cuda_session(content), "cuda")
                self._probe()
                return
            except Exception as error:  # ONNX Runtime's errors share no narrower base class.
                if device == "cuda":
                    cause = " ".join(str(error).split())
                    raise InputError(f"device = 'cuda', but CUDA does not work here: {cause}", "device") from None
        try:
            self._start(ort.InferenceSession(content, _options(), ["CPUExecutionProvider"]), "cpu")
        except Exception as error:
            remedy = "`surrogate export` writes a bundle's graphs again"
            raise BundleError(f"ONNX Runtime {ort.__version__} cannot load the graph ({error}); {remedy}") from None

    def __call__(self, rows: Array, query: dict[str, Array]) -> Array:
        if self.device == "cuda":
            return self.resident(rows, query)
        return self._session.run(self._outputs, {self._input: rows, **self._unguarded, **query})[0]

    def resident(self, rows: Array, query: dict[str, Array], chunk: int = 2**18) -> Array:
        """Copy the rows to the device once, run each chunk of them there, and copy the results back once.

        Every run waits for its kernels. Otherwise their memory could go to another thread's run while they use it.
        """
        trailing = self._session.get_outputs()[0].shape[1:]
        source = ort.OrtValue.ortvalue_from_numpy(rows, self.device)
        target = ort.OrtValue.ortvalue_from_shape_and_type([len(rows), *trailing], np.float32, self.device)
        query = self._unguarded | query
        scalars = {name: ort.OrtValue.ortvalue_from_numpy(value, self.device) for name, value in query.items()}
        binding = self._session.io_binding()
        for name, value in scalars.items():
            binding.bind_ortvalue_input(name, value)
        ends = (binding.bind_input, self._input, source), (binding.bind_output, self._outputs[0], target)
        for low in range(0, len(rows), chunk):
            for bind, name, whole in ends:
                _, *row = whole.shape()
                address = whole.data_ptr() + 4 * low * math.prod(row)
                bind(name, self.device, 0, np.float32, [min(chunk, len(rows) - low), *row], address)
            self._session.run_with_iobinding(binding)
        return np.array(target.numpy())

    def _start(self, session: ort.InferenceSession, device: str) -> None:
        self._session, self.device = session, device
        self._input, self._outputs = session.get_inputs()[0].name, [session.get_outputs()[0].name]
        # That is the tolerance, which graphs have from format 4 on.
        self._unguarded = {each.name: np.ones(1, np.float32) for each in session.get_overridable_initializers()}

    def _probe(self) -> None:
        """Run one row. A session also starts on a GPU that the wheel has no kernels for."""
        rows, *scalars = self._session.get_inputs()
        self(np.zeros((1, *rows.shape[1:]), np.float32), {each.name: np.zeros(1, np.float32) for each in scalars})


def _options() -> ort.SessionOptions:
    options = ort.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return options


def _cuda_session(content: bytes) -> ort.InferenceSession:
    """A session on the GPU, or an error that says why there is none."""
    if not devices.has_cuda_driver():  # The GPU wheel lists CUDA as available even without one.
        raise RuntimeError("there is no NVIDIA driver")
    if CUDA not in ort.get_available_providers():
        raise RuntimeError(devices.wheel_clash() or "the installed ONNX Runtime was built without CUDA")
    ort.set_default_logger_severity(4)
    with contextlib.redirect_stdout(io.StringIO()) as printed:  # ONNX Runtime prints what failed, and takes the CPU.
        ort.preload_dlls()
        session = ort.InferenceSession(content, _options(), [(CUDA, {"use_tf32": "0"})])
    if CUDA not in session.get_providers():
        raise RuntimeError(f"{printed.getvalue()} (the [cuda] extra installs CUDA's libraries)")
    session.disable_fallback()
    return session
