/* The write-ahead log, and the control file that says where it starts.
 *
 * The log is one stream of bytes, cut into files called segments. A record's LSN (log sequence
 * number) is its offset in that stream. A record passes through four states:
 *
 *   appended   log_append has given it a place in the ring, a circular buffer in memory
 *   published  it is filled in, and log_publish has let other threads see it
 *   written    it has its checksum, and has been written to its segment (writer.c)
 *   durable    the segment has been synced. log_force waits for this (group_commit.c)
 *
 * Appending is a store into memory and cannot fail, because the caller makes sure of room first.
 * One thread appends at a time, under the caller's latch, which in a heap is LATCH_PAGER. The calls
 * marked "Appender" need that latch. All others are thread-safe and must be called without it,
 * unless they say otherwise.
 */
#ifndef LOG_LOG_H
#define LOG_LOG_H

#include "base/options.h"
#include "log/record.h"
#include "os/file.h"
#include "os/thread.h"

enum {
    RECORD_OVERHEAD_BYTES = 32,      /* framing and padding of one record, at most */
    LOG_BURST_MAX_BYTES = 128 * 1024 /* the most to ask of log_has_room at once */
};

struct heap_identity {
    uint8_t bytes[16];
};

/* A directory that holds this name is a backup, a restore or a load that was never finished. */
#define UNFINISHED_NAME "UNFINISHED-COPY"

struct log;

/* Says whether a name in the directory is one of the heap's other files. */
typedef bool (*log_name_test)(const char *name);

/* Lets a read-only open go on past damage. The listener is called for each fault, which the
 * thread's status message describes. Either lsn is that of a bad record, and the log is taken to
 * end there, or it is LSN_NONE and file names a bad segment. */
struct damage_listener {
    void (*hear)(void *context, const char *file, lsn_t lsn);
    void *context;
};

/* Whether the name is one that tools and file systems leave in any directory. It is never removed,
 * and a directory that holds only such names counts as empty. */
bool log_ignores_name(const char *name);

/* Makes a file for a heap, or for its backup or archive. The file takes the permissions of the
 * heap's control file, which is looked for in dir->model if that is set, and otherwise in dir. A
 * file that exists is opened as it is. Allocates nothing. */
sh_status log_create_file(struct file *file, const struct dir *dir, const char *name);

struct log_config {
    const struct dir *dir; /* locked by the caller; these three outlive the log */
    const struct options *options;
    struct sticky *failure; /* the heap's; a failed write or sync is kept here */
    log_name_test is_heap_file;
    uint64_t turnover_bytes;       /* see TURNOVER in segment_allocation.c */
    bool is_destination;           /* UNFINISHED_NAME is the caller's own */
    struct damage_listener damage; /* all zero: damage fails the open */
};

/* Opens the directory's log, finds its end, and unless read-only makes the tail safe to append to.
 * An empty directory, or one whose creation was cut short, gets a new log, for which log_checkpoint
 * is LSN_NONE; it becomes a heap with the first log_set_checkpoint. */
sh_status log_open(const struct log_config *config, struct log **log);

/* Writes nothing. */
void log_close(struct log *log);

/* Before a clean close: gives back the disk that spare and unused log takes, keeping enough that
 * the heap can be reopened and can run small transactions and checkpoints on a full disk. No other
 * thread may append or read meanwhile. */
sh_status log_shrink(struct log *log);

/* After log_shrink, and also with no other thread at work: gives up the records before lsn that
 * nothing needs, and overwrites with zeros all that the segments hold apart from the remaining
 * records. It takes no new disk, and it makes durable every removal from the directory. */
sh_status log_erase_before(struct log *log, lsn_t lsn);

const struct heap_identity *log_identity(const struct log *log);
lsn_t log_checkpoint(const struct log *log); /* with or without the latch */

/* Appender. True if burst_bytes can be appended now, with spare_bytes more ready on disk after. */
bool log_has_room(struct log *log, size_t burst_bytes, uint64_t spare_bytes);

/* Writes out the ring and adds segments until log_has_room would have been true. SH_NO_SPACE leaves
 * the log in good order. A trap handler may call this, so it does not use malloc. The one exception
 * is libpmemlog, which does when writing reaches a new segment. */
sh_status log_make_room(struct log *log, size_t burst_bytes, uint64_t spare_bytes);

/* Appender. The body, 8-byte aligned, is the caller's to fill until log_publish. */
void *log_append(struct log *log, enum record_type type, txn_id_t txn, size_t body_bytes);

/* Appender. The LSN that the next record will get. */
lsn_t log_next(const struct log *log);

/* Appender. Lets the records appended so far be written and read. Cheap if there are none. */
void log_publish(struct log *log);

/* The end of what is published, and of what is durable. With or without the latch. */
lsn_t log_end(const struct log *log);
lsn_t log_durable(const struct log *log);

/* Returns once everything below end, which is published, is durable. Callers share syncs. */
sh_status log_force(struct log *log, lsn_t end);

/* Asks for what is published to be durable within a second, and returns at once. The log's thread
 * makes that sync. With background=off there is no thread, so log_maintain makes it when it is due,
 * and does the archiver's work too. */
void log_force_soon(struct log *log);
sh_status log_maintain(struct log *log);

/* Makes recovery start at checkpoint, whose records are durable, and then frees or reuses the
 * segments wholly below keep_from, as soon as the archive has them and nothing holds them. */
sh_status log_set_checkpoint(struct log *log, lsn_t checkpoint, lsn_t keep_from);

/* Fails the heap with SH_IO if the control file or a segment has been removed or replaced. */
sh_status log_check_files(struct log *log);

/* New segments leave this much of the disk free, for a space that is about to take it back. */
void log_leave_disk(struct log *log, uint64_t size_bytes);

/* The first record that is still kept. */
lsn_t log_first(const struct log *log);

/* Keeps the log from a record on, which is still kept, until the matching log_release_hold. */
void log_hold(struct log *log, lsn_t from);
void log_release_hold(struct log *log);

/* In a backup or a restored heap, the records below this LSN were written in another directory, so
 * what they say about page writes is not true of these files. In any other heap it is LSN_NONE. */
lsn_t log_copied(const struct log *log);

/* Returns once the archive has everything that is durable. Without an archive it does nothing. A
 * failure harms nothing: it is counted, the log is kept, and the archiver tries again. */
sh_status log_archive(struct log *log);

/* Reads published records, from the ring or from disk. Quick both forwards and backwards. */
struct log_reader;

sh_status log_reader_new(struct log *log, struct log_reader **reader);
void log_reader_free(struct log_reader *reader); /* NULL is fine */

/* The record at lsn, which has passed record_check and is good until the reader's next call.
 * SH_NOT_FOUND at log_end. With or without the latch, and never waits for a sync. The caller makes
 * sure that lsn is not being freed. */
sh_status log_read(struct log_reader *reader, lsn_t lsn, struct record *record);

struct log_stats {
    uint64_t appended_bytes, syncs; /* since open */
    uint64_t disk_bytes;
    uint64_t archive_files, archive_bytes, archive_failures; /* since open */
    uint64_t unarchived_bytes;
};

struct log_stats log_stats(const struct log *log);

#endif
