"""What a Keller-Segel model of tracked cells needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from surrogate.tracks.motility.analysis import Analysis
from surrogate.tracks.motility.given import Conversion

COVERED = (0.005, 0.995)  # the quantiles that bound the cells' region, so that a stray does not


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

    @classmethod
    def of(cls, analysis: Analysis, speed: float, conversion: Conversion) -> Self:
        steps, motion = analysis.steps, analysis.choice.best.motion
        length = float(np.ptp(np.quantile(steps.start[:, analysis.plane], COVERED, axis=0), axis=0).max() / 2)
        time = length**2 / motion.diffusivity
        lag = max(motion.shortest_lag, steps.frame)
        return cls(
            length=length,
            time=time,
            scale=length / conversion.length.size,
            time_scale=time / conversion.time.size,
            drift=speed * length / motion.diffusivity,
            shortest_lag=lag,
            shortest_frames=int(np.ceil(lag / steps.frame)),
            shortest_length=(2 * motion.diffusivity * lag) ** 0.5,
            long_tracks=int((steps.durations >= lag).sum()),
        )
