"""`surrogate compile`"""

import shlex
from pathlib import Path

import click

from surrogate import checks
from surrogate.bundles import bundle
from surrogate.commands import options
from surrogate.commands.models import states_problem
from surrogate.engines.choice import backends
from surrogate.errors import InputError
from surrogate.kernel.llvm import machine
from surrogate.native import processors
from surrogate.native.header import header
from surrogate.native.library import identifier, object_file
from surrogate.storage import atomic


@click.command("compile")
@click.argument("name", metavar="MODEL")
@click.option("-o", "--output", type=Path, required=True, metavar="DIR", help="The folder for NAME.o and NAME.h.")
@click.option(
    "--cpu",
    type=click.Choice(processors.CHOICES),
    default="native",
    show_default=True,
    help="The instructions to use: this processor's best, AVX2, or those that every processor of its kind has.",
)
@options.tolerance(help="The functions return 4 where the error is above this. With 1 they never do.")
@options.force
def compile_model(name: str, output: Path, cpu: str, tolerance: float, force: bool) -> None:
    """Write a model as an object file and a C header.

    MODEL is a shipped name or a bundle's folder. The code needs only the C library.
    """
    if states_problem(name):
        steps = f"`surrogate train {shlex.quote(name)} -o BUNDLE`, and then compile BUNDLE"
        raise InputError(f"only a trained model can be compiled, and {name} is a problem file: run {steps}", "model")
    tolerance = checks.tolerance(tolerance)
    manifest, files = bundle.read(bundle.locate(name))
    model = backends(
        manifest, files, "cpu", "fused", "float32", next(iter(manifest.problem.equation.cells))
    ).compiled.model
    level = processors.level(cpu)
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file; name a folder to write into", "output")
    output.mkdir(parents=True, exist_ok=True)
    stem = identifier(model.problem.name)
    paths = output / f"{stem}.o", output / f"{stem}.h"
    with atomic.writing(paths[0], force) as code, atomic.writing(paths[1], force) as declarations:
        code.write(object_file(model, manifest.estimator, tolerance, level, machine.processor().triple))
        declarations.write(header(model, tolerance, level).encode())
    click.echo(options.printable(f"wrote {paths[0]} and {paths[1]}, for {level.name}"), err=True)
