import numpy as np
import pytest
from scipy import stats

from surrogate import InputError
from surrogate.solvers import ParticleSolver, solve
from training.validation.distance import between_samples, sampling_noise


@pytest.mark.parametrize(
    ("name", "changes", "t", "A"),
    [
        ("shear", {}, 0.02, 100),
        ("two-disks-near", {"mu": 0.5, "chi": 0.7}, 0.04, None),
        ("ball", {}, 0.04, None),
        ("ball", {"delta": 0.5}, 0.04, None),
    ],
)
def test_particles_match_the_grid_solvers_to_their_noise(problem, name, changes, t, A):
    case = problem(name, **changes)
    particles = ParticleSolver(case, 8000, dt=t / 8, threads=1).solve(t, A, seed=0)
    true, free = (solve(p, t, A).sample(100_000, seed=1) for p in (case, case.model_copy(update={"chi": 0})))
    # Attraction amplifies the noise of independent draws, but leaving it out is further off still.
    assert between_samples(true, particles) < 1.5 * sampling_noise(100_000, 8000) < between_samples(free, particles)


def test_the_variance_falls_at_the_virial_rate(problem):
    runs = [list(ParticleSolver(problem("disk"), 2000, 0.005, 1).march([0, 0.05], seed=seed)) for seed in range(20)]
    changes = [late.var(0).sum() - early.var(0).sum() for early, late in runs]
    assert abs(np.mean(changes) + 4 * 0.05) < 4 * stats.sem(changes) < 0.01


def test_the_shear_in_3d_moves_each_particle_by_its_speed(problem):
    case = problem("ball", mu=1e-12, chi=0, flow={"kind": "shear", "A": 50})
    early, late = ParticleSolver(case, 100, 0.003).march([0, 0.02], seed=0)
    early[:, 0] += np.exp(-(early[:, 1:] ** 2).sum(1))
    np.testing.assert_allclose(late, early, atol=1e-5)


def test_a_seed_fixes_the_particles_for_any_threads(problem):
    def run(threads, seed):
        return ParticleSolver(problem("shear"), 501, 0.005, threads).solve(0.02, 10, seed)

    assert np.array_equal(run(1, 0), run(3, 0))
    assert not np.array_equal(run(1, 0), run(1, 1))


@pytest.mark.parametrize("setting", ["n", "dt", "threads"])
def test_bad_settings_are_named(problem, setting):
    with pytest.raises(InputError, match=f"{setting} = 0"):
        ParticleSolver(problem("disk"), **{setting: 0})
