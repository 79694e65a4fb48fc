"""A motility in words, for the terminal and for captions."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from surrogate.tracks.intervals import Interval

if TYPE_CHECKING:
    from surrogate.tracks.motility.estimate import Motility


def report(found: "Motility") -> Iterator[str]:
    yield from estimates(found)
    if found.control:
        yield from estimates(found.control, "control: ")
        yield "differences from the control:"
        yield from _values(found.differences, found.difference_intervals, found.units)
    yield from _needs(found)


def estimates(found: "Motility", prefix: str = "") -> Iterator[str]:
    groups = f" in {found.groups} groups" if found.groups > 1 else ""
    tracks = f"{found.tracks} track{'s' * (found.tracks > 1)}"
    yield f"{prefix}{found.steps} steps of {tracks}{groups}, fitted as {found.model}:"
    yield from _values(found.values, found.intervals, found.units)


def _values(values: dict[str, float], intervals: dict[str, Interval], units: dict[str, str]) -> Iterator[str]:
    for name, value in values.items():
        low, high = intervals[name]
        yield f"  {name} = {value:.4g} {units[name]} (95% interval {low:.4g} to {high:.4g})"


def _needs(found: "Motility") -> Iterator[str]:
    if (scales := found.scales) is None:
        yield "these cells cannot be told from still ones, so they set no scales for a Keller-Segel model"
        return
    length, time = found.units["noise"], found.units["persistence"]
    yield "a Keller-Segel model of these cells needs:"
    yield (
        f"  scales of {scales.length:.4g} {length}, half their region's width, and {scales.time:.4g} {time} "
        f"(--scale {scales.scale:.4g} --time-scale {scales.time_scale:.4g})"
    )
    yield f"  mu = 1 and a drift of {scales.drift:.3g} in those units"
    yield (
        f"  a lag of at least {scales.shortest_lag:.3g} {time} ({scales.shortest_frames} "
        f"frame{'s' * (scales.shortest_frames > 1)}) for steps to be Brownian: a cell spreads "
        f"{scales.shortest_length:.3g} {length} in it, and {scales.long_tracks} of {found.tracks} tracks last that long"
    )
