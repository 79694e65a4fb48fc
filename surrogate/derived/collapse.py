"""The time of collapse: when the peak density first reaches a given height."""

import numpy as np

from surrogate import checks
from surrogate.derived import summits
from surrogate.derived.summits import FLAT
from surrogate.errors import InputError, Unresolved
from surrogate.query import Given, ModelLike, Query
from surrogate.threads import share

GROWTH = 100  # Cells have collapsed when their peak is so many times the start's.
LOOKS = 10  # even steps up to the final time
SETTLED = 2e-4  # The search ends when a time changes by less than this share.
NEAR = 0.25  # If the logarithm of the peak turns back so near the height, it may have passed it between two looks.
GOLDEN = (3 - 5**0.5) / 2
MOST_ROUNDS = 40
HALVINGS = 12  # of the way to a time that the solver cannot reach
BATCH = 4096  # queries at a time, which bounds the memory


def collapse_time(model: ModelLike, A: Given = None, *, peak: Given = None, **parameters: Given) -> np.ndarray:
    """The first time at which the peak density reaches `peak`, or infinity. `peak` broadcasts with the parameters."""
    query = batch(model, peak, parameters | {"A": A})
    table = query.table()
    goals = np.log(np.broadcast_to(np.nan if peak is None else peak, query.shape).astype(float)).ravel()
    times = _times(model.answerer(is_solver=False), table, goals)
    if model.engine != "solver":  # The network is judged at the time that it has found, or else at the final one.
        found = Query(query, t=np.minimum(times, model.problem.final_time).reshape(query.shape))
        beyond = model.by_solver("sample", found).ravel()
        if beyond.any():
            times[beyond] = _times(model.answerer(is_solver=True), table[beyond], goals[beyond])
    return times.reshape(query.shape)[()]


def _times(model: ModelLike, table: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """A network takes many queries side by side. The solver finishes one run before it begins another."""
    size, threads = (1, model.threads) if model.engine == "solver" else (BATCH, 1)
    times = np.empty(len(table))

    def search(rows: slice) -> None:
        times[rows] = _Search(model, table[rows], goals[rows]).times()

    share(search, [(slice(first, first + size),) for first in range(0, len(table), size)], threads)
    return times


def batch(model: ModelLike, peak: Given, parameters: dict[str, Given]) -> Query:
    """The checked query at t = 0, in the shape to which the parameters and `peak` broadcast."""
    if "t" in parameters:
        raise InputError("t: the time of collapse takes no time, only the parameters", "t")
    heights = checks.reals(1.0 if peak is None else peak)
    if heights is None or not ((heights > 0) & (heights < np.inf)).all():
        raise InputError(f"peak = {peak!r:.60} must be a positive, finite density", "peak")
    query = model.query(0.0, **parameters)
    return Query(query, t=np.zeros(Query(query, peak=heights).shape))


def _looks(model: ModelLike) -> np.ndarray:
    """The times at which every query is looked at. They begin on the start's own time scale, however short."""
    problem = model.problem
    even = np.linspace(0, problem.final_time, LOOKS + 1)
    typical = problem.at(problem.parameters.typical())
    youth = float(typical.classical.time_scale) / 4 if typical.is_classical else even[1] / 8
    doublings = youth * 2.0 ** np.arange(np.ceil(np.log2(2 * even[1] / youth)) - 1)
    return np.union1d(even, doublings)


class _Search:
    """For some rows of queries, and for each the logarithm of the height that is sought, or NaN for the default."""

    def __init__(self, model: ModelLike, table: np.ndarray, goals: np.ndarray) -> None:
        self._model, self._table = model, table
        self._all = np.arange(len(table))
        starts = self._log_peaks(self._all, 0.0, lambda *_: FLAT)
        self._goals = np.where(np.isnan(goals), starts + np.log(GROWTH), goals)
        self._at_start = starts - self._goals

    def times(self) -> np.ndarray:
        times = _looks(self._model)
        gaps = np.full((len(self._all), len(times)), np.nan)
        gaps[:, 0] = self._at_start
        for look, t in enumerate(times[1:], 1):
            rows = np.flatnonzero(gaps[:, look - 1] < 0)
            try:
                gaps[rows, look] = self._gaps(rows, t)
            except Unresolved as refusal:
                times[look], gaps[rows, look] = self._before(refusal, times[look - 1], t)

        # Each query's first look at or above the height closes a bracket, unless it passed the height before.
        reached = gaps >= 0
        last = reached.argmax(1)
        low, high = times[np.maximum(last - 1, 0)], np.where(reached.any(1), times[last], np.inf)
        below, above = gaps[self._all, np.maximum(last - 1, 0)], gaps[self._all, last]
        padded = np.pad(gaps, [(0, 0), (1, 1)], constant_values=-np.inf)
        turning = (gaps > -NEAR) & (gaps < 0) & (padded[:, :-2] <= gaps) & (padded[:, 2:] <= gaps)
        for look in reversed(range(len(times))):
            before, after = max(look - 1, 0), min(look + 1, len(times) - 1)
            rows, t, gap = self._passing(np.flatnonzero(turning[:, look]), times[before], times[after])
            low[rows], below[rows], high[rows], above[rows] = times[before], gaps[rows, before], t, gap
        return self._crossing(low, high, below, above)

    def _before(self, refusal: Unresolved, begin: float, end: float) -> tuple[float, float]:
        """A time at which the one query has reached the height, and its gap then, though the solver stops by `end`."""
        for _ in range(HALVINGS):
            end = min(end, refusal.reached or end)
            if end <= begin:
                break
            middle = (begin + end) / 2
            try:
                (gap,) = self._gaps(self._all, middle)
            except Unresolved as sooner:
                refusal, end = sooner, middle
                continue
            if gap >= 0:
                return middle, gap
            begin = middle
        raise refusal

    def _passing(self, rows: np.ndarray, begin: float, end: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows that reach the height between two times, with a time at which each does, and its gap then.

        It is a golden-section search for the highest peak.
        """
        ends = np.tile([begin, end], (len(rows), 1))
        best = np.full(len(rows), begin + GOLDEN * (end - begin))
        gaps = self._gaps(rows, best)
        for _ in range(12 if len(rows) else 0):
            trial = ends.sum(1) - best
            found = self._gaps(rows, trial)
            best, worse = np.where(found > gaps, [trial, best], [best, trial])
            ends[np.arange(len(rows)), (worse > best).astype(int)] = worse
            gaps = np.maximum(found, gaps)
        return rows[gaps >= 0], best[gaps >= 0], gaps[gaps >= 0]

    def _crossing(self, low: np.ndarray, high: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """Regula falsi on 1 / sqrt(peak), which falls almost evenly in a collapse, with the Illinois rule."""
        ends, values = np.array([low, high]), -np.expm1(-np.array([below, above]) / 2)
        times, side = high.copy(), np.full(len(high), -1)
        rows = np.flatnonzero((high > 0) & (high < np.inf))
        for _ in range(MOST_ROUNDS):
            if not len(rows):
                break
            (early, late), (under, over) = ends[:, rows], values[:, rows]
            t = early + (late - early) * under / (under - over)
            is_settled = np.abs(t - times[rows]) <= SETTLED * t
            times[rows] = t
            rows, t = rows[~is_settled], t[~is_settled]
            value = -np.expm1(-self._gaps(rows, t) / 2)
            moved = (value >= 0).astype(int)
            values[1 - moved, rows] *= np.where(side[rows] == moved, 0.5, 1)
            ends[moved, rows], values[moved, rows], side[rows] = t, value, moved
        return times

    def _gaps(self, rows: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        """log(peak / the height that is sought). The further from 0, the more roughly it is found."""
        goals = self._goals[rows]
        return self._log_peaks(rows, t, lambda own, logs: np.maximum(0.3 * abs(logs - goals[own]), FLAT)) - goals

    def _log_peaks(self, rows: np.ndarray, t: float | np.ndarray, flatness: summits.Flatness) -> np.ndarray:
        table = self._table[rows]
        table[:, 0] = t
        return summits.peaks(self._model, table, flatness)[1]
