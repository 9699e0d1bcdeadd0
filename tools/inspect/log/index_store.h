/* The index's file. Only the forked process of index.c calls these: LMDB trusts what it reads. */
#ifndef INSPECT_LOG_INDEX_STORE_H
#define INSPECT_LOG_INDEX_STORE_H

#include "base/alloc.h"
#include "inspect/log/index.h"

#include <lmdb.h>

/* Says that records with this key may be in this stretch of log. */
struct posting {
    index_key_t key;
    struct stretch stretch;
};

/* A record that must be unchanged for the index to be valid, unless the log has freed it. */
struct anchor {
    lsn_t lsn;
    uint64_t checksum;
};

struct index_head {
    struct heap_identity identity;
    uint64_t nonce; /* random, and new each time that the index is built */
    struct anchor last, last_timed;
    uint64_t latest_micros; /* the greatest time so far */
    lsn_t unmarked;         /* no time key covers the log from here on */
    uint64_t generation;    /* of the log, when end was seen */
    struct offline_end end;
};

/* The end of a run, with its least and greatest key of each kind: most lookups need few runs. */
struct bound {
    lsn_t lsn;
    index_key_t least[INDEX_KINDS], greatest[INDEX_KINDS];
};

/* A run is a batch of postings, for the log between two neighbouring bounds. A new file has no
 * bounds. */
struct index_store {
    MDB_env *env;
    struct index_head head;
    ARRAY_OF(struct bound) bounds;
};

static inline lsn_t index_store_end(const struct index_store *store)
{
    return store->bounds.items[store->bounds.count - 1].lsn;
}

/* Any failure means that the file is to be thrown away. */
sh_status index_store_open(struct index_store *store, const struct offline *log);

/* Writes the head, and a run up to end unless that is the end already. postings are in order. */
sh_status index_store_add(struct index_store *store, lsn_t end, const struct posting *postings,
                          size_t count);

/* Any result but SH_OK ends a lookup. */
typedef sh_status (*stretch_visitor)(struct stretch stretch, void *context);

/* Passes over the runs that lie wholly below first. */
sh_status index_store_find(const struct index_store *store, lsn_t first,
                           const struct index_lookup *lookup, stretch_visitor visit, void *context);

/* Checks the store against the log, and indexes what it lacks. Calls reached now and then. */
sh_status index_update(struct index_store *store, struct source *source,
                       void (*reached)(lsn_t lsn, void *context), void *context);

#endif
