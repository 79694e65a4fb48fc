import pytest

import surrogate
from surrogate.manifest import Errors, Manifest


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
