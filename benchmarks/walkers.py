"""Simulated tracks with a known motility. They share no code with `surrogate.tracks`, and are stepped in small times.

Times are in frames.
"""

from dataclasses import dataclass

import numpy as np

import surrogate

SUBSTEPS = 10  # in each frame


@dataclass(frozen=True)
class Walkers:
    cells: int = 100  # in each group
    frames: int = 60
    brownian: float = 0.0
    velocities: tuple[tuple[float, float], ...] = ((2.0, 4.0),)  # each one's diffusivity and persistence
    tumbles: bool = False  # A velocity then keeps its speed and turns at random times. Otherwise it wanders.
    unlike: float = 0.0  # the deviation of the logarithm of a cell's diffusivity
    noise: float = 0.3
    drift: tuple[float, ...] = (0.2, 0.0)
    pull: float = 0.0  # towards the origin, for each unit of distance
    groups: int = 1
    unlike_groups: float = 0.0  # the deviation of a group's drift, and of the logarithm of its diffusivity
    width: float = 400.0  # of the view. Cells start evenly in it, and are lost for good when they leave it.
    depth: float = np.inf  # between walls across z
    lost: float = 0.01  # each frame's chance that a track ends
    missed: float = 0.05  # each frame's chance that a cell is overlooked
    jitter: float = 0.0  # the most by which a frame's interval differs from 1

    def truth(self, cells: surrogate.Cells) -> dict[str, float]:
        """The values that `motility` should find in cells that were simulated."""
        values = {
            "diffusivity": self.brownian + sum(diffusivity for diffusivity, _ in self.velocities),
            "persistence": max((persistence for _, persistence in self.velocities), default=0.0),
            "noise": self.noise,
        }
        if self.pull:
            return values | {"drift_inward": self.pull * float(np.linalg.norm(cells.x, axis=1).mean())}
        return values | {f"drift_{axis}": speed for axis, speed in zip("xyz", self.drift, strict=False)}

    def simulate(self, seed: int) -> surrogate.Cells:
        """The table that a tracker would give, in shuffled rows, with track numbers that start again in each group."""
        random = np.random.default_rng(seed)
        group, track = np.divmod(np.arange(self.groups * self.cells), self.cells)
        times = np.cumsum(1 + self.jitter * random.uniform(-1, 1, self.frames))
        paths = self._paths(times, group, random)

        gone = (np.abs(paths[..., :2]) > self.width / 2).any(axis=-1) | (random.random(paths.shape[:2]) < self.lost)
        seen = ~np.logical_or.accumulate(gone) & (random.random(gone.shape) >= self.missed)
        frame, cell = random.permutation(np.argwhere(seen)).T
        x = random.normal(paths[frame, cell], self.noise)
        return surrogate.Cells(x, times[frame], track[cell], groups=group[cell] if self.groups > 1 else None)

    def _paths(self, times: np.ndarray, group: np.ndarray, random: np.random.Generator) -> np.ndarray:
        shape = (len(group), len(self.drift))
        vigour = (
            _about_one(self.unlike, len(group), random) * _about_one(self.unlike_groups, self.groups, random)[group]
        )
        pace = np.sqrt(vigour)[:, None]
        drift = random.normal(self.drift, self.unlike_groups, (self.groups, shape[1]))[group]
        x = random.uniform(-self.width / 2, self.width / 2, shape)
        headings = [self._fresh(shape, random) for _ in self.velocities]
        paths = [x]
        for interval in np.diff(times):
            dt = interval / SUBSTEPS
            for _ in range(SUBSTEPS):
                x = x + (drift - self.pull * x) * dt + pace * random.normal(0, np.sqrt(2 * self.brownian * dt), shape)
                for index, (diffusivity, persistence) in enumerate(self.velocities):
                    x += pace * np.sqrt(diffusivity / persistence) * headings[index] * dt
                    headings[index] = self._turned(headings[index], np.exp(-dt / persistence), random)
            paths.append(x)
        found = np.array(paths)
        if np.isfinite(self.depth):  # Folding a free path reflects it in the walls.
            found[..., 2] = np.abs(found[..., 2] % (2 * self.depth) - self.depth)
        return found

    def _fresh(self, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
        """Headings with a variance of 1 along each axis."""
        normal = random.normal(size=shape)
        return normal / np.sqrt(np.square(normal).mean(axis=1, keepdims=True)) if self.tumbles else normal

    def _turned(self, heading: np.ndarray, kept: float, random: np.random.Generator) -> np.ndarray:
        fresh = self._fresh(heading.shape, random)
        if self.tumbles:
            return np.where(random.random((len(heading), 1)) < kept, heading, fresh)
        return kept * heading + np.sqrt(1 - kept**2) * fresh


def _about_one(deviation: float, count: int, random: np.random.Generator) -> np.ndarray:
    """Log-normal factors whose mean is 1."""
    return random.lognormal(-(deviation**2) / 2, deviation, count)
