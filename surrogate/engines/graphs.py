"""The engine that runs a bundle's graphs in ONNX Runtime, on CUDA or on the CPU."""

from collections.abc import Sequence

import numpy as np

from surrogate.engines import noise
from surrogate.engines.runtime import Graph

CUDA_SPAN = 256 * noise.BLOCK  # rows that go to the GPU in one transfer


class Graphs:
    """It has the methods of `Compiled`, for what the graphs can answer. `names` are those of a query's numbers."""

    name, spans, dtype, normals = "onnx", 1, np.dtype(np.float32), staticmethod(noise.normals)

    def __init__(self, sample: bytes, log_density: bytes, names: Sequence[str], device: str) -> None:
        self._names, self._sample = names, Graph(sample, device)
        self.device = self._sample.device
        self._log_density = Graph(log_density, self.device)
        self.span = CUDA_SPAN if self.device == "cuda" else noise.BLOCK

    def fill(self, what: str, rows: np.ndarray, queries: np.ndarray, answers: np.ndarray) -> bool:
        graph, rows = self._sample if what == "sample" else self._log_density, np.ascontiguousarray(rows, np.float32)
        if what != "sample" and not np.isfinite(rows).all():
            return False
        for index, query in enumerate(queries.astype(np.float32)):
            found = graph(rows[index] if rows.ndim == 3 else rows, dict(zip(self._names, query[:, None], strict=True)))
            answers[index] = (np.exp(found, out=found) if what == "density" else found).reshape(answers.shape[1:])
        return True

    def kernel(self, what: str) -> None:
        """It has none."""
