import ipaddress
import json
import os
import random
import re
import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil
import pytest
import tomli_w
import torch

import surrogate
import training
from surrogate import InputError
from surrogate.bundles import bundle
from surrogate.cli import main
from surrogate.solvers import solve
from surrogate.storage import folders
from training import pipeline, publication, verdict
from training.commands import train as train_command
from training.run import ranks, report, trainer
from training.run.checkpoint import State
from training.validation import schedule, steering
from training.validation.distance import between_densities

COMMAND = [sys.executable, "-c", "from surrogate.cli import main; main()"]

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


def toml(problem, path):
    path.write_text(tomli_w.dumps(problem.model_dump(mode="json", exclude_none=True)))
    return path


def test_training_learns_and_the_bundle_tells_its_error(problem, small, tmp_path):
    own = problem(mass=30.0, training=small | {"steps": 120, "slices": 4})
    model = network(training.train(own, tmp_path / "model"))
    untrained = own.model_copy(update={"training": own.training.model_copy(update={"steps": 1})})
    with pytest.raises(training.Inaccurate) as refusal:
        training.train(untrained, tmp_path / "before")
    before = network(refusal.value.path).assess(0.02, 10).expected_error
    assert model.manifest.windows == (0, 0.01, 0.02)
    assert model.assess(0.02, 10).expected_error < min(0.015, before / 5)
    assert surrogate.Problem.read(model.path / bundle.PROBLEM) == own
    assert json.loads((model.path / "metrics.jsonl").read_text().splitlines()[-1])["step"] == 120
    assert sorted(path.name for path in tmp_path.iterdir()) == ["before", "model"]
    x = model.sample(100, 0.015, 7, seed=0)
    expected = training.load(model.path).log_density(torch.tensor(x), 0.015, 7).detach()
    np.testing.assert_allclose(model.log_density(x, 0.015, 7), expected, atol=1e-3)
    with pytest.raises(InputError, match="--force"):
        training.train(own, model.path)


@pytest.mark.parametrize("loss", ["lagrangian", "pinn", "adaptive-pinn"])
def test_the_papers_recipe_makes_a_bundle(problem, small, tmp_path, loss):
    own = problem(flow=None, training=small | {"loss": loss, "steps": 40, "learning_rate": 0.01})
    with pytest.raises(training.Inaccurate):  # It takes thousands of steps to learn the start.
        training.train(own, tmp_path / "model", recipe="paper")
    model = network(tmp_path / "model")
    assert model.manifest.recipe == "paper"
    assert model.assess(0.005).expected_error < 0.35  # An untrained Gaussian is e^(-1/2) = 0.61 from the disk.


def test_a_model_extends_in_time_and_in_amplitude(problem, small, tmp_path):
    base = network(training.train(problem(final_time=0.01, training=small | {"windows": 1}), tmp_path / "base"))
    later = network(training.train(problem(training=small), tmp_path / "later", base=base.path))
    x = base.sample(100, 0.01, 7, seed=0)
    np.testing.assert_allclose(later.log_density(x, 0.01, 7), base.log_density(x, 0.01, 7), atol=1e-4)
    assert later.assess(0.02, 7).expected_error < 0.02
    wide = problem(flow={"kind": "shear", "A": [1.0, 30.0]}, training=small | {"steps": 90})
    wider = network(training.train(wide, tmp_path / "wider", base=later.path))
    assert wider.manifest.windows == later.manifest.windows
    assert not wider.assess(0.02, 30).extrapolated
    assert wider.assess(0.02, 30).expected_error < 0.02
    for changes, key in [({"mass": 11.0}, "mass"), ({"final_time": 0.005}, "final_time"), ({}, "nothing to extend")]:
        with pytest.raises(InputError, match=key):
            training.train(problem(**changes), tmp_path / "refused", base=later.path)


@pytest.fixture
def few_runs(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    for kind in schedule.RUNS:
        monkeypatch.setitem(schedule.RUNS, kind, 2)


def error(model, t, **values):
    truth = solve(model.problem, t, **values)
    x = truth.sample(2000, seed=0)
    return between_densities(truth.density(x), model.density(x, t, **values))


def test_a_family_over_the_start_learns_and_any_of_its_ranges_widens(problem, small, tmp_path, few_runs):
    start = {"shape": "ball", "center": [0, {"range": [-0.5, 0.5], "name": "y0"}], "radius": [0.8, 1]}
    settings = small | {"steps": 300, "windows": 1, "slices": 16, "targets": 32, "compile": True, "warps": 0}
    narrow = problem(start=[start], mass=30.0, flow={"kind": "shear", "A": 5}, training=settings)
    base = network(training.train(narrow, tmp_path / "base"))
    assert error(base, 0.02, radius=0.8, y0=0.4) < 0.02
    wide = narrow.model_validate(narrow.model_dump() | {"start": [start | {"radius": [0.7, 1]}], "decay": [0, 20]})
    wider = network(training.train(wide, tmp_path / "wider", base=base.path))
    assert list(wider.parameters) == ["decay", "radius", "y0"]
    assert error(wider, 0.02, radius=0.7, y0=0.4, decay=20) < 0.02
    assert wider.assess(0.02, radius=0.9, y0=0, decay=5).expected_error < 0.05
    with pytest.raises(InputError, match=r"start\[0\].radius: must include the model's range, 0.7 to 1"):
        training.train(wide.model_validate(wide.model_dump() | {"start": [start]}), tmp_path / "no", base=wider.path)


def test_a_radial_family_follows_mu_and_decay(problem, tmp_path, few_runs):
    settings = {"steps": 200, "windows": 1, "sources": 256, "width": 16, "knots": 48}
    own = problem(mass=30.0, mu=[0.5, 2], decay=[0, 10], flow=None, training=settings)
    model = network(training.train(own, tmp_path / "model"))
    assert max(error(model, 0.02, mu=mu, decay=decay) for mu, decay in [(0.6, 0.0), (1.8, 9.0)]) < 0.01


def test_redirected_output_gets_progress_and_the_time_left(problem, small, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(report, "SECONDS", 0.05)
    caplog.set_level("INFO", "training")
    training.train(problem(flow=None, training=small | {"steps": 60}), tmp_path / "model", progress=True)
    assert "preparing the first step" in caplog.text
    assert re.search(r"window 2, .* at step \d+ of 60, about 0:00:\d\d left", caplog.text)


def test_a_users_own_velocity_field_is_learned(problem, small, tmp_path):
    @training.velocity_field("wind")
    def wind(x):
        return torch.ones_like(x)

    own = problem(chi=0.0, flow={"kind": "wind", "A": 5.0}, training=small | {"windows": 1, "steps": 150})
    model = network(training.train(own, tmp_path / "model"))
    np.testing.assert_allclose(model.sample(100_000, 0.02, seed=0).mean(0), [0.1, 0.1], atol=0.01)


def test_divergence_yields_no_bundle_and_blow_up_is_foretold(problem, small, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(trainer, "descend", lambda *step: torch.tensor(torch.inf))
    with pytest.raises(InputError, match="diverged"):
        training.train(problem(mass=60.0, final_time=0.2, flow=None, training=small), tmp_path / "model")
    assert not (tmp_path / "model").exists()
    assert "virial bound" in caplog.text


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"flow": {"kind": "sheer", "A": 1.0}}, {}, "flow.kind: 'sheer' is not one of shear"),
        ({"training": {"loss": "pinn"}}, {}, "training.loss"),
        ({"training": {"minutes": 1.0}}, {}, "training.minutes"),
        ({"training": {"sources": 100_000_000}}, {}, "training.sources: 100,000,000 is more than the limit, 100,000"),
        ({"training": {"steps": 10**12}}, {}, "training.steps: .* the limit, 10,000,000"),
        ({"training": {"slices": 1000, "targets": 10_000}}, {}, "points is more than the limit"),
        ({"training": {"sources": 99_999, "compile": False}}, {}, "pairs without compiling"),
        ({"training": {"sources": 99_999}, "flow": None}, {}, "shells of a radial problem"),
        ({"training": {"couplings": 64, "knots": 500}}, {}, "coefficients is more than the limit"),
        ({"training": {"slices": 3}}, {"ranks": 2}, "3 cannot be shared evenly among 2 ranks"),
        ({"training": {"slices": 2048, "targets": 1}}, {"ranks": 2048}, "ranks: 2048 is more than the"),
        ({"training": {"warps": 3}}, {}, "training.warps"),
        ({"start": [{"shape": "ball", "center": [0, 0], "radius": 1e-12}]}, {}, "other units of length"),
        pytest.param(
            {}, {"device": "cuda"}, "no CUDA", marks=pytest.mark.skipif(torch.cuda.is_available(), reason="GPU")
        ),
    ],
)
def test_mistakes_are_reported_before_training(problem, tmp_path, changes, options, cause):
    with pytest.raises(InputError, match=cause):
        training.train(problem(**changes), tmp_path / "model", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_training_and_queries_run_on_cuda(problem, small, tmp_path):
    model = network(training.train(problem(training=small), tmp_path / "model", device="cuda"))
    assert model.assess(0.02, 7).expected_error < 0.02


def test_a_run_killed_at_random_moments_resumes_to_the_same_weights(problem, small, tmp_path):
    path = toml(problem(training=small | {"steps": 60, "windows": 3}), tmp_path / "problem.toml")
    eager = f"import {pipeline.__name__} as p; p.CHECKPOINT_SECONDS = 0; {COMMAND[-1]}"
    command = [*COMMAND[:-1], eager, "train", path, "-o", tmp_path / "killed", "--resume"]
    environment, moments = os.environ | {"OMP_NUM_THREADS": "1"}, random.Random(0)
    log = tmp_path / "killed.training" / pipeline.METRICS
    for lines in (2, 5):
        with subprocess.Popen(command, env=environment) as process:
            while process.poll() is None and not (log.exists() and log.read_text().count("\n") >= lines):
                time.sleep(0.01)
            time.sleep(moments.uniform(0, 0.15))
            process.kill()
        assert not (tmp_path / "killed").exists()
    with pytest.raises(InputError, match="--resume"):
        training.train(path, tmp_path / "killed")
    killed, straight = (
        training.train(path, tmp_path / "killed", resume=True),
        training.train(path, tmp_path / "straight"),
    )
    assert (killed / bundle.WEIGHTS).read_bytes() == (straight / bundle.WEIGHTS).read_bytes()
    assert training.train(path, killed, resume=True) == killed


@pytest.fixture
def shared(problem, small):
    return problem(mass=1, flow=None, training=small | {"steps": 8, "tolerance": 0.5})


def is_the_model_of_one_rank(problem, path):
    assert len((path / pipeline.METRICS).read_text().splitlines()) == 2
    one, two = training.load(training.train(problem, path.with_name("one"))), training.load(path)
    x = torch.randn(100, 2) / 2
    return torch.allclose(two.log_density(x, 0.02), one.log_density(x, 0.02), atol=2e-4, rtol=0)


def test_two_ranks_write_the_model_of_one_and_listen_on_loopback_alone(shared, tmp_path, monkeypatch):
    def listening():
        processes = psutil.Process(), *psutil.Process().children()
        return {(each.pid, one.laddr) for each in processes for one in each.net_connections() if one.status == "LISTEN"}

    before, during, largest_error = listening(), set(), steering.largest_error
    monkeypatch.setattr(steering, "largest_error", lambda model: during.update(listening()) or largest_error(model))
    monkeypatch.setattr(ranks, "cores", lambda: 2)
    assert is_the_model_of_one_rank(shared, training.train(shared, tmp_path / "two", device="cpu", ranks=2))
    assert len({pid for pid, _ in during - before}) == 2
    assert all(ipaddress.ip_address(address.ip).is_loopback for _, address in during - before)
    assert not any(psutil.pid_exists(pid) for pid, _ in during - before if pid != os.getpid())


def as_torchrun_starts_it(rank, problem, output, environments):
    os.environ.update(environments[rank])
    if rank:
        bundle.write = State.save = None
    training.train(problem, output, device="cpu")


def test_among_the_ranks_of_torchrun_the_first_writes_the_model_of_one(shared, tmp_path, loopback):
    arguments = shared, tmp_path / "two", [loopback(0), loopback(1)]
    torch.multiprocessing.start_processes(as_torchrun_starts_it, arguments, nprocs=2, start_method="fork")
    assert is_the_model_of_one_rank(shared, tmp_path / "two")


@pytest.mark.cuda
@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two CUDA devices")
def test_two_gpus_train_to_a_tolerance(problem, small, tmp_path):
    path = training.train(problem(training=small | {"tolerance": 0.02}), tmp_path / "model", device="cuda", ranks=2)
    assert network(path).manifest.worst_trained_error <= 0.02


@pytest.fixture
def brief(problem, small):
    """Cells that hardly attract one another, which one step learns well enough."""
    return lambda **settings: problem(mass=0.1, flow=None, training=small | {"steps": 1, "windows": 1} | settings)


@pytest.mark.parametrize("tolerance", [None, 0.05])
@pytest.mark.parametrize(
    ("module", "stage"),
    [(publication, "export"), (publication, "measure"), (folders, "_exchange"), (verdict, "announce")],
)
def test_whatever_fails_after_the_last_step_resume_finishes_without_another(
    brief, tmp_path, monkeypatch, caplog, module, stage, tolerance
):
    def fail(*_):
        raise OSError("No space left on device")

    own, output = brief(tolerance=tolerance), tmp_path / "model"
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(module, stage, fail)
        training.train(own, output)
    assert "add --resume" in caplog.text
    kept = State.load(tmp_path / "model.training" / pipeline.CHECKPOINT)
    if kept.finished:
        with pytest.raises(InputError, match="finished: add --resume"):
            training.train(own, output, force=True)
    monkeypatch.setattr(trainer, "descend", fail)
    model = network(training.train(own, output, resume=True))
    assert model.manifest.worst_trained_error < 0.01
    torch.testing.assert_close(training.load(output).state_dict(), kept.model.state_dict(), atol=0, rtol=0)
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.quick
def test_the_command_fails_for_a_poor_model_and_keeps_it(problem, small, tmp_path, monkeypatch, capsys):
    path = toml(problem(mass=60.0, flow=None, training=small | {"steps": 1, "windows": 1}), tmp_path / "poor.toml")
    monkeypatch.setattr(train_command, "report", lambda: None)
    for options in ([], ["--resume"]):
        monkeypatch.setattr(sys, "argv", ["surrogate", "train", str(path), "-o", str(tmp_path / "model"), *options])
        with pytest.raises(SystemExit, match="1"):
            main()
        assert re.search(
            r"error: the error is above 0.05 in \d+% .* kept in .*model. The solver", capsys.readouterr().err
        )
    assert network(tmp_path / "model").assess(0.02).expected_error > 0.05


def test_a_stored_run_keeps_its_delta_where_the_file_gives_none(problem, small, tmp_path, monkeypatch):
    """The default may have been another when it was stored."""
    fields = {"mass": 0.1, "flow": None, "training": small | {"steps": 1, "windows": 1}}
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(publication, "measure", None)
        training.train(problem(delta=0.0123, **fields), tmp_path / "first")
    first = training.train(problem(**fields), tmp_path / "first", resume=True)
    later = training.train(problem(final_time=0.03, **fields), tmp_path / "later", base=first)
    for path in (first, later):
        assert network(path).problem.delta == surrogate.Problem.read(path / bundle.PROBLEM).delta == 0.0123


def test_a_classical_file_in_the_long_way_is_trained_under_its_own_names(tmp_path):
    (path := tmp_path / "long.toml").write_text("""
        dim = 2
        final_time = 0.02
        fields.camp = { instant = true, diffusion = 1, reaction = "amoebae" }
        training = { steps = 1, windows = 1, sources = 64, compile = false }
        [cells.amoebae]
        diffusion = 1
        taxis = { camp = 1 }
        mass = 0.1
        start = [{ shape = "ball", center = [0, 0], radius = 1 }]
    """)
    for name, source in {"file": path, "object": surrogate.Problem.read(path)}.items():
        model = network(training.train(source, tmp_path / name))
        assert (model.cells, model.fields) == (("amoebae",), ("camp",))
        assert surrogate.Problem.read(model.path / bundle.PROBLEM).equation.cells.keys() == {"amoebae"}
