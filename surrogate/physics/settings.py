"""The `[training]` of a problem file."""

from typing import Annotated, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from surrogate.physics.quantity import Count, Positive, Record


class Training(Record):
    """How to train. A setting that is left out takes the recipe's value; docs/training.md lists them."""

    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    windows: Count | None = None
    steps: Count | None = None
    minutes: Positive | None = None
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    runs: Count | None = None
    learning_rate: Positive | None = None
    slices: Count | None = None
    targets: Count | None = None
    sources: Count | None = None
    couplings: Annotated[int, Field(strict=True, ge=0)] | None = None
    warps: Annotated[int, Field(strict=True, ge=0)] | None = None
    sweeps: Count | None = None
    width: Count | None = None
    depth: Annotated[int, Field(strict=True, ge=2)] | None = None
    lenses: Annotated[int, Field(strict=True, ge=0)] | None = None
    modes: Annotated[int, Field(strict=True, ge=8)] | None = None
    knots: Annotated[int, Field(strict=True, ge=4)] | None = None
    radial: Annotated[bool, Field(strict=True)] | None = None
    loss: Literal["lagrangian", "pinn", "adaptive-pinn"] = "lagrangian"
    compile: Annotated[bool, Field(strict=True)] | None = None

    @model_serializer(mode="wrap")
    def _without_idle_news(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Format 3 knows no such keys."""
        return {key: value for key, value in dump(self).items() if key not in ("runs", "sweeps") or value}
