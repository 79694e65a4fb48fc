import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from scipy import stats

import surrogate
from surrogate import Problem
from surrogate.accuracy import regression
from surrogate.accuracy.assessment import stated
from surrogate.accuracy.estimator import Estimator
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest
from surrogate.query import Query
from surrogate.solvers import RadialSolver
from surrogate.storage import cache
from training.commands.validate import _report, validate
from training.validation import cases, distance, measure, schedule
from training.validation.cases import TOLERANCE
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


def stand_in(problem, density):
    """As much of a model as is measured."""
    model = SimpleNamespace(problem=problem, query=lambda t, **values: Query(t=t, **values), network=lambda: model)
    model.evaluate = lambda what, x, query: density(x, **query)
    return model


def at(errors, problem, t, *values, what="density"):
    return Estimator(problem, errors).at(np.array([[t, *values]]), what)[0]


def gaussian_model(problem, shift):
    """The solution of `heat`, moved along x by shift(t, **parameters)."""

    def density(x, t, **values):
        member = problem.at(values)
        law = stats.multivariate_normal(shift(t, **values) * np.eye(problem.dim)[0], 1 + 2 * member.mu * t)
        return member.mass * law.pdf(x).reshape(x.shape[:-1])

    return stand_in(problem, density)


def manifest_of(problem, errors):
    manifest = Manifest(problem=problem, recipe="test", seed=0, windows=(0, 0.1), noise_dim=2, errors=errors)
    return Manifest.model_validate_json(manifest.model_dump_json())


def fetch(problem):
    return cases.Run.of(problem, {}, schedule.times(problem)).fetch()


def shifted_tv(shift, t):
    return math.erf(abs(shift) / math.sqrt(8 * (1 + 2 * t)))


def uniform(speed):
    return lambda x: speed * torch.eye(x.shape[-1])[0].expand_as(x)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_radial_problem_gets_its_known_error(dim):
    errors = measure(gaussian_model(heat(dim), lambda t: t))
    assert (errors.reference, errors.runs, errors.blow_up_times) == ("radial", ((),), (None,))
    assert errors.times[0] == 0 and errors.times[-1] == 0.1
    for t, error in zip(errors.times, errors.tv[0], strict=True):
        assert error == pytest.approx(shifted_tv(t, t), rel=0.08, abs=2e-4)
    times = np.linspace(0.001, 0.1, 12)
    true, expected = np.vectorize(shifted_tv)(times, times), Estimator(heat(dim), errors).at(times[:, None])
    assert (true <= expected).all() and (expected <= 1.7 * true + 2e-4).all()


def test_a_known_error_is_bounded_at_any_time_and_amplitude():
    velocity_field("wind")(uniform(1))
    problem = heat(flow={"kind": "wind", "A": [1, 2]})
    errors = measure(gaussian_model(problem, lambda t, A: 0.9 * A * t))
    assert errors.reference == "fourier" and 0 < errors.noise_floor < TOLERANCE
    assert (errors.runs[0], errors.runs[-1]) == ((0,), (20,))
    for (A,), row in zip(errors.runs, errors.tv, strict=True):
        np.testing.assert_allclose(row, [shifted_tv(0.1 * A * t, t) for t in errors.times], rtol=0.08, atol=1e-4)
    queries = np.random.default_rng(0).uniform([0.001, 0], [0.1, 20], (50, 2))
    true = np.array([shifted_tv(0.1 * A * t, t) for t, A in queries])
    expected = Estimator(problem, errors).at(queries)
    assert (true <= expected).all() and (expected <= 3 * true + 0.002).all()


def test_the_errors_of_the_chemical_and_the_drift_are_those_of_a_known_shift():
    """The chemical of a Gaussian in 2D has the slope M (1 - exp(-r^2 / 2 s^2)) / (2 pi r), towards its centre."""
    problem, rng = heat(chi=1e-9), np.random.default_rng(0)
    errors = measure(gaussian_model(problem, lambda t: t))

    def pull(x):
        squares = np.square(x).sum(1, keepdims=True)
        return x * np.expm1(-squares / 2.4) / squares

    x = rng.normal(0, 1.2**0.5, (10_000, 2))
    true = np.linalg.norm(pull(x - [0.1, 0]) - pull(x)) / np.linalg.norm(pull(x))
    assert errors.drift[0][-1] == pytest.approx(true, rel=0.2)
    assert errors.chemical[0][-1] >= errors.drift[0][-1] > errors.tv[0][-1]


def test_times_begin_before_a_drift_has_formed_its_layer_at_a_wall():
    box, pressed = {"lower": [-9, -9], "upper": [9, 9]}, {"imposed": "1000 * x"}
    assert 0 < schedule.times(heat(chi=1, domain=box, chemical=pressed))[1] <= 0.25 / 1000**2


def test_the_fourier_solver_serves_in_3d():
    errors = measure(gaussian_model(heat(3, flow={"kind": "shear", "A": 0}), lambda t: 0.1 * t))
    assert errors.reference == "fourier" and errors.noise_floor < TOLERANCE
    assert errors.tv[0][-1] == pytest.approx(shifted_tv(0.01, 0.1), rel=0.1)


def test_a_family_gets_its_known_error_anywhere(monkeypatch):
    """The jet is so wide that it carries the Gaussian as a whole, and the model lags behind it."""
    monkeypatch.setitem(schedule.RUNS, ("fourier", 2), 12)
    problem = heat(mu=[1, 2], flow={"kind": "shear", "A": [0, 2], "width": 1000})
    model = gaussian_model(problem, lambda t, A, mu: A * t * (1 - 0.1 * mu))
    errors = measure(model, workers=2)
    assert errors == measure(model, workers=1) and errors.surfaces.collapse is None
    manifest = manifest_of(problem, errors)
    t, A, mu = np.random.default_rng(0).uniform([0.001, 0, 0.75], [0.1, 20, 2.25], (200, 3)).T
    true = np.array([shifted_tv(0.1 * m * a * s, m * s) for s, a, m in zip(t, A, mu, strict=True)])
    batch = manifest.assess(t, A, mu=mu)
    expected = np.array([each.expected_error for each in batch])
    assert (true <= expected + 1e-4).all() and (expected <= 3 * true + 0.002).all()
    assert manifest.assess(t[7], A[7], mu=mu[7]).expected_error == expected[7]
    assert manifest.assess(0.1, 21, mu=1).expected_error is None
    assert manifest.worst_trained_error == pytest.approx(shifted_tv(0.04, 0.2), rel=0.1)
    text = _report(errors, problem)
    worst = text.split("The worst in range:")[1].splitlines()
    assert worst[1].split() == ["error", "t", "A", "mu"]
    assert worst[2].split() == [stated(manifest.worst_trained_error), "0.1", "2", "2"]


def test_a_familys_blow_up_is_the_querys_own(monkeypatch):
    monkeypatch.setitem(schedule.RUNS, ("radial", 2), 8)
    monkeypatch.setitem(cases.FAMILY, ("radial", 2), cases.Effort(256, (0.7, 0.6)))
    problem = heat(chi=[0.2, 1], mass="32 pi", final_time=0.3)
    manifest = manifest_of(problem, measure(gaussian_model(problem, lambda t, chi: 0), workers=1))
    for chi in (0.7, 0.93):
        time = RadialSolver(problem, 0.7).blow_up_time(chi=chi)
        assert "blow-up" in str(manifest.assess(1.03 * time, chi=chi).warnings)
        assert "blow-up" not in str(manifest.assess(0.97 * time, chi=chi).warnings)
    assert "blow-up" not in str(manifest.assess(0.3, chi=0.24).warnings)  # below the critical mass
    assert manifest.blow_up_time == pytest.approx(RadialSolver(problem, 0.7).blow_up_time(chi=1))


def test_a_familys_runs_reach_the_faces_the_corners_and_the_margins():
    jet = {"kind": "shear", "A": [0, 100], "width": [0.7, 2], "offset": [-1, 1]}
    problem = heat(chi=[0, 1], decay=[0, 10], mu=[0.5, 2], mass=[3, 50], flow=jet)
    runs = schedule.runs(problem)
    inside = np.array([problem.parameters.shares(run) for run in runs if not problem.parameters.extrapolated(run)])
    ends = np.isin(inside, (0, 1)).sum(1)
    assert (ends == 7).sum() > 40 and (ends == 0).sum() > 15 and ((ends > 0) & (ends < 7)).sum() > 60
    for name, each in problem.parameters.items():
        values = [run[name] for run in runs]
        assert (min(values), max(values)) == ((0, 1000) if name == "A" else each.allowed)


def test_further_runs_go_where_the_errors_are_large_and_only_if_they_are_uneven(monkeypatch):
    colony, chamber = (surrogate.load(name).manifest for name in ("colony", "chamber"))
    assert schedule.further(colony.problem, colony.errors) == []
    further = schedule.further(chamber.problem, chamber.errors)
    assert not any(map(chamber.problem.parameters.extrapolated, further))
    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "at", lambda _, queries: np.full(len(queries), 0.01))
        blind = schedule.further(chamber.problem, chamber.errors)
    even, chosen = ([chamber.assess(0.25, **run).expected_error for run in runs] for runs in (blind, further))
    # Errors above 0.01 fill 2% of the box, which is too little to move a median.
    assert np.mean(np.greater(chosen, 0.01)) > 4 * np.mean(np.greater(even, 0.01)) > 0


def test_nothing_is_claimed_past_a_blow_up_that_the_solver_cannot_follow(monkeypatch):
    monkeypatch.setitem(cases.GRID, ("core", 2), cases.Effort(512, (1.2, 1.0), 10**6))
    disk = Problem.read(bundle.ARTIFACTS / "disk" / bundle.PROBLEM).model_dump()
    problem = Problem.model_validate(disk | {"flow": {"kind": "shear", "A": 0}})
    errors = measure(gaussian_model(problem, lambda t: 0))
    assert errors.blow_up_times[0] == pytest.approx(0.096, abs=0.003)
    assert at(errors, problem, 0.07) > 0.5 and np.isnan(at(errors, problem, 0.1))


def misplaced_model(problem, shift):
    """The radial solver's collapse, which a flow that is the same everywhere carries along, and `shift` further."""
    still = problem.model_copy(update={"flow": None})
    times = schedule.times(problem)
    solutions = {
        values.get("chi"): dict(zip(times, RadialSolver(still.at(values), 2).march(times), strict=True))
        for values in schedule.runs(problem)
    }

    def density(x, t, chi=None):
        return solutions[chi][t].density(x - np.array([(30 + shift / problem.final_time) * t, 0]))

    return stand_in(problem, density)


@pytest.mark.parametrize("chi", [1, [0.6, 1]], ids=["grid", "family"])
def test_the_place_of_a_core_is_measured_apart_from_its_shape(monkeypatch, chi):
    monkeypatch.setattr(
        schedule, "runs", lambda own: [{"chi": x} for x in (0.6, 0.7, 0.8, 0.9, 1)] if own.parameters else [{}]
    )
    monkeypatch.setattr(schedule, "further", lambda *_: [])
    monkeypatch.setattr(schedule, "contested", lambda *_: [])
    monkeypatch.setitem(cases.GRID, ("core", 2), cases.FAMILY["core", 2])
    start, flow = (
        [{"shape": "ball", "center": [0, 0], "radius": 1}],
        {"kind": "formula", "A": 30, "velocity": ["1", "0"]},
    )
    problem = heat(chi=chi, mass="16 pi", delta=0.04, final_time=0.13, start=start, flow=flow)
    errors = measure(misplaced_model(problem, 0.06), workers=1)
    manifest, strong = manifest_of(problem, errors), {"chi": 1} if problem.parameters else {}

    late, early = manifest.assess(0.13, **strong), manifest.assess(0.02, **strong)
    assert errors.reference == "core"
    assert 0.06 < late.core_shift < 0.1 and late.shape_error < 0.01 and late.expected_error > 0.5
    assert (early.core_shift, early.warnings) == (None, []) and early.shape_error == early.expected_error > 0.003
    assert "after moving it onto the true one" in _report(errors, problem)
    if strong:
        assert manifest.assess(0.13, chi=0.6).core_shift is None


@pytest.mark.parametrize("dim", [1, 4], ids=["crowded", "sparse"])
def test_a_bound_covers_a_spike_and_stays_near_the_rest(dim):
    rng = np.random.default_rng(0)
    x = rng.random((100, dim))
    errors = 0.01 * np.exp(np.sin(4 * x).sum(1, keepdims=True) + rng.normal(0, 0.1, (100, 2)))
    errors[10] *= 7
    surface = regression.bound(x, errors, 5e-4)
    bounds = np.array([surface(surface.squares(here, x)) for here in x])
    assert (errors <= bounds).all() and np.median(bounds / errors) < 2.5


def test_a_reference_that_fails_its_check_gives_no_errors(monkeypatch):
    monkeypatch.setitem(cases.GRID, ("radial", 2), cases.Effort(4096, (4.0, 0.1)))
    assert measure(gaussian_model(heat(), lambda t: 0)) is None


def test_distances_catch_wrong_mass_and_nan():
    true = np.ones(10)
    assert distance.between_densities(true, 1.2 * true) == pytest.approx(0.1)
    assert distance.between_densities(true, np.nan * true) == 1
    assert f"{distance.between_densities(true, true):.4f}" == "0.0000"


@pytest.mark.parametrize("A", [[1, 100], [0, 100], [99, 100], [1e-9, 1e6], [0.123456789, 0.2]])
def test_the_grid_spans_the_trained_range_and_beyond(A):
    amplitudes = [run["A"] for run in schedule.runs(heat(flow={"kind": "shear", "A": A}))]
    assert {0, *A} < set(amplitudes) and amplitudes[-1] == pytest.approx(10 * A[1]) and len(amplitudes) < 35


def test_the_cache_follows_the_physics_and_survives_damage(cache_folder, monkeypatch):
    computed, compute = [], cases.Run._compute
    monkeypatch.setattr(cases.Run, "_compute", lambda run: computed.append(run) or compute(run))
    first = fetch(heat())
    again = fetch(heat(name="other", training={"steps": 5}))
    assert len(computed) == 1 and np.array_equal(first.density, again.density)
    (path,) = (cache_folder / cases.KIND).iterdir()
    for content in (path.read_bytes()[:1000], b"", b"text"):
        path.write_bytes(content)
        assert np.array_equal(first.density, fetch(heat()).density)
    assert not np.array_equal(first.density, fetch(heat(mu=2)).density)
    monkeypatch.setenv(cache.VARIABLE, str(path))  # a file, so nothing can be stored below it
    assert np.array_equal(first.density, fetch(heat()).density)


def test_the_cache_notices_a_changed_flow():
    means = []
    for speed in (1, -1):
        velocity_field("wind")(uniform(speed))
        means.append(fetch(heat(flow={"kind": "wind", "A": 10})).points[-1, :, 0].mean())
    assert means == pytest.approx([1, -1], abs=0.1)


def test_the_command_prints_and_stores_the_errors(tmp_path):
    """A shipped model, stripped of its table, gets much the same one back."""
    shipped, files = bundle.read(bundle.locate("two-disks-near"))
    folder = tmp_path / "model"
    bundle.write(folder, shipped.model_copy(update={"errors": None}), files)

    def run(*options):
        return CliRunner().invoke(validate, [str(folder), *options], catch_exceptions=False).stdout

    table = run()
    assert "Fourier solver" in table and "-0.0" not in table
    assert surrogate.load(folder, tolerance=1).assess(0.09).expected_error is None
    printed = json.loads(run("--json", "--update"))
    stored = surrogate.load(folder).assess(0.09).expected_error
    assert printed["tv"][0][-1] <= stored == pytest.approx(shipped.assess(0.09).expected_error, rel=0.1)
    assert stated(max(printed["tv"][0])) in table.split("The worst in range")[1]
