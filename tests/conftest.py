import os
import signal
from functools import cache

import pytest

os.environ.update(BENTOML_DO_NOT_TRACK="True", ORT_DISABLE_TELEMETRY="1")
# The tests' workers take all the cores. Beside them, the spinning threads of BLAS and PyTorch would only waste time.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
# A shell's background job ignores Ctrl+C, and would pass that on to the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

MIXTURE = [
    {"shape": "ball", "center": [0.8, 0.1, -0.2], "radius": 0.5, "weight": 2.0},
    {"shape": "gaussian", "center": [-0.9, -0.6, 0.3], "sigma": 0.25},
]
PLANAR = [part | {"center": part["center"][:2]} for part in MIXTURE]
OPEN_START = [
    {"shape": "ball", "center": [0.8, {"range": [-0.2, 0.3], "name": "y0"}], "radius": [0.4, 0.6], "weight": [1, 3]},
    {"shape": "gaussian", "center": [-0.9, -0.6], "sigma": [0.2, 0.3]},
]
JET = {"kind": "shear", "A": [0, 10], "width": [0.7, 2], "offset": [-1, 1]}
OPEN_PHYSICS = {"mu": [0.5, 2], "chi": [0, 1], "decay": [0, 10], "mass": [3, 12]}
STIRRED = {"kind": "formula", "A": 3, "velocity": ["sin(pi * y)", "sin(pi * x)"]}
WALLED = {
    "domain": {"lower": [-1.1, -1], "upper": [1.3, 0.7]},
    "start": PLANAR,
    "flow": None,
    "epsilon": [0, 1],
    "decay": 2,
    "saturation": [0, 0.1],
    "chemical": {"start": "exp(-r^2)", "imposed": "2 + slope * x"},
    "parameters": {"slope": [-1, 1]},
}
CHANNEL = {"domain": {"lower": ["-inf", -1], "upper": ["inf", 1], "boundary": "periodic"}, "start": PLANAR[1:]}
CHANNEL["flow"] = {"kind": "kolmogorov", "A": [0, 10], "wavenumber": "pi"}
TORUS = {
    "dim": 3,
    "domain": {"lower": [-1, -1, -1], "upper": [1, 1, 1], "boundary": ["periodic", "walls", "periodic"]},
    "start": [MIXTURE[1], {"shape": "uniform"}],
    "flow": None,
}
LINE = {
    "dim": 1,
    "domain": {"lower": [-1], "upper": [1.5]},
    "start": [
        {"shape": "formula", "density": "1 + ripple * cos(x)"},
        {"shape": "ball", "center": [0.2], "radius": 0.4},
    ],
    "parameters": {"ripple": [0, 0.5]},
    "flow": None,
}
COLLAPSING = {"mass": 600, "delta": 0.03}
WAVY = {"kind": "kolmogorov", "A": [1, 2]}
ELLIPSE = {"shape": "gaussian", "center": [0.1, 0], "sigmas": [0.6, 0.3], "angle": [0, 1]}

# Between them these hold every layer, prior and parameter. A new layer is covered by adding a problem that uses it.
KINDS = {
    "shear": ("default", {}, {"radial": False}),
    "mixture": (
        "default",
        {"start": OPEN_START, "flow": {"kind": "kolmogorov", "A": [1, 4], "wavenumber": [1, 2]}},
        {"warps": 0},
    ),
    "jet": ("default", OPEN_PHYSICS | {"flow": JET}, {"warps": 7, "radial": False}),
    "radial": ("default", {"start": PLANAR[:1], "flow": None, "decay": [0, 5]}, {}),
    "radial-3d": ("default", {"dim": 3, "flow": None}, {}),
    "jet-3d": ("default", {"dim": 3, "start": MIXTURE, "flow": JET}, {"warps": 6, "radial": False}),
    "collapse": ("default", COLLAPSING | {"flow": JET}, {"warps": 6, "couplings": 2}),
    "collapse-3d": ("default", COLLAPSING | {"dim": 3, "flow": WAVY}, {"warps": 0, "couplings": 2}),
    "walls": ("default", WALLED, {"warps": 6, "sources": None, "modes": 8, "depth": 3}),
    "channel": ("default", CHANNEL, {"warps": 6, "sources": None, "modes": 8, "lenses": 1, "sweeps": 1}),
    "torus-3d": ("default", TORUS, {"warps": 0, "sources": None, "modes": 8, "lenses": 1}),
    "memory": ("default", {"epsilon": [0, 1], "decay": 1, "flow": STIRRED}, {"warps": 0, "sources": None, "modes": 8}),
    "line": ("default", LINE, {"warps": 6, "sources": None, "modes": 8, "lenses": 1, "couplings": 1}),
    "shaped": ("default", {"start": [ELLIPSE], "flow": {"kind": "shear", "A": [-5, 5]}, "chi": [-1, 1]}, {"warps": 0}),
    "paper": ("paper", {"start": PLANAR}, {}),
    "paper-3d": ("paper", {"dim": 3, "flow": None}, {}),
    "paper-unmarched": ("paper", {}, {"windows": 1}),  # whose coefficients are constants
}
GENERAL = ("walls", "channel", "torus-3d", "memory", "line", "shaped")
SMALL = {"couplings": 3, "width": 4, "knots": 12, "slices": 2, "targets": 64, "sources": 128, "compile": False}


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Empty at the start of a run, and shared among its workers. One that is named in the environment is kept."""
    base = tmp_path_factory.getbasetemp()
    fresh = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KS_SURROGATE_CACHE", os.environ.get("KS_SURROGATE_CACHE", str(fresh)))
        yield


def make_problem(**changes):
    from surrogate import Problem

    fields = {
        "name": "tiny",
        "dim": 2,
        "mass": 10.0,
        "final_time": 0.02,
        "start": [{"shape": "ball", "center": [0.0] * changes.get("dim", 2), "radius": 1.0}],
        "flow": {"kind": "shear", "A": [5.0, 10.0]},
    }
    return Problem.model_validate(fields | changes)


@pytest.fixture
def problem():
    """Makes a small problem: a disk in a shear, unless told otherwise."""
    return make_problem


@pytest.fixture
def small():
    """Training settings for a run of a second or two."""
    return SMALL | {"couplings": 4, "width": 8, "steps": 30, "windows": 2, "radial": False}


def random_weights(kind):
    """The weights file of a model that is far from the identity, and its recipe."""
    import numpy as np

    from surrogate.bundles import weights
    from surrogate.krnet.architecture import Architecture
    from training.recipe import resolve

    name, changes, settings = KINDS[kind]
    own = make_problem(**changes, name=kind, training=SMALL | settings)
    recipe, rng = resolve(own, name), np.random.default_rng(0)
    edges = (0.0, 0.02) if settings.get("windows") == 1 else (0.0, 0.008, 0.02)
    arrays = {
        weights.key(window, key): rng.normal(0, 0.5 if "hidden" in key else 0.1, shape).astype(np.float32)
        for window in range(-recipe.design.opening, len(edges) - 1)
        for key, shape in Architecture(own, recipe.design, edges).shapes.items()
    }
    return weights.dumps(weights.Header(problem=own, design=recipe.design, edges=edges, notes={}), arrays), recipe


@pytest.fixture(params=KINDS, scope="session")
def random_model(request):
    return random_weights(request.param)


def claimed_errors(problem, level=0.002):
    """Errors that are said to be the same at every query, so that the network answers whatever its weights are."""
    import math

    from surrogate.accuracy.errors import Errors

    times = [0, 1e-30 * problem.final_time, problem.final_time]
    runs = [[each.allowed[end] for each in problem.parameters.values()] for end in (0, 1)]
    flat = {"scales": [1, 1] * len(problem.parameters), "mean": [math.log(level)] * 3, "weights": [[0] * 3] * 2}
    tables = dict.fromkeys(("tv", "chemical", "drift"), [[level] * 3] * 2)
    surfaces = dict.fromkeys(tables, flat)
    return Errors(reference="fourier", times=times, runs=runs, blow_up_times=[None] * 2, surfaces=surfaces, **tables)


@pytest.fixture(scope="session")
def claim():
    return claimed_errors


@pytest.fixture(scope="session")
def random_bundle(tmp_path_factory):
    """Gives the folder of a bundle of some kind. Its density is a true one, though of no equation.

    It claims to be accurate, unless it is not to be `measured`: then the solver answers for it.
    """

    @cache
    def written(kind, measured=True):
        from surrogate.bundles import bundle, weights
        from surrogate.bundles.manifest import Manifest
        from training.export import export

        content, folder = random_weights(kind)[0], tmp_path_factory.mktemp("bundle") / kind
        shape = (model := weights.load(content, kind)).architecture
        noise_dim = shape.typical.prior.noise_dim
        manifest = Manifest(problem=shape.problem, recipe="default", seed=0, windows=shape.edges, noise_dim=noise_dim)
        manifest = manifest.model_copy(update={"errors": claimed_errors(shape.problem) if measured else None})
        bundle.write(
            folder, manifest, {bundle.WEIGHTS: content, bundle.PROBLEM: b""} | export(model, manifest.estimator)[0]
        )
        return folder

    return written


@pytest.fixture(params=GENERAL, scope="session")
def general(request, random_bundle):
    """A model of each kind of domain, start and chemical."""
    import surrogate

    return surrogate.load(random_bundle(request.param))


@pytest.fixture(scope="session")
def general_bundles(random_bundle):
    return list(map(random_bundle, GENERAL))
