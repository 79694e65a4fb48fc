"""Trackers' files that are no plain tables."""

import io

import openpyxl
import pytest

from surrogate import InputError

SPOTS = {1: (1.5, 2, 0), 2: (9, 8.5, 0), 3: (2.5, 3, 1), 4: (8, 7.5, 1), 5: (3.5, 4, 2), 6: (3, 2, 2), 7: (4, 1, 3)}


def model(tracks, passed=None, hidden=(), unit="sec"):
    """TrackMate's file of the spots, whose frames are 20 apart."""
    spots = "\n".join(
        f'<Spot ID="{spot}" name="a &amp; b" POSITION_X="{x}" POSITION_Y="{y}" POSITION_Z="0.0" FRAME="{frame}" '
        f'POSITION_T="{20.0 * frame}" VISIBILITY="{int(spot not in hidden)}">0.1 0.2</Spot>'
        for spot, (x, y, frame) in SPOTS.items()
    )
    links = "".join(
        f'<Track TRACK_ID="{track}">'
        + "".join(f'<Edge SPOT_SOURCE_ID="{source}" SPOT_TARGET_ID="{target}"/>' for source, target in edges)
        + "</Track>"
        for track, edges in tracks.items()
    )
    kept = "".join(f'<TrackID TRACK_ID="{track}"/>' for track in passed or tracks)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<TrackMate><Model spatialunits="µm" timeunits="{unit}">\n'
        f"<AllSpots><SpotsInFrame>{spots}</SpotsInFrame></AllSpots><AllTracks>{links}</AllTracks>"
        f"<FilteredTracks>{kept}</FilteredTracks></Model></TrackMate>"
    )


TWO = {0: [(3, 5), (1, 3)], 7: [(2, 4)]}
EXPORT = """<Tracks nTracks="2" spaceUnits="micron" frameInterval="2.5" timeUnits="min">
<particle nSpots="2"><detection t="0" x="1.5" y="2" z="1"/><detection t="2" x="2.5" y="3" z="2"/></particle>
<particle nSpots="1"><detection t="1" x="9" y="8.5" z="3"/></particle></Tracks>"""
MTRACKJ = """MTrackJ 1.5.1 Data File
Displaying true true true 1 2 0 0 100 4 0 0 0 2 1 12 0 true true false false
Offset 10 0 0 1 0
Assembly 1 FF0000
Cluster 1 FF0000
Track 1 FF0000 true
Point 1 1.5 2.0 1.0 1.0 1.0
Point 2 2.5 3.0 1.0 3.0 1.0
Cluster 2 FFFF00
Track 1 FF0000 true
Point 1 9.0 8.5 1.0 1.0 1.0
End of MTrackJ Data File
"""


def test_trackmates_model(read):
    cells = read(model(TWO), None)
    assert cells.x.tolist() == [[x, y] for x, y, _ in SPOTS.values()]
    assert (cells.t.tolist(), cells.counts_frames) == ([0, 0, 20, 20, 40, 40, 60], False)
    assert cells.tracks.tolist() == pytest.approx([0, 7, 0, 7, 0, float("nan"), float("nan")], nan_ok=True)
    assert read.notes == []
    assert read(model(TWO, unit="frame")).counts_frames
    assert read(model(TWO), columns={"t": "FRAME"}).t.tolist() == [0, 0, 1, 1, 2, 2, 3]


def test_what_trackmates_filters_hide_is_left_out(read):
    assert read(model(TWO, passed=[0], hidden=[6])).x[:, 0].tolist() == [1.5, 2.5, 3.5, 4]
    assert "left out 3 of 7 rows" in read.notes[0]


def test_each_branch_of_a_dividing_track_is_a_track(read):
    cells = read(model({0: [(1, 3), (3, 5), (3, 6), (6, 7)], 7: [(2, 4)]}))
    assert cells.tracks.tolist() == ["0/1", "7", "0/1", "7", "0/5", "0/6", "0/6"]
    assert ["1 tracks divide or merge" in note for note in read.notes] == [True]


def test_trackmates_export_counts_frames_of_a_known_length(read):
    cells = read(EXPORT, None)
    assert cells.x.tolist() == [[1.5, 2, 1], [2.5, 3, 2], [9, 8.5, 3]]
    assert (cells.t.tolist(), cells.counts_frames, cells.tracks.tolist()) == ([0, 5, 2.5], False, [0, 0, 1])
    cells = read(EXPORT.replace('"min"', '"frame"'), 3)
    assert (cells.t.tolist(), cells.counts_frames) == ([0, 2, 1], True)


def test_mtrackj_with_its_clusters_and_offset(read):
    cells = read(MTRACKJ.replace("\n", "\r\n"))
    assert cells.x.tolist() == [[11.5, 2], [12.5, 3], [19, 8.5]]
    assert (cells.t.tolist(), cells.counts_frames) == ([2, 4, 2], True)
    assert (cells.tracks.tolist(), cells.groups.tolist(), read.notes) == ([1, 1, 2], [1, 1, 2], [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE Tracks [<!ENTITY a "1">]>' + EXPORT.replace('"1.5"', '"&a;"'), "has a DOCTYPE"),
        (EXPORT.replace('"1.5"', '"&a;"'), "undefined entity"),
        (model(TWO)[:-30], "cut short or damaged"),
        ('<?xml version="1.0"?><svg/>', "not TrackMate's"),
        ("<Tracks/>", "holds no spots"),
        (model(TWO).replace('POSITION_X="9"', 'POSITION_X="9 m"'), "line 4, column x"),
        (model(TWO).replace('"8.5"', '"high"'), "line 4, column y"),
        (MTRACKJ[: MTRACKJ.index("End")], "cut short"),
        (model({0: [(1, 99)]}), "the spot '99'"),
        (MTRACKJ.replace("2.5 3.0", "2.5"), "line 8: expected 6 numbers"),
        (MTRACKJ.replace("Point 2", "Pint 2"), "line 8: 'Pint'"),
        ("MTrackJ 1.5.1 Data File\n", "holds no points"),
    ],
    ids=lambda value: value[:30],
)
def test_damaged_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_icy_gives_each_track_a_block(read):
    book = openpyxl.Workbook()
    for track, points in enumerate([[(0, 1.5, 2), (1, 2.5, 3)], [(0, 9, 8.5)]]):
        book.active.append(["track #", track])
        book.active.append([None, None, "t", "x", "y", "z", "virtual"])
        for point in points:
            book.active.append([None, None, *point, 0, 0])
    book.save(buffer := io.BytesIO())
    cells = read(buffer.getvalue())
    assert cells.x.tolist() == [[1.5, 2], [2.5, 3], [9, 8.5]]
    assert (cells.t.tolist(), cells.counts_frames, cells.tracks.tolist()) == ([0, 1, 0], True, [0, 0, 1])
    assert read.notes == []


def test_a_workbook_may_have_no_break_spaces_as_text_may(read):
    book = openpyxl.Workbook()
    book.active.append(["x", "y"])
    book.active.append(["1\u00a0771,2", "2\u202f000,5"])
    book.save(buffer := io.BytesIO())
    assert read(buffer.getvalue()).x.tolist() == [[1771.2, 2000.5]]


def test_captions_in_text_make_blocks_too_but_one_is_a_title(read):
    assert read("t x y\n%% Trajectory 1\n0 1 2\n1 2 3\n%% Trajectory 2\n0 9 8\n").tracks.tolist() == [0, 0, 1]
    assert read("Cell 3\nt,x,y\n0,1,2\n0,9,8\n").tracks is None
