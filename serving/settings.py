"""The service's settings. Each is read from the environment variable `SURROGATE_<NAME>`."""

import os
import sys
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError, ValidationInfo, field_validator

from surrogate import InputError, checks
from surrogate.accuracy.estimator import TOLERANCE
from surrogate.physics.quantity import Record

PREFIX = "SURROGATE_"
CHOICES = {"device": checks.DEVICES, "engine": checks.ENGINES, "dtype": ("auto", *checks.DTYPES)}


class Settings(Record):
    """What to serve and the limits on requests. docs/deployment.md explains each."""

    models: str = ""  # shipped names, bundles or problem files, joined by os.pathsep
    device: str = "auto"
    engine: str = "auto"
    dtype: str = "auto"
    tolerance: Annotated[float, Field(gt=0, le=1)] = TOLERANCE  # of a request that names none
    workers: PositiveInt = 1
    threads: PositiveInt | None = None
    hosts: str = ""  # further names that a Host header may give, joined by commas
    token: Annotated[str, Field(pattern=r"^[!-~]+$")] | None = Field(None, repr=False)

    max_body_bytes: PositiveInt = 100_000_000
    max_json_bytes: PositiveInt = 16_000_000
    max_points: PositiveInt = 4_000_000
    max_json_points: PositiveInt = 1_000_000
    max_fit_points: PositiveInt = 100_000
    max_queries: PositiveInt = 10_000
    max_evaluations: PositiveInt = 500_000_000
    max_requests: PositiveInt = 256
    max_large_requests: PositiveInt = 16
    max_solver_requests: PositiveInt = 16
    max_solver_work: PositiveFloat = 5e10
    solver_seconds: PositiveFloat = 120.0
    transfer_seconds: PositiveFloat = 60.0

    @field_validator(*CHOICES)
    @classmethod
    def _is_a_choice(cls, value: str, info: ValidationInfo) -> str:
        return checks.choice(value, str(info.field_name), CHOICES[str(info.field_name)])

    @field_validator("workers")
    @classmethod
    def _can_share_a_socket(cls, workers: int) -> int:
        if workers > 1 and sys.platform == "win32":
            raise ValueError(
                "several workers are not supported on Windows: use one, or a service for each port, or WSL"
            )
        return workers

    @classmethod
    def from_environment(cls) -> Self:
        given = {name: os.environ[variable(name)] for name in cls.model_fields if variable(name) in os.environ}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            mistake = error.errors()[0]
            name = str(mistake["loc"][0])
            cause = "must be one or more ASCII characters, without spaces" if name == "token" else mistake["msg"]
            raise InputError(f"{variable(name)}: {cause.removeprefix('Value error, ')}") from None


def variable(name: str) -> str:
    """The environment variable that holds a setting."""
    return PREFIX + name.upper()
