"""MATLAB's ways to hold tracks, and the limits on a file's size."""

import gzip
import io
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile
from scipy.io import savemat

from surrogate import InputError, read_profiles
from surrogate.tables.formats import files, limits, matlab

PATHS = [np.array([[1.5, 2], [2.5, 3], [3, 5]]), np.array([[9, 8.5]]), np.array([[7, 7.5], [6, 6.5]])]
TIMES = [np.array([0.0, 1, 2]), np.array([1.0]), np.array([3.0, 4])]


def saved(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def structs(**fields):
    array = np.empty(len(next(iter(fields.values()))), [(name, object) for name in fields])
    for name, parts in fields.items():
        for index, part in enumerate(parts):
            array[name][index] = part
    return array


def version_73(**fields):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            for name, parts in fields.items():
                stored = [
                    file.create_dataset(f"#refs#/{name}{at}", data=np.atleast_2d(each).T)
                    for at, each in enumerate(parts)
                ]
                file.create_dataset(f"cells/{name}", data=[[each.ref] for each in stored], dtype=h5py.ref_dtype)

    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + saved(write)[128:]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (saved(savemat, {"cells": structs(position=PATHS, time=TIMES), "i": 3}), None),
        (saved(savemat, {"c": structs(x=[p[:, 0] for p in PATHS], y=[p[:, 1] for p in PATHS], t=TIMES)}), None),
        (version_73(xy=PATHS, time=TIMES), None),
        (
            saved(savemat, {"c": structs(a=list(map(np.column_stack, zip(TIMES, PATHS, strict=True))))["a"]}),
            {"t": 1, "x": 2, "y": 3},
        ),
    ],
    ids=["matrices", "vectors", "7.3", "cell array"],
)
def test_each_element_of_an_array_of_structs_is_a_track(read, content, columns):
    cells = read(content, columns=columns)
    assert (cells.x.tolist(), cells.t.tolist()) == (np.vstack(PATHS).tolist(), np.hstack(TIMES).tolist())
    assert cells.tracks.tolist() == [1, 1, 1, 2, 3, 3]


def test_elements_with_one_time_are_frames_and_those_with_none_are_refused(read):
    cells = read(saved(savemat, {"movie": structs(xy=PATHS, t=[0.5, 1, 2])}))
    assert (cells.t.tolist(), cells.tracks) == ([0.5, 0.5, 0.5, 1, 2, 2], None)
    with pytest.raises(InputError, match="may be tracks or frames"):
        read(saved(savemat, {"movie": structs(xy=PATHS)}))


def test_u_track_with_a_gap_a_late_start_and_a_split(read):
    def segment(*points):
        return np.hstack([[*point, 0, 1, 0, 0, 0, 0] if point else [np.nan] * 8 for point in points])

    coordinates = [segment((1, 2), None, (3, 4)), np.array([segment((5, 6), (7, 8)), segment(None, (9, 9))])]
    events = [[[1, 1, 1, np.nan], [3, 2, 1, np.nan]], [[4, 1, 1, np.nan], [5, 1, 2, 1], [5, 2, 1, np.nan]]]
    cells = read(saved(savemat, {"tracksFinal": structs(tracksCoordAmpCG=coordinates, seqOfEvents=events)}), None)
    assert cells.x.tolist() == [[1, 2], [3, 4], [5, 6], [7, 8], [9, 9]]
    assert (cells.t.tolist(), cells.counts_frames, cells.tracks.tolist()) == ([1, 3, 4, 5, 5], True, [1, 1, 2, 2, 3])


def test_the_cells_of_an_array_of_frames_are_tracks_if_they_follow_paths(read):
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(50, 2)) + 0.1 * rng.normal(size=(4, 50, 2)).cumsum(axis=0)
    assert read(saved(np.savez, paths=paths, t=range(4))).tracks.tolist() == [*range(50)] * 4
    assert read(saved(np.savez, paths=rng.normal(size=(4, 50, 2)), t=range(4))).tracks is None


def stray_cell(buffer):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer)


def long_sheet(buffer):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", " " * ZEROS.nbytes)


ZEROS = np.zeros((100_000, 2))
PACKED = {
    "gzip": lambda: gzip.compress(b"0,0\n" * 400_000),
    "npz": lambda: saved(np.savez_compressed, x=ZEROS),
    "mat": lambda: saved(savemat, {"x": ZEROS}, do_compression=True),
    "Parquet": lambda: pd.DataFrame(ZEROS, columns=["x", "y"]).to_parquet(),
    "xlsx": lambda: saved(long_sheet),
    "xlsx with a stray cell": lambda: saved(stray_cell),
    "TIFF": lambda: saved(tifffile.imwrite, ZEROS, compression="zlib"),
}


@pytest.mark.parametrize("kind", PACKED)
def test_a_small_file_that_unpacks_beyond_the_limit_is_refused(monkeypatch, tmp_path, kind):
    for module in (limits, files, matlab):
        monkeypatch.setattr(module, "MOST_BYTES", 1_000_000)
    (path := tmp_path / "packed").write_bytes(PACKED[kind]())
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match="beyond the limit of 1 MB when unpacked"):
        read_profiles(path)


def test_too_many_lines_are_refused(read):
    with pytest.raises(InputError, match="limit of 3,000,000 lines"):
        read(gzip.compress(b"0,0\n" * 3_000_001))
