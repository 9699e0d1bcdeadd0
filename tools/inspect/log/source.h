/* A log, with the descriptions of the types that its records name. */
#ifndef INSPECT_LOG_SOURCE_H
#define INSPECT_LOG_SOURCE_H

#include "heap/object.h"
#include "inspect/log/offline.h"

struct source {
    struct offline log;
    struct catalog types;
    lsn_t search_at;     /* how far the search for a missing type has come */
    bool search_wrapped; /* it began at the checkpoint, and has gone back to the first record */
};

sh_status source_open(struct source *source, const char *path, const char *timeline);
void source_close(struct source *source);

/* As offline_read with the main cursor. If the record describes a type, that is kept. */
sh_status source_read(struct source *source, lsn_t lsn, struct record *record);

/* If no record read so far describes the type, searches the log for it with the second cursor.
 * NULL if the log does not describe it. */
const struct type *source_type(struct source *source, type_id_t id);

/* An object whose header is in a base-commit record. */
struct promoted {
    struct object object; /* its cell is its id */
    const uint8_t *elements;
    size_t present_bytes; /* of the elements; later records bring the rest */
    bool is_whole;
};

/* An iterator over the promoted objects of one record. */
struct promotions {
    struct source *source;
    const uint8_t *bytes;
    size_t at, size_bytes;
    sh_ref start;
};

struct promotions promotions_in(struct source *source, const struct record *record);

/* False at the end, or at a header that makes no sense. */
bool promotions_next(struct promotions *promotions, struct promoted *promoted);

/* For qsort: orders numbers, or structs whose first member is a number, such as an LSN. */
static inline int compare_leading_u64(const void *a, const void *b)
{
    return (load_u64(a) > load_u64(b)) - (load_u64(a) < load_u64(b));
}

#endif
