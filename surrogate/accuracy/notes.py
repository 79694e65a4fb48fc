"""What to tell a user about many answers at once."""

from collections.abc import Iterable

from surrogate.accuracy.assessment import Assessment


def digest(assessments: Iterable[Assessment], rest: str = "are not shown", limit: int = 5) -> list[str]:
    """The first few distinct warnings about many answers, beginning with those that should not be used."""
    gravest = sorted(assessments, key=lambda each: each.usable)
    distinct = list(dict.fromkeys(warning for each in gravest for warning in each.warnings))
    if 0 < (unusable := sum(not each.usable for each in gravest)) < len(gravest):
        distinct.insert(0, f"{unusable} of the {len(gravest)} answers should not be used")
    return distinct[:limit] + ([f"{len(distinct) - limit} more warnings {rest}"] if len(distinct) > limit else [])
