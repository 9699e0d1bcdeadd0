/* Plays the recording of what a program did to its heap onto a simulated disk. */
#ifndef CLI_CRASHTEST_REPLAY_H
#define CLI_CRASHTEST_REPLAY_H

#include "base/sim.h"
#include "base/sim_record.h"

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
