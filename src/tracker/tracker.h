/* The stability tracker. An object is stable if a stable root reaches it, so one store can make
 * many objects stable. The tracker finds those objects, and promotes them: it copies them into the
 * stable area and logs their values. It also publishes new objects that only volatile ones reach,
 * by copying them into the volatile area.
 *
 *   promote.c  promotes a transaction's own new objects, which nobody else can see
 *   shared.c   promotes volatile objects, while other transactions may be changing them
 *   publish.c  publishes new objects
 *
 * Whatever moves an object is called inside the gate.
 *
 * CLOSED  When a commit or prepare record is logged, every stable slot that its transaction filled
 *         names an object whose value is earlier in the log, and so is that of all that it reaches.
 */
#ifndef TRACKER_TRACKER_H
#define TRACKER_TRACKER_H

#include "heap/nursery.h"
#include "heap/volatile.h"

/* One for each transaction. A closure is an object together with all that it reaches. */
struct tracker {
    struct reader reader;
    struct nursery *nursery;
    struct txn_volatile_state *volatile_state;
    uint64_t promoted_bytes;

    struct ref_list newborns; /* the closure that is being moved; empty between moves */
    uint64_t closure_bytes;
    struct ref_list shared; /* the queue of volatile objects that it is tracking */
    struct table enqueued;
    uint8_t *piece; /* PIECE_BYTES */
};

/* Checks a reference that is about to be stored, and forwards it if it is stable. Outside the gate,
 * a flip may follow, so the reference can go only into private memory. */
sh_status tracker_admit(struct tracker *tracker, sh_ref *ref);

/* Checks *ref, makes all that it reaches stable, and makes *ref the stable reference. */
sh_status tracker_promote(struct tracker *tracker, sh_ref *ref);

/* The same in two steps, so that what many references reach is logged together. *ref stays a new
 * reference if it is one, and tracker_promote then has only to translate it. */
sh_status tracker_gather(struct tracker *tracker, sh_ref *ref);
sh_status tracker_move(struct tracker *tracker);

/* tracker_promote, for a volatile reference. Not under the volatile latch. */
sh_status tracker_promote_shared(struct tracker *tracker, sh_ref *ref);

/* Under the volatile latch: makes *ref one that other transactions can use, by moving the new
 * objects that it reaches to the volatile area. */
sh_status tracker_publish(struct tracker *tracker, sh_ref *ref);

/* Under the volatile latch: logs a base-update for a change to an object that is in the AS. */
sh_status tracker_log_change(struct tracker *tracker, struct change *change);

void tracker_reset(struct tracker *tracker);
void tracker_destroy(struct tracker *tracker);

/* What the three files of the tracker share. */

static inline txn_id_t tracker_txn(const struct tracker *tracker)
{
    return tracker->volatile_state->log_state->id;
}

/* Checks and forwards a reference that is neither new nor volatile. */
sh_status tracker_admit_stable(struct tracker *tracker, sh_ref *ref);

/* Says in which field a bad reference was found. Returns status. */
sh_status tracker_blame(sh_status status, const struct type *type, uint64_t offset);

#endif
