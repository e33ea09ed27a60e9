/* What the generated model and the fixed runtime know of each other. */
#ifndef OCP_RUNTIME_H
#define OCP_RUNTIME_H

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "fmi3Functions.h"

/* Two FMUs in one process must not bind to each other's functions. */
#if defined(__GNUC__) && !defined(_WIN32)
#define BEGIN_PRIVATE _Pragma("GCC visibility push(hidden)")
#define END_PRIVATE _Pragma("GCC visibility pop")
#else
#define BEGIN_PRIVATE
#define END_PRIVATE
#endif

/* As in layout.py. ABSENT marks a place that the description does not list. */
typedef enum { ABSENT, TIME, INPUT, PARAMETER, STATE, SOLVED_STATE, ALGEBRAIC, OUTPUT, RESULT } Role;

typedef enum { INSTANTIATED, INITIALIZING, RUNNING, TERMINATED } Mode;

typedef int Function(const double **arguments, double **results, long long *integers, double *work,
                     int memory);

/* A vector function of the point, and its Jacobian in compressed columns. */
typedef struct {
    int size;
    Function *values, *slopes;
    const int *columns, *rows;
} Mapping;

/* residual == 0, to be solved for the entries `unknown` of the point. */
typedef struct {
    Mapping residual;
    const int *unknown;
    const char *listing;
} System;

/* A value reference counts through the point, which begins with the states, and on through the results,
   which begin with the states' derivatives. */
typedef struct {
    const char *token;
    int n_states, n_point, n_values, n_conditions, n_work, time;
    const char *const *names;
    const Role *roles;
    const double *start, *scale, *nominal;
    Mapping results;
    const System *running, *starting;
    Function *first_states; /* where the initial solve begins */
    Function *excess; /* positive where the start contradicts an equation that had no unknown left */
    const char *const *conditions;
} Model;

/* All that changes is in here, so instances are independent. */
typedef struct {
    fmi3InstanceEnvironment environment;
    fmi3LogMessageCallback log;
    Mode mode;
    bool solved, linearized, regular; /* the last two concern the slopes and the factors at the solution */
    double *values, *direction;       /* by value reference */
    double *guess, *trial, *work, *excess, *residual_slopes, *result_slopes;
    double *factors, *row_scale, *step, *next, *previous;
    int *pivots;
} Instance;

BEGIN_PRIVATE

extern const Model ocp_model;

/* newton.c */
bool ocp_factorize(Instance *self, const System *system, const double *point);
void ocp_back_substitute(const Instance *self, int n, double *vector);
bool ocp_newton(Instance *self, const System *system, double *point, bool damped);

/* lifecycle.c */
fmi3Status ocp_expect(const Instance *self, Mode mode, const char *function);

/* evaluation.c */
fmi3Status ocp_fail(const Instance *self, const char *format, ...);
void ocp_call(Instance *self, Function *function, const double *point, double *result);
fmi3Status ocp_update(Instance *self);
fmi3Status ocp_check_start(Instance *self);
fmi3Status ocp_differentiate(Instance *self);

END_PRIVATE

#endif
