import json
import shutil
import subprocess
import sys

import pytest

import surrogate
from surrogate import BundleError, Problem
from surrogate.bundles import bundle

FILES = [bundle.MANIFEST, bundle.SAMPLE, bundle.LOG_DENSITY, bundle.WEIGHTS, bundle.PROBLEM]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(bundle.locate("shear"), tmp_path / "model")


@pytest.mark.parametrize("name", bundle.shipped())
def test_a_shipped_model_was_trained_on_its_problem_file(name):
    model = surrogate.load(name)
    assert model.name == name
    assert Problem.read(model.path / bundle.PROBLEM) == model.problem


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("damage", ["truncated", "altered", "missing"])
def test_a_damaged_file_is_refused_by_name(folder, file, damage):
    content = (folder / file).read_bytes()
    (folder / file).write_bytes(
        content[: len(content) // 2] if damage == "truncated" else content.replace(b"2", b"3", 1)
    )
    if damage == "missing":
        (folder / file).unlink()
    with pytest.raises(BundleError, match=file):
        surrogate.load(folder)


def test_a_newer_format_is_refused(folder):
    path = folder / bundle.MANIFEST
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    with pytest.raises(BundleError, match=r"manifest\.json has format 99"):
        surrogate.load(folder)


@pytest.mark.parametrize(
    "text", ["[" * 100_000, '{"a":' * 100_000, "[]", "1", '{"format": []}', "1" * 100_000], ids=len
)
def test_any_json_in_place_of_a_manifest_is_refused(folder, text):
    (folder / bundle.MANIFEST).write_text(text)
    with pytest.raises(BundleError, match="not a manifest"):
        surrogate.load(folder)


def test_a_manifest_is_refused_at_every_depth_near_the_limit_of_recursion(folder):
    for depth in range(sys.getrecursionlimit() - 200, sys.getrecursionlimit()):
        (folder / bundle.MANIFEST).write_text(f'{{"format": 2, "problem": {"[" * depth}{"]" * depth}}}')
        with pytest.raises(BundleError, match=r"manifest\.json"):
            bundle.read(folder)


def test_rewriting_keeps_other_files_and_a_failure_keeps_everything(folder, monkeypatch):
    manifest, files = bundle.read(folder)
    (folder / "notes.txt").write_text("mine")
    bundle.write(folder, manifest.model_copy(update={"seed": 5}), files)
    assert (folder / "notes.txt").read_text() == "mine"

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        bundle.write(folder, manifest, files)
    assert surrogate.load(folder).manifest.seed == 5
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize("exchange", [True, False])
def test_a_kill_after_any_rename_leaves_a_bundle_that_loads(folder, exchange):
    code = f"""
import os, pathlib, sys
from surrogate.bundles import bundle
from surrogate.storage import folders
def fatal(step):
    return lambda *arguments: (step(*arguments), os._exit(9))
folders._exchange = fatal(folders._exchange) if {exchange} else lambda *_: False
pathlib.Path.rename = fatal(pathlib.Path.rename)
folder = pathlib.Path(sys.argv[1])
manifest, files = bundle.read(folder)
bundle.write(folder, manifest.model_copy(update={{"seed": 5}}), files)
"""
    before = bundle.read(folder)
    (folder / "notes.txt").write_text("mine")
    assert subprocess.run([sys.executable, "-c", code, folder]).returncode == 9
    assert folder.exists() == exchange
    assert bundle.read(bundle.locate(folder))[0].seed in ((before[0].seed, 5) if exchange else (before[0].seed,))
    bundle.write(folder, *before)
    assert (folder / "notes.txt").read_text() == "mine"
    assert list(folder.parent.iterdir()) == [folder]
