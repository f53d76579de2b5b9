/* An instance's life: the order of calls, the checks on what it is given, and its saved states. */

#include "instance.h"

#include <float.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define VARIABLE_COUNT (sizeof VARIABLES / sizeof *VARIABLES)
#define BEFORE_STEPPING (INSTANTIATED | INITIALIZING)

/* The physics, compiled from entries.py. */
void fwsim_start(double *memory);
void fwsim_advance(double *memory, double step_s);

bool fail(Instance *instance, const char *format, ...) {
    if (!instance) return false;
    char message[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    instance->state.mode = FAILED;
    if (instance->logger) log_error(instance, message);
    return false;
}

bool unsupported(Instance *instance, const char *function) {
    return fail(instance, "this FMU does not support %s", function);
}

bool none_of_this_type(Instance *instance, const char *function, size_t count) {
    return count == 0 || fail(instance, "%s: every variable of this FMU is a 64-bit float", function);
}

static bool present(Instance *instance, bool pointers_are_set) {
    return instance && (pointers_are_set || fail(instance, "an argument is a null pointer"));
}

static const char *when(Mode mode) {
    switch (mode) {
    case INSTANTIATED: return "before initialization";
    case INITIALIZING: return "during initialization";
    case STEPPING: return "after initialization";
    case TERMINATED: return "after termination";
    default: return "after an error; reset the FMU, or restore a saved state";
    }
}

static bool may(Instance *instance, unsigned modes, const char *action) {
    if (!instance) return false;
    Mode mode = instance->state.mode;
    return (mode & modes) || fail(instance, "cannot %s %s", action, when(mode));
}

Instance *instantiate(const char *name, const char *token, bool co_simulation, void (*logger)(void),
                      void *environment) {
    name = name ? name : "";
    Instance *instance = malloc(sizeof(Instance) + strlen(name) + 1);
    if (!instance) return NULL;
    strcpy(instance->name, name);
    instance->logger = logger;
    instance->environment = environment;
    reset(instance);
    if (!co_simulation) {
        fail(instance, "this FMU supports only co-simulation");
    } else if (!token || strcmp(token, TOKEN) != 0) {
        fail(instance, "the model description belongs to another FMU than this library, which is " TOKEN);
    } else {
        return instance;
    }
    free(instance);
    return NULL;
}

bool reset(Instance *instance) {
    if (!instance) return false;
    instance->state = (State){.mode = INSTANTIATED, .stop_time = INFINITY, .last_step = INFINITY};
    memcpy(instance->state.memory, FIXED, sizeof FIXED);
    for (size_t k = 0; k < VARIABLE_COUNT; k++)
        instance->state.memory[VARIABLES[k].place] = VARIABLES[k].start;
    return true;
}

/* FlywheelSpec's rules between fields. Parameters are set one by one, so these wait until all are needed. */
static bool parameters_agree(Instance *instance) {
    const double *memory = instance->state.memory;
    double low = memory[AT_RPM_MIN], high = memory[AT_RPM_MAX], base = memory[AT_RPM_BASE];
    double apparent = memory[AT_APPARENT_KVA], rating = memory[AT_RATED_POWER_KW];
    if (low >= high) return fail(instance, "rpm_min (%g) must be below rpm_max (%g)", low, high);
    if (base > high) return fail(instance, "rpm_base (%g) must not be above rpm_max (%g)", base, high);
    if (base > 0 && low == 0)
        return fail(instance, "rpm_base needs an rpm_min above 0: at rest the power limit would stay 0");
    if (apparent > 0 && apparent < rating)
        return fail(instance, "apparent_kva (%g) is below rated_power_kw (%g)", apparent, rating);
    return true;
}

static bool outputs_are_finite(Instance *instance) {
    for (const Variable *variable = VARIABLES; variable < VARIABLES + VARIABLE_COUNT; variable++) {
        if (variable->causality == OUTPUT && !isfinite(instance->state.memory[variable->place]))
            return fail(instance, "%s is not finite: a parameter or the step is too large or too small",
                        variable->name);
    }
    return true;
}

static bool start(Instance *instance) {
    if (!parameters_agree(instance)) return false;
    fwsim_start(instance->state.memory);
    return outputs_are_finite(instance);
}

bool set_times(Instance *instance, double start, bool stop_defined, double stop) {
    if (!may(instance, BEFORE_STEPPING, "set the start time")) return false;
    if (!isfinite(start)) return fail(instance, "the start time must be a finite number, not %g", start);
    if (stop_defined && !(stop >= start))
        return fail(instance, "the stop time must not be before the start time, but is %.15g s", stop);
    instance->state.memory[AT_TIME] = start;
    instance->state.stop_time = stop_defined ? stop : INFINITY;
    return true;
}

bool enter_initialization(Instance *instance) {
    if (!may(instance, INSTANTIATED, "enter initialization")) return false;
    instance->state.mode = INITIALIZING;
    return true;
}

bool exit_initialization(Instance *instance) {
    if (!may(instance, INITIALIZING, "exit initialization") || !start(instance)) return false;
    instance->state.mode = STEPPING;
    return true;
}

/* How far an importer's rounding may put a time off: never so far that a whole step could hide in it. */
static double slack(const State *state, double time, double step) {
    double shortest = step > 0 && step < state->last_step ? step : state->last_step;
    double usual = 1e-3 * step + 1e-12 * fabs(time) + 1e-9;
    return (usual < 0.1 * shortest ? usual : 0.1 * shortest) + 2 * DBL_EPSILON * fabs(time);
}

bool do_step(Instance *instance, double time, double step) {
    if (!may(instance, STEPPING, "step")) return false;
    double *memory = instance->state.memory;
    if (!isfinite(step) || step < 0)
        return fail(instance, "a step must be finite and at least 0, not %g", step);
    /* A step that is repeated or left out would falsify the energy. */
    if (!isfinite(time) || fabs(time - memory[AT_TIME]) > slack(&instance->state, time, step))
        return fail(instance, "the step starts at %.15g s, but the flywheel is at %.15g s", time,
                    memory[AT_TIME]);
    if (time + step - instance->state.stop_time > slack(&instance->state, time + step, step))
        return fail(instance, "the step ends at %.15g s, after the stop time of %.15g s", time + step,
                    instance->state.stop_time);
    if (step > 0) {
        fwsim_advance(memory, step);
        instance->state.last_step = step;
    }
    memory[AT_TIME] = time + step;
    return outputs_are_finite(instance);
}

bool terminate(Instance *instance) {
    if (!instance) return false;
    /* Importers terminate as they clean up after an error, and a second error would hide the first. */
    if (instance->state.mode != FAILED) instance->state.mode = TERMINATED;
    return true;
}

static const Variable *find(Instance *instance, unsigned reference) {
    if (reference < VARIABLE_COUNT) return &VARIABLES[reference];
    fail(instance, "no variable has the value reference %u", reference);
    return NULL;
}

bool get_values(Instance *instance, const unsigned references[], size_t count, double values[]) {
    if (!present(instance, count == 0 || (references && values))) return false;
    for (size_t k = 0; k < count; k++) {
        const Variable *variable = find(instance, references[k]);
        if (!variable) return false;
        bool follows_parameters = variable->causality == OUTPUT && (instance->state.mode & BEFORE_STEPPING);
        if (follows_parameters && !start(instance)) return false;
        values[k] = instance->state.memory[variable->place];
    }
    return true;
}

static bool set_value(Instance *instance, const Variable *variable, double value) {
    double *place = &instance->state.memory[variable->place];
    if (variable->causality != INPUT && variable->causality != PARAMETER)
        return fail(instance, "%s is neither an input nor a parameter, so it cannot be set", variable->name);
    if (!(value >= variable->low && value <= variable->high))
        return fail(instance, "%s must be %s, not %.15g", variable->name, variable->allowed, value);
    if (variable->causality == PARAMETER && instance->state.mode == STEPPING && value != *place)
        return fail(instance, "the parameter %s cannot change after initialization", variable->name);
    *place = value;
    return true;
}

bool set_values(Instance *instance, const unsigned references[], size_t count, const double values[]) {
    if (!may(instance, BEFORE_STEPPING | STEPPING, "set a variable")) return false;
    if (!present(instance, count == 0 || (references && values))) return false;
    for (size_t k = 0; k < count; k++) {
        const Variable *variable = find(instance, references[k]);
        if (!variable || !set_value(instance, variable, values[k])) return false;
    }
    return true;
}

/* The standard lets an importer hand an earlier saved state back, to be overwritten. */
bool save_state(Instance *instance, void **saved) {
    if (!present(instance, saved)) return false;
    if (!*saved && !(*saved = malloc(sizeof(State)))) return fail(instance, "out of memory");
    memcpy(*saved, &instance->state, sizeof(State));
    return true;
}

bool restore_state(Instance *instance, const void *saved) {
    if (!present(instance, saved)) return false;
    memcpy(&instance->state, saved, sizeof(State));
    return true;
}

bool free_state(void **saved) {
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return true;
}

typedef struct {
    char token[40];
    State state;
    uint64_t checksum;
} Serialized;

/* FNV-1a. */
static uint64_t checksum(const State *state) {
    const unsigned char *bytes = (const unsigned char *)state;
    uint64_t hash = 0xcbf29ce484222325;
    for (size_t k = 0; k < sizeof *state; k++) hash = (hash ^ bytes[k]) * 0x100000001b3;
    return hash;
}

bool serialized_size(Instance *instance, size_t *size) {
    if (!present(instance, size)) return false;
    *size = sizeof(Serialized);
    return true;
}

bool serialize(Instance *instance, const void *saved, void *bytes, size_t size) {
    if (!present(instance, saved && bytes)) return false;
    if (size < sizeof(Serialized))
        return fail(instance, "a serialized state needs %zu bytes, not %zu", sizeof(Serialized), size);
    Serialized whole = {TOKEN, *(const State *)saved, checksum(saved)};
    memcpy(bytes, &whole, sizeof whole);
    return true;
}

bool deserialize(Instance *instance, const void *bytes, size_t size, void **saved) {
    Serialized whole;
    if (!present(instance, bytes && saved)) return false;
    if (size < sizeof whole)
        return fail(instance, "a serialized state has %zu bytes, not %zu", sizeof whole, size);
    memcpy(&whole, bytes, sizeof whole);
    if (memcmp(whole.token, TOKEN, sizeof TOKEN) != 0)
        return fail(instance, "the serialized state does not come from this FMU");
    if (whole.checksum != checksum(&whole.state)) return fail(instance, "the serialized state is damaged");
    if (!(*saved = malloc(sizeof(State)))) return fail(instance, "out of memory");
    memcpy(*saved, &whole.state, sizeof(State));
    return true;
}
