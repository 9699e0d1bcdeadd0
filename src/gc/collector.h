/* The atomic incremental collector of the stable area, and the volatile area's plain one.
 *
 * The first is a copying collector whose every step is a logged action, so that after a crash it
 * goes on from where it was. collection.c lists its phases, and heap/heap.h defines from-space,
 * to-space and gray. An old transaction is one that began before the last flip.
 */
#ifndef GC_COLLECTOR_H
#define GC_COLLECTOR_H

#include "checkpoint/checkpoint.h"

struct collector;

/* The collector works on the checkpointer's heap and transactions. It calls wake(context) when
 * there is work for collector_idle, which a thread of the layer above runs. */
sh_status collector_new(struct checkpointer *checkpointer, void (*wake)(void *context),
                        void *context, struct collector **collector);
void collector_free(struct collector *collector);

/* After redo, a flip or a release: sets the state to match the collection under way, if any. */
void collector_reset_state(struct collector *collector);

/* As sh_collect, sh_collect_start and sh_collect_step. */
sh_status collector_collect(struct collector *collector);
sh_status collector_start(struct collector *collector);
sh_status collector_step(struct collector *collector, bool *done);

/* Does the share of collecting that a transaction owes for the bytes that it promoted. Outside the
 * gate. A failure here is no failure of the transaction, so it only postpones the work. */
void collector_pace(struct collector *collector, uint64_t promoted_bytes);

/* Does a few steps for the maintenance thread, or only one if the heap is busy. Returns the time at
 * which to call it again. */
nanos_t collector_idle(struct collector *collector, bool busy);

/* Whether the last work that it did by itself failed, and has yet to be tried again. */
bool collector_is_postponed(const struct collector *collector);

/* A collection that waits for an old transaction sleeps until it is told that one has ended or been
 * prepared. Take a mark while the transaction still runs, and pass it in afterwards. TXN_IS_OLD is
 * always safe, and costs a latch if a collection is waiting. */
#define TXN_IS_OLD UINT64_MAX
uint64_t collector_mark_txn(const struct collector *collector, uint64_t began_in_space);
void collector_txn_ended(struct collector *collector, uint64_t mark);

/* No flip happens between these two, and a collection that is under way goes on. They nest. */
void collector_hold_flips(struct collector *collector);
void collector_allow_flips(struct collector *collector);

/* Before a close: finishes a collection if that is quick, so that one space is left on disk. */
void collector_wind_up(struct collector *collector);

sh_status collector_verify(struct collector *collector);

struct collector_stats {
    uint64_t active, flips, volatile_collections;
    uint64_t from_bytes; /* still being collected */
    uint64_t held_bytes; /* of from-space that only an old transaction keeps */
};

struct collector_stats collector_stats(struct collector *collector);

/* Redo, under the latch. Each checks what it reads from the record. */
sh_status copy_redo(struct heap *heap, const struct record *record);
sh_status copy_page_redo(struct heap *heap, const struct record *record);
sh_status scan_redo(struct heap *heap, const struct record *record);
void flip_apply(struct heap *heap, struct space *to, const struct flip_body *flip, lsn_t lsn);

#endif
