/* The segments in order, seen as one stream of bytes. Thread-safe, and holds no descriptor. */
#ifndef LOG_SEGMENT_TABLE_H
#define LOG_SEGMENT_TABLE_H

#include "log/segment.h"

enum { ROSTER_MAX_SEGMENTS = 128 * 1024 };

/* A byte of the stream that reads as value, whatever the disk holds. */
struct mend {
    lsn_t lsn; /* or LSN_NONE */
    uint8_t value;
};

struct roster {
    const struct dir *dir;
    struct mutex mutex; /* never held during I/O */
    lsn_t *bounds;      /* segment i is from bounds[i] to bounds[i + 1] */
    _Atomic size_t count;
    _Atomic uint64_t disk_bytes;
    struct mend mend; /* set in finding the end, before other threads read */
};

void roster_init(struct roster *roster, const struct dir *dir);
void roster_destroy(struct roster *roster);

/* Makes it empty, beginning at start. Only the first call can fail. */
sh_status roster_reset(struct roster *roster, lsn_t start);

/* One thread at a time changes the roster. These four touch no file. */
sh_status roster_check_room(const struct roster *roster);
void roster_push(struct roster *roster, struct segment segment);
struct segment roster_pop_oldest(struct roster *roster);
struct segment roster_pop_newest(struct roster *roster);

lsn_t roster_start(struct roster *roster);
lsn_t roster_end(struct roster *roster);

/* The segment that holds lsn, or an empty one at lsn if none does. */
struct segment roster_find(struct roster *roster, lsn_t lsn);

/* Calls visit for each segment, oldest first, until one fails. Nobody may change the roster. */
typedef sh_status (*segment_visitor)(struct segment segment, void *context);
sh_status roster_visit(struct roster *roster, segment_visitor visit, void *context);

/* The log that the segments below limit hold, the largest of them aside. */
uint64_t roster_bytes_beside_largest(struct roster *roster, lsn_t limit);

sh_status roster_read(struct roster *roster, lsn_t lsn, void *to, size_t size_bytes);

#endif
