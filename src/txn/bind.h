/* Finds the heap's type for a description that the program passes, and remembers it by address. */
#ifndef TXN_BIND_H
#define TXN_BIND_H

#include "heap/type.h"

enum { BINDINGS = 64 };

struct binding {
    const sh_type *given; /* NULL while it has to be compared again */
    const struct type *type;
};

/* One transaction's cache, in which each address has one place. */
struct bindings {
    struct binding items[BINDINGS];
    uint64_t temporary; /* a bit for each that ends with the transaction */
};

struct txn;

static inline struct binding *binding_of(struct bindings *bindings, const sh_type *given)
{
    return &bindings->items[(uintptr_t)given / sizeof *given % BINDINGS];
}

/* txn_bind, for a description that is not in the cache. */
sh_status txn_bind_uncached(struct txn *txn, const sh_type *given, const struct type **type);
void bindings_end_txn(struct bindings *bindings);

#endif
