"""The shipped models against the reference solvers, away from the grid that they were validated on."""

from functools import partial

import numpy as np
import pytest

import surrogate
from surrogate.solvers import CoreSolver, RadialSolver, solve, solver
from training.validation.cases import CORE
from training.validation.distance import around_core, between_densities, between_samples, sampling_noise, summit

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


def error(model, t, A=None, resolution=None, **parameters):
    solved = solver(model.problem, resolution=resolution).solve if resolution else partial(solve, model.problem)
    truth = solved(t, A, **parameters)
    x = truth.sample(4096, seed=1)
    return between_densities(truth.density(x), model.density(x, t, A, **parameters))


@pytest.mark.parametrize(
    ("name", "count", "median", "worst"),
    [("colony", 24, 0.0006, 0.0016), ("colony-3d", 8, 0.002, 0.003), ("chamber", 24, 0.002, 0.006)],
)
def test_families_are_within_their_limits_at_random_queries(name, count, median, worst):
    model, rng = network(name), np.random.default_rng(0)
    errors = [
        error(model, model.problem.final_time * time, resolution=1.2, **model.parameters.spread(shares))
        for time, *shares in rng.uniform(0.02, 1, (count, 1 + len(model.parameters))).tolist()
    ]
    assert np.median(errors) <= median
    assert max(errors) <= worst


@pytest.mark.parametrize(("name", "limit"), [("colony", 0.008), ("colony-3d", 0.01)])
@pytest.mark.parametrize("offset", [-1, 1])
def test_families_are_within_their_limits_at_their_hardest_corners(name, limit, offset):
    model, slow = network(name), {"mu": 0.5} if name == "colony" else {}
    assert error(model, model.problem.final_time, 100, 1.2, width=0.7, offset=offset, **slow) <= limit


@pytest.mark.parametrize(("A", "limit"), [(300, 0.17), (1000, 0.3)])
def test_far_extrapolation_degrades_gently(A, limit):
    assert error(network("shear-long"), 0.09, A, resolution=0.8) <= limit


@pytest.mark.parametrize(
    ("changes", "limit"),
    [({"decay": 5, "y0": -0.5}, 0.035), ({"decay": 15, "epsilon": 1, "x0": -0.6, "y0": -0.5}, 0.03)],
)
def test_chamber_follows_cells_that_gather_at_a_wall(changes, limit):
    assert error(network("chamber"), 0.25, resolution=1.2, chi=1, saturation=0.04, **changes) <= limit


def test_at_any_allowed_amplitude_next_to_no_cells_go_upstream():
    cells = network("shear-long").sample(5000, np.linspace(0, 0.09, 31)[:, None], np.geomspace(50, 1e4, 24), 0)
    assert (cells[..., 0] < -3).mean(-1).max() < 0.002


@pytest.mark.parametrize(
    ("low", "high", "limit"), [(0, 1, 0.0007), (1, 100, 0.0014), (100, 150, 0.005), (150, 300, 0.04)]
)
def test_shear_is_within_its_limits_and_honest_about_its_error(low, high, limit):
    model, rng = network("shear"), np.random.default_rng(low)
    for t, A in [(0.02, high), *rng.uniform((2e-4, low), (0.02, high), (8, 2))]:
        true, expected = error(model, t, A), model.assess(t, A).expected_error
        assert true <= min(limit, 1.5 * expected + 0.001)
        assert expected <= 3 * true + 0.002


@pytest.mark.parametrize(
    ("name", "t", "A", "limit"),
    [
        ("shear-long", 0.059, 97, 0.009),
        ("shear-long", 0.089, 1.3, 0.01),
        ("shear-long", 0.089, 97, 0.016),
        ("two-disks-near", 0.079, None, 0.0012),
        ("two-disks-far", 0.119, None, 0.0032),
        ("disk", 0.093, None, 0.002),
        ("ball", 0.0711, None, 0.0025),
    ],
)
def test_late_times_are_within_their_limits(name, t, A, limit):
    assert error(network(name), t, A) <= limit


@pytest.mark.parametrize(("name", "times"), [("disk", [0.097, 0.105, 0.12]), ("ball", [0.073, 0.08, 0.09])])
def test_after_blow_up_the_mass_inside_each_radius_is_right(name, times):
    model, radii = network(name), np.geomspace(0.05, 2, 40)

    def inside(cells):
        return np.searchsorted(np.sort(np.linalg.norm(cells, axis=1)), radii) / len(cells)

    for t, truth in zip(times, RadialSolver(model.problem, resolution=3).march(times), strict=True):
        np.testing.assert_allclose(
            inside(model.sample(400_000, t, seed=0)), inside(truth.sample(400_000, 1)), atol=0.01
        )


@pytest.mark.parametrize(
    ("name", "times", "limit"),
    [("disk", [0.0962, 0.0964, 0.097], 0.03), ("disk", [0.1, 0.12], 0.002), ("ball", [0.0722, 0.0725, 0.0728], 0.06)],
)
def test_after_blow_up_the_core_has_its_shape(name, times, limit):
    model = network(name)
    for t, truth in zip(times, RadialSolver(model.problem).march(times), strict=True):
        x = truth.sample(4096, seed=1)
        assert between_densities(truth.density(x), model.density(x, t)) <= limit


@pytest.mark.parametrize(
    "values",
    [
        {"A": 0},
        {"A": 100},  # on the border of collapse
        {"A": 100, "width": 0.7, "offset": -1},
        {"A": 15, "width": 0.7, "offset": 1},
        {"A": 77, "chi": 0.92, "width": 1.6, "offset": -0.15},
        {"A": 35, "chi": 0.65, "width": 1.1, "offset": 0.5},
    ],
)
def test_aggregate_has_the_shape_and_the_place_of_its_core_and_says_how_well(values):
    model, times = network("aggregate"), [0.06, 0.103, 0.137, 0.2]
    for t, truth in zip(times, CoreSolver(model.problem, 1.2).march(times, **values), strict=True):
        x, assessment = truth.sample(2048, seed=1), model.assess(t, **values)
        true = truth.density(x)
        place = summit(truth.density, x[true.argmax()], x)
        has_core = truth.density(place) > 16 * CORE
        shape, shift = around_core(
            true, partial(model.density, t=t, **values), x, place if has_core else place * np.nan
        )
        assert shape <= min(0.08 if has_core else 0.03, assessment.shape_error)
        if has_core:
            assert shift <= min(0.02 + 0.005 * np.linalg.norm(place), assessment.core_shift)
        elif truth.density(place) < 50:
            assert (assessment.core_shift, assessment.warnings) == (None, [])


def test_the_fields_of_aggregate_hold_its_core():
    """Against plain sums over many of its cells."""
    model, query = network("aggregate"), {"t": 0.2, "A": 60, "chi": 0.95, "width": 1.8, "offset": 0.2}
    cells, core = model.sample(400_000, seed=0, **query).astype(float), model.summary(**query).peak_position
    summary, radii = model.summary(radii=[0.02, 0.1], origin=core, **query), np.linalg.norm(cells - core, axis=1)
    np.testing.assert_allclose(summary.mass_inside / model.mass, [np.mean(radii < r) for r in (0.02, 0.1)], atol=3e-3)
    np.testing.assert_allclose(summary.covariance, np.cov(cells.T), rtol=0.03)
    assert summary.peak == pytest.approx(model.density(cells, **query).max(), rel=1e-3)

    x = core + np.array([[0.005, 0], [0, 0.02], [-0.3, 0.1], [-5, 1]])
    squares = np.square(gaps := x[:, None] - cells).sum(-1) + 0.02**2
    np.testing.assert_allclose(model.chemical(x, **query), -4 * np.log(squares).mean(1), atol=0.02)
    pulls = -8 * (gaps / squares[..., None]).mean(1)
    np.testing.assert_allclose(model.chemical_gradient(x, **query), pulls, atol=0.4)


def test_the_paths_of_aggregate_fall_into_its_core_and_travel_with_it():
    model, times, values = network("aggregate"), [0.1, 0.12, 0.16], {"A": 60, "width": 1.5}
    for t, cells in zip(times, model.paths(4000, times, seed=0, **values), strict=True):
        assert between_samples(model.sample(100_000, t, seed=1, **values), cells) < 1.3 * sampling_noise(100_000, 4000)
