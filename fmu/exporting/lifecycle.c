/* The FMI functions that create an instance and move it from mode to mode. */
#include "runtime.h"

const char *fmi3GetVersion(void) { return fmi3Version; }

/* Only errors are logged, and those always. */
fmi3Status fmi3SetDebugLogging(fmi3Instance instance, fmi3Boolean on, size_t count,
                               const fmi3String names[]) {
    return instance ? fmi3OK : fmi3Error;
}

/* Cut all arrays from one block, which `values` then owns. */
static bool allocate(Instance *self) {
    const Model *model = &ocp_model;
    size_t n = (size_t)model->starting->residual.size, point = (size_t)model->n_point, total = 0;
    size_t starting = (size_t)model->starting->residual.columns[point];
    size_t running = (size_t)model->running->residual.columns[point];
    const struct {
        double **array;
        size_t size;
    } parts[] = {
        {&self->values, (size_t)model->n_values},
        {&self->direction, (size_t)model->n_values},
        {&self->guess, point},
        {&self->trial, point},
        {&self->previous, point},
        {&self->work, (size_t)model->n_work},
        {&self->excess, (size_t)model->n_conditions},
        {&self->residual_slopes, starting > running ? starting : running},
        {&self->result_slopes, (size_t)model->results.columns[point]},
        {&self->factors, n * n},
        {&self->row_scale, n},
        {&self->step, n},
        {&self->next, n},
    };
    const size_t count = sizeof parts / sizeof *parts;
    for (size_t i = 0; i < count; i++) total += parts[i].size;
    double *block = calloc(total, sizeof(double));
    for (size_t i = 0; block && i < count; block += parts[i++].size) *parts[i].array = block;
    self->pivots = calloc(n + 1, sizeof(int));
    return self->values && self->pivots;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment, fmi3LogMessageCallback log) {
    const Instance blank = {.environment = environment, .log = log};
    if (!token || strcmp(token, ocp_model.token)) {
        ocp_fail(&blank, "The instantiation token is not that of this binary, %s.", ocp_model.token);
        return NULL;
    }
    Instance *self = malloc(sizeof *self);
    if (self) *self = blank;
    if (!self || !allocate(self)) {
        fmi3FreeInstance(self);
        ocp_fail(&blank, "There is not enough memory for an instance.");
        return NULL;
    }
    fmi3Reset(self);
    return self;
}

void fmi3FreeInstance(fmi3Instance instance) {
    Instance *self = instance;
    if (!self) return;
    free(self->values);
    free(self->pivots);
    free(self);
}

fmi3Status fmi3Reset(fmi3Instance instance) {
    Instance *self = instance;
    if (!self) return fmi3Error;
    memcpy(self->values, ocp_model.start, (size_t)ocp_model.n_point * sizeof(double));
    memcpy(self->guess, ocp_model.start, (size_t)ocp_model.n_point * sizeof(double));
    self->mode = INSTANTIATED;
    self->solved = false;
    return fmi3OK;
}

fmi3Status ocp_expect(const Instance *self, Mode mode, const char *function) {
    static const char *const when[] = {"before initialisation", "during initialisation",
                                       "after initialisation", "after fmi3Terminate"};
    if (!self) return fmi3Error;
    if (self->mode == mode) return fmi3OK;
    return ocp_fail(self, "%s was called %s; expected it %s.", function, when[self->mode], when[mode]);
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance instance, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start, fmi3Boolean has_stop,
                                       fmi3Float64 stop) {
    Instance *self = instance;
    if (ocp_expect(self, INSTANTIATED, __func__) != fmi3OK) return fmi3Error;
    self->mode = INITIALIZING;
    return fmi3SetTime(self, start);
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) {
    Instance *self = instance;
    if (ocp_expect(self, INITIALIZING, __func__) != fmi3OK) return fmi3Error;
    if (ocp_check_start(self) != fmi3OK) return fmi3Error;
    self->mode = RUNNING;
    self->linearized = false; /* the factors are those of the initial equations */
    return fmi3OK;
}

fmi3Status fmi3Terminate(fmi3Instance instance) {
    Instance *self = instance;
    if (!self) return fmi3Error;
    self->mode = TERMINATED;
    return fmi3OK;
}

/* A model has no events, so Event Mode and Continuous-Time Mode are one. */
fmi3Status fmi3EnterEventMode(fmi3Instance instance) { return ocp_expect(instance, RUNNING, __func__); }

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance instance) {
    return ocp_expect(instance, RUNNING, __func__);
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance instance, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed,
                                    fmi3Boolean *has_next_time, fmi3Float64 *next_time) {
    *again = *terminate = *nominals_changed = *states_changed = *has_next_time = fmi3False;
    *next_time = 0;
    return ocp_expect(instance, RUNNING, __func__);
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance instance, fmi3Boolean no_return, fmi3Boolean *event,
                                       fmi3Boolean *terminate) {
    *event = *terminate = fmi3False;
    return ocp_expect(instance, RUNNING, __func__);
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance instance, size_t *count) {
    *count = 0;
    return instance ? fmi3OK : fmi3Error;
}

fmi3Status fmi3GetEventIndicators(fmi3Instance instance, fmi3Float64 indicators[], size_t count) {
    return count ? ocp_fail(instance, "This FMU has no event indicators.") : fmi3OK;
}
