/* Newton's method for a model's implicit equations, and the elimination that it needs. */
#include "runtime.h"

#define MOST_STEPS 60
#define MOST_HALVINGS 30
#define CONVERGED 1e-11
#define ROUNDING 1e-7 /* a step this small that no longer helps is noise */

static double magnitude(const double *point, int index) {
    return fabs(point[index]) + ocp_model.scale[index];
}

/* Gaussian elimination with row pivoting, in place. False if the matrix is singular. */
static bool eliminate(double *matrix, size_t n, int *pivots) {
    for (size_t k = 0; k < n; k++) {
        double *top = matrix + k * n;
        size_t best = k, end = n;
        for (size_t i = k + 1; i < n; i++)
            if (fabs(matrix[i * n + k]) > fabs(matrix[best * n + k])) best = i;
        if (matrix[best * n + k] == 0) return false;
        pivots[k] = (int)best;
        for (size_t j = 0; j < n && best != k; j++) {
            double kept = top[j];
            top[j] = matrix[best * n + j];
            matrix[best * n + j] = kept;
        }
        while (top[end - 1] == 0) end--;
        for (size_t i = k + 1; i < n; i++) {
            double *row = matrix + i * n;
            if (row[k] == 0) continue;
            row[k] /= top[k];
            for (size_t j = k + 1; j < end; j++) row[j] -= row[k] * top[j];
        }
    }
    return true;
}

/* Evaluate the residual's slopes, and factorise those by the unknowns. False if that is impossible. */
bool ocp_factorize(Instance *self, const System *system, const double *point) {
    const Mapping *residual = &system->residual;
    size_t n = (size_t)residual->size;
    ocp_call(self, residual->slopes, point, self->residual_slopes);
    memset(self->factors, 0, n * n * sizeof(double));
    memset(self->row_scale, 0, n * sizeof(double));
    /* Rows are scaled, so that the choice of pivots does not depend on the equations' units. */
    for (size_t j = 0; j < n; j++) {
        int index = system->unknown[j];
        for (int k = residual->columns[index]; k < residual->columns[index + 1]; k++) {
            if (!isfinite(self->residual_slopes[k])) return false;
            self->row_scale[residual->rows[k]] += fabs(self->residual_slopes[k]) * magnitude(point, index);
        }
    }
    for (size_t j = 0; j < n; j++) {
        int index = system->unknown[j];
        for (int k = residual->columns[index]; k < residual->columns[index + 1]; k++) {
            size_t i = (size_t)residual->rows[k];
            if (self->row_scale[i] == 0) return false;
            self->factors[i * n + j] = self->residual_slopes[k] / self->row_scale[i];
        }
    }
    return eliminate(self->factors, n, self->pivots);
}

/* Replace a vector by the factorised matrix's inverse times it. */
void ocp_back_substitute(const Instance *self, int n, double *vector) {
    for (int i = 0; i < n; i++) vector[i] /= self->row_scale[i];
    for (int i = 0; i < n; i++) {
        const double *row = self->factors + (size_t)i * n;
        double sum = vector[self->pivots[i]];
        vector[self->pivots[i]] = vector[i];
        for (int j = 0; j < i; j++)
            if (row[j] != 0) sum -= row[j] * vector[j];
        vector[i] = sum;
    }
    for (int i = n - 1; i >= 0; i--) {
        const double *row = self->factors + (size_t)i * n;
        for (int j = i + 1; j < n; j++)
            if (row[j] != 0) vector[i] -= row[j] * vector[j];
        vector[i] /= row[i];
    }
}

/* Turn a residual into its correction, and return that one's relative size. */
static double correction(const Instance *self, const System *system, double *vector) {
    double size = 0;
    ocp_back_substitute(self, system->residual.size, vector);
    for (int i = 0; i < system->residual.size; i++) {
        if (!isfinite(vector[i])) return INFINITY;
        size = fmax(size, fabs(vector[i]) / magnitude(self->previous, system->unknown[i]));
    }
    return size;
}

/* Move the unknowns in `point` to a solution. On failure they are left anywhere. */
bool ocp_newton(Instance *self, const System *system, double *point, bool damped) {
    const int n = system->residual.size, *unknown = system->unknown;
    for (int iteration = 0; iteration < MOST_STEPS; iteration++) {
        bool exact = true;
        ocp_call(self, system->residual.values, point, self->step);
        for (int i = 0; i < n; i++) exact = exact && self->step[i] == 0;
        if (exact) return true;
        if (!ocp_factorize(self, system, point)) {
            /* Singular here, as y * y == 2 is at y = 0: step aside. */
            for (int i = 0; i < n; i++)
                point[unknown[i]] += 1e-2 * (1 + sin(i)) * magnitude(point, unknown[i]);
            continue;
        }
        memcpy(self->previous, point, (size_t)ocp_model.n_point * sizeof(double));
        double size = correction(self, system, self->step), length = 1, next;
        if (!isfinite(size)) return false;
        for (int halvings = 0;; halvings++, length /= 2) {
            if (halvings == MOST_HALVINGS) return false;
            for (int i = 0; i < n; i++)
                point[unknown[i]] = self->previous[unknown[i]] - length * self->step[i];
            ocp_call(self, system->residual.values, point, self->next);
            next = correction(self, system, self->next);
            /* Deuflhard's test: the next correction must be shorter, whatever the equations' units. */
            if (next <= (1 - length / 4) * size) break;
            if (isfinite(next) && (!damped || size <= ROUNDING)) break;
        }
        if (size <= ROUNDING && (next <= CONVERGED || (next <= ROUNDING && next > 0.75 * size))) return true;
    }
    return false;
}
