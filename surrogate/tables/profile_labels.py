"""What the labels of a table of profiles mean: its positions, its values, and the times of a wide table."""

import re
from collections.abc import Sequence

from surrogate.tables import labels as meanings
from surrogate.tables import numbers

KINDS = ("density", "count", "intensity")
_WORDS = {  # The first kind that a label has a word of is its kind, so `cells per area` is a density.
    "density": "density|densities|dens|od|concentration|conc|per",
    "count": "counts?|ncells",
    "intensity": "intensity|intensities|brightness|fluorescence|gr[ae]y",
}
_COUNT = re.compile(r"((n|no|num|number|total) )(of )?cells|cells|n|frequency|freq")
_PLAIN = re.compile("cells?|mean|avg|average|total|optical|value|pixel|n|no|num|number|of|rep|replicate|well|bin")
_SCATTER = re.compile("sd|std|stdev|se|sem|error|err|cv|var|variance|log|min|max")
_AXES = {"x": "position|pos|distance|dist|location", "r": "r|radius|radial( distance| position)?"}
_BIN = re.compile("bin|center|centre|mid|midpoint|[unmc]?m|microns?|px|pixels?")
_TIME = re.compile(r"(.*?)[ _=:]*(\d+(?:[.,]\d+)?)[ _]*[(\[]?(ms|s|sec|min|h|hrs?|hours?|d|days?)?[)\]]?", re.I)
_CLOCK = re.compile(r"(.*?)[ _]*((?<![a-z])(?:t|time|day|hour|frame|x))?", re.I | re.S)  # R puts X before a number.


def kind_of(label: str) -> str | None:
    words = meanings.words(label.replace("/", " per "))
    if any(map(_SCATTER.fullmatch, words)):
        return None
    if "per" in words and (words[-1] == "bin" or not {"cells", "count", "counts"} & set(words)):
        words = words[: words.index("per")]
    found = next((kind for kind, pattern in _WORDS.items() if any(re.fullmatch(pattern, word) for word in words)), None)
    found = found or ("count" if _COUNT.fullmatch(" ".join(words)) else None)
    return "density" if found == "count" and "/" in label else found


def is_plain(label: str) -> bool:
    """Whether it names a kind and nothing else, unlike `Children_Spots_Count`, which is measured on one cell."""
    pattern = "|".join([*_WORDS.values(), _PLAIN.pattern])
    return (
        len(label) > 1 and kind_of(label) is not None and all(re.fullmatch(pattern, w) for w in meanings.words(label))
    )


def axis(labels: Sequence[str], name: str) -> list[int]:
    """The columns that could be an axis, or the radius r."""
    cores = [" ".join(word for word in meanings.words(label) if not _BIN.fullmatch(word)) for label in labels]
    others = [place for place, core in enumerate(cores) if name in _AXES and re.fullmatch(_AXES[name], core)]
    found = [
        place for place in meanings.matching(labels, name) if not (time_of(labels[place]) or kind_of(labels[place]))
    ]
    is_named = any(name in meanings.words(labels[place]) for place in found)  # and not only numbered, as a `Column` is
    return found if is_named else others or found


def time_of(label: str) -> tuple[str, float, str] | None:
    """The stem, the time and its unit in a label such as `12`, `t=12`, `12 h` or `count_12h`."""
    match = _TIME.fullmatch(label.strip())
    if not match or (value := numbers.parse(match[2])) is None:
        return None
    stem, clock = _CLOCK.fullmatch(match[1]).groups()  # type: ignore[union-attr]
    if stem and not (clock or match[3] or kind_of(stem)):
        return None
    return stem, value, (match[3] or "").lower() or ("frame" if (clock or "").lower() == "frame" else "")


def header(labels: Sequence[str]) -> list[int]:
    """Where the positions are, if these labels head a table of profiles."""
    places = [found[0] for name in "xyzr" if (found := axis(labels, name))]
    values = [label for place, label in enumerate(labels) if place not in places]
    is_wide = sum(time_of(label) is not None for label in values) >= max(len(values) - 1, 2)
    return places if is_wide or any(map(kind_of, values)) else []
