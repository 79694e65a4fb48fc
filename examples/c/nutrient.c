/* A grid simulator in which the surrogate's cells consume a nutrient c:
 *
 *     dc/dt = D laplacian(c) - k rho(x, t) c,    c = 1 at t = 0,    no flux through the walls.
 *
 * Usage: nutrient_c BUNDLE T [A] [NAME=VALUE ...] [tolerance=0.05] > nutrient.csv
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "surrogate.h"

enum { NX = 100, NY = 60 };
static const double H = 0.1, LEFT = -3, BOTTOM = -3, DIFFUSION = 1, UPTAKE = 2, LONGEST_STEP = 1e-3;

static float centres[NY][NX][2], log_density[NY][NX];
static double nutrient[NY][NX];

static _Noreturn void fail(const char *why) {
    fprintf(stderr, "error: %s\n", why);
    exit(EXIT_FAILURE);
}

static double number(const char *text) {
    char *end;
    const double value = strtod(text, &end);
    if (end == text || *end || !isfinite(value)) fail("T and the parameters must be numbers");
    return value;
}

static void diffuse(double dt) {
    static double old[NY][NX];
    memcpy(old, nutrient, sizeof old);
    for (int j = 0; j < NY; j++)
        for (int i = 0; i < NX; i++) {
            const double around =
                old[j][i - (i > 0)] + old[j][i + (i < NX - 1)] + old[j - (j > 0)][i] + old[j + (j < NY - 1)][i];
            nutrient[j][i] += DIFFUSION * dt / (H * H) * (around - 4 * old[j][i]);
        }
}

int main(int argc, char **argv) {
    if (argc < 3) fail("usage: nutrient_c BUNDLE T [A] [NAME=VALUE ...]");
    const double end = number(argv[2]);
    if (end < 0 || end > 1e6) fail("T must be from 0 to 1e6");
    surrogate *model = surrogate_open(argv[1], 1);
    if (!model) fail(surrogate_error());
    if (surrogate_dim(model) != 2) fail("this simulator needs a 2D model");

    float values[surrogate_parameter_count(model) + 1];
    surrogate_defaults(model, values);
    for (int i = 3; i < argc; i++) {
        char *equals = strchr(argv[i], '=');
        if (equals) *equals = '\0';
        else if (i > 3) fail("give the parameters as NAME=VALUE");
        const char *name = equals ? argv[i] : "A";
        const float value = (float)number(equals ? equals + 1 : argv[i]);
        if (strcmp(name, "tolerance") ? surrogate_set(model, values, name, value) : surrogate_set_tolerance(model, value))
            fail(surrogate_error());
    }

    for (int j = 0; j < NY; j++)
        for (int i = 0; i < NX; i++) {
            centres[j][i][0] = (float)(LEFT + H * (i + 0.5));
            centres[j][i][1] = (float)(BOTTOM + H * (j + 0.5));
            nutrient[j][i] = 1;
        }

    const int steps = (int)ceil(end / LONGEST_STEP);
    for (int step = 0; step < steps; step++) {
        const double dt = end / steps, t = step * dt;
        if (surrogate_log_density_at(model, NX * NY, &centres[0][0][0], (float)t, values, &log_density[0][0]))
            fail(surrogate_error());
        for (int j = 0; j < NY; j++)
            for (int i = 0; i < NX; i++) nutrient[j][i] *= exp(-UPTAKE * exp(log_density[j][i]) * dt);
        diffuse(dt);
    }

    if (surrogate_is_extrapolated(model, values)) fputs("warning: the parameters are extrapolated\n", stderr);
    puts("x,y,nutrient");
    for (int j = 0; j < NY; j++)
        for (int i = 0; i < NX; i++) printf("%g,%g,%.9g\n", centres[j][i][0], centres[j][i][1], nutrient[j][i]);
    surrogate_close(model);
    return EXIT_SUCCESS;
}
