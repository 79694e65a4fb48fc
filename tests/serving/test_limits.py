import asyncio
import contextlib
import io
import pickle
import socket
import threading

import httpx
import numpy as np
import pytest
from starlette.responses import PlainTextResponse

from serving.app import ROUTES
from serving.settings import Settings
from serving.transport.auth import OwnNames
from serving.transport.lanes import LARGE_WORK, Lanes, Ticket

NPY = "application/x-npy"
AT = {"t": 0.01, "A": 1}
TIMES = np.linspace(0.01, 0.02, 100).tolist()
PATH = "/density?t=0.01&A=1"


def header(shape, descr="<f4"):
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), {"descr": descr, "fortran_order": False, "shape": shape})
    return file.getvalue()


def grid(*shape):
    return {"lower": [0, 0], "upper": [1, 1], "shape": shape}


@pytest.mark.parametrize(
    ("path", "fields", "accept", "limit"),
    [
        ("/sample", AT | {"n": 200_001}, NPY, "MAX_POINTS"),
        ("/sample", AT | {"n": 10_001}, "*/*", "MAX_JSON_POINTS"),
        ("/density", AT | {"points": [[0, 0]] * 10_001}, "*/*", "MAX_JSON_POINTS"),
        ("/density", AT | {"points": [[]] * 100_000}, NPY, "MAX_JSON_POINTS"),
        ("/density", AT | {"grid": grid(2**32, 2**32)}, NPY, "MAX_POINTS"),
        ("/fit", {"t": 0.01, "points": [[0, 0]] * 101}, "*/*", "MAX_FIT_POINTS"),
        ("/Evaluate", {"name": "shear", "input": [[0, 0]], "config": {"grid": grid(101, 100)}}, "", "MAX_JSON_POINTS"),
        ("/sample", {"t": [0, 0.01], "A": 1, "n": 100_001}, NPY, "MAX_POINTS"),
        ("/density", {"t": [0, 0.01], "A": [[1], [2]], "grid": grid(50, 51)}, "*/*", "MAX_JSON_POINTS"),
        ("/sample", {"t": [0] * 5000, "A": [[1]] * 5000, "n": 0}, NPY, "MAX_QUERIES"),
        ("/gradient", AT | {"grid": grid(300, 300)}, NPY, "MAX_POINTS"),
        ("/histogram", AT | {"bins": grid(500, 500)}, NPY, "MAX_POINTS"),
        ("/histogram", {"t": [0] * 100, "A": 1, "bins": grid(1, 2000)}, NPY, "MAX_EVALUATIONS"),
        ("/chemical", {"t": [0.01] * 50, "A": 1, "points": [[0, 0]]}, "*/*", "MAX_EVALUATIONS"),
        ("/summary", AT | {"radii": [1] * 10_000}, "*/*", "MAX_EVALUATIONS"),
        ("/paths", {"times": [0, 0.01], "A": 1, "n": 100_001}, NPY, "MAX_POINTS"),
        ("/paths", {"times": [0.02], "A": [1] * 100, "n": 2000}, NPY, "MAX_EVALUATIONS"),
        ("/fit", {"t": TIMES, "points": [[0, 0]] * 100, "view": [[-1, 1], [-1, 1]]}, "*/*", "MAX_EVALUATIONS"),
        ("/InputSizes", {"name": "shear", "config": {"likelihood": {"points": [[0, 0]] * 101}}}, "", "MAX_FIT_POINTS"),
    ],
)
def test_too_much_is_refused(guarded, refused, path, fields, accept, limit):
    refused(guarded.post(path, json=fields, headers={"Accept": accept}), 413, limit)


def test_a_request_at_the_limit_passes(guarded):
    assert guarded.post("/sample", json=AT | {"n": 200_000}, headers={"Accept": NPY}).status_code == 200
    assert guarded.post("/density", json=AT | {"points": [[0.5, 0.5]] * 10_000}).status_code == 200


@pytest.mark.parametrize(("path", "media_type", "length"), [("/density", "*/*", 500_001), (PATH, NPY, 3_000_001)])
def test_an_oversized_body_is_refused_before_it_is_sent(guarded, path, media_type, length):
    with guarded.begin(path, Content_Type=media_type, Content_Length=length) as connection:
        assert b" 413 " in connection.readline()


@pytest.mark.parametrize(
    ("path", "media_type", "start"),
    [
        ("/density", "application/json", b" " * 500_001),
        (PATH, NPY, header((10**12, 2)) + bytes(5000)),
        (PATH, NPY, header((200_000, 2), "<f8") + bytes(5000)),
    ],
    ids=["json", "npy-points", "npy-bytes"],
)
def test_an_oversized_chunked_body_is_refused_before_its_end(guarded, path, media_type, start):
    with guarded.begin(path, Content_Type=media_type, Accept=NPY, Transfer_Encoding="chunked") as connection:
        connection.write(b"%x\r\n%s\r\n" % (len(start), start))
        connection.flush()
        assert b" 413 " in connection.readline()


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("rows", [0, 9, 11, 10_000])
def test_a_header_that_lies_about_its_size(guarded, refused, rows, chunked):
    body = header((rows, 2)) + bytes(80)
    response = guarded.post(PATH, content=iter([body]) if chunked else body, headers={"Content-Type": NPY})
    refused(response, 400, f"promises {8 * rows} bytes")


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 400),
        (header((1, 2))[:20], 400),
        (header((-1, -1, 2)) + bytes(8), 400),
        (header((10**6, 0, 2)), 400),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff{", 400),
        (b"\x93NUMPY\x01\x00\xb8\x0b" + b"(" * 3000, 400),
    ],
    ids=["empty", "cut", "negative", "hollow", "long", "nested"],
)
def test_a_broken_header(guarded, refused, body, status):
    refused(guarded.post(PATH, content=body, headers={"Content-Type": NPY}), status)


def test_pickles_are_never_loaded(guarded, refused, npy, tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    for body in (npy(np.array([[Marker(), 0]], object)), pickle.dumps(Marker())):
        refused(guarded.post(PATH, content=body, headers={"Content-Type": NPY}), 400)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(("opening", "depth"), [("[", 300), ("[", 100_000), ('{"a":', 300), ('{"a":', 100_000)])
def test_deep_nesting(server, refused, opening, depth):
    refused(server.post("/density", content='{"points": ' + opening * depth), 400, "body:")


def test_an_error_stays_short(server):
    response = server.post("/sample", json=AT | {"n": 1, "model": "x" * 50_000})
    assert response.status_code == 404
    assert len(response.content) < 1000


@pytest.mark.parametrize("operation", ROUTES, ids=lambda each: each.path)
def test_the_token_guards_every_operation(guarded, refused, operation):
    path, (method,) = operation.path.format(name="shear", graph="sample.onnx"), operation.methods
    for wrong in (
        "",
        "Bearer",
        "Bearer open-sesam",
        "Bearer open-sesame!",
        "Token open-sesame",
        "Basic %",
        b"Bearer \xe9",
    ):
        response = guarded.request(method, path, headers={"Authorization": wrong})
        refused(response, 401, "token")
        assert response.headers["WWW-Authenticate"] == "Bearer"
    assert guarded.request(method, path).status_code != 401


@pytest.mark.parametrize("path", ["/livez", "/healthz", "/readyz", "/metrics", "/", "/docs", "/openapi.json"])
def test_monitoring_and_pages_need_no_token(guarded, path):
    assert guarded.get(path, headers={"Authorization": ""}).status_code == 200


@pytest.mark.parametrize("path", ["/", "/models", "/metrics", "/livez", "/openapi.json", "/schema.json", "/nowhere"])
def test_a_strangers_name_in_the_host_header_is_refused(guarded, refused, path):
    for host in ("stranger.example:3000", "localhost.stranger.example", "127.0.0.1.example", "192.0.2.1", "[", ":80"):
        refused(guarded.get(path, headers={"Host": host}), 421, "SURROGATE_HOSTS")


def test_its_own_names_and_a_proxys_are_accepted(guarded):
    for host in ("localhost", "LOCALHOST.:3000", "127.0.0.1:8", "[::1]:3000", "[::1]", "proxy.example:443", "lab"):
        assert guarded.get("/Info", headers={"Host": host}).status_code == 200, host


@pytest.mark.parametrize(
    ("host", "settings", "status"),
    [
        ("198.51.100.7:3000", {}, 200),
        (socket.gethostname(), {}, 200),
        ("alias.example", {}, 421),
        ("alias.example", {"token": "secret"}, 200),
        ("alias.example", {"hosts": "*"}, 200),
    ],
)
def test_the_names_that_are_accepted_from_a_network(host, settings, status):
    """The application is called in this process, as if the request had come to a public address."""
    guard, sent = OwnNames(PlainTextResponse("ok"), Settings(**settings)), asyncio.Queue()
    scope = {"type": "http", "server": ("192.0.2.1", 3000), "headers": [(b"host", host.encode())]}
    asyncio.run(guard(scope, None, sent.put))
    assert sent.get_nowait()["status"] == status


def test_overload_is_shed_and_health_checks_still_answer(guarded, refused, until):
    def small():
        return guarded.post("/sample", json=AT | {"n": 1})

    with contextlib.ExitStack() as held:
        for _ in range(8):
            held.enter_context(guarded.hold("/sample", length=10))
        refused(response := small(), 503, "busy")
        assert response.headers["Retry-After"] == "1"
        assert [guarded.get(path).status_code for path in ("/livez", "/readyz", "/metrics")] == [200] * 3
    until(lambda: small().status_code == 200)


def test_large_requests_are_shed_while_small_ones_pass(guarded, refused, until):
    def sample(n):
        return guarded.post("/sample", json=AT | {"n": n}, headers={"Accept": NPY})

    with guarded.begin(PATH, Content_Type=NPY, Content_Length=2_000_000, Expect="100-continue") as upload:
        assert b" 100 " in upload.readline()
        refused(sample(200_000), 503, "large requests")
        assert sample(1000).status_code == 200
    until(lambda: sample(200_000).status_code == 200)


def test_small_work_and_checks_finish_while_large_work_runs():
    def ticket(lanes, work):
        (ticket := Ticket(lanes, Settings(), asyncio.Event().wait)).expect(work=work)
        return ticket

    async def scenario():
        lanes, release = Lanes(Settings()), threading.Event()
        large = [asyncio.create_task(ticket(lanes, LARGE_WORK + 1).run(release.wait)) for _ in range(8)]
        await asyncio.sleep(0)
        try:
            assert await asyncio.wait_for(ticket(lanes, LARGE_WORK).run(lambda: "small"), 60) == "small"
            assert await asyncio.wait_for(ticket(lanes, LARGE_WORK + 1).check(lambda: "price"), 60) == "price"
            assert not any(task.done() for task in large)
        finally:
            release.set()
        await asyncio.gather(*large)

    asyncio.run(scenario())


def test_stalled_transfers_lose_their_places(serve, until):
    with serve("--model", "shear", transfer_seconds=0.5, max_requests=1) as server:
        with server.hold("/sample", length=10) as upload:
            assert b" 408 " in upload.readline()

        body = b'{"t": 0, "A": 0, "n": 3000000}'
        with server.begin("/sample", Content_Length=len(body), Accept=NPY) as download:
            download.write(body)
            download.flush()
            assert b" 200 " in download.readline()
            until(lambda: httpx.get(f"{server.url}/Info", trust_env=False, timeout=None).status_code == 200)
            assert len(download.read()) < 24_000_000
