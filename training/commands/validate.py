"""`surrogate validate`: measure a model against a reference solver."""

import click

import surrogate
from surrogate import InputError, bundle
from surrogate.manifest import Errors

REFERENCES = {"fourier": "the Fourier solver", "radial": "the radial solver", "ipm": "interacting particles"}
COLUMNS = 9  # amplitudes in each block of the table, to fit 100 characters


@click.command()
@click.argument("name", metavar="MODEL")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, as the manifest holds it, in place of the table.")
@click.option("--update", is_flag=True, help="Store the result in the bundle, for its expected errors.")
def validate(name: str, as_json: bool, update: bool) -> None:
    """Measure the errors of MODEL, a shipped name or a bundle's folder, against a reference solver."""
    model = surrogate.load(name)

    from training.validation import measure

    errors = measure(model, progress=True)
    if as_json:
        click.echo(errors.model_dump_json() if errors else "null")
    else:
        click.echo(_table(errors) if errors else "The error is unknown: the reference solver did not converge.")
    if update:
        manifest, files = bundle.read(model.path)
        if manifest.checksums != model.manifest.checksums:
            raise InputError(f"{model.path} changed while it was measured, so it was not updated: validate it again")
        bundle.write(model.path, manifest.model_copy(update={"errors": errors}), files)
        click.echo(f"Updated {model.path}", err=True)


def _table(errors: Errors) -> str:
    lines = [f"Total-variation distance to {REFERENCES[errors.reference]} (noise floor {errors.noise_floor:.2g})"]
    heads = [f"A={A:g}" for A in errors.amplitudes] if errors.amplitudes else ["error"]
    for first in range(0, len(heads), COLUMNS):
        block = slice(first, first + COLUMNS)
        lines += ["", _line("t", heads[block])]
        for t, row in zip(errors.times, errors.tv, strict=True):
            lines.append(_line(f"{t:.4g}", ["-" if error is None else f"{error:.4f}" for error in row[block]]))
    if any(None in row for row in errors.tv):
        lines += ["", "- marks where the reference did not converge."]
    if errors.blow_up_time is not None:
        lines += ["", f"The unregularised solution blows up at t = {errors.blow_up_time:.4g}."]
    return "\n".join(lines)


def _line(label: str, cells: list[str]) -> str:
    return f"{label:<9}" + "".join(f" {cell:>9}" for cell in cells)
