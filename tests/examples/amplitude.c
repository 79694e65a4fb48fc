/* Prints what the functions that take an amplitude give. Usage: amplitude BUNDLE T A */
#include <stdio.h>
#include <stdlib.h>

#include "surrogate.h"

int main(int argc, char **argv) {
    surrogate *model = argc == 4 ? surrogate_open(argv[1], 1) : NULL;
    if (!model) return 1;
    const float t = strtof(argv[2], NULL), A = strtof(argv[3], NULL), z[16] = {0.5f, -0.25f, 1, 0.125f};
    float x[2], log_density;
    if (surrogate_sample(model, 1, z, t, A, x) || surrogate_log_density(model, 1, x, t, A, &log_density)) return 1;
    printf("%d %.17g %.9g %.9g %.9g", surrogate_takes_amplitude(model), surrogate_mass(model), x[0], x[1], log_density);
    for (int i = 0; surrogate_parameter_name(model, i); i++) printf(" %s", surrogate_parameter_name(model, i));
    surrogate_close(model);
    return 0;
}
