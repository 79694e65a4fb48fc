"""Fits between walls and around a periodic axis, where the cells and the models are exact."""

import numpy as np
import pytest
import tomli_w

import surrogate
from surrogate.bundles import bundle, weights
from surrogate.bundles.manifest import Manifest
from surrogate.krnet.architecture import Architecture
from training.export import export
from training.recipe import resolve

MU, SLOPE = 1.2, 4.0
TIMES = np.array([0.01, 0.03, 0.1])
RING = {
    "name": "ring",
    "dim": 2,
    "mass": 1,
    "final_time": 0.1,
    "mu": [0.5, 2],
    "secretion": 1e-9,
    "domain": {"lower": [-1, -0.5], "upper": [1, 0.5], "boundary": ["periodic", "walls"]},
    "training": {"warps": 0, "lenses": 0, "width": 4, "depth": 2},
}


def untrained(folder, **changes):
    """Weights of 0 leave the prior, which is the start after diffusion."""
    problem, edges = surrogate.Problem.model_validate(RING | changes), (0.0, RING["final_time"])
    design = resolve(problem, "default").design
    architecture = Architecture(problem, design, edges)
    arrays = {weights.key(0, key): np.zeros(shape, np.float32) for key, shape in architecture.shapes.items()}
    content = weights.dumps(weights.Header(problem=problem, design=design, edges=edges, notes={}), arrays)
    noise_dim = architecture.typical.prior.noise_dim
    manifest = Manifest(problem=problem, recipe="default", seed=0, windows=edges, noise_dim=noise_dim)
    files = {bundle.WEIGHTS: content, bundle.PROBLEM: tomli_w.dumps(RING | changes).encode()}
    bundle.write(folder, manifest, files | export(weights.load(content, "weights"), manifest.estimator)[0])
    return surrogate.load(folder, threads=1, tolerance=1)


@pytest.fixture(scope="module")
def spot(tmp_path_factory):
    """It starts beside the seam and a wall."""
    return untrained(tmp_path_factory.mktemp("spot"), start=[{"shape": "gaussian", "center": [0.9, 0.3], "sigma": 0.1}])


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """Its density is exact at a slope of 0. Next to nothing is secreted, so its drift is exact at any."""
    signal = {"chemical": {"imposed": "slope * y"}, "parameters": {"slope": {"range": [-8, 8], "default": 0}}}
    return untrained(tmp_path_factory.mktemp("filled"), start=[{"shape": "uniform"}], **signal)


def reflected(y):
    return np.abs((y - 0.5) % 2 - 1) - 0.5


def wrapped(x):
    return np.stack([(x[..., 0] + 1) % 2 - 1, x[..., 1]], axis=-1)


@pytest.fixture(scope="module")
def cells():
    """Three frames of the spot. Their x runs on past the seam."""
    deviations = np.sqrt(0.1**2 + 2 * MU * TIMES)[:, None, None]
    x = np.random.default_rng(0).normal([0.9, 0.3], deviations, (3, 2000, 2))
    x[..., 1] = reflected(x[..., 1])
    return x


def climbers(lag, frames, n, slope=SLOPE):
    """Cells that start evenly and drift up to a wall: their times, and their positions as (frames, n, 2)."""
    random, parts = np.random.default_rng(0), 100
    paths = [x := random.uniform([-1, -0.5], [1, 0.5], (n, 2))]
    for _ in range(frames - 1):
        for _ in range(parts):
            x = x + random.normal([0, slope * lag / parts], np.sqrt(2 * MU * lag / parts), x.shape)
            x[:, 1] = reflected(x[:, 1])
        paths.append(wrapped(x))
    return np.array(paths), lag * np.arange(frames)


def is_near(fit, name, truth, precision):
    """Within three standard errors, of an interval that is narrow enough to tell."""
    width = np.ptp(fit.intervals[name])
    return abs(fit.values[name] - truth) < 0.75 * width and width < 2 * precision * truth


def own_warnings(fit):
    """An untrained model also says that its error is unknown."""
    return [each for each in fit.warnings if "error" not in each]


def test_positions_may_be_wrapped_or_not(spot, cells):
    fit = spot.fit(cells, TIMES)
    assert is_near(fit, "mu", MU, 0.05)
    assert (fit.strays, own_warnings(fit)) == (0, [])
    assert spot.fit(wrapped(cells), TIMES).values == pytest.approx(fit.values)


def test_a_view_may_cross_the_seam_and_reach_past_a_wall(spot, cells):
    fit = spot.fit(wrapped(cells), TIMES, view=[[0.6, 1.5], [0, 9]])
    assert is_near(fit, "mu", MU, 0.15)
    inside = ((cells[..., 0] - 0.6) % 2 < 0.9) & (cells[..., 1] > 0)
    assert own_warnings(fit) == [f"{(~inside).sum()} of 6000 cells lie outside the view, and were left out"]
    whole, plain = (spot.likelihood(cells, TIMES, view=view) for view in ([[-9, np.inf], [-3, 3]], None))
    assert whole([[0.7], [MU]]) == pytest.approx(plain([[0.7], [MU]]), abs=0.05)


def test_cells_beyond_a_wall_are_reflected_or_left_out_or_refused(spot, cells):
    x = cells[2].copy()
    x[:5, 1], x[5:7, 1] = 0.51, 3
    fit = spot.fit(x, TIMES[2])
    assert (fit.cells, fit.strays) == (1998, 0)
    assert "2 of 2000 cells lie far beyond a wall, the first being point 5" in fit.warnings[0]
    assert "5 of 2000 cells lie just beyond a wall" in fit.warnings[1]
    with pytest.raises(surrogate.InputError, match=r"beyond the walls.*origin and scale"):
        spot.fit(200 * cells, TIMES)


def test_an_even_spread_has_no_strays_and_only_its_steps_show_mu(filled):
    x, t = climbers(0.002, 10, 500, slope=0)
    positions = filled.fit(x[-1], t[-1], view=[[-0.5, 0.2], [-1, 1]])
    assert positions.strays == 0
    assert [each.split(":")[0] for each in own_warnings(positions)[1:]] == ["mu is not identified"]
    assert is_near(filled.fit(x, t, tracks=np.arange(500), method="steps"), "mu", MU, 0.04)


def test_steps_turn_at_walls_and_cross_the_seam(filled):
    """Half of these steps begin within three deviations of a wall."""
    x, t = climbers(0.004, 25, 1000)
    fit = filled.fit(x, t, tracks=np.arange(1000), free=["mu", "slope"], method="steps")
    assert is_near(fit, "mu", MU, 0.02)
    assert is_near(fit, "slope", SLOPE, 0.12)
    assert (fit.strays, fit.motion, own_warnings(fit)) == (0, {"persistence": 0, "noise": 0}, [])


def test_frames_too_far_apart_are_named(filled):
    x, t = climbers(0.05, 3, 500)
    fit = filled.fit(x, t, tracks=np.arange(500), free=["mu", "slope"], method="steps")
    assert any("frames are too far apart" in each for each in fit.warnings)
