/* The table of a heap's transactions, and what the collector and checkpoints ask of it. */
#ifndef TXN_TABLE_H
#define TXN_TABLE_H

#include "os/constants.h"
#include "os/quarantine.h"
#include "txn/txn.h"

struct txn_owner {
    void *context;
    /* Does the collection and checkpoints that are due. It is called outside the gate, after each
     * commit, and under gc-stress in nearly every call. */
    void (*maintain)(void *context, uint64_t promoted_bytes);
};

struct txn_table {
    struct heap *heap;
    const struct options *options;
    struct txn_owner owner;
    struct lock_table *locks;
    uint32_t fork_count; /* process_fork_count when the heap was opened */
    struct constants constants;
    struct root_indexes root_indexes;
    struct handle_region handles; /* the memory of every sh_txn */

    struct mutex mutex; /* for the rest */
    struct txn *free;
    _Atomic txn_id_t next_id;
    uint64_t commits, aborts;
    _Atomic size_t slot_count;
    struct txn *slots[TXN_SLOTS];
    struct txn *by_name[TXN_SLOTS / 4]; /* a hash table of those that have a name */
};

struct txn_stats {
    uint64_t commits, aborts, open, prepared;
    nanos_t oldest_age;
    uint64_t log_held_bytes;
};

sh_status txn_table_new(struct heap *heap, const struct options *options, struct txn_owner owner,
                        struct txn_table **table);
void txn_table_free(struct txn_table *table);
struct txn_stats txn_table_stats(struct txn_table *table);

/* Whether a running transaction began before the flip that made this space. */
bool txn_table_has_before(struct txn_table *table, uint64_t space);

/* With the gate closed: whether an unfinished transaction has changed an object's shape, and
 * whether one that is not prepared has logged anything. */
bool txn_table_has_reshaped(struct txn_table *table);
bool txn_table_has_writers(struct txn_table *table);

/* With the gate closed, before from-space closes: keeps UNDO_TRANSLATION of translate.c. */
sh_status txn_table_translate_undo(struct txn_table *table);

/* Where the log that unfinished transactions need begins, or limit if that is earlier. */
lsn_t txn_table_first_lsn(struct txn_table *table, lsn_t limit);

/* age is 0, or that of the earlier try of the same work. */
sh_status txn_begin(struct txn_table *table, unsigned flags, uint64_t age, sh_txn **handle);

/* Takes over a transaction that recovery found unfinished. */
sh_status txn_adopt(struct txn_table *table, const struct txn_log_state *log_state,
                    struct txn **txn);

/* Under the table's mutex: the link to the transaction of that name, or else the null one that ends
 * the name's chain. */
struct txn **txn_table_named(struct txn_table *table, const char *name);

void txn_set_state(struct txn *txn, enum txn_state state);

/* Ends its pointers and references, and gives back the memory behind them. */
void txn_forget_objects(struct txn *txn);

/* Frees its slot for another transaction. */
void txn_release(struct txn *txn, bool committed);

#endif
