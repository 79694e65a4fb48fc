"""Options and messages that the commands share."""

import functools
import secrets
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from surrogate import checks
from surrogate.accuracy.assessment import Assessment
from surrogate.accuracy.estimator import TOLERANCE
from surrogate.accuracy.notes import digest
from surrogate.bundles import bundle
from surrogate.commands import values
from surrogate.errors import AccuracyWarning
from surrogate.model import Model, load

Command = Callable[..., None]

COUNT = values.Parsed("count", values.count)
NUMBERS = values.Parsed("values", values.numbers)

time = click.option("-t", "t", type=float, required=True, help="The time.")
times = functools.partial(click.option, "-t", "t", type=NUMBERS, help="Times, as 0.01,0.02 or FIRST:LAST:COUNT.")
sweep = click.option(
    "--sweep",
    metavar="FILE",
    help="A table whose columns are named like t and the parameters, or an ensemble. Each row is combined with every "
    "value given here.",
)
seed = click.option(
    "--seed",
    type=click.IntRange(0),
    help="Makes the random draws repeatable.  [default: a fresh one, which is printed]",
)
tolerance = functools.partial(
    click.option,
    "--tolerance",
    type=float,
    default=TOLERANCE,
    show_default=True,
    help="The largest error to accept, in total variation. Where a network's is larger, the solver answers. "
    "1 always takes the network.",
)
force = click.option("--force", is_flag=True, help="Replace an existing output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
output_file = functools.partial(click.option, "-o", "--output", type=click.Path(readable=False, path_type=Path))
output_table = functools.partial(
    output_file,
    callback=lambda _ctx, _param, path: None if path == Path("-") else path,
    help="A .csv, .tsv, .txt, .dat or .npy file.  [default: CSV on standard output]",
)


def model(command: Command) -> Command:
    """Add the options that choose a model, and hand the command the loaded `model`, about the part that --of names.

    A command prints its assessment's warnings itself, so Python's `AccuracyWarning` is silent inside it.
    """

    @click.option(
        "-m", "--model", default=bundle.DEFAULT, show_default=True, help="A problem file, a shipped name or a bundle."
    )
    @click.option("--of", metavar="NAME", help="Which population or field of a system.")
    @tolerance()
    @click.option(
        "--engine",
        type=click.Choice(checks.ENGINES),
        default="auto",
        show_default=True,
        help="What answers: a trained network, by fused or onnx, or the solver, as for any problem file.",
    )
    @click.option(
        "--device", type=click.Choice(checks.DEVICES), default="auto", show_default=True, help="Where a network runs."
    )
    @click.option("--threads", type=click.IntRange(1), help="How many to use.  [default: one for each core]")
    @functools.wraps(command)
    def with_model(
        model: str, of: str | None, tolerance: float, engine: str, device: str, threads: int | None, **arguments: Any
    ) -> None:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            command(model=load(model, device, threads, engine, tolerance=tolerance).part(of), **arguments)

    return with_model


def _by_name(parse: Callable[[str], Any], metavar: str, amplitude: str, other: str, command: Command) -> Command:
    pair = values.Parsed(f"name={metavar}", values.named(parse))

    @click.option("-A", "A", type=values.Parsed(metavar, parse), help=amplitude)
    @click.option("-p", "--parameter", "pairs", type=pair, multiple=True, help=other)
    @functools.wraps(command)
    def with_parameters(model: Model, A: Any, pairs: tuple[tuple[str, Any], ...], **arguments: Any) -> None:
        given = {} if A is None else {"A": A}
        for name, value in pairs:
            if name in given:
                raise click.UsageError(f"the parameter {name!r} is given twice")
            given[name] = value
        model.parameters.require(given)
        command(model=model, parameters=given, **arguments)

    return with_parameters


# These two go below `model`. They add -A and -p, and hand the command `parameters`: those that were given, by name.
parameters = functools.partial(
    _by_name, values.number, "value", "Short for -p A=VALUE.", "A parameter, as chi=0.6. Repeat it for others."
)
swept_parameters = functools.partial(
    _by_name,
    values.numbers,
    "values",
    "Short for -p A=VALUES.",
    "A parameter's values, as chi=0.2,0.6 or chi=0:1:5 or chi=log:0.1:1:5. Repeat it for others.",
)


def told(seed: int | None) -> int:
    """The seed that was given, or a fresh one, which is printed so that the run can be repeated.

    It is for one query: those of a batch would share its noise.
    """
    if seed is None:
        seed = secrets.randbits(53)
        click.echo(f"seed: {seed}", err=True)
    return seed


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def report(model: Model, assessments: Iterable[Assessment]) -> None:
    """Say where the solver answered in place of a network, and give the answers' warnings."""
    assessments = list(assessments)
    solved = sum(each.answered_by == "solver" for each in assessments)
    if solved and model.engine != "solver":
        some = f" {solved} of the {len(assessments)} queries" if len(assessments) > 1 else ""
        click.echo(f"the solver answered{some}: the network is not within the tolerance {model.tolerance:g}", err=True)
    warn(*digest(assessments))


def warn(*notes: str) -> None:
    for note in notes:
        click.echo(f"warning: {printable(note)}", err=True)
