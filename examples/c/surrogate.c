#define _POSIX_C_SOURCE 200809L
#include "surrogate.h"

#include <locale.h>
#include <math.h>
#include <onnxruntime_c_api.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    API_VERSION = 17, /* The oldest that the graphs support. Newer libraries serve it too. */
    CHUNK = 16384     /* Rows per run, so that the intermediate arrays stay in the cache. */
};

typedef struct {
    OrtSession *session;
    const char *input, *output;
    int64_t columns; /* of the input */
} graph;

typedef struct {
    char name[64];
    float allowed[2], trained[2]; /* the lowest and the highest value */
    double standard;              /* the default, or NaN */
} parameter;

struct surrogate {
    const OrtApi *ort;
    OrtEnv *env;
    OrtMemoryInfo *memory;
    graph sample, log_density;
    parameter *parameters;
    int count, mass_index; /* The mass is that parameter or, if the index is negative, fixed. */
    double mass, final_time;
    float tolerance; /* NaN if the graphs are older than format 4, and take none */
};

static _Thread_local char message[1024];

const char *surrogate_error(void) { return message; }

static int complain(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return 1;
}

static int failed(const OrtApi *ort, OrtStatus *status) {
    if (!status) return 0;
    complain("%s", ort->GetErrorMessage(status));
    ort->ReleaseStatus(status);
    return 1;
}

static int index_of(const surrogate *model, const char *name) {
    for (int i = 0; i < model->count; i++)
        if (!strcmp(model->parameters[i].name, name)) return i;
    return -1;
}

static int load(surrogate *model, graph *g, const char *bundle, const char *file, const OrtSessionOptions *options) {
    const OrtApi *ort = model->ort;
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", bundle, file);
    OrtTypeInfo *type = NULL;
    const OrtTensorTypeAndShapeInfo *tensor = NULL;
    int64_t shape[2] = {0, 0};
    int error = failed(ort, ort->CreateSession(model->env, path, options, &g->session)) ||
                failed(ort, ort->SessionGetInputTypeInfo(g->session, 0, &type)) ||
                failed(ort, ort->CastTypeInfoToTensorInfo(type, &tensor)) ||
                failed(ort, ort->GetDimensions(tensor, shape, 2));
    ort->ReleaseTypeInfo(type);
    g->columns = shape[1];
    return error;
}

typedef struct {
    const OrtApi *ort;
    OrtAllocator *allocator;
    OrtModelMetadata *metadata;
    int error;
} reader;

/* The metadata under the key NAME + SUFFIX, which the reader's allocator must free, or NULL. */
static char *text(reader *r, const char *name, const char *suffix) {
    char key[128], *found = NULL;
    snprintf(key, sizeof key, "%s%s", name, suffix);
    r->error |= failed(r->ort, r->ort->ModelMetadataLookupCustomMetadataMap(r->metadata, r->allocator, key, &found));
    return found;
}

static double number(reader *r, const char *name, const char *suffix, double otherwise) {
    char *found = text(r, name, suffix);
    if (!found) return otherwise;
    const double value = strtod(found, NULL);
    r->allocator->Free(r->allocator, found);
    return value;
}

static int read_parameters(surrogate *model, reader *r) {
    /* A graph of format 1 has no list: its parameter, if any, is A. */
    char *listed = text(r, "parameters", ""), *mass = text(r, "mass_parameter", "");
    const char *names = listed ? listed : isnan(number(r, "A", "_max", NAN)) ? "" : "A";
    model->parameters = calloc(strlen(names) / 2 + 1, sizeof *model->parameters);
    while (model->parameters && *names) {
        parameter *p = &model->parameters[model->count++];
        const int length = (int)strcspn(names, ",");
        snprintf(p->name, sizeof p->name, "%.*s", length, names);
        names += length + strspn(names + length, ",");
        p->allowed[0] = (float)number(r, p->name, "_min", 0);
        p->allowed[1] = (float)number(r, p->name, "_max", NAN);
        p->trained[0] = (float)number(r, p->name, "_trained_min", NAN);
        p->trained[1] = (float)number(r, p->name, "_trained_max", NAN);
        p->standard = number(r, p->name, "_default", NAN);
    }
    model->final_time = number(r, "t", "_max", NAN);
    model->tolerance = (float)number(r, "tolerance", "_default", NAN);
    model->mass = number(r, "mass", "", NAN);
    model->mass_index = isnan(model->mass) ? index_of(model, mass ? mass : "mass") : -1;
    if (model->mass_index >= 0) model->mass = model->parameters[model->mass_index].standard;
    if (listed) r->allocator->Free(r->allocator, listed);
    if (mass) r->allocator->Free(r->allocator, mass);
    return model->parameters ? r->error : complain("out of memory");
}

static int read_metadata(surrogate *model) {
    const OrtApi *ort = model->ort;
    reader r = {.ort = ort};
    /* The numbers have decimal points, whatever the program's locale. */
    const locale_t plain = newlocale(LC_NUMERIC_MASK, "C", (locale_t)0);
    if (!plain) return complain("out of memory");
    const locale_t previous = uselocale(plain);
    int error = failed(ort, ort->GetAllocatorWithDefaultOptions(&r.allocator)) ||
                failed(ort, ort->SessionGetModelMetadata(model->sample.session, &r.metadata)) ||
                read_parameters(model, &r);
    ort->ReleaseModelMetadata(r.metadata);
    uselocale(previous);
    freelocale(plain);
    return error;
}

surrogate *surrogate_open(const char *bundle, int threads) {
    setenv("ORT_DISABLE_TELEMETRY", "1", 1);
    const OrtApi *ort = OrtGetApiBase()->GetApi(API_VERSION);
    surrogate *model = ort ? calloc(1, sizeof *model) : NULL;
    if (!model) {
        complain("%s", ort ? "out of memory" : "ONNX Runtime is older than 1.17");
        return NULL;
    }
    model->ort = ort;
    model->sample = (graph){.input = "z", .output = "x"};
    model->log_density = (graph){.input = "x", .output = "log_density"};

    OrtSessionOptions *options = NULL;
    int error = failed(ort, ort->CreateEnv(ORT_LOGGING_LEVEL_ERROR, "surrogate", &model->env)) ||
                failed(ort, ort->DisableTelemetryEvents(model->env)) ||
                failed(ort, ort->CreateCpuMemoryInfo(OrtArenaAllocator, OrtMemTypeDefault, &model->memory)) ||
                failed(ort, ort->CreateSessionOptions(&options)) ||
                failed(ort, ort->SetIntraOpNumThreads(options, threads)) ||
                /* Idle threads sleep, and leave the cores to the simulator. */
                failed(ort, ort->AddSessionConfigEntry(options, "session.intra_op.allow_spinning", "0")) ||
                load(model, &model->sample, bundle, "sample.onnx", options) ||
                load(model, &model->log_density, bundle, "log_density.onnx", options) || read_metadata(model);
    ort->ReleaseSessionOptions(options);
    if (!error) return model;
    surrogate_close(model);
    return NULL;
}

void surrogate_close(surrogate *model) {
    if (!model) return;
    model->ort->ReleaseSession(model->sample.session);
    model->ort->ReleaseSession(model->log_density.session);
    model->ort->ReleaseMemoryInfo(model->memory);
    model->ort->ReleaseEnv(model->env);
    free(model->parameters);
    free(model);
}

int surrogate_dim(const surrogate *model) { return (int)model->log_density.columns; }
int surrogate_noise_dim(const surrogate *model) { return (int)model->sample.columns; }
int surrogate_parameter_count(const surrogate *model) { return model->count; }
int surrogate_takes_amplitude(const surrogate *model) { return index_of(model, "A") >= 0; }
double surrogate_mass(const surrogate *model) { return model->mass; }

double surrogate_mass_at(const surrogate *model, const float *values) {
    return model->mass_index < 0 ? model->mass : values[model->mass_index];
}

const char *surrogate_parameter_name(const surrogate *model, int index) {
    return index >= 0 && index < model->count ? model->parameters[index].name : NULL;
}

void surrogate_defaults(const surrogate *model, float *values) {
    for (int i = 0; i < model->count; i++) values[i] = (float)model->parameters[i].standard;
}

int surrogate_set(const surrogate *model, float *values, const char *name, float value) {
    const int index = index_of(model, name);
    if (index >= 0) {
        values[index] = value;
        return 0;
    }
    complain("this model takes no %.60s; its parameters are:%s", name, model->count ? "" : " none");
    for (int i = 0; i < model->count; i++) {
        const size_t used = strlen(message);
        snprintf(message + used, sizeof message - used, " %s", model->parameters[i].name);
    }
    return 1;
}

int surrogate_set_tolerance(surrogate *model, float tolerance) {
    if (isnan(model->tolerance)) return complain("these graphs take no tolerance: `surrogate export` writes new ones");
    if (!(tolerance > 0 && tolerance <= 1)) return complain("tolerance = %g must be above 0 and at most 1", tolerance);
    model->tolerance = tolerance;
    return 0;
}

static int is_within(float value, const float ends[2]) {
    return value >= ends[0] - 1e-5f * fabsf(ends[0]) && value <= ends[1] + 1e-5f * fabsf(ends[1]);
}

int surrogate_is_extrapolated(const surrogate *model, const float *values) {
    for (int i = 0; i < model->count; i++)
        if (!is_within(values[i], model->parameters[i].trained)) return 1;
    return 0;
}

/* Say why a graph gave NaN. */
static int explain(const surrogate *model, const float *row, int64_t columns, float t, const float *values) {
    for (int i = 0; i < model->count; i++) {
        const parameter *p = &model->parameters[i];
        if (isnan(values[i])) return complain("this model needs %s", p->name);
        if (!is_within(values[i], p->allowed))
            return complain("%s = %g is outside the model's range, %g to %g", p->name, values[i], p->allowed[0],
                            p->allowed[1]);
    }
    if (!is_within(t, (float[]){0, (float)model->final_time}))
        return complain("t = %g is outside the model's range, 0 to %g", t, model->final_time);
    for (int64_t i = 0; i < columns; i++)
        if (!isfinite(row[i])) return complain("an input is not finite");
    return complain("at t = %g the error is unknown or above the tolerance, %g", t, model->tolerance);
}

/* A tensor on the caller's memory: of shape [rows, columns], or [rows] if `columns` is 0. */
static int wrap(const surrogate *model, const float *data, int64_t rows, int64_t columns, OrtValue **value) {
    const int64_t shape[] = {rows, columns};
    const size_t bytes = sizeof *data * (size_t)(rows * (columns ? columns : 1));
    return failed(model->ort,
                  model->ort->CreateTensorWithDataAsOrtValue(model->memory, (void *)data, bytes, shape, columns ? 2 : 1,
                                                             ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT, value));
}

static int run(const surrogate *model, const graph *g, int64_t n, const float *in, float t, const float *values,
               float *out, int64_t out_columns) {
    const OrtApi *ort = model->ort;
    const int inputs = 2 + model->count + !isnan(model->tolerance);
    const char *names[inputs];
    OrtValue *tensors[inputs];
    names[0] = g->input;
    int error = 0;
    for (int i = 1; i < inputs; i++) {
        const int is_parameter = i > 1 && i < 2 + model->count;
        names[i] = is_parameter ? model->parameters[i - 2].name : i == 1 ? "t" : "tolerance";
        tensors[i] = NULL;
        error = error || wrap(model, is_parameter ? &values[i - 2] : i == 1 ? &t : &model->tolerance, 1, 0, &tensors[i]);
    }
    for (int64_t low = 0; low < n && !error; low += CHUNK) {
        const int64_t rows = n - low < CHUNK ? n - low : CHUNK;
        float *result = out + low * (out_columns ? out_columns : 1);
        OrtValue *output = tensors[0] = NULL;
        error = wrap(model, in + low * g->columns, rows, g->columns, &tensors[0]) ||
                wrap(model, result, rows, out_columns, &output) ||
                failed(ort, ort->Run(g->session, NULL, names, (const OrtValue *const *)tensors, (size_t)inputs,
                                     &g->output, 1, &output)) ||
                (isnan(*result) && explain(model, in + low * g->columns, g->columns, t, values));
        ort->ReleaseValue(tensors[0]);
        ort->ReleaseValue(output);
    }
    for (int i = 1; i < inputs; i++) ort->ReleaseValue(tensors[i]);
    return error;
}

int surrogate_sample_at(const surrogate *model, int64_t n, const float *z, float t, const float *values, float *x) {
    return run(model, &model->sample, n, z, t, values, x, surrogate_dim(model));
}

int surrogate_log_density_at(const surrogate *model, int64_t n, const float *x, float t, const float *values,
                             float *log_density) {
    return run(model, &model->log_density, n, x, t, values, log_density, 0);
}

static const float *at_amplitude(const surrogate *model, float A, float *values) {
    surrogate_defaults(model, values);
    if (surrogate_takes_amplitude(model)) surrogate_set(model, values, "A", A);
    return values;
}

int surrogate_sample(const surrogate *model, int64_t n, const float *z, float t, float A, float *x) {
    float values[model->count + 1];
    return surrogate_sample_at(model, n, z, t, at_amplitude(model, A, values), x);
}

int surrogate_log_density(const surrogate *model, int64_t n, const float *x, float t, float A, float *log_density) {
    float values[model->count + 1];
    return surrogate_log_density_at(model, n, x, t, at_amplitude(model, A, values), log_density);
}
