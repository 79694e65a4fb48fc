import json
from dataclasses import asdict

import numpy as np
import pytest

NPY = "application/x-npy"


def as_json(fit):
    return json.loads(json.dumps(asdict(fit)))


def test_the_amplitude_at_one_time(server, answered, shear, npy):
    cells = shear.sample(1000, t=0.02, A=40, seed=0)
    expected = as_json(shear.fit(cells, t=0.02))
    assert expected["A"] == pytest.approx(40, rel=0.2)
    assert answered(server.post("/fit", json={"t": 0.02, "points": cells.tolist()})) == expected
    assert answered(server.post("/fit?t=0.02", content=npy(cells), headers={"Content-Type": NPY})) == expected


def test_tracks_in_pixels_and_frames_within_a_view(server, answered, colony, npy):
    n, frames = 400, np.array([2, 4])
    x = colony.paths(n, frames / 100, A=40, mu=1.5, seed=0).reshape(-1, 2) * [200.0, -200.0] + [640, 512]
    t, tracks = frames.repeat(n), np.tile(np.arange(n), 2)
    units = {"origin": [640, 512], "scale": 200, "y_down": True, "time_scale": 100, "length_unit": "0.5 um"}
    options = {"free": ["A", "mu"], "view": [[300, 1050], [100, 900]], "units": units}
    expected = as_json(colony.fit(x, t, tracks=tracks, chi=1, **options))
    assert expected["values"] == pytest.approx({"A": 40, "mu": 1.5}, rel=0.3)
    assert expected["cells"] < 2 * n and "um" in expected["scaled"]["mu"]["unit"]

    fields = {"model": "colony", "points": x.tolist(), "t": t.tolist(), "tracks": tracks.tolist()}
    assert answered(server.post("/fit", json=fields | options | {"parameters": {"chi": 1}})) == expected
    fields = {"model": "colony", "columns": "track,t,y,x", "free": "A,mu", "chi": 1}
    fields |= {name: json.dumps(options[name]) for name in ("view", "units")}
    table = npy(np.column_stack([tracks, t, x[:, ::-1]]))
    assert answered(server.post("/fit", params=fields, content=table, headers={"Content-Type": NPY})) == expected


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"model": "disk"}, ["no parameters"]),
        ({"points": []}, ["points"]),
        ({"points": None}, ["points", "required"]),
        ({"t": None}, ["t:", "required"]),
        ({"t": [0.01] * 3}, ["t has shape (3,)"]),
        ({"free": ["mu"]}, ["takes no 'mu'"]),
        ({"parameters": {"free": 1}}, ["takes no 'free'"]),
        ({"view": [[0, 1]]}, ["view"]),
        ({"units": {"scale": 0}}, ["units.scale"]),
        ({"columns": ["x", "x"]}, ["columns", "x, y"]),
        ({"columns": ["x", "y", "t"], "points": [[0, 0, 0.02]]}, ["t is given twice"]),
    ],
)
def test_a_bad_request_names_its_cause(server, refused, fields, words):
    refused(server.post("/fit", json={"t": 0.01, "points": [[0, 0], [1, 0]]} | fields), 400, *words)
