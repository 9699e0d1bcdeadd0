/* An index in memory over a long chain of roots, so that finding a name reads one link and not all.
 *
 * It lists the chain's links from the last to the first, each with the checksum of its name.
 * Whoever has locked the bucket updates it, by walking from the head to a link that it knows.
 *
 * KNOWN_TAIL  If a link of the index is in the chain, then the links after it are those that the
 *             index has. New roots go at the head, so neither their abort nor their promotion
 *             breaks that. A removal changes the index too, as does its undo. After a flip, the
 *             index starts afresh.
 */
#ifndef TXN_ROOT_INDEX_H
#define TXN_ROOT_INDEX_H

#include "base/crc.h"
#include "heap/heap.h"
#include "heap/nursery.h"

struct root_index {
    struct mutex mutex; /* for the readers of the bucket; a writer has the index to itself */
    uint64_t space;
    uint64_t generation; /* grows when it starts afresh */

    sh_ref *links;
    crc_t *checksums;
    size_t count, link_capacity, checksum_capacity;
};

/* For the buckets of both areas. NULL until the chain has been found to be long. */
struct root_indexes {
    struct root_index *_Atomic of_bucket[2 * ROOT_BUCKETS];
};

/* Undo for what a removal did to an index. */
struct root_removal {
    struct root_index *_Atomic *index;
    uint64_t generation; /* 0 if the chain had no index */
    size_t position;
    sh_ref link;
    crc_t checksum;
    child_serial_t remover;
};

/* Those of one transaction, oldest first. */
struct root_removals {
    struct root_removal *items;
    size_t count, capacity;
};

#define ROOT_INDEX_NONE SIZE_MAX

sh_status root_index_make(struct root_index *_Atomic *index_slot);
void root_indexes_free(struct root_indexes *indexes);

/* With the bucket's write lock. position counts only if the chain has an index. */
sh_status root_index_remove(struct root_index *_Atomic *index_slot, size_t position,
                            child_serial_t remover, struct root_removals *removals);

/* For an abort, before it gives up its locks: undoes the removals of a child or transaction, and of
 * all children begun since. */
void root_removals_undo(struct root_removals *removals, child_serial_t aborted);

/* The rest need the index's mutex. */

void root_index_empty(struct root_index *index);

/* Each gives the greatest position below end that matches, or ROOT_INDEX_NONE. */
size_t root_index_find_link(const struct root_index *index, size_t end, sh_ref link);
size_t root_index_find_checksum(const struct root_index *index, size_t end, crc_t checksum);

sh_status root_index_add(struct root_index *index, sh_ref link, crc_t checksum);

/* The links from position added on were met on a walk from the head, and the first kept follow them
 * in the chain. Puts them in order, and drops those in between. */
void root_index_join(struct root_index *index, size_t kept, size_t added);

#endif
