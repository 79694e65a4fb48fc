"""What requests cost, against their price. The service runs in this process, so that its work can be counted."""

import contextlib
import json
import math
import socket
import threading
import tracemalloc

import httpx
import numpy as np
import pytest
import uvicorn
from starlette.applications import Starlette

from serving.api import paths
from serving.api.question import GRADIENT_WORK
from serving.app import CALLS, add_routes
from serving.catalog import Catalog
from serving.settings import Settings
from serving.transport.call import Call
from surrogate import Model

MODELS = ["shear", "colony", "colony-3d", "disk", "ball", "chamber", "aggregate"]
BUDGET = 40_000_000  # densities. It keeps the drawn requests quick, and makes some of them too dear.
ROUNDS = 2  # requests to each model, on each route
NPY = {"Accept": "application/x-npy"}


@pytest.fixture(scope="module")
def app():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Catalog, "warm_up", lambda _: None)  # Its thread's work would be counted.
        add_routes(app := Starlette(), Settings(tolerance=1))  # The solver has a budget of its own.
    return app


@pytest.fixture(scope="module")
def client(app):
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with httpx.Client(base_url=url, timeout=300, trust_env=False) as client:
            yield client
        server.should_exit = True
        thread.join()


@pytest.fixture
def budget(app):
    """Sets the limit on a request's work, for one test."""
    usual = app.state.settings
    yield lambda work: setattr(app.state, "settings", Settings(max_evaluations=work, tolerance=1))
    app.state.settings = usual


@pytest.fixture
def ledger(monkeypatch):
    """The densities that the models have `counted`, and the last `price` that was put on a request."""
    ledger = {"counted": 0, "price": 0}
    draw, evaluate, afford = Model.draw, Model.evaluate, Call.afford

    def counted_draw(model, n, query, *others, **options):
        ledger["counted"] += n * math.prod(query.shape)
        return draw(model, n, query, *others, **options)

    def counted_evaluate(model, what, x, query, paired=False):
        points = np.size(x) // model.dim * (1 if paired else math.prod(query.shape))
        ledger["counted"] += points * (1 if "density" in what else GRADIENT_WORK)
        return evaluate(model, what, x, query, paired)

    def noted_afford(call, work):
        ledger["price"] = work
        afford(call, work)

    monkeypatch.setattr(Model, "draw", counted_draw)
    monkeypatch.setattr(Model, "evaluate", counted_evaluate)
    monkeypatch.setattr(Call, "afford", noted_afford)
    return ledger


def drawn_request(rng, path, model):
    """Sizes are even in their logarithm, and half the times are at an end, where the density is sharpest."""

    def size(most):
        return round(most ** rng.random())

    def shape(most):
        return [max(1, round(most**share)) for share in rng.dirichlet([0.3] * model.dim) * rng.random()]

    def within(low, high, count):
        return rng.uniform(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, count).clip(low, high).tolist()

    end, batch = model.problem.final_time, size(40) if rng.random() < 0.5 else 1
    parameters = {name: within(*each.range, batch) for name, each in model.parameters.items()}
    asked = {"model": model.name, "parameters": parameters, "t": within(0, end, batch)}
    box = {"lower": [-3] * model.dim, "upper": [3] * model.dim, "shape": shape(10**6)}
    if path == "/sample":
        return asked | {"n": size(10**6)}
    if path == "/population":
        return asked
    if path == "/histogram":
        return asked | {"bins": box}
    if path == "/summary":
        return asked | {"radii": [1] * (size(20) - 1)}
    if path == "/collapse_time":
        return {"model": model.name, "parameters": parameters, "peak": 10 ** rng.uniform(1, 4)}
    if path == "/paths":
        times = np.linspace(end, rng.uniform(0, end), size(100), endpoint=False)[::-1]
        return {"model": model.name, "parameters": parameters, "times": times.tolist(), "n": size(10**5)}
    if path in ("/density", "/gradient", "/chemical", "/chemical_gradient", "/drift"):
        return asked | {"grid": box}

    free = list(model.parameters)[: size(3)]
    truth = {name: values[0] for name, values in parameters.items()}
    times = rng.uniform(0.1 * end, end, size(5))
    cells = model.draw(n := 5 + size(200), model.query(times, **truth), seed=0).reshape(-1, model.dim)
    observed = {"points": cells.tolist(), "t": times.repeat(n).tolist(), "free": free}
    observed |= {"parameters": {name: value for name, value in truth.items() if name not in free}}
    observed |= {"tracks": list(range(n)) * len(times)} if rng.random() < 0.3 else {}
    observed |= {"view": [[-9, 9]] * model.dim} if rng.random() < 0.3 else {}
    if path == "/fit":
        return observed | {"model": model.name}
    config, outputs = ({"likelihood": observed}, 1) if rng.random() < 0.7 else ({"points": cells.tolist()}, len(cells))
    at = [truth[name] for name in free] if outputs == 1 else [end, *truth.values()]
    derivative = {"inWrt": 0, "outWrt": 0, "sens": [1] * outputs, "vec": [1] * len(at)}
    return {"name": model.name, "config": config, "input": [at]} | derivative


@pytest.mark.parametrize("path", [*(route.path for route in CALLS), "/Evaluate", "/Gradient", "/ApplyJacobian"])
def test_the_price_covers_the_work(app, client, ledger, budget, path):
    budget(BUDGET * (3 if "chemical" in path or path == "/drift" else 1))
    rng, answered = np.random.default_rng(list(path.encode())), 0
    infers = path == "/fit" or path[1].isupper()
    models = [model for model in map(app.state.catalog.find, MODELS) if model.parameters or not infers]
    for model in models * ROUNDS:
        request = drawn_request(rng, path, model)
        ledger.update(counted=0, price=0)
        response = client.post(path, json=request, headers=NPY)
        assert response.status_code in (200, 413), response.text
        allowed = ledger["price"] if response.status_code == 200 else paths.SURVEYED * paths.PLAN_WORK
        assert ledger["counted"] <= allowed, request
        answered += response.status_code == 200
    assert answered >= len(models)


@pytest.mark.parametrize("sets", [2400, 2500])
def test_a_batch_of_paths_that_cannot_be_afforded_is_refused_unsurveyed(client, ledger, refused, sets):
    request = {"model": "colony-3d", "n": 1, "times": [0.03], "A": np.linspace(0, 100, sets).tolist()}
    refused(client.post("/paths", json=request), 413, "MAX_EVALUATIONS")
    assert ledger["counted"] == 0


def test_paths_pay_for_each_time_at_which_a_core_is_redrawn(client, refused):
    times = np.linspace(0.11, 0.12, 3000).tolist()
    refused(client.post("/paths", json={"model": "disk", "n": 1, "times": times}), 413, "MAX_EVALUATIONS")


@pytest.mark.parametrize(("n", "times", "walks"), [(10**6, 1, 1), (100, 3, 100), (1, 101, 20)])
def test_smooth_paths_are_not_priced_like_a_collapse(client, n, times, walks):
    request = {"n": n, "times": np.linspace(0.02, 0, times)[::-1].tolist(), "A": np.linspace(1, 100, walks).tolist()}
    assert client.post("/paths", json=request, headers=NPY).status_code == 200


def test_dear_walks_that_the_survey_misses_still_meet_the_limit(client, refused, monkeypatch):
    monkeypatch.setattr(paths.Walks, "survey_some", lambda walks: walks.least)
    request = {"model": "shear-long", "n": 10**5, "times": [0.09], "A": [10**4] * 25}
    refused(client.post("/paths", json=request, headers=NPY), 413, "MAX_EVALUATIONS")


@pytest.mark.parametrize("shape", [[1, 200, 200], [200, 1, 200], [1, 1, 2000]])
def test_a_histogram_takes_little_memory_whichever_way_it_lies(client, loaded, shape):
    request = {"model": "ball", "t": 0.09, "bins": {"lower": [-3] * 3, "upper": [3] * 3, "shape": shape}}
    client.post("/density", json={"model": "ball", "t": 0.09, "points": [[0, 0, 0]]})  # Compiling takes memory too.
    tracemalloc.start()
    try:
        mass = loaded(client.post("/histogram", json=request, headers=NPY))
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert mass.sum() == pytest.approx(24 * np.pi, rel=0.02)


def test_queued_work_is_dropped_when_its_client_leaves(app, client, monkeypatch, until):
    started, release, draw, lane = [], threading.Event(), Model.draw, app.state.lanes.large

    def held_draw(model, n, query, seed):
        started.append(seed)
        release.wait()
        return draw(model, n, query, seed)

    def request(seed):
        return {"t": 0.01, "A": 1, "n": 200_000, "seed": seed}

    monkeypatch.setattr(Model, "draw", held_draw)
    try:
        with contextlib.ExitStack() as clients:
            for seed in range(5):
                body = json.dumps(request(seed))
                connection = clients.enter_context(socket.create_connection(("127.0.0.1", client.base_url.port)))
                head = f"POST /sample HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
                connection.sendall((head + body).encode())
                until(lambda count=seed + 1: lane.taken == count)
        until(lambda: lane.taken == 1)  # Work that has begun keeps its place.
    finally:
        release.set()
    assert client.post("/sample", json=request(99), headers=NPY).status_code == 200
    assert started == [0, 99]
