"""The functions that answer queries. Each takes rows and a query, and gives rows and whether its own were finite."""

from surrogate.flow.trained import Trained
from surrogate.kernel import calculus
from surrogate.kernel import symbols as s
from surrogate.kernel.function import Function


def function(model: Trained, what: str, straight: bool) -> Function:
    """A row of `gradient` holds the log-density and then its derivatives in x, t and each parameter."""
    scope, plan = s.Scope(), model.plan
    row = s.split(scope.input("rows", plan.typical.prior.noise_dim if what == "sample" else plan.problem.dim, True))
    query = plan.query(scope)
    match what:
        case "sample":
            answer = model.sample(row, query, straight)
        case "log_density":
            answer = [model.log_density(row, query, straight)]
        case "density":
            answer = [s.exp(model.log_density(row, query, straight))]
        case "drift":
            answer = model.drift(row, query)
        case "gradient":
            log_density = model.log_density(row, query)
            slopes = calculus.point_gradients(log_density, [{x: 1.0} for x in (*row, *query)])
            answer = [log_density, *(slope + (log_density - log_density) for slope in slopes)]  # NaN without density
    flaws = 0.0 if what == "sample" else s.pool(sum(x - x for x in row))  # NaN if any point is not finite
    return Function(scope, {"answer": s.join(answer), "flaws": flaws})
