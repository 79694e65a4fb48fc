"""The fused engine: the KRnet's description and a bundle's weights, compiled for this processor at first use."""

import numpy as np

from surrogate.bundles.weights import Network
from surrogate.engines import noise
from surrogate.engines.functions import function
from surrogate.engines.normals import normals
from surrogate.kernel.forks import preparing
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm.compiler import Kernel

MOST_SPANS = 4  # of an engine, in one tile of the threads' work


class Compiled:
    """If it is not `native`, NumPy interprets the same functions, many times more slowly."""

    device, span = "cpu", noise.BLOCK  # A block at a time stays in the cache.

    def __init__(self, model: Network, dtype: str, native: bool) -> None:
        self.model, self.dtype, self.native = model, np.dtype(dtype), native
        self.name = "fused" if native else "numpy"
        self.spans = MOST_SPANS if native else 1  # in one call. A kernel takes its points in chunks of its own.
        self._functions: dict[str, Kernel | Interpreter] = {}

    def normals(self, generators: list[np.random.SFC64], each: int, count: int) -> np.ndarray:
        return normals(generators, each, count, self.dtype) if self.native else noise.normals(generators, each, count)

    def fill(self, what: str, rows: np.ndarray, queries: np.ndarray, answers: np.ndarray) -> bool:
        """Write the answers (queries, n, columns) for rows (n, columns), or for each query's own (queries, n, columns).

        Returns whether all the rows were finite.
        """
        run = self._functions.get(what) or self._prepare(what)
        if isinstance(run, Kernel):
            job, (_, flaws) = run.job([rows, queries], into=answers)
            job.run(0, job.queries)
        else:
            answers[...], flaws = run(rows.astype(self.dtype), queries.astype(self.dtype))
        return not np.count_nonzero(flaws)

    def answer(self, what: str, rows: np.ndarray, queries: np.ndarray) -> np.ndarray:
        answers = np.empty((len(queries), rows.shape[-2], self.columns(what)), self.dtype)
        self.fill(what, rows, queries, answers)
        return answers

    def columns(self, what: str) -> int:
        return (self._functions.get(what) or self._prepare(what)).function.results["answer"].size

    def kernel(self, what: str) -> Kernel | None:
        """If it has been compiled."""
        made = self._functions.get(what)
        return made if isinstance(made, Kernel) else None

    def _prepare(self, what: str) -> Kernel | Interpreter:
        with preparing:
            if what not in self._functions:
                made = function(self.model, what, tabulated=self.dtype == np.float32)
                self._functions[what] = Kernel(made, self.dtype) if self.native else Interpreter(made)
            return self._functions[what]
