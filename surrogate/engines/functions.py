"""The functions that answer queries. Each takes rows and a query, and gives rows and whether its own were finite."""

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.krnet.trained import Trained


def function(model: Trained, what: str, tabulated: bool) -> Function:
    """A row of `gradient` holds the log-density and then its derivatives in x, t and each parameter."""
    scope, architecture = s.Scope(), model.architecture
    row = s.split(
        scope.input(
            "rows", architecture.typical.prior.noise_dim if what == "sample" else architecture.problem.dim, True
        )
    )
    query = architecture.query(scope)
    match what:
        case "sample":
            answer = model.sample(row, query, tabulated)
        case "log_density":
            answer = [model.log_density(row, query, tabulated)]
        case "density":
            answer = [s.exp(model.log_density(row, query, tabulated))]
        case "drift":
            answer = model.drift(row, query)
        case "gradient":
            log_density = model.log_density(row, query)
            slopes = calculus.point_gradients(log_density, [{x: 1.0} for x in (*row, *query)])
            answer = [log_density, *(slope + (log_density - log_density) for slope in slopes)]  # NaN without density
    flaws = 0.0 if what == "sample" else s.pool(sum(x - x for x in row))  # NaN if any point is not finite
    return Function(scope, {"answer": s.join(answer), "flaws": flaws})
