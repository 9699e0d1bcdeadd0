/* The segments in order, seen as one stream of bytes. Thread-safe, and holds no descriptor. */
#ifndef LOG_CHAIN_H
#define LOG_CHAIN_H

#include "log/segment.h"

enum { CHAIN_MAX_SEGMENTS = 128 * 1024 };

struct chain {
    const struct dir *dir;
    struct mutex mutex; /* never held during I/O */
    lsn_t *bounds;      /* segment i is from bounds[i] to bounds[i + 1] */
    _Atomic size_t count;
    _Atomic uint64_t disk_bytes;
};

void chain_init(struct chain *chain, const struct dir *dir);
void chain_destroy(struct chain *chain);

/* Makes it empty, beginning at start. Only the first call can fail. */
sh_status chain_reset(struct chain *chain, lsn_t start);

/* One thread at a time changes the chain. These four touch no file. */
sh_status chain_check_room(const struct chain *chain);
void chain_push(struct chain *chain, struct segment segment);
struct segment chain_pop_oldest(struct chain *chain);
struct segment chain_pop_newest(struct chain *chain);

lsn_t chain_start(struct chain *chain);
lsn_t chain_end(struct chain *chain);

/* The segment that holds lsn, or an empty one at lsn if none does. */
struct segment chain_find(struct chain *chain, lsn_t lsn);

sh_status chain_read(struct chain *chain, lsn_t lsn, void *to, size_t size_bytes);

#endif
