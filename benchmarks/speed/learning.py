"""The error after five minutes of training, with our recipe and with the paper's."""

from collections.abc import Iterator

from benchmarks import contest
from benchmarks.speed.timing import Row

RECIPES = ("default", "paper")


def rows() -> Iterator[Row]:
    ours, theirs = contest.run([contest.entry("shear", recipe, {"windows": 1, "minutes": 5.0}) for recipe in RECIPES])
    errors = [result.manifest.assess(0.02, 100).expected_error for result in (ours, theirs)]
    yield Row(
        "Error at t = 0.02, A = 100 after 5 minutes of training",
        f"TV {errors[0]:.2g}, {ours.steps:,} steps",
        f"TV {errors[1]:.2g}, `--recipe paper`, {theirs.steps:,} steps",
        f"{errors[1] / errors[0]:,.0f} times as small",
    )
