"""A run of one scheme that goes on when it is asked for more, and answers any earlier time from a checkpoint."""

import math
import threading
from bisect import bisect_left
from typing import NamedTuple

from surrogate.errors import Unresolved
from surrogate.solvers.budget import MEMORY, left, spend
from surrogate.solvers.growth import Outgrown
from surrogate.solvers.marching import Discretisation, Front, Scheme, Stage, advance, begin

CHECKPOINTS = 16 * 2**20  # bytes
FEWEST, MOST = 3, 128  # checkpoints, whatever their size
MOVE_BYTES = 200
ROOM = 0.5  # A step that is taken again for another member is halved if its error would allow less than this of it.
HALVINGS = 45
HOPELESS = 2  # A collapse is given up once the rest of the way would take this multiple of the budget that is left.


class Move(NamedTuple):
    """One step of a run."""

    mesh: Discretisation
    length: float
    end: float
    spent: float  # by the run, up to that end


class Trajectory:
    """Its own steps never depend on what is asked. A time is reached by part of the step that passes it.

    One with a `leader` takes that one's meshes and steps.
    """

    def __init__(self, scheme: Scheme, leader: "Trajectory | None" = None) -> None:
        self.scheme = scheme
        self._leader = leader or self
        self._extending = threading.Lock()  # Followers in several threads may ask for more.
        self._front: Front | None = None
        self._moves: list[Move] = []
        self._mesh_bytes = 0
        self._refusal: Outgrown | None = None
        self._stride = 1
        self._kept: dict[int, Stage] = {}  # by the move that each begins: every `stride`th, and the latest

    @property
    def nbytes(self) -> int:
        stages = sum(self.scheme.cost(stage.mesh.shape).stage_bytes for stage in list(self._kept.values()))
        return stages + self._mesh_bytes + MOVE_BYTES * len(self._moves)

    def spent(self, t: float) -> float:
        """The work that it has taken to get to a time, or as far as it has come."""
        return self._moves[min(self._passing(t), len(self._moves) - 1)].spent if self._moves else 0.0

    def at(self, t: float) -> Stage:
        with self._leader._extending:
            self._leader._extend(t)
            last = self._leader._passing(t)
        moves = self._leader._moves
        if not self._kept:
            self._keep(0, self._onto(None, moves[0].mesh))
        first = max(number for number in self._kept if number <= last)
        stage = self._kept[first]
        for number in range(first, last):
            stage = self._stepped(stage, moves[number].length)._replace(t=moves[number].end)
            stage = self._onto(stage, moves[number + 1].mesh)
            self._keep(number + 1, stage)
        return self._stepped(stage, t - stage.t)._replace(t=t) if t > stage.t else stage

    def _passing(self, t: float) -> int:
        return bisect_left(self._moves, t, key=lambda move: move.end)

    def _extend(self, t: float) -> None:
        while not (self._front and self._front.steps and self._front.stage.t >= t):
            if self._refusal:
                raise Outgrown(str(self._refusal), self._refusal.blow_up_time, self._refusal.reached)
            try:
                self._front = self._advanced(self._front, t) if self._front else begin(self.scheme)
            except Outgrown as refusal:
                self._refusal = refusal.with_traceback(None)

    def _advanced(self, front: Front, goal: float) -> Front:
        """The front moves last, so that after an interrupt the step is simply taken again."""
        self._check(front, goal)
        before, after = advance(self.scheme, front)
        if before.mesh is not front.stage.mesh or not front.steps:
            self._mesh_bytes += self.scheme.cost(before.mesh.shape).mesh_bytes
        self._keep(front.steps, before)
        self._moves[front.steps :] = [Move(before.mesh, after.length, after.stage.t, after.spent)]
        return after

    def _check(self, front: Front, goal: float) -> None:
        """Refuse in good time what the memory or the budget will not last for."""
        t, name = front.stage.t, self.scheme.name
        if self._mesh_bytes > MEMORY / 4:
            raise front.growth.refusal(f"the {name} solver's meshes fill its memory at t = {t:.4g}", t)
        # Explicit steps stay as short as a core's own relaxation, for as long as there is one.
        if self.scheme.is_explicit and front.growth.blow_up_time < math.inf and front.steps > MOST:
            earlier = self._moves[front.steps - MOST]
            needed = (front.spent - earlier.spent) * (goal - t) / (t - earlier.end)
            if needed > HOPELESS * left():
                message = f"the {name} solver's steps are too short to go on from t = {t:.4g} within its budget"
                raise front.growth.refusal(message, t, Unresolved)

    def _keep(self, number: int, stage: Stage) -> None:
        room = min(max(CHECKPOINTS // self.scheme.cost(stage.mesh.shape).stage_bytes, FEWEST), MOST)
        while max([number, *self._kept]) >= room * self._stride:
            self._stride *= 2
        self._kept = {each: kept for each, kept in self._kept.items() if each % self._stride == 0} | {number: stage}

    def _onto(self, stage: Stage | None, mesh: Discretisation) -> Stage:
        if stage and stage.mesh is mesh:
            return stage
        spend(self.scheme.cost(mesh.shape).setting_up / 2, stage.t if stage else 0.0)  # The mesh itself is built.
        return self.scheme.moved(stage, mesh) if stage else self.scheme.begin(mesh)

    def _stepped(self, stage: Stage, length: float, halvings: int = 0) -> Stage:
        """A member that is not so near may collapse at another moment, where the leader's steps are far too long."""
        spend(self.scheme.cost(stage.mesh.shape).step, stage.t)
        state, room = self.scheme.step(stage, length)
        if room >= ROOM:
            return stage._replace(t=stage.t + length, state=state)
        if halvings == HALVINGS:
            raise Unresolved(f"the meshes of a nearby run do not serve after t = {stage.t:.4g}", reached=stage.t)
        return self._stepped(self._stepped(stage, length / 2, halvings + 1), length / 2, halvings + 1)
