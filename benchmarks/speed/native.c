/* The object file of `colony` against its graph in ONNX Runtime, on one thread.
 * With BUNDLE, N and REPEATS, it prints the CPU seconds of a call to each, in rounds in which they take turns. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "colony.h"
#include "surrogate.h"

enum { ROUNDS = 8 };

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static void require(int holds, const char *otherwise) {
    if (holds) return;
    fprintf(stderr, "%s\n", otherwise);
    exit(1);
}

int main(int argc, char **argv) {
    require(argc == 4, "usage: native BUNDLE N REPEATS");
    const int n = atoi(argv[2]), repeats = atoi(argv[3]);
    surrogate *model = surrogate_open(argv[1], 1);
    require(model != NULL, surrogate_error());
    float query[COLONY_QUERY_SIZE] = {0.03f};
    surrogate_defaults(model, query + 1);
    require(!surrogate_set(model, query + 1, "A", 40), surrogate_error());

    float *x = malloc(sizeof *x * n * COLONY_DIM), *ours = malloc(sizeof *x * n), *peers = malloc(sizeof *x * n);
    require(x && ours && peers, "out of memory");
    for (int i = 0; i < n * COLONY_DIM; i++) x[i] = 2.0f * rand() / RAND_MAX - 1;

    for (int round = 0; round < ROUNDS; round++) {
        const double start = seconds();
        for (int k = 0; k < repeats; k++) require(!colony_log_density(query, n, x, ours), "the object file refused");
        const double middle = seconds();
        for (int k = 0; k < repeats; k++)
            require(!surrogate_log_density_at(model, n, x, query[0], query + 1, peers), surrogate_error());
        printf("%g %g\n", (middle - start) / repeats, (seconds() - middle) / repeats);
    }
    for (int i = 0; i < n; i++) require(fabsf(ours[i] - peers[i]) < 1e-3f * (1 + fabsf(peers[i])), "they disagree");
    surrogate_close(model);
    return 0;
}
