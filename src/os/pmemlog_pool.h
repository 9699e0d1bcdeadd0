/* The seam to libpmemlog: appending to a pre-written file as a pool.
 *
 * A pool is the library's own POOL_HEADER_BYTES and then the appended bytes as they are, which
 * file_read can read. Nothing in the header is needed to do that, so it is made anew when in doubt.
 */
#ifndef OS_PMEMLOG_POOL_H
#define OS_PMEMLOG_POOL_H

#include "os/file.h"

enum { POOL_HEADER_BYTES = 8192, POOL_MIN_BYTES = 2 * 1024 * 1024 };

/* All zero is closed. */
struct pool {
    const struct file *file;
    void *handle;
    bool needs_sync; /* an append is not durable when it returns */
};

/* What a simulated disk replaces. */
struct pool_driver {
    sh_status (*load)(void); /* as pool_load; NULL if there is nothing to load */

    /* True if stores into a mapping of the file are durable without a sync. */
    bool (*is_persistent)(const struct file *file);

    /* As pool_open. It may change the file's first POOL_HEADER_BYTES, and no others. */
    sh_status (*open)(const struct file *file, uint64_t size_bytes, uint64_t offset, void **handle);

    /* On an ordinary file, success does not mean that the bytes are durable. */
    sh_status (*append)(const struct file *file, void *handle, const void *from, size_t size_bytes);
    void (*close)(void *handle);
};

extern const struct pool_driver *pool_driver; /* NULL in a build without libpmemlog */

bool pool_is_available(void); /* in this build */

/* Loads libpmemlog, unless that is done. SH_INVALID says why this process cannot use pools. */
sh_status pool_load(void);

/* True if the file is persistent memory and pools can be used. Loads nothing for any other file. */
bool pool_is_persistent(const struct file *file);

/* After pool_load. The next append goes at offset in the file, which is writable, has size_bytes
 * and outlives the pool. SH_NO_SPACE if a store into the file could ever find the disk full.
 * libpmemlog calls malloc here. */
sh_status pool_open(struct pool *pool, const struct file *file, uint64_t size_bytes,
                    uint64_t offset);
void pool_close(struct pool *pool); /* a closed pool is fine */

static inline bool pool_is_open(const struct pool *pool)
{
    return pool->file != NULL;
}

sh_status pool_append(struct pool *pool, const void *from, size_t size_bytes);
sh_status pool_sync(struct pool *pool);

#endif
