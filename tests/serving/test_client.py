"""BentoML's own client."""

import json

import bentoml
import numpy as np
import pytest
from bentoml.exceptions import BentoMLException
from numpy.testing import assert_array_equal

from serving.app import CALLS

AT = {"t": 0.02, "A": 150}


def test_every_call_answers_as_its_route_does(server):
    schemas = server.get("/openapi.json").json()["components"]["schemas"]
    with bentoml.SyncHTTPClient(server.url) as client:
        assert len(client.sample(t=0.02, A=150, n=4)["particles"]) == 4
        for route in CALLS:
            (example,) = schemas[route.schema.__name__]["examples"]
            assert getattr(client, route.path[1:])(**example) == server.post(route.path, json=example).json()


def test_it_takes_arrays(server, colony):
    x, times = colony.sample(5, 0.02, 40, seed=0), np.array([0.01, 0.02])
    with bentoml.SyncHTTPClient(server.url) as client:
        answer = client.density(model="colony", points=x, t=times, A=np.float32(40), parameters={"chi": 0.5})
    assert_array_equal(np.float32(answer["density"]), colony.density(x, times, 40, chi=0.5))


@pytest.mark.parametrize(
    ("token", "fields", "status", "kind"),
    [(None, {}, 401, "Unauthorized"), (True, {"n": 10**6}, 413, "TooLarge"), (True, {"t": 1}, 400, "InvalidInput")],
)
def test_the_guards_hold(guarded, token, fields, status, kind):
    client = bentoml.SyncHTTPClient(guarded.url, token=token and guarded.token)
    with client, pytest.raises(BentoMLException) as caught:
        client.sample(**AT | {"n": 1} | fields)
    assert caught.value.error_code == status
    assert json.loads(str(caught.value))["error"]["type"] == kind
