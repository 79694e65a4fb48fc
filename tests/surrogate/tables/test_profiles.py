"""Profiles from arrays, tables and images. The density is linear, so a bin's mean is the value at its centre."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import tifffile

from surrogate import Cells, InputError, Profiles, Units, read_cells, read_points, read_profiles
from surrogate.tables.reader import as_profiles, read_observations

X, T = np.arange(25.0, 300, 50), np.array([0.0, 12, 24])
LONG = pd.DataFrame({"x": np.tile(X, 3), "t": T.repeat(6)}).eval("v = x / 25 + t")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def observed(path, dim=1, columns=None):
    return read_observations(path, dim, columns, None, lambda _: None)[0]


def rows(found):
    return sorted(zip(found.x[:, 0], found.t, found.values, strict=True))


def wide(label):
    return LONG.pivot(index="x", columns="t", values="v").rename(columns=lambda t: label.format(int(t)))


@pytest.mark.quick
def test_a_bin_is_as_wide_as_the_spacing_even_beside_missing_ones():
    found = Profiles([0.333, 0.667, 1.0, 1.333, 2.333], 1, count=np.ma.masked_equal([4, -1, 2, np.nan, 0], -1))
    assert found.values.tolist() == [4, 2, 0]
    assert found.width.ravel() == pytest.approx(1 / 3, rel=0.002)
    coarse_later = Profiles([*range(8), *range(0, 8, 2)], [0] * 8 + [1] * 4, count=np.ones(12))
    assert coarse_later.width.ravel().tolist() == [1] * 8 + [2] * 4
    assert Profiles([0, 1, 2], 0, density=[3, 2, 1], axes="r").lower.ravel().tolist() == [0, 0.5, 1.5]


def test_counts_in_uneven_bins_need_their_widths():
    with pytest.raises(InputError, match="not evenly spaced along x"):
        Profiles([0.5, 2, 4.5], 0, count=[1, 2, 3])
    assert Profiles([0.5, 2, 4.5], 0, count=[1, 2, 3], width=[1, 2, 3]).upper.ravel().tolist() == [1, 3, 6]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"count": [1, 2], "density": [1, 2]}, "exactly one"),
        ({"count": [1, -2]}, "negative"),
        ({"density": [1]}, "x has 2 rows"),
        ({"density": [1, np.inf]}, "finite"),
        ({"density": [np.nan, np.nan]}, "missing or masked"),
        ({"density": [1, 2], "t": [0, 1, 2]}, "t has shape"),
        ({"density": [1, 2], "axes": "xy"}, "axes"),
        ({"count": [1, 2], "width": 0}, "cannot be 0 wide"),
    ],
)
def test_arrays_that_cannot_be_profiles(arguments, message):
    with pytest.raises(InputError, match=message):
        Profiles([0, 1], **arguments)


def test_units_keep_the_number_of_cells_in_a_bin():
    units = Units(origin=(5, 100), scale=(10, 20), y_down=True, time_scale=4)
    found = Profiles(X, 8, density=X, axes="y").scaled(units, 2)
    assert (found.lower[0], found.upper[0], found.t[0], found.values[0]) == (2.5, 5, 2, 25 * 200)
    assert Profiles(X, 8, count=X).scaled(units, 2).values.tolist() == X.tolist()
    assert Profiles(X, 8, count=X, axes="r").scaled(Units(origin=(5, 5), scale=-25)).x[0] == 1


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (LONG.rename(columns={"v": "density"}).to_csv(), "density"),
        (LONG.set_axis(["Position (µm)", "Time (h)", "Cell count"], axis=1).to_csv(sep=";", decimal=","), "count"),
        (LONG.set_axis(["distance", "time_h", "cells/mm2"], axis=1).to_csv(sep="\t", index=False), "density"),
        (LONG.set_axis(["x", "t", "OD600"], axis=1).assign(OD600_sd=1).to_csv(sep=" ", index=False), "density"),
        (LONG.set_axis(["x", "t", "Gray_Value"], axis=1).to_csv(index=False), "intensity"),
        *((wide(label).to_csv(), "count") for label in ("{}", "t={}", "{} h", "t{}", "X{}", "count_{}")),
        ("Scratch assay\n\n" + wide("{}").to_csv(sep="\t"), "count"),
        (wide("density {}h").to_csv(), "density"),
    ],
)
def test_long_and_wide_tables(path, text, kind):
    path.write_text(text, encoding="utf-8")
    for found in (read_profiles(path, warn=lambda _: None), observed(path), observed(path, 2)):
        assert (found.kind, found.axes, found.groups, found.counts_frames) == (kind, "x", None, False)
        assert rows(found) == sorted(LONG.itertuples(index=False))
        assert (found.width == 50).all()


def test_a_wide_table_may_have_gaps_replicates_and_a_kind_that_is_picked(path):
    path.write_text("r,0,0,6,6\n1,1.5,2.5,,4\n3,5,6,7,NA\n")
    found = read_profiles(path, columns={"intensity": "*"}, of="u")
    assert (found.kind, found.axes, found.of) == ("intensity", "r", "u")
    assert (found.values.tolist(), found.t.tolist()) == ([1.5, 5, 2.5, 6, 7, 4], [0, 0, 0, 0, 6, 6])
    assert pd.factorize(found.groups)[0].tolist() == [0, 0, 1, 1, 0, 1]


def test_replicates_are_groups_as_rows_or_as_columns(path):
    pd.concat([LONG.assign(well="A"), LONG.assign(well="B")]).rename(columns={"v": "count"}).to_csv(path)
    assert read_profiles(path).groups.tolist() == ["A"] * 18 + ["B"] * 18
    table = LONG.assign(Column=LONG.index % 6, Cells1=LONG.v, Cells2=LONG.v + 1, AvgDens=0.5)
    table.rename(columns={"x": "Position"}).to_csv(path)
    with pytest.raises(InputError, match=r"each of \['Cells1', 'Cells2', 'AvgDens'\].*--columns"):
        observed(path)
    for pick in ("Cells*", "Cells1+Cells2", ["Cells1", "Cells2"]):
        found = observed(path, columns={"count": pick})
        assert found.values[found.groups == "Cells2"].tolist() == (LONG.v + 1).tolist()
        assert (found.width == 50).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,count,kind\n0,1,a\n0,2,b\n1,3,a\n1,4,b\n", "line 3: this bin and time have a value already"),
        ("x,t,count\n0,0,1\n1,0,5\n2,0,1\n4,0,1\n", "no count is 0 and some bins are not listed"),
        ("x,0 h,30 min\n0,1,2\n1,3,4\n", "different units"),
        ("x,t,count\n0,0,1\n1,0,many\n", "line 3, column 3: 'many'"),
        ("x,t,area\n0,0,1\n1,0,2\n", "no column is named density, count or intensity"),
    ],
)
def test_tables_that_are_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_profiles(path)


def test_a_column_gives_the_widths(path):
    path.write_text("x,bin width,count\n0.5,1,4\n2,2,5\n4.5,3,0\n")
    assert read_profiles(path).upper.ravel().tolist() == [1, 3, 6]


@pytest.mark.quick
@pytest.mark.parametrize("label", ["count", "density", "n", "Number of cells", "tumour_density", "intensity"])
def test_bins_are_never_taken_for_cells(path, label):
    x, y = np.indices((5, 4)).reshape(2, -1) / 10
    table = pd.DataFrame({"x": x, "y": y, label: np.arange(20) % 7})
    table.to_csv(path, index=False)
    for read in (read_cells, read_points):
        with pytest.raises(InputError, match=f"bins with values in '{label}'"):
            read(path, 2)
    for found in (observed(path, 2), as_profiles(table, 2)):
        assert (found.axes, found.values.tolist()) == ("xy", table[label].tolist())
        assert found.width == pytest.approx(0.1)


def test_cells_with_their_own_measurements_stay_cells(path):
    x, y = np.random.default_rng(0).integers(0, 512, (2, 3000))
    table = pd.DataFrame({"x": x, "y": y, "MEAN_INTENSITY_CH1": x + y, "Children_Spots_Count": x % 3})
    table.to_csv(path)
    assert isinstance(observed(path, 2), Cells)
    assert as_profiles(table, 2) is None
    with pytest.warns(UserWarning, match="'Children_Spots_Count' was ignored"):
        read_cells(path)


def film(frames=3, height=70, width=130):
    """Its brightness is 2 x + 3 y + 100 frame, where the pixels are 0.5 by 0.25."""
    frame, row, column = np.indices((frames, height, width), np.float32)
    return (column + 0.5) + 0.75 * (row + 0.5) + 100 * frame


def is_the_film(found, interval):
    x, y = ((found.lower + found.upper) / 2).T
    return found.values == pytest.approx(2 * x + 3 * y + 100 * found.t / interval, abs=1e-3)


IMAGEJ = {"imagej": True, "resolution": (2, 4), "metadata": {"axes": "TYX", "unit": "um", "finterval": 20}}
OME = {"axes": "TYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25}


@pytest.mark.quick
@pytest.mark.parametrize(
    "options",
    [
        IMAGEJ,
        IMAGEJ | {"compression": "zlib"},
        IMAGEJ | {"truncate": True, "byteorder": ">"},
        IMAGEJ | {"metadata": IMAGEJ["metadata"] | {"axes": "ZYX"}},
        {"ome": True, "metadata": OME | {"TimeIncrement": 20}, "tile": (32, 32)},
        {"ome": True, "metadata": OME | {"Plane": {"DeltaT": [0, 20, 40]}}, "bigtiff": True},
    ],
)
def test_a_film_is_binned_in_its_own_units(path, options):
    tifffile.imwrite(path, film(), **options)
    found = observed(path, 2)
    assert (found.kind, found.axes, np.unique(found.t).tolist()) == ("intensity", "xy", [0, 20, 40])
    assert (found.lower.min(axis=0), found.upper.max(axis=0)) == (pytest.approx([0, 0]), pytest.approx([65, 17.5]))
    assert found.pixels.sum() == film().size > 5 * len(found.x)
    assert is_the_film(found, 20)


def test_masked_pixels_leave_the_means_right(path, tmp_path):
    frames, hidden = film(), np.random.default_rng(0).random((70, 130)) < 0.3
    frames[1, :20, :31] = np.nan
    tifffile.imwrite(path, np.where(hidden, np.float32(1e6), frames), **IMAGEJ)
    tifffile.imwrite(tmp_path / "mask.tif", 255 * hidden.astype(np.uint8))
    for mask in (hidden, tmp_path / "mask.tif"):
        found = read_profiles(path, mask=mask, bins=10)
        assert found.pixels.sum() == (np.isfinite(frames) & ~hidden).sum()
        assert is_the_film(found, 20)


def test_a_plain_stack_counts_pixels_and_frames(path):
    for frame in film(5):
        tifffile.imwrite(path, frame, append=True)
    path.write_bytes(gzip.compress(path.read_bytes()))
    found = read_profiles(path, 1)
    assert (found.axes, found.counts_frames, found.t.max(), found.upper.max()) == ("x", True, 4, 130)
    assert found.values == pytest.approx(found.x[:, 0] + 0.75 * 35 + 100 * found.t)
    with pytest.raises(InputError, match="--time-scale"):
        found.scaled(Units())
    with pytest.raises(InputError, match="is an image"):
        read_cells(path)


def test_channels_must_be_picked_and_slices_are_depth_or_averaged(path):
    stack = np.stack([[film(2) + depth, 0 * film(2)] for depth in (-1, 1)]).transpose(2, 0, 1, 3, 4)
    tifffile.imwrite(path, stack, **IMAGEJ | {"metadata": IMAGEJ["metadata"] | {"axes": "TZCYX", "spacing": 3}})
    with pytest.raises(InputError, match=r"has 2 channel.*intensity=1"):
        read_profiles(path)
    assert is_the_film(read_profiles(path, 2, columns={"intensity": 1}), 20)
    dark = read_profiles(path, columns={"intensity": 2})
    assert (dark.axes, np.unique(dark.x[:, 2]).tolist(), dark.values.any()) == ("xyz", [1.5, 4.5], False)


def test_a_film_is_never_held_whole(path):
    tifffile.imwrite(path, np.ones((200, 300, 300), np.uint16), **IMAGEJ)
    tracemalloc.start()
    read_profiles(path, bins=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4


@pytest.mark.parametrize("options", [IMAGEJ, {"ome": True, "metadata": OME}, {"photometric": "minisblack"}])
def test_a_film_that_was_cut_short_is_refused(path, options):
    tifffile.imwrite(path, film(6), **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"cut short|starts like a TIFF"):
        read_profiles(path)
