"""From trained weights to a finished bundle: export, validate, write."""

import logging
import os
import tempfile
from pathlib import Path

import surrogate
from surrogate import InputError
from surrogate.accuracy.errors import Errors
from surrogate.bundles import bundle, weights
from surrogate.bundles.manifest import Manifest
from surrogate.krnet.design import Design
from training import verdict
from training.export import export
from training.validation import measure

log = logging.getLogger("training")


def write(folder: Path, manifest: Manifest, files: dict[str, bytes]) -> None:
    """Write a bundle with new graphs: those of its weights, guarded by the manifest's errors."""
    graphs, export_error = export(weights.load(files[bundle.WEIGHTS], bundle.WEIGHTS), manifest.estimator)
    bundle.write(folder, manifest.model_copy(update={"export_error": float(f"{export_error:.2g}")}), files | graphs)


def drafted(folder: Path, manifest: Manifest, files: dict[str, bytes]) -> surrogate.Model:
    """The network of some weights, written to a folder in which it can be measured."""
    write(folder, manifest, files)
    return surrogate.load(folder, device="cpu", tolerance=1)


def publish(output: Path, draft: Path, manifest: Manifest, files: dict[str, bytes], progress: bool) -> None:
    """Add the graphs to a bundle's other files, and measure the errors unless the manifest has them."""
    if manifest.errors is None:
        manifest = manifest.model_copy(update={"errors": measure(drafted(draft, manifest, files), progress)})
    write(output, manifest, files)
    log.info(f"wrote {output}; `surrogate validate` on it prints its errors")
    verdict.announce(manifest)


def export_again(model: str | os.PathLike[str], output: Path | None, force: bool, progress: bool = False) -> Path:
    """Write a bundle again from its weights, with today's graphs and today's way of extrapolating."""
    folder = bundle.locate(model)
    manifest, files = _contents(folder)
    output = (output or folder).resolve()
    check_output(output, force or output == folder)
    header, arrays = weights.read(files[bundle.WEIGHTS], folder / bundle.WEIGHTS)
    if isinstance(header.design, Design) and (design := header.design.extrapolating(header.problem)) != header.design:
        files[bundle.WEIGHTS] = weights.dumps(header.model_copy(update={"design": design}), arrays)
        manifest = manifest.model_copy(update={"errors": None})
    with tempfile.TemporaryDirectory() as scratch:
        publish(output, Path(scratch, "draft"), manifest, files, progress)
    return output


def update(folder: Path, measured: Manifest, errors: Errors | None) -> None:
    """Store new errors in the bundle that had the manifest `measured`."""
    manifest, files = _contents(folder)
    if manifest.checksums != measured.checksums:
        raise InputError(f"{folder} changed while it was measured, so it was not updated: validate it again")
    write(folder, manifest.model_copy(update={"errors": errors}), files)


def _contents(folder: Path) -> tuple[Manifest, dict[str, bytes]]:
    """With the logs, which answers do without."""
    manifest, files = bundle.read(folder)
    others = [folder / name for name in sorted(manifest.checksums.keys() - files.keys())]
    return manifest, files | {path.name: path.read_bytes() for path in others if path.is_file()}


def check_output(output: Path, force: bool) -> None:
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file, but a bundle is a folder", "output")
    if output.exists() and any(output.iterdir()) and not force:
        raise InputError(f"{output} exists: add --force to replace it", "output")
