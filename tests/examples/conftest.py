import os
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def hosts():
    """Where .ci/hosts and .ci/lowest install the headers and the old runtimes."""
    return Path(sys.prefix) / "hosts"


@pytest.fixture(scope="session")
def need():
    """Skip a test for want of something, or fail it if REQUIRE_HOSTS is set."""

    def need(found, what):
        if not found:
            (pytest.fail if os.environ.get("REQUIRE_HOSTS") else pytest.skip)(
                f"{what} is missing: run .ci/hosts and .ci/lowest"
            )
        return found

    return need
