// The plain C models of tests/e2e/test_c.py: a counter, which `model` may make misuse the interface.

#include <devsbridge/devsbridge.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/// Sends the sum of its inputs once a period.
typedef struct Counter {
    double period;
    double next;
    int64_t sum;
    devsbridge_grid resolution;
    /// If defined, it is sent in place of the sum.
    devsbridge_value forged;
    size_t port;
} Counter;

static devsbridge_error* next_time(void* state, double* time) {
    *time = ((const Counter*)state)->next;
    return NULL;
}

static devsbridge_error* output(void* state, double time, devsbridge_outputs* outputs) {
    const Counter* counter = state;
    const devsbridge_value sum = {.type = DEVSBRIDGE_INT, .as.integer = counter->sum};
    (void)time;
    return devsbridge_outputs_send(outputs, counter->port,
                                   counter->forged.type == DEVSBRIDGE_UNDEFINED ? sum : counter->forged);
}

static devsbridge_error* transition(void* state, const devsbridge_step* step) {
    Counter* counter = state;
    if (devsbridge_step_imminent(step)) {
        counter->next = devsbridge_snap(counter->resolution, devsbridge_step_time(step) + counter->period);
    }
    for (size_t index = 0; index < devsbridge_step_input_count(step); ++index) {
        size_t port = 0;
        devsbridge_value value;
        int64_t number = 0;
        devsbridge_error* error = devsbridge_step_input(step, index, &port, &value);
        if (error != NULL) {
            return error;
        }
        if (!devsbridge_value_int(value, &number)) {
            return devsbridge_step_undecodable(step, index, "int64_t", "it is not a whole number");
        }
        counter->sum += number;
    }
    return NULL;
}

static devsbridge_error* finish(void* state) {
    printf("finished with %ld\n", (long)((const Counter*)state)->sum);
    return NULL;
}

static devsbridge_error* snapshot(void* state, devsbridge_bytes* bytes) {
    *bytes = (devsbridge_bytes){state, sizeof(Counter)};
    return NULL;
}

static devsbridge_error* restore(void* state, devsbridge_bytes bytes) {
    if (bytes.size != sizeof(Counter)) {
        return devsbridge_error_new("this is not a snapshot of a counter");
    }
    memcpy(state, bytes.data, bytes.size);
    return NULL;
}

static void destroy(void* state) {
    puts("destroyed");
    free(state);
}

/// The table as a later header might have it.
typedef struct Newer {
    devsbridge_engine engine;
    void (*added)(void* state);
} Newer;

static void misuse(const char* how, Counter* counter, Newer* table) {
    if (strcmp(how, "no-size") == 0) {
        table->engine.size = 0;
    } else if (strcmp(how, "newer-header") == 0) {
        table->engine.size = sizeof *table;
    } else if (strcmp(how, "newer-feature") == 0) {
        table->engine.size = sizeof *table;
        table->added = destroy;
    } else if (strcmp(how, "no-output") == 0) {
        table->engine.output = NULL;
    } else if (strcmp(how, "no-restore") == 0) {
        table->engine.restore = NULL;
    } else if (strcmp(how, "bad-port") == 0) {
        counter->port = 1;
    } else if (strcmp(how, "bad-type") == 0) {
        counter->forged.type = 99;
    } else if (strcmp(how, "bad-text") == 0) {
        counter->forged = (devsbridge_value){.type = DEVSBRIDGE_STRING, .as.bytes = {"\xff", 1}};
    } else if (strcmp(how, "bad-json") == 0) {
        counter->forged = (devsbridge_value){.type = DEVSBRIDGE_JSON, .as.bytes = {"{", 1}};
    } else if (strcmp(how, "null-data") == 0) {
        counter->forged = (devsbridge_value){.type = DEVSBRIDGE_BYTES, .as.bytes = {NULL, 3}};
    }
}

static devsbridge_error* load(void* context, devsbridge_setup* setup) {
    const char* model = devsbridge_setup_model(setup);
    devsbridge_value period = {.type = DEVSBRIDGE_DOUBLE, .as.real = 1};
    bool found = false;
    (void)context;
    devsbridge_error* error = devsbridge_setup_param(setup, "period", DEVSBRIDGE_DOUBLE, &period, &found);
    if (error == NULL) {
        error = devsbridge_setup_input(setup, strcmp(model, "null-name") == 0 ? NULL : "in", DEVSBRIDGE_ANY, NULL);
    }
    if (error == NULL) {
        error = devsbridge_setup_output(setup, "sum", DEVSBRIDGE_ANY, NULL);
    }
    if (error != NULL || strcmp(model, "no-engine") == 0) {
        return error;
    }
    Counter* counter = malloc(sizeof *counter);
    if (counter == NULL) {
        return devsbridge_error_new("out of memory");
    }
    *counter = (Counter){.period = period.as.real, .resolution = devsbridge_setup_resolution(setup)};
    Newer table = {.engine = {.size = sizeof table.engine,
                              .next_time = next_time,
                              .output = output,
                              .transition = transition,
                              .finish = finish,
                              .snapshot = snapshot,
                              .restore = restore,
                              .destroy = destroy}};
    misuse(model, counter, &table);
    error = devsbridge_setup_engine(setup, &table.engine, counter);
    if (error != NULL) {
        free(counter);
    }
    return error;
}

int main(void) { return devsbridge_serve(load, NULL); }
