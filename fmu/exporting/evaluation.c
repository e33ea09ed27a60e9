/* Brings an instance's values and slopes up to date with what was set. */
#include <stdarg.h>
#include <stdio.h>

#include "runtime.h"

fmi3Status ocp_fail(const Instance *self, const char *format, ...) {
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (self && self->log) self->log(self->environment, fmi3Error, "logStatusError", message);
    return fmi3Error;
}

void ocp_call(Instance *self, Function *function, const double *point, double *result) {
    function(&point, &result, NULL, self->work, 0);
}

static const System *current_system(const Instance *self) {
    return self->mode < RUNNING ? ocp_model.starting : ocp_model.running;
}

/* Solve on a copy, so that a failure leaves the last solution to start from. */
static bool attempt(Instance *self, const double *from, bool damped) {
    const System *system = current_system(self);
    size_t bytes = (size_t)ocp_model.n_point * sizeof(double);
    memcpy(self->trial, self->values, bytes);
    for (int i = 0; i < system->residual.size; i++)
        self->trial[system->unknown[i]] = from[system->unknown[i]];
    if (self->mode < RUNNING) {
        ocp_call(self, ocp_model.first_states, self->trial, self->previous);
        memcpy(self->trial, self->previous, (size_t)ocp_model.n_states * sizeof(double));
    }
    if (!ocp_newton(self, system, self->trial, damped)) return false;
    memcpy(self->values, self->trial, bytes);
    return true;
}

fmi3Status ocp_update(Instance *self) {
    if (self->solved) return fmi3OK;
    bool running = self->mode >= RUNNING;
    const double *from = running ? self->values : self->guess;
    self->linearized = false;
    /* Damping cannot cross a jump in an equation, which full steps can. */
    if (!(attempt(self, from, true) || attempt(self, from, false) ||
          (running && attempt(self, self->guess, true))))
        return ocp_fail(self,
                        "The %s equations could not be solved for %s at time %g. Check that they have a "
                        "solution for these inputs and parameters, and give a guess near it.",
                        running ? "algebraic" : "initial", current_system(self)->listing,
                        self->values[ocp_model.time]);
    ocp_call(self, ocp_model.results.values, self->values, self->values + ocp_model.n_point);
    self->solved = true;
    return fmi3OK;
}

fmi3Status ocp_check_start(Instance *self) {
    if (ocp_update(self) != fmi3OK) return fmi3Error;
    ocp_call(self, ocp_model.excess, self->values, self->excess);
    for (int i = 0; i < ocp_model.n_conditions; i++)
        if (!(self->excess[i] <= 0))
            return ocp_fail(self, "The start is over-determined: %s contradicts the start values.",
                            ocp_model.conditions[i]);
    return fmi3OK;
}

/* Columns with a zero seed are skipped: an infinite slope there must not spoil the sum. */
static void multiply(const Mapping *mapping, const double *slopes, const double *seed, double *product) {
    memset(product, 0, (size_t)mapping->size * sizeof(double));
    for (int j = 0; j < ocp_model.n_point; j++)
        for (int k = mapping->columns[j]; k < mapping->columns[j + 1] && seed[j] != 0; k++)
            product[mapping->rows[k]] += slopes[k] * seed[j];
}

/* Complete `direction`, which holds the knowns' seeds, by the implicit function theorem. */
fmi3Status ocp_differentiate(Instance *self) {
    const System *system = current_system(self);
    if (ocp_update(self) != fmi3OK) return fmi3Error;
    if (!self->linearized) {
        self->regular = ocp_factorize(self, system, self->values);
        ocp_call(self, ocp_model.results.slopes, self->values, self->result_slopes);
        self->linearized = true;
    }
    if (!self->regular)
        return ocp_fail(self, "The equations for %s are singular at time %g, so there are no derivatives.",
                        system->listing, self->values[ocp_model.time]);
    multiply(&system->residual, self->residual_slopes, self->direction, self->step);
    ocp_back_substitute(self, system->residual.size, self->step);
    for (int i = 0; i < system->residual.size; i++) self->direction[system->unknown[i]] = -self->step[i];
    multiply(&ocp_model.results, self->result_slopes, self->direction, self->direction + ocp_model.n_point);
    return fmi3OK;
}
