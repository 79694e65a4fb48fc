/* Cells of `colony` and the log-density at each, as CSV, with the noise that they came from.
 *
 *   surrogate compile colony -o build
 *   cc examples/native/cells.c -Ibuild build/colony.o -lm -o build/cells
 *   build/cells 0.03 40
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "colony.h"

enum { CELLS = 1000 };

/* By the Box-Muller transform. A simulator would bring a better generator than rand. */
static float normal(void) {
    const double u = (rand() + 1.0) / (RAND_MAX + 1.0), v = rand() / (RAND_MAX + 1.0);
    return (float)(sqrt(-2 * log(u)) * cos(6.283185307179586 * v));
}

int main(int argc, char **argv) {
    /* t, A, chi, decay, width, offset, mu and mass, as colony.h lists them */
    float query[COLONY_QUERY_SIZE] = {0, 0, 0.6f, 0, 1, 0, 1, 30};
    if (argc != 3 || sscanf(argv[1], "%f", &query[0]) != 1 || sscanf(argv[2], "%f", &query[1]) != 1) {
        fputs("usage: cells T A\n", stderr);
        return 1;
    }

    static float noise[CELLS * COLONY_NOISE_DIM], x[CELLS * COLONY_DIM], log_density[CELLS];
    for (int i = 0; i < CELLS * COLONY_NOISE_DIM; i++) noise[i] = normal();

    int status = colony_sample(query, CELLS, noise, x);
    if (!status) status = colony_log_density(query, CELLS, x, log_density);
    if (status == 4) {
        fprintf(stderr, "the error here is unknown or above the tolerance, %g\n", COLONY_TOLERANCE);
        return 1;
    } else if (status) {
        fprintf(stderr, "colony returned %d, which colony.h explains\n", status);
        return 1;
    }

    puts("x,y,log_density,z1,z2,z3,z4");
    for (int i = 0; i < CELLS; i++) {
        printf("%.9g,%.9g,%.9g", x[COLONY_DIM * i], x[COLONY_DIM * i + 1], log_density[i]);
        for (int k = 0; k < COLONY_NOISE_DIM; k++) printf(",%.9g", noise[COLONY_NOISE_DIM * i + k]);
        putchar('\n');
    }
    return 0;
}
