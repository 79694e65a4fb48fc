"""Whatever happens on the way, an ensemble ends as the same bytes."""

import filecmp
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from distributed import LocalCluster

import surrogate
from surrogate import InputError, write_ensemble
from surrogate.engines.noise import BLOCK
from surrogate.ensemble import draft, workers

JOB = {"n": 40_000, "t": [0.005, 0.01], "A": [5, 50], "replicas": 8, "seed": 7}
ARGUMENTS = ["ensemble", "-n", "40000", "-t", "0.005,0.01", "-A", "5,50", "--replicas", "8", "--seed", "7"]
FROZEN = Path(__file__).parents[2] / "frozen"
SIZE = 40_000 * 32 * 8


@pytest.fixture(scope="module")
def model():
    return surrogate.load("shear")


@pytest.fixture(scope="module")
def expected(model, tmp_path_factory):
    return write_ensemble(model, tmp_path_factory.mktemp("expected") / "e.h5", **JOB)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "e.h5"


def command(path, *flags, prelude="pass"):
    """The real command, with a checkpoint after every piece so that a small job has many."""
    code = f"from surrogate import cli; from surrogate.ensemble import draft; draft.CHECKPOINT_SECONDS = 0; {prelude}"
    return [sys.executable, "-c", f"{code}; cli.main()", *ARGUMENTS, "-o", str(path), *flags]


def interrupt(model, path, monkeypatch, **changes):
    def stop_halfway(done, total):
        if 2 * done >= total:
            raise KeyboardInterrupt

    monkeypatch.setattr(draft, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        write_ensemble(model, path, progress=stop_halfway, **JOB | changes)


def assert_finished(path, expected):
    assert filecmp.cmp(path, expected, shallow=False)
    assert list(path.parent.iterdir()) == [path]


def test_kills_at_random_moments_resume_to_the_same_file(model, path, expected):
    path.write_text("an older result")
    partial = draft.Draft(path).partial
    kills = 0
    for size in sorted(random.Random(0).sample(range(SIZE * 3 // 4), 5)):
        with subprocess.Popen(command(path, "--resume", "--force")) as process:
            while (
                process.poll() is None
                and sum(each.stat().st_size for each in partial.parent.glob(partial.name)) <= size
            ):
                time.sleep(0.001)
            process.kill()
        if not partial.exists() or h5py.is_hdf5(partial):  # It outran the kill, and so must be whole.
            assert filecmp.cmp(partial if partial.exists() else path, expected, shallow=False)
            break
        kills += 1
        assert path.read_text() == "an older result"
    assert kills
    write_ensemble(model, path, resume=True, force=True, **JOB)
    assert_finished(path, expected)


def test_a_write_that_fails_is_one_line_and_can_be_resumed(model, path, expected):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({SIZE // 2}, {SIZE // 2}))"
    result = subprocess.run(command(path, prelude=limit), capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (1, f"error: {path}: File too large; use --resume to go on\n")
    assert not path.exists()
    assert not h5py.is_hdf5(draft.Draft(path).partial)
    write_ensemble(model, path, resume=True, **JOB)
    assert_finished(path, expected)


def test_resuming_skips_what_is_done_and_recalls_the_seed(model, path, expected, monkeypatch):
    interrupt(model, path, monkeypatch)
    for remaining in (16, 0):
        steps = []
        write_ensemble(model, path, resume=True, progress=lambda *step: steps.append(step), **JOB | {"seed": None})  # noqa: B023
        assert len(steps) == remaining
        assert_finished(path, expected)
    with pytest.raises(InputError, match="already exists"):
        write_ensemble(model, path, resume=True, **JOB | {"n": 5})


def test_an_unfinished_file_is_neither_lost_nor_mixed_with_another_job(model, path, expected, monkeypatch):
    interrupt(model, path, monkeypatch, seed=8)
    with pytest.raises(InputError, match="--resume to finish"):
        write_ensemble(model, path, **JOB)
    for change, key in [({"seed": 7}, "seed"), ({"n": 5}, "n"), ({"A": [5, 51]}, "sweep")]:
        with pytest.raises(InputError, match=f"another {key};"):
            write_ensemble(model, path, resume=True, **JOB | {"seed": 8} | change)
    with pytest.raises(InputError, match="unfinished ensemble"):
        surrogate.read_points(draft.Draft(path).partial, 2)
    os.truncate(draft.Draft(path).partial, 1000)
    with pytest.raises(InputError, match="shorter"):
        write_ensemble(model, path, resume=True, **JOB | {"seed": 8})
    write_ensemble(model, path, force=True, **JOB)
    assert_finished(path, expected)


@pytest.mark.parametrize(("version", "exported_again"), [(1, False), (1, True), (2, False)])
def test_an_unfinished_file_of_an_earlier_format_resumes(path, tmp_path_factory, version, exported_again):
    job = {"n": 20, "t": [0.005, 0.01], "A": [6, 9], "replicas": 2, "warn": lambda note: None}
    model, unfinished = surrogate.load(FROZEN / "bundle-1"), draft.Draft(path)
    shutil.copyfile(FROZEN / f"draft-{version}.h5.partial", unfinished.partial)
    journal = (FROZEN / f"draft-{version}.h5.progress").read_text()
    assert model.checksum in journal
    unfinished.journal.write_text(journal.replace(model.checksum, "0" * 64) if exported_again else journal)
    with pytest.raises(InputError, match="another model"):
        write_ensemble(surrogate.load("shear"), path, resume=True, **job)

    steps = []
    write_ensemble(model, path, resume=True, progress=lambda *step: steps.append(step), **job)
    assert (steps[0], list(path.parent.iterdir())) == ((100, 160), [path])
    fresh = write_ensemble(model, tmp_path_factory.mktemp("fresh") / "e.h5", seed=1, **job)
    with h5py.File(path) as resumed, h5py.File(fresh) as whole:
        assert resumed["particles"][:4].tobytes() == (FROZEN / f"draft-{version}.h5.partial").read_bytes()[-640:]
        np.testing.assert_allclose(resumed["particles"], whole["particles"], atol=1e-4)


def test_paths_resume_on_dask_to_the_same_file(model, path, tmp_path_factory, monkeypatch):
    monkeypatch.setattr("surrogate.ensemble.plan.PIECE", 1)
    job = {"n": 20_000, "t": [0.001, 0.002], "A": 5, "replicas": 3, "paths": True}
    whole = write_ensemble(model, tmp_path_factory.mktemp("whole") / "e.h5", **JOB | job)
    interrupt(model, path, monkeypatch, **job)
    assert draft.Draft(path).checkpoint().done == 2 * (20_000 + BLOCK)
    with pytest.raises(InputError, match="another sweep"):
        write_ensemble(model, path, resume=True, **JOB | job | {"paths": False})
    write_ensemble(model, path, resume=True, workers=1, **JOB | job)
    assert_finished(path, whole)


def test_workers_are_sent_the_device_that_was_requested(path):
    model = surrogate.load("shear", device="auto", engine="onnx")
    settings = {"protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, host="127.0.0.1", **settings) as cluster:
        write_ensemble(model, path, n=1, t=0.01, A=5, scheduler=cluster.scheduler_address)
    (theirs,) = workers._loaded.values()
    assert (theirs.requested["device"], theirs.engine) == ("auto", model.engine)


def test_a_second_writer_is_refused(model, path, expected):
    def intrude(done, total):
        if done == total:
            with pytest.raises(InputError, match="another process"):
                write_ensemble(model, path, force=True, **JOB)

    write_ensemble(model, path, progress=intrude, **JOB)
    assert_finished(path, expected)


def test_a_job_that_drew_nothing_does_not_block_the_next(model, path, expected):
    with pytest.raises(InputError, match="no Dask scheduler"):
        write_ensemble(model, path, scheduler="nonsense://", **JOB)
    write_ensemble(model, path, **JOB)
    assert_finished(path, expected)


def test_a_local_cluster_stays_on_loopback_and_gives_the_same_file(model, path, expected):
    addresses, others = set(), set(psutil.Process().children())

    def look(done, total):
        if 2 * done == total:
            for process in (psutil.Process(), *set(psutil.Process().children()) - others):
                addresses.update(each.laddr.ip for each in process.net_connections() if each.status == "LISTEN")

    write_ensemble(model, path, workers=1, progress=look, **JOB)
    assert addresses == {"127.0.0.1"}
    assert_finished(path, expected)


def test_an_existing_cluster_survives_the_loss_of_a_worker(model, path, expected):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        victims = [nanny.pid for nanny in cluster.workers.values()][:1]

        def kill(done, total):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        write_ensemble(model, path, scheduler=cluster.scheduler_address, progress=kill, **JOB)
    assert not victims
    assert_finished(path, expected)
