"""The C header of an object file. Of the user's text it has only names, as identifiers."""

from surrogate.bundles.weights import Network
from surrogate.native.entry import Status
from surrogate.native.library import exports, identifier
from surrogate.native.processors import Level
from surrogate.physics.parameters import Parameter

DECLARATIONS = {
    "log_density": """/* From x[n][{macro}_DIM] to log_density[n], the logarithm of the density of {of}. */
int {name}(const float *query, size_t n, const float *x, float *log_density);""",
    "sample": """/* From standard normal noise[n][{macro}_NOISE_DIM] to x[n][{macro}_DIM], places of {of}. */
int {name}(const float *query, size_t n, const float *noise, float *x);""",
    "population": """/* The integral of the density of {of}. */
int {name}(const float *query, float *population);""",
    "fields": """/* From x[n][{macro}_DIM] to levels[n][{macro}_FIELDS]: {fields}. Beyond a wall they are NaN. */
int {name}(const float *query, size_t n, const float *x, float *levels);""",
}


def header(model: Network, tolerance: float, level: Level) -> str:
    problem = model.problem
    name = identifier(problem.name)
    macro = name.upper()
    ranges = [problem.time, *problem.parameters.values()]
    numbers = "\n".join(_described(index, each) for index, each in enumerate(ranges))
    open_mass = problem.parameters.at_key("mass")
    mass = f"query[{ranges.index(open_mass)}]" if open_mass else repr(problem.mass)
    total = f" The density's integral is the mass, {mass}." if problem.is_classical else ""
    fields = ", ".join(map(identifier, problem.fields))
    functions = "\n\n".join(
        DECLARATIONS[what].format(name=own, macro=macro, of=identifier(of), fields=fields)
        for own, what, of in exports(problem)
    )
    return f"""\
/* The model {name}, written by `surrogate compile` for {level.name}. Link {name}.o.
 *
{numbers}
 *
 * Outside the trained ranges, answers are extrapolated.{total}
 *
 * Arrays are row-major and must not overlap. A row that is not finite gives NaN. Threads may call at once.
 * The functions return {Status.DONE}, or else write nothing and return
 *   {Status.QUERY_NOT_ALLOWED} for a query that is not allowed,
 *   {Status.PROCESSOR_TOO_OLD} on a processor that lacks the instructions,
 *   {Status.OUT_OF_MEMORY} if there is no memory,
 *   {Status.BEYOND_TOLERANCE} where the error is unknown or above {macro}_TOLERANCE.
 * `surrogate compile --tolerance` sets that. With 1, every query that is allowed is answered.
 */
#ifndef KS_SURROGATE_{name}_H
#define KS_SURROGATE_{name}_H

#include <stddef.h>

#define {macro}_DIM {problem.dim}
#define {macro}_NOISE_DIM {model.noise_dim}
#define {macro}_FIELDS {len(problem.fields)}
#define {macro}_QUERY_SIZE {len(ranges)}
#define {macro}_TOLERANCE {float(tolerance)!r}

#ifdef __cplusplus
extern "C" {{
#endif

{functions}

#ifdef __cplusplus
}}
#endif
#endif
"""


def _described(index: int, each: Parameter) -> str:
    facts = ["allowed {:g} to {:g}".format(*each.allowed), "trained {:g} to {:g}".format(*each.range)]
    if each.default is not None:
        facts.append(f"default {each.default:.9g}")  # These digits fix a float32.
    return f" *   query[{index}]  {identifier(each.name):<12} {', '.join(facts)}"
