/* Transactions: the table of them, and how each begins and ends. */
#ifndef TXN_TXN_H
#define TXN_TXN_H

#include "os/constants.h"
#include "os/quarantine.h"
#include "tracker/tracker.h"
#include "txn/access.h"
#include "txn/before_image.h"
#include "txn/deferred.h"
#include "txn/lock/lock.h"
#include "txn/names.h"
#include "txn/root_index.h"

enum { BINDINGS = 64, TOP_HANDLES = 32 };

enum txn_state {
    TXN_FREE,
    TXN_RUNNING,
    TXN_PREPARED, /* and the program holds its handle */
    TXN_IN_DOUBT, /* prepared, and nobody does */
    TXN_ENDING    /* it holds nothing, and its commit is waiting for the log */
};

/* How much of each of a transaction's lists was there when a child began. */
struct savepoint {
    lsn_t undo_next;
    size_t changes, promoted, newborns, copies, links, handles;
    struct lock_mark locks;
};

/* The program's handle on a transaction or one of its children. It is freed only with the heap,
 * and then reads as zero, so using one that has ended is an error and not a crash. */
struct sh_txn {
    uint32_t usable_in; /* process_fork_count plus 1 while calls may use it, else 0 */
    sh_status status;
    struct txn *txn;
    const char *message; /* of that failure */
    sh_txn *parent;      /* or the next spare child */
    bool ended;
    child_serial_t serial;
    struct savepoint savepoint;
    struct before_images before_images;
};

/* Which type a program's description stands for. */
struct binding {
    const sh_type *given; /* NULL while it has to be checked again */
    const struct type *type;
};

/* Slots of a stable object that may hold references to objects that are not yet stable. */
struct link {
    sh_ref object;
    uint32_t offset, size_bytes; /* within the elements; at most PIECE_BYTES */
};

/* A top-level transaction and its children. The struct and its memory serve one after another. */
struct txn {
    struct heap *heap;
    uint64_t seal_key;
    const struct sticky *heap_failure;
    const _Atomic nanos_t *owed_sync_time;
    bool locks_objects;  /* it has no lock on the whole heap */
    bool holds_pages;    /* there are no traps, so what it reads must stay in memory */
    bool reads_unlocked; /* neither of those, it has made no private copy, and no sync is owed */
    bool stress;
    unsigned flags;
    uint16_t next_pins[2]; /* in each of the two rings */
    struct locker *locker;
    struct workspace workspace;
    struct pins pins;
    struct binding bindings[BINDINGS];
    uint64_t bound; /* a bit for each binding that ends with the transaction */

    sh_txn *top;
    sh_txn *innermost;
    sh_txn *spare_children;
    child_serial_t children_begun;
    uint64_t epoch;
    struct bookmark bookmark;
    unsigned gate_depth;

    struct nursery nursery;
    struct tracker tracker;
    struct txn_log_state log_state;
    struct txn_volatile_state volatile_state;
    struct deferred_list deferred;
    struct root_removals root_removals;
    struct {
        struct link *items;
        size_t count, capacity;
    } links;
    struct {
        sh_handle *items;
        size_t count, capacity;
    } handles;      /* those that it made to its own new objects */
    uint8_t *piece; /* PIECE_BYTES */
    struct log_reader *log_reader;
    atomic_bool reshaped;
    struct table reshaped_ids; /* the objects to which an sh_store has given a new body */

    struct table translations; /* the undo translation table: as logged, to as it is now */
    uint64_t translated_space;

    /* Under the table's mutex. */
    struct txn_table *table;
    struct txn *next_free;
    _Atomic enum txn_state state; /* its owner also moves it to TXN_ENDING without */
    uint64_t began_in_space;
    nanos_t began;
    uint64_t age;
    char name[NAME_MAX_BYTES + 1]; /* once it is being prepared */

    char message[MESSAGE_BYTES]; /* of the innermost handle's failure */

    /* Taken in turn, so that an sh_abort after a failed sh_commit finds a handle that has ended,
     * and not the transaction of whichever thread took the slot next. */
    sh_txn *top_handles[TOP_HANDLES];
    unsigned top_turn;
};

struct txn_owner {
    void *context;
    /* Chores that are due. Called outside the gate, after a commit and, under stress, often. */
    void (*maintain)(void *context, uint64_t promoted_bytes);
};

struct txn_table {
    struct heap *heap;
    const struct options *options;
    struct txn_owner owner;
    struct lock_table *locks;
    uint32_t fork_count;
    struct constants constants;
    struct root_indexes root_indexes;
    struct handle_region handles; /* every sh_txn */

    struct mutex mutex;
    struct txn *free;
    _Atomic txn_id_t next_id;
    uint64_t commits, aborts;
    _Atomic size_t slot_count;
    struct txn *slots[TXN_SLOTS];
};

struct txn_stats {
    uint64_t commits, aborts, open, prepared;
    nanos_t oldest_age;
    uint64_t log_held_bytes;
};

/* ---- table.c ---- */

sh_status txn_table_new(struct heap *heap, const struct options *options, struct txn_owner owner,
                        struct txn_table **table);
void txn_table_free(struct txn_table *table);
struct txn_stats txn_table_stats(struct txn_table *table);
bool txn_table_has_before(struct txn_table *table, uint64_t space);
bool txn_table_has_reshaped(struct txn_table *table);
bool txn_table_has_writers(struct txn_table *table);

/* Where the log that unfinished transactions need begins, or limit if that is earlier. */
lsn_t txn_table_first_lsn(struct txn_table *table, lsn_t limit);

/* age is 0, or that of the earlier try of the same work. */
sh_status txn_begin(struct txn_table *table, unsigned flags, uint64_t age, sh_txn **handle);

/* Takes over a transaction that recovery found unfinished. */
sh_status txn_adopt(struct txn_table *table, const struct txn_log_state *log_state,
                    struct txn **txn);

void txn_set_state(struct txn *txn, enum txn_state state);

/* Drops its pointers and references, and the memory behind them. */
void txn_forget_objects(struct txn *txn);
void txn_release(struct txn *txn, bool committed);

void txn_enter_gate(struct txn *txn);
void txn_leave_gate(struct txn *txn);

/* ---- bind.c ---- */

sh_status txn_bind_anew(struct txn *txn, const sh_type *given, const struct type **type);
void txn_unbind(struct txn *txn);

/* ---- access.c ---- */

void access_open(sh_txn *handle);
void access_end(sh_txn *handle);

/* log_owes_sync, at the cost of one load. */
static inline bool txn_owes_sync(const struct txn *txn)
{
    return UNLIKELY(atomic_load_explicit(txn->owed_sync_time, memory_order_relaxed) != NEVER);
}

/* Whether access_check would pass. */
static inline bool access_is_open(const sh_txn *handle)
{
    return LIKELY(
        handle &&
        handle->usable_in == atomic_load_explicit(&process_fork_count, memory_order_relaxed) + 1 &&
        atomic_load_explicit(&handle->txn->heap_failure->status, memory_order_relaxed) == SH_OK);
}

/* SH_INVALID if the handle is NULL, has ended, or is a closed heap's or a parent process's. */
sh_status access_check_live(const sh_txn *handle);

/* Unless status is SH_OK, dooms the transaction and all its open children. */
void access_doom_all(struct txn *txn, sh_status status);

/* The handle's failure, with its message. */
sh_status access_status(const sh_txn *handle);

/* ---- commit.c ---- */

sh_status txn_commit(sh_txn *handle);
sh_status txn_abort(sh_txn *handle);
sh_status txn_begin_child(sh_txn *parent, sh_txn **child);

/* ---- flush.c ---- */

/* Inside the gate: applies the private copies to their shared objects. */
sh_status txn_apply_write_set(struct txn *txn);

/* Checks what was assigned through the pointers handed out since a child last began or ended. */
sh_status txn_check_assigned(struct txn *txn);

/* tracker_gather for each new reference in bytes, which are that extent of an object's elements. */
sh_status txn_gather_new(struct txn *txn, const struct type *type, struct extent extent,
                         const uint8_t *bytes);

/* ---- settle.c, inside the gate ---- */

/* Makes the transaction's work ready for its commit or prepare record, and calls finish to log it
 * while no tracker can add to it. */
sh_status txn_precommit(struct txn *txn, sh_status (*finish)(struct txn *txn, lsn_t *end),
                        lsn_t *end);

/* ---- rollback.c, inside the gate ---- */

/* Undoes the work of a transaction or a child, and of its open children. A failure fails the heap.
 */
sh_status txn_roll_back(sh_txn *handle);

/* Makes sure, before the first change, of what a rollback will need. */
sh_status txn_ready_rollback(struct txn *txn);

/* ---- translate.c ---- */

/* Makes a reference from undo information name the current space. */
sh_status txn_translate(struct txn *txn, sh_ref *ref, enum action action);

/* Reads the transaction's update at lsn, with its old value in the piece, and calls translate on
 * its object and on each reference in that value. */
sh_status txn_read_undo(struct txn *txn, lsn_t lsn, sh_status (*translate)(struct txn *, sh_ref *),
                        struct update_body *update, sh_ref *object);

/* Reads a record of the transaction, which must be of the given type. */
sh_status txn_read_record(struct txn *txn, lsn_t lsn, enum record_type type, struct record *record);
sh_status txn_table_translate_undo(struct txn_table *table); /* with the gate closed */
sh_status txn_load_translations(struct txn *txn);

/* ---- prepare.c ---- */

sh_status txn_prepare(sh_txn *handle, const char *name);
sh_status txn_resume(struct txn_table *table, const char *name, sh_txn **handle);
sh_status txn_list_prepared(struct txn_table *table, sh_name_visitor visit, void *arg);

/* Gives an adopted transaction its name and its locks again. */
sh_status txn_restore_prepared(struct txn *txn);

#endif
