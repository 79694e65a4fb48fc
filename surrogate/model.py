"""A trained model: particles, densities and their assessment at a time and some parameters."""

import hashlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks, derived, inference, names
from surrogate.accuracy.guards import Guards
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest
from surrogate.engines import noise
from surrogate.engines.choice import engines
from surrogate.engines.evaluation import SHORTEST, Evaluator
from surrogate.inference.study import Study
from surrogate.kernel.forks import preparing
from surrogate.points import as_points, remask
from surrogate.query import Given, Query
from surrogate.threads import cores

State = tuple[Path, Manifest, dict[str, bytes], int, dict[str, str]]


class Model:
    """A bundle, ready for queries from any number of threads. Get one from `surrogate.load`.

    The time and the parameters may be arrays. They broadcast to a shape Q, which then leads the shape of the answer.
    """

    def __init__(
        self, path: Path, device: str = "auto", threads: int | None = None, engine: str = "auto", dtype: str = "float32"
    ) -> None:
        threads = cores() if threads is None else checks.whole(threads, "threads", least=1)
        self.__setstate__((path, *bundle.read(path), threads, {"device": device, "engine": engine, "dtype": dtype}))

    def __getstate__(self) -> State:
        return self.path, self.manifest, self._files, self.threads, self.requested

    def __setstate__(self, state: State) -> None:
        self.path, self.manifest, self._files, self.threads, self.requested = state
        self.problem = self.manifest.problem
        self.name = self.problem.name
        self.dim: int = self.problem.dim
        self.parameters, self._time = self.problem.parameters, self.problem.time
        self.mass = each.default if (each := self.parameters.at_key("mass")) else self.problem.mass
        self.checksum = hashlib.sha256(self._files[bundle.SAMPLE] + self._files[bundle.LOG_DENSITY]).hexdigest()
        chosen = engines(self.manifest, self._files, **self.requested)
        self._main, self._evaluator = chosen.main, Evaluator(chosen, self.manifest)
        self.device, self.engine, self.dtype = self._main.device, self._main.name, self.requested["dtype"]
        with preparing:  # In Python 3.11, the manifest's cached properties hold locks while they compute.
            self._guards = Guards(self.manifest, self.dtype)

    def __repr__(self) -> str:
        return f"<Model {self.name!r} on {self.device}, {self.engine} engine, {self.dtype}>"

    def astype(self, dtype: str) -> "Model":
        """The same model, computing in float32 or in float64. The latter is always on the CPU."""
        model = Model.__new__(Model)
        other = {"device": "cpu", "engine": "auto"} if dtype == "float64" else {}
        model.__setstate__((*self.__getstate__()[:-1], self.requested | other | {"dtype": dtype}))
        return model

    def sample(
        self, n: int, t: ArrayLike, A: Given = None, seed: Any = None, *, start: int = 0, **parameters: Given
    ) -> np.ndarray:
        """Draw `n` cells, as an (n, dim) array: those numbered `start` onwards in the endless sequence of `seed`."""
        query = self.query(t, A, **parameters)
        n, start = checks.whole(n, "n"), checks.whole(start, "start")
        self._guards.usable(query, depth=2)
        return self.draw(n, query, noise.as_seed(seed), start)

    def draw(self, n: int, query: Query, seed: int, start: int = 0) -> np.ndarray:
        """`sample` for checked arguments, without warnings."""
        return self._evaluator.draw(n, query, seed, start, self.threads)

    def density(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The cell density at points of shape (..., dim). Its integral is the mass."""
        return self._answer("density", x, t, A, parameters)

    def log_density(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The logarithm of the density: minus infinity only beyond a wall, and outside the start at t = 0."""
        return self._answer("log_density", x, t, A, parameters)

    def log_prob(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The logarithm of the probability density of one cell: `log_density - log(mass)`."""
        values, each = self._answer("log_density", x, t, A, parameters), self.parameters.at_key("mass")
        if each is None:
            return np.subtract(values, math.log(self.problem.mass), out=values)
        query = self.query(t, A, **parameters)
        logs = np.log(np.broadcast_to(query[each.name], query.shape), dtype=values.dtype)
        return np.subtract(values, logs.reshape(logs.shape + (1,) * (values.ndim - logs.ndim)), out=values)

    def gradient(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> dict[str, np.ndarray]:
        """The derivatives of `log_density` at each point, by name: "x", with a last axis, "t" and each parameter."""
        query = self.query(t, A, **parameters)
        self._guards.usable(query, depth=2)
        found = self.evaluate("gradient", as_points(x, self.dim, query["t"]), query)
        return {name: remask(found[name], x, vector=name == "x") for name in ("x", *query)}

    def assess(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Any:
        """An `Assessment` of the answer to a query, or for a batch an array of them."""
        return self.manifest.assess(**self.query(t, A, **parameters))

    def check(self, t: ArrayLike, A: Given = None, **parameters: Given) -> tuple[Any, Any]:
        """Return (t, A) as floats, or raise `InputError` if the model does not answer there."""
        query = self.query(t, A, **parameters)
        return query["t"], query.get("A")

    def query(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Query:
        """The time and every parameter by name, checked, with the defaults filled in."""
        if A is not None:
            parameters["A"] = A
        return Query(t=self._time.check(t), **self.parameters.resolve(parameters))

    def evaluate(self, what: str, x: ArrayLike, query: Query, paired: bool = False) -> Any:
        """The density, log_density, gradient or drift for a checked query, without warnings.

        If `paired`, the shape of x begins with the batch's, and each query gets its own points.
        """
        return self._evaluator.evaluate(what, as_points(x, self.dim), query, paired, self.threads)

    def _answer(self, what: str, x: ArrayLike, t: Any, A: Given, parameters: dict[str, Any]) -> np.ndarray:
        parameters = parameters if A is None else {"A": A, **parameters}
        # A small query within the ranges takes some tens of microseconds, so it skips whatever it can.
        is_plain = type(x) is np.ndarray and isinstance(t, float) and SHORTEST <= t <= self._time.range[1]
        if is_plain and (row := self.parameters.plain(parameters)) is not None and self._guards.is_sound(row):
            row.insert(0, t)
            if (values := self._main.at_once(what, as_points(x, self.dim), row)) is not None:
                self._guards.step(row, depth=3)
                return values
        query = self.query(t, **parameters)
        self._guards.usable(query, depth=3)
        if not query.shape:
            self._guards.step(list(query.values()), depth=3)
        return remask(self.evaluate(what, as_points(x, self.dim, query["t"]), query), x)

    def fit(self, x: Any, t: ArrayLike | None = None, **options: Any) -> inference.Fit:
        """The parameters that best explain observed cells, with 95% intervals."""
        self._refuse_ambiguity(options, inference.fit)
        return inference.fit(self, x, t, **options)

    def likelihood(self, x: Any, t: ArrayLike | None = None, **options: Any) -> inference.Likelihood:
        """The log-likelihood of observed cells as a plain function of the free parameters."""
        self._refuse_ambiguity(options, inference.likelihood)
        return inference.likelihood(self, x, t, **options)

    def posterior(self, x: Any, t: ArrayLike | None = None, **options: Any) -> inference.Posterior:
        """Draws of the free parameters given observed cells."""
        self._refuse_ambiguity(options, inference.posterior)
        return inference.posterior(self, x, t, **options)

    def _refuse_ambiguity(self, options: dict[str, Any], function: Callable[..., Any]) -> None:
        own = options.keys() & names.keywords(function, Study.of)
        self.parameters.refuse_namesakes(own, f"an option of `{function.__name__}`")

    def chemical(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The signal s at points of shape (..., dim): the chemical, with any that is imposed. NaN beyond a wall."""
        self._guards.usable(self.query(t, A, **parameters), depth=2)
        return derived.chemical(self, x, t, A, **parameters)

    def chemical_gradient(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """grad s, of the same shape as the points."""
        self._guards.usable(self.query(t, A, **parameters), depth=2)
        return derived.chemical_gradient(self, x, t, A, **parameters)

    def drift(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The mean velocity of a cell at each point, A u + chi grad phi(s), of the same shape as the points."""
        self._guards.usable(self.query(t, A, **parameters), depth=2)
        return derived.drift(self, x, t, A, **parameters)

    def paths(
        self, n: int, times: ArrayLike, A: Given = None, seed: Any = None, *, start: int = 0, **parameters: Given
    ) -> np.ndarray:
        """The same `n` cells at each of the times, as an array of shape (len(times), n, dim)."""
        along = {name: _last_axis(value) for name, value in (parameters | {"A": A}).items()}
        self._guards.usable(self.query(times, **along), depth=2)
        return derived.paths(self, n, times, A, seed, start=start, **parameters)

    def summary(
        self, t: ArrayLike, A: Given = None, *, radii: ArrayLike = (), origin: Given = None, **parameters: Given
    ) -> derived.Summary:
        """The mean, covariance and peak of the cells, and the mass inside some radii."""
        self._guards.usable(self.query(t, A, **parameters), depth=2)
        return derived.summary(self, t, A, radii=radii, origin=origin, **parameters)

    def collapse_time(self, A: Given = None, *, peak: Given = None, **parameters: Given) -> np.ndarray:
        """The first time at which the peak density reaches `peak`, by default 100 times the start's.

        It is infinite if that does not happen by the final time. `peak` broadcasts with the parameters.
        """
        self.parameters.refuse_namesakes(["peak"] * (peak is not None), "an option of `collapse_time`")
        times = derived.collapse_time(self, A, peak=peak, **parameters)
        self._guards.usable(self.query(np.minimum(times, self.problem.final_time), A, **parameters), depth=2)
        return times


def load(
    model: str | os.PathLike[str] = bundle.DEFAULT,
    device: str = "auto",
    threads: int | None = None,
    engine: str = "auto",
    dtype: str = "float32",
) -> Model:
    """Load a shipped model by name, or a bundle by path.

    `device` is auto, cpu or cuda, `threads` defaults to all, `engine` is auto, fused or onnx, and `dtype` is float32
    or float64.
    """
    return Model(bundle.locate(model), device, threads, engine, dtype)


def _last_axis(value: Given) -> Given:
    """A batch of values with one more axis, for the times. Anything else is left for the checks to refuse."""
    return array[..., None] if (array := checks.reals(value)) is not None and array.ndim else value
