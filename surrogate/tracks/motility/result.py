"""What `motility` answers, and its report in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from surrogate.tracks.intervals import Interval


@dataclass(frozen=True)
class Scales:
    """The units in which the cells' region is 2 wide and mu is 1, and the lag from which their steps are Brownian."""

    length: float
    time: float
    scale: float  # `length` in the table's units, as `Units` takes it
    time_scale: float  # and `time`
    drift: float  # its speed, in `length` per `time`
    shortest_lag: float
    shortest_frames: int  # the same in frames, rounded up
    shortest_length: float  # how far a cell spreads along an axis in that lag
    long_tracks: int  # how many last that long


@dataclass(frozen=True)
class Motility:
    """The `values` of tracked cells' motion, with their 95% `intervals` and `units`. Printing it gives the report.

    `model` names the simplest model of the steps that fits. `bounds` names the values of which the tracks give only
    one end, as "at least" or "at most". `scales` are for a Keller-Segel model, and are None if the diffusivity is only
    a bound, or may be 0. With a `control`, `differences` are the values less the control's, or NaN for a bound.
    """

    values: dict[str, float]
    intervals: dict[str, Interval]
    units: dict[str, str]
    model: str
    steps: int
    tracks: int
    groups: int
    scales: Scales | None
    warnings: list[str]
    bounds: dict[str, str] = field(default_factory=dict)
    control: "Motility | None" = None
    differences: dict[str, float] = field(default_factory=dict)
    difference_intervals: dict[str, Interval] = field(default_factory=dict)

    def __str__(self) -> str:
        return "\n".join([*(f"warning: {note}" for note in self.warnings), *report(self)])


def report(found: Motility) -> Iterator[str]:
    yield from estimates(found)
    if found.control:
        yield from estimates(found.control, "control: ")
        yield "differences from the control:"
        yield from _values(found.differences, found.difference_intervals, found.units, {})
    yield from _needs(found)


def estimates(found: Motility, prefix: str = "") -> Iterator[str]:
    groups = f" in {found.groups} groups" if found.groups > 1 else ""
    tracks = f"{found.tracks} track{'s' * (found.tracks > 1)}"
    yield f"{prefix}{found.steps} steps of {tracks}{groups}, fitted as {found.model}:"
    yield from _values(found.values, found.intervals, found.units, found.bounds)


def _values(
    values: dict[str, float], intervals: dict[str, Interval], units: dict[str, str], bounds: dict[str, str]
) -> Iterator[str]:
    for name, value in values.items():
        low, high = intervals[name]
        if name in bounds:
            yield f"  {name} is {bounds[name]} {value:.4g} {units[name]}"
        else:
            size = "is unknown" if math.isnan(value) else f"= {value:.4g} {units[name]}"
            yield f"  {name} {size} (95% interval {low:.4g} to {high:.4g})"


def _needs(found: Motility) -> Iterator[str]:
    scales = found.scales
    if scales is None:
        cause = "give only a bound" if "diffusivity" in found.bounds else "cannot be told from still ones"
        yield f"these cells {cause}, so they set no scales for a Keller-Segel model"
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
        f"{scales.shortest_length:.3g} {length} in it, and {scales.long_tracks} unbroken tracks last that long"
    )
