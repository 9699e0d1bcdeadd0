/* Memory for the handles that a program holds, which it may still pass in after they are freed.
 *
 * A freed item stays mapped and reads as zero, so a handle for which zero means closed is refused
 * with no lookup. Its pages go back to the kernel. Its address is used again only after at least
 * half of QUARANTINE_BYTES has been freed since, and then for another item of the same kind.
 */
#ifndef OS_QUARANTINE_H
#define OS_QUARANTINE_H

#include "base/bits.h"
#include "base/status.h"

/* Address space, not memory. It is less under ulimit -v: a 64th of that. */
#define QUARANTINE_BYTES (256 * MIB)

struct block;

/* One for each kind of item, for the life of the process. Set item_bytes and leave the rest zero.
 * It is guarded by the process lock. */
struct quarantine {
    size_t item_bytes;
    size_t chunk_bytes;
    struct block *next_node;       /* in the newest chunk, for the block at unused */
    uint8_t *unused, *chunk_end;   /* what has never been handed out */
    struct block *oldest, *newest; /* a queue of those that were freed */
    uint64_t queued_bytes;
};

/* The items of one owner, which are freed together. Set the first two and leave the rest zero. */
struct handle_region {
    struct quarantine *quarantine;
    void *owner;
    struct block *blocks;
    size_t used_bytes; /* of the first block */
};

/* A zeroed item, or NULL with the message set. Any thread may call it. */
void *region_take(struct handle_region *region);
void region_free(struct handle_region *region);

/* The owner of an item that is smaller than a page, or NULL once it has been freed. */
void *region_owner_of(const void *item);

#endif
