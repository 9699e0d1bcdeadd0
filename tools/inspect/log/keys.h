/* The keys of a record: what it concerns. The index files a record under its keys, and a focus
 * tests the same keys, so the two always agree. A change here needs a new INDEX_VERSION. */
#ifndef INSPECT_LOG_KEYS_H
#define INSPECT_LOG_KEYS_H

#include "inspect/log/index.h"

enum key_kind {
    KEY_TYPES,   /* the first description of any type */
    KEY_TXN,     /* by transaction */
    KEY_CHANGED, /* by object: changes and locks */
    KEY_PLACED,  /* by 64 neighbouring objects, which are often promoted or copied together */
    KEY_PIECE    /* by 64 KiB of a space: the pieces that name no object */
};

/* Values that differ only in their top bits share a key, which does no harm. */
static inline index_key_t key_of(enum key_kind kind, uint64_t value)
{
    unsigned coarse_bits = kind == KEY_PLACED ? 6 : kind == KEY_PIECE ? 16 : 0;
    return (index_key_t)kind << INDEX_KIND_SHIFT |
           (value >> coarse_bits & (UINT64_MAX >> (64 - INDEX_KIND_SHIFT)));
}

struct record_key {
    enum key_kind kind;
    uint64_t value; /* an object's id, or for KEY_PIECE the bits of a reference */

    /* The rest is for KEY_PLACED. */
    sh_ref place;
    uint64_t size_bytes;
    const struct promoted *promoted; /* NULL for a copy */
};

struct key_visitor {
    struct source *source;
    bool (*visit)(void *context, const struct record_key *key); /* true ends the visit */
    void *context;
};

/* Visits the keys of the objects and types that the record concerns. True if visit ended that. */
bool keys_visit(const struct key_visitor *visitor, const struct record *record);

#endif
