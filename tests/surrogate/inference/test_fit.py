import numpy as np
import pytest

import surrogate
from surrogate.solvers import FourierSolver

T = 0.02


@pytest.fixture(scope="module")
def model():
    return surrogate.load("shear", threads=1, tolerance=1)


def warned(result, word):
    return any(word in warning for warning in result.warnings)


def test_the_estimate_and_its_interval_are_those_of_the_likelihood(model):
    cells = model.sample(1000, T, 40, seed=1)
    result = model.fit(cells, T)

    def log_likelihood(A):
        return model.log_prob(cells, T, A).sum(dtype=np.float64)

    best = log_likelihood(result.A)
    assert best >= max(map(log_likelihood, np.linspace(30, 50, 41))) - 0.01
    assert [best - log_likelihood(end) for end in result.interval] == pytest.approx([1.92, 1.92], abs=0.05)
    assert (result.strays, result.extrapolated, result.warnings) == (0, False, [])
    assert result.expected_error == model.assess(T, result.A).expected_error


@pytest.mark.parametrize("A", [3, 70])
def test_it_recovers_the_amplitude_of_the_true_solution(model, A):
    result = model.fit(FourierSolver(model.problem).solve(T, A).sample(1000, seed=0), T)
    width = result.interval[1] - result.interval[0]
    assert abs(result.A - A) < width < 4
    assert not warned(result, "badly")


@pytest.mark.parametrize("A", [0, 150, 3000])
@pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")
def test_it_finds_and_flags_amplitudes_outside_the_trained_range(model, A):
    result = model.fit(model.sample(20_000 if A == 0 else 1000, T, A, seed=2), T)
    assert abs(result.A - A) < 1 + 0.02 * A
    assert result.extrapolated
    assert warned(result, "extrapolated")


def test_an_estimate_where_the_model_should_not_be_used_raises_a_warning(model):
    cells = model.draw(300, model.query(T, 3000), 0)
    with pytest.warns(surrogate.AccuracyWarning, match="should not be used"):
        assert not model.fit(cells, T).usable


def test_strays_are_counted_and_do_not_move_the_estimate(model):
    cells = model.sample(1000, T, 40, seed=3)
    strays = [[60, 0], [25, 0.5], [-999, -999], [0, 8], [1e300, 0]]
    clean, dirty = model.fit(cells, T), model.fit(np.vstack([cells, strays]), T)
    assert abs(dirty.A - clean.A) < 0.2
    assert dirty.strays >= len(strays)
    assert warned(dirty, "stray")
    assert not warned(dirty, "badly")


@pytest.mark.parametrize(("t", "n"), [(0, 1000), (1e-6, 1000), (T, 1)])
def test_too_little_information_is_flagged(model, t, n):
    assert warned(model.fit(model.sample(n, t, 10, seed=4), t), "not identified")


@pytest.mark.parametrize("spoil", [lambda x: 0.7 * x, lambda x: x[:, ::-1], lambda x: 0 * x])
def test_cells_from_something_else_are_rejected(model, spoil):
    with pytest.warns(surrogate.AccuracyWarning, match="badly"):
        assert np.isnan(model.fit(spoil(model.sample(1000, T, 40, seed=5)), T).interval).all()


@pytest.mark.parametrize(
    ("cells", "t", "message"),
    [
        (np.zeros((0, 2)), T, "at least one"),
        ([[0, np.nan]], T, "finite"),
        ([[0, 0, 0]], T, "shape"),
        ([[0, 0]], 1, "range"),
    ],
)
def test_bad_input(model, cells, t, message):
    with pytest.raises(surrogate.InputError, match=message):
        model.fit(cells, t)


def test_a_model_without_a_parameter_has_nothing_to_fit():
    with pytest.raises(surrogate.InputError, match="no A to fit"):
        surrogate.load("disk").fit([[0, 0]], T)
