#define _POSIX_C_SOURCE 200809L
#include "surrogate.h"

#include <math.h>
#include <onnxruntime_c_api.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    API_VERSION = 17, /* The oldest that the graphs support. Newer libraries serve it too. */
    CHUNK = 16384     /* Rows per run, so that the intermediate arrays stay in the cache. */
};

typedef struct {
    OrtSession *session;
    const char *input, *output;
    int64_t columns; /* of the input */
} graph;

struct surrogate {
    const OrtApi *ort;
    OrtEnv *env;
    OrtMemoryInfo *memory;
    graph sample, log_density;
    size_t inputs; /* 3 with A, and 2 without */
    double mass;
};

static _Thread_local char message[1024];

const char *surrogate_error(void) { return message; }

static int failed(const OrtApi *ort, OrtStatus *status) {
    if (!status) return 0;
    snprintf(message, sizeof message, "%s", ort->GetErrorMessage(status));
    ort->ReleaseStatus(status);
    return 1;
}

static int load(surrogate *model, graph *g, const char *bundle, const char *file, const OrtSessionOptions *options) {
    const OrtApi *ort = model->ort;
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", bundle, file);
    OrtTypeInfo *type = NULL;
    const OrtTensorTypeAndShapeInfo *tensor = NULL;
    int64_t shape[2] = {0, 0};
    int error = failed(ort, ort->CreateSession(model->env, path, options, &g->session)) ||
                failed(ort, ort->SessionGetInputCount(g->session, &model->inputs)) ||
                failed(ort, ort->SessionGetInputTypeInfo(g->session, 0, &type)) ||
                failed(ort, ort->CastTypeInfoToTensorInfo(type, &tensor)) ||
                failed(ort, ort->GetDimensions(tensor, shape, 2));
    ort->ReleaseTypeInfo(type);
    g->columns = shape[1];
    return error;
}

static int read_mass(surrogate *model) {
    const OrtApi *ort = model->ort;
    OrtAllocator *allocator = NULL;
    OrtModelMetadata *metadata = NULL;
    char *text = NULL;
    int error = failed(ort, ort->GetAllocatorWithDefaultOptions(&allocator)) ||
                failed(ort, ort->SessionGetModelMetadata(model->sample.session, &metadata)) ||
                failed(ort, ort->ModelMetadataLookupCustomMetadataMap(metadata, allocator, "mass", &text));
    model->mass = text ? strtod(text, NULL) : NAN;
    if (text) allocator->Free(allocator, text);
    ort->ReleaseModelMetadata(metadata);
    return error;
}

surrogate *surrogate_open(const char *bundle, int threads) {
    setenv("ORT_DISABLE_TELEMETRY", "1", 1);
    const OrtApi *ort = OrtGetApiBase()->GetApi(API_VERSION);
    surrogate *model = ort ? calloc(1, sizeof *model) : NULL;
    if (!model) {
        snprintf(message, sizeof message, "%s", ort ? "out of memory" : "ONNX Runtime is older than 1.17");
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
                load(model, &model->log_density, bundle, "log_density.onnx", options) || read_mass(model);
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
    free(model);
}

int surrogate_dim(const surrogate *model) { return (int)model->log_density.columns; }
int surrogate_noise_dim(const surrogate *model) { return (int)model->sample.columns; }
double surrogate_mass(const surrogate *model) { return model->mass; }
int surrogate_takes_amplitude(const surrogate *model) { return model->inputs == 3; }

/* A tensor on the caller's memory: of shape [rows, columns], or [rows] if `columns` is 0. */
static int wrap(const surrogate *model, const float *data, int64_t rows, int64_t columns, OrtValue **value) {
    const int64_t shape[] = {rows, columns};
    const size_t bytes = sizeof *data * (size_t)(rows * (columns ? columns : 1));
    return failed(model->ort,
                  model->ort->CreateTensorWithDataAsOrtValue(model->memory, (void *)data, bytes, shape, columns ? 2 : 1,
                                                             ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT, value));
}

static int run(const surrogate *model, const graph *g, int64_t n, const float *in, float t, float A, float *out,
               int64_t out_columns) {
    const OrtApi *ort = model->ort;
    const char *names[] = {g->input, "t", "A"};
    for (int64_t low = 0; low < n; low += CHUNK) {
        const int64_t rows = n - low < CHUNK ? n - low : CHUNK;
        float *result = out + low * (out_columns ? out_columns : 1);
        OrtValue *values[4] = {NULL}; /* the inputs, and then the output */
        int error = wrap(model, in + low * g->columns, rows, g->columns, &values[0]) ||
                    wrap(model, &t, 1, 0, &values[1]) || wrap(model, &A, 1, 0, &values[2]) ||
                    wrap(model, result, rows, out_columns, &values[3]) ||
                    failed(ort, ort->Run(g->session, NULL, names, (const OrtValue *const *)values, model->inputs,
                                         &g->output, 1, &values[3]));
        for (int i = 0; i < 4; i++) ort->ReleaseValue(values[i]);
        if (error) return 1;
        if (isnan(*result)) {
            snprintf(message, sizeof message, "t = %g or A = %g is outside the model's range, or an input is NaN", t, A);
            return 1;
        }
    }
    return 0;
}

int surrogate_sample(const surrogate *model, int64_t n, const float *z, float t, float A, float *x) {
    return run(model, &model->sample, n, z, t, A, x, surrogate_dim(model));
}

int surrogate_log_density(const surrogate *model, int64_t n, const float *x, float t, float A, float *log_density) {
    return run(model, &model->log_density, n, x, t, A, log_density, 0);
}
