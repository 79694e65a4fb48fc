/* The tumour of `invasion` and its two fields on a grid, as CSV.
 *
 *   surrogate compile invasion -o build
 *   cc examples/native/tissue.c -Ibuild build/invasion.o -lm -o build/tissue
 *   build/tissue 3
 */
#include <math.h>
#include <stdio.h>

#include "invasion.h"

enum { SIDE = 64, NODES = SIDE * SIDE };

int main(int argc, char **argv) {
    /* t, mu, chi, growth, secretion, degradation and unevenness, as invasion.h lists them */
    float query[INVASION_QUERY_SIZE] = {0, 0.001f, 0.005f, 0, 0.1f, 10, 0.3f};
    if (argc != 2 || sscanf(argv[1], "%f", &query[0]) != 1) {
        fputs("usage: tissue T\n", stderr);
        return 1;
    }

    static float x[NODES][INVASION_DIM], log_density[NODES], levels[NODES][INVASION_FIELDS];
    for (int i = 0; i < NODES; i++) {
        x[i][0] = (i / SIDE + 0.5f) / SIDE - 0.5f;
        x[i][1] = (i % SIDE + 0.5f) / SIDE - 0.5f;
    }

    int status = invasion_log_density(query, NODES, x[0], log_density);
    if (!status) status = invasion_fields(query, NODES, x[0], levels[0]);
    if (status == 4) {
        fprintf(stderr, "the error here is unknown or above the tolerance, %g\n", INVASION_TOLERANCE);
        return 1;
    } else if (status) {
        fprintf(stderr, "invasion returned %d, which invasion.h explains\n", status);
        return 1;
    }

    puts("x,y,tumour,matrix,enzyme");
    for (int i = 0; i < NODES; i++)
        printf("%.9g,%.9g,%.9g,%.9g,%.9g\n", x[i][0], x[i][1], exp(log_density[i]), levels[i][0], levels[i][1]);
    return 0;
}
