/* A small FMI 2 and FMI 3 runtime for test FMUs. model.h defines the variables and the equations. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "sizes.h"
typedef struct {
    double r[COUNT], shown[COUNT], kept[4], stop, next;
    int mode, entered, initialised, changed, logs;
    void *environment, (*log)();
    const char *resources;
} Model;
#include "model.h"

enum { OUTPUTS = 1, DERIVATIVES };
static int alive;
static const int states[] = STATES, rates[] = RATES;

static void say(Model *m, int status, const char *format, double number) {
    char text[200];
    snprintf(text, sizeof text, format, number);
    if (QUIET && !m->logs) return;
    if (VERSION == 2) m->log(m->environment, "Test", status, "logAll", text);
    else m->log(m->environment, status, "logAll", text);
}
/* One line for each stage of an instance's life: its address, the stage, the stop time and all values. */
static int note(Model *m, const char *stage) {
    FILE *file = *JOURNAL ? fopen(JOURNAL, "a") : NULL;
    if (!file) return 0;
    fprintf(file, "%p %s %.17g", (void *)m, stage, m->stop);
    for (int i = 0; i < COUNT; i++) fprintf(file, " %.17g", m->r[i]);
    fputc('\n', file);
    return fclose(file);
}

static Model *create(const char *resources, void *environment, void (*log)()) {
    static const double start[] = START;
    if (ONCE && alive++) return NULL;
    Model *m = calloc(1, sizeof(Model));
    memcpy(m->r, start, sizeof start);
    m->stop = m->next = INFINITY, m->environment = environment, m->log = log;
    m->resources = strdup(resources + (VERSION == 2 ? strlen("file://") : 0));
    note(m, "instantiate");
    return m;
}
static void destroy(Model *m) { note(m, "free"); alive -= ONCE; free((void *)m->resources); free(m); }
static int compute(Model *m) { if (!m->initialised) { INITIAL; } EQUATIONS; return m->r[0] > m->stop ? 3 : 0; }
static int enter_initialisation(Model *m) { m->entered = 1; ENTER; return note(m, "initialise"); }
static int finish_initialisation(Model *m) { int status = compute(m); m->initialised = m->changed = 1; return status; }
static int terminate(Model *m) { TERMINATE; return note(m, "terminate"); }
static int accept(Model *m) { ACCEPTED; return 0; }
static void update(Model *m) { compute(m); EVENT; }
/* A lazy FMU refreshes the values of one kind only if they are the first to be read after a change. */
static const double *refreshed(Model *m, int kind) {
    if (m->changed && kind == LAZY) memcpy(m->shown, m->r, sizeof m->r);
    m->changed = 0;
    return kind == LAZY ? m->shown : m->r;
}
static int indicators(Model *m, double *z) { compute(m); m->changed = 0; INDICATORS; return 0; }

static int get(Model *m, const unsigned *vr, size_t n, double *v) {
    int status = compute(m);
    const double *values = refreshed(m, OUTPUTS);
    for (size_t i = 0; i < n; i++) for (int k = 0; k < SIZE(vr[i]); k++) *v++ = values[vr[i] + k];
    return status;
}
static int set(Model *m, const unsigned *vr, size_t n, const double *v) {
    for (size_t i = 0; i < n; i++) {
        if (m->initialised && IS_PARAMETER(vr[i])) return 3;
        if (!m->entered && IS_REFUSED_EARLY(vr[i])) return 3;
        m->changed = 1;
        for (int k = 0; k < SIZE(vr[i]); k++) m->r[vr[i] + k] = *v++;
    }
    return 0;
}
static int gather(Model *m, const int *from, double *v) {
    int status = compute(m);
    const double *values = from == rates ? refreshed(m, DERIVATIVES) : m->r;
    for (int i = 0; i < NX; i++) v[i] = values[from[i]];
    return status;
}
static int scatter(Model *m, const double *x) { for (int i = 0; i < NX; i++) m->r[states[i]] = x[i]; m->changed = 1; return 0; }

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
    double x[COUNT], a[COUNT], b[COUNT], y[COUNT], d = h / SUBSTEPS;
    if (fabs(t - m->r[0]) > 1e-6 * h + 1e-9 * fabs(t) || (FIXED_STEP && fabs(h - FIXED_STEP) > 1e-9)) return 3;
    if (t + h > m->stop) return 3;
    for (int s = 0; s < SUBSTEPS; s++) {
        gather(m, states, x), gather(m, rates, a);
        for (int i = 0; i < NX; i++) y[i] = x[i] + d * a[i];
        m->r[0] = fmin(t + (s + 1) * d, m->stop), scatter(m, y), gather(m, rates, b);
        for (int i = 0; i < NX && SUBSTEPS > 1; i++) y[i] = x[i] + d * (a[i] + b[i]) / 2;
        scatter(m, y);
    }
    return compute(m);
}

#define NOTHING(name) int name() { return 0; }
#define REFUSED(name) int name() { return 3; }
#define GETTER(name, type) int name(Model *m, const unsigned *vr, size_t n, type *v) { \
    double values[COUNT]; int status = get(m, vr, n, values); while (n--) v[n] = values[n]; return status; }

#if VERSION == 2
typedef struct { int again, end, nominals, values, scheduled; double next; } EventInfo;
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }
typedef struct { void (*log)(); void *allocate, *release, *finished, *environment; } Callbacks;
void *fmi2Instantiate(char *a, int b, char *c, char *resources, Callbacks *given) { return create(resources, given->environment, given->log); }
int fmi2SetDebugLogging(Model *m, int on) { m->logs = on; return 0; }
int fmi2EnterInitializationMode(Model *m) { return enter_initialisation(m); }
int fmi2Terminate(Model *m) { return terminate(m); }
void fmi2FreeInstance(void *m) { destroy(m); }
int fmi2SetupExperiment(Model *m, int a, double b, double t, int stops, double stop) { m->r[0] = t; if (stops) m->stop = stop; return 0; }
int fmi2ExitInitializationMode(Model *m) { return finish_initialisation(m); }
int fmi2GetReal(Model *m, const unsigned *vr, size_t n, double *v) { return get(m, vr, n, v); }
int fmi2SetReal(Model *m, const unsigned *vr, size_t n, const double *v) { return set(m, vr, n, v); }
int fmi2SetInteger(Model *m, const unsigned *vr, size_t n, const int *v) { double d = n ? *v : 0; return set(m, vr, n, &d); }
int fmi2SetBoolean(Model *m, const unsigned *vr, size_t n, const int *v) { return fmi2SetInteger(m, vr, n, v); }
int fmi2GetNominalsOfContinuousStates(Model *m, double *v, size_t n) { while (n--) v[n] = 1; return 0; }
int fmi2SetTime(Model *m, double t) { m->r[0] = t; return 0; }
int fmi2SetContinuousStates(Model *m, const double *x) { return scatter(m, x); }
int fmi2GetContinuousStates(Model *m, double *x) { return gather(m, states, x); }
int fmi2GetDerivatives(Model *m, double *x) { return gather(m, rates, x); }
int fmi2GetEventIndicators(Model *m, double *z) { return indicators(m, z); }
int fmi2NewDiscreteStates(Model *m, EventInfo *e) { update(m); *e = (EventInfo){0, 0, 0, 1, isfinite(m->next), m->next}; return 0; }
int fmi2CompletedIntegratorStep(Model *m, int a, int *event, int *end) { *event = *end = 0; return accept(m); }
int fmi2GetDirectionalDerivative(Model *m, const unsigned *of, size_t n, const unsigned *by, size_t k, const double *seed, double *out) { return directional(m, of, n, by, k, seed, out); }
int fmi2DoStep(Model *m, double t, double h) { return step(m, t, h); }
NOTHING(fmi2EnterEventMode) NOTHING(fmi2EnterContinuousTimeMode)
GETTER(fmi2GetInteger, int) GETTER(fmi2GetBoolean, int)
NOTHING(fmi2GetString) NOTHING(fmi2SetString)
#else
const char *fmi3GetVersion(void) { return "3.0"; }
void *fmi3InstantiateModelExchange(char *a, char *b, char *resources, _Bool c, _Bool d, void *environment, void (*log)()) { return create(resources, environment, log); }
void *fmi3InstantiateCoSimulation(char *a, char *b, char *resources, _Bool c, _Bool d, _Bool e, _Bool f, void *g, size_t h, void *environment, void (*log)()) { return create(resources, environment, log); }
int fmi3SetDebugLogging(Model *m, _Bool on) { m->logs = on; return 0; }
int fmi3Terminate(Model *m) { return terminate(m); }
void fmi3FreeInstance(void *m) { destroy(m); }
int fmi3EnterInitializationMode(Model *m, _Bool a, double b, double t, _Bool stops, double stop) { m->r[0] = t; if (stops) m->stop = stop; return enter_initialisation(m); }
int fmi3ExitInitializationMode(Model *m) { return finish_initialisation(m); }
int fmi3GetFloat64(Model *m, const unsigned *vr, size_t n, double *v) { return get(m, vr, n, v); }
int fmi3SetFloat64(Model *m, const unsigned *vr, size_t n, const double *v) { return set(m, vr, n, v); }
int fmi3SetInt32(Model *m, const unsigned *vr, size_t n, const int *v) { double d = n ? *v : 0; return set(m, vr, n, &d); }
int fmi3SetBoolean(Model *m, const unsigned *vr, size_t n, const _Bool *v) { double d = n ? *v : 0; return set(m, vr, n, &d); }
int fmi3GetNominalsOfContinuousStates(Model *m, double *v, size_t n) { while (n--) v[n] = 1; return 0; }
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
int fmi3CompletedIntegratorStep(Model *m, _Bool a, _Bool *event, _Bool *end) { *event = *end = 0; return accept(m); }
int fmi3GetDirectionalDerivative(Model *m, const unsigned *of, size_t n, const unsigned *by, size_t k, const double *seed, size_t s, double *out) { return directional(m, of, n, by, k, seed, out); }
int fmi3DoStep(Model *m, double t, double h, _Bool a, _Bool *event, _Bool *end, _Bool *early) { *event = *end = *early = 0; return step(m, t, h); }
NOTHING(fmi3EnterEventMode) NOTHING(fmi3EnterContinuousTimeMode)
GETTER(fmi3GetInt32, int) GETTER(fmi3GetBoolean, _Bool) NOTHING(fmi3GetString) NOTHING(fmi3SetString)
#endif
