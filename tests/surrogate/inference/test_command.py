"""`surrogate fit`, and the tutorial as it stands in the docs."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import surrogate
from surrogate.cli import cli


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)


@pytest.fixture(scope="module")
def shear():
    return surrogate.load("shear")


def save(header, *columns):
    np.savetxt("cells.csv", np.column_stack(columns), delimiter=",", header=header, comments="")


def test_a_time_column_is_never_ignored(run, shear):
    times = [0.008, 0.012, 0.016, 0.02]
    frames = [shear.sample(300, t, 60, seed) for seed, t in enumerate(times)]
    save("frame,t,x,y", np.arange(1200) // 300, np.repeat(times, 300), np.vstack(frames))
    assert json.loads(run("fit cells.csv --json").stdout)["A"] == pytest.approx(60, abs=3)
    last = shear.fit(frames[-1], 0.02)
    low, high = last.interval
    assert (
        run("fit cells.csv -t 0.02").stdout.splitlines()[0]
        == f"A = {last.A:.5g} (95% interval {low:.5g} to {high:.5g}), from 300 cells"
    )
    densities = np.loadtxt(run("density cells.csv -A 60").stdout.splitlines()[1:], delimiter=",")[:, -1]
    np.testing.assert_allclose(
        densities, np.ravel([shear.density(x, t, 60) for x, t in zip(frames, times, strict=True)]), rtol=1e-5
    )
    with pytest.raises(surrogate.InputError, match="counts frames"):
        run("fit cells.csv --columns t=frame")
    by_frame = run("fit cells.csv --columns t=frame --time-scale 250 --time-origin -2")
    assert by_frame.stdout.splitlines()[0] == run("fit cells.csv").stdout.splitlines()[0]


def test_pixels_need_an_origin_and_a_scale(run, shear):
    cells = shear.sample(300, 0.02, 60, seed=0)
    save("centroid-0,centroid-1", ([640, 512] + cells * [200, -200])[:, ::-1])
    with pytest.raises(surrogate.InputError, match="--origin, --scale"):
        run("fit cells.csv -t 0.02")
    answer = run("fit cells.csv -t 0.02 --origin 640,512 --scale 200 --y-down --view 640:inf,0:612 --json")
    assert json.loads(answer.stdout)["A"] == pytest.approx(
        shear.fit(cells, 0.02, view=[[0, 99], [-0.5, 2.56]]).A, rel=1e-3
    )
    assert "from 'centroid-1', 'centroid-0'" in answer.stderr


def test_it_says_how_it_read_the_file_and_keeps_the_tracks_of_groups_apart(run, shear):
    times = np.repeat([0.01, 0.015, 0.02], 60)
    x = shear.paths(60, np.unique(times), A=60, seed=0).reshape(-1, 2)
    tracks = np.arange(180) % 60
    expected = shear.fit(x, times, tracks=tracks).interval
    save("well,Cell_ID,time,x,y", tracks // 30, tracks % 30, times, x)
    answer = run("fit cells.csv --json")
    assert json.loads(answer.stdout)["interval"] == pytest.approx(expected)
    assert answer.stderr.splitlines() == [
        "read cells.csv: 180 positions from 'x', 'y'; 3 times by 'time'; 60 tracks by 'Cell_ID'; 2 groups by 'well'",
        "warning: the cells of 2 groups were pooled, as if all had the same origin and parameters",
    ]
    assert run("density cells.csv -A 60").stderr == "read cells.csv: 180 positions from 'x', 'y'; 3 times by 'time'\n"
    assert shear.fit(surrogate.Cells(x, times, tracks % 30, groups=tracks // 30)).interval == pytest.approx(expected)


def test_it_reads_back_paths_and_saves_and_draws_the_posterior(run):
    run("paths -m colony -t 0.02,0.03,0.04 -A 40 -p chi=0.5 -n 150 --seed 0 -o paths.csv")
    line = "fit paths.csv -m colony --free A,chi --posterior --seed 0 -o draws.csv"
    answer = json.loads(run(f"{line} --plot fit.png --json").stdout)
    cells = surrogate.read_cells("paths.csv", 2)
    fit = surrogate.load("colony").fit(cells.x, cells.t, free=["A", "chi"], tracks=np.arange(450) // 3)
    assert answer["intervals"]["A"] == pytest.approx(fit.interval)
    assert answer["converged"]
    draws = np.genfromtxt("draws.csv", delimiter=",", names=True)
    assert draws.dtype.names == ("chain", "draw", "A", "chi")
    assert draws["A"].mean() == pytest.approx(answer["posterior"]["A"]["mean"])
    assert np.quantile(draws["A"], [0.025, 0.975]) == pytest.approx(fit.interval, rel=0.03)
    assert imread("fit.png").std() > 0.1
    with pytest.raises(surrogate.InputError, match="already exists"):
        run(line)
    short = run(f"{line} --force --steps 20")
    assert "NOT converged" in short.stdout
    assert "have not converged" in short.stderr
    assert "belong to --posterior" in run("fit paths.csv -o other.nc").stderr


def test_the_docs_example_finds_its_truth():
    page, names = (Path(__file__).parents[3] / "docs/fitting.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["fit"].warnings == []
    for name, truth in {"A": 50, "mu": 1.3, "chi": 0.6}.items():
        assert abs(names["fit"].values[name] - truth) < np.ptp(names["fit"].intervals[name]) < 0.5 * truth


def test_a_table_in_pixels_and_frames_gives_estimates_in_micrometres_and_seconds(run):
    frames = np.arange(1, 5)
    paths = surrogate.load("colony").paths(1500, frames / 100, A=50, mu=1.3, chi=0.6, seed=0)
    pixels = [640, 512] + paths * [200, -200]
    rows = [(track, frame, *xy) for frame, cells in zip(frames, pixels, strict=True) for track, xy in enumerate(cells)]
    np.savetxt("spots.csv", rows, "%g", ",", header="TRACK_ID,FRAME,POSITION_X,POSITION_Y", comments="")
    scales = "--origin 640,512 --scale 200 --y-down --time-origin 0 --time-scale 100"
    line = f'fit spots.csv -m colony --free A,mu,chi {scales} --length-unit "0.5 um" --time-unit "20 s"'
    printed, scaled = run(f"{line} --plot fit.png").stdout, json.loads(run(f"{line} --json").stdout)["scaled"]
    assert imread("fit.png").std() > 0.1
    for name, truth, unit in (("A", 2.5, "um/s"), ("mu", 6.5, "um^2/s"), ("chi", 3, "um^2/s per unit of mass")):
        assert abs(scaled[name]["value"] - truth) < np.ptp(scaled[name]["interval"]) < 0.5 * truth
        assert f"{name} = {scaled[name]['value']:.5g} {unit}" in printed
