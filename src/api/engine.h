/* An open heap: one of each module, tied together. */
#ifndef API_ENGINE_H
#define API_ENGINE_H

#include "checkpoint/checkpoint.h"
#include "gc/collector.h"
#include "os/exit.h"
#include "os/quarantine.h"

/* The thread that takes checkpoints and collects in idle time. */
struct maintenance {
    struct thread thread;
    struct mutex mutex;
    struct condition wake;
    bool wanted, stopping;
    struct exit_watcher exit_watcher;
};

/* Who is using a heap's handle. All zero is closed. See lifetime.c. */
struct lifetime {
    _Atomic uint64_t users;
    uint8_t gap_after_users[CACHE_LINE_BYTES];
    struct mutex mutex;
    struct condition drained;
    struct handle_region region; /* holds the struct sh_heap itself */
};

struct sh_heap {
    struct lifetime lifetime;
    struct options options;
    struct dir dir;
    struct sticky failure;
    uint32_t fork_count;

    struct log *log;
    struct pager *pager;
    struct heap *heap;
    struct collector *collector;
    struct txn_table *txns;
    struct checkpointer checkpointer;
    struct maintenance maintenance;

    uint64_t recovery_log_bytes, recovery_undone;
};

/* sh_open, for options that are already read. is_destination says that the directory is the
 * unfinished destination of a backup or a restore, which the caller has claimed and locked. Nobody
 * else may open one. */
sh_status engine_open(const char *dir, const struct options *options, bool is_destination,
                      sh_heap **heap);

/* For a tool that runs recovery's passes itself, read-only: every module, and no space yet. */
sh_status engine_assemble(const char *dir, const struct options *options,
                          struct damage_listener damage, sh_heap **heap);

/* Frees everything and writes nothing, as a crash would. Transactions may be open, but no thread
 * may be in a call. */
void engine_free(sh_heap *heap);

/* Shuts the heap down in good order, and then frees it whatever the result. No transaction may be
 * open, and no thread may be in a call. */
sh_status engine_close(sh_heap *heap);

/* The struct alone, with no module in it. NULL on failure, with the message set. */
sh_heap *engine_allocate(void);
void engine_deallocate(sh_heap *heap);

/* SH_INVALID if the handle is NULL, closed, or a parent process's. */
sh_status engine_check(const sh_heap *heap);

/* Begins a call on a heap, which lasts to the end of the scope, or returns as engine_check does.
 * sh_close waits for it, so it must not run the program's code. Cancellation is deferred. */
#define IN_CALL(heap)                                                                              \
    DEFER_CANCEL;                                                                                  \
    sh_heap *called __attribute__((cleanup(engine_leave_call))) = NULL;                            \
    TRY(engine_enter_call(heap, &called))

sh_status engine_enter_call(sh_heap *heap, sh_heap **called);
void engine_leave_call(sh_heap *const *called);

/* These two count a top-level transaction, from before it begins until it has ended or is prepared.
 * sh_close is SH_BUSY meanwhile. The first fails as engine_check does. */
sh_status engine_add_txn(sh_heap *heap);
void engine_remove_txn(sh_heap *heap);

void maintenance_init(struct maintenance *maintenance);
sh_status maintenance_start(sh_heap *heap);
void maintenance_stop(struct maintenance *maintenance);
void maintenance_destroy(struct maintenance *maintenance);
void maintenance_flush(void *context);
void maintenance_wake(void *context);
void maintenance_after_commit(void *heap, uint64_t promoted_bytes);

#endif
