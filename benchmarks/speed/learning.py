"""The error after five minutes of training, with both recipes compiled."""

from collections.abc import Iterator

from benchmarks import contest
from benchmarks.speed.timing import Row

RECIPES = ("default", "paper")
TARGET = 30


def rows() -> Iterator[Row]:
    common = {"windows": 1, "compile": True}
    contest.run(
        [contest.entry("shear", recipe, common | {"steps": 1}) for recipe in RECIPES]
    )  # fills the compiler's cache
    ours, theirs = contest.run([contest.entry("shear", recipe, common | {"minutes": 5.0}) for recipe in RECIPES])
    errors = [result.manifest.assess(0.02, 100).expected_error for result in (ours, theirs)]
    ratio = errors[1] / errors[0]
    yield Row(
        "Error at t = 0.02, A = 100 after 5 minutes of training",
        f"TV {errors[0]:.2g}, {ours.steps:,} steps",
        f"TV {errors[1]:.2g}, `--recipe paper`, {theirs.steps:,} steps",
        ratio,
        f"≥ {TARGET}: {'met' if ratio >= TARGET else '**missed**'}",
    )
