"""The errors that a user can mend. The command line prints them as one line, and the service answers 4xx."""

from collections.abc import Callable

from pydantic import ValidationError


class InputError(ValueError):
    """A value or file that cannot be used. `field` names the argument at fault, when there is one."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class BundleError(InputError):
    """A model that is missing, damaged or written by a newer release."""


class Unresolved(InputError):
    """The solver cannot reach the time asked for, within its tolerance and its budget.

    `reached` is the time that it did reach, and `blow_up_time` is set when a diverging peak is the cause.
    """

    def __init__(self, message: str, blow_up_time: float | None = None, reached: float | None = None) -> None:
        super().__init__(message, "t")
        self.blow_up_time, self.reached = blow_up_time, reached


class AccuracyWarning(UserWarning):
    """An answer that should not be used as it stands."""


def spell(key: tuple[str | int, ...]) -> str:
    """A place in a problem or a request, such as `start[0].radius`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def describe(error: ValidationError, meant: Callable[[tuple[str | int, ...]], str | None] = lambda _: None) -> str:
    """One line that gives each mistake with its key, such as `start[0].radius: Input should be greater than 0`.

    `meant` says what an unknown key may stand for.
    """
    mistakes = []
    for item in error.errors():
        key = spell(item["loc"])
        cause = item["msg"].removeprefix("Value error, ")
        if item["type"] == "extra_forbidden":
            cause = f"unknown key ({hint})" if (hint := meant(item["loc"])) else "unknown key"
        mistakes.append(f"{key}: {cause}" if key else cause)
    return "; ".join(mistakes)
