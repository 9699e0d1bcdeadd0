/* Virtual memory. A forked child inherits only the mappings of memory_reserve_for_good. */
#ifndef OS_MEMORY_H
#define OS_MEMORY_H

#include "base/status.h"

/* Zeroed address space that takes memory only where it is written. NULL with the message set. */
void *memory_reserve(size_t size_bytes);
void memory_release(void *start, size_t size_bytes); /* all of it; NULL is fine */

/* Address space that is never released. NULL with the message set. memory_commit makes whole pages
 * of it usable, and memory_discard gives their memory back, after which they read as zero. */
void *memory_reserve_for_good(size_t size_bytes);
sh_status memory_commit(void *start, size_t size_bytes);
void memory_discard(void *start, size_t size_bytes);

size_t memory_page_bytes(void);
uint64_t memory_address_limit(void); /* ulimit -v in bytes, or UINT64_MAX */

/* A mirror is one piece of memory that is mapped twice: the engine writes through one view, and the
 * program reads through the other. Only bytes that were filled may be touched. All zero is
 * closed. */
struct mirror {
    uint8_t *engine;
    uint8_t *program; /* never writable */
    size_t size_bytes;
    int fd;
};

/* Takes address space only. */
sh_status mirror_open(struct mirror *mirror, size_t size_bytes, bool readable);

/* Fills all of it with zeros and keeps no descriptor, so only mirror_close may follow. */
sh_status mirror_open_filled(struct mirror *mirror, size_t size_bytes);
void mirror_close(struct mirror *mirror);

/* These take whole pages of the machine. */
sh_status mirror_fill(const struct mirror *mirror, uint64_t offset, const void *from,
                      size_t size_bytes);
void mirror_punch(const struct mirror *mirror, uint64_t offset, size_t size_bytes);
sh_status mirror_protect(const struct mirror *mirror, uint64_t offset, size_t size_bytes,
                         bool readable);

/* Reads a filled byte that the engine is about to write. That saves page faults: on a read the
 * kernel maps the neighbouring pages too, but on a write only the page itself. */
void mirror_warm(const struct mirror *mirror, uint64_t offset);

/* Shows zeros in a range of the program's view for good. The engine's view is unchanged. */
sh_status mirror_blank(const struct mirror *mirror, uint64_t offset, size_t size_bytes);

/* Lets a crash test, which opens thousands of heaps a second, reuse mappings. It is asked before a
 * mapping is made or removed, and may decline with NULL or false. */
struct memory_recycler {
    void *(*take)(size_t size_bytes);
    bool (*keep)(void *start, size_t size_bytes);
    bool (*take_mirror)(struct mirror *mirror, size_t size_bytes, bool readable);
    bool (*keep_mirror)(const struct mirror *mirror);
};

extern const struct memory_recycler *memory_recycler; /* set only while there is one thread */

#endif
