import io
import json
import shlex
import shutil
import signal
import subprocess
import sys
import time
from operator import itemgetter
from pathlib import Path

import h5py
import numpy as np
import pytest

import surrogate
from surrogate import cli
from surrogate.bundles import bundle
from surrogate.ensemble.plan import PIECE


@pytest.fixture(scope="module")
def model():
    return surrogate.load("shear")


@pytest.fixture(scope="module")
def colony():
    return surrogate.load("colony")


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run a command line in an empty folder, and give its standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False, stdin=""):
        monkeypatch.setattr(sys, "argv", ["surrogate", *shlex.split(line)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as stop:
            cli.main()
        captured = capsys.readouterr()
        assert bool(stop.value.code) == fails, captured.err
        return captured

    return run


@pytest.fixture
def pond(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "pond.toml", tmp_path)


def table(text):
    return np.loadtxt(io.StringIO(text), np.float32, delimiter=",", skiprows=1, ndmin=2)


def test_importing_the_package_and_its_commands_is_light():
    names = "models", "sample", "density", "chemical", "drift", "paths", "summary", "plot", "fit", "ensemble"
    names += ("collapse", "population")
    commands = ", ".join(f"surrogate.commands.{name}" for name in names)
    code = f"import sys, {commands}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    heavy = "torch", "bentoml", "matplotlib", "h5py", "dask", "onnxruntime", "scipy"
    assert not set(heavy) & set(loaded)


def test_models(run, model):
    assert [line.split()[0] for line in run("models").out.splitlines()[1:]] == bundle.shipped()
    (entry,) = json.loads(run("models shear --json").out)
    assert (entry["t_range"], *itemgetter("allowed", "range")(entry["parameters"]["A"])) == (
        [0, 0.02],
        [0, 1e4],
        [1, 100],
    )
    assert entry["worst_trained_error"] == pytest.approx(model.assess(0.02, 100).expected_error, rel=0.3)
    assert "chi 0 to 1 0 to 1.25 1" in " ".join(run("models colony").out.split())


def test_a_description_cannot_steer_the_terminal(run, model, tmp_path):
    manifest, files = bundle.read(model.path)
    problem = manifest.problem.model_copy(update={"description": "[bold]a\x1b[2J"})
    bundle.write(tmp_path / "mine", manifest.model_copy(update={"problem": problem}), files)
    assert "[bold]a\\x1b[2J\n" in run("models mine").out


@pytest.mark.quick
def test_sample_prints_exact_values_and_warns_on_standard_error(run, model):
    out, err = run("sample -t 0.02 -A 150 -n 1e2 --seed 3")
    assert out.startswith("x,y\n")
    np.testing.assert_array_equal(table(out), model.sample(100, 0.02, 150, seed=3))
    assert "extrapolated" in err


def test_sample_streams_and_reports_a_fresh_seed(run, model):
    seed = int(run(f"sample -t 0.01 -A 5 -n {PIECE + 7} -o cells.npy").err.split("seed: ")[1])
    np.testing.assert_array_equal(np.load("cells.npy"), model.sample(PIECE + 7, 0.01, 5, seed))


@pytest.mark.parametrize("name", ["cells.npy", "cells.csv", "cells.tsv", "cells.txt"])
def test_density_reads_what_sample_writes(run, name):
    ball = surrogate.load("ball")
    run(f"sample -m ball -t 0.03 -n 20 --seed 0 -o {name}")
    run(f"density {name} -m ball -t 0.03 -o rho.npy")
    np.testing.assert_array_equal(np.load("rho.npy"), ball.density(ball.sample(20, 0.03, seed=0), 0.03))


def test_density_from_standard_input(run, model):
    out = run("density - -t 0 -A 1 --log", stdin="Y;X\n0,25;0,123456789012\n0;9\n").out
    assert out.splitlines()[::2] == ["x,y,log_density", "9.0,0.0,-inf"]
    assert out.splitlines()[1].startswith("0.123456789012,0.25,")
    assert table(out)[0, 2] == model.log_density([0.123456789012, 0.25], 0, 1)


def test_ensembles_feed_density_fit_and_sweeps(run, model):
    run("ensemble -t 0.01,0.02 -A 60 -n 500 --seed 0 -o cells.h5")
    cells = surrogate.read_points("cells.h5", 2, member=1)
    np.testing.assert_array_equal(table(run("density cells.h5 -t 0.02 -A 60").out)[:, :2], cells)
    expected = model.fit(cells, 0.02)
    answer = json.loads(run("fit cells.h5 -t 0.02 --json").out)
    assert (answer["A"], tuple(answer["interval"])) == (expected.A, expected.interval)
    assert run("fit cells.h5 -t 0.02").out.startswith(f"A = {expected.A:.5g} (95% interval")
    assert "drawn at t = 0.01" in run("fit cells.h5 -t 0.02 --member 0", fails=True).err
    assert "--member" in run("fit cells.h5 -t 0.015", fails=True).err
    run("ensemble --sweep cells.h5 -n 500 --seed 0 -o again.h5")
    assert Path("again.h5").read_bytes() == Path("cells.h5").read_bytes()


def test_parameters_go_by_name_through_the_commands(run, colony):
    query, options = (
        {"t": 0.03, "A": 40, "chi": 0.6, "mass": 8 * np.pi},
        "-m colony -t 0.03 -p chi=0.6 -p A=40 -p mass=8pi",
    )
    cells = colony.sample(9, seed=1, **query)
    out = run(f"sample {options} -n 9 --seed 1").out
    np.testing.assert_array_equal(table(out), cells)
    np.testing.assert_allclose(
        table(run(f"density - {options} --engine onnx", stdin=out).out)[:, 2], colony.density(cells, **query), 1e-3
    )
    np.testing.assert_allclose(
        table(run(f"chemical - {options}", stdin=out).out)[:, 2], colony.chemical(cells, **query), atol=1e-5
    )
    run("ensemble -m colony -t 0.03 -A 40 -p chi=0:1:5 -n 9 -o cells.h5")
    found = table(run("density cells.h5 -m colony -t 0.03 -A 40 -p chi=0.75").out)
    np.testing.assert_array_equal(found[:, :2], surrogate.read_points("cells.h5", 2, member=3))


def test_an_answer_that_should_not_be_used_is_flagged_once(run, model, recwarn):
    lines = run("sample -t 0.02 -A 9000 -n 1 --seed 0 --tolerance 1").err.splitlines()
    assessment = model.within(1).assess(0.02, 9000, what="sample")
    assert not assessment.usable
    assert (lines, list(recwarn)) == ([f"warning: {warning}" for warning in assessment.warnings], [])


def test_a_grid_streams_with_its_last_axis_fastest(run, model, monkeypatch):
    monkeypatch.setattr("surrogate.commands.field.STRETCH", 4)
    nodes = np.stack(np.meshgrid([-1, 0, 1, 2, 3], [-1, 0, 1], indexing="ij"), axis=-1)
    options = "--grid -1:3:5,-1:1:3 -t 0.02 -A 60"
    run(f"density {options} -o rho.npy")
    np.testing.assert_allclose(np.load("rho.npy"), model.density(nodes, 0.02, 60), 1e-5)
    run(f"chemical {options} --gradient -o force.npy")
    np.testing.assert_allclose(np.load("force.npy"), model.chemical_gradient(nodes, 0.02, 60), atol=1e-5)
    found = table(run("density -m ball -t 0.01 --grid 0:1:2,0.5,0:1:2").out)
    assert found[:, :3].tolist() == [[0, 0.5, 0], [0, 0.5, 1], [1, 0.5, 0], [1, 0.5, 1]]


def test_density_never_ignores_a_time_column(run, model):
    Path("cells.csv").write_text("frame,x,y\n20,50,10\n10,50,10\n20,0,-30\n")
    options = "cells.csv -A 60 --scale 100 --y-down --time-scale 1000"
    out = run(f"density {options}").out
    assert out.startswith("t,x,y,density\n20.0,50.0,10.0,")
    expected = [model.density(x, t, 60) / 1e4 for t, x in [(0.02, [0.5, -0.1]), (0.01, [0.5, -0.1]), (0.02, [0, 0.3])]]
    np.testing.assert_allclose(table(out)[:, 3], expected, 1e-5)
    np.testing.assert_allclose(table(run(f"density {options} -t 10").out), [[50, 10, expected[1]]], 1e-5)


def test_fit_reads_back_the_tracks_that_paths_writes(run, model):
    run("paths -t 0.01:0.02:3 -A 60 -n 400 --seed 0 -o tracks.csv")
    text, expected = Path("tracks.csv").read_text(), model.paths(400, [0.01, 0.015, 0.02], 60, seed=0)
    assert text.startswith("track,t,x,y\n0,0.01,")
    np.testing.assert_array_equal(table(text)[:, 0], np.arange(400).repeat(3))
    np.testing.assert_array_equal(table(text)[:, 2:].reshape(400, 3, 2), expected.swapaxes(0, 1))
    assert json.loads(run("fit tracks.csv --json").out)["A"] == pytest.approx(60, abs=5)
    run("paths -t 0.01:0.02:3 -A 60 -n 400 --seed 0 -o tracks.npy")
    np.testing.assert_array_equal(np.load("tracks.npy"), expected)


def test_summary_follows_the_virial_law_over_a_sweep(run):
    out = run("summary -m colony -t 0.01,0.03 -A 0 -p chi=0:1:3 --radii 9").out
    rows = np.genfromtxt(io.StringIO(out), delimiter=",", names=True)
    assert [(row["t"], row["chi"]) for row in rows] == [(t, chi) for t in (0.01, 0.03) for chi in (0, 0.5, 1)]
    np.testing.assert_allclose(
        rows["covariance_xx"] + rows["covariance_yy"], 0.5 + (4 - 8 * rows["chi"]) * rows["t"], 0.03
    )
    np.testing.assert_allclose(rows["mass_inside_9"], 16 * np.pi, 0.01)


def test_a_sweep_says_how_many_of_its_answers_should_not_be_used(run):
    out, err = run("summary -t 0.02 -A 10,9000 --tolerance 1")
    assert err.startswith("warning: 1 of the 2 answers should not be used\nwarning: A = 9000")
    assert out.endswith(",nan\n")


def test_ranges(run):
    run("ensemble -t 0:0.02:5 -A 0,log:1:100:3 -n 1 -o cells.h5")
    with h5py.File("cells.h5") as file:
        assert file["t"][::4].tolist() == [0, 0.005, 0.01, 0.015, 0.02]
        assert file["A"][:4].tolist() == [0, 1, 10, 100]


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("sample -t 0.02 -A 1 -o out.csv", b"x,y\n"),
        ("density points.csv -t 0.02 -A 1 -o out.npy", b"\x93NUMPY"),
        ("plot -t 0.02 -A 1 --log -o out.png", b"\x89PNG"),
        ("summary -t 0.01,0.02 -A 1,50 -o out.png", b"\x89PNG"),
        ("paths -t 0,0.001 -A 1 -o out.tsv", b"track\t"),
        ("ensemble -t 0.02 -A 1 -n 5 -o out.h5", b"\x89HDF"),
    ],
)
def test_an_output_is_replaced_only_with_force(run, line, start):
    Path("points.csv").write_text("0.5,0.5\n")
    (output := Path(line.split()[-1])).write_text("mine")
    assert "--force" in run(line, fails=True).err
    assert output.read_text() == "mine"
    run(f"{line} --force")
    assert output.read_bytes().startswith(start)
    assert sorted(Path().iterdir()) == [output, Path("points.csv")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sample -t 1 -A 1 -o out.csv", "0 <= t <= 0.02"),
        ("sample -t 0.02", "needs an amplitude"),
        ("sample -m disk -t 0.02 -A 1", "takes no A"),
        ("sample -m nothing -t 0.02", "neither a shipped model"),
        ("sample -t 0.02 -A 1 -n 1.5", "whole number"),
        ("sample -t 0.02 -A 1 -n nan", "whole number"),
        ("sample -t 0.02 -A 1 -o out.xlsx", "must end in"),
        ("sample -t 0.02 -A 1 -o no/out.csv", "no folder"),
        ("sample -t 0.02 -A 1 -o .", "is a folder"),
        ("sample -t 0.02 -A 1 -n 1e13 -o big.npy", "GB free"),
        ("sample -t 0.02 -A 1 -n 1e13 -o big.csv", "GB free"),
        ("paths -t 0.02,0.01 -A 1 -o back.npy", "must increase"),
        ("paths -t 0,0.02 -A 1 -n 1e13 -o big.csv", "GB free"),
        ("density -m ball -t 0.02 --grid 0:1:99999,0:1:99999,0:1:99999 -o big.npy", "GB free"),
        ("sample -t 0.02 -A 1 -p A=2", "given twice"),
        ("sample -t 0.02 -A 1 -p chi", "NAME=VALUE"),
        ("sample -t 0.02 -A 1 -p chi=some", "not a number"),
        ("sample -m colony -t 0.02 -A 1 -p n=3", "its parameters are: A (0 to 100), chi"),
        ("density -t 0.02 -A 1", "either a file"),
        ("density -t 0.02 -A 1 --grid 0:1:3", "2 axes"),
        ("summary -t 0.02 -A 1 -o out.npy", "name its columns"),
        ("density missing.csv -t 0.02 -A 1", "missing.csv cannot be read"),
        ("plot -t 0.02 -A 1 -o out.doc", "must end in"),
        ("ensemble -A 1 -n 1 -o out.h5", "give either t"),
        ("ensemble -t 0:1 -A 1 -n 1 -o out.h5", "FIRST:LAST:COUNT"),
        ("ensemble -t 0.02 -A log:0:1:3 -n 1 -o out.h5", "must be positive"),
        ("ensemble -t 0.02,0.5 -A 1 -n 1 -o out.h5", "t = 0.5"),
        ("ensemble -t 0.02 -A 1 -n 0 -o out.h5", "n = 0"),
        ("ensemble -t 0.02 -A 1 -n 1e17 -o out.h5", "GB free"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(run, line, cause):
    out, err = run(line, fails=True)
    assert (out, err.count("\n"), list(Path().iterdir())) == ("", 1, [])
    assert cause in err


def test_collapse_prints_a_row_for_each_combination(run):
    aggregate, printed = surrogate.load("aggregate"), run("collapse -m aggregate -A 0,100 -p chi=0.8,1 -p offset=0.5")
    header, rows = printed.out.splitlines()[0].split(","), table(printed.out)
    assert header == [*aggregate.parameters, "collapse_time", "expected_error"]
    asked = dict(zip(aggregate.parameters, rows.T.astype(float), strict=False))
    np.testing.assert_allclose(rows[:, -2], aggregate.collapse_time(**asked), rtol=1e-3)
    assert np.isinf(rows[:, -2]).tolist() == [False, False, True, True]
    assert table(run("collapse -m disk --peak 100").out)[0, 0] == pytest.approx(0.0595, abs=2e-4)


def test_collapse_draws_a_map_with_a_region_of_none(run):
    from matplotlib.image import imread

    assert not run("collapse -m aggregate -A 0:100:12 -p chi=0.6:1:10 --plot map.png").out
    grey = (abs(imread("map.png")[..., :3] * 255 - [0xDF, 0xE3, 0xE8]) < 1).all(-1)
    rows, columns = np.nonzero(grey)
    assert 0.2 < grey.mean() < 0.5
    assert rows.mean() > grey.shape[0] / 2 and columns.mean() > grey.shape[1] * 0.45  # at a weak pull and a fast jet
    assert "exists" in run("collapse -m aggregate -A 0,1 --plot map.png", fails=True).err
    run("collapse -m aggregate -A 0:75:6 -p offset=0.5 --plot curve.svg -o curve.csv")
    assert "time of collapse" in Path("curve.svg").read_text() and len(table(Path("curve.csv").read_text())) == 6
    run("collapse -m colony -A 0,1 -p chi=0,1 --plot none.png")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-A 1 --plot map.png", "one or two parameters that vary, but none does"),
        ("-A 1,2 -p chi=0.7,1 -p width=1,2 --plot map.png", "one or two parameters that vary"),
        ("--sweep runs.csv --plot map.png", "every combination"),
        ("--sweep timed.csv", "takes no t"),
        ("-A 1,2 --plot map.gif", "must end in"),
        ("-A 1 --peak -3", "positive"),
        ("-A 1 -o times.npy", "could not name its columns"),
        ("", "A"),
    ],
)
def test_collapse_names_a_mistake_and_writes_nothing(run, options, cause):
    Path("runs.csv").write_text("A,chi\n1,0.7\n2,0.8\n")
    Path("timed.csv").write_text("t,A\n0.1,1\n")
    assert cause in run(f"collapse -m aggregate {options}", fails=True).err
    assert sorted(path.name for path in Path().iterdir()) == ["runs.csv", "timed.csv"]


@pytest.mark.parametrize(("name", "scale"), [("disk", "100,50"), ("ball", "100")])
def test_values_are_in_the_units_of_their_points(run, name, scale):
    """At t = 0.02 of the model, on a small cross of points in a file whose y points down."""
    model, h = surrogate.load(name), 2.0
    steps = np.resize(np.array(scale.split(","), float), model.dim) * [1, -1, 1][: model.dim]
    points = 30 + np.vstack([np.zeros(model.dim), h * np.eye(model.dim), -h * np.eye(model.dim)])
    np.savetxt("x.csv", points, delimiter=",", header=",".join("xyz"[: model.dim]), comments="")

    def values(command):
        line = f"{command} x.csv -m {name} -t 20 --scale {scale} --y-down --time-scale 1000"
        return table(run(line).out)[:, model.dim :].astype(float)

    density = model.density(points / steps, 0.02) / abs(steps.prod())
    np.testing.assert_allclose(values("density")[:, 0], density, 1e-5)
    np.testing.assert_allclose(values("density --log")[:, 0], np.log(density), 1e-5)
    np.testing.assert_allclose(values("drift"), model.drift(points / steps, 0.02) * steps / 1000, 1e-4)
    ahead, behind = values("chemical")[1:].reshape(2, -1)
    np.testing.assert_allclose(values("chemical --gradient")[0], (ahead - behind) / (2 * h), 0.01)
    if name == "ball":  # Gauss's law holds in the file's units too.
        slopes = values("chemical --gradient")[1:].reshape(2, 3, 3)
        assert -np.trace(slopes[0] - slopes[1]) / (2 * h) == pytest.approx(density[0], rel=0.05)


@pytest.mark.quick
def test_population_prints_each_of_a_system(run, pond):
    out = run("population -m pond.toml -t 0,3 -p growth=0.1,-0.2").out
    assert out.startswith("t,growth,population_algae,population_grazers\n")
    t, growth, algae, grazers = table(out).T
    np.testing.assert_allclose([algae, grazers], [2 * np.exp(growth * t), 0.3 * t], 2e-3, atol=1e-9)
    assert run("population -m pond.toml -t 0 --of grazers").out == "t,growth,population\n0.0,0.5,0.0\n"


def test_the_commands_take_a_system_and_its_parts(run, pond):
    x, given = np.array([0.25, 1]), "-m pond.toml -t 1"
    exact = np.exp(0.5) * (1 + 0.5 * np.exp(-0.1 * np.pi**2) * np.cos(np.pi * x))
    np.testing.assert_allclose(table(run(f"density {given} --grid 0.25:1:2 --of algae").out)[:, 1], exact, 0.01)
    np.testing.assert_allclose(table(run(f"chemical {given} --grid 0.25:1:2").out)[:, 1], 2 * x, 0.01)
    np.testing.assert_allclose(table(run(f"drift {given} --grid 0.25:1:2 --of grazers").out)[:, 1], 0.1, 0.01)
    assert table(run(f"summary {given} --of algae").out)[0, 2] == pytest.approx(1, abs=0.01)
    assert table(run(f"sample {given} --of grazers -n 200 --seed 0").out).mean() < 0.5
    assert table(run("paths -m pond.toml -t 0,1 --of algae -n 3").out).shape == (6, 3)
    doubling = table(run("collapse -m pond.toml --of algae --peak 2.5 -p growth=1").out)[0, 1]
    assert np.exp(doubling) * (1 + 0.5 * np.exp(-0.1 * np.pi**2 * doubling)) == pytest.approx(2.5, rel=0.01)
    described = " ".join(run("models pond.toml").out.split())
    assert "cells algae, grazers fields light" in described
    assert "growth 0 to 1 any 0.5 The algae's rate of growth" in described


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sample -m pond.toml -t 1", "its populations are algae, grazers"),
        ("sample -m pond.toml -t 0 --of grazers", "no 'grazers' cells"),
        ("density -m pond.toml -t 1 --grid 1 --of light", "is a field"),
        ("chemical -m pond.toml -t 1 --grid 1 --of algae", "is a population"),
        ("population -m pond.toml -t 1 --of light", "is a field"),
        ("plot -m pond.toml --of fish", "not in model"),
        ("plot -m pond.toml --kind kymograph -o pond.gif", "map, profiles"),
        ("compile pond.toml -o code", "surrogate train pond.toml"),
        ("models lake.toml", "lake.toml"),
    ],
)
def test_a_mistake_about_a_system_gets_one_line(run, pond, line, cause):
    out, err = run(line, fails=True)
    assert (out, err.count("\n"), list(Path().iterdir())) == ("", 1, [Path("pond.toml")])
    assert cause in err


def test_the_solver_answers_past_the_end_of_a_trained_model(run):
    assert "--engine solver" in run("summary -m colony -t 0.1 -A 0 -p chi=0", fails=True).err
    row = np.genfromtxt(
        io.StringIO(run("summary -m colony -t 0.1 -A 0 -p chi=0 --engine solver").out), delimiter=",", names=True
    )
    assert row["covariance_xx"] == pytest.approx(0.25 + 2 * 0.1, rel=0.01)


def started(code, *words):
    """The real command, in a process where PyTorch cannot be imported."""
    code = f"import sys; sys.modules['torch'] = None; from surrogate import cli; {code}; cli.main()"
    return subprocess.Popen([sys.executable, "-c", code, *words], stderr=subprocess.PIPE, text=True)


def test_a_problem_file_alone_gives_a_picture_without_pytorch(tmp_path, monkeypatch):
    ripple = Path(surrogate.__file__).parents[1] / "examples" / "problems" / "ripple.toml"
    monkeypatch.chdir(tmp_path)
    process = started("cli.cli(['--help'], standalone_mode=False)", "plot", "-m", ripple)
    err = process.communicate()[1]
    assert (process.returncode, "chi = 12" in err) == (0, True), err
    assert Path("ripple.png").read_bytes().startswith(b"\x89PNG")


def test_ctrl_c_ends_a_long_run_in_another_thread(tmp_path, pond, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The run goes on for ever, and only the budget's watcher can end it.
    endless = (
        "from surrogate.solvers import budget; import itertools, pathlib, surrogate; surrogate.Model.draw = "
        "lambda *_: [pathlib.Path('begun').touch(), *filter(None, (budget.spend(0, 0) for _ in itertools.count()))]"
    )
    with started(endless, *shlex.split("ensemble -m pond.toml --of algae -t 1 -n 1 -o e.h5")) as process:
        try:
            while process.poll() is None and not Path("begun").exists():
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[1].strip(), process.returncode) == ("error: interrupted", 130)
        finally:
            process.kill()
