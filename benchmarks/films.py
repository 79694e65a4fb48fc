"""Simulated films of cells that follow a Keller-Segel equation, as a tracker would report them.

The drift is the Galerkin solver's and never a model's. The cells share no code with the likelihood of steps.
"""

from dataclasses import dataclass

import numpy as np

import surrogate
from surrogate.solvers.galerkin import GalerkinSolver


class Scene:
    """The solution for some parameters, in the middle of each of so many even ticks up to the final time."""

    def __init__(self, problem: surrogate.Problem, truth: dict[str, float], ticks: int = 250) -> None:
        self.problem, self.truth, self.tick = (
            problem.at(problem.parameters.resolve(truth)),
            truth,
            problem.final_time / ticks,
        )
        self.solutions = list(GalerkinSolver(problem, 1).march((np.arange(ticks) + 0.5) * self.tick, **truth))


@dataclass(frozen=True)
class Film:
    """Pieces of tracks that begin at any time, wherever the cells are. Times are in the scene's ticks."""

    pieces: int = 3000
    frames: int = 25  # in each piece
    every: int = 1  # ticks between frames
    substeps: int = 8  # in each tick
    persistence: float = 0.0  # of a velocity that makes up all of mu
    noise: float = 0.0
    lost_right: float = 0.0  # the share of the pieces that begin at x > 0 and are never found
    lost: float = 0.0  # each frame's chance that a piece ends
    missed: float = 0.0  # each frame's chance that a cell is overlooked
    view: tuple[tuple[float, float], ...] | None = None  # A piece ends for good when its cell leaves this.

    def shoot(self, scene: Scene, seed: int) -> surrogate.Cells:
        random = np.random.default_rng(seed)
        first = random.integers(len(scene.solutions) - (self.frames - 1) * self.every + 1, size=self.pieces)
        paths = self._paths(scene, first, random)
        gone = random.random(paths.shape[:2]) < self.lost
        gone[0] = (paths[0, :, 0] > 0) & (random.random(self.pieces) < self.lost_right)
        x = random.normal(paths, self.noise)
        if self.view:
            low, high = np.transpose(self.view)
            gone |= ((x < low) | (x > high)).any(axis=-1)
        seen = ~np.logical_or.accumulate(gone) & (random.random(gone.shape) >= self.missed)
        frame, piece = np.nonzero(seen)
        return surrogate.Cells(x[seen], (first[piece] + frame * self.every) * scene.tick, piece)

    def _paths(self, scene: Scene, first: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Every piece's true positions, as (frames, pieces, dim)."""
        paths = np.empty((self.frames, self.pieces, scene.problem.dim))
        x, heading = np.empty(paths.shape[1:]), random.normal(size=paths.shape[1:])
        for tick, solution in enumerate(scene.solutions):
            if (born := first == tick).any():
                x[born] = paths[0, born] = solution.sample(int(born.sum()), int(random.integers(2**53)))
            alive = np.flatnonzero((first <= tick) & (tick < first + (self.frames - 1) * self.every))
            for _ in range(self.substeps if len(alive) else 0):
                x[alive], heading[alive] = self._moved(
                    scene, solution.drift(x[alive]), x[alive], heading[alive], random
                )
            frame, between = np.divmod(tick + 1 - first[alive], self.every)
            paths[frame[between == 0], alive[between == 0]] = x[alive[between == 0]]
        return paths

    def _moved(
        self, scene: Scene, drift: np.ndarray, x: np.ndarray, heading: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """One step of Euler's method. A wall mirrors the position and the heading."""
        mu, dt, kicks = scene.problem.mu, scene.tick / self.substeps, random.normal(size=x.shape)
        if self.persistence:
            x = x + (drift + np.sqrt(mu / (self.persistence * scene.tick)) * heading) * dt
            kept = np.exp(-1 / (self.persistence * self.substeps))
            heading = kept * heading + np.sqrt(1 - kept**2) * kicks
        else:
            x = x + drift * dt + np.sqrt(2 * mu * dt) * kicks
        for index, (low, high, kind) in enumerate(scene.problem.equation.domain):
            along = x[:, index]
            if kind == "periodic":
                along[:] = low + (along - low) % (high - low)
            elif kind == "walls":
                heading[(along < low) | (along > high), index] *= -1
                along[:] = high - np.abs(high - low - np.abs(along - low))
        return x, heading
