/* Plays the recording of what a program did to its heap onto a simulated disk. */
#ifndef CRASHTEST_REPLAY_H
#define CRASHTEST_REPLAY_H

#include "crashtest/sim/sim.h"
#include "os/recorder.h"

struct replay {
    FILE *events;
    struct event event; /* the next to apply */
    struct {
        uint8_t *items;
        size_t capacity;
    } data;
};

/* SH_NOT_FOUND at the end. */
sh_status replay_read(struct replay *replay);
sh_status replay_apply(const struct replay *replay, const char *path, struct sim *disk);

const char *event_name(enum event_kind kind);

#endif
