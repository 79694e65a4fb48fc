"""Finding named columns among a header's labels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from surrogate.errors import InputError

UNIT = re.compile(r"\(.*\)|\[.*\]")
_SYNONYMS = {
    "x": ("x", "points:0"),  # Points:0 is ParaView's label.
    "y": ("y", "points:1"),
    "z": ("z", "points:2"),
    "t": ("t", "time"),
    "A": ("a", "amplitude"),
}


@dataclass(frozen=True)
class Request:
    """What to read from the file `name`. A column called `unwanted` shows that it was meant for another model."""

    name: str
    wanted: Sequence[str]
    unwanted: str | None
    warn: Callable[[str], None]

    def places(self, labels: Sequence[str], where: str) -> list[int]:
        """The index of each wanted column."""
        places = []
        for name in self.wanted:
            found = matching(labels, name)
            chosen = [index for index in found if labels[index] == name] or found
            if not chosen:
                raise InputError(f"{where}: no column is named {name} among {list(labels)}")
            if len(chosen) > 1:
                raise InputError(f"{where}: each of {[labels[i] for i in chosen]} could be {name}; rename all but one")
            if found != chosen or not exact(labels, name):
                self.warn(f"{where}: the column {labels[chosen[0]]!r} was taken for {name}")
            places += chosen
        return places

    def refuse_unwanted(self, labels: Sequence[str], where: str, varies: Callable[[int], bool]) -> None:
        """Let the unwanted column pass only if it is constant, as the z of a flat picture is."""
        for place in exact(labels, self.unwanted) if self.unwanted else []:
            if varies(place):
                raise InputError(
                    f"{where}: the column {labels[place]!r} varies, but this model takes only "
                    f"{', '.join(self.wanted)}; choose another model or remove the column"
                )


def exact(labels: Sequence[str], name: str) -> list[int]:
    """The columns called `name`, in any case and with any unit in brackets."""
    bare = [UNIT.sub("", label).strip("' ").lower() for label in labels]
    return [index for index, label in enumerate(bare) if label in _SYNONYMS[name]]


def matching(labels: Sequence[str], name: str) -> list[int]:
    """The columns called `name` or, if there are none, those with it as a word, such as `POSITION_X` and `posX`."""
    words = (re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", UNIT.sub("", label)) for label in labels)
    return exact(labels, name) or [
        index for index, label in enumerate(words) if any(word.lower() in _SYNONYMS[name] for word in label)
    ]
