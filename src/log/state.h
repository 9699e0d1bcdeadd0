/* An open log, as the files of this folder share it. log.h explains the positions.
 *
 * LSN_ORDER  first <= durable <= written <= published <= next <= limit, where limit is the end of
 *            the last segment. All but limit are record boundaries. None moves back, except that
 *            log_shrink lowers limit.
 * RING_SPAN  The ring holds the records from written to next. A record that starts near the ring's
 *            end runs on into spare memory after it, so that every record is in one piece.
 *
 * Latches are taken in this order: archiver.work, space.mutex, the writer role (group_commit.c),
 * and then any one of group_commit.mutex, ring_mutex, segment_table.mutex, background.mutex and
 * archiver.mutex. Only the first three are held during I/O.
 */
#ifndef LOG_STATE_H
#define LOG_STATE_H

#include "log/backend.h"
#include "log/control.h"
#include "log/window.h"

enum {
    RING_BYTES = 4 * 1024 * 1024,
    RING_MAPPED_BYTES = RING_BYTES + RECORD_MAX_BYTES,
    WRITE_OUT_BYTES = 512 * 1024 /* the background thread is woken after this much log */
};

/* See group_commit.c for the terms. The mutex guards all of it. */
struct group_commit {
    struct mutex mutex;
    struct condition writer_free;
    struct condition group_done[2]; /* for the running group and the next, by their parity */
    bool has_writer;                /* some thread holds the writer role */
    uint64_t groups_begun;          /* so also the number of the latest group */
    lsn_t group_end;                /* what the running group makes durable, or LSN_NONE */
    unsigned members;               /* threads in the running group */
    unsigned queued;                /* threads that wait for the next group */
    unsigned expected;              /* the next group starts once this many have queued, */
    nanos_t gather_until;           /* or at this time */
    bool gathering;                 /* one queued thread has set a timer for gather_until */
};

/* The files that make up the log, and how much of them is still needed. Under LATCH_SEGMENTS. */
struct log_space {
    struct mutex mutex;
    struct control control;
    struct window window;
    lsn_t needed_from; /* by recovery and by unfinished transactions */
    lsn_t held_from;   /* by backups, while there are holds */
    unsigned holds;
    lsn_t keep_from;           /* by any of those, or by the archive */
    uint64_t past_spare_bytes; /* the largest spare_bytes of any earlier checkpoint */
    bool only_on_demand; /* nothing is prepared ahead: the disk is full, or the log was shrunk */
};

struct background {
    struct thread thread;
    struct mutex mutex;
    struct condition wake;
    bool stop, has_maintenance;
    _Atomic nanos_t force_at; /* or NEVER */
};

struct archiver {
    char *path;        /* absolute, or NULL if there is no archive */
    struct mutex work; /* held while a file is being made */
    struct thread thread;
    struct mutex mutex;
    struct condition wake;
    bool stop;
    _Atomic nanos_t due_at;        /* or NEVER */
    _Atomic nanos_t failing_since; /* or NEVER */
    _Atomic uint64_t files, bytes, failures;
};

struct log {
    /* Fixed once it is open. */
    struct log_config config;
    uint8_t *ring;
    crc_t seed;
    epoch_t epoch;
    lsn_t opened_at, copied;
    bool wants_pool;
    bool had_torn_tail; /* what the open found at opened_at; see tail.c */
    uint8_t gap_before_appender[CACHE_LINE_BYTES];

    /* Changed by the appender. */
    _Atomic lsn_t next, published;
    lsn_t maintenance_at;
    _Atomic uint64_t spare_bytes; /* the most that was granted since the last checkpoint */
    atomic_bool force_wanted;
    uint8_t gap_after_appender[CACHE_LINE_BYTES];

    /* Changed by the thread with the writer role. written grows only under ring_mutex. */
    _Atomic lsn_t written, durable;
    _Atomic uint64_t syncs;
    struct mutex ring_mutex;
    struct backend backend;

    /* Changed under space.mutex, once the control file says so. */
    _Atomic lsn_t first, checkpoint, limit, archived;

    atomic_bool may_have_holes; /* see NO_SPARSE_LOG; cleared under space.mutex */

    struct segment_table segment_table;
    struct group_commit group_commit;
    struct log_space space;
    struct background background;
    struct archiver archiver;
    _Atomic uint64_t leave_bytes; /* see log_leave_disk */
};

static inline struct frame *ring_frame(const struct log *log, lsn_t lsn)
{
    return (struct frame *)(log->ring + lsn % RING_BYTES);
}

/* Fails the heap if a step failed that leaves the files in doubt. Whatever the cause was, nobody
 * knows what reached the disk, so the status becomes SH_IO. */
static inline sh_status fail_for_good(struct log *log, sh_status status)
{
    return status == SH_OK ? SH_OK : sticky_keep(log->config.failure, SH_IO);
}

static inline sh_status check_writable(const struct log *log)
{
    if (log->config.options->read_only)
        return FAIL(SH_INVALID, "%s was opened with read-only=on", log->config.dir->path);
    return sticky_check(log->config.failure);
}

/* writer.c. The caller holds the writer role, or is still opening the log. */
sh_status writer_enter_segment(struct log *log, lsn_t lsn);
sh_status writer_check_segment(struct log *log);
sh_status writer_write(struct log *log, lsn_t end);
sh_status writer_sync(struct log *log);

/* group_commit.c */
void group_commit_init(struct group_commit *groups);
void group_commit_destroy(struct group_commit *groups);
void group_commit_acquire_writer(struct group_commit *groups);
void group_commit_release_writer(struct group_commit *groups);

/* Returns once the ring is written out, though not synced, at least up to end. */
sh_status group_commit_write_out(struct log *log, lsn_t end);

/* segment_allocation.c. These take space.mutex themselves. */
struct control_state segments_state(struct log *log);
sh_status segments_set_archived(struct log *log, struct mark archived);
sh_status segments_fill_holes(struct log *log);
sh_status segments_make_room(struct log *log, lsn_t limit);
void segments_prepare_ahead(struct log *log);

/* The caller of these holds space.mutex, or is still opening the log. */
uint64_t segments_smallest_bytes(const struct log *log);
bool segments_can_turn_over(struct log *log, lsn_t limit);
sh_status segments_ensure_turnover(struct log *log);
sh_status segments_extend(struct log *log, lsn_t limit);
sh_status segments_remove_after(struct log *log, lsn_t limit); /* none of them is listed */
sh_status segments_update_control(struct log *log, struct control_state state);
sh_status segments_find_record(struct log *log, lsn_t from, lsn_t *lsn);

/* background.c */
void background_init(struct background *background);
sh_status background_start(struct log *log);
void background_wake(struct background *background);
void background_destroy(struct background *background);

/* archiver.c */
void archiver_init(struct archiver *archiver);
sh_status archiver_locate(struct log *log); /* before the log's files are opened */
sh_status archiver_start(struct log *log);
void archiver_ask(struct archiver *archiver, nanos_t delay);
void archiver_maintain(struct log *log);
void archiver_destroy(struct archiver *archiver);

#endif
