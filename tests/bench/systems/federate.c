/* HELICS federates of a workload: one of them, or all of them in this process.
 *
 *     federate ring|lockstep|pipeline values|messages|callbacks INDEX|all DOMAINS STEPS CORE_TYPE CORE_OPTIONS
 *
 * Prints a line of JSON for each federate: how many events it received, and when it entered and left execution on the
 * machine's monotonic clock. An event counts only if it has the right value at the right time.
 */

#define _POSIX_C_SOURCE 200809L

#include <helics/helics.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* How many seconds' messages a stage of a pipeline takes for each time request. 30 and 300 are slower. */
#define BATCH 100

typedef enum { RING, LOCKSTEP, PIPELINE, SHAPES } Shape;

typedef enum {
    VALUES,    /* Publications, with a thread that waits in each time request. */
    MESSAGES,  /* Timestamped messages between endpoints, many to a time request. For the pipeline only. */
    CALLBACKS, /* Publications, with the federate called on its core's thread. */
    STYLES
} Style;

typedef struct {
    Shape shape;
    Style style;
    long domains;
    long steps;
    const char* core_type;
    const char* core_options;
} Workload;

typedef struct {
    const Workload* workload;
    long index;
    HelicsFederate handle;
    HelicsInput input;        /* NULL at the head of a pipeline. */
    HelicsPublication output; /* NULL at its tail. */
    HelicsEndpoint endpoint;  /* In place of both, for messages. */
    HelicsError error;        /* Once this is set, HELICS ignores every call that is given it. */
    long events;
    double entered;
    double left;
    pthread_t thread;
} Federate;

/* What a federate asks for when it has no more to do. */
#define DONE HELICS_TIME_MAXTIME

static double monotonic_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static bool has_sender(const Federate* self) { return self->workload->shape != PIPELINE || self->index > 0; }

static bool has_receiver(const Federate* self) {
    return self->workload->shape != PIPELINE || self->index < self->workload->domains - 1;
}

/* The fastest settings found that deliver every event. */
static void tune(Federate* self, HelicsFederateInfo info) {
    const bool has_own_thread = self->workload->style != CALLBACKS;
    helicsFederateInfoSetFlagOption(info, HELICS_FLAG_SINGLE_THREAD_FEDERATE, has_own_thread, &self->error);
    if (self->workload->shape == RING) {
        /* Without this policy a federate is granted the end of the run while the token is still on its way. */
        helicsFederateInfoSetFlagOption(info, HELICS_FLAG_RESTRICTIVE_TIME_POLICY, HELICS_TRUE, &self->error);
        helicsFederateInfoSetFlagOption(info, HELICS_FLAG_EVENT_TRIGGERED, HELICS_TRUE, &self->error);
        /* Holding the token by a delay takes one time request a hop. Waiting out the second would take two. */
        helicsFederateInfoSetTimeProperty(info, HELICS_PROPERTY_TIME_OUTPUT_DELAY, 1.0, &self->error);
    } else {
        helicsFederateInfoSetFlagOption(info, HELICS_FLAG_UNINTERRUPTIBLE, HELICS_TRUE, &self->error);
        helicsFederateInfoSetTimeProperty(info, HELICS_PROPERTY_TIME_PERIOD, 1.0, &self->error);
    }
}

static void name_of(const Federate* self, long offset, char name[static 32]) {
    const long domains = self->workload->domains;
    snprintf(name, 32, "d%ld", (self->index + domains + offset) % domains);
}

/* `core` is NULL for a federate that makes a core of its own. */
static void create(Federate* self, HelicsCore core) {
    char sender[32], name[32], receiver[32];
    name_of(self, -1, sender);
    name_of(self, 0, name);
    name_of(self, +1, receiver);

    HelicsFederateInfo info = helicsCreateFederateInfo();
    helicsFederateInfoSetCoreTypeFromString(info, self->workload->core_type, &self->error);
    if (core) {
        helicsFederateInfoSetCoreName(info, helicsCoreGetIdentifier(core), &self->error);
    } else {
        helicsFederateInfoSetCoreInitString(info, self->workload->core_options, &self->error);
    }
    tune(self, info);
    if (self->workload->style == MESSAGES) {
        self->handle = helicsCreateCombinationFederate(name, info, &self->error);
        self->endpoint = helicsFederateRegisterGlobalTargetedEndpoint(self->handle, name, "", &self->error);
        if (has_receiver(self)) {
            helicsEndpointAddDestinationTarget(self->endpoint, receiver, &self->error);
            /* HELICS sorts an endpoint's queue for each message that comes, so a sender must not run far ahead. Its
             * subscription to the receiver, which never publishes, holds it back. */
            helicsFederateRegisterSubscription(self->handle, receiver, "", &self->error);
        }
        helicsFederateRegisterGlobalPublication(self->handle, name, HELICS_DATA_TYPE_INT, "", &self->error);
    } else {
        self->handle = self->workload->style == CALLBACKS ? helicsCreateCallbackFederate(name, info, &self->error)
                                                          : helicsCreateValueFederate(name, info, &self->error);
        if (has_sender(self)) {
            self->input = helicsFederateRegisterSubscription(self->handle, sender, "", &self->error);
        }
        if (has_receiver(self)) {
            self->output =
                helicsFederateRegisterGlobalPublication(self->handle, name, HELICS_DATA_TYPE_INT, "", &self->error);
        }
    }
    helicsFederateInfoFree(info);
}

static bool received(Federate* self, long number) {
    return self->input && helicsInputIsUpdated(self->input) &&
           helicsInputGetInteger(self->input, &self->error) == number;
}

static void publish(Federate* self, long number) {
    if (self->output && number <= self->workload->steps) {
        helicsPublicationPublishInteger(self->output, number, &self->error);
    }
}

/* Hop n carries the number n, and arrives at time n. */
static HelicsTime pass_token(Federate* self, HelicsTime now) {
    const Workload* workload = self->workload;
    long hop = (self->index > 0 ? self->index : workload->domains) + self->events * workload->domains;
    if (now > 0) {
        if (now != (HelicsTime)hop || !received(self, hop)) {
            return DONE;
        }
        self->events++;
        publish(self, hop + 1);
        hop += workload->domains;
    } else if (self->index == 0) {
        publish(self, 1);
    }
    return hop <= workload->steps ? (HelicsTime)(workload->steps + 1) : DONE;
}

/* A value published at one step is read at the next, so both take one time request a step. */
static HelicsTime step_in_time(Federate* self, HelicsTime now) {
    /* Each stage of a pipeline starts a second later, and sends the number that it reads. */
    const long offset = self->workload->shape == PIPELINE ? self->index : 0;
    const long lag = self->workload->shape == PIPELINE ? 0 : 1;
    const long step = now > 0 ? (long)now - offset : 0;
    if (step > 0) {
        self->events += received(self, step - lag);
        publish(self, step);
    }
    return step < self->workload->steps + lag ? (HelicsTime)(step + 1 + offset) : DONE;
}

/* A federate may neither read a message before its time nor send one into the past. So a stage can take a batch at once
 * only if the next stage's clock is a batch ahead of its own, and each stamp has that much more than the second's
 * delay.
 */
static HelicsTime stamp(long stage, long number) { return (HelicsTime)(number + stage * (BATCH + 1)); }

static void send_message(Federate* self, long number) {
    if (has_receiver(self)) {
        helicsEndpointSendBytesAt(self->endpoint, &number, sizeof number, stamp(self->index, number), &self->error);
    }
}

static HelicsTime pass_batch(Federate* self, HelicsTime now) {
    const long steps = self->workload->steps;
    if (!has_sender(self)) {
        for (long number = (long)now + 1; number <= (long)now + BATCH && number <= steps; number++) {
            send_message(self, number);
        }
        return (long)now + BATCH < steps ? now + BATCH : DONE;
    }
    for (HelicsMessage message; (message = helicsEndpointGetMessage(self->endpoint));) {
        long number = 0;
        helicsMessageGetBytes(message, &number, sizeof number, NULL, &self->error);
        if (number == self->events + 1 && helicsMessageGetTime(message) == stamp(self->index - 1, number)) {
            self->events++;
            send_message(self, number);
        }
        helicsMessageFree(message);
    }
    return now <= stamp(self->index - 1, steps) ? now + BATCH : DONE;
}

/* Does the work of the time just granted, and gives the time to request next. */
static HelicsTime act(Federate* self, HelicsTime now) {
    if (now == 0) {
        self->entered = monotonic_seconds();
    }
    const HelicsTime next = self->workload->style == MESSAGES ? pass_batch(self, now)
                            : self->workload->shape == RING   ? pass_token(self, now)
                                                              : step_in_time(self, now);
    if (next == DONE) {
        self->left = monotonic_seconds();
    }
    return next;
}

static HelicsTime call_back(HelicsTime now, HelicsIterationResult result, HelicsIterationRequest* request, void* self) {
    (void)result;
    const HelicsTime next = act(self, now);
    *request = next == DONE ? HELICS_ITERATION_REQUEST_HALT_OPERATIONS : HELICS_ITERATION_REQUEST_NO_ITERATION;
    return next;
}

static void* run(void* federate) {
    Federate* self = federate;
    helicsFederateEnterExecutingMode(self->handle, &self->error);
    HelicsTime next = act(self, 0);
    while (next != DONE && self->error.error_code == HELICS_OK) {
        next = act(self, helicsFederateRequestTime(self->handle, next, &self->error));
    }
    helicsFederateFinalize(self->handle, &self->error);
    return NULL;
}

/* All share one core, as in HELICS's own benchmark of a ring in one process. */
static void run_together(Federate* federates, const Workload* workload) {
    HelicsCore core = helicsCreateCore(workload->core_type, "shared", workload->core_options, &federates->error);
    for (Federate* self = federates; self < federates + workload->domains; self++) {
        create(self, core);
    }
    for (Federate* self = federates; self < federates + workload->domains; self++) {
        if (workload->style == CALLBACKS) {
            helicsCallbackFederateNextTimeIterativeCallback(self->handle, call_back, self, &self->error);
            helicsFederateEnterInitializingMode(self->handle, &self->error);
        } else if (pthread_create(&self->thread, NULL, run, self) != 0) {
            fputs("cannot start a thread\n", stderr);
            exit(EXIT_FAILURE);
        }
    }
    if (workload->style == CALLBACKS) {
        helicsCoreWaitForDisconnect(core, -1, &federates->error);
    } else {
        for (Federate* self = federates; self < federates + workload->domains; self++) {
            pthread_join(self->thread, NULL);
        }
    }
}

/* Whether the federate ended well. */
static bool report(const Federate* self) {
    if (self->error.error_code != HELICS_OK) {
        fprintf(stderr, "%s\n", self->error.message);
        return false;
    }
    printf("{\"events\":%ld,\"entered\":%.9f,\"left\":%.9f}\n", self->events, self->entered, self->left);
    return true;
}

/* `count` if there is no such name. */
static int position(const char* name, const char* const* names, int count) {
    int at = 0;
    while (at < count && strcmp(name, names[at]) != 0) {
        at++;
    }
    return at;
}

static bool parse(int argc, char** argv, Workload* workload) {
    static const char* const shapes[] = {[RING] = "ring", [LOCKSTEP] = "lockstep", [PIPELINE] = "pipeline"};
    static const char* const styles[] = {[VALUES] = "values", [MESSAGES] = "messages", [CALLBACKS] = "callbacks"};
    if (argc != 8) {
        return false;
    }
    *workload = (Workload){
        .shape = position(argv[1], shapes, SHAPES),
        .style = position(argv[2], styles, STYLES),
        .domains = atol(argv[4]),
        .steps = atol(argv[5]),
        .core_type = argv[6],
        .core_options = argv[7],
    };
    return workload->shape < SHAPES && workload->style < STYLES && workload->domains >= 2 &&
           (workload->style != MESSAGES || workload->shape == PIPELINE) &&
           (workload->style != CALLBACKS || strcmp(argv[3], "all") == 0);
}

int main(int argc, char** argv) {
    Workload workload;
    if (!parse(argc, argv, &workload)) {
        fputs("usage: federate SHAPE STYLE INDEX|all DOMAINS STEPS CORE_TYPE CORE_OPTIONS\n", stderr);
        return EXIT_FAILURE;
    }
    const bool all = strcmp(argv[3], "all") == 0;
    const long count = all ? workload.domains : 1;
    Federate federates[count];
    for (long at = 0; at < count; at++) {
        const long index = all ? at : atol(argv[3]);
        federates[at] = (Federate){.workload = &workload, .index = index, .error = helicsErrorInitialize()};
    }
    if (all) {
        run_together(federates, &workload);
    } else {
        create(federates, NULL);
        run(federates);
    }
    bool succeeded = true;
    for (long at = 0; at < count; at++) {
        succeeded &= report(&federates[at]);
    }
    helicsCloseLibrary();
    return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
