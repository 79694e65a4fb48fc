"""`surrogate validate`: measure a model against a reference solver."""

import click

import surrogate
from surrogate import InputError, Problem
from surrogate.accuracy.assessment import stated
from surrogate.accuracy.errors import Errors
from surrogate.physics.parameters import show

REFERENCES = {
    "core": "the core solver",
    "fourier": "the Fourier solver",
    "galerkin": "the Galerkin solver",
    "radial": "the radial solver",
    "volumes": "the finite-volume solver",
    "ipm": "interacting particles",
}
ALIGNED = "Where there is a core, the error is that of the shape, after moving it onto the true one."
WORST = 5  # runs of a family that are listed, in the ranges and past them


@click.command()
@click.argument("name", metavar="MODEL")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, as the manifest holds it, in place of the summary.")
@click.option("--update", is_flag=True, help="Store the result in the bundle: in its manifest and its graphs.")
@click.option("--workers", type=click.IntRange(1), help="Solver runs at a time.  [default: one for each core]")
def validate(name: str, as_json: bool, update: bool, workers: int | None) -> None:
    """Measure the errors of MODEL, a shipped name or a bundle's folder, against a reference solver."""
    model = surrogate.load(name)

    if model.manifest is None or model.path is None:
        raise InputError(f"{name} is a problem file, whose solver estimates its own error: name a trained model")
    from training import publication
    from training.validation import measure

    errors = measure(model, progress=True, workers=workers)
    if as_json:
        click.echo(errors.model_dump_json() if errors else "null")
    else:
        click.echo(
            _report(errors, model.problem) if errors else "The error is unknown: the reference solver did not converge."
        )
    if update:
        publication.update(model.path, model.manifest, errors)
        click.echo(f"Updated {model.path}", err=True)


def _report(errors: Errors, problem: Problem) -> str:
    """The spread of the errors, and the runs with the worst, each at its worst time."""
    overview = errors.overview(problem)
    lines = [f"Total-variation distance to {REFERENCES[errors.reference]} (noise floor {stated(errors.noise_floor)})"]
    lines += ["", _line("", ["runs", "median", "95%", "worst", "unknown"])]
    regions = {"in range": overview["trained"], "outside": overview["extrapolated"]}
    for label, figures in regions.items():
        if figures["runs"]:
            lines.append(_line(label, [str(figures["runs"]), *_spread(figures), str(figures["unknown"])]))
    lines.append(f"There are {len(errors.times) - 1} times. Where a run did not converge, the error is unknown.")
    others = {"chemical": "chemical", "drift": "drift", "core_shift": "shift"}
    if others.keys() & overview["trained"].keys():
        lines += ["", "In range, the relative errors of the chemical and the drift, and the shift of any core:"]
        lines += [
            _line(label, ["", *_spread(each)])
            for key, label in others.items()
            if (each := overview["trained"].get(key))
        ]
    if errors.shifts:
        lines.append(ALIGNED)
    worst = [max((error or 0.0, t) for error, t in zip(row, errors.times, strict=True)) for row in errors.tv]
    ranked = sorted(zip(worst, errors.runs, errors.is_trained(problem), strict=True), reverse=True)
    for label, inside in (("in range", True), ("outside the ranges", False)):
        rows = [(error, t, *values) for (error, t), values, is_trained in ranked if is_trained == inside][:WORST]
        if rows:
            lines += ["", f"The worst {label}:", _line("error", ["t", *problem.parameters])]
            lines += [_line(stated(error), [f"{x:.4g}" for x in query]) for error, *query in rows]
    seen = [(t, values) for t, values in zip(errors.blow_up_times, errors.runs, strict=True) if t is not None]
    if seen:
        t, values = min(seen)
        where = f" for {show(dict(zip(problem.parameters, values, strict=True)))}" if values else ""
        lines += ["", f"Without delta, {len(seen)} of the runs blow up, the first at t = {t:.4g}{where}."]
    return "\n".join(lines)


def _spread(figures: dict[str, float | None]) -> list[str]:
    levels = (figures[key] for key in ("median", "percentile_95", "worst"))
    return ["-" if level is None else stated(level) for level in levels]


def _line(label: str, cells: list[str]) -> str:
    return f"{label:<9}" + "".join(f" {cell:>9}" for cell in cells)
