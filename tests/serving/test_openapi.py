import subprocess
import sys
from pathlib import Path

from serving.app import ROUTES

CONFORMING = ("status_code", "content_type", "response_headers", "response_schema")
CHECKS = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in CONFORMING)])


def test_the_examples_suit_a_first_model_in_3d_without_parameters(serve):
    with serve("--model", "ball", "--model", "colony") as server:
        schemas = server.get("/openapi.json").json()["components"]["schemas"]
        for route in ROUTES:
            if route.schema and route.include_in_schema:
                (example,) = schemas[route.schema.__name__]["examples"]
                assert server.post(route.path, json=example).status_code == 200, route.path


def test_schemathesis_finds_no_server_error_and_no_mismatch(guarded, tmp_path):
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{guarded.url}/openapi.json",
        "--url",
        guarded.url,
    ]
    options = ["--checks", CHECKS, "--seed", "0", "--max-examples", "15", "--phases", "examples,coverage,fuzzing"]
    options += ["--header", f"Authorization: Bearer {guarded.token}", "--suppress-health-check", "all"]
    result = subprocess.run(
        [*command, *options, "--request-timeout", "120"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
