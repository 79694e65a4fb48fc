"""The functions that answer queries. Each takes rows and a query, and gives rows and whether its own were finite."""

import math

from surrogate.bundles.weights import Network
from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.krnet.taught.system import Taught
from surrogate.krnet.trained import Trained


def function(model: Network, what: str, tabulated: bool) -> Function:
    """A row of `gradient` holds the log-density and then its derivatives in x, t and each parameter.

    Only a KRnet that has learnt from the physics has a `drift`. Only a system's has the functions after that.
    """
    scope, problem = s.Scope(), model.problem
    row = s.split(scope.input("rows", model.noise_dim if what == "sample" else problem.dim, True))
    query = s.split(scope.input("query", 1 + len(problem.parameters)))
    match what, model:
        case "sample", _:
            answer = model.sample(row, query, tabulated)
        case "log_density", _:
            answer = [model.log_density(row, query, tabulated)]
        case "density", _:
            answer = [_exponential(model.log_density(row, query, tabulated))]
        case "gradient", _:
            log_density = model.log_density(row, query)
            slopes = calculus.point_gradients(log_density, [{x: 1.0} for x in (*row, *query)])
            answer = [log_density, *(slope + (log_density - log_density) for slope in slopes)]  # NaN without density
        case "drift", Trained():
            answer = model.drift(row, query)
        case "population", Taught():
            answer = [s.spread(model.total(query), row[0])]
        case "fields", Taught():
            answer = [model.part(name).level(row, query) for name in problem.equation.fields]
        case "level", Taught():
            answer = [model.level(row, query)]
        case "slopes", Taught():  # A formula such as 1 / (1 + exp(x)) overflows where it is flat.
            slopes = [slope for (slope,) in calculus.tangents([model.level(row, query)], calculus.axes(row))]
            answer = [s.spread(s.if_less(abs(slope), math.inf, slope, 0.0), row[0]) for slope in slopes]
    flaws = 0.0 if what == "sample" else s.pool(sum(x - x for x in row))  # NaN if any point is not finite
    return Function(scope, {"answer": s.join(answer), "flaws": flaws})


def _exponential(total: Value) -> Value:
    """That of a sum. A term that is the logarithm of a point's number becomes a factor, which saves taking it."""
    waiting, factors, terms = [total], [], []
    while waiting:
        term = waiting.pop()
        op = term.op if isinstance(term, Symbol) and term.varying else None
        if op == "add":
            waiting += term.args
        elif op == "log":
            factors += term.args
        else:
            terms.append(term)
    return math.prod(factors, start=s.exp(sum(sorted(terms, key=s.is_varying))))
