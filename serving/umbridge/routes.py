"""The protocol's routes. Their bodies allow no further fields, so the assessment travels in headers."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from serving.answers import Answer, as_headers, json_answer
from serving.call import Call
from serving.catalog import default_grid
from serving.errors import Refusal
from serving.operation import Operation
from serving.schemas import Places
from serving.umbridge import schemas
from serving.umbridge.derivatives import NODES, partial
from surrogate import InputError, Model

Message = TypeVar("Message", bound=schemas.Named)


async def info(call: Call) -> Answer:
    """List the models"""
    return json_answer({"protocolVersion": 1.0, "models": list(call.catalog.models)})


async def model_info(call: Call) -> Answer:
    """List the supported features"""
    await _read(call, schemas.Named)
    return json_answer({"support": {"Evaluate": True, "Gradient": True, "ApplyJacobian": True, "ApplyHessian": False}})


async def input_sizes(call: Call) -> Answer:
    """Give the length of the input vector"""
    model, _ = await _read(call, schemas.Configured)
    return json_answer({"inputSizes": [len(_inputs(model))]})


async def output_sizes(call: Call) -> Answer:
    """Give the number of configured points"""
    model, message = await _read(call, schemas.Configured)
    return json_answer({"outputSizes": [_places(call, model, message).count]})


async def evaluate(call: Call) -> Answer:
    """Evaluate the density at the configured points"""
    model, message = await _read(call, schemas.Evaluation)
    return await _answer(call, model, message, lambda points, at: model.density(points, *at)[None], evaluations=1)


async def gradient(call: Call) -> Answer:
    """Apply the transposed Jacobian to `sens`"""
    model, message = await _read(call, schemas.GradientRequest)
    _check_length("sens", message.sens, _places(call, model, message).count)

    def output(points: np.ndarray, at: list[float]) -> np.ndarray:
        return np.array([(partial(model, points, at, axis) * message.sens).sum() for axis in range(len(at))])

    return await _answer(call, model, message, output, evaluations=2 * NODES)


async def apply_jacobian(call: Call) -> Answer:
    """Apply the Jacobian to `vec`"""
    model, message = await _read(call, schemas.JacobianRequest)
    _check_length("vec", message.vec, len(_inputs(model)))

    def output(points: np.ndarray, at: list[float]) -> np.ndarray:
        terms = (weight * partial(model, points, at, axis) for axis, weight in enumerate(message.vec) if weight)
        return sum(terms, np.zeros(len(points)))

    return await _answer(call, model, message, output, evaluations=2 * NODES)


async def apply_hessian(call: Call) -> Answer:
    """Not supported"""
    await _read(call, schemas.Named)
    raise Refusal("UnsupportedFeature", "ApplyHessian is not supported; Evaluate, Gradient and ApplyJacobian are")


async def _read(call: Call, schema: type[Message]) -> tuple[Model, Message]:
    def validate(fields: dict[str, Any]) -> tuple[Model, Message]:
        # The protocol reports an unknown model first, and with status 400.
        model = call.catalog.find(schemas.Named.model_validate(fields).name, "name", status=400)
        return model, schema.model_validate(fields)

    return await call.json(validate)


async def _answer(
    call: Call,
    model: Model,
    message: schemas.Evaluation,
    output: Callable[[np.ndarray, list[float]], np.ndarray],
    evaluations: int,
) -> Answer:
    if [len(vector) for vector in message.input] != [len(_inputs(model))]:
        raise InputError(f"input: model {model.name!r} takes one vector, [[{', '.join(_inputs(model))}]]")
    (at,) = message.input
    headers = as_headers(vars(model.assess(*at)))
    places = _places(call, model, message)

    def answer() -> Answer:
        with np.errstate(over="ignore", invalid="ignore"):
            values = output(places.array(model.dim).reshape(-1, model.dim), at)
        if not np.isfinite(values).all():
            raise InputError("sens or vec is so large that the product overflows")
        return json_answer({"output": values}, headers)

    return await call.ticket.run(answer, work=evaluations * places.count)


def _inputs(model: Model) -> list[str]:
    return ["t", "A"] if model.problem.trained_amplitudes else ["t"]


def _places(call: Call, model: Model, message: schemas.Configured) -> Places:
    places = message.config
    if places is None or (places.points is None and places.grid is None):
        places = Places(grid=default_grid(model.problem))
    call.limit_points(places.count, f"config.{places.field}", as_json=True)
    return places


def _check_length(field: str, vector: list[float], length: int) -> None:
    if len(vector) != length:
        raise InputError(f"{field}: needs {length} values, not {len(vector)}")


OPERATIONS = [
    Operation("GET", "/Info", info, response=schemas.Info),
    Operation("POST", "/ModelInfo", model_info, schemas.Named, schemas.ModelInfo),
    Operation("POST", "/InputSizes", input_sizes, schemas.Configured, schemas.InputSizes),
    Operation("POST", "/OutputSizes", output_sizes, schemas.Configured, schemas.OutputSizes),
    Operation("POST", "/Evaluate", evaluate, schemas.Evaluation, schemas.Outputs),
    Operation("POST", "/Gradient", gradient, schemas.GradientRequest, schemas.Output),
    Operation("POST", "/ApplyJacobian", apply_jacobian, schemas.JacobianRequest, schemas.Output),
    Operation("POST", "/ApplyHessian", apply_hessian, schemas.Named, schemas.Output),
]
