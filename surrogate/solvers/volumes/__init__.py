"""Finite volumes for any equation, compiled from its formulas. contributing/solvers.md describes the method."""

from collections.abc import Mapping

from surrogate.physics.problem import Problem
from surrogate.solvers.course import TOLERANCE, Course, Restart
from surrogate.solvers.volumes.member import Member
from surrogate.solvers.volumes.refinement import Refinement


def follow(
    problem: Problem,
    values: Mapping[str, float],
    tolerance: float = TOLERANCE,
    threads: int = 1,
    restart: Restart | None = None,
) -> Course:
    """The course of the member of a family that has these values, which have been checked."""
    return Refinement(Member(problem, values, restart), tolerance, threads)
