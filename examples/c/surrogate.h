/* A model's two graphs behind a few C functions, on ONNX Runtime 1.17 or newer. Arrays are row-major. */
#ifndef SURROGATE_H
#define SURROGATE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct surrogate surrogate;

/* Load a bundle's folder, to run on `threads` threads. Gives NULL on failure. Open it before starting other threads. */
surrogate *surrogate_open(const char *bundle, int threads);
void surrogate_close(surrogate *model);

int surrogate_dim(const surrogate *model);
int surrogate_noise_dim(const surrogate *model);

/* A query is a time and an array of `values`, one for each parameter. The array is yours, so threads may differ. */
int surrogate_parameter_count(const surrogate *model);
const char *surrogate_parameter_name(const surrogate *model, int index); /* from 0; NULL past the last */
void surrogate_defaults(const surrogate *model, float *values);          /* NaN marks those that must be set. */
int surrogate_set(const surrogate *model, float *values, const char *name, float value); /* 0 on success */
int surrogate_is_extrapolated(const surrogate *model, const float *values);
double surrogate_mass_at(const surrogate *model, const float *values); /* Each of n sampled cells carries mass / n. */

/* Calls fail where the error is unknown or above the tolerance: 0.05 at first, and with 1 never. Set it before
 * starting other threads. It gives 0 on success. */
int surrogate_set_tolerance(surrogate *model, float tolerance);

/* These give 0 on success, and may be called from several threads at once. */
int surrogate_sample_at(const surrogate *model, int64_t n, const float *z, float t, const float *values, float *x);
int surrogate_log_density_at(const surrogate *model, int64_t n, const float *x, float t, const float *values,
                             float *log_density);

/* The same at an amplitude A, with every other parameter at its default. */
int surrogate_takes_amplitude(const surrogate *model); /* If it does not, A is ignored. */
double surrogate_mass(const surrogate *model);
int surrogate_sample(const surrogate *model, int64_t n, const float *z, float t, float A, float *x);
int surrogate_log_density(const surrogate *model, int64_t n, const float *x, float t, float A, float *log_density);

/* Why this thread's last call failed. */
const char *surrogate_error(void);

#ifdef __cplusplus
}
#endif
#endif
