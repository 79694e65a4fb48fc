import pytest

from surrogate import Problem
from surrogate.bundles import bundle


@pytest.fixture
def problem():
    """A shipped problem by name, with any keys changed."""

    def make(name, **changes):
        shipped = Problem.read(bundle.ARTIFACTS / name / bundle.PROBLEM)
        return Problem.model_validate(shipped.model_dump() | changes)

    return make
