import socket
import sys

import pytest
import torch

from training import weights


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    torch.set_num_threads(1)


@pytest.fixture
def untrained(random_model):
    """A model of each kind in PyTorch, and its recipe."""
    return weights.loads(random_model[0], "weights")[0], random_model[1]


@pytest.fixture
def loopback(monkeypatch):
    """A free port for the ranks to meet at, with gloo kept to the loopback interface."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
