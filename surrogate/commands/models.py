"""`surrogate models`"""

import json
from typing import Any

import click

from surrogate import bundle
from surrogate.commands import options
from surrogate.manifest import Manifest


@click.command()
@click.argument("names", nargs=-1)
@options.as_json
def models(names: tuple[str, ...], as_json: bool) -> None:
    """List models with their ranges and measured errors.

    NAMES are shipped names or paths of bundles, and default to all the shipped models.
    """
    entries = [_entry(bundle.read(bundle.locate(name))[0]) for name in names or bundle.shipped()]
    if as_json:
        click.echo(json.dumps(entries, indent=1))
        return
    rows = [("name", "dim", "t", "trained A", "worst TV error", "description"), *map(_row, entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _entry(manifest: Manifest) -> dict[str, Any]:
    problem, errors = manifest.problem, manifest.errors
    return {
        "name": problem.name,
        "description": problem.description,
        "dim": problem.dim,
        "mass": problem.mass,
        "t_range": [0, problem.final_time],
        "A_range": problem.max_amplitude and [0, problem.max_amplitude],
        "A_trained": problem.trained_amplitudes,
        "blow_up_time": manifest.blow_up_time,
        "worst_trained_error": _worst(manifest),
        "problem": problem.model_dump(mode="json"),
        "errors": errors and errors.model_dump(mode="json"),
    }


def _worst(manifest: Manifest) -> float | None:
    """The largest error measured at trained amplitudes and before blow-up."""
    if (errors := manifest.errors) is None:
        return None
    low, high = manifest.problem.trained_amplitudes or (0.0, 0.0)
    blow_up = manifest.blow_up_time
    return max(
        (
            error
            for t, row in zip(errors.times, errors.tv, strict=True)
            for A, error in zip(errors.amplitudes or (low,), row, strict=True)
            if error is not None and low <= A <= high and (blow_up is None or t < blow_up)
        ),
        default=None,
    )


def _row(entry: dict[str, Any]) -> tuple[str, ...]:
    worst, blow_up = entry["worst_trained_error"], entry["blow_up_time"]
    caveat = " before blow-up" if blow_up is not None and blow_up <= entry["t_range"][1] else ""
    return (
        entry["name"],
        str(entry["dim"]),
        "{:g} to {:g}".format(*entry["t_range"]),
        "{:g} to {:g}".format(*entry["A_trained"]) if entry["A_trained"] else "-",
        "unknown" if worst is None else f"{worst:.2g}{caveat}",
        options.printable(entry["description"]),
    )
