"""Finding, checking and writing model bundles."""

import hashlib
import json
import os
import re
import shutil
from pathlib import Path

from pydantic import ValidationError

from surrogate.bundles.manifest import Manifest
from surrogate.errors import BundleError, describe
from surrogate.physics.problem import FORMAT, Problem
from surrogate.storage import folders
from surrogate.storage.atomic import sync

MANIFEST = "manifest.json"
SAMPLE = "sample.onnx"
LOG_DENSITY = "log_density.onnx"
FIELDS = "fields.onnx"
WEIGHTS = "weights.safetensors"
PROBLEM = "problem.toml"
DEFAULT = "shear"

# A wheel carries the shipped bundles inside the package, and a checkout beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
ARTIFACTS = _PACKAGE / "artifacts" if (_PACKAGE / "artifacts").is_dir() else _PACKAGE.parent / "artifacts"


def shipped() -> list[str]:
    """The names of the shipped models, the default first."""
    names = (path.parent.name for path in ARTIFACTS.glob(f"[!.]*/{MANIFEST}"))
    return sorted(names, key=lambda name: (name != DEFAULT, name))


def locate(model: str | os.PathLike[str]) -> Path:
    """The folder of a shipped name or of a path. A shipped name wins; write `./shear` for a folder of that name."""
    if isinstance(model, str) and model in shipped():
        return ARTIFACTS / model
    folder = folders.find(Path(model).resolve())
    if not (folder / MANIFEST).is_file():
        raise BundleError(
            f"model {os.fspath(model)!r} is neither a shipped model ({', '.join(shipped())}) "
            f"nor a folder with a {MANIFEST}",
            "model",
        )
    return folder


def graphs_of(problem: Problem, population: str) -> tuple[str, str]:
    """The files of a population's two graphs. Those of any but the first begin with its name."""
    prefix = "" if population == next(iter(problem.equation.cells)) else f"{population}."
    return prefix + SAMPLE, prefix + LOG_DENSITY


def graphs(problem: Problem) -> list[str]:
    """The files of them all."""
    names = [name for population in problem.equation.cells for name in graphs_of(problem, population)]
    return names + [FIELDS] * bool(problem.fields)


def read(folder: Path) -> tuple[Manifest, dict[str, bytes]]:
    """A bundle's manifest and its other files by name, each checked against its checksum."""
    manifest = _read_manifest(folder / MANIFEST)
    files = {}
    for name in (*graphs(manifest.problem), WEIGHTS, PROBLEM):
        try:
            files[name] = (folder / name).read_bytes()
        except OSError as error:
            raise BundleError(f"{folder / name} cannot be read: {error.strerror}") from None
        if _digest(files[name]) != manifest.checksums.get(name):
            raise BundleError(f"{folder / name} is truncated or altered: its checksum differs from the manifest's")
    return manifest, files


def write(folder: Path, manifest: Manifest, files: dict[str, bytes]) -> None:
    """Write a bundle beside `folder` and rename it into place, replacing what is there."""
    checksums = {name: _digest(content) for name, content in files.items()}
    fields = manifest.model_copy(update={"checksums": checksums, "format": FORMAT}).model_dump(mode="json")
    text = _laid_out(fields | {"checksum": _fields_digest(fields)}) + "\n"
    folder = folder.resolve()
    with folders.replacing(folder) as draft:
        for name, content in (files | {MANIFEST: text.encode()}).items():
            with open(draft / name, "wb") as file:
                file.write(content)
                sync(file)
        if folder.exists():
            # Whatever else the user keeps in the folder stays in it.
            written = {*files, MANIFEST}
            shutil.copytree(
                folder,
                draft,
                symlinks=True,
                dirs_exist_ok=True,
                ignore=lambda at, _: written if at == str(folder) else (),
            )


def _read_manifest(path: Path) -> Manifest:
    try:
        fields = json.loads(path.read_bytes())
        version = fields["format"]
        newer = version > FORMAT
        intact = fields.pop("checksum", None) == _fields_digest(fields)
    except RecursionError:
        raise BundleError(f"{path} is not a manifest: it is nested too deeply") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise BundleError(f"{path} is truncated or is not a manifest: {error}") from None
    if newer:
        raise BundleError(f"{path} has format {version}, but this release reads up to {FORMAT}: upgrade ks-surrogate")
    if not intact:
        raise BundleError(f"{path} is altered: its checksum differs from its contents")
    try:
        return Manifest.model_validate(fields)
    except ValidationError as error:
        raise BundleError(f"{path}: {describe(error)}") from None


def _laid_out(fields: dict[str, object]) -> str:
    """JSON with a line for each row of a table, of which the errors have thousands."""
    return re.sub(r"\[\n[-+.\deEnul,\s]*\]", lambda row: "".join(row[0].split()), json.dumps(fields, indent=1))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _fields_digest(fields: dict[str, object]) -> str:
    return _digest(json.dumps(fields, sort_keys=True).encode())
