"""`surrogate models`"""

import json
from typing import Any

import click

from surrogate.bundles import bundle
from surrogate.bundles.manifest import FamilyErrors, Manifest, stated
from surrogate.commands import options


@click.command()
@click.argument("names", nargs=-1)
@options.as_json
def models(names: tuple[str, ...], as_json: bool) -> None:
    """List models with their ranges and measured errors.

    NAMES are shipped names or paths of bundles, and default to all the shipped models. For a family that you name,
    each parameter's ranges and default follow.
    """
    entries = [_entry(bundle.read(bundle.locate(name))[0]) for name in names or bundle.shipped()]
    if as_json:
        click.echo(json.dumps(entries, indent=1))
        return
    _echo([("name", "dim", "t", "parameters", "worst TV error", "description"), *map(_row, entries)])
    for entry in entries:
        if names and len(entry["parameters"]) > 1:
            click.echo()
            _echo([(entry["name"], "trained", "allowed", "default"), *map(_parameter, entry["parameters"].items())])


def _echo(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _entry(manifest: Manifest) -> dict[str, Any]:
    problem, errors = manifest.problem, manifest.errors
    return {
        "name": problem.name,
        "description": problem.description,
        "dim": problem.dim,
        "mass": mass.default if (mass := problem.parameters.at_key("mass")) else problem.mass,
        "t_range": [0, problem.final_time],
        "A_range": problem.max_amplitude and [0, problem.max_amplitude],
        "A_trained": problem.trained_amplitudes,
        "parameters": {
            name: {"range": each.range, "allowed": each.allowed, "default": each.default}
            for name, each in problem.parameters.items()
        },
        "blow_up_time": manifest.blow_up_time,
        "worst_trained_error": manifest.worst_trained_error,
        "problem": problem.model_dump(mode="json"),
        "errors": errors.overview(problem) if isinstance(errors, FamilyErrors) else errors and errors.model_dump(),
    }


def _row(entry: dict[str, Any]) -> tuple[str, ...]:
    worst, blow_up, parameters = entry["worst_trained_error"], entry["blow_up_time"], entry["parameters"].items()
    caveat = " before blow-up" if blow_up is not None and blow_up <= entry["t_range"][1] else ""
    return (
        entry["name"],
        str(entry["dim"]),
        _span(entry["t_range"]),
        ", ".join(f"{name} {_span(each['range'])}" if len(parameters) == 1 else name for name, each in parameters)
        or "-",
        "unknown" if worst is None else f"{stated(worst)}{caveat}",
        options.printable(entry["description"]),
    )


def _parameter(item: tuple[str, dict[str, Any]]) -> tuple[str, ...]:
    name, each = item
    return (
        name,
        _span(each["range"]),
        _span(each["allowed"]),
        "-" if each["default"] is None else f"{each['default']:g}",
    )


def _span(ends: tuple[float, float]) -> str:
    return "{:g} to {:g}".format(*ends)
