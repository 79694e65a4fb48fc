"""Simulated scratch assays, by code that shares nothing with the solver. In um and hours."""

from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from scipy import ndimage, signal
from scipy.integrate import odeint

from surrogate import Profiles

PROBLEM = Path(__file__).parents[1] / "examples" / "problems" / "scratch.toml"
LENGTH, HEIGHT, COLUMNS, SPACING = 1900, 1425, 38, 25  # The last is a cell's size.
PACKED = SPACING**-2
TIMES = np.array([0, 12, 24, 36, 48.0])
CENTRES = (np.arange(COLUMNS) + 0.5) * LENGTH / COLUMNS

Experiment = tuple[Profiles, dict[str, str]]  # with the options of its fit


def start(x: np.ndarray) -> np.ndarray:
    return 0.0003 * (2 + np.tanh((x - 1250) / 40) - np.tanh((x - 650) / 40))


def march(first: np.ndarray, D: float, growth: float, times: np.ndarray = TIMES, error: float = 1e-7) -> np.ndarray:
    """Fisher's equation on equal cells, from these densities."""

    def rates(u: np.ndarray, t: float) -> np.ndarray:
        fluxes = np.diff(u, prepend=u[0], append=u[-1])
        return D * (len(u) / LENGTH) ** 2 * np.diff(fluxes) + growth * u * (1 - u / PACKED)

    return odeint(rates, first, times, ml=1, mu=1, rtol=error, atol=error * PACKED)


def exact(D: float, growth: float, times: np.ndarray = TIMES, columns: int = COLUMNS) -> np.ndarray:
    """The mean density in each column, as (times, columns)."""
    cells = 10 * COLUMNS
    densities = march(start((np.arange(cells) + 0.5) * LENGTH / cells), D, growth, times)
    return densities.reshape(len(times), columns, -1).mean(-1)


def table(**values: np.ndarray) -> Profiles:
    """From an array of (wells, times, columns)."""
    ((kind, array),) = values.items()
    wells, t, x = (each.ravel() for each in np.meshgrid(np.arange(len(array)), TIMES, CENTRES, indexing="ij"))
    return Profiles(x, t, groups=wells, **{kind: array.ravel()})


def white(D: float, growth: float, random: np.random.Generator) -> Experiment:
    """Densities with independent noise"""
    return table(density=random.normal(exact(D, growth), 0.04 * PACKED)[None]), {}


def related(D: float, growth: float, random: np.random.Generator) -> Experiment:
    """Densities whose noise is related in space and time, started from the first frame"""
    noise = random.standard_normal((len(TIMES) + 10, COLUMNS + 20))
    for axis, memory in enumerate((0.5, 0.7)):
        noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis)
    return table(density=(exact(D, growth) + 0.03 * PACKED * noise[10:, 20:])[None]), {"initial": "data"}


def counts(D: float, growth: float, random: np.random.Generator) -> Experiment:
    """Counts with three times Poisson's variance"""
    means = exact(D, growth) * HEIGHT * LENGTH / COLUMNS
    return table(count=random.poisson(random.gamma(means / 2, 2))[None]), {}


def film(D: float, growth: float, random: np.random.Generator) -> Experiment:
    """Pixels with a background, shot noise and blur"""
    times, pixels = np.linspace(0, 48, 13), 5 * COLUMNS
    light = 100 + 400 * exact(D, growth, times, pixels) / PACKED
    noise = ndimage.gaussian_filter1d(random.normal(0, 3 * np.sqrt(light)), 1.5, axis=1)
    t, x = (each.ravel() for each in np.meshgrid(times, (np.arange(pixels) + 0.5) * LENGTH / pixels, indexing="ij"))
    return Profiles(x, t, intensity=(light + noise).ravel()), {}


def lattice(D: float, growth: float, random: np.random.Generator) -> Experiment:
    """Three wells of cells that hop and divide at random, started from the first frame"""
    chances = start((np.arange(LENGTH // SPACING) + 0.5) * SPACING)[:, None] / PACKED
    wells = np.empty((3, len(TIMES), COLUMNS))
    for well in wells:
        taken = random.random((len(chances), HEIGHT // SPACING)) < chances
        for frame, span in zip(well, np.diff(TIMES, prepend=0), strict=True):
            _hop(taken, 4 * D / SPACING**2, growth, span, random)
            frame[:] = PACKED * taken.reshape(COLUMNS, -1).mean(1)
    return table(density=wells), {"initial": "data"}


@numba.njit
def _hop(taken: np.ndarray, hopping: float, growth: float, span: float, random: np.random.Generator) -> None:
    """Each site's cell tries to move or to put a daughter next door, which fails if that site is taken."""
    rows, columns = taken.shape
    for _ in range(random.poisson(taken.size * (hopping + growth) * span)):
        site, side = divmod(int(4 * taken.size * random.random()), 4)
        row, column = divmod(site, columns)
        beside = row + (side == 0) - (side == 1), column + (side == 2) - (side == 3)
        if taken[row, column] and 0 <= beside[0] < rows and 0 <= beside[1] < columns and not taken[beside]:
            taken[beside] = True
            taken[row, column] = random.random() * (hopping + growth) < growth


KINDS: dict[str, Callable[[float, float, np.random.Generator], Experiment]] = {
    each.__name__: each for each in (white, related, counts, film, lattice)
}
