import json
import math
from pathlib import Path

import numpy as np
import pytest

import surrogate
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Errors, Manifest


@pytest.fixture
def manifest(problem):
    errors = Errors(
        reference="fourier", times=(0, 0.02), amplitudes=(0, 10, 20, 40), tv=((0, 0, 0, 0), (0.01, 0.02, 0.2, None))
    )
    return Manifest(problem=problem(), recipe="default", seed=0, windows=(0, 0.02), noise_dim=4, errors=errors)


def test_errors_are_interpolated(manifest):
    assert manifest.assess(0.01, 5) == surrogate.Assessment(False, pytest.approx(0.0075), [])


def test_extrapolation_and_large_errors_are_flagged(manifest):
    assert manifest.assess(0.01, 0).extrapolated
    assessment = manifest.assess(0.02, 20)
    assert assessment.expected_error == 0.2
    assert ["extrapolated" in assessment.warnings[0], "large" in assessment.warnings[1]] == [True, True]


@pytest.mark.parametrize("A", [21, 41])
def test_an_error_that_was_not_measured_is_unknown(manifest, A):
    assert manifest.assess(0.01, A).expected_error is None
    assert "unknown" in manifest.assess(0.01, A).warnings[-1]


@pytest.mark.parametrize(("name", "time"), [("disk", 0.0960), ("ball", 0.0718)])
def test_answers_past_blow_up_say_so(name, time):
    model = surrogate.load(name)
    assert not any("blow-up" in warning for warning in model.assess(time - 2e-4).warnings)
    assert "regularised" in model.assess(time + 2e-4).warnings[-1]


def test_an_answer_that_should_not_be_used_says_so(manifest):
    errors = manifest.errors.model_copy(update={"tv": ((0, 0, 0, 0), (0.01, 0.02, 0.4, None))})
    assert manifest.assess(0.02, 20).usable
    worse = manifest.model_copy(update={"errors": errors})
    for t, A, usable in [(0.02, 10, True), (0.01, 20, True), (0.02, 20, False), (0.01, 30, False), (0.01, 99, False)]:
        assessment = worse.assess(t, A)
        assert assessment.usable == usable == ("should not be used" not in str(assessment.warnings))
    assert worse.always_usable_in_range
    unmeasured = manifest.model_copy(update={"errors": None})
    assert [unmeasured.assess(0.01, A).usable for A in (7, 10.2, 15)] == [True, True, False]


def test_a_model_that_is_wrong_in_range_is_not_always_usable(manifest):
    errors = manifest.errors.model_copy(update={"tv": ((0, 0, 0, 0), (0.01, 0.35, 0.2, None))})
    assert not manifest.model_copy(update={"errors": errors}).always_usable_in_range


def test_queries_outside_the_doubtful_box_are_usable_and_those_inside_still_warn():
    model, rng = surrogate.load("chamber"), np.random.default_rng(0)
    values = model.parameters.spread((1.6 * rng.random((8, 4000)) - 0.3).clip(0, 1) ** [[0.3], *[[1]] * 7])
    table, (low, high) = np.transpose(list(values.values())), np.transpose(model.manifest.doubtful)
    inside = ((low <= table) & (table <= high)).all(1)
    usable = [[each.usable for each in model.assess(t, **values)] for t in (0.17, 0.1875, 0.25)]
    assert 0 < inside.mean() < 0.02 and np.all(usable, 0)[~inside].all()
    worst = {"chi": 1, "decay": 15, "saturation": 0.04, "x0": -0.6, "y0": -0.5}
    with pytest.warns(surrogate.AccuracyWarning, match="should not be used"):
        model.density(np.zeros((1, 2)), 0.1875, **worst)


def test_a_mild_spike_leaves_a_family_usable_throughout_and_a_tall_one_does_not():
    model, rng = surrogate.load("aggregate"), np.random.default_rng(0)
    manifest, values = model.manifest, model.parameters.spread((1.6 * rng.random((4, 4000)) - 0.3).clip(0, 1))
    assert manifest.worst_trained_error > 0.075 and manifest.always_usable_in_range
    assert all(each.usable for each in model.assess(rng.uniform(0.12, 0.2, 4000), **values))
    taller = manifest.errors.model_copy(update={"margin": 3 * manifest.errors.margin})
    assert not manifest.model_copy(update={"errors": taller}).always_usable_in_range


def test_every_extrapolated_parameter_is_named_and_rounding_is_not(problem):
    family = Manifest(problem=problem(chi=[0, 1], mu=[1, 2]), recipe="default", seed=0, windows=(0, 1), noise_dim=4)
    assert [each.split()[0] for each in family.assess(0.01, 11, chi=0.5, mu=0.9).warnings[:2]] == ["A", "mu"]
    assert not family.assess(0.01, math.exp(math.log(10)), chi=1, mu=1).extrapolated


def test_a_batch_is_assessed_query_by_query(manifest):
    times, amplitudes = np.array([[0.0], [0.01]]), [1, 7.5, 15, 50]
    assert manifest.assess(times, amplitudes).tolist() == [
        [manifest.assess(t, A) for A in amplitudes] for t in (0, 0.01)
    ]
    assert manifest.assess(np.empty(0), 5).shape == (0,)


def test_blow_up_concerns_the_querys_own_parameters(manifest, problem):
    errors = manifest.errors.model_copy(update={"blow_up_time": 0.015})
    grid = manifest.model_copy(update={"problem": problem(mass=300), "errors": errors})  # above the critical mass
    assert ["blow-up" in str(grid.assess(0.018, A).warnings) for A in (7, 30)] == [False, True]
    family = manifest.model_copy(update={"problem": problem(flow=None, mass=[10, 400]), "errors": None})
    assert ["blow-up" in str(family.assess(0.018, mass=mass).warnings) for mass in (100, 300)] == [False, True]


def test_format_1_tables_keep_their_shape_and_their_answers():
    folder = Path(__file__).parents[2] / "frozen" / "bundle-1"
    stored, (manifest, _) = json.loads((folder / bundle.MANIFEST).read_text()), bundle.read(folder)
    assert stored["format"] == 1 and manifest.errors.model_dump(mode="json") == stored["errors"]
    times, amplitudes, tv = (stored["errors"][key] for key in ("times", "amplitudes", "tv"))
    assert manifest.assess(times[-1], amplitudes[2]).expected_error == tv[-1][2]
    particles = Manifest.model_validate(manifest.model_dump() | {"errors": stored["errors"] | {"reference": "ipm"}})
    assert "against particles" in particles.assess(times[-1], amplitudes[2]).warnings[-1]
