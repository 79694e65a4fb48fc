"""Fits of profiles: a scratch assay against SciPy's least squares around its ODE solver, and ever more data."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import least_squares

import surrogate
from benchmarks import assays
from benchmarks.speed.timing import Row, faster, race, within

FREE = ["D", "growth"]


def scratch(model: surrogate.Model) -> Row:
    """The peer gets the coarsest mesh whose error is no larger than our solver's estimate of its own."""
    wells, options = assays.lattice(1000, 0.05, np.random.default_rng(0))
    frames = wells.values.reshape(3, len(assays.TIMES), -1).mean(0)
    ours = partial(model.fit, assays.table(density=frames[None]), free=FREE, **options)
    fit = ours()

    def means(fineness: int, D: float, growth: float) -> np.ndarray:
        x = (np.arange(fineness * assays.COLUMNS) + 0.5) * assays.LENGTH / (fineness * assays.COLUMNS)
        return assays.march(np.interp(x, assays.CENTRES, frames[0]), D, growth).reshape(*frames.shape, -1).mean(-1)

    def error(fineness: int) -> float:
        rough, fine = (means(each, **fit.values)[1:] for each in (fineness, 32))
        return (abs(rough - fine).sum(1) / fine.sum(1)).max() / 2

    fineness = next(each for each in range(1, 32) if error(each) <= fit.expected_error)

    def residuals(logs: np.ndarray) -> np.ndarray:
        return (means(fineness, *np.exp(logs)) - frames)[1:].ravel() / assays.PACKED

    seconds = race(ours, partial(least_squares, residuals, np.log([550, 0.03]), diff_step=1e-4), rounds=5)
    return faster("A scratch assay's fit, with its intervals", *seconds, "`least_squares` on `odeint`, without")


def growth(model: surrogate.Model) -> Iterator[Row]:
    """Noisy densities in 5 frames, in ever more bins."""
    x = (np.arange(10 * assays.COLUMNS) + 0.5) * assays.LENGTH / (10 * assays.COLUMNS)
    frames, random = assays.exact(1000, 0.05, columns=len(x)), np.random.default_rng(0)

    def data(count: int) -> surrogate.Profiles:
        centres = (np.arange(count) + 0.5) * assays.LENGTH / count
        noisy = random.normal([np.interp(centres, x, frame) for frame in frames], 0.04 * assays.PACKED)
        return surrogate.Profiles(np.tile(centres, len(frames)), assays.TIMES.repeat(count), density=noisy.ravel())

    counts = 200, 2000, 20_000
    seconds = race(*(partial(model.fit, data(count), free=FREE) for count in counts), rounds=3)
    for count, more, fewer in zip(counts[1:], seconds[1:], seconds, strict=False):
        yield within(f"A fit of {count * len(frames):,} densities", more, fewer, "a tenth as many")


def rows() -> Iterator[Row]:
    model = surrogate.load(assays.PROBLEM, threads=1)
    yield scratch(model)
    yield from growth(model)
