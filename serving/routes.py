"""The native routes: particles, densities, fits, and the models themselves."""

import math
import secrets
from dataclasses import asdict
from functools import partial

import numpy as np

from serving import schemas
from serving.answers import Answer, json_answer, npy_answer
from serving.call import Call
from serving.catalog import describe
from serving.errors import enforce
from serving.operation import Operation


async def sample(call: Call) -> Answer:
    """Draw particles"""
    query = await call.json(schemas.SampleRequest.model_validate)
    model = call.catalog.find(query.model)
    seed = secrets.randbits(53) if query.seed is None else query.seed  # A double holds 53 bits, so any client can.
    fields = {"seed": seed} | vars(model.assess(query.t, query.A))
    as_npy = call.wants_npy
    call.limit_points(query.n, "n", as_json=not as_npy)

    def answer() -> Answer:
        particles = model.sample(query.n, query.t, query.A, seed)
        return npy_answer(particles, fields) if as_npy else json_answer({"particles": particles} | fields)

    return await call.ticket.run(answer, work=query.n)


async def density(call: Call) -> Answer:
    """Evaluate the cell density at points or on a grid"""
    query = call.query(schemas.Query) if call.sends_npy else await call.json(schemas.DensityRequest.model_validate)
    model = call.catalog.find(query.model)
    fields = vars(model.assess(query.t, query.A))
    as_npy = call.wants_npy
    places: schemas.Places | np.ndarray
    if isinstance(query, schemas.Places):
        places, count = query, query.count
        call.limit_points(count, query.field, as_json=not as_npy or query.points is not None)
    else:
        places = await call.points(model.dim, lambda count: call.limit_points(count, "points", as_json=not as_npy))
        count = places.size // model.dim

    def answer() -> Answer:
        points = places if isinstance(places, np.ndarray) else places.array(model.dim)
        if as_npy:
            return npy_answer(model.density(points, query.t, query.A), fields)
        logarithm = model.log_density(points, query.t, query.A)
        return json_answer({"density": np.exp(logarithm), "log_density": logarithm} | fields)

    return await call.ticket.run(answer, work=count)


async def fit(call: Call) -> Answer:
    """Estimate the flow amplitude from observed cells"""
    query = call.query(schemas.Moment) if call.sends_npy else await call.json(schemas.FitRequest.model_validate)
    model = call.catalog.find(query.model)
    limit = partial(enforce, call.settings, "max_fit_points", field="points")
    if isinstance(query, schemas.FitRequest):
        limit(len(query.points))
        points = schemas.as_array(query.points, model.dim)
    else:
        points = await call.points(model.dim, limit)
    # A fit passes over the cells about a hundred times and simulates more of them, so it is never small.
    return json_answer(asdict(await call.ticket.run(lambda: model.fit(points, query.t), work=math.inf)))


async def models(call: Call) -> Answer:
    """List each model's problem, ranges and measured errors"""
    descriptions = [describe(model) for model in call.catalog.models.values()]
    return json_answer(schemas.ModelsResponse(default=call.catalog.default, models=descriptions).model_dump())


async def graph(call: Call) -> Answer:
    """Download an ONNX graph"""
    model = call.catalog.find(call.request.path_params["name"], "name")
    file = call.request.scope["path"].rstrip("\n").rpartition("/")[2]  # A route also matches with a final newline.
    return Answer(call.catalog.graphs[model.name, file], media_type="application/octet-stream")


OPERATIONS = [
    Operation("POST", "/sample", sample, schemas.SampleRequest, schemas.SampleResponse, None, schemas.Seeded),
    Operation(
        "POST", "/density", density, schemas.DensityRequest, schemas.DensityResponse, schemas.Query, schemas.Assessed
    ),
    Operation("POST", "/fit", fit, schemas.FitRequest, schemas.FitResponse, schemas.Moment),
    Operation("GET", "/models", models, response=schemas.ModelsResponse),
    Operation("GET", "/models/{name}/sample.onnx", graph),
    Operation("GET", "/models/{name}/log_density.onnx", graph),
]
