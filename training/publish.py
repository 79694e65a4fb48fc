"""From trained weights to a finished bundle: export, validate, write."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import surrogate
from surrogate import InputError
from surrogate.bundles import bundle, weights
from surrogate.bundles.manifest import Manifest
from training.export import export
from training.validation import measure, verdict

log = logging.getLogger("training")


def publish(output: Path, manifest: Manifest, files: dict[str, bytes], progress: bool) -> None:
    """Add the graphs to a bundle's other files, and measure the errors unless the manifest has them."""
    with drafted(manifest, files) as model:
        manifest, files = model.manifest, files | bundle.read(model.path)[1]
        if manifest.errors is None:
            manifest = manifest.model_copy(update={"errors": measure(model, progress)})
    bundle.write(output, manifest, files)
    log.info(f"wrote {output}; `surrogate validate` on it prints its errors")
    verdict.announce(manifest)


@contextmanager
def drafted(manifest: Manifest, files: dict[str, bytes]) -> Iterator[surrogate.Model]:
    """The model of some weights, with its graphs, in a temporary bundle."""
    graphs, export_error = export(weights.load(files[bundle.WEIGHTS], bundle.WEIGHTS))
    manifest = manifest.model_copy(update={"export_error": float(f"{export_error:.2g}")})
    with tempfile.TemporaryDirectory() as folder:
        bundle.write(draft := Path(folder, "draft"), manifest, files | graphs)
        yield surrogate.load(draft, device="cpu")


def export_again(model: str | os.PathLike[str], output: Path | None, force: bool, progress: bool = False) -> Path:
    """Write a bundle again from its weights, with today's graphs and today's way of extrapolating."""
    folder = bundle.locate(model)
    manifest, files = bundle.read(folder)
    if output := output and output.resolve():
        check_output(output, force or output == folder)
    header, arrays = weights.read(files[bundle.WEIGHTS], folder / bundle.WEIGHTS)
    if (design := header.design.extrapolating(header.problem)) != header.design:
        files[bundle.WEIGHTS] = weights.dumps(header.model_copy(update={"design": design}), arrays)
        manifest = manifest.model_copy(update={"errors": None})
    others = [folder / name for name in manifest.checksums.keys() - files.keys()]
    logs = {path.name: path.read_bytes() for path in others if path.is_file()}
    publish(output or folder, manifest, files | logs, progress)
    return output or folder


def check_output(output: Path, force: bool) -> None:
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file, but a bundle is a folder", "output")
    if output.exists() and any(output.iterdir()) and not force:
        raise InputError(f"{output} exists: use --force to replace it", "output")
