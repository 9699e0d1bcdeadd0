/* What the index's keys mean. A change here needs a new INDEX_VERSION. */
#ifndef INSPECT_LOG_KEYS_H
#define INSPECT_LOG_KEYS_H

#include "inspect/log/index.h"
#include "inspect/log/source.h"

enum key_kind {
    KEY_TYPES,   /* the first description of any type */
    KEY_TXN,     /* by transaction */
    KEY_CHANGED, /* by object: changes and locks */
    KEY_PLACED,  /* by 64 neighbouring objects: births and copies, which come in crowds */
    KEY_PIECE    /* by 64 KiB of a space: the pieces that name no object */
};

/* Values that differ only in their top bits share a key, which does no harm. */
static inline index_key_t key_of(enum key_kind kind, uint64_t value)
{
    unsigned coarse_bits = kind == KEY_PLACED ? 6 : kind == KEY_PIECE ? 16 : 0;
    return (index_key_t)kind << INDEX_KIND_SHIFT |
           (value >> coarse_bits & (UINT64_MAX >> (64 - INDEX_KIND_SHIFT)));
}

struct index_client keys_client(struct source *source);

#endif
