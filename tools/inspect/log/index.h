/* An index from keys to the stretches of log that may hold them, in one LMDB file beside the log.
 *
 * It can be rebuilt from the log, and the library never reads it. An answer may name more log than
 * is needed, never less: whoever asks still reads and filters the records.
 */
#ifndef INSPECT_LOG_INDEX_H
#define INSPECT_LOG_INDEX_H

#include "inspect/log/source.h"

#define INDEX_NAME "index.lmdb"

typedef uint64_t index_key_t;

/* A key's top bits are its kind. The last kind is the index's own. */
enum { INDEX_KIND_SHIFT = 61, INDEX_KINDS = 8 };
#define INDEX_TIME_KEYS ((index_key_t)(INDEX_KINDS - 1) << INDEX_KIND_SHIFT)

/* A part of the log that holds whole records. */
struct stretch {
    lsn_t start, end;
};

struct stretches {
    struct stretch *items; /* in order, with gaps between; free with alloc_free */
    size_t count, capacity;
};

/* Both keys are of one kind. */
struct index_lookup {
    index_key_t first_key, last_key;
    struct stretches *found; /* starts empty; lookups may share one */
};

/* Finds a stretch that starts where a record with a time ends, or at the start of the log, and
 * before which no record has this time or a later one. */
static inline struct index_lookup index_time_lookup(uint64_t wall_micros, struct stretches *found)
{
    return (struct index_lookup){INDEX_TIME_KEYS | wall_micros, UINT64_MAX, found};
}

/* Brings the index up to date, or builds it anew, and answers for the log below *covered. That is
 * the end, unless there is damage. False, with nothing found, if there can be no index here. */
bool index_ask(struct source *source, const struct index_lookup *lookups, size_t count,
               lsn_t *covered);

#endif
