/* Logged changes to stable objects.
 *
 * An update belongs to a transaction, and is undone if that aborts. To promote an object is to give
 * it a place in the stable area. That is logged as a base-commit, and is never undone. A call that
 * names the heap is made inside the gate, so that no flip moves the object meanwhile.
 */
#ifndef HEAP_UPDATE_H
#define HEAP_UPDATE_H

#include "heap/heap.h"

/* A transaction's log state: where its records are. It changes under the latch, since a tracker on
 * another thread may add a base-update to it, and a checkpoint reads it. */
struct txn_log_state {
    txn_id_t id;
    lsn_t first;             /* LSN_NONE until it logs something, and again once it has ended */
    lsn_t undo_next;         /* its latest update that has not been undone */
    lsn_t last_utr;          /* its latest undo translation record */
    lsn_t prepare;           /* its prepare record, if it may still commit as prepared */
    uint64_t rollback_bytes; /* the log that is kept so that it can end */
};

/* Bytes for one object, at an offset from the start of its header; at most PIECE_BYTES. */
struct patch {
    uint64_t offset;
    const void *bytes;
    size_t size_bytes;
};

enum { PATCHES_MAX = 16 };

/* Logs and applies an update for each of 1 to PATCHES_MAX patches, in one action. They are in order
 * of offset, and all lie within PIECE_BYTES. */
sh_status update_apply(struct heap *heap, struct txn_log_state *state, const struct object *object,
                       const struct patch patches[], size_t count);

/* Logs and applies a base-update: a change that state's transaction made while the object was
 * volatile, repeated on its promoted copy. */
sh_status base_update(struct heap *heap, struct txn_log_state *state, const struct object *object,
                      struct patch patch);

/* Puts back what an update overwrote, and logs a compensation record. */
sh_status update_undo(struct heap *heap, struct txn_log_state *state,
                      const struct update_body *update, sh_ref object, const void *old_bytes);

/* Under the latch: the transaction has logged a record at lsn, and needs rollback_bytes more of log
 * in order to end. */
void log_state_extend(struct pager *pager, struct txn_log_state *state, lsn_t lsn,
                      uint64_t rollback_bytes);

/* Logs commit or abort. If the transaction has logged nothing, neither does this, and *end is
 * LSN_NONE. */
sh_status log_state_end(struct pager *pager, struct txn_log_state *state, enum record_type type,
                        lsn_t *end);

/* Clears the log state of a transaction that cannot end, because the heap has failed or is
 * closing. */
void log_state_abandon(struct pager *pager, struct txn_log_state *state);

/* Logs a type's description, if no object of it has been stable yet. */
sh_status promote_log_type(struct heap *heap, const struct type *type);
void type_log(struct pager *pager, enum record_type record, const struct type *type);

static inline uint64_t type_log_bytes(const struct type *type)
{
    return RECORD_OVERHEAD_BYTES + sizeof(struct type_body) + type->encoding_bytes;
}

/* Allocates in the current space. Until promote_write fills it, the range is a hole. */
sh_status promote_allocate(struct heap *heap, uint64_t size_bytes, struct extent *extent);

/* Logs and applies a base-commit, which is never undone. The patch's offset is from the start of
 * the space, and its first skip_bytes belong to an object that began earlier. */
sh_status promote_write(struct heap *heap, txn_id_t txn, struct patch patch, uint64_t skip_bytes);

/* Allocates an object with the given type, count and cell, and writes its elements. If those are
 * NULL, it is zero. */
sh_status promote_create(struct heap *heap, txn_id_t txn, struct object *object,
                         const uint8_t *elements);

/* Makes a stub name a later body of its object, which must be committed: this is never undone. */
sh_status stub_redirect(struct heap *heap, txn_id_t txn, sh_ref stub, sh_ref body);

/* Writes part of the elements of an allocated object. bytes may be NULL, for zeros. */
sh_status promote_fill(struct heap *heap, txn_id_t txn, const struct object *object,
                       struct extent part, const uint8_t *bytes);

#endif
