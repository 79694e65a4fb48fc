import gzip
import io
import pickle
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate import InputError, read_points
from surrogate.tables.reader import read_sweep

POINTS = [[0.5, -1.25], [0.001, 2.0], [-3.0, 1200.5]]
CLEAN = "x,y\n0.5,-1.25\n0.001,2\n-3,1200.5\n"
BODY = CLEAN.removeprefix("x,y\n")
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def npy(array, **options):
    np.save(buffer := io.BytesIO(), array, **options)
    return buffer.getvalue()


def sweep(*arguments, **options):
    return {name: column.tolist() for name, column in read_sweep(*arguments, **options).items()}


SAME = {
    "clean": CLEAN,
    "no header": BODY,
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": "x\t\ty\n0.5\t\t-1.25\n0.001\t2\n-3\t\t1200.5\n",
    "spaces": "   0.5   -1.25\n 0.001       2\n    -3  1200.5\n",
    "spaces and units": "Y (mm)  X (mm)\n-1.25 0.5\n2 0.001\n1200.5 -3\n",
    "padded": CLEAN.replace(",", " , "),
    "other order": 'Y,note,X\n-1.25,"a, b",0.5\n2,"two\n# lines",0.001\n1200.5,,-3\n',
    "longer labels": "POSITION_Y,posX\n-1.25,0.5\n2,0.001\n1200.5,-3\n",
    "a title in words": "Observed cells\n" + CLEAN,
    "units in brackets": "x,y\n(mm),(mm)\n" + BODY,
    "a last column that is empty": "x,y,note\n" + BODY.replace("\n", ",\n"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "flat z, spelled in two ways": "x,y,z\n0.5,-1.25,0\n0.001,2,0.0\n-3,1200.5,0\n",
    "flat z": "x,y,z\n0.5,-1.25,0\n0.001,2,0\n-3,1200.5,0\n",
    "ParaView": '"A","Points:0","Points:1","Points:2"\n1,0.5,-1.25,0\n1,0.001,2,0\n1,-3,1200.5,0\n',
    "pandas": ",x,y\n0,0.5,-1.25\n1,0.001,2\n2,-3,1200.5\n",
    "pandas unnamed": ",0,1\n7,0.5,-1.25\n3,0.001,2\n2,-3,1200.5\n",
    "R": '"x" "y"\n"1" 0.5 -1.25\n"2" 0.001 2\n"3" -3 1200.5\n',
    "R's row numbers under X": "X,x,y\n1,0.5,-1.25\n2,0.001,2\n3,-3,1200.5\n",
    "rows that lack a remark": "x,y,note\n0.5,-1.25,a\n0.001,2\n-3,1200.5\n",
    "a mouse called Max": "name,x,y\nMax,0.5,-1.25\nMax,0.001,2\nMax,-3,1200.5\n",
    "numbered by #": "#,x,y\n1,0.5,-1.25\n2,0.001,2\n3,-3,1200.5\n",
    "savetxt": "# y x\n-1.25,0.5\n2,0.001\n1200.5,-3\n",
    "described columns": "# columns: y, x\n-1.25 0.5\n2 0.001\n1200.5 -3\n",
    "decimal commas": "x;y\n0,5;-1,25\n0,001;2\n-3;1.200,5\n",
    "thousands": 'x,y\n0.5,-1.25\n0.001,2\n-3,"1,200.5"\n',
    "thousands after spaces": CLEAN.replace("1200", "1\N{NO-BREAK SPACE}200"),
    "decimal commas, no header": "0,5;-1,25\n1,0E-3;2\n-3;1200,5\n",
    "decimal commas and spaces": "0,5 -1,25\n0,001 2\n-3 1200,5\n",
    "quoted decimal commas": 'x,y\n"0,5","-1,25"\n"0,001",2\n-3,"1200,5"\n',
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty margins": ",,,\n,0.5,-1.25,\n,0.001,2,\n,,,\n,-3,1200.5,\n",
    "comments": "# cells in the x-y plane\n\nx,y\n% note\n0.5,-1.25  # first\n\n# 9,9\n0.001,2\n-3,1200.5\n# end\n",
    "joined files": "x,y\n0.5,-1.25\n\ufeffx,y\n0.001,2\n-3,1200.5\n",
    "Fortran": " 5.0D-1 -1.25d+00\n 0.100-002 2.\n -.3E1 +1.2005Q3\n",
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "Windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac": CLEAN.replace("\n", "\r"),
    "code page": "x (µm),y (µm)\n".encode("cp1252") + BODY.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "npy": npy(POINTS),
    "npy, big-endian and Fortran order": npy(np.asfortranarray(POINTS, ">f8")),
    "npy with fields": npy(np.array([(y, "a", x) for x, y in POINTS], [("Y", "f8"), ("id", "U1"), ("x", "f8")])),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", SAME)
def test_ordinary_forms_give_the_clean_result_quietly(save, name):
    notes = []
    assert read_points(save(SAME[name]), 2, warn=notes.append).tolist() == POINTS
    assert notes == []


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Cells in x and y\nt,0.02,A,150\n\n" + CLEAN, "lines 1 to 2: skipped as a title"),
        ("Cells in x and y at t = 0.02\n" + BODY.replace(",", " "), "line 1: skipped as a title"),
        ("first,second\n" + BODY, "line 1: skipped as a title"),
        ("x,y\nmm,mm\n" + BODY, "line 2: skipped as a row of units"),
        ("0,0.5,-1.25\n1,0.001,2\n2,-3,1200.5\n", "taken for an index"),
        (CLEAN + "1,\n", "left out 1 of 4 rows for lack of a position or a time, the first at line 5"),
        (CLEAN + "nan,1\n#N/A,1\n", "left out 2 of 5 rows"),
        ("NA,NA\n" + BODY, "the first at line 1"),
        ("x,y\nNA,NA\n" + BODY, "the first at line 2"),
        ("t,x,y\n0,0.5,-1.25\n0,0.001,2\n,7,7\n0,-3,1200.5\n", "the first at line 4"),
        ("id,x,y\n1,0.5,-1.25\n2,0.001,2\n3,-3,1200.5\nTotal,-2.5,1201\nMean:,1\n", "2 of 5 rows that sum up"),
        ("x,y,VISIBILITY\n0.5,-1.25,1\n9,9,0\n0.001,2,1\n-3,1200.5,1\n", "1 of 4 rows that the tracker's filters"),
        (npy([*POINTS, [np.nan, 1]]), "the first at row 3"),
        ("x,y,area\n0.5,-1.25,1\nnan,nan,0\n0.001,2,1\n,,0\n-3,1200.5,1\n", "left out 2 of 5 rows"),
    ],
)
def test_what_is_skipped_or_inferred_is_reported(save, content, note):
    notes = []
    assert read_points(save(content), 2, warn=notes.append).tolist() == POINTS
    assert note in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("x,y\n", "line 1: there are no rows"),
        (CLEAN + "1e999,1\n", "line 5, column x"),
        (CLEAN + "1_0,1\n", "line 5, column x"),
        (CLEAN + "1,2,3\n", "line 5: 3 fields"),
        ("O.5,1\n" + BODY, "line 1, column x"),
        ("0.5\n" + BODY, "line 1: 1 fields"),
        (BODY + CLEAN, "line 4, column x"),
        ("id x y\n1 0.5 2\n2 0.5\n", "line 3: 2 fields"),
        ("x,y\n0,5,1,5\n", "line 2: 4 fields.*decimal comma"),
        ("x;y\n0,5;1.500\n", "line 2, column x: '0,5' has a comma"),
        ("x\ty\n1,500\t2\n", "line 2, column x: '1,500' may have"),
        ("0,1\n0.5,0.25\n", "line 1: this may be a row or pandas"),
        ("id,x,y\n1,0.5,2\n#2,0.5,3\n", "line 3: '#2' may start a comment or a row"),
        (
            "parent,y,x,area,roundness\n0.5,2,280,0.8\n",
            "line 2: 4 fields, but the header names 5",
        ),
        ("parent,y,x,area,\n0.5,2,280,\n", "the header names 4 columns"),
        ("id,x,y\n1,nan,nan\n2,0.5,nan\n", "all its rows, from line 2, would be left out"),
        ("id,x,y,area\n1,0.5,2,30\n2,3,31\n", "line 3: 3 fields"),
        ("t,x,y\n0,1,2\n,3,4\n,5,6\n", "line 3, column t: the value is missing"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "starts like a gzip file"),
        ("x,y,a,b\n1,2,3,4\nx,y,b,a\n1,2,4,3\n", "line 3: this header differs from the one at line 1"),
        ("cell row\tcell col\tthe angle to the centre\n1.5\t2\t3\n", "line 1: no column is named x"),
        ("id,x\n1,0.5\n", "line 1: no column is named y"),
        ("x,y,x\n1,2,3\n", "could be x"),
        ("x,y,z\n1,2,3\n1,2,4\n", "'z' varies"),
        ("0.5,1,2\n0.25,1,3\n", "line 1: expected the 2 column"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "line 2: a quoted field is not closed"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04", "save the table as CSV"),
        (npy(np.zeros((2, 5))), "transpose"),
        (npy(np.zeros((0, 2))), "no rows"),
        (npy(np.zeros((3, 2), complex)), "is not a finite number"),
        (npy(POINTS)[:-1], "cut short"),
        (npy(POINTS)[:20], "damaged"),
        (npy(POINTS).replace(b"(3, 2), }" + 12 * b" ", b"(3000000000000, 2), }"), "promises 48000000000000 bytes"),
    ],
)
def test_ambiguous_or_damaged_files_are_refused_with_the_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read_points(save(content), 2, warn=lambda _: None)


def test_a_lineage_holds_no_positions_but_other_whole_numbers_may(save):
    with pytest.raises(InputError, match="looks like a lineage"):
        read_points(save("1 0 4 0\n2 5 9 1\n3 5 7 1\n"), 3)
    with pytest.warns(UserWarning, match="taken for an index"):
        assert read_points(save("1 0 4 0\n2 5 9 17\n3 8 7 1\n"), 3).tolist() == [[0, 4, 0], [5, 9, 17], [8, 7, 1]]


def test_pickles_are_never_loaded(save, tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    for content in (npy(np.array([Marker()]), allow_pickle=True), pickle.dumps(Marker())):
        with pytest.raises(InputError, match="never loaded"):
            read_points(save(content), 2)
    assert not (tmp_path / "loaded").exists()


def test_missing_files_and_foreign_hdf5(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_points(tmp_path / "other.h5", 2)
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(InputError, match="not an ensemble"):
        read_points(tmp_path / "other.h5", 2)


@pytest.mark.parametrize("content", ["t,A\n0.01,10\n", "amplitude;Time (s)\n10;0,01\n", "0.01 10", npy([[0.01, 10]])])
def test_sweeps(save, content):
    assert sweep(save(content), ["t", "A"]) == {"t": [0.01], "A": [10]}


@pytest.mark.parametrize("content", ["t\n0.01\n0.5\n", "0,01\n0,5\n", "t,A\n0.01,\n0.5,\n", npy([0.01, 0.5])])
def test_sweeps_over_time_alone(save, content):
    assert sweep(save(content), ["t"], warn=lambda _: None) == {"t": [0.01, 0.5]}


def test_sweeps_go_by_the_names_of_any_parameters(save):
    notes = []
    found = sweep(
        save("CHI,a,t,remark,A,mu\n0.5,2,0.01,1.5,40,\n"), ["t", "A"], ["a", "chi", "mu", "width"], notes.append
    )
    assert found == {"t": [0.01], "A": [40], "a": [2], "chi": [0.5]}
    assert "remark" in notes[-1]
    assert sweep(save("chi\n0.5\n1\n"), [], ["t", "chi"]) == {"chi": [0.5, 1]}


@pytest.mark.parametrize(
    ("content", "wanted", "message"),
    [
        ("t,A\n0.01,1\n0.01,2\n", ["t"], "'A' varies"),
        ("t,chi\n0.01,1\n", ["t", "A"], "no column is named A"),
        ("mu,decay\n0.01,1\n", ["t", "A"], "no column is named t"),
        ("t,chii\n0.01,1\n", ["t"], "'chii' may mean chi"),
        ("doubling time,chi\n0.01,1\n", ["t"], "no column is named t"),
        ("0.5\n", [], "no column is named chi"),
        ("t,chi\n0.01,1\n0.02,\n", ["t"], "line 3, column chi: the value is missing"),
    ],
)
def test_sweeps_that_name_other_things_are_refused(save, content, wanted, message):
    with pytest.raises(InputError, match=message):
        sweep(save(content), wanted, ["chi"])


@st.composite
def tables(draw):
    """Points, and the lines of one way to save them."""
    dim = draw(st.sampled_from([2, 3]))
    points = draw(st.lists(st.lists(st.floats(-1e30, 1e30), min_size=dim, max_size=dim), min_size=1, max_size=6))
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   "]))
    spell = draw(st.sampled_from([repr, "{:.17e}".format, lambda value: f"{value:.17E}".replace("E", "D")]))
    mark = draw(st.sampled_from(".,")) if delimiter == ";" else "."
    rows = [{"xyz"[axis]: spell(value).replace(".", mark) for axis, value in enumerate(point)} for point in points]
    labels, header = list("xyz"[:dim]), []
    if draw(st.booleans()):
        labels = draw(st.permutations(labels + draw(st.sampled_from([[], ["id"], ["id", "mass"]]))))
        header = [delimiter.join(map(draw(st.sampled_from([str.lower, str.upper])), labels))]
    return points, header, [delimiter.join(row.get(label, "7") for label in labels) for row in rows]


@seeded
@given(tables(), st.data())
def test_any_mix_of_forms_reads_back_exactly(save, table, data):
    points, header, rows = table
    lines = data.draw(st.sampled_from([[], ["Observed cells"]])) + header + rows
    for filler in data.draw(st.lists(st.sampled_from(["", "  ", "# a note", "! 1 2 3"]), max_size=3)):
        lines.insert(data.draw(st.integers(0, len(lines))), filler)
    text = data.draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    content = text.encode(data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])))
    assert read_points(save(content), len(points[0]), warn=lambda _: None).tolist() == points


@seeded
@given(tables(), st.data())
def test_a_damaged_row_is_never_dropped_silently(save, table, data):
    points, header, rows = table
    row = data.draw(st.integers(0, len(rows) - 1))
    place = data.draw(st.integers(0, len(rows[row]) - 1))
    rows[row] = rows[row][:place] + data.draw(st.sampled_from(["", *'o,;\t "-?'])) + rows[row][place + 1 :]
    notes = []
    try:
        values = read_points(save("\n".join(header + rows)), len(points[0]), warn=notes.append)
    except InputError as error:
        assert "line" in str(error)
    else:
        assert len(values) == len(points) or notes


@seeded
@given(
    st.binary(max_size=40)
    | st.text('xyXz01.,;\t "#-eD\n', max_size=40)
    | st.builds(
        lambda at, junk: SAME["npy"][:at] + junk + SAME["npy"][at + 1 :], st.integers(6, 70), st.binary(max_size=1)
    )
)
def test_anything_gives_finite_points_or_an_input_error(save, content):
    with warnings.catch_warnings(action="ignore"):
        try:
            values = read_points(save(content), 2)
        except InputError as error:
            assert "table" in str(error)  # the file's name
        else:
            assert values.shape[1:] == (2,)
            assert np.isfinite(values).all()
