import io
import json
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import surrogate
from surrogate import bundle, cli
from surrogate.ensemble.plan import PIECE


@pytest.fixture(scope="module")
def model():
    return surrogate.load("shear")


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


def table(text):
    return np.loadtxt(io.StringIO(text), np.float32, delimiter=",", skiprows=1, ndmin=2)


def test_importing_the_package_and_its_commands_is_light():
    commands = ", ".join(
        f"surrogate.commands.{name}" for name in ("models", "sample", "density", "plot", "fit", "ensemble")
    )
    code = f"import sys, {commands}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "bentoml", "matplotlib", "h5py", "dask", "distributed", "scipy"} & set(loaded)


def test_models(run, model):
    assert [line.split()[0] for line in run("models").out.splitlines()[1:]] == bundle.shipped()
    (entry,) = json.loads(run("models shear --json").out)
    assert (entry["t_range"], entry["A_range"], entry["A_trained"]) == ([0, 0.02], [0, 10_000], [1, 100])
    assert entry["worst_trained_error"] >= model.assess(0.02, 100).expected_error


def test_a_description_cannot_steer_the_terminal(run, model, tmp_path):
    manifest, files = bundle.read(model.path)
    problem = manifest.problem.model_copy(update={"description": "[bold]a\x1b[2J"})
    bundle.write(tmp_path / "mine", manifest.model_copy(update={"problem": problem}), files)
    assert run("models mine").out.endswith("[bold]a\\x1b[2J\n")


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
    assert "drawn at t = 0.01" in run("fit cells.h5 -t 0.02 --member 0").err
    assert "--member" in run("fit cells.h5 -t 0.015", fails=True).err
    run("ensemble --sweep cells.h5 -n 500 --seed 0 -o again.h5")
    assert Path("again.h5").read_bytes() == Path("cells.h5").read_bytes()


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
