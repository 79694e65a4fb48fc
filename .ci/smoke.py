"""One short, real use of every dependency. `.ci/lowest` runs it on their lowest declared versions."""

import json
import re
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np
import pytest

import surrogate
from surrogate.bundles import bundle

COMMAND = Path(sys.executable).with_name("surrogate")
FAMILY = """
dim = 2
mass = 10
chi = [0, 1]
final_time = 0.01
start = [{ shape = "ball", center = [0, 0], radius = 1 }]
training = { windows = 1, steps = 20, slices = 2, targets = 32, sources = 64, couplings = 2, width = 8 }
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KS_SURROGATE_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


def run(line):
    result = subprocess.run([COMMAND, *line.split()], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("name", bundle.shipped())
def test_both_engines_agree_on_every_shipped_model(name):
    fused, onnx = (surrogate.load(name, "cpu", engine=engine) for engine in ("fused", "onnx"))
    query = {"t": fused.problem.final_time / 2, **fused.parameters.typical()}
    x = onnx.sample(100, seed=0, **query)
    np.testing.assert_allclose(fused.sample(100, seed=0, **query), x, atol=1e-3)
    np.testing.assert_allclose(fused.log_density(x, **query), onnx.log_density(x, **query), atol=1e-2)


def test_pictures_and_summaries():
    run("plot -m colony -t 0.02 -A 40 -p decay=3 --chemical -o chemical.png")
    run("plot -m disk -t 0.11 -o core.png")
    run("summary -m colony -t 0.01,0.02 -A 10,40 -o summary.png")
    assert [path.read_bytes()[:4] for path in Path().glob("*.png")] == 3 * [b"\x89PNG"]


def test_fitting_tracks_from_every_kind_of_table():
    import openpyxl
    import pyarrow.csv
    import pyarrow.parquet

    run("paths -t 0.01,0.02 -A 60 -n 300 --seed 0 -o tracks.csv")
    table, book = pyarrow.csv.read_csv("tracks.csv"), openpyxl.Workbook()
    pyarrow.parquet.write_table(table, "tracks.parquet")
    for row in (table.column_names, *(list(row.values()) for row in table.to_pylist())):
        book.active.append(row)
    book.save("tracks.xlsx")
    for kind in ("csv", "parquet", "xlsx"):
        assert json.loads(run(f"fit tracks.{kind} --json"))["A"] == pytest.approx(60, abs=6)


def test_a_posterior():
    model = surrogate.load("shear")
    draws = model.posterior(model.sample(300, 0.02, 60, seed=0), 0.02, seed=0)
    assert draws["A"].mean() == pytest.approx(60, abs=6)


def test_an_ensemble_on_dask():
    for options in ("-o here.h5", "-o there.h5 --workers 1"):
        run(f"ensemble -t 0.01,0.02 -A 5 -n 100 --seed 0 {options}")
    assert Path("here.h5").read_bytes() == Path("there.h5").read_bytes()


def test_training_exporting_and_validating():
    Path("family.toml").write_text(FAMILY)
    run("train family.toml -o model")
    assert surrogate.load("./model").assess(0.01, chi=0.5).expected_error < 0.1


def test_the_service():
    log = Path("log")
    with log.open("w") as file:
        server = subprocess.Popen([COMMAND, "serve", "--port", "0", "--model", "shear"], stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + 120
        while not (address := re.search(r"http://127\.0\.0\.1:\d+", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        answer = json.load(fetch(f"{address[0]}/sample", b'{"t": 0.02, "A": 60, "n": 3, "seed": 0}', 60))
        np.testing.assert_allclose(answer["particles"], surrogate.load("shear").sample(3, 0.02, 60, seed=0), atol=1e-6)
        assert b"surrogate_request_seconds" in fetch(f"{address[0]}/metrics", timeout=60).read()
        assert "/sample" in json.load(fetch(f"{address[0]}/openapi.json", timeout=60))["paths"]
    finally:
        server.terminate()
        server.wait(60)
