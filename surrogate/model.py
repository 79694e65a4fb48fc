"""A model: cells, densities and all that follows from them, at a time and some parameters, from any engine."""

import copy
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks, derived, inference
from surrogate.accuracy.estimator import MEASURES, TOLERANCE
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest
from surrogate.engines import noise
from surrogate.engines.engine import Engine
from surrogate.engines.network import NetworkEngine
from surrogate.engines.tolerance import TolerantEngine
from surrogate.errors import InputError
from surrogate.physics import solvability
from surrogate.physics.problem import Problem
from surrogate.points import as_points, remask
from surrogate.query import Given, Query, Reading
from surrogate.threads import cores

Of = str | None  # the name of a population or a field, which may be left out where there is one


class Model:
    """A trained bundle, or a problem that is solved as it is asked. Get one from `surrogate.load`.

    The time and the parameters may be arrays. They broadcast to a shape Q, which then leads the shape of the answer.
    It may be used from any number of threads, and pickled.
    """

    def __init__(
        self, source: Path | Problem, device: str, threads: int | None, engine: str, dtype: str, tolerance: float
    ) -> None:
        """The `source` is a bundle's folder, or a problem."""
        self.path: Path | None = None
        self.manifest: Manifest | None = None
        self._files: dict[str, bytes] = {}
        if isinstance(source, Problem):
            self.problem = source
        else:
            self.path = source
            self.manifest, self._files = bundle.read(source)
            self.problem = self.manifest.problem
        equation = self.problem.equation
        self.name, self.dim = self.problem.name, int(self.problem.dim)
        self.cells, self.fields = tuple(equation.cells), tuple(equation.fields)
        self.of: Of = None
        self.threads = cores() if threads is None else checks.whole(threads, "threads", least=1)
        self.tolerance = checks.tolerance(tolerance)
        self._choose(device=device, engine=engine, dtype=dtype)

    def _choose(self, **requested: str) -> None:
        device = checks.choice(requested["device"], "device", checks.DEVICES)
        engine = checks.choice(requested["engine"], "engine", checks.ENGINES)
        dtype = checks.choice(requested["dtype"], "dtype", ("auto", *checks.DTYPES))
        self.requested = requested
        self._engine: Engine
        if self.manifest and engine != "solver":
            network = NetworkEngine(self.manifest, self._files, device, engine, dtype.replace("auto", "float32"))
            self._engine = TolerantEngine(network, self.tolerance)
            self.parameters, self.time = self.problem.parameters, self.problem.time
            answering = b"".join(self._files[name] for name in bundle.graphs(self.problem))
        else:
            from surrogate.engines.solver import SolverEngine  # It brings SciPy, which a network does without.

            if engine not in ("auto", "solver"):
                raise InputError(f"engine = {engine!r} runs a trained model: `surrogate train` makes one", "engine")
            if device == "cuda":
                raise InputError("device = 'cuda' runs a trained model, and the solver runs on the CPU", "device")
            self._engine = solver = SolverEngine(self.problem, dtype.replace("auto", "float64"), self.tolerance)
            self.parameters, self.time = self.problem.parameters.unbounded(), self.problem.time.unbounded()
            answering = solver.statement.encode()
        self.checksum = hashlib.sha256(answering).hexdigest()
        self.device, self.engine, self.dtype = self._engine.device, self._engine.name, self._engine.dtype

    def __repr__(self) -> str:
        return f"<Model {self.name!r} on {self.device}, {self.engine} engine, {self.dtype}>"

    @property
    def mass(self) -> float | None:
        """That of the classical equation or, where it is a parameter, its default. A system has `population`."""
        if not self.problem.is_classical:
            return None
        defaults = {name: each.default for name, each in self.parameters.items() if each.default is not None}
        mass = self.problem.at(defaults).classical.mass
        return mass if isinstance(mass, float) else None

    # The same model, changed in one respect

    def astype(self, dtype: str) -> Self:
        """Computing in float32 or in float64. The latter is always on the CPU."""
        if dtype == self.dtype:
            return self
        on_cpu = {"device": "cpu", "engine": "auto"} if dtype == "float64" and self.engine != "solver" else {}
        model = self._chosen(**on_cpu, dtype=dtype)
        return model.network() if isinstance(self._engine, NetworkEngine) else model

    def within(self, tolerance: float) -> Self:
        """With another tolerance."""
        if checks.tolerance(tolerance) == self.tolerance:
            return self
        if isinstance(self._engine, TolerantEngine):
            return self._with(tolerance=tolerance, _engine=TolerantEngine(self._engine.network, tolerance))
        return self._with(tolerance=tolerance)._chosen()

    def network(self) -> Self:
        """Answered by the network alone, whatever its error, and without warnings. A solver stays as it is."""
        return self.answerer(is_solver=False)

    def solver(self) -> Self:
        """Answered by the solver alone, at any time and any physical values."""
        return self if self.engine == "solver" else self._chosen(device="cpu", engine="solver", dtype="auto")

    def answerer(self, is_solver: bool) -> Self:
        """Answered by one of the engines that it chooses between."""
        if not isinstance(self._engine, TolerantEngine):
            return self
        if is_solver:
            requested = self.requested | {"device": "cpu", "engine": "solver"}
            return self._with(_engine=self._engine.solver, engine="solver", requested=requested)
        return self._with(_engine=self._engine.network)

    def part(self, of: Of) -> Self:
        """About one population or field, so that no call needs to name it."""
        if of is None or of == self.of:
            return self
        if not isinstance(of, str) or of not in (*self.cells, *self.fields):
            raise InputError(f"of = {of!r:.60} is not in model {self.name!r}; {self._parts()}", "of")
        return self._with(of=of)

    def held(self, query: Query) -> Self:
        """With answers that are smooth around a query's parameters: a solver keeps that one's meshes and steps."""
        answerer = self.answerer(bool(self.by_solver("sample", query).any()))
        return answerer._with(_engine=answerer._engine.held(query))

    def restarted(self, restart: Any) -> Self:
        """Solved from a `Restart`, in place of the problem's start."""
        solver = self.solver()
        return solver._with(_engine=solver._engine.restarted(restart))  # type: ignore[attr-defined]

    def _chosen(self, **requested: str) -> Self:
        model = copy.copy(self)
        model._choose(**self.requested | requested)
        return model

    def _with(self, **attributes: Any) -> Self:
        model = copy.copy(self)
        vars(model).update(attributes)
        return model

    # Queries

    def query(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Query:
        """The time and every parameter by name, checked, with the defaults filled in."""
        return Query(t=self.time.check(t), **self.parameters.resolve(_named(A, parameters)))

    def check(self, t: ArrayLike, A: Given = None, **parameters: Given) -> tuple[Any, Any]:
        """Return (t, A) as floats, or raise `InputError` if the model does not answer there."""
        query = self.query(t, A, **parameters)
        return query["t"], query.get("A")

    def assess(
        self, t: ArrayLike, A: Given = None, *, of: Of = None, what: str = "density", **parameters: Given
    ) -> Any:
        """An `Assessment` of the answer to a query, or for a batch an array of them. It holds for every part.

        `what` is the kind of answer: density, sample, paths, chemical, chemical_gradient or drift.
        """
        if what != "density":
            self.parameters.refuse_namesakes(["what"], "an option of `assess`")
        return self.assessment(checks.choice(what, "what", MEASURES), self._about(of).query(t, A, **parameters))

    def assessment(self, what: str, query: Query) -> Any:
        """`assess`, for a checked query. Where the solver answers, it solves."""
        return self._engine.assess(what, query, self.threads)

    def by_solver(self, what: str, query: Query) -> np.ndarray:
        """Whether the solver answers each query of a batch. Nothing is solved to tell."""
        return self._engine.by_solver(what, query)

    def chosen(self, kind: str) -> str:
        """The name of the "population" or the "field" that a call is about."""
        own, other = (self.cells, "field") if kind == "population" else (self.fields, "population")
        if self.of in own:
            return self.of
        if self.of is not None:
            raise InputError(f"of = {self.of!r} is a {other}, and this needs a {kind}; {self._parts()}", "of")
        if len(own) != 1:
            cause = f"has {len(own)} {kind}s, so name one with `of`" if own else f"has no {kind}"
            raise InputError(f"model {self.name!r} {cause}; {self._parts()}", "of")
        return own[0]

    def _parts(self) -> str:
        return f"its populations are {', '.join(self.cells)}, and its fields {', '.join(self.fields) or 'none'}"

    def _about(self, of: Of) -> Self:
        if of is not None:
            self.parameters.refuse_namesakes(["of"], "the keyword for a population or a field")
        return self.part(of)

    def _asked(self, what: str, t: ArrayLike, A: Given, of: Of, parameters: dict[str, Given]) -> tuple[Self, Query]:
        """The part and the checked query of a user's call, with any warning about its answer."""
        part, query = self._about(of), self.query(t, A, **parameters)
        self._engine.warn(what, query, depth=3)
        return part, query

    # Answers to checked queries, without warnings

    def draw(self, n: int, query: Query, seed: noise.Seeds, start: int = 0) -> np.ndarray:
        """`sample`, with one seed or with one for each query."""
        return self._engine.draw(n, query, seed, start, self.chosen("population"), self.threads)

    def total(self, query: Query) -> np.ndarray:
        """`population`."""
        return self._engine.total(query, self.chosen("population"), self.threads)

    def evaluate(self, what: str, x: ArrayLike, query: Query, paired: bool = False) -> Any:
        """The density, log_density, gradient, drift, diffusivity, chemical or chemical_gradient.

        If `paired`, the shape of x begins with the batch's, and each query gets its own points. The drift of a
        classical `network()` is the one that it has learnt, which gives cells its own density at every time.
        """
        points = as_points(x, self.dim)
        is_learnt = what == "drift" and isinstance(self._engine, NetworkEngine) and self.problem.is_classical
        if what in derived.READINGS and not is_learnt:
            return derived.read(self, what, points, query, paired)
        return self._engine.evaluate(what, points, query, paired, self.chosen("population"), self.threads)

    def solved(self, what: str, query: Query) -> Reading | None:
        """This part at a single query, if the engine has it."""
        return self._engine.solved(what, query, self.of or self.chosen("field"))

    # The cells

    def sample(
        self,
        n: int,
        t: ArrayLike,
        A: Given = None,
        seed: Any = None,
        *,
        start: int = 0,
        of: Of = None,
        **parameters: Given,
    ) -> np.ndarray:
        """Draw `n` cells, as an (n, dim) array: those numbered `start` onwards in the endless sequence of `seed`.

        The queries of a batch share a seed that is given, unless it is an array with one for each.
        """
        part, query = self._asked("sample", t, A, of, parameters)
        n, start = checks.whole(n, "n"), checks.whole(start, "start")
        return part.draw(n, query, noise.as_seeds(seed, query.shape), start)

    def density(self, x: ArrayLike, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given) -> np.ndarray:
        """The cell density at points of shape (..., dim). Its integral is the population."""
        return self._densities("density", x, t, A, of, parameters)

    def log_density(
        self, x: ArrayLike, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given
    ) -> np.ndarray:
        """The logarithm of the density: minus infinity only beyond a wall, and outside the start at t = 0."""
        return self._densities("log_density", x, t, A, of, parameters)

    def log_prob(
        self, x: ArrayLike, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given
    ) -> np.ndarray:
        """The logarithm of the probability density of one cell: `log_density - log(population)`."""
        values = self._densities("log_density", x, t, A, of, parameters)
        totals = self.part(of).total(self.query(t, A, **parameters))
        if not (totals > 0).all():
            raise InputError("there are no cells at that time, so they have no probability density", "t")
        logs = np.log(totals).astype(values.dtype)
        return np.subtract(values, logs.reshape(logs.shape + (1,) * (values.ndim - logs.ndim)), out=values)

    def _densities(self, what: str, x: ArrayLike, t: Any, A: Given, of: Of, parameters: dict[str, Any]) -> np.ndarray:
        if type(x) is np.ndarray and of is None and self.of is None:
            values = self._engine.at_once(what, x, t, _named(A, parameters))
            if values is not None:
                return values
        part, query = self._about(of), self.query(t, A, **parameters)
        self._engine.warn("density", query, depth=3)
        return remask(part.evaluate(what, as_points(x, self.dim, query["t"]), query), x)

    def gradient(
        self, x: ArrayLike, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given
    ) -> dict[str, np.ndarray]:
        """The derivatives of `log_density` at each point, by name: "x", with a last axis, "t" and each parameter."""
        part, query = self._asked("density", t, A, of, parameters)
        found = part.evaluate("gradient", as_points(x, self.dim, query["t"]), query)
        return {name: remask(found[name], x, vector=name == "x") for name in ("x", *query)}

    def population(self, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given) -> np.ndarray:
        """The density's integral."""
        part, query = self._asked("sample", t, A, of, parameters)
        return part.total(query)[()]

    # What follows from them

    def chemical(
        self, x: ArrayLike, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given
    ) -> np.ndarray:
        """A field as the cells sense it, at points of shape (..., dim). NaN beyond a wall."""
        part, query = self._asked("chemical", t, A, of, parameters)
        return derived.chemical(part, x, **query)

    def chemical_gradient(
        self, x: ArrayLike, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given
    ) -> np.ndarray:
        """Its gradient, of the same shape as the points."""
        part, query = self._asked("chemical_gradient", t, A, of, parameters)
        return derived.chemical_gradient(part, x, **query)

    def drift(self, x: ArrayLike, t: ArrayLike, A: Given = None, *, of: Of = None, **parameters: Given) -> np.ndarray:
        """The mean velocity of a cell at each point, of the same shape as the points."""
        part, query = self._asked("drift", t, A, of, parameters)
        return derived.drift(part, x, **query)

    def paths(
        self,
        n: int,
        times: ArrayLike,
        A: Given = None,
        seed: Any = None,
        *,
        start: int = 0,
        of: Of = None,
        **parameters: Given,
    ) -> np.ndarray:
        """The same `n` marked cells at each of the times, as an array of shape (len(times), n, dim)."""
        along = {name: _last_axis(value) for name, value in parameters.items()}
        part, _ = self._asked("paths", times, _last_axis(A), of, along)
        return derived.paths(part, n, times, A, seed, start=start, **parameters)

    def summary(
        self,
        t: ArrayLike,
        A: Given = None,
        *,
        radii: ArrayLike = (),
        origin: Given = None,
        of: Of = None,
        **parameters: Given,
    ) -> derived.Summary:
        """The mean, covariance and peak of the cells, and the mass inside some radii."""
        part, query = self._asked("sample", t, A, of, parameters)
        return derived.summary(part, radii=radii, origin=origin, **query)

    def collapse_time(self, A: Given = None, *, peak: Given = None, of: Of = None, **parameters: Given) -> np.ndarray:
        """The first time at which the peak density reaches `peak`, by default 100 times the start's.

        It is infinite if that does not happen by the final time. `peak` broadcasts with the parameters.
        """
        self.parameters.refuse_namesakes(["peak"] * (peak is not None), "an option of `collapse_time`")
        times = derived.collapse_time(self._about(of), A, peak=peak, **parameters)
        self._asked("sample", np.minimum(times, self.problem.final_time), A, of, parameters)
        return times

    # Fits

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
        own = options.keys() & inference.OPTIONS[function.__name__]
        self.parameters.refuse_namesakes(own, f"an option of `{function.__name__}`")


def load(
    model: str | os.PathLike[str] | Problem = bundle.DEFAULT,
    device: str = "auto",
    threads: int | None = None,
    engine: str = "auto",
    dtype: str = "auto",
    tolerance: float = TOLERANCE,
) -> Model:
    """Load a shipped model by name, a bundle by path, or a problem or its file, which the solver then answers.

    `device` is auto, cpu or cuda, `threads` defaults to all, and `engine` is auto, fused, onnx or solver. `dtype` is
    float32 or float64: by default the first for a trained model, and the second for the solver.

    Every answer is within the `tolerance`: the network's where that is good enough, and else the solver's. If neither
    is, the call raises `Unresolved`. A tolerance of 1 always takes the network.
    """
    return Model(_source(model), device, threads, engine, dtype, tolerance)


def _source(model: str | os.PathLike[str] | Problem) -> Path | Problem:
    if isinstance(model, Problem):
        solvability.check(model)
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model = {model!r:.60} must be a name, a path or a Problem", "model")
    path = Path(model)
    if model in bundle.shipped() or path.is_dir():
        return bundle.locate(model)
    if path.is_file():
        return Problem.read(path)
    if path.suffix.lower() == ".toml":
        raise InputError(f"there is no problem file {os.fspath(model)!r}", "model")
    return bundle.locate(model)


def _named(A: Given, parameters: dict[str, Given]) -> dict[str, Given]:
    """`A` may follow the time by position. From here on it is a parameter like any other."""
    return parameters if A is None else {"A": A, **parameters}


def _last_axis(value: Given) -> Given:
    """A batch of values with one more axis, for the times. Anything else is left for the checks to refuse."""
    return array[..., None] if (array := checks.reals(value)) is not None and array.ndim else value
