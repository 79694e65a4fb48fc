"""The protocol's messages."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from serving.api.fit import Observed
from serving.api.values import About, Places, Rows, Strict, Vector
from serving.catalog import NotServed
from serving.transport.errors import Refusal

Only = Annotated[int, Field(ge=0, le=0, description="Always 0: there is one input vector and one output vector.")]


class Named(Strict):
    model_config = ConfigDict(extra="ignore")  # Clients add fields of their own.

    name: str

    @field_validator("name")
    @classmethod
    def _is_served(cls, name: str, info: ValidationInfo) -> str:
        """The protocol reports an unknown model before any other mistake, and with status 400."""
        assert info.context
        try:
            return info.context.find(name, "name").name
        except NotServed as error:
            raise Refusal("ModelNotFound", str(error), status=400) from None


class Data(Observed):
    """Observed cells, as /fit takes them."""

    strays: Annotated[float, Field(ge=0, lt=1, description="The share of the cells to allow for as strays.")] = 0


class Config(Places, About):
    """`points` or a `grid` for the density or the field there, or observed cells for their `likelihood`."""

    likelihood: Data | None = None

    @model_validator(mode="after")
    def _asks_for_one_thing(self) -> Self:
        if self.likelihood and (self.points is not None or self.grid):
            raise ValueError(f"give either {self.field} or likelihood, not both")
        for name in About.model_fields if self.likelihood else ():
            given = {getattr(self, name), getattr(self.likelihood, name)} - {None}
            if len(given) > 1:
                raise ValueError(f"{name}: given twice, in config and in its likelihood")
            for holder in (self, self.likelihood):
                setattr(holder, name, next(iter(given), None))
        return self


class Configured(Named):
    config: Annotated[Config | None, Field(description="The model's default grid when empty.")] = None


class Evaluation(Configured):
    input: Annotated[Rows, Field(description="[[t, each parameter]], or a likelihood's free parameters.")]


class Derivative(Evaluation):
    outWrt: Only
    inWrt: Only


class GradientRequest(Derivative):
    sens: Annotated[Vector, Field(description="One weight for each output.")]


class JacobianRequest(Derivative):
    vec: Annotated[Vector, Field(description="A direction in the input.")]


class Info(BaseModel):
    protocolVersion: float
    models: list[str]


class ModelInfo(BaseModel):
    support: dict[str, bool]


class InputSizes(BaseModel):
    inputSizes: list[int]


class OutputSizes(BaseModel):
    outputSizes: list[int]


class Outputs(BaseModel):
    output: list[list[float]]


class Output(BaseModel):
    output: list[float]
