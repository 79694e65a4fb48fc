"""The two graphs of a model."""

import math

from training.export import prior
from training.export.layers import Passage
from training.export.query import Query
from training.export.symbols import Graph, Symbol
from training.flow.marching import Marching

FARTHEST = 1e12  # Points further out are treated as being here, so that nothing overflows.


def sample(model: Marching) -> bytes:
    graph, dim = Graph(), model.problem.dim
    noise, flaw = _rows(graph, "z", model.noise_dim)
    query = Query(graph, model)
    rows = Passage(query, prior.place(model.windows[0].flow.prior, noise, query.t), inverse=False).rows
    flaw = flaw + query.poison
    x = graph.op("Concat", *(row + flaw for row in rows), axis=0).op("Transpose")
    return graph.finish(x, "x", ["n", dim], _metadata(model))


def log_density(model: Marching) -> bytes:
    graph = Graph()
    rows, flaw = _rows(graph, "x", model.problem.dim)
    query = Query(graph, model)
    passage = Passage(query, rows, inverse=True)
    total = prior.log_prob(model.windows[0].flow.prior, passage.rows, query.t) + passage.logdet()
    total = total + flaw + (query.poison + math.log(model.problem.mass))
    return graph.finish(total.reshape(-1), "log_density", ["n"], _metadata(model))


def _rows(graph: Graph, name: str, columns: int) -> tuple[list[Symbol], Symbol]:
    """An input's columns as rows that are safe to index tables with, and a row of NaN where they had NaN, else 0."""
    values = graph.input(name, ["n", columns]).op("Transpose")
    missing = values.op("IsNaN")
    flawed, *others = missing.split(columns)
    for other in others:
        flawed = flawed.op("Or", other)
    rows = missing.op("Where", 0, values).clip(-FARTHEST, FARTHEST).split(columns)
    return rows, flawed.op("Where", math.nan, 0)


def _metadata(model: Marching) -> dict[str, str]:
    problem = model.problem
    facts: dict[str, object] = {
        "name": problem.name,
        "dim": problem.dim,
        "mass": problem.mass,
        "noise_dim": model.noise_dim,
    }
    facts["t_max"] = problem.final_time
    if trained := problem.trained_amplitudes:
        facts |= {"A_max": problem.max_amplitude, "A_trained_min": trained[0], "A_trained_max": trained[1]}
    return {key: str(value) for key, value in facts.items()}
