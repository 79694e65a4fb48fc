"""Ensembles that the solver draws, whose masses and errors are known only as the work goes on."""

import filecmp
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import surrogate
from surrogate import InputError, Problem, write_ensemble
from surrogate.ensemble import draft, plan
from surrogate.tables.ensembles import read_queries

POND = Path(__file__).parents[1] / "pond.toml"
FROZEN = Path(__file__).parents[2] / "frozen"
JOB = {"n": 20, "t": [0.5, 1], "growth": [0, 0.4, 2], "of": "algae", "seed": 3}


@pytest.fixture(scope="module")
def pond():
    return surrogate.load(POND)


@pytest.fixture(scope="module")
def whole(pond, tmp_path_factory):
    return write_ensemble(pond, tmp_path_factory.mktemp("whole") / "e.h5", **JOB)


def interrupt(model, path, monkeypatch):
    def stop(done, total):
        if done == 80:
            raise KeyboardInterrupt

    monkeypatch.setattr(draft, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        write_ensemble(model, path, progress=stop, **JOB)


@pytest.mark.quick
def test_the_mass_of_a_particle_follows_the_time_and_the_member(pond, whole):
    with h5py.File(whole) as file:
        t, growth = file["t"][:], file["growth"][:]
        np.testing.assert_allclose(20 * file["mass_per_particle"][:], 2 * np.exp(growth * t), 2e-3)
        assert (file.attrs["engine"], file.attrs["of"], "mass" in file.attrs) == ("solver", "algae", False)
        assert Problem.model_validate_json(file.attrs["problem"]) == pond.problem
        assert (file["expected_error"][:] <= 1e-3).all() and len(set(file["seed"])) == 6
        for query, seed, cells in zip(read_queries(whole), file["seed"], file["particles"], strict=True):
            np.testing.assert_allclose(cells, pond.sample(20, seed=seed, of="algae", **query), atol=1e-6)


def test_a_sweep_in_any_order_keeps_each_mass_with_its_member(pond, tmp_path):
    sweep = {"t": [1, 0.5, 1], "growth": [0, 1, 2]}
    with h5py.File(write_ensemble(pond, tmp_path / "e.h5", n=1, sweep=sweep, of="algae", replicas=2)) as file:
        np.testing.assert_allclose(file["mass_per_particle"], 2 * np.exp([0, 0, 0.5, 0.5, 2, 2]), 2e-3)


def test_marked_cells_keep_the_mass_of_the_start(pond, tmp_path):
    with h5py.File(write_ensemble(pond, tmp_path / "e.h5", **JOB | {"growth": 1}, paths=True)) as file:
        np.testing.assert_allclose(file["mass_per_particle"], 2 / 20, 1e-3)
        paths = pond.paths(20, [0.5, 1], seed=file["seed"][0], growth=1, of="algae")
        np.testing.assert_allclose(file["particles"], paths, atol=1e-6)


@pytest.mark.parametrize("workers", [None, 1])
def test_resuming_gives_the_same_file_and_solves_only_the_rest(pond, whole, tmp_path, monkeypatch, workers):
    interrupt(pond, path := tmp_path / "e.h5", monkeypatch)
    asked, findings = set(), plan.findings
    monkeypatch.setattr(plan, "findings", lambda *given: asked.add(given[1]["growth"]) or findings(*given))
    write_ensemble(pond, path, resume=True, workers=workers, **JOB)
    assert asked == (set() if workers else {2})
    assert filecmp.cmp(path, whole, shallow=False)
    assert list(tmp_path.iterdir()) == [path]


def test_another_population_or_problem_is_never_taken_for_the_job(pond, whole, tmp_path, monkeypatch):
    (other := tmp_path / "pond.toml").write_text(POND.read_text().replace("growth * algae", "-growth * algae"))
    interrupt(pond, path := tmp_path / "e.h5", monkeypatch)
    for model, of in [(pond, "grazers"), (surrogate.load(other), "algae")]:
        with pytest.raises(InputError, match="another model or population"):
            write_ensemble(model, path, resume=True, **JOB | {"of": of})
        with pytest.raises(InputError, match="already exists"):
            write_ensemble(model, whole, resume=True, **JOB | {"of": of})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"of": None}, "name one"), ({"of": "light"}, "is a field"), ({"of": "grazers", "t": 0}, "no 'grazers' cells")],
)
def test_a_refused_job_leaves_nothing(pond, tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        write_ensemble(pond, tmp_path / "e.h5", **JOB | changes)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("paths", [False, True])
def test_a_trained_model_leaves_members_beyond_the_tolerance_to_the_solver(tmp_path, paths):
    model, job = surrogate.load("shear"), {"n": 50, "t": [0.002, 0.02], "A": [50, 600], "seed": 0, "paths": paths}
    with h5py.File(write_ensemble(model, tmp_path / "e.h5", **job, warn=lambda _: None)) as file:
        assert (file["answered_by"].asstr()[:] == "solver").tolist() == [False, paths, False, True]
        assert (file["shape_error"][:] <= [0.05, 0.05, 0.05, 0.001]).all() and file["extrapolated"][3]
        solver, seed = model.solver(), file["seed"][3]
        cells = solver.paths(50, job["t"], 600, seed)[1] if paths else solver.sample(50, 0.02, 600, seed)
        np.testing.assert_allclose(file["particles"][3], cells, atol=1e-3)


def test_the_frozen_file_of_format_4_still_opens():
    path = FROZEN / "ensemble-4.h5"
    assert read_queries(path) == [{"t": t, "growth": growth} for t in (0.5, 1) for growth in (0, 0.4, 2)]
    with h5py.File(path) as file:
        np.testing.assert_array_equal(surrogate.read_points(path, 1, member=5), file["particles"][5])
        again = surrogate.load(Problem.model_validate_json(file.attrs["problem"]))
        size = again.population(1, growth=2, of=file.attrs["of"])
        assert size == pytest.approx(20 * file["mass_per_particle"][5], rel=2e-3)


def test_the_frozen_unfinished_file_of_format_4_resumes(pond, tmp_path):
    for ending in ("partial", "progress"):
        shutil.copyfile(FROZEN / f"draft-4.h5.{ending}", tmp_path / f"e.h5.{ending}")
    with h5py.File(write_ensemble(pond, tmp_path / "e.h5", resume=True, **JOB)) as file:
        np.testing.assert_allclose(20 * file["mass_per_particle"][:], 2 * np.exp(file["growth"][:] * file["t"]), 2e-3)
        with h5py.File(FROZEN / "ensemble-4.h5") as frozen:
            np.testing.assert_array_equal(file["particles"][:2], frozen["particles"][:2])
