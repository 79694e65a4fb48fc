"""Every answer is within the tolerance, whoever gives it."""

import pickle

import numpy as np
import pytest

import surrogate
from surrogate import AccuracyWarning, InputError, Unresolved
from surrogate.engines import runs
from surrogate.solvers import budget, solve
from training.validation.distance import between_densities

X = np.array([[0.5, 0.2], [12.0, 0.3], [2.0, -0.5]])


@pytest.fixture(scope="module")
def shear():
    return surrogate.load("shear")


@pytest.mark.quick
def test_the_network_answers_where_it_is_good_and_the_solver_where_it_is_not(shear):
    near, far = shear.assess(0.02, [150, 1000])
    assert (near.answered_by, near.extrapolated, far.answered_by, far.extrapolated) == ("network", True, "solver", True)
    assert far.usable and far.expected_error <= 1e-3
    truth = solve(shear.problem, 0.02, 1000)
    x = truth.sample(2000, seed=0)
    assert between_densities(truth.density(x), shear.density(x, 0.02, 1000)) < 1e-3
    assert between_densities(truth.density(x), shear.within(1).density(x, 0.02, 1000)) > 0.1


@pytest.mark.parametrize(
    "call",
    [
        lambda model, A: model.density(X, 0.02, A),
        lambda model, A: model.log_prob(X, 0.02, A),
        lambda model, A: model.gradient(X, 0.02, A)["x"],
        lambda model, A: model.sample(5, 0.02, A, seed=1),
        lambda model, A: model.chemical(X, 0.02, A),
        lambda model, A: model.summary(0.02, A).covariance,
    ],
)
def test_a_batch_mixes_the_two(shear, call):
    model = shear.within(0.02)
    mixed = call(model, [[50], [500]])
    assert mixed.dtype == call(model, 50).dtype
    np.testing.assert_array_equal(mixed[0, 0], call(model.network(), 50))
    np.testing.assert_allclose(mixed[1, 0], call(model.solver(), 500), rtol=2e-3, atol=1e-5)


def test_the_drift_goes_by_an_error_of_its_own(shear):
    """In a fast flow it is good long after the density."""
    kinds = ("density", "drift")
    assert [shear.assess(0.02, 500, what=what).answered_by for what in kinds] == ["solver", "network"]
    ours, true = shear.drift(X, 0.02, 500), shear.solver().drift(X, 0.02, 500)
    assert np.linalg.norm(ours - true) < 0.05 * np.linalg.norm(true)


def test_one_engine_takes_a_path_through_all_its_times(shear):
    query = shear.query([0.002, 0.02], [[50], [1000]])
    assert shear.by_solver("sample", query).tolist() == [[False, False], [False, True]]
    assert shear.by_solver("paths", query).tolist() == [[False, False], [True, True]]


def test_a_small_tolerance_is_the_solvers_aim(shear):
    assessment = pickle.loads(pickle.dumps(shear.within(5e-5))).assess(0.02, 50)
    assert assessment.answered_by == "solver" and assessment.expected_error <= 5e-5


def test_a_time_before_the_first_that_was_measured_goes_to_the_solver(shear):
    first = shear.manifest.errors.times[1]
    assert shear.by_solver("density", shear.query([0, first / 2, first], 50)).tolist() == [False, True, False]


def test_where_nobody_can_answer_the_refusal_says_what_could_be_had(shear):
    runs.shared.clear()
    with budget.limited(1e5), pytest.raises(Unresolved, match=r"A = 900: .*budget.*tolerance=1 takes the network"):
        shear.density(X, 0.02, [50, 900])


def test_the_solver_settles_for_the_tolerance_where_its_aim_is_out_of_reach(shear, monkeypatch):
    class Rough:
        def __init__(self, course, tolerance):
            self.course, self.tolerance, self.nbytes = course, tolerance, 0

        def at(self, t):
            if self.tolerance < 0.01:
                raise Unresolved("it needs more memory")
            return self.course.at(t)

    follow = surrogate.solvers.follow
    monkeypatch.setattr("surrogate.solvers.follow", lambda *given, **more: Rough(follow(*given, **more), given[2]))
    runs.shared.clear()
    assert shear.assess(0.02, 777).expected_error <= 0.05
    with pytest.raises(Unresolved, match=r"within the tolerance 0\.005"):
        shear.within(0.005).density(X, 0.02, 777)
    runs.shared.clear()


def test_chambers_tall_peak_is_the_solvers_or_warned_of():
    query = {"t": 0.25, "chi": 1.12, "mu": 0.9, "saturation": 0.03, "decay": 3}
    assert surrogate.load("chamber").density([0, 0], **query) == pytest.approx(10_780, rel=0.01)
    with pytest.warns(AccuracyWarning, match="should not be used"):
        assert surrogate.load("chamber", tolerance=1).density(np.zeros((1, 2)), **query) < 1000


@pytest.mark.parametrize(
    ("query", "distance", "shift"),
    [
        ({"t": 0.2, "A": 22.7885, "chi": 0.985395, "width": 0.7, "offset": 1}, 0.48, 0),
        ({"t": 0.2, "A": 21, "chi": 1, "width": 0.7, "offset": 0.4}, 0.39, 0),
        ({"t": 0.158333, "A": 22.4375, "chi": 1, "width": 0.7, "offset": -0.613526}, 0, 0.045),
    ],
)
def test_the_error_of_a_moving_core_is_the_plain_distance(query, distance, shift):
    model = surrogate.load("aggregate")
    assessment = model.manifest.assess(**query)
    assert assessment.expected_error >= distance and assessment.core_shift >= shift
    assert assessment.shape_error < assessment.expected_error
    assert model.by_solver("density", model.query(**query))


def test_cells_in_a_core_go_by_its_shape():
    model = surrogate.load("aggregate")
    query = model.query(0.2, 60, chi=0.95, width=1.8, offset=0.2)
    assert model.by_solver("density", query) and not model.by_solver("sample", query)
    assert model.assess(what="sample", **query).answered_by == "network"


@pytest.mark.parametrize("name", surrogate.bundles.bundle.shipped())
def test_in_its_ranges_a_shipped_network_answers_nearly_always(name):
    model = surrogate.load(name)
    time, *shares = np.random.default_rng(0).random((1 + len(model.parameters), 20_000))
    query = model.query(time * model.problem.final_time, **model.parameters.spread(shares))
    has_core = np.isfinite(model.manifest.estimator.at(query.table(), "core_shift"))
    assert model.by_solver("sample", query).mean() <= 0.01
    assert (model.by_solver("density", query) & ~has_core).mean() <= 0.01


@pytest.mark.parametrize("tolerance", [0, -1, 1.5, np.nan, "0.1", None])
def test_a_tolerance_is_a_share(tolerance):
    with pytest.raises(InputError, match="tolerance = "):
        surrogate.load("shear", tolerance=tolerance)
