"""The `surrogate` command. Each package adds its subcommands through entry points, loaded only when called."""

import errno
import sys
from importlib.metadata import entry_points
from typing import NoReturn

import click

from surrogate.errors import InputError

GROUP = "ks_surrogate.commands"
EXTRAS = {
    **dict.fromkeys(["torch", "onnx", "numba", "tomli_w"], "train"),
    **dict.fromkeys(["dask", "distributed"], "dask"),
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group=GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return next((entry.load() for entry in entry_points(group=GROUP, name=cmd_name)), None)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ks-surrogate")
def cli() -> None:
    """Solve, draw, fit and train Keller-Segel chemotaxis. Begin with `surrogate plot -m PROBLEM.toml`."""


def main() -> None:
    """Run a command, and report a user's mistake as one line on standard error."""
    try:
        sys.exit(cli(prog_name="surrogate", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", 130)
    except InputError as error:
        _fail(str(error))
    except MemoryError as error:
        _fail(f"out of memory: {error}")
    except ImportError as error:
        if error.name == "onnxruntime":
            _fail(str(error))
        if not isinstance(error, ModuleNotFoundError) or (extra := EXTRAS.get(error.name or "")) is None:
            raise
        _fail(f"this needs {error.name}: install ks-surrogate with its [{extra}] extra")
    except OSError as error:
        if error.errno == errno.EPIPE:
            sys.exit(1)
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _fail(message: str, status: int = 1) -> NoReturn:
    click.echo(f"error: {' '.join(message.splitlines())}", err=True)
    sys.exit(status)
