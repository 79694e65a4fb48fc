import subprocess
import sys
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import surrogate
from surrogate import InputError
from surrogate.bundles import bundle
from surrogate.engines.noise import BLOCK, normal_rows
from surrogate.physics.domain import within

load = cache(partial(surrogate.load, tolerance=1))  # The solver must not answer in a network's place.
every_model = pytest.mark.parametrize("name", bundle.shipped())
CLASSICAL = [name for name in bundle.shipped() if name not in ("expansion", "invasion")]
pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")


def amplitude(model, A=40.0):
    return A if "A" in model.parameters else None


def test_import_is_light():
    heavy = "{'torch', 'bentoml', 'scipy', 'matplotlib', 'h5py'}"
    code = f"import sys, surrogate; surrogate.load().sample(1, 0, 1); print({heavy} & set(sys.modules))"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (result.stdout, result.stderr) == ("set()\n", "")


@pytest.mark.parametrize(
    ("name", "start", "rate"), [("disk", 0.5, 4), ("two-disks-near", 0.445, 3), ("two-disks-far", 2.5, 8)]
)
def test_variance_follows_the_virial_identity(name, start, rate):
    for t in (0, 0.045, 0.09):
        x = load(name).sample(400_000, t, seed=0).astype(np.float64)
        assert x.var(0).sum() == pytest.approx(start - rate * t, rel=0.01)


@pytest.mark.parametrize(("name", "t", "peak"), [("disk", 0.02, 23.53), ("disk", 0.09, 2038), ("ball", 0.06, 227.6)])
def test_central_density(name, t, peak):
    assert load(name).density(np.zeros(load(name).dim), t) == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize(("name", "t", "A"), [("shear", 0.015, 150), ("shear-long", 0.08, 60)])
def test_the_shear_moves_the_mean(name, t, A):
    before, now, after = (load(name).sample(200_000, t + dt, A, seed=0).astype(np.float64) for dt in (-1e-3, 0, 1e-3))
    assert (after - before)[:, 0].mean() / 2e-3 == pytest.approx(A * np.exp(-(now[:, 1] ** 2)).mean(), rel=0.01)


@pytest.mark.parametrize("name", CLASSICAL)
def test_the_density_has_the_mass_and_the_moments_of_the_samples(name):
    model = load(name)
    t, A = 0.6 * model.problem.final_time, amplitude(model)
    cells = model.sample(200_000, t, A, seed=1).astype(np.float64)
    middles = (np.arange(count := 500 if model.dim == 2 else 100) + 0.5) / count
    ends = [
        np.clip([x.min() - 0.5, x.max() + 0.5], *axis[:2]) for x, axis in zip(cells.T, model.problem.axes, strict=True)
    ]
    axes = [low + (high - low) * middles for low, high in ends]
    x = np.stack(np.meshgrid(*axes), -1).reshape(-1, model.dim)
    masses = model.density(x, t, A).astype(np.float64) * np.prod([axis[1] - axis[0] for axis in axes])
    assert masses.sum() == pytest.approx(model.mass, rel=5e-4)
    for moment in (np.array, np.square, lambda x: np.cos(5 * x)):
        error = masses @ moment(x) / model.mass - moment(cells).mean(0)
        assert (np.abs(error) < 4.5 * moment(cells).std(0) / np.sqrt(len(cells))).all()


def test_chambers_start_is_its_gaussian_reflected_in_the_walls():
    x = load("chamber").sample(10_000, 0, x0=-0.6, seed=0).astype(float)
    along = sum(np.exp(-((x[:, 0] - middle) ** 2) / 0.08) for middle in (-0.6, -1.4))
    exact = 80 * along * np.exp(-(x[:, 1] ** 2) / 0.08) / (0.08 * np.pi)
    np.testing.assert_allclose(load("chamber").density(x, 0, x0=-0.6), exact, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", [name for name in CLASSICAL if name != "chamber"])
def test_the_start_is_exact(name):
    model = load(name)
    cells = model.sample(500_000, 0, amplitude(model), seed=0)
    radius = model.problem.start[0].radius
    volume = len(model.problem.start) * (np.pi * radius**2 if model.dim == 2 else 4 / 3 * np.pi * radius**3)
    np.testing.assert_allclose(model.density(cells, 0, amplitude(model)), model.mass / volume, rtol=1e-4)
    assert model.log_density(np.full(model.dim, 3.0), 0, amplitude(model)) == -np.inf


@pytest.mark.parametrize("name", CLASSICAL)
def test_the_density_is_continuous_at_the_seams(name):
    model = load(name)
    for seam in model.manifest.windows[1:-1]:
        x = model.sample(1000, seam, amplitude(model), seed=0)
        before, after = (model.log_density(x, seam * (1 + side), amplitude(model)) for side in (-2e-7, 2e-7))
        assert np.abs(after - before).mean() < 1e-3


@every_model
@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.data())
def test_extreme_finite_inputs_have_finite_answers(name, data):
    model = load(name)
    special = st.sampled_from([0.0, 5e-324, 1e-45, 1e-30, -1e30, 1e30, 1.7e308, 1.0])
    x = data.draw(
        arrays(np.float64, (8, model.dim), elements=special | st.floats(allow_nan=False, allow_infinity=False))
    )
    t = data.draw(st.sampled_from([5e-324, 1e-40, *model.manifest.windows]) | st.floats(0, model.problem.final_time))
    A = amplitude(model, data.draw(st.sampled_from([0, 5e-324, 1e4]) | st.floats(0, 1e4)))
    values = model.log_density(x, t, A)
    inside = within(model.problem.axes, x)[1]
    assert (np.isfinite(values) == inside).all() if t > 0 else (values < np.inf).all()
    assert np.isfinite(model.sample(500, t, A, seed=0)).all()


def test_a_seed_fixes_the_particles():
    n, model = 2 * BLOCK + 77, surrogate.load("ball", threads=1)
    x = model.sample(n, 0.05, seed=3)
    assert (x.shape, x.dtype) == ((n, 3), np.float32)
    np.testing.assert_array_equal(surrogate.load("ball", threads=3).sample(n, 0.05, seed=3), x)
    np.testing.assert_allclose(model.sample(101, 0.05, seed=3), x[:101], atol=1e-4)
    np.testing.assert_allclose(model.sample(BLOCK, 0.05, seed=3, start=33), x[33 : 33 + BLOCK], atol=1e-4)
    assert not np.allclose(model.sample(5, 0.05), model.sample(5, 0.05))


@pytest.mark.quick
def test_the_queries_of_a_batch_share_their_noise_only_if_they_share_a_seed():
    model, same = load("shear"), [40, 40, 40]
    for draw in (
        lambda **seed: model.sample(500, 0.02, same, **seed),
        lambda **seed: model.paths(500, [0.02], same, **seed),
    ):
        assert abs(np.corrcoef(draw()[..., 0].reshape(3, -1)) - np.eye(3)).max() < 0.2
        shared, own = draw(seed=5), draw(seed=[4, 5, 6])
        np.testing.assert_array_equal(shared, [own[1]] * 3)
        assert not np.allclose(own[0], own[1])
    with pytest.raises(InputError, match=r"seed has the shape \(2,\)"):
        model.sample(5, 0.02, same, seed=[1, 2])


def test_tiles_of_several_blocks_give_the_particles_of_single_blocks():
    n, model = 40 * BLOCK, surrogate.load("shear", threads=1)
    pieces = [model.sample(BLOCK, 0.02, 40, seed=3, start=first) for first in range(77, n, BLOCK)]
    np.testing.assert_array_equal(model.sample(n, 0.02, 40, seed=3, start=77), np.concatenate(pieces))
    np.testing.assert_array_equal(model.sample(n, 0.02, [9, 40], seed=3, start=77)[1], np.concatenate(pieces))


def test_noise_is_standard_normal_and_independent():
    z = normal_rows(0, 5, 20 * BLOCK, 5).astype(np.float64)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    columns = np.hstack([z[:-BLOCK], z[:-BLOCK] ** 2, z[BLOCK:]])
    assert np.abs(np.corrcoef(columns.T) - np.eye(15)).max() < 5 / np.sqrt(len(columns))


def test_shapes_and_the_three_densities():
    model, x = load("shear"), np.zeros((3, 4, 2), int)
    assert model.density(x, 0.01, 5).shape == (3, 4)
    assert model.density([0, 0], 0.01, 5).shape == ()
    assert model.density(np.zeros((0, 2)), 0.01, 5).shape == (0,)
    assert model.sample(0, 0.01, 5).shape == (0, 2)
    np.testing.assert_allclose(np.exp(model.log_prob(x, 0.01, 5)) * model.mass, model.density(x, 0.01, 5), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: load("shear").sample(1, 0.03, 1), "t = 0.03 is outside the allowed range 0 <= t <= 0.02"),
        (lambda: load("shear").assess(float("nan"), 1), "t = nan"),
        (lambda: load("shear").sample(1, 0.01, 10_001), "0 <= A <= 10000"),
        (lambda: load("shear").sample(1, 0.01, "1"), "must be a number"),
        (lambda: load("shear").sample(1, 0.01), "needs an amplitude"),
        (lambda: load("disk").sample(1, 0.01, 1), "takes no A"),
        (lambda: load("disk").sample(1.5, 0.01), "n = 1.5"),
        (lambda: load("disk").sample(1, 0.01, seed=-1), "seed = -1"),
        (lambda: load("disk").density([[0, 0, 0]], 0.01), r"shape \(..., 2\)"),
        (lambda: load("disk").density([[0, 0], [0]], 0.01), "rows differ"),
        (lambda: load("disk").density([[0, 0], [0, np.inf]], 0.01), "point 1"),
        (lambda: load("disk").density([["a", "b"]], 0.01), "real numbers"),
        (lambda: load("disc"), "neither a shipped model"),
        (lambda: load("disk", device="gpu"), "auto, cpu, cuda"),
        (lambda: load("disk", engine="llvm"), "auto, fused, onnx"),
        (lambda: load("disk", engine="onnx", dtype="float64"), "float32"),
    ],
)
def test_mistakes_name_their_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
