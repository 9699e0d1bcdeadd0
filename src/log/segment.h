/* One segment: a pre-written file that holds a stretch of the log's byte stream.
 *
 * The layout is the same for both back ends, so reading never needs to know which wrote it.
 */
#ifndef LOG_SEGMENT_H
#define LOG_SEGMENT_H

#include "log/log.h"
#include "os/pmemlog_pool.h"

enum {
    SEGMENT_HEADER_OFFSET = POOL_HEADER_BYTES,
    SEGMENT_DATA_OFFSET = SEGMENT_HEADER_OFFSET + SECTOR_BYTES,
    SEGMENT_MIN_BYTES = 256 * 1024, /* sizes of the whole file */
    SEGMENT_MAX_BYTES = 16 * 1024 * 1024,
    SEGMENT_ERASE_BYTES = 64 * 1024
};

struct segment {
    lsn_t start, end;
};

struct segment_name {
    char text[24];
};

static inline struct segment segment_at(lsn_t start, uint64_t file_bytes)
{
    return (struct segment){start, start + file_bytes - SEGMENT_DATA_OFFSET};
}

static inline uint64_t segment_offset(struct segment segment, lsn_t lsn)
{
    return SEGMENT_DATA_OFFSET + (lsn - segment.start);
}

static inline uint64_t segment_file_bytes(struct segment segment)
{
    return segment_offset(segment, segment.end);
}

struct segment_name segment_name(lsn_t start);
bool segment_parse_name(const char *name, lsn_t *start);

/* A missing file is SH_CORRUPT. */
sh_status segment_open(struct file *file, const struct dir *dir, lsn_t start, enum file_mode mode);
sh_status segment_remove(const struct dir *dir, lsn_t start);

/* Checks the header and the size of the segment that begins at start, and finds its end. */
sh_status segment_check(const struct dir *dir, const struct heap_identity *identity, lsn_t start,
                        struct segment *segment);

/* For a segment that the log does not use: fails only if it is another heap's, or newer. */
sh_status segment_check_stray(const struct dir *dir, const struct heap_identity *identity,
                              lsn_t start);

/* Both sync the file, but not the directory, and on failure try to leave no file behind. */
sh_status segment_create(const struct dir *dir, const struct heap_identity *identity,
                         struct segment segment);
sh_status segment_reuse(const struct dir *dir, const struct heap_identity *identity,
                        lsn_t old_start, struct segment segment);

/* Sets disk aside for the holes that a sparse copy of the segment has. */
sh_status segment_reserve(const struct dir *dir, struct segment segment);

/* Makes the stream from start to end, which lie in the segment, durably zero. buffer has room
 * for SEGMENT_ERASE_BYTES. */
sh_status segment_erase(const struct dir *dir, struct segment segment, lsn_t start, lsn_t end,
                        void *buffer);

#endif
