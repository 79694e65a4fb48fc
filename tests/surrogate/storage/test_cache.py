import pwd
import sys

import pytest

from surrogate.storage import cache

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def _unset(monkeypatch):
    for name in (cache.VARIABLE, "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.skipif(sys.platform != "linux", reason="each system has its own place")
def test_each_variable_overrules_those_before(monkeypatch, tmp_path):
    for name, below in [("HOME", ".cache/ks-surrogate"), ("XDG_CACHE_HOME", "ks-surrogate"), (cache.VARIABLE, "")]:
        monkeypatch.setenv(name, str(tmp_path / name))
        assert cache.remembered("kind", "key", name.encode) == name.encode()
        assert cache.remembered("kind", "key", bytes) == name.encode()
        assert len(list((tmp_path / name / below / "kind").iterdir())) == 1


def test_a_user_without_a_home_does_without_a_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    monkeypatch.chdir(tmp_path)
    assert cache.remembered("kind", "key", lambda: b"made") == b"made"
