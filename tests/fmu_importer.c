/* An FMI 2 importer without Python: `importer LIBRARY GUID`. For each line "COMMAND_KW STEP_S" that it reads,
   it prints power_kw, energy_kwh, soc and rpm. */

#include <stdio.h>

#include "fmi2Functions.h"

#ifdef _WIN32
#include <windows.h>
#define OPEN(path) LoadLibraryA(path)
#define CALL(name) ((name##TYPE *)GetProcAddress(library, #name))
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_NOW)
#define CALL(name) ((name##TYPE *)dlsym(library, #name))
#endif

static void print_error(void *environment, fmi2String name, fmi2Status status, fmi2String category,
                        fmi2String message, ...) {
    fprintf(stderr, "%s\n", message);
}

int main(int count, char **arguments) {
    void *library = count == 3 ? OPEN(arguments[1]) : NULL;
    if (!library) return 2;
    fmi2CallbackFunctions callbacks = {.logger = print_error};
    fmi2Component wheel =
        CALL(fmi2Instantiate)("wheel", fmi2CoSimulation, arguments[2], "", &callbacks, 0, 0);
    if (CALL(fmi2EnterInitializationMode)(wheel) || CALL(fmi2ExitInitializationMode)(wheel)) return 1;

    const fmi2ValueReference input = 1, outputs[] = {3, 5, 6, 7};
    double time = 0, command, step, values[4];
    while (scanf("%lf %lf", &command, &step) == 2) {
        if (CALL(fmi2SetReal)(wheel, &input, 1, &command) || CALL(fmi2DoStep)(wheel, time, step, 1)) return 1;
        CALL(fmi2GetReal)(wheel, outputs, 4, values);
        printf("%.17g %.17g %.17g %.17g\n", values[0], values[1], values[2], values[3]);
        time += step;
    }
    CALL(fmi2FreeInstance)(wheel);
    return 0;
}
