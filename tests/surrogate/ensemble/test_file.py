import shutil
from operator import attrgetter
from pathlib import Path

import h5py
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersGeneral import vtkTemporalPathLineFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

import surrogate
from surrogate import InputError, read_points, write_ensemble
from surrogate.engines.noise import BLOCK
from surrogate.ensemble.draft import Progress
from surrogate.ensemble.plan import PIECE
from surrogate.tables.ensembles import read_queries

FROZEN = Path(__file__).parents[2] / "frozen" / "ensemble-1.h5"


@pytest.fixture(scope="module")
def model():
    return surrogate.load("shear")


@pytest.fixture(scope="module")
def colony():
    return surrogate.load("colony")


def queries(path, *names):
    return [tuple(query[name] for name in names) for query in read_queries(path)]


@pytest.mark.quick
def test_each_member_is_the_sample_that_its_record_describes(model, tmp_path):
    notes = []
    path = write_ensemble(
        model, tmp_path / "e.h5", n=100, t=np.array([0.01, 0.02]), A=[10, 150], replicas=2, seed=1, warn=notes.append
    )
    assert list(tmp_path.iterdir()) == [path]
    assert "A = 150 is extrapolated" in notes[0]
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["model_checksum"], file.attrs["seed"]) == (4, model.checksum, 1)
        cases = list(zip(file["t"], file["A"], file["replica"], strict=True))
        assert cases == [(t, A, replica) for t in (0.01, 0.02) for A in (10, 150) for replica in (0, 1)]
        assert len(set(file["seed"])) == 8
        for index, (t, A, _) in enumerate(cases):
            np.testing.assert_array_equal(file["particles"][index], model.sample(100, t, A, file["seed"][index]))
            assert 100 * file["mass_per_particle"][index] == pytest.approx(model.mass)
            notes = file["warnings"].asstr()[index].splitlines()
            found = file["extrapolated"][index], file["expected_error"][index], notes, file["usable"][index]
            assert found == attrgetter("extrapolated", "expected_error", "warnings", "usable")(model.assess(t, A))


def test_members_that_should_not_be_used_are_marked_and_bring_one_warning(model, tmp_path):
    with pytest.warns(surrogate.AccuracyWarning, match="2 member") as caught:
        path = write_ensemble(model.within(1), tmp_path / "e.h5", n=1, t=0.02, A=[10, 8000, 9000], warn=lambda _: None)
    with h5py.File(path) as file:
        assert (len(caught), file["usable"][:].tolist()) == (1, [True, False, False])


def test_a_member_of_several_pieces_is_one_unbroken_sample(model, tmp_path):
    steps = []
    path = write_ensemble(model, tmp_path / "e.h5", n=PIECE + 5, t=0.02, A=5, progress=lambda *step: steps.append(step))
    assert steps == [(PIECE, PIECE + 5), (PIECE + 5, PIECE + 5)]
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["particles"][0], model.sample(PIECE + 5, 0.02, 5, file["seed"][0]))


def test_a_sweep_file_keeps_its_order_and_names_a_bad_row(model, tmp_path):
    (sweep := tmp_path / "sweep.csv").write_text("A,t\n5,0.02\n7,0.01\n")
    assert queries(write_ensemble(model, tmp_path / "e.h5", n=1, sweep=sweep), "t", "A") == [(0.02, 5), (0.01, 7)]
    sweep.write_text("A,t\n5,0.02\n7,0.1\n")
    with pytest.raises(InputError, match=r"data row 2: t = 0\.1"):
        write_ensemble(model, tmp_path / "f.h5", n=1, sweep=sweep)


def test_a_sweep_goes_by_name_in_every_form_and_combines_with_lists(colony, tmp_path):
    (table := tmp_path / "sweep.csv").write_text("mu,A\n0.5,10\n2,30\n")
    for sweep in (table, {"mu": [0.5, 2], "A": [10, 30]}, [{"A": 10, "mu": 0.5}, {"mu": 2, "A": 30}]):
        path = write_ensemble(colony, tmp_path / "e.h5", n=1, sweep=sweep, t=[0.01, 0.02], chi=0.3, force=True)
        expected = [(t, A, mu, 0.3, 1) for t in (0.01, 0.02) for A, mu in ((10, 0.5), (30, 2))]
        assert queries(path, "t", "A", "mu", "chi", "width") == expected
    with pytest.raises(InputError, match="mu is given both"):
        write_ensemble(colony, tmp_path / "f.h5", n=1, sweep=table, t=0.01, mu=1)


def test_paths_are_those_of_the_model_across_pieces(colony, tmp_path, monkeypatch):
    monkeypatch.setattr("surrogate.ensemble.plan.PIECE", BLOCK)
    n, times = BLOCK + 9, [0, 0.002, 0.004]
    path = write_ensemble(colony, tmp_path / "e.h5", n=n, t=times[::-1], A=40, chi=[0, 1], paths=True, seed=3)
    assert queries(path, "t", "chi") == [(t, chi) for t in times for chi in (0, 1)]
    with h5py.File(path) as file:
        assert file.attrs["paths"]
        for chi in (0, 1):
            (seed,) = set(file["seed"][chi::2])
            np.testing.assert_array_equal(file["particles"][chi::2], colony.paths(n, times, 40, seed, chi=chi))


def test_vtk_draws_path_lines(model, tmp_path):
    path = write_ensemble(model, tmp_path / "e.h5", n=5, t=[0, 0.01, 0.02], A=[10, 50], paths=True)
    reader, lines = vtkHDFReader(), vtkTemporalPathLineFilter()
    reader.SetFileName(str(path))
    lines.SetInputConnection(reader.GetOutputPort())
    lines.SetIdChannelArray("cell")
    lines.SetMaskPoints(1)
    lines.SetMaxStepDistance(9, 9, 9)
    for t in (0, 0.01, 0.02):
        lines.UpdateTimeStep(t)
    points = vtk_to_numpy(lines.GetOutput().GetPoints().GetData())[:, :2]
    drawn = points[vtk_to_numpy(lines.GetOutput().GetLines().GetConnectivityArray())].reshape(10, 3, 2)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(drawn, file["particles"][:].reshape(3, 10, 2).swapaxes(0, 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n": 1.5}, "n = 1.5"),
        ({"seed": -1}, "seed = -1"),
        ({"replicas": 10**9}, "1000000000 members"),
        ({"t": []}, "0 members"),
        ({"t": "soon"}, "must be a number"),
        ({"sweep": [(0.01, 1)]}, "either t"),
        ({"chi": 1}, "takes no 'chi'"),
        ({"t": None, "A": None, "sweep": {"t": [0.01], "A": [1, 2]}}, "one length"),
        ({"t": None, "A": None, "sweep": [(0.01, 1), (0.02, 2)], "paths": True}, "the same times"),
        ({"workers": 1, "scheduler": "anywhere"}, "not both"),
    ],
)
def test_bad_arguments(model, tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        write_ensemble(model, tmp_path / "e.h5", **{"n": 1, "t": 0.01, "A": 1} | arguments)
    assert not list(tmp_path.iterdir())


def time_series(path):
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for step in range(reader.GetNumberOfSteps()):
        reader.SetStep(step)
        reader.Update()
        yield reader.GetTimeValue(), reader.GetOutput()


@pytest.mark.parametrize(
    ("name", "sweep", "n"),
    [("shear", [(0.02, 5), (0.01, 7), (0.02, 9)], 150_000), ("ball", [(0.01, None), (0.03, None)], 10)],
)
def test_vtk_reads_a_time_series(tmp_path, name, sweep, n):
    path = write_ensemble(surrogate.load(name), tmp_path / "e.h5", n=n, sweep=sweep, replicas=2)
    times = []
    with h5py.File(path) as file:
        for t, grid in time_series(path):
            times.append(t)
            members = np.flatnonzero(file["t"][:] == t)
            expected = np.vstack(file["particles"][members])
            points = vtk_to_numpy(grid.GetPoints().GetData())
            np.testing.assert_array_equal(points, np.pad(expected, [(0, 0), (0, 3 - expected.shape[1])]))
            np.testing.assert_array_equal(vtk_to_numpy(grid.GetCells().GetConnectivityArray()), np.arange(len(points)))
            assert (grid.GetNumberOfCells(), grid.GetCell(0).GetClassName()) == (1, "vtkPolyVertex")
            labels = {"member": members, "replica": file["replica"][members]}
            for label, values in (labels | ({"A": file["A"][members]} if name == "shear" else {})).items():
                np.testing.assert_array_equal(vtk_to_numpy(grid.GetPointData().GetArray(label)), values.repeat(n))
    assert times == sorted({t for t, _ in sweep})


def test_the_frozen_file_of_format_1_still_opens():
    assert queries(FROZEN, "t", "A") == [(0.01, 10), (0.01, 150), (0.02, 10), (0.02, 150)]
    with h5py.File(FROZEN) as file:
        np.testing.assert_array_equal(read_points(FROZEN, 2, member=3), file["particles"][3])
    assert [(t, grid.GetNumberOfPoints()) for t, grid in time_series(FROZEN)] == [(0.01, 6), (0.02, 6)]


def test_the_frozen_file_of_format_2_still_opens():
    path = FROZEN.with_name("ensemble-2.h5")
    assert queries(path, "t", "A", "chi", "mu") == [(t, 40, chi, 1) for t in (0.01, 0.02) for chi in (0, 1)]
    with h5py.File(path) as file:
        np.testing.assert_array_equal(read_points(path, 2, member=3), file["particles"][3])
    for _, grid in time_series(path):
        assert vtk_to_numpy(grid.GetPointData().GetArray("cell")).tolist() == list(range(6))


def test_the_frozen_checkpoint_of_format_1_still_reads():
    checkpoint = Progress.model_validate_json(FROZEN.with_suffix(".progress").read_bytes())
    assert (checkpoint.n, checkpoint.seed, checkpoint.done) == (6_000_000, 1, 9_145_728)


def test_newer_truncated_and_mismatched_files_are_refused(tmp_path):
    path = Path(shutil.copyfile(FROZEN, tmp_path / "e.h5"))
    with pytest.raises(InputError, match="holds 2D particles"):
        read_points(path, 3, member=0)
    with pytest.raises(InputError, match="from 0 to 3"):
        read_points(path, 2, member=4)
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 5
    with pytest.raises(InputError, match=r"e\.h5 has format 5"):
        read_points(path, 2, member=0)
    path.write_bytes(FROZEN.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"e\.h5 is truncated"):
        read_points(path, 2, member=0)
