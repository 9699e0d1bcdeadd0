/* The page cache, and the logged actions that change it.
 *
 * An action is a short change to pages together with the log records that describe it. It runs
 * under the pager's one latch, called "the latch", so other threads see all of it or none. Only the
 * pager takes that latch: to other modules, "in an action" and "under the latch" mean the same. The
 * recipe for an action is:
 *
 *    1. action_begin, which makes room in the log and the cache before it takes the latch.
 *    2. What can fail: pager_reserve and pager_fetch.
 *    3. What cannot: pager_change or pager_put for each range, and then action_log.
 *    4. action_end, which publishes the records, so that they can be forced.
 *
 * Pages are written back and evicted only between actions, so an action pins nothing. An action is
 * bounded: ACTION_LOG_BYTES of log, and a few dozen pages. os/latch.h gives the order of all
 * latches.
 *
 * A page has two states at once, both kept in its flags. The first says who can read it:
 *
 *            pager_fetch             pager_open_page          ... if it is scanned
 *    absent ------------> RESIDENT -----------------> + OPEN ---------------------> + READY
 *       ^                 the engine,                 the program,                  with no latch
 *       |                 in an action                through a pointer                |
 *       |                      |                        |   ^                          |
 *       +---- eviction --------+<---- it is protected --+   +-- the clock hand passes, +
 *             if not CHANGED, USED or pinned                    or it needs a scan again
 *
 * With barrier=software nothing is protected, and OPEN is skipped. The second state says what the
 * disk has. The log record of each step is in brackets:
 *
 *           pager_change            write_back              a checkpoint
 *           [page-fetch]   DIRTY    [page-write]   DIRTY    takes it       DIRTY
 *    clean -------------> CHANGED --------------> WRITTEN --------------> TAKEN
 *      ^                     ^                       |                     |  |
 *      |                     +---- pager_change -----+---------------------+  |
 *      +------------------- the file is synced [end-write] -------------------+
 *
 * A page can be evicted while it is DIRTY, once it is no longer CHANGED. One that is changed or
 * written again after a checkpoint took it stays DIRTY for the next checkpoint.
 */
#ifndef PAGER_PAGER_H
#define PAGER_PAGER_H

#include "base/table.h"
#include "log/log.h"
#include "os/memory.h"
#include "pager/phase.h"

enum {
    PAGE_BITS = 14,
    PAGE_BYTES = 1 << PAGE_BITS,
    ACTION_LOG_BYTES = 72 * 1024,
    LOG_TURNOVER_BYTES = 6 * ACTION_LOG_BYTES, /* an action, LOG_RESERVE and a small commit */
    PAGED_FILES_MAX = 4
};

typedef uint64_t page_t; /* a page's number in its file */

/* Flags change only under the latch. PAGE_READY is also read without it. */
enum page_flag {
    PAGE_RESIDENT = 1,
    PAGE_OPEN = 2,     /* the program's view of it is readable */
    PAGE_READY = 4,    /* open and scanned: a reader that has pinned it needs no latch */
    PAGE_USED = 8,     /* since the clock hand last passed */
    PAGE_DIRTY = 16,   /* the log has its page-fetch, and no end-write that cleans it */
    PAGE_CHANGED = 32, /* since it was last written */
    PAGE_WRITTEN = 64, /* since a checkpoint last took it */
    PAGE_TAKEN = 128   /* written for the checkpoint that is under way */
};

/* Bytes from start up to end. */
struct extent {
    uint64_t start, end;
};

/* A file of pages, and its image in memory. */
struct paged_file {
    struct pager *pager;
    uint64_t number;        /* as in page_id_t */
    struct mirror mirror;   /* the memory, mapped once for the engine and once for the program */
    _Atomic uint8_t *flags; /* one for each page below page_limit */
    page_t page_limit;
    page_t page_high; /* no page from here on has a flag */
    bool guarded;     /* pages that are not open are protected */
    uint64_t resident_pages, dirty_pages;
    int64_t open_runs; /* of adjacent open pages: see MAPPING_BUDGET in protect.c */

    struct file file;
    page_t disk_pages;             /* no page from here on was ever written */
    page_t written_pages;          /* the file reaches at least this far */
    page_t reserved_pages;         /* writing those below cannot fill the disk */
    struct checkpoint_file synced; /* its size and stamp at its last sync */
    bool name_synced;
};

/* A transaction has a ring of pins for the program's reads, another for the library's, and two
 * single pins. */
enum { PIN_RING = 16, PIN_SCRATCH = 2 * PIN_RING, PIN_BOOKMARK, PIN_SLOTS };

/* A pin keeps a page that a transaction is reading from being evicted, and takes no latch. The
 * reader stores a span and then tests PAGE_READY. The evictor clears PAGE_READY, fences every
 * thread, and then reads the spans. So at least one of them sees what the other did. */
struct pins {
    _Atomic uint64_t spans[PIN_SLOTS];
    struct table held; /* without traps: the address of every page handed out */
    struct pins *next;
};

/* The dirty page table of ARIES, which analysis builds and redo consults. Each table maps a
 * page_id_t to a value. */
struct dirty_pages {
    struct table since;    /* the first LSN whose change may be missing from the disk */
    struct table torn;     /* if the page's last write may be incomplete: that write's as_of */
    struct table unproven; /* if redo has yet to check a torn page: that write's checksum */
    bool all;              /* the files are older than the log says, as after a restore */
};

/* How the pager reaches up to checkpoints. */
struct pager_hooks {
    void *context;
    void (*work_piled_up)(void *context); /* called under the latch: see pager_set_alarm */
    void (*log_is_full)(void *context);   /* called without the latch, to free some log */
};

struct pager_config {
    const struct dir *dir;
    const struct options *options;
    struct log *log;
    struct sticky *failure;
};

/* Other modules may read log, failure, dir and read_only, which never change. The rest is private,
 * and is declared here only so that the functions on hot paths can be inline. */
struct pager {
    struct mutex latch;
    struct log *log;
    struct sticky *failure;
    const struct dir *dir;
    bool read_only, guards;
    atomic_bool closes_pages; /* it has protected a page that the program may have a pointer into */
    atomic_bool nears_cache_size; /* a file has reached a third of it, so eviction may come soon */
    struct pager_hooks hooks;

    _Atomic uint64_t resident_pages; /* changes only under the latch */
    uint64_t dirty_pages;
    uint64_t cache_pages, allowed_pages; /* the second is more while pins leave no choice */
    uint64_t rollback_bytes;             /* log that open transactions may need in order to end */
    uint64_t catalog_bytes;              /* log that a checkpoint needs for the types */
    _Atomic uint64_t moved_bytes;        /* copied or scanned: redo's work that takes little log */
    uint64_t alarm_at_work;
    struct paged_file *files[PAGED_FILES_MAX];
    struct pins *pins;
    uint8_t *buffer; /* a page being fetched, or a record that a read-only heap does not log */

    struct dirty_pages *redo; /* set while history is being repeated */
    lsn_t redo_lsn;

    struct mutex writer;      /* held for write-back and eviction; guards this paragraph */
    uint8_t *images;          /* copies of the pages that are being written */
    _Atomic lsn_t whole_from; /* no write that was logged from here on has been cut short */
    size_t hand_file;
    page_t hand_page;

    _Atomic uint64_t fetches, writes, evictions;
};

sh_status pager_new(const struct pager_config *config, struct pager **pager);
void pager_free(struct pager *pager);

/* Called once, after recovery and before other threads use the pager. */
void pager_set_hooks(struct pager *pager, struct pager_hooks hooks);

struct pager_stats {
    uint64_t fetches, writes, evictions; /* of pages, since the open */
    uint64_t resident_bytes, moved_bytes;
};

/* Takes no latch. */
static inline struct pager_stats pager_stats(const struct pager *pager)
{
    return (struct pager_stats){pager->fetches, pager->writes, pager->evictions,
                                pager->resident_pages * PAGE_BYTES, pager->moved_bytes};
}

static inline uint64_t pager_resident_pages(const struct pager *pager)
{
    return atomic_load_explicit(&pager->resident_pages, memory_order_relaxed);
}

/* Whether pages are protected (barrier=mprotect), so that touching one can trap. */
static inline bool pager_uses_traps(const struct pager *pager)
{
    return pager->guards;
}

/* Whether a pointer that the program holds and has not pinned may trap, now or soon. */
static inline bool pager_expects_traps(const struct pager *pager)
{
    return pager->guards && (pager->closes_pages || pager->nears_cache_size);
}

/* ---- Files. None of these is called under the latch. ---- */

/* Maps a file, with room for limit_bytes. expected is what the log says that it holds, or NULL for
 * a new file, which is not created until pager_reserve. */
sh_status pager_attach(struct pager *pager, uint64_t number, uint64_t limit_bytes,
                       const struct checkpoint_file *expected, struct paged_file **file);
void pager_detach(struct paged_file *file, bool remove); /* NULL is fine */

/* Removes the files that a crash left behind: those of this heap that are not attached. */
sh_status pager_remove_strays(struct pager *pager);
bool pager_is_file_name(const char *name);

/* ---- Actions ---- */

/* The kinds differ in how much of a nearly full log they may use: see LOG_RESERVE in action.c. */
enum action {
    ACTION_UNLOGGED, /* logs nothing, and never fails to begin */
    ACTION_WORK,     /* leaves enough log for the next two kinds */
    ACTION_UPKEEP, /* write-back and checkpoints; evicts nothing, and leaves enough for the next */
    ACTION_FINISH  /* rollback, and the record that ends a transaction */
};

sh_status action_begin(struct pager *pager, enum action kind);
void action_end(struct pager *pager);

/* A bare action neither fetches nor logs. So it makes no room first, and has nothing to publish. It
 * is for reading or changing what other actions keep consistent, such as the top of a space. */
void action_begin_bare(struct pager *pager);
void action_end_bare(struct pager *pager);

/* Appends a record, and returns its body for the caller to fill in. lsn may be NULL. */
void *action_log(struct pager *pager, enum record_type type, txn_id_t txn, size_t body_bytes,
                 lsn_t *lsn);

/* Bytes of log written plus bytes moved by the collector. Its growth since a checkpoint measures
 * how long a recovery would take. */
uint64_t pager_work(const struct pager *pager);

/* Counts bytes that the collector has copied or scanned. Redo has to repeat that work, though it
 * takes little log. */
static inline void pager_count_moved(struct pager *pager, uint64_t size_bytes)
{
    pager->moved_bytes += size_bytes;
}

/* Has the hook work_piled_up called once, by the first action that leaves pager_work at least this
 * high and higher than it is now. Does nothing before pager_set_hooks. Not in an action. */
void pager_set_alarm(struct pager *pager, uint64_t work);

/* In an action: raises, or lowers, the log that is kept so that open transactions can end. */
static inline void pager_keep_rollback_log(struct pager *pager, int64_t change_bytes)
{
    assert_held(LATCH_PAGER);
    pager->rollback_bytes += (uint64_t)change_bytes;
}

/* In an action, or in recovery: raises the log that is kept for a checkpoint's list of types. */
static inline void pager_keep_catalog_log(struct pager *pager, uint64_t size_bytes)
{
    pager->catalog_bytes += size_bytes;
}

/* ---- Pages. All under the latch. ---- */

enum fetch {
    FETCH_WRITTEN, /* a page that was never written is damage */
    FETCH_ANY      /* such a page reads as zeros */
};

static inline page_t page_of(uint64_t offset)
{
    return offset >> PAGE_BITS;
}

static inline struct extent page_extent(page_t page)
{
    return (struct extent){page << PAGE_BITS, (page + 1) << PAGE_BITS};
}

static inline struct extent extent_of(uint64_t start, uint64_t size_bytes)
{
    return (struct extent){start, start + size_bytes};
}

static inline struct extent extent_in_page(struct extent extent, page_t page)
{
    struct extent whole = page_extent(page);
    return (struct extent){max_u64(extent.start, whole.start), min_u64(extent.end, whole.end)};
}

static inline bool page_has(const struct paged_file *file, page_t page, unsigned flags)
{
    return (atomic_load_explicit(&file->flags[page], memory_order_acquire) & flags) != 0;
}

static inline void page_mark(struct paged_file *file, page_t page, unsigned set, unsigned clear)
{
    assert_held(LATCH_PAGER);
    unsigned flags = atomic_load_explicit(&file->flags[page], memory_order_relaxed);
    unsigned wanted = (flags & ~clear) | set;
    if (wanted != flags) /* readers on other processors share this cache line */
        atomic_store_explicit(&file->flags[page], (uint8_t)wanted, memory_order_release);
}

/* Sets disk aside for every page below end_bytes, so that write-back cannot run out. */
sh_status pager_reserve(struct paged_file *file, uint64_t end_bytes);

/* Like pager_reserve, but it sets nothing aside beyond end_bytes, and on a full disk it takes as
 * much as there is. Not under the latch. */
void pager_reserve_what_fits(struct paged_file *file, uint64_t end_bytes);

/* Gives back what was set aside and is not needed below end_bytes. Not under the latch. */
sh_status pager_trim(struct paged_file *file, uint64_t end_bytes);

/* Brings a range into memory, where it stays until the action ends. */
sh_status pager_fetch(struct paged_file *file, struct extent extent, enum fetch fetch);

/* Declares that a fetched page is about to change. In redo it returns false if the disk has the
 * change already, and the caller must then leave the page alone. */
bool pager_change(struct paged_file *file, page_t page);

/* Calls pager_change for each page of a fetched range, and stores the bytes. */
void pager_put(struct paged_file *file, uint64_t offset, const void *bytes, size_t size_bytes);

/* Lets the program read a fetched page. ready says that the collector has no more work on it. */
sh_status pager_open_page(struct paged_file *file, page_t page, bool ready);

/* ---- Pins. Not under the latch. ---- */

enum { PIN_ADDRESS_BITS = 45 };

/* Pins the page at address and the next extra_pages + 1. */
static inline void pin_span(struct pins *pins, unsigned slot, const uint8_t *address,
                            uint64_t extra_pages)
{
    uint64_t span = (uintptr_t)address >> 3 | extra_pages << PIN_ADDRESS_BITS;
    atomic_store_explicit(&pins->spans[slot], span, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
}

void pins_register(struct pager *pager, struct pins *pins); /* until pins_unregister_all */
void pins_unregister_all(struct pager *pager);              /* before their memory is freed */

/* Keeps a range in memory until pins_release. */
sh_status pins_hold(struct pins *pins, struct paged_file *file, struct extent extent);
void pins_release(struct pager *pager, struct pins *pins);

/* ---- Checkpoints and recovery. Not under the latch. ---- */

/* Between these two, the pager logs no page-fetch, accepts the pages that may be torn, and changes
 * only those that lack the record being repeated. pages must last until the end. */
void pager_begin_redo(struct pager *pager, struct dirty_pages *pages);
void pager_end_redo(struct pager *pager);

/* In an action of redo: names the record that the action repeats. */
static inline void pager_redo_at(struct pager *pager, lsn_t lsn)
{
    assert_held(LATCH_PAGER);
    pager->redo_lsn = lsn;
}

/* At the end of redo: checks and dirties every page whose write may be torn. Redo may have found
 * nothing to change in one, and yet its checksum or its sync is missing. */
sh_status pager_adopt_torn(struct pager *pager);

/* Whether no page is dirty and the log still ends at end, so that a checkpoint has nothing to do.
 */
bool pager_is_clean_at(struct pager *pager, lsn_t end);

/* Writes and syncs every page of the files that was dirty at since, and logs end-write. A file may
 * be NULL. The caller sees to it that none is detached meanwhile. */
sh_status pager_flush(struct pager *pager, struct paged_file *const files[], size_t count,
                      lsn_t since);

/* Fails the heap with SH_IO if one of the files has been removed or replaced. The files are as for
 * pager_flush. */
sh_status pager_check_files(struct pager *pager, struct paged_file *const files[], size_t count);

/* ---- For those who read the files past the cache ---- */

/* No page is written between these two. Without wait, the first gives up if one is being written.
 */
bool pager_pause_writes(struct pager *pager, bool wait);
void pager_resume_writes(struct pager *pager);

/* Whether a write of a page, logged with this as_of, may have been cut short by a crash before this
 * open or by a full disk since. */
static inline bool pager_write_may_be_torn(const struct pager *pager, lsn_t as_of)
{
    return as_of < pager->whole_from;
}

/* In an action: at most how many of the file's pages are on disk or in memory. */
static inline uint64_t pager_stored_pages(const struct paged_file *file)
{
    assert_held(LATCH_PAGER);
    return file->disk_pages + file->resident_pages;
}

#endif
