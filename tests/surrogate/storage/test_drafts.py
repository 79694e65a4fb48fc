import errno
import fcntl
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from surrogate.storage import atomic, cache, drafts, folders, free_space

WRITERS = {
    "file": "with atomic.writing(parent / 'out', force=True) as file: file.write(b'theirs'); pause()",
    "folder": "with folders.replacing(parent / 'out') as draft: (draft / 'file').touch(); pause()",
    "cache": "pathlib.Path.replace = pause; cache.remembered(parent, 'key', lambda: b'theirs')",
}


@contextmanager
def writer(kind, parent):
    """Another process, in the middle of writing."""
    start = """import pathlib, sys
from surrogate.storage import atomic, cache, folders
parent, pause = pathlib.Path(sys.argv[1]), lambda *_: input('paused\\n')
"""
    command = [sys.executable, "-c", start + WRITERS[kind], parent]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "paused\n"
        yield process
        process.kill()


def write(kind, parent):
    """Write as the other process does, and return the names that are hidden afterwards."""
    if kind == "cache":
        cache.remembered(str(parent), str(len(os.listdir(parent))), lambda: b"mine")
    else:
        with atomic.writing(parent / "other", force=True) if kind == "file" else folders.replacing(parent / "out"):
            pass
    return [name for name in os.listdir(parent) if name.startswith(".")]


def age(path):
    os.utime(path, (then := time.time() - 2 * drafts.FORSAKEN_SECONDS, then))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_draft_is_cleared_away_once_its_writer_is_killed_and_no_sooner(tmp_path, kind):
    with writer(kind, tmp_path):
        (draft,) = tmp_path.iterdir()
        modified = draft.stat().st_mtime
        age(draft)
        assert write(kind, tmp_path) == [draft.name]
        os.utime(draft, (modified, modified))
    (tmp_path / "more").touch()
    assert write(kind, tmp_path) == []


def test_a_killed_draft_does_not_count_against_the_free_space(tmp_path):
    with writer("file", tmp_path):
        assert os.listdir(tmp_path)
    free_space.require(tmp_path / "out", 1)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("doubt", ["another machine", "no locks"])
def test_where_a_lock_cannot_tell_only_an_old_draft_goes(tmp_path, monkeypatch, doubt):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(drafts, "_MACHINE", "ffff" if doubt == "another machine" else "0123")
    if doubt == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    for name in (".0123456789ab.draft", ".notes.draft"):
        (tmp_path / name).touch()
    age(tmp_path / ".notes.draft")
    assert len(write("file", tmp_path)) == 2
    age(tmp_path / ".0123456789ab.draft")
    assert write("file", tmp_path) == [".notes.draft"]


def test_a_draft_that_is_cleared_before_it_is_locked_is_begun_again(tmp_path, monkeypatch):
    def overtaken(*arguments):
        monkeypatch.undo()
        drafts.clear_files(tmp_path)
        assert not os.listdir(tmp_path)
        fcntl.flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", overtaken)
    with atomic.writing(tmp_path / "out", force=False) as file:
        file.write(b"whole")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["whole"]


def test_an_old_folder_is_kept_until_its_draft_has_replaced_it(tmp_path):
    kept = [".out.01234567.draft", ".out.01234567.old"]
    for name in ("out", ".out.89abcdef.old", *kept):
        (tmp_path / name).mkdir()
        age(tmp_path / name)
    assert sorted(write("folder", tmp_path)) == kept


def test_a_file_that_another_holds_cannot_be_locked_until_it_is_closed(tmp_path):
    with open(tmp_path / "file", "wb") as first, open(tmp_path / "file", "wb") as second:
        assert drafts.lock(first.fileno(), wait=False)
        with pytest.raises(BlockingIOError):
            drafts.lock(second.fileno(), wait=False)
        first.close()
        assert drafts.lock(second.fileno(), wait=False)
