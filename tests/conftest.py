import os

import pytest

os.environ.update(BENTOML_DO_NOT_TRACK="True", ORT_DISABLE_TELEMETRY="1")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KS_SURROGATE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def problem():
    """Makes a small problem: a disk in a shear, unless told otherwise."""
    from surrogate import Problem

    def make(**changes):
        fields = {
            "name": "tiny",
            "dim": 2,
            "mass": 10.0,
            "final_time": 0.02,
            "start": [{"shape": "ball", "center": [0.0] * changes.get("dim", 2), "radius": 1.0}],
            "flow": {"kind": "shear", "A": [5.0, 10.0]},
        }
        return Problem.model_validate(fields | changes)

    return make
