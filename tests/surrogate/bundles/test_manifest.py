"""What a manifest's errors say of a query."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import surrogate
from surrogate.accuracy.errors import Errors
from surrogate.accuracy.estimator import MEASURES
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter

FROZEN = Path(__file__).parents[2] / "frozen"
AMPLITUDES = np.arange(0, 41, 2.0)


def manifest_of(problem, errors):
    return Manifest(problem=problem, recipe="default", seed=0, windows=(0, 0.02), noise_dim=4, errors=errors)


@pytest.fixture
def manifest(problem):
    """Its error is t A / 2, and its reference stopped early at the highest amplitudes."""
    times = (0, 0.005, 0.01, 0.015, 0.02)
    tv = [[None if A > 36 and t > 0.01 else t * A / 2 for t in times] for A in AMPLITUDES.tolist()]
    runs = AMPLITUDES[:, None].tolist()
    return manifest_of(problem(), Errors(reference="fourier", times=times, runs=runs, tv=tv, blow_up_times=[None] * 21))


@pytest.mark.quick
def test_an_estimate_lies_a_little_above_the_errors_around_it(manifest):
    assessment = manifest.assess(0.01, 7)
    assert 0.035 <= assessment.expected_error == assessment.shape_error < 0.06
    assert (assessment.extrapolated, assessment.warnings, assessment.core_shift) == (False, [], None)
    assert manifest.assess(0.0125, 7).expected_error >= 0.015 * 7 / 2


@pytest.mark.parametrize(("t", "A"), [(0.012, 39), (0.01, 41), (0.004, 7)], ids=["stopped", "beyond", "early"])
def test_an_error_that_was_not_measured_is_unknown(manifest, t, A):
    assert manifest.assess(t, A).expected_error is None
    assert "unknown" in str(manifest.assess(t, A).warnings)
    assert manifest.assess(0, 7).expected_error < 1e-3 < manifest.assess(0.01, 39).expected_error


@pytest.mark.parametrize(("name", "time"), [("disk", 0.0960), ("ball", 0.0718)])
def test_answers_past_blow_up_say_so(name, time):
    manifest = surrogate.load(name).manifest
    assert not any("blow-up" in warning for warning in manifest.assess(time - 2e-4).warnings)
    assert "regularised" in manifest.assess(time + 2e-4).warnings[-1]


def test_an_answer_that_should_not_be_used_says_so(manifest):
    for t, A, usable in [(0.02, 10, True), (0.01, 30, True), (0.02, 32, False), (0.02, 40, False), (0.01, 99, False)]:
        assessment = manifest.assess(t, A)
        assert assessment.usable == usable == ("should not be used" not in str(assessment.warnings))
    unmeasured = manifest.model_copy(update={"errors": None})
    assert [unmeasured.assess(0.01, A).usable for A in (7, 10.2, 15)] == [True, True, False]


@pytest.mark.parametrize("name", bundle.shipped())
def test_no_estimate_passes_under_an_error_that_was_measured(name):
    manifest = surrogate.load(name).manifest
    errors = manifest.errors
    table = np.array([(t, *values) for values in errors.runs for t in errors.times])
    tables = {"sample": "tv", "density": "plain", "chemical": "chemical", "drift": "drift", "core_shift": "shifts"}
    for what, key in tables.items():
        measured, expected = errors.table(key).ravel(), manifest.estimator.at(table, what)
        assert not (expected < measured).any()
        assert np.isfinite(expected[np.isfinite(measured)]).all()


@pytest.mark.parametrize("what", MEASURES)
def test_the_guard_of_hosts_decides_as_python_does(what):
    model, rng, scope = surrogate.load("aggregate"), np.random.default_rng(0), s.Scope()
    table = model.query(0.2 * rng.random(300) ** 3, **model.parameters.spread(rng.random((4, 300)) * 1.2)).table()
    estimator = model.manifest.estimator
    guard = estimator.is_beyond(s.split(scope.input("query", 5)), scope.input("tolerance"), what)
    run, errors = Interpreter(Function(scope, {"guard": guard})), estimator.at(table, what)
    for tolerance in (0.01, 0.05, 1.0):
        beyond = ~(errors <= tolerance) & (tolerance < 1)
        is_clear = ~(abs(errors / tolerance - 1) < 0.01) | (tolerance == 1)
        np.testing.assert_array_equal(run(table, np.array([tolerance]))[0][is_clear, 0], beyond[is_clear])


def test_every_extrapolated_parameter_is_named_and_rounding_is_not(problem):
    family = manifest_of(problem(chi=[0, 1], mu=[1, 2]), None)
    assert [each.split()[0] for each in family.assess(0.01, 11, chi=0.5, mu=0.9).warnings[:2]] == ["A", "mu"]
    assert not family.assess(0.01, math.exp(math.log(10)), chi=1, mu=1).extrapolated


def test_a_batch_is_assessed_query_by_query(manifest):
    times, amplitudes = np.array([[0.0], [0.01]]), [1, 7.5, 15, 50]
    assert manifest.assess(times, amplitudes).tolist() == [
        [manifest.assess(t, A) for A in amplitudes] for t in (0, 0.01)
    ]
    assert manifest.assess(np.empty(0), 5).shape == (0,)


def test_blow_up_concerns_the_querys_own_parameters(problem):
    """An earlier format's grid kept one time for all its amplitudes."""
    tv = ((0, 0, 0, 0), (0.01, 0.02, 0.1, 0.1), (0.01, 0.02, None, None))
    grid = {"reference": "fourier", "times": (0, 0.01, 0.02), "amplitudes": (0, 10, 20, 40), "tv": tv}
    manifest = manifest_of(problem(mass=300), grid | {"blow_up_time": 0.015})  # above the critical mass
    assert ["blow-up" in str(manifest.assess(0.018, A).warnings) for A in (7, 30)] == [False, True]


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_errors_of_earlier_formats_are_read_whole(number):
    folder = FROZEN / f"bundle-{number}"
    stored, (manifest, _) = json.loads((folder / bundle.MANIFEST).read_text())["errors"], bundle.read(folder)
    errors, tv = manifest.errors, np.array(stored["tv"], float)
    np.testing.assert_array_equal(errors.table("tv"), tv.T if number == 1 else tv)
    np.testing.assert_array_equal(errors.runs, stored.get("runs") or np.transpose([stored["amplitudes"]]))
    last = np.column_stack([np.full(len(errors.runs), errors.times[-1]), errors.runs])
    assert 1 <= np.nanmedian(manifest.estimator.at(last) / errors.table("tv")[:, -1]) < 3
    assert np.isnan(manifest.estimator.at(last, "chemical")).all()


def test_errors_that_were_measured_against_particles_say_so():
    manifest = bundle.read(FROZEN / "bundle-1")[0]
    particles = manifest.model_copy(update={"errors": manifest.errors.model_copy(update={"reference": "ipm"})})
    assert "against particles" in particles.assess(manifest.errors.times[-1], *manifest.errors.runs[2]).warnings[-1]
