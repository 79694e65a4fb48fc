"""The protocol's messages."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from serving.schemas import Places, Rows, Strict, Vector

Only = Annotated[int, Field(ge=0, le=0, description="Always 0: there is one input vector and one output vector.")]


class Named(Strict):
    model_config = ConfigDict(extra="ignore")  # Clients add fields of their own.

    name: str


class Configured(Named):
    config: Annotated[Places | None, Field(description="The model's default grid when empty.", examples=[{}])] = None


class Evaluation(Configured):
    input: Annotated[Rows, Field(description="[[t, A]], or [[t]] without a flow parameter.", examples=[[[0.02, 50]]])]


class Derivative(Evaluation):
    outWrt: Only
    inWrt: Only


class GradientRequest(Derivative):
    sens: Annotated[Vector, Field(description="One weight for each output.")]


class JacobianRequest(Derivative):
    vec: Annotated[Vector, Field(description="A direction in the input.", examples=[[0, 1]])]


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
