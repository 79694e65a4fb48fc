"""The words around a picture."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

from surrogate.accuracy.assessment import Assessment, stated
from surrogate.accuracy.notes import digest
from surrogate.model import Model
from surrogate.physics.parameters import show

_GLUE = "\N{NO-BREAK SPACE}"


def title(model: Model, values: Mapping[str, float], of: str | None = None) -> str:
    """The model's name, any part that is meant, and the values that are not its defaults."""
    defaults = {name: each.default for name, each in model.parameters.items()}
    told = show({name: value for name, value in values.items() if value != defaults.get(name)})
    return ", ".join(filter(None, [model.name, of, told]))


def part(name: str) -> str:
    """What an axis or a colour bar calls a population or a field."""
    return "cell density" if name == "cells" else name


def errors(assessments: Sequence[Assessment]) -> list[str]:
    """A line on the largest expected error, if any is known."""
    known = [each.expected_error for each in assessments if each.expected_error is not None]
    if not known:
        return []
    largest = "largest " if len(assessments) > 1 else ""
    where = ", where it is known" if len(known) < len(assessments) else ""
    return [f"{largest}expected error{where}: {stated(max(known))} in total variation"]


def caption(assessments: Sequence[Assessment]) -> list[str]:
    return [*errors(assessments), *digest(assessments, limit=3)]


def wrapped(notes: Iterable[str], width: float) -> str:
    """The notes in lines of so many characters, none of which ends inside `name = value`."""
    glued = (note.replace(" = ", f"{_GLUE}={_GLUE}") for note in notes)
    lines = (textwrap.fill(note, max(int(width), 20), break_on_hyphens=False) for note in glued)
    return "\n".join(lines).replace(_GLUE, " ")
