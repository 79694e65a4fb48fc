import numpy as np
import pytest
from scipy import stats

import surrogate
from surrogate import InputError, Model, derived
from surrogate.engines.noise import BLOCK, normal_rows
from surrogate.solvers import ParticleSolver
from training.validation.distance import between_samples, sampling_noise

JET = {"A": 80, "chi": 0.7, "decay": 3, "width": 0.9, "offset": 0.3}


@pytest.mark.parametrize(
    ("name", "times", "parameters"),
    [
        ("shear", [0, 0.001, 0.02], {"A": 100}),
        ("two-disks-near", [0.07], {}),
        ("colony", [0.015, 0.04], JET),
        ("colony-3d", [0.03], JET),
    ],
)
def test_the_cells_have_the_models_density_at_each_time(name, times, parameters):
    model = surrogate.load(name)
    for t, cells in zip(times, model.paths(50_000, times, seed=0, **parameters), strict=True):
        drawn = model.sample(400_000, t, seed=1, **parameters)
        assert between_samples(drawn, cells) < sampling_noise(400_000, 50_000) + 0.005


@pytest.mark.filterwarnings("ignore::surrogate.errors.AccuracyWarning")
@pytest.mark.parametrize(("name", "times"), [("disk", [0.094, 0.102]), ("ball", [0.077])])
def test_cells_fall_into_a_collapsed_core_at_its_rate(name, times):
    model = surrogate.load(name)
    for t, cells in zip(times, model.paths(12_000, times, seed=0), strict=True):
        radii = (np.linalg.norm(x, axis=1) for x in (cells, model.sample(200_000, t, seed=1)))
        assert stats.ks_2samp(*radii).statistic < 0.018  # Sampling alone passes 0.015 once in a hundred.


@pytest.mark.parametrize(("name", "t", "parameters"), [("shear", 0.02, {"A": 60}), ("colony-3d", 0.03, JET)])
def test_displacements_are_the_particle_solvers(name, t, parameters):
    model, times = surrogate.load(name), [0, t / 2, t]
    ours = model.paths(30_000, times, seed=0, **parameters)
    theirs = np.array(list(ParticleSolver(model.problem, 5000, t / 6, threads=1).march(times, seed=0, **parameters)))

    def measures(x):
        early, late = np.diff(x, axis=0)
        return [
            *(early + late).T,
            (x[0] * early).sum(1),
            (early * late).sum(1),
            late[:, 1] ** 2,
            late[:, 0] * x[1, :, 1],
        ]

    for mine, other in zip(measures(ours), measures(theirs), strict=True):
        assert stats.ks_2samp(mine, other).statistic < 0.03


def test_without_attraction_or_flow_the_cells_move_like_brownian_motion():
    times = np.array([0, 0.01, 0.04])
    x = surrogate.load("colony").paths(100_000, times, A=0, chi=0, mu=1.5, seed=0)
    moves = np.diff(x, axis=0) / np.sqrt(2 * 1.5 * np.diff(times))[:, None, None]
    assert stats.kstest(moves.ravel(), "norm").statistic < 0.004
    assert np.corrcoef(np.hstack([x[0], *moves]).T) == pytest.approx(np.eye(6), abs=0.015)


def test_a_users_flow_is_followed(problem):
    """An exact model of a Gaussian that diffuses while a rotation carries it half way round."""
    start = [{"shape": "gaussian", "center": [1, 0], "sigma": 0.1}]
    case = problem(chi=0, mu=0.1, start=start, flow={"kind": "rotation", "A": 50 * np.pi})

    def draw(n, query, seed, start=0):
        t = np.asarray(query["t"])[..., None, None]
        center = np.concatenate([np.cos(50 * np.pi * t), np.sin(50 * np.pi * t)], -1)
        return center + np.sqrt(0.01 + 0.2 * t) * normal_rows(seed, start, start + n, 2)

    def evaluate(what, x, query, paired=False):
        return 50 * np.pi * x[..., ::-1] * [-1, 1] if what == "drift" else np.ones(x.shape[:-1])

    model = Model(case, "cpu", 1, "solver", "float64", 0.05)._with(engine="fused", draw=draw, evaluate=evaluate)
    model.by_solver = lambda what, query: np.zeros(query.shape, bool)
    first, last = derived.paths(model, 20_000, [0, 0.02], seed=0)
    assert (first + last).mean(0) == pytest.approx([0, 0], abs=0.005)
    assert np.cov((first + last).T) == pytest.approx(0.004 * np.eye(2), abs=1.5e-4)


@pytest.mark.parametrize(("name", "times", "n"), [("two-disks-near", [0, 0.01], 2 * BLOCK + 9), ("disk", [0.098], 300)])
def test_a_seed_fixes_each_cell_for_any_pieces_and_threads(name, times, n):
    model, cut = surrogate.load(name, threads=1), n // 2 + 1
    whole = surrogate.load(name, threads=3).paths(n, times, seed=4)
    pieces = [model.paths(cut, times, seed=4), model.paths(n - cut, times, seed=4, start=cut)]
    assert whole.shape == (len(times), n, 2) and np.array_equal(whole, np.concatenate(pieces, 1))


def test_paths_begin_at_the_sample_and_a_batch_is_its_queries():
    model, times = surrogate.load("shear"), [0, 0.01]
    batch = model.paths(50, times, [10, 90], seed=2)
    assert np.array_equal(batch[1], model.paths(50, times, 90, seed=2))
    assert np.array_equal(batch[0, 0], model.sample(50, 0, 10, seed=2))
    assert not np.isin(batch[1, 1], model.paths(50, times, 90, seed=3)).any()
    assert model.paths(0, times, 1).shape == (2, 0, 2) and model.paths(3, [0], 1).shape == (1, 3, 2)
    assert (
        derived.Effort.of(model, [0], 1).steps
        == 0
        < derived.Effort.of(model, [0.02], 1).steps
        < derived.Effort.of(model, [0.02], 300).steps
    )


@pytest.mark.parametrize("times", [[], [0.02, 0.01], [0.01, 0.01], 0.01, [[0.01]], [0.03], [np.nan]])
def test_bad_times_are_named(times):
    with pytest.raises(InputError, match=r"times = |t\[0\] = "):
        surrogate.load("shear").paths(5, times, 1)
