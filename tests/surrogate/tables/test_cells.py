"""Tables as trackers and image tools save them. Each holds the same three cells."""

import io
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from surrogate import Cells, InputError, Units, load, read_points
from surrogate.inference.estimate import measure

X = [[12.5, 3.25], [7.0, 9.5], [13.5, 4.0]]
COLUMNS = {"y": [3.25, 9.5, 4.0], "x": [12.5, 7.0, 13.5], "t": [0.5, 0.5, 1.5], "track": [4, 9, 4]}


def lay_out(header, row):
    """The header, and a row for each cell. `n` counts from 1, and so does `frame1`."""
    cells = enumerate(zip(*COLUMNS.values(), strict=True), start=1)
    rows = [row.format(n=n, x=x, y=y, t=t, track=k, frame=int(t), frame1=int(t) + 1) for n, (y, x, t, k) in cells]
    return "\n".join([header, *rows, ""])


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def matlab_73(**variables):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            for name, value in variables.items():
                file[name] = np.atleast_2d(value).T

    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + saved(write)[128:]


TIMES, FROM_0, FROM_1 = COLUMNS["t"], [0, 0, 1], [1, 1, 2]
ROWS = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
TRACKMATE = lay_out(
    "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS,ELLIPSE_X0,ELLIPSE_Y0\n"
    "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Radius,Ellipse center x0,Ellipse center y0\n"
    "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,R,El. x0,El. y0\n"
    ",,,(quality),(micron),(micron),(micron),(sec),,(micron),(micron),(micron)",
    "ID{n},{n},{track},8.1,{x},{y},0.0,{t},{frame},2.5,0.{n},-0.{n}",
)
IMARIS = lay_out(
    " \nPosition\n ==================== \nPosition X,Position Y,Position Z,Unit,Category,Collection,Time,TrackID,ID,",
    "{x},{y},0.5,um,Spot,Position,{frame1},100000000{track},{n},",
)
TRACKED = {  # the file, and its times
    "TrackMate": (TRACKMATE, TIMES),
    "TrackMate, joined": (TRACKMATE.replace("ID3", TRACKMATE[: TRACKMATE.index("ID1")] + "ID3"), TIMES),
    "TrackMate 6": (
        lay_out(" ,Label,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME", "{n},a,{n},{track},{x},{y},0,{frame}"),
        FROM_0,
    ),
    "TrackMate, uncalibrated": (
        lay_out("TRACK_ID,POSITION_X,POSITION_Y,POSITION_T\n,(pixel),(pixel),(frame)", "{track},{x},{y},{frame}.0"),
        FROM_0,
    ),
    "frames as the unit": (lay_out("track,x,y,t [frames]", "{track},{x},{y},{frame}"), FROM_0),
    "Imaris": (IMARIS, FROM_1),
    "Imaris, in capitals": (IMARIS.upper(), FROM_1),
    "Imaris, with numbered time points": (IMARIS.replace("Collection,Time,", "Set,TimePointID,"), FROM_1),
    "Imaris, with births": (
        lay_out("Position X,Position Y,Collection,Birth [s],Death [s],TrackID", "{x},{y},Position,{t},{n},{track}"),
        TIMES,
    ),
    "Cell-ACDC": (
        lay_out("frame_i,track,x_centroid,y_centroid,GFP_mean_zSlice", "{frame},{track},{x},{y},15{n}"),
        FROM_0,
    ),
    "ilastik": (lay_out("frame,trackId,Object_Center_0,Object_Center_1", "{frame},{track},{x},{y}"), FROM_0),
    "CellProfiler": (
        lay_out(
            "Image,Cells,Cells,Cells,Cells,Cells,Cells,Cells,Cells,Cells,Cells\n"
            "ImageNumber,ObjectNumber,AreaShape_BoundingBoxMaximum_X,AreaShape_Center_X,AreaShape_Center_Y,"
            "Location_Center_X,Location_Center_Y,Location_Center_Z,TrackObjects_Label_50,"
            "TrackObjects_ParentImageNumber_50,TrackObjects_TrajectoryX_50",
            "{frame1},{n},99,{x},{y},{x},{y},0,{track},{frame},0.{n}",
        ),
        FROM_1,
    ),
    "ImageJ's Manual Tracking": (
        lay_out(" \tTrack n°\tSlice n°\tX\tY\tDistance", "{n}\t{track}\t{frame1}\t{x}\t{y}\t-1").encode("cp1252"),
        FROM_1,
    ),
    "trackpy": (
        lay_out("frame,y,x,mass,size,ecc,signal,frame,particle", "{frame},{y},{x},210.5,2.1,0.1,9,{frame},{track}"),
        FROM_0,
    ),
    "napari's tracks": (lay_out("track_id,t,y,x", "{track},{t},{y},{x}"), TIMES),
    "units in the labels": (lay_out("Particle;time_s;pos_x_um;pos_y_um", "cell {track};{t};{x};{y}"), TIMES),
    "xlsx": (workbook(Notes=[["Dish", 3]], Cells=[["Observed cells"], [], *ROWS]), TIMES),
    "Parquet": (pd.DataFrame(COLUMNS).to_parquet(), TIMES),
    "npz of columns": (saved(lambda file: np.savez_compressed(file, **COLUMNS, exposure=2.0)), TIMES),
    "npz of a matrix": (saved(lambda file: np.savez(file, x=X, time=TIMES, track=COLUMNS["track"])), TIMES),
    "mat of columns": (saved(lambda file: savemat(file, COLUMNS | {"note": "dish 3"}, oned_as="column")), TIMES),
    "mat of a struct": (saved(lambda file: savemat(file, {"data": COLUMNS})), TIMES),
    "mat 7.3": (matlab_73(xy=X, t=TIMES, track=COLUMNS["track"]), TIMES),
}
UNTRACKED = {
    "ImageJ": (
        lay_out(" ,Area,X,Y,XM,YM,BX,BY,%Area,Slice,FeretX,FeretY", "{n},31,{x},{y},1,1,2,2,100,{frame1},3,3"),
        FROM_1,
    ),
    "ImageJ's hyperstack": (lay_out(" ,XM,YM,Ch,Slice,Frame", "{n},{x},{y},1,{n},{frame1}"), FROM_1),
    "QuPath": (
        lay_out(
            "Image\tObject ID\tClassification\tCentroid X µm\tCentroid Y µm\tTime index\tNucleus: Area µm^2",
            "dish 1.tif\tab-{n}\tTumor: 1 +\t{x}\t{y}\t{frame}\t20.5",
        ),
        FROM_0,
    ),
    "labels with spaces": (lay_out("Cell Y Position\tCell X Position", "{y}\t{x}"), None),
    "percentages": (lay_out("cell\tcover\tx\ty", "{n}\t7.5 %\t{x}\t{y}"), None),
    "marks in text": (lay_out("well,x,y", "plate 2 # {n},{x},{y}  # checked"), None),
    "napari's points": (lay_out("index,axis-0,axis-1", "{n}.0,{y},{x}"), None),
    "napari's points in one plane": (lay_out("index,axis-0,axis-1,axis-2", "{n}.0,5.0,{y},{x}"), None),
    "scikit-image": (
        lay_out("label,bbox-0,centroid_weighted-0,centroid_weighted-1,centroid-0,centroid-1", "{n},1,2,3,{y},{x}"),
        None,
    ),
    "scikit-image with underscores": (lay_out("centroid_0,centroid_1", "{y},{x}"), None),
    "MATLAB's regionprops": (lay_out("Area,Centroid_1,Centroid_2", "3{n},{x},{y}"), None),
    "R's placeholders": (lay_out('"","V1","V2"', '"{n}",{x},{y}'), None),
    "a blank time": (lay_out("x,y,time,T cell", "{x},{y},,{n}"), None),
}


@pytest.mark.parametrize("name", TRACKED | UNTRACKED)
def test_tables_as_tools_save_them(read, name):
    content, times = (TRACKED | UNTRACKED)[name]
    cells = read(content)
    assert cells.x.tolist() == X
    assert (None if cells.t is None else cells.t.tolist()) == times
    assert cells.counts_frames == (times in (FROM_0, FROM_1))
    if name in TRACKED:
        assert cells.tracks[0] == cells.tracks[2] != cells.tracks[1]
    else:
        assert cells.tracks is None


def test_an_images_axes_are_read_last_first(read):
    volume = lay_out("index,axis-0,axis-1,axis-2", "{n},{frame},{y},{x}")
    assert read(volume, 3).x.tolist() == np.column_stack([X, FROM_0]).tolist()
    film = read(volume, columns={"t": "axis-0"})
    assert (film.x.tolist(), film.t.tolist(), film.counts_frames) == (X, FROM_0, True)
    assert read(lay_out("axis-0,axis-1,axis-2,axis-3", "{frame},{n},{y},{x}"), 3).t.tolist() == FROM_0


@pytest.mark.parametrize(
    ("content", "dim", "message", "columns"),
    [
        (lay_out(" ,Area,Mean", "{n},{x},{y}"), 2, r"among \['', 'Area', 'Mean'\]", ["Area", "Mean"]),
        (lay_out("Area Mean", "{x} {y}"), 2, "no column is named x", ["Area", "Mean"]),
        (lay_out('"len" "wid"', '"{n}" {x} {y}'), 2, "no column is named x", ["len", "wid"]),
        (lay_out("# area,mean", "{x},{y}"), 2, "no column is named x", ["1", "2"]),
        (lay_out("FeretX,FeretY", "{x},{y}"), 2, "no column is named x", ["feretx", "ferety"]),
        (lay_out("Velocity X,Velocity Y", "{x},{y}"), 2, "no column is named x", {"x": 1, "y": 2}),
        (lay_out("A_X,A_Y,B_X,B_Y", "1,2,{x},{y}"), 2, r"each of \['A_X', 'B_X'\] could be x", ["B_X", "B_Y"]),
        (lay_out("Pos X,Pos Y,Pos Z", "{x},{y},{n}"), 2, "'Pos Z' varies", ["Pos X", "Pos Y"]),
        (lay_out("axis-0,axis-1,axis-2", "{n},{y},{x}"), 2, "'axis-0' varies", ["axis-2", "axis-1"]),
        (lay_out("index,axis-0,axis-1", "{n},{y},{x}"), 3, "no column is named z", {}),
        (lay_out("# t x y", "{t} {x} {y}"), 3, "no column is named z", {}),
        (lay_out("x,y,t (s),t (min)", "{x},{y},{t},{n}"), 2, "could be t", {"t": "t (s)"}),
        (lay_out("x,y,time", "{x},{y},12:0{n}"), 2, "'time' holds text, such as '12:01'", {"t": None}),
        (lay_out("x,y,z_corrected", "{x},{y},{t}"), 2, "'z_corrected' may be z", {"z": None}),
        (lay_out("x [um],y [mm]", "{x},{y}"), 2, r"different units, \['mm', 'um'\]", ["x", "y"]),
        (lay_out("x,y,acquisition time", "{x},{y},{t}"), 2, "may hold the time", {"t": "acquisition time"}),
        (lay_out("X,Y,Position X [µm],Position Y [µm]", "{n}1,{n}2,{x},{y}"), 2, "'X', 'Position X", [3, 4]),
        (lay_out("x,y,x_um,y_um", "{n}1,{n}2,{x},{y}"), 2, "'x', 'x_um'", ["x_um", "y_um"]),
        (lay_out("x,y,count", "{x},{y},{n}"), 2, "a column 'count'", {"count": None}),
        (lay_out("", "{t},{y},{x}"), 2, "expected the 2 column", {"x": 3, "y": 2, "t": 1}),
        (saved(lambda file: np.save(file, np.c_[TIMES, X])), 2, r"shape \(3, 3\)", {"x": 2, "y": 3, "t": 1}),
    ],
)
def test_an_unsafe_guess_is_refused_until_the_columns_are_picked(read, content, dim, message, columns):
    with pytest.raises(InputError, match=message):
        read(content, dim)
    assert read(content, columns=columns).x.tolist() == X


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"t": "clock"}, "no column is named clock"),
        ({"x": "left", "y": "up"}, "no column is named left"),
        ({"t": 13}, "no column is named 13"),
        ({"t": 0}, "no column is named 0"),
        ({"t": "POSITION_X", "x": "POSITION_X"}, "cannot stand for two"),
        ({"z": "POSITION_Z"}, "'z' is not one of x, y, t, track and group"),
        (["POSITION_X"], "must list 2 labels"),
    ],
)
def test_columns_that_cannot_be_picked(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(TRACKMATE, columns=columns)


def test_picks_override_the_guesses(read):
    cells = read(TRACKMATE, columns={"t": "FRAME", "track": None})
    assert (cells.t.tolist(), cells.counts_frames, cells.tracks) == (FROM_0, True, None)


def test_groups_are_read_picked_and_kept(read):
    assert read(lay_out("group,x,y", "{frame},{x},{y}")).groups.tolist() == FROM_0
    cells = read(lay_out("day of week,x,y", "d{frame},{x},{y}"), columns={"group": 1})
    assert cells.rows(np.array([2, 0])).groups.tolist() == ["d1", "d0"]


def test_the_dimension_is_found_from_the_file(read):
    assert read(TRACKMATE, None).x.tolist() == X
    deep = lay_out("x,y,z", "{x},{y},{frame}")
    assert read(deep, None).x.tolist() == np.column_stack([X, FROM_0]).tolist()
    assert read(deep, None, columns=["x", "y"]).x.tolist() == X
    assert read(deep, None, columns={"z": None}).x.tolist() == X
    volume = np.column_stack([X, TIMES])
    for unlabelled in (lay_out("", "{x},{y},{t}"), lay_out("", "{n},{x},{y},{t}"), saved(lambda f: np.save(f, volume))):
        assert read(unlabelled, None).x.tolist() == volume.tolist()
    assert read(lay_out("", "{n},{x},{y}"), None).x.tolist() == X


def test_whole_numbers_in_a_first_column_without_a_label_may_be_frames(read):
    with pytest.raises(InputError, match="whole numbers may be frames or tracks"):
        read(lay_out("", "{frame},{x},{y}") * 4, 3)


def test_only_a_z_of_the_same_thing_is_a_coordinate(read):
    content = lay_out("nucleus_x,nucleus_y,GFP_mean_zSlice,nucleus_z_um", "{x},{y},{n},{t}")
    assert read(content, 3).x[:, 2].tolist() == TIMES
    with pytest.raises(InputError, match="no column is named z"):
        read(content.replace("nucleus_z_um", "area"), 3)


@pytest.mark.parametrize("name", ["TrackMate", "Imaris", "CellProfiler", "ImageJ's Manual Tracking", "trackpy"])
def test_a_trackers_own_table_leaves_no_doubt(read, name):
    read(TRACKED[name][0])
    assert read.notes == []


@pytest.mark.parametrize(
    ("times", "asked", "between"),
    [
        (1.7e9 + 20 * np.arange(4), 1.7e9 + 20, 1.7e9 + 10),
        (738000.5 + np.arange(4) / 4320, 738000.5 + 1 / 4320, 738000.5001),
        (np.float32([1000.0, 1000.1, 1000.2, 1000.3]).astype(float), 1000.1, 1000.15),
        (np.float32([0.01, 0.02, 0.03, 0.04]).astype(float), 0.02, 0.0201),
    ],
)
def test_a_time_selects_one_frame_however_long_the_clock_has_run(times, asked, between):
    cells = Cells(np.arange(8.0).reshape(4, 2), times)
    assert cells.at(asked, lambda _: None).x.tolist() == [[2, 3]]
    with pytest.raises(InputError, match="no row has t"):
        cells.at(between)


def test_spots_on_no_track_are_kept(read):
    tracks = read(TRACKMATE.replace("ID2,2,9,", "ID2,2,,").replace("ID3,3,4,", "ID3,3,None,")).tracks
    np.testing.assert_array_equal(tracks, [4, np.nan, np.nan])


def test_points_tell_when_they_pool_groups_or_times(read, tmp_path):
    assert read(lay_out("Image,x,y", "dish{n}.tif,{x},{y}")).groups.tolist() == ["dish1.tif", "dish2.tif", "dish3.tif"]
    with pytest.warns(UserWarning, match="in 3 groups, which these points pool"):
        read_points(tmp_path / "table", 2)
    read(TRACKMATE)
    with pytest.warns(UserWarning) as caught:
        read_points(tmp_path / "table", 2)
    assert "at 2 times" in str(caught[-1].message)


def test_sheets_and_arrays_are_chosen_by_name_where_several_fit(read):
    for content in (workbook(a=ROWS[:2], b=ROWS), saved(lambda file: np.savez(file, a=np.zeros((3, 2)), b=X))):
        for sheet in (None, "c"):
            with pytest.raises(InputError, match=r"\['a', 'b'\]; choose one with --sheet"):
                read(content, sheet=sheet)
        assert read(content, sheet="b").x.tolist() == X


def test_an_array_of_frames_takes_a_time_for_each(read):
    cells = read(saved(lambda file: np.savez(file, paths=[X, X], t=[0.5, 1.5])))
    assert (cells.x.tolist(), cells.t.tolist()) == (X + X, [0.5] * 3 + [1.5] * 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(a=[*ROWS, [True, 1, 2, 3]]), "line 5, column y"),
        (workbook(a=[["Area", "Mean"], [1, 2]]), "no column is named x"),
        (workbook(), "no sheets"),
        (pd.DataFrame({"x": ["1"], "y": [1]}).to_parquet(), "column x, row 0"),
        (saved(lambda file: np.savez(file, x=[1, 2, 3], y=[1, 2])), "not one value for each row"),
        (saved(lambda file: np.savez(file, x=X, t=[1, 2])), "not one value for each row"),
        (saved(lambda file: np.savez(file, x=np.array([{}]))), "never loaded"),
        (saved(lambda file: np.savez(file, area=[1, 2, 3], mean=[1, 2, 3])), r"\['area', 'mean'\]"),
        (saved(lambda file: savemat(file, {"xy": np.transpose(X)})), "transpose"),
        (saved(lambda file: savemat(file, {"note": "text"})), "writetable"),
        (saved(lambda file: zipfile.ZipFile(file, "w").writestr("a.csv", "x,y")), "unpack it"),
        *((TRACKED[name][0][:-40], "starts like") for name in ("xlsx", "Parquet", "npz of columns", "mat 7.3")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_binary_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("name", "module", "kind"), [("xlsx", "python_calamine", "workbook"), ("Parquet", "pyarrow.parquet", "Parquet")]
)
def test_a_missing_library_is_named_with_the_remedy(read, monkeypatch, name, module, kind):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"{kind}.*\[tables\] extra"):
        read(TRACKED[name][0])


def test_a_time_selects_rows_or_dates_the_only_frame():
    cells, notes = Cells(np.array(X), np.array(TIMES), np.array([4, 9, 4])), []
    late = cells.at(1.5, notes.append)
    assert (late.x.tolist(), late.tracks.tolist()) == (X[2:], [4])
    assert "1 of 3 rows" in notes[0]
    assert Cells(np.array(X), np.full(3, 7.0), counts_frames=True).at(2).t.tolist() == [2, 2, 2]
    with pytest.raises(InputError, match=r"no row has t = 2: the data were seen or drawn at t = 1\.5"):
        late.at(2)
    with pytest.raises(InputError, match="no row has t = 1: the table has 2 times"):
        cells.at(1)
    with pytest.raises(InputError, match="no time column"):
        Cells(np.array(X)).at(None)


def test_frames_are_never_taken_for_times(read):
    with pytest.raises(InputError, match=r"counts frames.*--time-scale"):
        read(IMARIS).scaled(Units())
    with pytest.raises(InputError, match="--time-origin"):
        read(IMARIS).scaled(Units(time_scale=100))
    scaled = read(IMARIS).scaled(Units(origin=np.array([7, 4]), scale=2, y_down=True, time_origin=1, time_scale=100))
    assert (scaled.x.tolist(), scaled.t.tolist()) == ([[2.75, 0.375], [0, -2.75], [3.25, 0]], [0, 0, 0.01])


def test_the_units_of_the_parameters_keep_the_equation():
    """In a model's length of 100 um and its time of 2,000 s."""
    units = Units(scale=200, time_scale=100, length_unit="0.5 µm", time_unit="20s")
    parameters = load("colony").parameters
    assert {name: measure(each, units, 2) for name, each in parameters.items()} == {
        "A": (pytest.approx(0.05), "µm/s"),
        "chi": (pytest.approx(5), "µm^2/s per unit of mass"),
        "decay": (pytest.approx(1e-4), "1/µm^2"),
        "width": (100, "µm"),
        "offset": (100, "µm"),
        "mu": (pytest.approx(5), "µm^2/s"),
        "mass": (1, ""),
    }
    assert measure(parameters["chi"], units, 3) == (pytest.approx(500), "µm^3/s per unit of mass")
    general = load("chamber").parameters
    assert measure(general["epsilon"], units, 2) == (pytest.approx(1 / 5), "s/µm^2")
    assert measure(general["saturation"], units, 3) == (pytest.approx(100), "µm per unit of mass")


@pytest.mark.parametrize(
    "units",
    [
        {"scale": 0},
        {"scale": (1, 2, 3)},
        {"origin": (np.nan, 0)},
        {"time_scale": -1},
        {"length_unit": "0 um"},
        {"y": 1},
    ],
)
def test_units_that_cannot_be(units):
    with pytest.raises(InputError, match=next(iter(units))):
        Units.of(units).points(np.array(X))
