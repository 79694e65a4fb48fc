"""The one shape of every error, `{"error": {"type", "message"}}`, which is also the one UM-Bridge prescribes."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, Field

from serving.settings import Settings, variable
from serving.transport.answers import Answer, as_headers, json_answer

LONGEST_MESSAGE = 600
ABANDONED = 499  # nginx's status for a client that has gone. Only the metrics see it.
STATUS = {
    "InvalidInput": 400,
    "UnsupportedFeature": 400,
    "Unauthorized": 401,
    "ModelNotFound": 404,
    "NotFound": 404,
    "MethodNotAllowed": 405,
    "Timeout": 408,
    "TooLarge": 413,
    "MisdirectedRequest": 421,
    "Unresolved": 422,
    "InternalError": 500,
    "Overloaded": 503,
}


class Cause(BaseModel):
    type: str
    message: Annotated[str, Field(description="Names the field and the allowed values.")]


class ErrorResponse(BaseModel):
    error: Cause


RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"model": ErrorResponse, "description": " or ".join(kind for kind in STATUS if STATUS[kind] == status)}
    for status in STATUS.values()
}


class Refusal(Exception):
    """A request that gets an error in place of an answer. `kind` is a key of `STATUS`."""

    def __init__(
        self, kind: str, message: str, headers: Mapping[str, str] | None = None, status: int | None = None
    ) -> None:
        super().__init__(message)
        self.kind, self.headers, self.status = kind, headers, status or STATUS[kind]

    def answer(self) -> Answer:
        message = str(self)
        if len(message) > LONGEST_MESSAGE:  # Messages quote the request. Their ends give the field and the cause.
            message = f"{message[: LONGEST_MESSAGE // 2]} ... {message[-LONGEST_MESSAGE // 2 :]}"
        return json_answer({"error": {"type": self.kind, "message": message}}, self.headers, self.status)


def abandoned() -> Refusal:
    return Refusal("Abandoned", "the client has left", status=ABANDONED)


def unresolved(message: str, reached: float | None) -> Refusal:
    """The solver's refusal, with the time that it did reach."""
    return Refusal("Unresolved", message, as_headers({"reached": reached}))


def enforce(settings: Settings, limit: str, size: int, field: str) -> None:
    """Refuse a `size` above the setting named `limit`."""
    if size > (largest := getattr(settings, limit)):
        unit = limit.rpartition("_")[2]
        advice = "; .npy arrays may be larger than JSON" if "json" in limit else ""
        raise Refusal(
            "TooLarge", f"{field}: {size} {unit} are more than the {largest} allowed by {variable(limit)}{advice}"
        )
