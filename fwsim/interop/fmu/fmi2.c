/* The functions of FMI 2.0 for co-simulation. */

#include "fmi2Functions.h"
#include "instance.h"

/* The logger takes a format. No message holds a percent sign or any text of the importer's. */
void log_error(const Instance *instance, const char *message) {
    fmi2CallbackLogger logger = (fmi2CallbackLogger)instance->logger;
    logger(instance->environment, instance->name, fmi2Error, "logStatusError", message);
}

static fmi2Status status(bool ok) { return ok ? fmi2OK : fmi2Error; }

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

/* Errors are always logged, and nothing else ever is. */
fmi2Status fmi2SetDebugLogging(fmi2Component, fmi2Boolean, size_t, const fmi2String[]) { return fmi2OK; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean, fmi2Boolean) {
    fmi2CallbackFunctions given = callbacks ? *callbacks : (fmi2CallbackFunctions){0};
    return instantiate(name, guid, type == fmi2CoSimulation, (void (*)(void))given.logger,
                       given.componentEnvironment);
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean, fmi2Real, fmi2Real start,
                               fmi2Boolean stop_defined, fmi2Real stop) {
    return status(set_times(c, start, stop_defined, stop));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return status(enter_initialization(c)); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return status(exit_initialization(c)); }
fmi2Status fmi2Terminate(fmi2Component c) { return status(terminate(c)); }
fmi2Status fmi2Reset(fmi2Component c) { return status(reset(c)); }

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean) {
    return status(do_step(c, time, step));
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    return status(get_values(c, references, count, values));
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    return status(set_values(c, references, count, values));
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved) { return status(save_state(c, saved)); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) { return status(restore_state(c, saved)); }
fmi2Status fmi2FreeFMUstate(fmi2Component, fmi2FMUstate *saved) { return status(free_state(saved)); }

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate, size_t *size) {
    return status(serialized_size(c, size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[], size_t size) {
    return status(serialize(c, saved, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *saved) {
    return status(deserialize(c, bytes, size, saved));
}

/* The standard's answer for a status that is not available is fmi2Discard. */
fmi2Status fmi2GetStatus(fmi2Component, const fmi2StatusKind, fmi2Status *) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(fmi2Component, const fmi2StatusKind, fmi2Integer *) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(fmi2Component, const fmi2StatusKind, fmi2String *) { return fmi2Discard; }

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    if (!c || !value || kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = ((Instance *)c)->state.memory[AT_TIME];
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component, const fmi2StatusKind kind, fmi2Boolean *value) {
    if (!value || kind != fmi2Terminated) return fmi2Discard;
    *value = fmi2False;
    return fmi2OK;
}

/* An importer expects to find every function of the standard, whether the FMU has a use for it or not. */

typedef const fmi2ValueReference *References;

#define NO_VARIABLES_OF(Type)                                                                       \
    fmi2Status fmi2Get##Type(fmi2Component c, References, size_t count, fmi2##Type *) {             \
        return status(none_of_this_type(c, __func__, count));                                       \
    }                                                                                               \
    fmi2Status fmi2Set##Type(fmi2Component c, References, size_t count, const fmi2##Type *) {       \
        return status(none_of_this_type(c, __func__, count));                                       \
    }

#define UNSUPPORTED(name, ...)                                                                      \
    fmi2Status name(fmi2Component c __VA_OPT__(, ) __VA_ARGS__) { return status(unsupported(c, __func__)); }

NO_VARIABLES_OF(Integer)
NO_VARIABLES_OF(Boolean)
NO_VARIABLES_OF(String)
UNSUPPORTED(fmi2CancelStep)
UNSUPPORTED(fmi2GetDirectionalDerivative, References, size_t, References, size_t, const double *, double *)
UNSUPPORTED(fmi2SetRealInputDerivatives, References, size_t, const fmi2Integer *, const double *)
UNSUPPORTED(fmi2GetRealOutputDerivatives, References, size_t, const fmi2Integer *, double *)
