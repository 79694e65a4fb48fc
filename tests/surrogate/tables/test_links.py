"""Tracks, groups and clocks that only the cells' paths can confirm."""

import numpy as np
import pandas as pd
import pytest

from surrogate import InputError, load
from surrogate.points import as_cells


def walks(cells=30, frames=12, movies=1, step=2.0, seed=0):
    """Random walks in a field of 400, by movie, frame and cell. `truth` is a number for each walk."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 400, (movies, 1, cells, 2)) + rng.normal(0, step, (movies, frames, cells, 2)).cumsum(axis=1)
    movie, frame, cell = np.indices((movies, frames, cells)).reshape(3, -1)
    x = x.reshape(-1, 2).round(3)
    return pd.DataFrame(
        {"m": movie, "frame": frame, "c": cell, "x": x[:, 0], "y": x[:, 1], "truth": movie * cells + cell}
    )


def text(table, **labels):
    return table[["frame", "x", "y"]].assign(**{new: table[old] for new, old in labels.items()}).to_csv(index=False)


def same_parts(found, truth):
    return found is not None and pd.factorize(found)[0].tolist() == pd.factorize(truth)[0].tolist()


@pytest.mark.parametrize("label", ["Cell_ID", "Object ID", "id", "Parent", "label", "ObjectNumber", "cell"])
def test_a_repeated_id_that_follows_smooth_paths_is_the_track(read, label):
    table = walks().sample(frac=0.9, random_state=0).assign(row=lambda table: np.arange(len(table)))
    cells = read(text(table, spot_id="row", **{label: "c"}))
    assert cells.tracks.tolist() == table.c.tolist()
    assert (cells.groups, read.notes) == (None, [])


def test_a_data_frame_is_linked_as_a_file_is():
    table = walks(movies=2)
    frame = table[["frame", "x", "y"]].assign(well=table.m, cell="cell " + table.c.astype(str), outline=[[1]] * 720)
    cells = as_cells(frame, 2)
    assert same_parts(cells.tracks, table.truth)
    assert cells.groups.tolist() == table.m.tolist()


def test_any_label_may_be_the_track_but_brings_a_warning(read):
    table = walks()
    assert read(text(table, Zelle="c")).tracks.tolist() == table.c.tolist()
    assert "tracks were found by 'Zelle'" in read.notes[0]
    assert read(text(table, Zelle="c"), columns={"track": None}).tracks is None


def test_numbers_that_are_dealt_anew_in_each_frame_are_no_tracks(read):
    table = walks().sample(frac=1, random_state=0)
    table["dealt"] = table.groupby("frame").cumcount()
    assert (read(text(table, id="dealt")).tracks, read.notes) == (None, [])


@pytest.mark.parametrize("step", [0.5, 2, 20])
def test_numbers_in_the_order_of_a_scan_are_no_tracks(read, step):
    table = walks(step=step).sort_values(["frame", "y"])
    table["scanned"] = table.groupby("frame").cumcount() + 1
    assert read(text(table, ObjectNumber="scanned")).tracks is None


def test_a_measurement_in_whole_numbers_is_no_track(read):
    table = walks(cells=5, frames=40)
    table["size"] = 100 * table.c + np.random.default_rng(0).integers(0, 4, len(table))
    assert (read(text(table, area="size")).tracks, read.notes) == (None, [])


@pytest.mark.parametrize("track", ["track", "Cell_ID"])
@pytest.mark.parametrize(
    "group", ["Position_n", "Metadata_Well", "movie", "CID", "FOV", "group", "Original Image Name"]
)
def test_tracks_that_start_again_in_each_named_group_are_kept_apart(read, track, group):
    table = walks(movies=3).sample(frac=1, random_state=0)
    cells = read(text(table, **{track: "c", group: "m"}))
    assert same_parts(cells.tracks, table.truth)
    assert (cells.groups.tolist(), read.notes) == (table.m.tolist(), [])


def test_wells_and_their_fields_make_groups_together(read):
    table = walks(movies=4).assign(
        well=lambda table: "B0" + (table.m // 2).astype(str), field=lambda table: table.m % 2
    )
    cells = read(text(table, well="well", field="field", track="c"))
    assert same_parts(cells.groups, table.m)
    assert same_parts(cells.tracks, table.truth)


def test_movies_on_one_clock_may_use_the_same_numbers(read):
    table = walks(movies=2).assign(frame=lambda table: table.frame + 12 * table.m)
    assert same_parts(read(text(table, movie="m", track="c")).tracks, table.truth)


@pytest.mark.parametrize("track", ["track", "id"])
@pytest.mark.parametrize(
    ("order", "extra", "source"),
    [
        (["frame", "c"], {"Maus": "m"}, "by 'Maus'"),
        (["m", "frame"], {}, "where the time starts again"),
        (["m", "c"], {}, "where the tracks' numbers start again"),
    ],
)
def test_a_track_that_recurs_at_one_time_means_pooled_groups(read, track, order, extra, source):
    table = walks(movies=3).sort_values(order, kind="stable")
    cells = read(text(table, **{track: "c"}, **extra))
    assert same_parts(cells.groups, table.m)
    assert same_parts(cells.tracks, table.truth)
    assert source in read.notes[0]


def test_joined_files_are_groups_if_their_tracks_clash(read):
    table = walks(movies=2).sample(frac=1, random_state=0).sort_values("m", kind="stable")
    cells = read("".join(text(part, track="c") for _, part in table.groupby("m")))
    assert (cells.groups.tolist(), read.notes) == (table.m.tolist(), [])


@pytest.mark.parametrize("order", [["m", "frame"], ["m", "c"]])
def test_movies_show_where_the_spots_numbers_start_again(read, order):
    table = walks(movies=3).assign(spot=lambda table: table.groupby("m").cumcount()).sort_values(order, kind="stable")
    cells = read(text(table, TrackID="truth", ID="spot"))
    assert cells.tracks.tolist() == table.truth.tolist()
    assert (cells.groups.tolist(), read.notes) == (table.m.tolist(), [])
    assert read(text(table, TrackID="truth", ID="spot"), columns={"group": None}).groups is None


def test_what_starts_again_in_each_frame_or_track_or_changes_along_a_track_is_no_group(read):
    table = walks().assign(name=lambda table: "t" + table.frame.astype(str), late=lambda table: table.frame > 5)
    assert read(text(table, track="c", ObjectNumber="c", file="name", condition="late")).groups is None
    assert read(text(table.sort_values(["c", "frame"]), track="c", point_id="frame")).groups is None
    assert read(text(table, file="name")).groups is None


def test_a_track_that_divides_makes_no_groups(read):
    table = walks()
    daughter = table[(table.c == 3) & (table.frame > 7)].assign(x=lambda table: table.x + 5)
    table = pd.concat([table, daughter]).sort_values("c", kind="stable")
    cells = read(text(table, track="c"))
    assert (cells.tracks.tolist(), cells.groups) == (table.c.tolist(), None)


def test_unlabelled_tracks_are_found_along_with_their_groups(read):
    table = walks(movies=3)
    cells = read(text(table, Zelle="c", Maus="m"))
    assert same_parts(cells.tracks, table.truth)
    assert same_parts(cells.groups, table.m)


@pytest.mark.parametrize("decoy", ["frame", "row", "none", "blank"])
def test_a_column_of_tracks_that_links_nothing_gives_way(read, decoy):
    table = walks().assign(row=np.arange(360), none=-1, blank="")
    cells = read(text(table, track=decoy, cell_id="c"))
    assert (cells.tracks.tolist(), cells.groups, read.notes) == (table.c.tolist(), None, [])


@pytest.mark.parametrize("between", ["\n", "# next\n", "frame,x,y\n", "FRAME,X,Y\n", "Spur,,\n", ""])
def test_tracks_may_be_blocks_of_rows_without_a_label(read, between):
    table = walks().sort_values(["c", "frame"])
    blocks = [text(part).partition("\n")[2] for _, part in table.groupby("c")]
    assert same_parts(read("frame,x,y\n" + between.join(blocks)).tracks, table.c)


def test_frames_in_blocks_and_unrelated_cells_in_order_are_no_tracks(read):
    table = walks()
    blocks = [text(part) for _, part in table.groupby("frame")]
    assert (read("".join(blocks)).tracks, read.notes) == (None, [])
    table["frame"] = np.arange(360) % 12
    assert (read(text(table)).tracks, read.notes) == (None, [])


def test_a_label_that_is_written_once_holds_for_the_blanks_below_it(read):
    table = walks(movies=2).sort_values(["truth", "frame"])
    table["name"] = table.truth.where(table.frame == 0)
    table["well"] = ("B" + table.m.astype(str)).where(table.m.diff() != 0)
    cells = read(text(table, track="name", well="well"))
    assert cells.tracks.tolist() == table.truth.tolist()
    assert (cells.groups.tolist(), read.notes) == (["B0"] * 360 + ["B1"] * 360, [])


def test_a_label_may_be_written_in_two_ways(read):
    assert read("x,y,track\n1,2,7\n3,4,7.0\n5,6,8\n").tracks.tolist() == [7, 7, 8]
    assert read("x,y,well\n1,2,e\u0301\n3,4,\u00e9\n5,6,a\n").groups.tolist() == ["é", "é", "a"]


def test_a_column_that_is_named_as_the_tracks_is_the_tracks(read):
    table = walks().eval("c = (c + 7 * frame) % 30")
    assert read(text(table, track="c")).tracks.tolist() == table.c.tolist()


def test_two_columns_that_link_the_cells_in_other_ways_are_refused(read):
    table = walks().assign(family=lambda table: table.c // 3, piece=lambda table: 2 * table.c + table.frame // 6)
    for labels in ({"track": "family", "cell_id": "c"}, {"track": "c", "particle": "piece"}):
        with pytest.raises(InputError, match=f"by 'track' or by '{[*labels][1]}'; use --columns track=LABEL"):
            read(text(table, **labels))


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(3))
def test_the_id_of_cells_that_rest_and_dart_is_the_track(read, seed):
    table, rng = walks(frames=40), np.random.default_rng(seed)
    steps = rng.normal(size=(40, 30, 2)) * rng.lognormal(0, 1.8, (40, 30, 1))
    table[["x", "y"]] = (rng.uniform(0, 400, (30, 2)) + steps.cumsum(axis=0)).reshape(-1, 2)
    assert (read(text(table, id="c")).tracks.tolist(), read.notes) == (table.c.tolist(), [])


def test_an_id_with_many_wrong_links_must_be_picked(read):
    table = walks().eval("c = (c + frame // 4) % 30")
    with pytest.raises(InputError, match=r"by 'id' may be tracks.*--columns track=LABEL"):
        read(text(table, id="c"))


@pytest.mark.parametrize("mark", ["ø", "None", "untracked", "-1", ""])
def test_a_mark_for_no_track_is_no_track(read, mark):
    table = walks().assign(name=lambda table: table.c.astype(str).where(table.index % 31 > 0, mark))
    tracks = read(text(table, TRACK_ID="name").encode("cp1252")).tracks
    assert ((tracks >= 0) == (table.index % 31 > 0)).all()


@pytest.mark.parametrize("track", ["c", "truth"])
@pytest.mark.parametrize(("slip", "rows"), [("b0", [5]), ("B 0", range(5, 360, 30)), ("B9", [5, 35]), ("", [5])])
def test_a_mistyped_group_is_refused_with_its_row(read, track, slip, rows):
    table = walks(movies=3).assign(well=lambda table: "B" + table.m.astype(str))
    table.loc[list(rows), "well"] = slip
    with pytest.raises(InputError, match=r"line 7: its group by 'well' looks mistyped"):
        read(text(table, track=track, well="well"))


def test_numbers_of_images_are_no_clock_across_wells(read):
    table = walks(movies=2).assign(frame=lambda table: table.frame + 12 * table.m)
    with pytest.raises(InputError, match="may only number the images"):
        read(text(table, track="c", well="m").replace("frame", "ImageNumber"))


def test_rows_that_are_there_twice_count_once(read):
    table = walks()
    assert read(text(pd.concat([table, table]), track="c")).tracks.tolist() == table.c.tolist()
    assert "left out 360 of 720 rows that repeat" in read.notes[0]


def test_an_id_may_also_mark_untracked_cells(read):
    table = walks().assign(id=lambda table: table.c.where(table.c > 4, 0))
    assert read(text(table, id="id")).tracks.tolist() == table.id.tolist()


def test_fast_flows_and_uneven_times_are_no_cause_for_doubt(read):
    times = np.array([0.001, 0.0011, 0.0012, 0.0013, 0.02, 0.021, 0.04])
    x = load("colony").paths(100, times, A=100, seed=0).reshape(-1, 2)
    table = pd.DataFrame({"t": times.repeat(100), "track": np.arange(700) % 100, "x": x[:, 0], "y": x[:, 1]})
    assert (read(table.to_csv(index=False)).tracks.tolist(), read.notes) == (table.track.tolist(), [])


def test_times_in_words_give_way_to_frames(read):
    table = walks().assign(stamp=lambda table: "2024-03-05 12:" + (10 + table.frame).astype(str))
    cells = read(text(table, timestamp="stamp"))
    assert (cells.t.tolist(), cells.counts_frames) == (table.frame.tolist(), True)


def test_a_column_that_behaves_as_a_clock_is_the_time(read):
    table = walks()
    cells = read(text(table).replace("frame", "lab_frame_id"))
    assert (cells.t.tolist(), cells.counts_frames) == (table.frame.tolist(), True)
    assert "'lab_frame_id' behaves as a clock" in read.notes[0]
    cells = read(text(table.assign(frame=table.frame**2 / 2), track="c").replace("frame", "Acquired [s]"))
    assert (cells.t.tolist(), cells.counts_frames) == ((table.frame**2 / 2).tolist(), False)


@pytest.mark.parametrize("label", ["first_frame", "Duration [s]"])
def test_a_time_that_belongs_to_the_track_is_no_clock(read, label):
    table = walks()
    assert read(text(table.assign(frame=table.c % 5), track="c").replace("frame", label)).t is None


def test_one_long_label_does_not_widen_all_the_others(read):
    table = walks().assign(name=lambda table: table.c.astype(str).replace("0", "cell 0" * 10_000))
    tracks = read(text(table, track="name")).tracks
    assert same_parts(tracks, table.c)
    assert tracks.nbytes < 100 * len(table)
