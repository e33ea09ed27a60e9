/* A small FMI 2 and FMI 3 runtime for test FMUs. model.h defines the variables and the equations. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct { double r[64], stop, next; int mode, initialised; } Model;
#include "model.h"

static int alive;
static const int states[] = STATES, rates[] = RATES;

static Model *create(void) {
    static const double start[] = START;
    if (ONCE && alive++) return NULL;
    Model *m = calloc(1, sizeof(Model));
    memcpy(m->r, start, sizeof start);
    m->stop = m->next = INFINITY;
    return m;
}
static void destroy(void *m) { alive -= ONCE; free(m); }
static int compute(Model *m) { if (!m->initialised) { INITIAL; } EQUATIONS; return m->r[0] > m->stop ? 3 : 0; }
static int finish_initialisation(Model *m) { compute(m); m->initialised = 1; return 0; }
static void update(Model *m) { compute(m); EVENT; }
static int indicators(Model *m, double *z) { compute(m); INDICATORS; return 0; }

static int get(Model *m, const unsigned *vr, size_t n, double *v) {
    int status = compute(m);
    for (size_t i = 0; i < n; i++) for (int k = 0; k < SIZE(vr[i]); k++) *v++ = m->r[vr[i] + k];
    return status;
}
static int set(Model *m, const unsigned *vr, size_t n, const double *v) {
    for (size_t i = 0; i < n; i++) {
        if (m->initialised && IS_PARAMETER(vr[i])) return 3;
        for (int k = 0; k < SIZE(vr[i]); k++) m->r[vr[i] + k] = *v++;
    }
    return 0;
}
static int gather(Model *m, const int *from, double *v) {
    int status = compute(m);
    for (int i = 0; i < NX; i++) v[i] = m->r[from[i]];
    return status;
}
static int scatter(Model *m, const double *x) { for (int i = 0; i < NX; i++) m->r[states[i]] = x[i]; return 0; }

static int directional(Model *m, const unsigned *of, size_t n, const unsigned *by, size_t k, const double *seed, double *out) {
    for (size_t i = 0; i < n; i++) out[i] = 0;
    for (size_t j = 0; j < k; j++) {
        double h = 1e-4 * (1 + fabs(m->r[by[j]]));
        for (int side = -1; side <= 1 && seed[j]; side += 2) {
            Model moved = *m;
            moved.r[by[j]] += side * h;
            compute(&moved);
            for (size_t i = 0; i < n; i++) out[i] += SLOPE_FACTOR * seed[j] * side * moved.r[of[i]] / (2 * h);
        }
    }
    return 0;
}

/* Explicit Euler in SUBSTEPS parts, or Heun's method if there are several. */
static int step(Model *m, double t, double h) {
    double x[64], a[64], b[64], y[64], d = h / SUBSTEPS;
    if (fabs(t - m->r[0]) > 1e-6 * h + 1e-9 * fabs(t) || (FIXED_STEP && fabs(h - FIXED_STEP) > 1e-9)) return 3;
    for (int s = 0; s < SUBSTEPS; s++) {
        gather(m, states, x), gather(m, rates, a);
        for (int i = 0; i < NX; i++) y[i] = x[i] + d * a[i];
        m->r[0] = t + (s + 1) * d, scatter(m, y), gather(m, rates, b);
        for (int i = 0; i < NX && SUBSTEPS > 1; i++) y[i] = x[i] + d * (a[i] + b[i]) / 2;
        scatter(m, y);
    }
    return compute(m);
}

#define NOTHING(name) int name() { return 0; }
#define REFUSED(name) int name() { return 3; }

#if VERSION == 2
typedef struct { int again, end, nominals, values, scheduled; double next; } EventInfo;
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }
void *fmi2Instantiate() { return create(); }
void fmi2FreeInstance(void *m) { destroy(m); }
int fmi2SetupExperiment(Model *m, int a, double b, double t, int stops, double stop) { m->r[0] = t; if (stops) m->stop = stop; return 0; }
int fmi2ExitInitializationMode(Model *m) { return finish_initialisation(m); }
int fmi2GetReal(Model *m, const unsigned *vr, size_t n, double *v) { return get(m, vr, n, v); }
int fmi2SetReal(Model *m, const unsigned *vr, size_t n, const double *v) { return set(m, vr, n, v); }
int fmi2SetInteger(Model *m, const unsigned *vr, size_t n, const int *v) { double d = n ? *v : 0; return set(m, vr, n, &d); }
int fmi2SetBoolean(Model *m, const unsigned *vr, size_t n, const int *v) { return fmi2SetInteger(m, vr, n, v); }
int fmi2SetTime(Model *m, double t) { m->r[0] = t; return 0; }
int fmi2SetContinuousStates(Model *m, const double *x) { return scatter(m, x); }
int fmi2GetContinuousStates(Model *m, double *x) { return gather(m, states, x); }
int fmi2GetDerivatives(Model *m, double *x) { return gather(m, rates, x); }
int fmi2GetEventIndicators(Model *m, double *z) { return indicators(m, z); }
int fmi2NewDiscreteStates(Model *m, EventInfo *e) { update(m); *e = (EventInfo){0, 0, 0, 1, isfinite(m->next), m->next}; return 0; }
int fmi2CompletedIntegratorStep(Model *m, int a, int *event, int *end) { return *event = *end = 0; }
int fmi2GetDirectionalDerivative(Model *m, const unsigned *of, size_t n, const unsigned *by, size_t k, const double *seed, double *out) { return directional(m, of, n, by, k, seed, out); }
int fmi2DoStep(Model *m, double t, double h) { return step(m, t, h); }
NOTHING(fmi2EnterInitializationMode) NOTHING(fmi2EnterEventMode) NOTHING(fmi2EnterContinuousTimeMode)
NOTHING(fmi2Terminate) NOTHING(fmi2SetDebugLogging) NOTHING(fmi2GetInteger) NOTHING(fmi2GetBoolean)
NOTHING(fmi2GetString) NOTHING(fmi2SetString)
#else
const char *fmi3GetVersion(void) { return "3.0"; }
void *fmi3InstantiateModelExchange() { return create(); }
void *fmi3InstantiateCoSimulation() { return create(); }
void fmi3FreeInstance(void *m) { destroy(m); }
int fmi3EnterInitializationMode(Model *m, _Bool a, double b, double t, _Bool stops, double stop) { m->r[0] = t; if (stops) m->stop = stop; return 0; }
int fmi3ExitInitializationMode(Model *m) { return finish_initialisation(m); }
int fmi3GetFloat64(Model *m, const unsigned *vr, size_t n, double *v) { return get(m, vr, n, v); }
int fmi3SetFloat64(Model *m, const unsigned *vr, size_t n, const double *v) { return set(m, vr, n, v); }
int fmi3SetInt32(Model *m, const unsigned *vr, size_t n, const int *v) { double d = n ? *v : 0; return set(m, vr, n, &d); }
int fmi3SetBoolean(Model *m, const unsigned *vr, size_t n, const _Bool *v) { double d = n ? *v : 0; return set(m, vr, n, &d); }
int fmi3SetTime(Model *m, double t) { m->r[0] = t; return 0; }
int fmi3SetContinuousStates(Model *m, const double *x) { return scatter(m, x); }
int fmi3GetContinuousStates(Model *m, double *x) { return gather(m, states, x); }
int fmi3GetContinuousStateDerivatives(Model *m, double *x) { return gather(m, rates, x); }
int fmi3GetNumberOfEventIndicators(Model *m, size_t *n) { *n = NZ; return 0; }
int fmi3GetEventIndicators(Model *m, double *z) { return indicators(m, z); }
int fmi3UpdateDiscreteStates(Model *m, _Bool *again, _Bool *end, _Bool *nominals, _Bool *values, _Bool *scheduled, double *next) {
    update(m), *again = *end = *nominals = 0, *values = 1, *scheduled = isfinite(m->next), *next = m->next;
    return 0;
}
int fmi3CompletedIntegratorStep(Model *m, _Bool a, _Bool *event, _Bool *end) { return *event = *end = 0; }
int fmi3GetDirectionalDerivative(Model *m, const unsigned *of, size_t n, const unsigned *by, size_t k, const double *seed, size_t s, double *out) { return directional(m, of, n, by, k, seed, out); }
int fmi3DoStep(Model *m, double t, double h, _Bool a, _Bool *event, _Bool *end, _Bool *early) { *event = *end = *early = 0; return step(m, t, h); }
NOTHING(fmi3EnterEventMode) NOTHING(fmi3EnterContinuousTimeMode) NOTHING(fmi3Terminate) NOTHING(fmi3SetDebugLogging)
NOTHING(fmi3GetInt32) NOTHING(fmi3GetBoolean) NOTHING(fmi3GetString) NOTHING(fmi3SetString)
#endif
