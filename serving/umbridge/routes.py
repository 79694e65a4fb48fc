"""The protocol's routes. Their bodies allow no further fields, so the assessment travels in headers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from serving.api import together
from serving.api.question import GRADIENT_WORK
from serving.transport.answers import Answer, as_headers, json_answer
from serving.transport.call import Call
from serving.transport.errors import Refusal
from serving.transport.route import guarded_router
from serving.umbridge import schemas
from serving.umbridge.maps import Density, Map, configured
from surrogate import Assessment, InputError

router = guarded_router("UM-Bridge")


@router.get("/Info", response_model=schemas.Info)
async def info(call: Call) -> Answer:
    """List the models"""
    return json_answer({"protocolVersion": 1.0, "models": list(call.catalog.models)})


@router.post("/ModelInfo", response_model=schemas.ModelInfo)
async def model_info(call: Call, body: schemas.Named) -> Answer:
    """List the supported features"""
    return json_answer({"support": {"Evaluate": True, "Gradient": True, "ApplyJacobian": True, "ApplyHessian": False}})


@router.post("/InputSizes", response_model=schemas.InputSizes)
async def input_sizes(call: Call, body: schemas.Configured) -> Answer:
    """Give the length of the input vector"""
    return json_answer({"inputSizes": [len((await _map(call, body)).inputs)]})


@router.post("/OutputSizes", response_model=schemas.OutputSizes)
async def output_sizes(call: Call, body: schemas.Configured) -> Answer:
    """Give the length of the output vector"""
    return json_answer({"outputSizes": [(await _map(call, body)).outputs]})


@router.post("/Evaluate", response_model=schemas.Outputs)
async def evaluate(call: Call, body: schemas.Evaluation) -> Answer:
    """Evaluate the density or the field at the configured points, or the likelihood of the configured cells"""
    function = await _map(call, body)
    if type(function) is not Density:
        return await _answer(call, body, function, lambda at: function.evaluate(at)[None], passes=1)

    def reply(values: together.Values, assessment: Assessment) -> Answer:
        return _reply(assessment, values["density"][None])

    job, query = together.Densities(("density",)), function.query(_input(body, function))
    return await together.answer(call, function.model, job, query, function.points, reply, function.work(1))


@router.post("/Gradient", response_model=schemas.Output)
async def transposed_jacobian(call: Call, body: schemas.GradientRequest) -> Answer:
    """Apply the transposed Jacobian to `sens`"""
    function = await _map(call, body)
    _check_length("sens", body.sens, function.outputs)
    return await _answer(call, body, function, lambda at: _product(function.jacobian(at).T, body.sens), GRADIENT_WORK)


@router.post("/ApplyJacobian", response_model=schemas.Output)
async def apply_jacobian(call: Call, body: schemas.JacobianRequest) -> Answer:
    """Apply the Jacobian to `vec`"""
    function = await _map(call, body)
    _check_length("vec", body.vec, len(function.inputs))
    return await _answer(call, body, function, lambda at: _product(function.jacobian(at), body.vec), GRADIENT_WORK)


@router.post("/ApplyHessian", include_in_schema=False)
async def apply_hessian(call: Call, body: schemas.Named) -> Answer:
    """Not supported"""
    raise Refusal("UnsupportedFeature", "ApplyHessian is not supported; Evaluate, Gradient and ApplyJacobian are")


async def _map(call: Call, body: schemas.Configured) -> Map:
    config = body.config or schemas.Config()
    job = partial(configured, call, call.model(body.name, config.engine, config.tolerance, config.of), config)
    if config.likelihood:  # This sorts and checks the cells, which is too slow for the event loop.
        return await call.ticket.check(job)
    return await call.check(job, len(config.points or ()))


async def _answer(
    call: Call, body: schemas.Evaluation, function: Map, output: Callable[[list[float]], np.ndarray], passes: int
) -> Answer:
    at = _input(body, function)
    if isinstance(function, Density):
        function.query(at)  # It refuses a value before the request waits for its turn.
    return await call.run(lambda: _reply(function.assess(at), output(at)), function.work(passes))


def _input(body: schemas.Evaluation, function: Map) -> list[float]:
    if [len(vector) for vector in body.input] != [len(function.inputs)]:
        raise InputError(f"input: model {body.name!r} takes one vector, [[{', '.join(function.inputs)}]]")
    return body.input[0]


def _reply(assessment: Assessment, output: np.ndarray) -> Answer:
    return json_answer({"output": output}, as_headers(vars(assessment)))


def _product(matrix: np.ndarray, vector: list[float]) -> np.ndarray:
    if not np.isfinite(matrix).all():
        raise InputError("input: the derivatives do not exist here")
    with np.errstate(over="ignore", invalid="ignore"):
        product = matrix @ vector
    if not np.isfinite(product).all():
        raise InputError("sens or vec is so large that the product overflows")
    return product


def _check_length(field: str, vector: list[float], length: int) -> None:
    if len(vector) != length:
        raise InputError(f"{field}: needs {length} values, not {len(vector)}")
