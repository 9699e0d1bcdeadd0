/* Two ways to get bytes into a segment: plain writes, and libpmemlog. One thread at a time. */
#ifndef LOG_BACKEND_H
#define LOG_BACKEND_H

#include "log/segment.h"

/* All zero has no segment. */
struct backend {
    struct segment segment;
    struct file file;
    struct pool pool; /* open if this segment is being written through libpmemlog */
    lsn_t next;
    lsn_t started; /* write-out has been asked for up to here */
    bool unsynced;
};

/* Gets ready to append at next, which is in segment. The previous segment must be synced. */
sh_status backend_enter(struct backend *backend, const struct dir *dir, struct segment segment,
                        lsn_t next, bool wants_pool);
void backend_leave(struct backend *backend);

static inline uint64_t backend_room_bytes(const struct backend *backend)
{
    return backend->segment.end - backend->next;
}

sh_status backend_append(struct backend *backend, const void *bytes, size_t size_bytes);
void backend_start_sync(struct backend *backend);
sh_status backend_sync(struct backend *backend);

#endif
