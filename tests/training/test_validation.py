import json
import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import onnx.parser
import pytest
import torch
from click.testing import CliRunner
from scipy import stats

import surrogate
from surrogate import Problem, bundle
from surrogate.manifest import Manifest
from training.commands.validate import validate
from training.reference import FourierSolver
from training.validation import TOLERANCE, cache, cases, distance, measure, plan
from training.velocity import velocity_field


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache"


def heat(dim=2, **changes):
    """A standard Gaussian that only diffuses."""
    start = [{"shape": "gaussian", "center": [0] * dim, "sigma": 1}]
    fields = {"name": "heat", "dim": dim, "chi": 0, "mass": 1, "final_time": 0.1, "start": start}
    return Problem.model_validate(fields | changes)


def gaussian_model(problem, shift):
    """The solution of `heat`, moved along x by shift(t, A)."""

    def law(t, A):
        return stats.multivariate_normal(shift(t, A) * np.eye(problem.dim)[0], 1 + 2 * t)

    return SimpleNamespace(
        problem=problem,
        density=lambda x, t, A: law(t, A).pdf(x),
        sample=lambda n, t, A, seed: law(t, A).rvs(n, random_state=seed + 100),
    )


def shifted_tv(shift, t):
    return math.erf(abs(shift) / math.sqrt(8 * (1 + 2 * t)))


def uniform(speed):
    return lambda x: speed * torch.eye(x.shape[-1])[0].expand_as(x)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_radial_problem_gets_its_known_error(dim):
    errors = measure(gaussian_model(heat(dim), lambda t, A: t))
    assert (errors.reference, errors.amplitudes, errors.blow_up_time) == ("radial", None, None)
    assert errors.times[0] == 0 and errors.times[-1] == 0.1
    for t in np.linspace(0, 0.1, 12):
        assert errors.at(t, None) == pytest.approx(shifted_tv(t, t), rel=0.08, abs=2e-4)


def test_the_table_interpolates_a_known_error_at_any_time_and_amplitude():
    velocity_field("wind")(uniform(1))
    errors = measure(gaussian_model(heat(flow={"kind": "wind", "A": [1, 2]}), lambda t, A: 0.9 * A * t))
    assert errors.reference == "fourier" and 0 < errors.noise_floor < TOLERANCE
    assert errors.amplitudes[0] == 0 and errors.amplitudes[-1] == 20
    for t, A in np.random.default_rng(0).random((50, 2)) * [0.1, 20]:
        assert errors.at(t, A) == pytest.approx(shifted_tv(0.1 * A * t, t), rel=0.08, abs=1e-4)


def test_particles_serve_in_3d_with_their_noise_floor(monkeypatch):
    monkeypatch.setattr(cases, "PARTICLES", 4096)
    velocity_field("wind")(uniform(1))
    problem = heat(3, flow={"kind": "wind", "A": 10})
    right, wrong = (measure(gaussian_model(problem, lambda t, A, v=speed: v * t)) for speed in (10, 0))
    assert right.reference == "ipm"
    assert 0.7 * right.noise_floor < np.mean(right.tv) < right.noise_floor
    assert wrong.at(0.1, None) == pytest.approx(shifted_tv(1, 0.1), rel=0.15)


def test_nothing_is_claimed_past_a_blow_up_that_the_grid_cannot_follow(monkeypatch):
    monkeypatch.setattr(cases, "FourierSolver", partial(FourierSolver, max_nodes=2**17))
    disk = Problem.read(bundle.ARTIFACTS / "disk" / bundle.PROBLEM).model_dump()
    problem = Problem.model_validate(disk | {"flow": {"kind": "shear", "A": 0}})
    errors = measure(gaussian_model(problem, lambda t, A: 0))
    assert errors.blow_up_time == pytest.approx(0.096, abs=0.003)
    assert errors.at(0.07, None) > 0.5 and errors.at(0.1, None) is None


def test_a_reference_that_fails_its_check_gives_no_errors(monkeypatch):
    monkeypatch.setattr(cases, "RADIAL", (4.0, 0.1))
    assert measure(gaussian_model(heat(), lambda t, A: 0)) is None


def test_distances_catch_wrong_mass_and_nan():
    true = np.ones(10)
    assert distance.between_densities(true, 1.2 * true) == pytest.approx(0.1)
    assert distance.between_densities(true, np.nan * true) == 1


@pytest.mark.parametrize("A", [[1, 100], [99, 100], [1e-9, 1e6], [0.123456789, 0.2]])
def test_the_grid_spans_the_trained_range_and_beyond(A):
    amplitudes = plan.amplitudes(heat(flow={"kind": "shear", "A": A}))
    assert {0, *A} < set(amplitudes) and amplitudes[-1] == pytest.approx(10 * A[1]) and len(amplitudes) < 35


def test_the_cache_follows_the_physics_and_survives_damage(cache_folder, monkeypatch):
    computed, compute = [], cases.compute
    monkeypatch.setattr(cases, "compute", lambda *query: computed.append(query) or compute(*query))
    first = cache.fetch(heat(), None)
    again = cache.fetch(heat(name="other", training={"steps": 5}), None)
    assert len(computed) == 1 and np.array_equal(first.density, again.density)
    (path,) = cache_folder.rglob("*.npz")
    for content in (path.read_bytes()[:1000], b"", b"text"):
        path.write_bytes(content)
        assert np.array_equal(first.density, cache.fetch(heat(), None).density)
    assert not np.array_equal(first.density, cache.fetch(heat(mu=2), None).density)
    monkeypatch.setenv(cache.VARIABLE, str(path))  # a file, so nothing can be stored below it
    assert np.array_equal(first.density, cache.fetch(heat(), None).density)


def test_the_cache_notices_a_changed_flow():
    means = []
    for speed in (1, -1):
        velocity_field("wind")(uniform(speed))
        means.append(cache.fetch(heat(flow={"kind": "wind", "A": 10}), None).points[-1, :, 0].mean())
    assert means == pytest.approx([1, -1], abs=0.1)


def test_the_command_prints_and_stores_the_errors(tmp_path):
    """The bundle holds the start at all times, so its error is that between two centred Gaussians."""
    head = '<ir_version: 8, opset_import: ["" : 13]> g (float[n, 2] x, float[1] t) => '
    graphs = {
        bundle.SAMPLE: "(float[n, 2] y) { y = Identity(x) }",
        bundle.LOG_DENSITY: f"""(float[n] y) <float a = {{-0.5}}, float b = {{{math.log(2 * math.pi)}}}> {{
            square = ReduceSumSquare <axes = [1], keepdims = 0> (x)  half = Mul(a, square)  y = Sub(half, b) }}""",
    }
    files = {name: onnx.parser.parse_model(head + text).SerializeToString() for name, text in graphs.items()}
    manifest = Manifest(problem=heat(), recipe="test", seed=0, windows=(0, 0.1), noise_dim=2)
    folder = tmp_path / "model"
    bundle.write(folder, manifest, files | {bundle.WEIGHTS: b"", bundle.PROBLEM: b""})

    def run(*options):
        return CliRunner().invoke(validate, [str(folder), *options], catch_exceptions=False).stdout

    table = run()
    assert "radial solver" in table and surrogate.load(folder).assess(0.1).expected_error is None
    printed = json.loads(run("--json", "--update"))
    stored = surrogate.load(folder).assess(0.1).expected_error
    assert stored == printed["tv"][-1][0] == pytest.approx(1.2**-5 - 1.2**-6, rel=0.08)
    assert table.split()[-2:] == ["0.1", f"{stored:.4f}"]
