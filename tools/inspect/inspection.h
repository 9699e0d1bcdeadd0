/* A heap recovered in memory to be looked at. No file changes, and no transaction runs.
 *
 * It runs the same recovery as an open, and keeps its analysis. With an audit it first verifies the
 * files, and then goes past damage that would fail an ordinary open.
 */
#ifndef INSPECT_INSPECTION_H
#define INSPECT_INSPECTION_H

#include "api/engine.h"
#include "recovery/recovery.h"

struct audit;

struct prepared {
    char name[NAME_MAX_BYTES + 1];
    nanos_t wall;
    uint64_t held_log_bytes;
};

struct inspection {
    /* The caller's choices. */
    struct audit *audit;
    bool hides_prepared; /* roll them back in memory, so that only committed work shows */
    bool shuns_damage;   /* a page that the audit found damaged is not to be read */

    const char *path;
    sh_heap *engine;
    struct heap *heap;
    struct analysis analysis;
    uint64_t recovery_log_bytes, unfinished_count;
    bool is_backup;
    bool is_partial; /* damage stopped a pass */
    struct {
        struct prepared *items; /* in order of name */
        size_t count, capacity;
    } prepared;
};

/* Call inspection_close whatever this returns. */
sh_status inspection_open(struct inspection *inspection, const char *path, struct options options);
void inspection_close(struct inspection *inspection);

/* True if the heap was not closed, so that a recovery has something to do. */
static inline bool inspection_found_crash(const struct inspection *inspection)
{
    return inspection->analysis.has_work || inspection->unfinished_count > 0;
}

#endif
