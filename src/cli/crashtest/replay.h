/* Carries a real heap, and what a program did to it, onto a simulated disk and back. */
#ifndef CLI_CRASHTEST_REPLAY_H
#define CLI_CRASHTEST_REPLAY_H

#include "base/sim.h"
#include "base/sim_record.h"

/* Makes the heap files at path on one disk those of another, and leaves other files alone. NULL is
 * the real disk. Each of these calls leaves the real disk installed. */
sh_status heap_files_copy(const char *path, struct sim *from, struct sim *to, bool syncs);

/* Whether there is a heap at path, and it has a stable root or a prepared transaction. One that
 * does not open counts as having them. */
bool heap_has_data(const char *path, struct sim *disk);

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
