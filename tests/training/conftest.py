import socket

import pytest
import torch
from torch import distributed

from training import publication, weights
from training.run.ranks import LOOPBACK


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    torch.set_num_threads(1)


@pytest.fixture
def unmeasured(monkeypatch):
    """Training ends without its solver runs."""
    monkeypatch.setattr(publication, "measure", lambda *_: None)


@pytest.fixture
def untrained(random_model):
    """A model of each kind in PyTorch, and its recipe."""
    return weights.loads(random_model[0], "weights")[0], random_model[1]


@pytest.fixture
def loopback():
    """Gives the environment of each of two ranks, as `torchrun` sets it, for a meeting place on loopback alone."""
    server = socket.create_server(("127.0.0.1", 0))
    port = server.getsockname()[1]
    store = distributed.TCPStore("127.0.0.1", port, is_master=True, master_listen_fd=server.detach())
    shared = {"WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    shared |= {"TORCHELASTIC_USE_AGENT_STORE": "True", "GLOO_SOCKET_IFNAME": LOOPBACK}
    yield lambda rank: shared | {"RANK": str(rank), "LOCAL_RANK": str(rank)}
    del store
