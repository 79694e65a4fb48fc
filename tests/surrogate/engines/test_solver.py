"""The solver as an engine, against cells that only diffuse, whose answers are all known."""

import math
import os
import pickle
import pty
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import stats

import surrogate
from surrogate import InputError, Problem, Unresolved
from surrogate.engines import runs
from surrogate.engines.noise import BLOCK
from surrogate.solvers import budget
from surrogate.threads import share

SPREADING = """
dim = 2
chi = 0
mu = { range = [0.5, 2], default = 1 }
mass = { range = [1, 9], default = 5 }
final_time = 0.1
start = [
    { shape = "gaussian", center = [0.2, 0], sigma = 0.3 },
    { shape = "gaussian", center = [-0.2, 0], sigma = 0.3 },
]
"""
CENTERS = np.array([[0.2, 0], [-0.2, 0]])
X = np.random.default_rng(0).normal(0, 0.4, (50, 2))


def exact(x, t, mu=1.0, mass=5.0):
    variance = 0.09 + 2 * mu * t
    squares = np.square(x[:, None] - CENTERS).sum(-1)
    return mass * np.exp(-squares / (2 * variance)).mean(1) / (2 * math.pi * variance)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("solver") / "spreading.toml"
    path.write_text(SPREADING)
    return path


@pytest.fixture
def model(file):
    runs.shared.clear()
    return surrogate.load(file)


def work(call):
    with budget.limited() as spending:
        call()
    return spending.spent


@pytest.mark.quick
def test_a_problem_file_is_answered_at_any_time_and_value(model):
    assert (model.engine, model.dtype, model.manifest) == ("solver", "float64", None)
    assert (model.cells, model.fields) == (("cells",), ("chemical",))
    times, mus = np.array([0, 0.05, 0.4])[:, None], [0.1, 7]
    found = model.density(X, times, mu=mus)
    for (i, j), t in np.ndenumerate(np.broadcast_to(times, (3, 2))):
        np.testing.assert_allclose(found[i, j], exact(X, t, mus[j]), rtol=3e-3, atol=1e-3)
    np.testing.assert_allclose(model.population([0, 0.4], mass=30), 30, rtol=1e-5)
    np.testing.assert_allclose(np.exp(model.log_prob(X, 0.05)), exact(X, 0.05) / 5, rtol=3e-3)
    assessment = model.assess(0.4, mu=7)
    assert assessment.usable and not assessment.extrapolated and 0 <= assessment.expected_error <= 1e-3


def test_the_gradient_is_the_exact_one(model):
    found, step = model.gradient(X, 0.05, mu=0.5), 1e-6
    changes = {"t": {"t": 0.05 + step}, "mu": {"mu": 0.5 + step}, "mass": {"mass": 5 + step}}
    for name, change in changes.items():
        slope = np.log(exact(X, **{"t": 0.05, "mu": 0.5} | change) / exact(X, 0.05, 0.5)) / step
        assert np.linalg.norm(found[name] - slope) < 0.01 * np.linalg.norm(slope), name
    slope = np.log(exact(X + np.array([0, step]), 0.05, 0.5) / exact(X, 0.05, 0.5)) / step
    np.testing.assert_allclose(found["x"][:, 1], slope, atol=0.02)


def test_what_follows_from_the_density(model):
    summary = model.summary(0.05)
    np.testing.assert_allclose(summary.covariance, np.diag([0.23, 0.19]), atol=3e-4)
    assert summary.peak == pytest.approx(exact(np.zeros((1, 2)), 0.05)[0], rel=1e-3)
    far = np.array([[30.0, 40.0]])
    np.testing.assert_allclose(model.chemical_gradient(far, 0.05), -5 * far / (2 * math.pi * 2500), rtol=3e-3)
    first, last = model.paths(4000, [0.02, 0.07], seed=0)
    assert stats.kstest((last - first).ravel() / math.sqrt(0.1), "norm").pvalue > 1e-3
    assert model.collapse_time() == math.inf


def test_the_time_of_collapse_is_found_though_the_solver_stops_soon_after():
    start = [{"shape": "gaussian", "center": [0, 0], "sigma": 0.15}]
    box = {"lower": [-1, -1], "upper": [1, 1]}
    model = surrogate.load(Problem(name="falling", dim=2, mass=200, final_time=1, domain=box, start=start))
    t = model.collapse_time(peak=5000)
    assert model.density([0, 0], t) == pytest.approx(5000, rel=0.01)


def test_a_seed_fixes_an_endless_sequence_of_cells(model):
    cells = model.sample(BLOCK + 300, 0.05, seed=3)
    assert stats.kstest(cells[:, 1] / math.sqrt(0.19), "norm").pvalue > 1e-3
    np.testing.assert_array_equal(model.sample(7, 0.05, seed=3), cells[:7])
    np.testing.assert_array_equal(model.sample(BLOCK, 0.05, seed=3, start=250), cells[250 : 250 + BLOCK])
    np.testing.assert_array_equal(model.sample(99, 0.05, seed=3, start=BLOCK + 1), cells[BLOCK + 1 : BLOCK + 100])


def test_runs_are_kept_and_an_answer_ignores_what_was_asked_before(model, file):
    fresh = work(lambda: model.density(X, 0.1))
    answer = model.density(X, 0.1)
    assert work(lambda: pickle.loads(pickle.dumps(model)).sample(5, 0.1)) == 0 < fresh
    runs.shared.clear()
    model.density(X, 0.09)
    assert work(lambda: surrogate.load(file).density(X, 0.1)) < fresh / 2
    np.testing.assert_array_equal(model.density(X, 0.1), answer)


def test_kept_runs_stay_within_their_memory(model, monkeypatch):
    model.population(0.1)
    monkeypatch.setattr(runs, "MEMORY", 3 * runs.shared.nbytes)
    model.population(0.1, mass=np.linspace(1, 9, 8))
    assert 0 < runs.shared.nbytes <= runs.MEMORY
    assert work(lambda: model.population(0.1)) > 0


def test_a_held_model_is_smooth(model):
    mus = np.linspace(0.9, 1.1, 9)
    logs = model.held(model.query(0.05)).log_density(X, 0.05, mu=mus)
    truth = np.log([exact(X, 0.05, mu) for mu in mus])
    np.testing.assert_allclose(np.diff(logs, 2, axis=0), np.diff(truth, 2, axis=0), atol=5e-5)


def test_a_spent_budget_is_a_refusal_that_is_not_remembered(model):
    needed = work(lambda: model.density(X, 0.1))
    runs.shared.clear()
    with pytest.raises(Unresolved, match="budget") as refusal, budget.limited(needed / 3):
        model.density(X, 0.1)
    assert 0 <= refusal.value.reached < 0.1
    np.testing.assert_allclose(model.density(X, 0.1), exact(X, 0.1), rtol=3e-3)


def test_a_trained_model_names_the_solver_as_the_way_on():
    with pytest.raises(InputError, match='engine="solver"'):
        surrogate.load("shear").sample(1, 0.03, A=5)
    network, solver = surrogate.load("shear"), surrogate.load("shear", engine="solver")
    np.testing.assert_allclose(solver.density(X, 0.02, A=5), network.density(X, 0.02, A=5), rtol=0.02, atol=0.02)
    assert solver.sample(3, 0.03, A=-5).shape == (3, 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda file: surrogate.load(file, engine="fused"), "surrogate train"),
        (lambda file: surrogate.load(file, device="cuda"), "runs on the CPU"),
        (lambda file: surrogate.load(file.with_name("none.toml")), "no problem file"),
        (lambda file: surrogate.load(file).density(X, -1), "t = -1"),
        (lambda file: surrogate.load(file).density(X, 1, mu=0), "mu = 0"),
        (lambda file: surrogate.load(file).density(X, 1, of="amoebae"), "its populations are cells"),
        (lambda file: surrogate.load(file).density(X, 1, of="chemical"), "is a field"),
        (lambda file: surrogate.load(file).chemical(X, 1, of="cells"), "is a population"),
    ],
)
def test_mistakes_name_their_cause(file, call, cause):
    with pytest.raises(InputError, match=cause):
        call(file)


def test_a_failure_ends_the_long_tasks_beside_it():
    begun = threading.Event()

    def task(fails):
        if fails:
            begun.wait(30)
            raise KeyError("first")
        begun.set()
        for _ in range(10**8):
            budget.spend(1, 0.0)
        pytest.fail("it ran on")

    for order in ([(True,), (False,)], [(False,), (True,)]):
        begun.clear()
        with pytest.raises(KeyError, match="first"):
            share(task, order, threads=2)


def test_a_long_batch_shows_progress_on_a_terminal_and_an_interrupt_stops_it(file):
    code = "import sys, numpy, surrogate; surrogate.load(sys.argv[1]).population(0.1, mu=numpy.linspace(1, 2, 10**5))"
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", code, file], stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as run:
        os.close(terminal)
        shown = b""
        while b"Solving" not in shown:
            shown += os.read(screen, 4096)
        run.send_signal(signal.SIGINT)
        while b"KeyboardInterrupt" not in shown:
            shown += os.read(screen, 4096)
        assert run.wait(30) == -signal.SIGINT
    os.close(screen)
