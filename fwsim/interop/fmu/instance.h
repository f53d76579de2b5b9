/* One flywheel as FMI 2 and FMI 3 both see it. A function that returns false has logged why. */

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum { INDEPENDENT, INPUT, OUTPUT, PARAMETER } Causality;

typedef struct {
    const char *name;
    Causality causality;
    size_t place;
    double start, low, high;
    const char *allowed;
} Variable;

/* Written for each FMU by description.py: TOKEN, MEMORY_SIZE, VARIABLES, AT_NAME for each one's place,
   and FIXED, the memory with only the loss curves in it. */
#include "model.h"

typedef enum { INSTANTIATED = 1, INITIALIZING = 2, STEPPING = 4, TERMINATED = 8, FAILED = 16 } Mode;

/* All that changes. It has no pointers, so a copy of its bytes is a saved state. */
typedef struct {
    uint64_t mode;
    double stop_time, last_step; /* Each is infinite if there is none. */
    double memory[MEMORY_SIZE]; /* The record MEMORY of entries.py. */
} State;

typedef struct {
    State state;
    void (*logger)(void); /* The importer's, whose true type only log_error knows. */
    void *environment;
    char name[];
} Instance;

/* Each version of the standard defines this. */
void log_error(const Instance *instance, const char *message);

/* Log the cause, and refuse to go on until a reset or a restored state. */
bool fail(Instance *instance, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool unsupported(Instance *instance, const char *function);
bool none_of_this_type(Instance *instance, const char *function, size_t count);

Instance *instantiate(const char *name, const char *token, bool co_simulation, void (*logger)(void),
                      void *environment);
bool reset(Instance *instance);
bool set_times(Instance *instance, double start, bool stop_defined, double stop);
bool enter_initialization(Instance *instance);
bool exit_initialization(Instance *instance);
bool do_step(Instance *instance, double time, double step);
bool terminate(Instance *instance);

bool get_values(Instance *instance, const unsigned references[], size_t count, double values[]);
bool set_values(Instance *instance, const unsigned references[], size_t count, const double values[]);

bool save_state(Instance *instance, void **saved);
bool restore_state(Instance *instance, const void *saved);
bool free_state(void **saved);
bool serialized_size(Instance *instance, size_t *size);
bool serialize(Instance *instance, const void *saved, void *bytes, size_t size);
bool deserialize(Instance *instance, const void *bytes, size_t size, void **saved);
