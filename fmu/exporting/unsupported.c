/* The rest of FMI 3. Importers look up every function, so each must exist. */
#include "runtime.h"

#define REFERENCES const fmi3ValueReference references[], size_t count

#define UNSUPPORTED(name, ...) \
    fmi3Status name(__VA_ARGS__) { return ocp_fail(instance, "This FMU does not support %s.", __func__); }

/* Asking for none of them is no error. */
#define NO_SUCH_VARIABLES(name, ...)                                                           \
    fmi3Status name(fmi3Instance instance, REFERENCES, __VA_ARGS__) {                          \
        return count ? ocp_fail(instance, "%s: all variables are Float64.", __func__) : fmi3OK; \
    }

#define OTHER_TYPE(type)                                                   \
    NO_SUCH_VARIABLES(fmi3Get##type, fmi3##type values[], size_t n_values) \
    NO_SUCH_VARIABLES(fmi3Set##type, const fmi3##type values[], size_t n_values)

OTHER_TYPE(Float32)
OTHER_TYPE(Int8)
OTHER_TYPE(UInt8)
OTHER_TYPE(Int16)
OTHER_TYPE(UInt16)
OTHER_TYPE(Int32)
OTHER_TYPE(UInt32)
OTHER_TYPE(Int64)
OTHER_TYPE(UInt64)
OTHER_TYPE(Boolean)
OTHER_TYPE(String)
NO_SUCH_VARIABLES(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t n_values)
NO_SUCH_VARIABLES(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t n_values)
NO_SUCH_VARIABLES(fmi3GetClock, fmi3Clock values[])
NO_SUCH_VARIABLES(fmi3SetClock, const fmi3Clock values[])
NO_SUCH_VARIABLES(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
NO_SUCH_VARIABLES(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
                  fmi3IntervalQualifier qualifiers[])
NO_SUCH_VARIABLES(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
NO_SUCH_VARIABLES(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NO_SUCH_VARIABLES(fmi3GetShiftDecimal, fmi3Float64 shifts[])
NO_SUCH_VARIABLES(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NO_SUCH_VARIABLES(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
NO_SUCH_VARIABLES(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])

UNSUPPORTED(fmi3GetNumberOfVariableDependencies, fmi3Instance instance, fmi3ValueReference of, size_t *count)
UNSUPPORTED(fmi3GetVariableDependencies, fmi3Instance instance, fmi3ValueReference of, size_t elements[],
            fmi3ValueReference sources[], size_t source_elements[], fmi3DependencyKind kinds[], size_t count)
UNSUPPORTED(fmi3GetFMUState, fmi3Instance instance, fmi3FMUState *state)
UNSUPPORTED(fmi3SetFMUState, fmi3Instance instance, fmi3FMUState state)
UNSUPPORTED(fmi3FreeFMUState, fmi3Instance instance, fmi3FMUState *state)
UNSUPPORTED(fmi3SerializedFMUStateSize, fmi3Instance instance, fmi3FMUState state, size_t *size)
UNSUPPORTED(fmi3SerializeFMUState, fmi3Instance instance, fmi3FMUState state, fmi3Byte bytes[], size_t size)
UNSUPPORTED(fmi3DeserializeFMUState, fmi3Instance instance, const fmi3Byte bytes[], size_t size,
            fmi3FMUState *state)
UNSUPPORTED(fmi3GetAdjointDerivative, fmi3Instance instance, REFERENCES, const fmi3ValueReference knowns[],
            size_t n_knowns, const fmi3Float64 seed[], size_t n_seed, fmi3Float64 values[], size_t n_values)
UNSUPPORTED(fmi3EnterConfigurationMode, fmi3Instance instance)
UNSUPPORTED(fmi3ExitConfigurationMode, fmi3Instance instance)
UNSUPPORTED(fmi3EvaluateDiscreteStates, fmi3Instance instance)
UNSUPPORTED(fmi3EnterStepMode, fmi3Instance instance)
UNSUPPORTED(fmi3GetOutputDerivatives, fmi3Instance instance, REFERENCES, const fmi3Int32 orders[],
            fmi3Float64 values[], size_t n_values)
UNSUPPORTED(fmi3DoStep, fmi3Instance instance, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_return,
            fmi3Boolean *event, fmi3Boolean *terminate, fmi3Boolean *early, fmi3Float64 *reached)
UNSUPPORTED(fmi3ActivateModelPartition, fmi3Instance instance, fmi3ValueReference clock, fmi3Float64 time)

static fmi3Instance refuse(fmi3InstanceEnvironment environment, fmi3LogMessageCallback log) {
    const Instance blank = {.environment = environment, .log = log};
    ocp_fail(&blank, "This FMU supports only Model Exchange.");
    return NULL;
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging, fmi3Boolean events,
                                         fmi3Boolean early, REFERENCES, fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    return refuse(environment, log);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment,
                                               fmi3LogMessageCallback log, fmi3ClockUpdateCallback update,
                                               fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    return refuse(environment, log);
}
