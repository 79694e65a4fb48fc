"""`surrogate validate`: measure a model against a reference solver."""

import click

import surrogate
from surrogate import InputError, Problem
from surrogate.bundles import bundle
from surrogate.bundles.manifest import CoreErrors, Errors, FamilyErrors, stated
from surrogate.physics.parameters import show

REFERENCES = {
    "core": "the core solver",
    "fourier": "the Fourier solver",
    "galerkin": "the Galerkin solver",
    "radial": "the radial solver",
    "ipm": "interacting particles",
}
ALIGNED = "Where there is a core, the error is that of the shape, after moving it onto the true one."
COLUMNS = 9  # amplitudes in each block of the table, to fit 100 characters
WORST = 5  # runs of a family that are listed, in the ranges and past them


@click.command()
@click.argument("name", metavar="MODEL")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, as the manifest holds it, in place of the summary.")
@click.option("--update", is_flag=True, help="Store the result in the bundle, for its expected errors.")
@click.option("--workers", type=click.IntRange(1), help="Solver runs at a time.  [default: one for each core]")
def validate(name: str, as_json: bool, update: bool, workers: int | None) -> None:
    """Measure the errors of MODEL, a shipped name or a bundle's folder, against a reference solver."""
    model = surrogate.load(name)

    from training.validation import measure

    errors = measure(model, progress=True, workers=workers)
    if as_json:
        click.echo(errors.model_dump_json() if errors else "null")
    else:
        click.echo(
            _report(errors, model.problem) if errors else "The error is unknown: the reference solver did not converge."
        )
    if update:
        manifest, files = bundle.read(model.path)
        if manifest.checksums != model.manifest.checksums:
            raise InputError(f"{model.path} changed while it was measured, so it was not updated: validate it again")
        bundle.write(model.path, manifest.model_copy(update={"errors": errors}), files)
        click.echo(f"Updated {model.path}", err=True)


def _report(errors: Errors | FamilyErrors, problem: Problem) -> str:
    head = f"Total-variation distance to {REFERENCES[errors.reference]} (noise floor {stated(errors.noise_floor)})"
    return "\n".join([head, *(_table(errors) if isinstance(errors, Errors) else _summary(errors, problem))])


def _table(errors: Errors) -> list[str]:
    lines = []
    heads = [f"A={A:g}" for A in errors.amplitudes] if errors.amplitudes else ["error"]
    for first in range(0, len(heads), COLUMNS):
        block = slice(first, first + COLUMNS)
        lines += ["", _line("t", heads[block])]
        for t, row in zip(errors.times, errors.tv, strict=True):
            lines.append(_line(f"{t:.4g}", ["-" if error is None else f"{error:.4f}" for error in row[block]]))
    if any(None in row for row in errors.tv):
        lines += ["", "- marks where the reference did not converge."]
    if isinstance(errors, CoreErrors):
        most = max(shift or 0.0 for row in errors.shifts for shift in row)
        lines += ["", f"{ALIGNED} That move is at most {stated(most)}."]
    if errors.blow_up_time is not None:
        lines += ["", f"The unregularised solution blows up at t = {errors.blow_up_time:.4g}."]
    return lines


def _summary(errors: FamilyErrors, problem: Problem) -> list[str]:
    """The spread of the errors, and the runs with the worst, each at its worst time."""
    overview, runs = errors.overview(problem), errors.parameters()
    lines = ["", _line("", ["runs", "median", "95%", "worst", "unknown"])]
    for label, key in (("in range", "trained"), ("outside", "extrapolated")):
        figures = overview[key]
        levels = ["-" if figures[k] is None else stated(figures[k]) for k in ("median", "percentile_95", "worst")]
        lines.append(_line(label, [str(figures["runs"]), *levels, str(figures["unknown"])]))
    lines.append(
        f"Each run is measured at {len(errors.times) - 1} times. Where it did not converge, the error is unknown."
    )
    if shifts := overview["trained"].get("core_shift"):
        median, most = (stated(shifts[key]) for key in ("median", "worst"))
        lines += [ALIGNED, f"In range, that move has the median {median}, and is at most {most}."]
    worst = [max((error or 0.0, t) for error, t in zip(row, errors.times, strict=True)) for row in errors.tv]
    ranked = sorted(zip(worst, runs, strict=True), key=lambda pair: pair[0], reverse=True)
    for label, outside in (("in range", False), ("outside the ranges", True)):
        chosen = [pair for pair in ranked if bool(problem.parameters.extrapolated(pair[1])) == outside][:WORST]
        lines += ["", f"The worst {label}:", _line("error", ["t", *errors.ranges])]
        lines += [_line(stated(error), [f"{x:.4g}" for x in (t, *values.values())]) for (error, t), values in chosen]
    if seen := [(t, index) for index, t in enumerate(errors.blow_up_times) if t is not None]:
        t, index = min(seen)
        lines += ["", f"{len(seen)} of the runs blow up, the first at t = {t:.4g} for {show(runs[index])}."]
    return lines


def _line(label: str, cells: list[str]) -> str:
    return f"{label:<9}" + "".join(f" {cell:>9}" for cell in cells)
