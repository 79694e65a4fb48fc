"""`surrogate models`"""

import json
import math
from pathlib import Path
from typing import Any

import click

from surrogate.accuracy.assessment import stated
from surrogate.bundles import bundle
from surrogate.commands import options
from surrogate.physics.problem import Problem


@click.command()
@click.argument("names", nargs=-1)
@options.as_json
def models(names: tuple[str, ...], as_json: bool) -> None:
    """List models with their ranges and measured errors.

    NAMES are problem files, shipped names or bundles, and default to all the shipped models. For each that you name,
    its parts and its parameters follow.
    """
    entries = [_entry(name) for name in names or bundle.shipped()]
    if as_json:
        click.echo(json.dumps(entries, indent=1))
        return
    _echo([("name", "dim", "t", "parameters", "worst TV error", "description"), *map(_row, entries)])
    for entry in entries if names else ():
        if entry["is_system"]:
            click.echo()
            _echo([(kind, ", ".join(entry[kind]) or "-") for kind in ("cells", "fields")])
        if entry["parameters"]:
            click.echo()
            ranges = "trained" if entry["trained"] else "range"
            rows = [_parameter(name, **each) for name, each in entry["parameters"].items()]
            described = "description" if any(row[-1] for row in rows) else ""
            _echo([(entry["name"], ranges, "allowed", "default", described), *rows])


def states_problem(name: str) -> bool:
    """Whether a model's name is that of a problem file."""
    path = Path(name)
    return name not in bundle.shipped() and not path.is_dir() and (path.is_file() or path.suffix.lower() == ".toml")


def _entry(name: str) -> dict[str, Any]:
    """JSON has no infinity, so an end that the solver leaves open is None."""
    manifest = None if states_problem(name) else bundle.read(bundle.locate(name))[0]
    problem = manifest.problem if manifest else Problem.read(name)
    parameters = problem.parameters if manifest else problem.parameters.unbounded()
    errors = manifest and manifest.errors
    return {
        "name": problem.name,
        "description": problem.description,
        "trained": manifest is not None,
        "dim": problem.dim,
        "is_system": problem.is_system,
        "cells": list(problem.equation.cells),
        "fields": list(problem.equation.fields),
        "mass": mass.default if (mass := parameters.at_key("mass")) else problem.mass,
        "t_range": [0, problem.final_time],
        "parameters": {
            name: {
                "range": each.range,
                "allowed": [end if math.isfinite(end) else None for end in each.allowed],
                "default": each.default,
                "description": each.description,
            }
            for name, each in parameters.items()
        },
        "blow_up_time": manifest and manifest.blow_up_time,
        "worst_trained_error": manifest and manifest.worst_trained_error,
        "problem": problem.model_dump(mode="json"),
        "errors": errors.overview(problem) if errors else None,
    }


def _row(entry: dict[str, Any]) -> tuple[str, ...]:
    worst, blow_up, parameters = entry["worst_trained_error"], entry["blow_up_time"], entry["parameters"].items()
    caveat = " before blow-up" if blow_up is not None and blow_up <= entry["t_range"][1] else ""
    error = "unknown" if worst is None else f"{stated(worst)}{caveat}"
    return (
        entry["name"],
        str(entry["dim"]),
        _span(entry["t_range"]),
        ", ".join(f"{name} {_span(each['range'])}" if len(parameters) == 1 else name for name, each in parameters)
        or "-",
        error if entry["trained"] else "solved as asked",
        options.printable(entry["description"]),
    )


def _parameter(
    name: str, range: list[float], allowed: list[float | None], default: float | None, description: str
) -> tuple[str, ...]:
    low, high = allowed
    unbounded = "any" if low is None else "> 0" if low else ">= 0"
    return (
        name,
        _span(range),
        unbounded if high is None else _span(allowed),
        "-" if default is None else f"{default:g}",
        options.printable(description),
    )


def _span(ends: list[Any]) -> str:
    return "{:g} to {:g}".format(*ends)


def _echo(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
