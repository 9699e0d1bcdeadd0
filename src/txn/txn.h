/* The state of one transaction, which the files of this folder share.
 *
 * A struct txn is a top-level transaction together with all its children. The program never sees
 * it. It holds an sh_txn, called a handle here, and there is one of those for each level of
 * nesting.
 *
 *   table.c      gives out a struct txn, and takes it back to serve the next transaction
 *   read.c, write.c, resolve.c   find, lock, read and change objects
 *   nesting.c    begins and ends children
 *   precommit.c  applies the write set and promotes, before a commit or prepare record
 *   commit.c, prepare.c, rollback.c   end the transaction
 */
#ifndef TXN_TXN_H
#define TXN_TXN_H

#include "tracker/tracker.h"
#include "txn/access.h"
#include "txn/before_image.h"
#include "txn/bind.h"
#include "txn/deferred.h"
#include "txn/names.h"
#include "txn/root_index.h"

enum { TOP_HANDLES = 32 };

/* How long each of the transaction's lists was when a child began. Its abort goes back to that. */
struct savepoint {
    lsn_t undo_next;
    size_t changes, promoted, newborns, copies, links, handles;
    struct lock_mark locks;
};

/* A handle is freed only with its heap, and then reads as zero. So a program that uses one too late
 * gets an error, and not a crash. */
struct sh_txn {
    uint32_t usable_in; /* process_fork_count plus 1 while calls may use it, and else 0 */
    sh_status status;   /* its first failure */
    struct txn *txn;
    const char *message; /* of that failure */
    sh_txn *parent;      /* or the next spare child */
    bool ended;
    child_serial_t serial;
    struct savepoint savepoint;
    struct before_images before_images;
};

/* The handles of one transaction. */
struct nesting {
    sh_txn *top;
    sh_txn *innermost; /* the only one that the program may use */
    sh_txn *spare_children;
    child_serial_t children_begun;

    /* Successive transactions take these in turn. So an sh_abort after a failed sh_commit finds a
     * handle that has ended, and not the transaction of whichever thread took the slot next. */
    sh_txn *top_handles[TOP_HANDLES];
    unsigned top_turn;

    char message[MESSAGE_BYTES]; /* of the innermost handle's failure */
};

/* What every read looks at. The first three are copies, which save it from following pointers. */
struct read_state {
    uint64_t seal_key;
    const struct sticky *heap_failure;
    const _Atomic nanos_t *owed_sync_time;
    bool holds_pages; /* there are no traps, so every page that it reads must stay in memory */
    bool is_simple; /* a read needs no lock, held page, look for a private copy, or delayed sync */
    uint16_t next_pins[2]; /* in the program's ring of pins, and in the library's */
    struct pins pins;
    struct bookmark bookmark;
};

/* What a rollback needs in order to read the transaction's undo information back from the log. */
struct undo_state {
    struct log_reader *reader;
    struct table translations; /* the undo translation table of translate.c */
    uint64_t translated_space; /* the latest space for which that table has been logged */
};

enum txn_state {
    TXN_FREE,
    TXN_RUNNING,
    TXN_PREPARED, /* and the program holds its handle */
    TXN_IN_DOUBT, /* prepared, and nobody holds its handle */
    TXN_ENDING    /* it holds no lock or reference, and its commit is waiting for the log */
};

/* What the table of transactions knows of one. It changes under the table's mutex. */
struct txn_slot {
    struct txn *next_free;
    _Atomic enum txn_state state; /* its own thread also sets TXN_ENDING, without the mutex */
    uint64_t began_in_space;
    nanos_t began;
    uint64_t age;                  /* the youngest in a deadlock is the victim */
    char name[NAME_MAX_BYTES + 1]; /* once it is being prepared */
    struct txn *next_named;        /* in its chain of the table's by_name */
};

/* Slots of a stable object into which the transaction has stored references to new or volatile
 * objects. The pre-commit comes back to them, and promotes those objects. */
struct link {
    sh_ref object;
    uint32_t offset, size_bytes; /* within the elements; at most PIECE_BYTES */
};

struct txn {
    struct heap *heap;
    struct txn_table *table;
    unsigned flags;      /* as given to sh_begin */
    bool locks_objects;  /* it has no lock on the whole heap */
    bool stress;         /* the option gc-stress */
    unsigned gate_depth; /* see txn_enter_gate */
    struct locker *locker;
    struct read_state reads;
    struct bindings bindings;
    uint64_t epoch; /* see access_epoch */

    /* What it has made and changed. */
    struct workspace workspace;
    struct nursery nursery;
    struct txn_log_state log_state;
    struct txn_volatile_state volatile_state;
    struct deferred_list deferred;
    struct root_removals root_removals;
    ARRAY_OF(struct link) links;
    ARRAY_OF(sh_handle) handles; /* those of sh_handle_new that name its own new objects */
    atomic_bool reshaped; /* it has made a stub, which a collection must keep until it ends */

    struct tracker tracker;
    struct undo_state undo;
    uint8_t *piece; /* a buffer of PIECE_BYTES */
    struct nesting nesting;
    struct txn_slot slot;
};

/* Holds off a flip until txn_leave_gate, as heap/gate.h explains. These calls nest. */
static inline void txn_enter_gate(struct txn *txn)
{
    if (txn->gate_depth++ == 0)
        gate_enter(&txn->heap->gate);
}

static inline void txn_leave_gate(struct txn *txn)
{
    assert_held(LATCH_GATE);
    if (--txn->gate_depth == 0)
        gate_leave(&txn->heap->gate);
}

/* Whether an SH_NO_SYNC commit is waiting for a sync that no background thread will make. */
static inline bool txn_owes_sync(const struct txn *txn)
{
    return UNLIKELY(atomic_load_explicit(txn->reads.owed_sync_time, memory_order_relaxed) != NEVER);
}

static inline void txn_choose_read_path(struct txn *txn)
{
    txn->reads.is_simple = !txn->locks_objects && !txn->reads.holds_pages &&
                           txn->workspace.copies.count == 0 && !txn_owes_sync(txn);
}

/* Whether access_check would pass. */
static inline bool access_is_open(const sh_txn *handle)
{
    return LIKELY(
        handle &&
        handle->usable_in == atomic_load_explicit(&process_fork_count, memory_order_relaxed) + 1 &&
        atomic_load_explicit(&handle->txn->reads.heap_failure->status, memory_order_relaxed) ==
            SH_OK);
}

#endif
