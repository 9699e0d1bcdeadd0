/* The segment table: the log's segments in order, through which they are read as one stream of
 * bytes. It is thread-safe, and keeps no file open. */
#ifndef LOG_SEGMENT_TABLE_H
#define LOG_SEGMENT_TABLE_H

#include "log/segment.h"

enum { SEGMENT_TABLE_MAX_SEGMENTS = 128 * 1024 };

/* The byte that bit_repair.c corrected. It reads as value, whatever the disk holds. */
struct bit_repair {
    lsn_t lsn; /* or LSN_NONE */
    uint8_t value;
};

struct segment_table {
    const struct dir *dir;
    struct mutex mutex; /* never held during I/O */
    lsn_t *bounds;      /* segment i is from bounds[i] to bounds[i + 1] */
    _Atomic size_t count;
    _Atomic uint64_t disk_bytes;
    struct bit_repair bit_repair; /* set by tail_find, before other threads read */
};

void segment_table_init(struct segment_table *table, const struct dir *dir);
void segment_table_destroy(struct segment_table *table);

/* Makes it empty, beginning at start. Only the first call can fail. */
sh_status segment_table_reset(struct segment_table *table, lsn_t start);

/* One thread at a time changes the table. These four touch no file. */
sh_status segment_table_check_room(const struct segment_table *table);
void segment_table_push(struct segment_table *table, struct segment segment);
struct segment segment_table_pop_oldest(struct segment_table *table);
struct segment segment_table_pop_newest(struct segment_table *table);

lsn_t segment_table_start(struct segment_table *table);
lsn_t segment_table_end(struct segment_table *table);

/* The segment that holds lsn, or an empty one at lsn if none does. */
struct segment segment_table_find(struct segment_table *table, lsn_t lsn);

/* Calls visit for each segment, oldest first, until one fails. Nobody may change the table. */
typedef sh_status (*segment_visitor)(struct segment segment, void *context);
sh_status segment_table_visit(struct segment_table *table, segment_visitor visit, void *context);

/* How many bytes of log the segments below limit hold, not counting the largest of them. */
uint64_t segment_table_bytes_beside_largest(struct segment_table *table, lsn_t limit);

sh_status segment_table_read(struct segment_table *table, lsn_t lsn, void *to, size_t size_bytes);

#endif
