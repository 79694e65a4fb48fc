import socket
import sys

import pytest
import torch

from training.flow.marching import Marching
from training.recipe import resolve

MIXTURE = [
    {"shape": "ball", "center": [0.8, 0.1, -0.2], "radius": 0.5, "weight": 2.0},
    {"shape": "gaussian", "center": [-0.9, -0.6, 0.3], "sigma": 0.25},
]
PLANAR = [part | {"center": part["center"][:2]} for part in MIXTURE]

# Between them these hold every layer and prior. A new layer is covered by adding a problem that uses it.
KINDS = {
    "shear": ("default", {}),
    "mixture": ("default", {"start": PLANAR, "flow": {"kind": "kolmogorov", "A": 4.0, "wavenumber": 2.0}}),
    "radial": ("default", {"start": PLANAR[:1], "flow": None}),
    "radial-3d": ("default", {"dim": 3, "flow": None}),
    "shear-3d": ("default", {"dim": 3, "start": MIXTURE}),
    "paper": ("paper", {"start": PLANAR}),
    "paper-3d": ("paper", {"dim": 3, "flow": None}),
}
SMALL = {"couplings": 4, "width": 8, "slices": 2, "targets": 64, "sources": 128, "compile": False}


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    torch.set_num_threads(1)


@pytest.fixture(params=KINDS)
def untrained(request, problem):
    """A two-window model of each kind that is far from the identity, and its recipe."""
    name, changes = KINDS[request.param]
    own = problem(**changes, training=SMALL)
    recipe = resolve(own, name)
    model = Marching(own, recipe.design)
    torch.manual_seed(0)
    for end in (0.008, 0.02):
        for parameter in model.open(end).parameters():
            if not parameter.any():
                parameter.data.normal_(0, 0.2 if own.is_radial and name == "default" else 0.05)
    return model, recipe


@pytest.fixture
def small():
    """Training settings for a run of a second or two."""
    return SMALL | {"steps": 30, "windows": 2, "radial": False, "knots": 12}


@pytest.fixture
def loopback(monkeypatch):
    """A free port for the ranks to meet at, with gloo kept to the loopback interface."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
