import pytest

from surrogate import read_cells


@pytest.fixture
def read(tmp_path):
    def read(content, dim=2, **options):
        (path := tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        read.notes = []
        return read_cells(path, dim, warn=read.notes.append, **options)

    return read
