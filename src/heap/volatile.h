/* The volatile area: objects that transactions share and that write no log.
 *
 * A volatile reference names an entry of a table, and the entry says where the object's bytes are.
 * So neither the copying collector nor the tracker has to find the references to what it moves.
 * Every call that takes an entry or gives one is made under the volatile latch, and a pointer to an
 * entry is good only until the next entry is made.
 *
 * The area has a clock, which ticks when a transaction first uses it. That is the transaction's
 * start time. To touch an entry is to stamp it with the clock.
 *
 * TOUCH    A running transaction can hold a volatile reference only if it read it from an entry
 *          that it touched, or stored or overwrote it, which touches the reference's own entry. So
 *          the collector takes every entry touched since the oldest start time for a root, and
 *          never has to look for references in the program's variables.
 * REFRESH  Before an entry is used, the stable references in it are forwarded to the current space.
 */
#ifndef HEAP_VOLATILE_H
#define HEAP_VOLATILE_H

#include "base/alloc.h"
#include "heap/update.h"

typedef uint32_t entry_index_t;
typedef uint64_t volatile_time_t;

/* The steps of promotion, which tracker/shared.c explains. The AS is the entries from
 * ENTRY_ACCESSIBLE on, and the LS is those that are ENTRY_LOGGED. */
enum entry_state {
    ENTRY_FREE,
    ENTRY_VOLATILE,
    ENTRY_PLACED,     /* it has a place in the stable area, and its value is still here */
    ENTRY_ACCESSIBLE, /* its value is in the stable area and the log */
    ENTRY_LOGGED      /* and so is the value of everything that it reaches */
};

struct ref_list {
    sh_ref *items;
    size_t count, capacity;
};

static inline sh_status ref_list_add(struct ref_list *list, sh_ref ref)
{
    TRY(ARRAY_RESERVE(list, 1));
    list->items[list->count++] = ref;
    return SH_OK;
}

/* The undo information of one store into a volatile object. */
struct change {
    struct change *earlier; /* of the same object */
    struct txn_volatile_state *volatile_state;
    entry_index_t entry;
    uint32_t offset, size_bytes; /* within the elements */
    _Alignas(8) uint8_t old_bytes[];
};

struct entry {
    uint8_t *bytes; /* NULL once only the stable copy matters */
    const uint8_t *view;
    const struct type *type;
    object_id_t id;
    sh_ref stable;
    uint64_t space; /* its stable references name this one */
    volatile_time_t touched;
    struct change *latest;     /* by the one transaction that is changing it */
    struct ref_list *children; /* while it is in the AS and not the LS: what it needs tracked */
    uint32_t count;            /* or, when free, the next free entry plus 1 */
    uint32_t generation;
    uint8_t state; /* enum entry_state */
    bool marked;
};

/* What one transaction has done in the area. */
struct txn_volatile_state {
    struct txn_volatile_state *next;
    volatile_time_t
        since; /* its start time, or 0 while it can hold no volatile reference or pointer */
    struct txn_log_state *log_state;
    bool prepared;
    ARRAY_OF(entry_index_t)
    promoted; /* the objects that a tracker took while this was changing them, in that order */
    ARRAY_OF(struct change *) changes;
};

/* Bytes of objects, read-only to the program. */
struct chunk {
    struct chunk *next;
    struct mirror mirror;
    size_t used_bytes;
    volatile_time_t retired;
};

struct handle {
    sh_ref ref;
    const struct txn_volatile_state
        *maker;          /* of the object, if it was new, until that transaction commits */
    lsn_t depends_on;    /* the end of the latest commit that its object may come from */
    uint32_t generation; /* odd while it is in use */
    uint32_t next_free;
};

struct volatile_area {
    struct mutex latch;
    _Atomic uint32_t waiters;
    struct heap *heap;
    ARRAY_OF(struct entry) entries;
    ARRAY_OF(struct handle) handles;
    uint32_t free_entry, free_handle; /* an index plus 1 */
    uint32_t first_generation;
    struct chunk *chunks;  /* to-space; the first is being filled */
    struct chunk *retired; /* from-space that a transaction may still be reading */
    struct chunk *spare;
    struct txn_volatile_state *users;
    volatile_time_t clock;
    _Atomic uint64_t allocated_bytes, live_bytes; /* the second, as of the last collection */
    sh_ref roots[ROOT_BUCKETS];                   /* each null, or an object of one reference */
};

sh_status volatile_area_new(struct heap *heap, struct volatile_area **area);
void volatile_area_free(struct volatile_area *area);

void volatile_lock(struct volatile_area *area);
void volatile_unlock(struct volatile_area *area);

/* Between the steps of a long job: gives the latch to whoever is waiting, and takes it back. */
void volatile_yield(struct volatile_area *area);

static inline entry_index_t entry_index(sh_ref ref)
{
    return (entry_index_t)ref.bits;
}

static inline uint64_t entry_payload_bytes(const struct entry *entry)
{
    return payload_bytes(entry->type, entry->count);
}

/* What an entry adds to allocated_bytes. */
static inline uint64_t entry_cost_bytes(const struct entry *entry)
{
    return sizeof *entry + (entry->bytes ? entry_payload_bytes(entry) : 0);
}

/* NULL unless ref is volatile and names an entry. */
struct entry *volatile_find(const struct volatile_area *area, sh_ref ref);

/* Finds and touches. SH_INVALID if ref names no entry. */
sh_status volatile_touch(struct volatile_area *area, struct txn_volatile_state *user, sh_ref ref,
                         struct entry **entry);

/* Finds, touches and refreshes. */
sh_status volatile_use(struct volatile_area *area, struct txn_volatile_state *user, sh_ref ref,
                       struct entry **entry);
sh_status volatile_refresh(struct volatile_area *area, struct entry *entry, enum action action);

/* A touched entry, whose bytes are not yet initialised. Inside the gate. */
sh_status volatile_new(struct volatile_area *area, struct txn_volatile_state *user,
                       const struct type *type, uint64_t count, sh_ref *ref);
void volatile_free_entry(struct volatile_area *area, struct entry *entry);
void entry_drop_children(struct entry *entry);

typedef sh_status (*slot_visitor)(uint8_t *slot, void *context);

/* Each reference slot of an entry's bytes and of its undo information. */
sh_status entry_visit_slots(struct entry *entry, slot_visitor visit, void *context);

/* ---- Changes, inside the gate ---- */

/* Stores in place, at an offset within the elements, and keeps the old bytes. */
sh_status volatile_store(struct volatile_area *area, struct txn_volatile_state *user,
                         struct entry *entry, struct patch patch);

/* Drops a transaction's changes down to count, and if undo is set, puts the old bytes back. */
void volatile_end_changes(struct volatile_area *area, struct txn_volatile_state *user, size_t count,
                          bool undo);

/* The transaction holds no more volatile references or pointers. Its changes stay. */
void volatile_leave(struct volatile_area *area, struct txn_volatile_state *user);
volatile_time_t volatile_oldest_start(const struct volatile_area *area);

/* ---- Chunks ---- */

/* Makes the first chunk one with room for size_bytes. */
sh_status chunks_make_room(struct volatile_area *area, uint64_t size_bytes);
void chunks_place(struct volatile_area *area, struct entry *entry);

/* Starts a new to-space with room for size_bytes. The old stays until chunks_release. */
sh_status chunks_flip(struct volatile_area *area, uint64_t size_bytes);
void chunks_release(struct volatile_area *area);
void chunks_free(struct chunk *chunks);

/* ---- Handles ---- */

sh_status handle_new(struct volatile_area *area, sh_ref ref, sh_handle *handle);
struct handle *handle_find(const struct volatile_area *area, sh_handle handle); /* or NULL */
void handle_free(struct volatile_area *area, struct handle *handle);

#endif
