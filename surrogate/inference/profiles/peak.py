"""The peak of the profiles' likelihood, with a covariance that allows for related residuals and a noisy first frame."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.accuracy.assessment import Assessment
from surrogate.errors import InputError
from surrogate.inference.objective import Extras
from surrogate.inference.peak import MOMENTS, Peak, Z
from surrogate.inference.profiles import goodness, scatter
from surrogate.inference.profiles.likelihood import Comparison, Match
from surrogate.inference.profiles.study import LINEAR, ProfileStudy
from surrogate.inference.study import ROUNDS
from surrogate.query import ModelLike
from surrogate.search import Search

CLIMBS = 3  # from the best of a network's starts
REACH = 7.0  # how far the extras may go in one climb,
SETTLED = 0.25  # and how far before the meshes are chosen anew
ROUGH = 0.02  # the gain at which a climb ends. That is a fifth of the least standard error that there could be.
FINENESS = (2, 4)  # The finer rules for the bins that may be tried.
SHIFT = 0.2  # by how many standard errors the rule may move the estimate
FEWEST_FREEDOMS = 3


@dataclass(frozen=True, eq=False)
class ProfilesPeak(Peak):
    """`joint` is the same peak, with the extras as coordinates of their own."""

    study: ProfileStudy
    search: Search[Match]
    point: Match
    joint: Match

    @classmethod
    def of(cls, study: ProfileStudy, starts: np.ndarray) -> Self:
        """The highest of the climbs from the best of the starts."""
        candidates = [each.held(start) for start in starts for each in study.gaugings(start)]
        best = _screened(study, candidates)[: 1 if study.is_solved else CLIMBS]
        joint, settled = max((_climbed(each, 1) for each in best), key=lambda found: found[0].value)
        for fineness in FINENESS:
            study, count = joint.comparison.study, len(study.free)
            finer = Comparison.of(study, fineness).expected(joint.theta[None])
            triples = zip(joint.loads, finer, joint.expected, strict=True)
            change = sum(loads @ (there[0] - here) for loads, there, here in triples)
            if change @ np.linalg.pinv(joint.information, hermitian=True) @ change < SHIFT**2:
                break
            rebased = replace(study, gauges=study.shifted(joint.theta[count:]))
            joint, settled = _climbed(rebased.held(joint.theta[:count]), fineness)
        study, point = joint.comparison.study, joint
        extras = Extras.of(study, joint, _bounds(study))
        comparison = replace(joint.comparison, noises=joint.noises, extras=extras)
        if study.extras:
            point = comparison.at(joint.theta[: len(study.free)])
        point.comparison = comparison
        search = study.search(comparison.at)
        search.settled = settled
        return cls(study, search, point, joint)

    @property
    def evidence(self) -> Comparison:
        return replace(self.point.comparison, study=self.study)

    def exact(self, model: ModelLike, strays: float | None = None) -> Comparison:
        return replace(self.evidence, study=replace(self.study, model=model))

    @cached_property
    def scatter(self) -> np.ndarray:
        """The sandwich H^-1 J H^-1. J is estimated, so each interval takes Student's t with Satterthwaite's degrees."""
        from scipy.special import stdtrit

        inverse = np.linalg.inv(self.information)
        if self.rejections:
            return inverse
        found = scatter.of_gradient(self.point, self.joint.slopes)
        covariance = inverse @ (found.variance + self.vague) @ inverse
        doubts = sum(np.square((inverse @ each @ inverse).diagonal()) for each in found.doubts)
        freedoms = (2 * np.square(covariance.diagonal()) / (doubts + 1e-300)).clip(FEWEST_FREEDOMS, 1e6)
        stretches = stdtrit(freedoms, 0.975) / Z
        return covariance * np.outer(stretches, stretches)

    @property
    def size(self) -> float:
        return len(self.study.free) + sum(1 + LINEAR[each.data.kind] for each in self.study.series)

    @cached_property
    def signal(self) -> float:
        """A total variation e is a relative error of about 2 e in every value above the background."""
        total = 0.0
        for series, expected, variances in zip(
            self.study.series, self.point.expected, self.point.variances, strict=True
        ):
            background = expected.min() if series.data.kind == "intensity" else 0
            total += np.sum(np.square(expected - background) / variances)
        return 2 * math.sqrt(total)

    def solved_information(self) -> np.ndarray:
        return self.exact(self.study.model.solver()).at(self.point.theta).information

    def assessments(self) -> list[Assessment]:
        study, found = self.study, []
        runs = study.restarted(study.gauges, {})
        for series, blocks in zip(study.series, self.evidence.blocks, strict=True):
            what = "chemical" if series.is_field else "density"
            for block in blocks[:: math.ceil(len(blocks) / MOMENTS)]:
                times = block.times[:: -math.ceil(len(block.times) / MOMENTS)][::-1]
                found += runs[block.run].assessment(what, study.query(times, self.point.theta)).tolist()
        return found

    def error_of(self, assessment: Assessment) -> float | None:
        """Bins lie at fixed places, so a core that is out of place counts in full."""
        return assessment.expected_error

    @cached_property
    def rejections(self) -> list[str]:
        return list(goodness.rejections(self.study, self.point))

    def misfits(self) -> Iterator[str]:
        return goodness.misfits(self.study, self.point)

    @property
    def measurement(self) -> list[dict[str, float]]:
        found = []
        triples = zip(self.study.series, self.evidence.gauges(self.point.theta), self.point.noises, strict=True)
        for series, gauge, noise in triples:
            fitted = dict(list(gauge._asdict().items())[: LINEAR[series.data.kind]])
            found.append({name: float(value) for name, value in fitted.items()} | {"noise": math.sqrt(noise)})
        return found


def _screened(study: ProfileStudy, candidates: list[ProfileStudy]) -> list[ProfileStudy]:
    """From the highest down."""
    rules: list[Comparison] = []

    def height(number: np.ndarray) -> float:
        candidate = candidates[int(number[0])]
        assert candidate.anchor is not None
        rules[:] = rules or [Comparison.of(candidate)]
        return replace(rules[0], study=candidate).at(np.r_[candidate.anchor, np.zeros(study.extras)]).value

    return [candidates[int(number)] for (number,) in study.screened(height, np.arange(len(candidates))[:, None])]


def _bounds(study: ProfileStudy) -> np.ndarray:
    return np.hstack([study.bounds, np.tile([[-REACH], [REACH]], study.extras)])


def _climbed(study: ProfileStudy, fineness: int) -> tuple[Match, bool]:
    """The peak that is nearest to the anchor, on meshes that were chosen near it, and whether the climb settled."""
    count = len(study.free)
    ranges = np.vstack([study.ranges, np.tile([0.0, 1.0], (study.extras, 1))])
    for _ in range(ROUNDS):
        assert study.anchor is not None
        comparison = Comparison.of(study, fineness)
        search = Search(lambda joint: study.attempt(comparison.at, joint), _bounds(study), ranges)  # noqa: B023
        point = search.climb(comparison.at(np.r_[study.anchor, np.zeros(study.extras)]), gain=ROUGH)
        theta, extras = np.split(point.theta, [count])
        if study.is_near(theta) and abs(extras).max(initial=0) < SETTLED:
            break
        study = replace(study, gauges=study.shifted(extras)).held(theta)
    if not math.isfinite(point.value):
        raise InputError("the model gives no finite values for these profiles: check their units", "x")
    return point, search.settled
