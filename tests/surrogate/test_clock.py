"""A host that adds up its time in float32 ends a little past the final time, and must still get an answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import surrogate
from surrogate.bundles import bundle
from surrogate.engines.runtime import Graph

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")


def latest(end):
    """The furthest that any number of equal steps, up to 10,000, carries a float32 clock."""
    return max(np.full(steps, end / steps, np.float32).cumsum()[-1] for steps in range(100, 10_001, 9))


@pytest.mark.parametrize("engine", ["fused", "onnx"])
def test_python_answers_as_at_the_final_time(engine):
    model, x = surrogate.load("shear-long", engine=engine), np.array([[0.4, 0.1]])
    for clock in (np.full(900, 1e-4, np.float32).cumsum()[-1], float(latest(0.09))):
        assert clock > 0.09 * (1 + 1e-5)
        assert model.density(x, clock, 60) == model.density(x, 0.09, 60)
        assert_array_equal(model.sample(5, clock, 60, seed=0), model.sample(5, 0.09, 60, seed=0))
        assert model.assess(clock, 60) == model.assess(0.09, 60)
    with pytest.raises(surrogate.InputError, match="outside the allowed range"):
        model.density(x, 0.09 * 1.001, 60)


@pytest.mark.parametrize("name", bundle.shipped())
def test_the_shipped_graphs_answer_as_at_the_final_time(name):
    manifest, files = bundle.read(bundle.locate(name))
    problem, end = manifest.problem, manifest.problem.final_time
    for file, columns in [(bundle.SAMPLE, manifest.noise_dim), (bundle.LOG_DENSITY, problem.dim)]:
        graph, rows = Graph(files[file], "cpu"), np.full((1, columns), 0.3, np.float32)
        final, late, too_late = (
            graph(rows, {key: np.float32([value]) for key, value in {"t": t, **problem.parameters.typical()}.items()})
            for t in (end, latest(end), 1.001 * end)
        )
        assert_allclose(late, final, rtol=1e-6, equal_nan=False)
        assert np.isnan(too_late).all()
