/* FMI 2.0 co-simulation of a model whose modes decay apart. A step is exact for powers that are constant over it.
   The value references count the inputs, and then the outputs. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include "model.h"

#ifdef _WIN32
#define API __declspec(dllexport)
#else
#define API __attribute__((visibility("default")))
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3 };
typedef struct { double power[INPUTS], state[STATES]; } Model;

API const char *fmi2GetTypesPlatform(void) { return "default"; }
API const char *fmi2GetVersion(void) { return "2.0"; }

API void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources, const void *callbacks,
                          int visible, int logging) {
    return type == 1 && guid && !strcmp(guid, GUID) ? calloc(1, sizeof(Model)) : NULL;
}

API void fmi2FreeInstance(Model *m) { free(m); }
API int fmi2Reset(Model *m) { memset(m, 0, sizeof(Model)); return OK; }
API int fmi2SetDebugLogging(Model *m, int on, size_t n, const char *const categories[]) { return OK; }
API int fmi2SetupExperiment(Model *m, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return OK;
}
API int fmi2EnterInitializationMode(Model *m) { return OK; }
API int fmi2ExitInitializationMode(Model *m) { return OK; }
API int fmi2Terminate(Model *m) { return OK; }

API int fmi2SetReal(Model *m, const unsigned references[], size_t n, const double values[]) {
    for (size_t j = 0; j < n; j++) {
        if (references[j] >= INPUTS) return FAILED;
        m->power[references[j]] = values[j];
    }
    return OK;
}

API int fmi2GetReal(Model *m, const unsigned references[], size_t n, double values[]) {
    for (size_t j = 0; j < n; j++) {
        unsigned reference = references[j];
        if (reference >= INPUTS + OUTPUTS) return FAILED;
        values[j] = reference < INPUTS ? m->power[reference] : 0;
        for (int k = 0; reference >= INPUTS && k < STATES; k++)
            values[j] += C[(reference - INPUTS) * STATES + k] * m->state[k];
    }
    return OK;
}

API int fmi2DoStep(Model *m, double time, double step, int is_final) {
    if (!(step >= 0)) return FAILED;
    for (int k = 0; k < STATES; k++) {
        double drive = 0;
        for (int i = 0; i < INPUTS; i++) drive += B[k * INPUTS + i] * m->power[i];
        m->state[k] += (m->state[k] - drive / RATES[k]) * expm1(-RATES[k] * step);
    }
    return OK;
}

API int fmi2GetFMUstate(Model *m, Model **saved) {
    if (!*saved && !(*saved = malloc(sizeof(Model)))) return FAILED;
    **saved = *m;
    return OK;
}
API int fmi2SetFMUstate(Model *m, Model *saved) { *m = *saved; return OK; }
API int fmi2FreeFMUstate(Model *m, Model **saved) { free(*saved); *saved = NULL; return OK; }

/* The model has no variables of other types, and none of the other optional abilities. */
#define NO_VARIABLES(name) API int name(Model *m, const unsigned r[], size_t n, void *v) { return n ? FAILED : OK; }
NO_VARIABLES(fmi2GetInteger) NO_VARIABLES(fmi2GetBoolean) NO_VARIABLES(fmi2GetString)
NO_VARIABLES(fmi2SetInteger) NO_VARIABLES(fmi2SetBoolean) NO_VARIABLES(fmi2SetString)
#define NO_STATUS(name) API int name(Model *m, int kind, void *value) { return DISCARD; }
NO_STATUS(fmi2GetStatus) NO_STATUS(fmi2GetRealStatus) NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus) NO_STATUS(fmi2GetStringStatus)
#define NOT_OFFERED(name) API int name(Model *m) { return FAILED; }
NOT_OFFERED(fmi2SerializedFMUstateSize) NOT_OFFERED(fmi2SerializeFMUstate) NOT_OFFERED(fmi2DeSerializeFMUstate)
NOT_OFFERED(fmi2GetDirectionalDerivative) NOT_OFFERED(fmi2SetRealInputDerivatives)
NOT_OFFERED(fmi2GetRealOutputDerivatives) NOT_OFFERED(fmi2CancelStep)
