/* The functions of FMI 3.0 for co-simulation. */

#include "fmi3Functions.h"
#include "instance.h"

typedef const fmi3ValueReference *References;

void log_error(const Instance *instance, const char *message) {
    fmi3LogMessageCallback logger = (fmi3LogMessageCallback)instance->logger;
    logger(instance->environment, fmi3Error, "logStatusError", message);
}

static fmi3Status status(bool ok) { return ok ? fmi3OK : fmi3Error; }

const char *fmi3GetVersion(void) { return fmi3Version; }

/* Errors are always logged, and nothing else ever is. */
fmi3Status fmi3SetDebugLogging(fmi3Instance, bool, size_t, const fmi3String[]) { return fmi3OK; }

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String, bool, bool,
                                         bool event_mode, bool, References, size_t,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback) {
    Instance *instance = instantiate(name, token, true, (void (*)(void))logger, environment);
    if (!event_mode) return instance;
    unsupported(instance, "event mode");
    free(instance);
    return NULL;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String, bool, bool,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback logger) {
    return instantiate(name, token, false, (void (*)(void))logger, environment);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String, bool, bool,
                                               fmi3InstanceEnvironment environment,
                                               fmi3LogMessageCallback logger, fmi3ClockUpdateCallback,
                                               fmi3LockPreemptionCallback, fmi3UnlockPreemptionCallback) {
    return instantiate(name, token, false, (void (*)(void))logger, environment);
}

void fmi3FreeInstance(fmi3Instance c) { free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, bool, double, double start, bool stop_defined,
                                       double stop) {
    return status(enter_initialization(c) && set_times(c, start, stop_defined, stop));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return status(exit_initialization(c)); }
fmi3Status fmi3Terminate(fmi3Instance c) { return status(terminate(c)); }
fmi3Status fmi3Reset(fmi3Instance c) { return status(reset(c)); }

fmi3Status fmi3DoStep(fmi3Instance c, double time, double step, bool, bool *has_event, bool *must_terminate,
                      bool *returned_early, double *reached) {
    bool ok = do_step(c, time, step);
    if (has_event) *has_event = false;
    if (must_terminate) *must_terminate = false;
    if (returned_early) *returned_early = false;
    if (reached && c) *reached = ((Instance *)c)->state.memory[AT_TIME];
    return status(ok);
}

static bool one_value_each(Instance *instance, size_t count, size_t value_count) {
    return count == value_count || fail(instance, "%zu variables cannot have %zu values", count, value_count);
}

fmi3Status fmi3GetFloat64(fmi3Instance c, References references, size_t count, double values[],
                          size_t value_count) {
    return status(one_value_each(c, count, value_count) && get_values(c, references, count, values));
}

fmi3Status fmi3SetFloat64(fmi3Instance c, References references, size_t count, const double values[],
                          size_t value_count) {
    return status(one_value_each(c, count, value_count) && set_values(c, references, count, values));
}

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *saved) { return status(save_state(c, saved)); }
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState saved) { return status(restore_state(c, saved)); }
fmi3Status fmi3FreeFMUState(fmi3Instance, fmi3FMUState *saved) { return status(free_state(saved)); }

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState, size_t *size) {
    return status(serialized_size(c, size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState saved, fmi3Byte bytes[], size_t size) {
    return status(serialize(c, saved, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *saved) {
    return status(deserialize(c, bytes, size, saved));
}

/* An importer expects to find every function of the standard, whether the FMU has a use for it or not. */

#define NO_VARIABLES(name, ...)                                                                     \
    fmi3Status name(fmi3Instance c, References, size_t count, __VA_ARGS__) {                        \
        return status(none_of_this_type(c, __func__, count));                                       \
    }

#define NO_VARIABLES_OF(Type)                                                                       \
    NO_VARIABLES(fmi3Get##Type, fmi3##Type *, size_t)                                               \
    NO_VARIABLES(fmi3Set##Type, const fmi3##Type *, size_t)

#define UNSUPPORTED(name, ...)                                                                      \
    fmi3Status name(fmi3Instance c __VA_OPT__(, ) __VA_ARGS__) { return status(unsupported(c, __func__)); }

NO_VARIABLES_OF(Float32)
NO_VARIABLES_OF(Int8)
NO_VARIABLES_OF(UInt8)
NO_VARIABLES_OF(Int16)
NO_VARIABLES_OF(UInt16)
NO_VARIABLES_OF(Int32)
NO_VARIABLES_OF(UInt32)
NO_VARIABLES_OF(Int64)
NO_VARIABLES_OF(UInt64)
NO_VARIABLES_OF(Boolean)
NO_VARIABLES_OF(String)
NO_VARIABLES(fmi3GetBinary, size_t *, fmi3Binary *, size_t)
NO_VARIABLES(fmi3SetBinary, const size_t *, const fmi3Binary *, size_t)
NO_VARIABLES(fmi3GetClock, fmi3Clock *)
NO_VARIABLES(fmi3SetClock, const fmi3Clock *)

/* Derivatives and dependencies. */
UNSUPPORTED(fmi3GetDirectionalDerivative, References, size_t, References, size_t, const double *, size_t,
            double *, size_t)
UNSUPPORTED(fmi3GetAdjointDerivative, References, size_t, References, size_t, const double *, size_t,
            double *, size_t)
UNSUPPORTED(fmi3GetOutputDerivatives, References, size_t, const fmi3Int32 *, double *, size_t)
UNSUPPORTED(fmi3GetNumberOfVariableDependencies, fmi3ValueReference, size_t *)
UNSUPPORTED(fmi3GetVariableDependencies, fmi3ValueReference, size_t *, fmi3ValueReference *, size_t *,
            fmi3DependencyKind *, size_t)

/* Other modes, and clocks. */
UNSUPPORTED(fmi3EnterConfigurationMode)
UNSUPPORTED(fmi3ExitConfigurationMode)
UNSUPPORTED(fmi3EnterEventMode)
UNSUPPORTED(fmi3EnterStepMode)
UNSUPPORTED(fmi3EvaluateDiscreteStates)
UNSUPPORTED(fmi3UpdateDiscreteStates, bool *, bool *, bool *, bool *, bool *, double *)
UNSUPPORTED(fmi3GetIntervalDecimal, References, size_t, double *, fmi3IntervalQualifier *)
UNSUPPORTED(fmi3GetIntervalFraction, References, size_t, fmi3UInt64 *, fmi3UInt64 *, fmi3IntervalQualifier *)
UNSUPPORTED(fmi3GetShiftDecimal, References, size_t, double *)
UNSUPPORTED(fmi3GetShiftFraction, References, size_t, fmi3UInt64 *, fmi3UInt64 *)
UNSUPPORTED(fmi3SetIntervalDecimal, References, size_t, const double *)
UNSUPPORTED(fmi3SetIntervalFraction, References, size_t, const fmi3UInt64 *, const fmi3UInt64 *)
UNSUPPORTED(fmi3SetShiftDecimal, References, size_t, const double *)
UNSUPPORTED(fmi3SetShiftFraction, References, size_t, const fmi3UInt64 *, const fmi3UInt64 *)

/* Model exchange and scheduled execution. */
UNSUPPORTED(fmi3EnterContinuousTimeMode)
UNSUPPORTED(fmi3CompletedIntegratorStep, bool, bool *, bool *)
UNSUPPORTED(fmi3SetTime, double)
UNSUPPORTED(fmi3SetContinuousStates, const double *, size_t)
UNSUPPORTED(fmi3GetContinuousStates, double *, size_t)
UNSUPPORTED(fmi3GetContinuousStateDerivatives, double *, size_t)
UNSUPPORTED(fmi3GetNominalsOfContinuousStates, double *, size_t)
UNSUPPORTED(fmi3GetEventIndicators, double *, size_t)
UNSUPPORTED(fmi3GetNumberOfEventIndicators, size_t *)
UNSUPPORTED(fmi3GetNumberOfContinuousStates, size_t *)
UNSUPPORTED(fmi3ActivateModelPartition, fmi3ValueReference, double)
