"""The solving that one request may do. Its work is not known beforehand, so it is counted, and stopped, as it goes."""

import time
from collections.abc import Callable
from typing import TypeVar

from serving.settings import Settings, variable
from serving.transport.errors import Refusal, abandoned, unresolved
from surrogate import Unresolved
from surrogate.solvers import budget

T = TypeVar("T")


class Allowance:
    """It ends with the work or the time that the settings give, or when the client leaves."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._work_left = settings.max_solver_work
        self._deadline = time.monotonic() + settings.solver_seconds
        self._reached = 0.0
        self._has_client = True

    def forfeit(self) -> None:
        self._has_client = False

    def spend_on(self, job: Callable[[], T]) -> T:
        with budget.limited(self._work_left, self._watch) as account:
            try:
                result = job()
            except Unresolved as error:
                if "budget" not in str(error):
                    raise
                raise self._spent(str(error), error.reached) from None
        self._work_left = account.left
        if self._work_left < 0:  # A search may have taken the budget's end for an answer about its trial.
            raise self._spent(f"the solver's budget ran out at t = {self._reached:.4g}", self._reached)
        return result

    def _spent(self, cause: str, reached: float | None) -> Refusal:
        limit = f"{variable('max_solver_work')} allows a request {self._settings.max_solver_work:.3g}"
        return unresolved(f"{cause}; {limit}", reached)

    def _watch(self, t: float) -> None:
        self._reached = max(self._reached, t)
        if not self._has_client:
            raise abandoned()
        if time.monotonic() > self._deadline:
            limit = f"{self._settings.solver_seconds:g} s allowed by {variable('solver_seconds')}"
            raise unresolved(f"the solver was stopped at t = {self._reached:.4g}, after the {limit}", self._reached)
