/* The FMI functions that set and get values and derivatives. */
#include "runtime.h"

/* Some importers carry on after an error, and must not find an earlier result in their array. */
static fmi3Status spoil(double values[], size_t count) {
    for (size_t i = 0; i < count; i++) values[i] = NAN;
    return fmi3Error;
}

static bool valid(const Instance *self, const fmi3ValueReference references[], size_t count,
                  size_t n_values) {
    if (!self) return false;
    if (count != n_values) {
        ocp_fail(self, "Got %zu values for %zu variables; each variable is a scalar.", n_values, count);
        return false;
    }
    for (size_t i = 0; i < count; i++)
        if (references[i] >= (size_t)ocp_model.n_values || ocp_model.roles[references[i]] == ABSENT) {
            ocp_fail(self, "No variable has the value reference %lu.", (unsigned long)references[i]);
            return false;
        }
    return true;
}

static bool all_states(const Instance *self, size_t count) {
    if (self && count == (size_t)ocp_model.n_states) return true;
    ocp_fail(self, "The model has %d states, not %zu.", ocp_model.n_states, count);
    return false;
}

/* Whether the importer gives this value in the present mode, and the equations do not. */
static bool known(const Instance *self, size_t reference) {
    Role role = ocp_model.roles[reference];
    if (role == SOLVED_STATE) return self->mode >= RUNNING;
    return role == TIME || role == INPUT || role == PARAMETER || role == STATE;
}

static const char *why_not_settable(const Instance *self, size_t reference) {
    switch (ocp_model.roles[reference]) {
    case INPUT:
    case STATE: return NULL;
    case PARAMETER: return self->mode < RUNNING ? NULL : "a parameter is fixed after initialisation";
    case ALGEBRAIC: return self->mode < RUNNING ? NULL : "its guess counts only for initialisation";
    case SOLVED_STATE: return self->mode < RUNNING ? "the initial equations give its start" : NULL;
    case TIME: return "use fmi3SetTime";
    default: return "the model computes it";
    }
}

static void set(Instance *self, size_t reference, double value) {
    /* Importers often set what has not changed. The bits are compared, since 0.0 == -0.0. */
    if (memcmp(&self->values[reference], &value, sizeof value)) self->solved = false;
    self->values[reference] = value;
}

fmi3Status fmi3SetFloat64(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                          const fmi3Float64 values[], size_t n_values) {
    Instance *self = instance;
    if (!valid(self, references, count, n_values)) return fmi3Error;
    for (size_t i = 0; i < count; i++) {
        const char *reason = why_not_settable(self, references[i]);
        if (reason) return ocp_fail(self, "'%s' cannot be set: %s.", ocp_model.names[references[i]], reason);
    }
    for (size_t i = 0; i < count; i++) {
        set(self, references[i], values[i]);
        if (ocp_model.roles[references[i]] == ALGEBRAIC) {
            self->guess[references[i]] = values[i];
            self->solved = false;
        }
    }
    return fmi3OK;
}

fmi3Status fmi3GetFloat64(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                          fmi3Float64 values[], size_t n_values) {
    Instance *self = instance;
    if (!valid(self, references, count, n_values)) return spoil(values, n_values);
    for (size_t i = 0; i < count; i++) {
        size_t reference = references[i];
        bool guess = self->mode == INSTANTIATED && ocp_model.roles[reference] == ALGEBRAIC;
        if (!guess && !known(self, reference) && ocp_update(self) != fmi3OK) return spoil(values, count);
        values[i] = (guess ? self->guess : self->values)[reference];
    }
    return fmi3OK;
}

fmi3Status fmi3SetTime(fmi3Instance instance, fmi3Float64 time) {
    if (!instance) return fmi3Error;
    set(instance, (size_t)ocp_model.time, time);
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance instance, size_t *count) {
    *count = (size_t)ocp_model.n_states;
    return instance ? fmi3OK : fmi3Error;
}

fmi3Status fmi3SetContinuousStates(fmi3Instance instance, const fmi3Float64 states[], size_t count) {
    if (!all_states(instance, count) || ocp_expect(instance, RUNNING, __func__) != fmi3OK) return fmi3Error;
    for (size_t i = 0; i < count; i++) set(instance, i, states[i]);
    return fmi3OK;
}

fmi3Status fmi3GetContinuousStates(fmi3Instance instance, fmi3Float64 states[], size_t count) {
    Instance *self = instance;
    if (!all_states(self, count)) return spoil(states, count);
    for (size_t i = 0; i < count; i++) {
        if (!known(self, i) && ocp_update(self) != fmi3OK) return spoil(states, count);
        states[i] = self->values[i];
    }
    return fmi3OK;
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance instance, fmi3Float64 nominals[], size_t count) {
    if (!all_states(instance, count)) return spoil(nominals, count);
    for (size_t i = 0; i < count; i++) nominals[i] = ocp_model.nominal[i];
    return fmi3OK;
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance instance, fmi3Float64 rates[], size_t count) {
    Instance *self = instance;
    if (!all_states(self, count) || ocp_update(self) != fmi3OK) return spoil(rates, count);
    for (size_t i = 0; i < count; i++) {
        rates[i] = self->values[(size_t)ocp_model.n_point + i];
        if (!isfinite(rates[i])) {
            ocp_fail(self, "The derivative of '%s' is not a finite number at time %g.", ocp_model.names[i],
                     self->values[ocp_model.time]);
            return spoil(rates, count);
        }
    }
    return fmi3OK;
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance instance, const fmi3ValueReference unknowns[],
                                        size_t n_unknowns, const fmi3ValueReference knowns[], size_t n_knowns,
                                        const fmi3Float64 seed[], size_t n_seed, fmi3Float64 sensitivity[],
                                        size_t count) {
    Instance *self = instance;
    if (!valid(self, unknowns, n_unknowns, count) || !valid(self, knowns, n_knowns, n_seed))
        return spoil(sensitivity, count);
    memset(self->direction, 0, (size_t)ocp_model.n_values * sizeof(double));
    for (size_t i = 0; i < n_knowns; i++) {
        if (!known(self, knowns[i])) {
            ocp_fail(self, "There is no derivative by '%s': the model computes it.",
                     ocp_model.names[knowns[i]]);
            return spoil(sensitivity, count);
        }
        self->direction[knowns[i]] += seed[i];
    }
    if (ocp_differentiate(self) != fmi3OK) return spoil(sensitivity, count);
    for (size_t i = 0; i < count; i++) sensitivity[i] = self->direction[unknowns[i]];
    return fmi3OK;
}
