"""Parameters, batches, gradients and the warnings that go with them."""

import copy
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import optimize

import surrogate
from surrogate import AccuracyWarning, InputError
from surrogate.engines.noise import BLOCK

load = cache(partial(surrogate.load, tolerance=1))  # The solver must not answer in a network's place.


def test_a_model_lists_its_parameters_and_fills_in_defaults():
    model, x = load("colony"), np.array([[0.8, 0]])
    assert list(model.parameters) == ["A", "chi", "decay", "width", "offset", "mu", "mass"]
    assert (model.parameters["mu"].range, model.parameters["mu"].default) == ((0.5, 2), 1)
    explicit = {"chi": 1, "decay": 0, "width": 1, "offset": 0, "mu": 1, "mass": 16 * np.pi}
    assert model.density(x, 0.02, 40) == model.density(x, 0.02, A=40, **explicit)
    assert model.density(x, 0.02, 40) == pytest.approx(load("shear").density(x, 0.02, 40), rel=0.01)
    assert model.log_prob(x, 0.02, 40, mass=[[5], [9]]) == pytest.approx(
        np.log(model.density(x, 0.02, 40, mass=[[5], [9]]) / [[[5]], [[9]]]), abs=1e-5
    )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"A": 1, "xi": 1}, r"takes no 'xi'; its parameters are: A \(0 to 100\), chi \(0 to 1, default 1\)"),
        ({"chi": 1}, "needs an amplitude.*its parameters are"),
        ({"A": 1, "mu": 0}, "mu = 0 is outside the allowed range 0.25 <= mu <= 2.375"),
        ({"A": 1, "decay": -1e-3}, "0 <= decay"),
        ({"A": 1, "chi": True}, "must be a number"),
        ({"A": [1, np.nan]}, r"A\[1\] = nan"),
        ({"A": [1, 2], "mu": [1, 1, 1]}, "must broadcast together"),
        ({"A": np.ma.array([1, 2], mask=[0, 1])}, "must be a number"),
    ],
)
def test_a_bad_query_names_its_cause(given, cause):
    load("colony").density(np.zeros((1, 2)), 0.01, 1)
    with pytest.raises(InputError, match=cause):
        load("colony").density(np.zeros((1, 2)), 0.01, **given)
    with pytest.raises(InputError, match=cause):
        load("colony").check(0.01, **given)


def test_margins_are_extrapolated_and_rounding_is_not():
    model = load("colony")
    assert model.assess(0.02, 40, mu=2.2).extrapolated
    assert not model.assess(0.02, np.exp(np.log(100))).extrapolated
    clock = sum([np.float32(0.001)] * 20, np.float32(0))
    assert clock > np.float32(0.02)
    for engine in ("fused", "onnx"):
        shear = surrogate.load("shear", engine=engine)
        assert shear.density([0.4, 0.1], clock, 60) == shear.density([0.4, 0.1], 0.02, 60)


@pytest.mark.parametrize("engine", ["fused", "onnx"])
def test_each_slice_of_a_batch_is_the_single_query(engine):
    model = surrogate.load("colony", engine=engine, threads=3)
    t, A, chi = np.array([0, 0.01, 0.04]), np.array([0, 120]), np.array([0.2, 0.9])
    x = model.sample(BLOCK + 14, 0.02, 40, seed=0).reshape(2, -1, 2)
    batch = {"t": t[:, None], "A": A, "chi": chi}
    densities, cells, assessments = model.density(x, **batch), model.sample(50, seed=3, **batch), model.assess(**batch)
    assert (densities.shape, cells.shape) == ((3, 2, *x.shape[:-1]), (3, 2, 50, 2))
    for i, j in np.ndindex(3, 2):
        np.testing.assert_array_equal(densities[i, j], model.density(x, t[i], A[j], chi=chi[j]))
        np.testing.assert_array_equal(cells[i, j], model.sample(50, t[i], A[j], seed=3, chi=chi[j]))
        single = model.assess(t[i], A[j], chi=chi[j])
        assert assessments[i, j].expected_error == pytest.approx(single.expected_error)
        assert assessments[i, j].extrapolated == single.extrapolated == bool(j)
    assert model.density(x, np.zeros(0), 1).shape == (0, *x.shape[:-1])


def test_the_quick_way_to_a_small_answer_checks_its_points_too():
    model, x = load("shear"), load("shear").sample(9, 0.02, 40, seed=0)
    expected = model.density(x[None], 0.02, 40)[0]
    for form in (
        x,
        x.astype(np.float64),
        np.asfortranarray(x),
        x.astype(">f4"),
        np.frombuffer(x.tobytes(), "f").reshape(9, 2),
    ):
        np.testing.assert_array_equal(model.density(form, 0.02, 40), expected)
    x[4, 1] = np.nan
    with pytest.raises(InputError, match="point 4"):
        model.density(x, 0.02, 40)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_quick_way_checks_the_query_and_keeps_to_the_tolerance(dtype):
    model = load("shear").astype(dtype)
    x = model.sample(9, 0.02, 40, seed=0)
    for each in (model, model.network(), model.within(2e-4)):
        for _ in range(2):
            np.testing.assert_array_equal(each.density(x, 0.02, 40), each.density(x, [0.02], 40)[0])
        for bad in ({"t": 0.0201}, {"t": -1e-3}, {"A": -1e-3}, {"A": np.nan}, {"A": None}, {"A": True}, {"B": 1}):
            with pytest.raises(InputError):
                each.density(x, **{"t": 0.02, "A": 40} | bad)
        for points in (x[:, :1], x.astype(complex), x > 0):
            with pytest.raises(InputError):
                each.density(points, 0.02, 40)
    assert model.within(2e-4).assess(0.02, 40).answered_by == "solver"


def test_gradients_of_a_shipped_family_match_differences_in_float64():
    model, exact = load("colony"), load("colony").astype("float64")
    query = {"t": 0.03, "A": 60, "chi": 0.7, "decay": 3, "width": 0.9, "offset": 0.2, "mu": 0.8, "mass": 40}
    x = exact.sample(500, seed=0, **query)
    found = model.gradient(x, **query)
    assert list(found) == ["x", *query]
    assert (x.dtype, found["x"].shape) == (np.float64, x.shape)
    for name, value in query.items():
        ahead, behind = (exact.log_density(x, **query | {name: value + h}) for h in (1e-7, -1e-7))
        assert np.linalg.norm(found[name] - (ahead - behind) / 2e-7) < 0.01 * np.linalg.norm(found[name])


def test_at_the_start_the_density_grows_as_the_equation_says_and_has_no_gradient_outside():
    for t in (0, 1e-30, 1e-12):
        assert load("shear").gradient([0.1, 0.2], t, 1)["t"] == pytest.approx(16, rel=0.01)  # chi rho
    assert np.isnan(load("shear").gradient([2, 0], 0, 1)["x"]).all()


def minimised(model, x):
    return optimize.minimize(lambda p: -model.log_prob(x, 0.02, p[0]).sum(), [20.0], bounds=[(1, 100)]).x[0]


def curve_fitted(model, x):
    return optimize.curve_fit(lambda _, A: model.density(x, 0.02, A), x[:, 0], model.density(x, 0.02, 39), [20.0])[0][0]


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("search", [minimised, curve_fitted])
def test_scipys_default_steps_find_the_answer_or_name_the_remedy(search):
    model = load("shear")
    x = model.sample(1000, 0.02, 40, seed=1)
    with pytest.warns(AccuracyWarning, match="float64"):
        search(model, x)
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        assert search(model.astype("float64"), x) == pytest.approx(39, abs=1.5)


def test_an_answer_that_should_not_be_used_raises_a_warning():
    model, x = load("shear-long"), np.zeros((1, 2))
    calls = [partial(model.sample, 1), partial(model.density, x), partial(model.gradient, x), model.summary]
    for call in calls:
        with pytest.warns(AccuracyWarning, match="should not be used") as caught:
            call(0.09, [10, 5000])
        assert caught[0].filename == __file__
    chamber = load("chamber")
    t, values, *_ = max(chamber.manifest.errors.measured(), key=lambda entry: entry[2] or 0)
    with pytest.warns(AccuracyWarning, match="should not be used"):  # on the shortest path
        chamber.density(x, t, **dict(zip(chamber.parameters, values, strict=True)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.density(x, 0.09, 150)


def test_a_model_survives_pickling_and_reaches_another_process():
    model = surrogate.load("shear", threads=1, dtype="float64")
    draw = partial(surrogate.Model.sample, n=5, t=0.02, A=40, seed=1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for cells in (
            draw(pickle.loads(pickle.dumps(model))),
            draw(copy.deepcopy(model)),
            pool.submit(draw, model).result(),
        ):
            np.testing.assert_array_equal(cells, draw(model))


def test_counts_times_and_seeds_may_come_in_their_usual_forms():
    import torch

    model = load("shear")
    np.testing.assert_allclose(
        model.sample(1e4, torch.tensor(0.02), 40, 1), model.sample(10_000, 0.02, 40, 1), atol=1e-6
    )
    first, again = (model.sample(5, 0.02, 40, np.random.default_rng(3)) for _ in range(2))
    np.testing.assert_array_equal(first, again)


def test_log_prob_of_a_family_takes_the_amplitude_by_position_and_leaves_out_the_mass():
    model, x = load("colony"), np.array([[0.8, 0.1]])
    expected = model.log_density(x, 0.02, A=50, mass=20) - np.log(20)
    np.testing.assert_allclose(model.log_prob(x, 0.02, 50, mass=20), expected, rtol=1e-6)
