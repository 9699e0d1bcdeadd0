/* The stable area: its spaces, and the read barrier through which objects are reached.
 *
 * A space is a file of objects. A collection begins with a flip, which makes the current space
 * from-space and a new, empty one to-space, the current one. Live objects are then copied across. A
 * page of to-space is gray while the collector has work on it, since it may hold references to
 * from-space or lack its bytes, and black after that.
 *
 * TOSPACE  Every stable reference that is stored, logged or returned by a call names the current
 *          space. A from-space reference is forwarded when it comes back through a call.
 * ONE_TOP  Copies and promoted objects are both allocated at the top of the current space.
 */
#ifndef HEAP_HEAP_H
#define HEAP_HEAP_H

#include "heap/gate.h"
#include "heap/object.h"
#include "pager/pager.h"

#include <inttypes.h>

/* The root directory is one array of references, each the head of a chain of roots. */
enum { ROOT_BUCKETS = 2039 };

struct space {
    uint64_t tag; /* the bits of a reference to its offset 0 */
    uint64_t limit_bytes;
    const uint8_t *view;    /* the program's mapping of pages */
    _Atomic uint8_t *flags; /* those of pages, one load nearer for readers */
    struct paged_file *pages;
    struct paged_file *table; /* the Last Object Table, while this is a collection's to-space */
    uint64_t number;
    struct heap *heap;
    _Atomic uint64_t top; /* changes under the latch */
};

/* How the heap reaches up to the collector. None is called under the latch. */
struct collector_hooks {
    void *context;
    /* Copies the object if need be. SH_INVALID if *ref names nothing in from-space. */
    sh_status (*forward)(void *context, sh_ref *ref, enum action action);
    /* Does one bounded part of the work that a page of to-space needs. */
    sh_status (*scan)(void *context, page_t page, enum action action);
    /* Fills and scans a range of one object within one page, ahead of the rest of the page. */
    sh_status (*scan_range)(void *context, struct extent range, enum action action);
};

struct heap {
    _Atomic(struct space *) space; /* changes under the latch, with the gate closed */
    uint64_t seal_key;
    struct pager *pager;
    struct collector_hooks collector;
    struct volatile_area *volatiles;
    struct catalog types;

    struct gate gate;
    _Atomic object_id_t next_id;
    _Atomic uint64_t anchor; /* the bits of the root directory's reference */
    _Atomic uint64_t top;    /* follows the current space's */
    _Atomic uint64_t traps;

    /* These change under the latch. The first three also change only with the gate closed. */
    struct space *from; /* NULL between collections */
    lsn_t flip;         /* of the last flip record */
    bool drops_stubs;   /* this collection copies the last body of a chain in place of its stubs */
    page_t scan_page;   /* no page below it needs a scan */
    _Atomic uint64_t live_bytes; /* copied into the current space */
    uint64_t promised_bytes;     /* of disk, kept for copies */
};

/* Who is reading, and what its reading may use of the log. */
struct reader {
    struct heap *heap;
    struct pins *pins; /* NULL for the engine, which reads under the latch */
    enum action action;
};

sh_status heap_new(struct pager *pager, struct heap **heap);
void heap_free(struct heap *heap);

static inline sh_status heap_check_writable(const struct heap *heap)
{
    return heap->pager->read_only ? FAIL(SH_INVALID, "the heap is open read-only") : SH_OK;
}

static inline struct space *heap_space(const struct heap *heap)
{
    return atomic_load_explicit(&heap->space, memory_order_acquire);
}

/* The top of the current space, for a caller that is not a running transaction, and so cannot count
 * on any space staying mapped. */
static inline uint64_t heap_top(const struct heap *heap)
{
    return atomic_load_explicit(&heap->top, memory_order_relaxed);
}

/* Whether a range lies within from-space. It may have come from disk, so its end may overflow. */
static inline bool lies_in_from_space(const struct heap *heap, uint64_t from, uint64_t size_bytes)
{
    return heap->from && from % 8 == 0 && from <= heap->from->top &&
           size_bytes <= heap->from->top - from;
}

/* ---- Spaces ---- */

/* Maps a space that will hold at least expected_bytes. file is NULL for a new one. */
sh_status space_open(struct heap *heap, uint64_t number, uint64_t expected_bytes,
                     const struct checkpoint_file *file, struct space **space);
sh_status space_open_table(struct space *space, const struct checkpoint_file *file);
void space_close(struct space *space, bool remove); /* NULL is fine */

/* The disk beyond the top that promotion leaves alone, so that a full disk can still be emptied. */
uint64_t space_headroom_bytes(uint64_t top);

/* Under the latch: makes sure that size_bytes more fit in the mapping and on the disk. */
sh_status space_make_room(struct space *space, uint64_t size_bytes, bool for_copy);

/* Sets disk aside for the Last Object Table's entries of the pages below end_bytes. */
sh_status space_reserve_table(struct space *space, uint64_t end_bytes);

/* Not under the latch: sets disk aside up to end_bytes and its headroom, or as much as there is. */
void space_take_headroom(struct space *space, uint64_t end_bytes);

/* Raises the top of the current space to at least end. Under the latch, except in recovery. */
static inline void space_raise_top(struct space *space, uint64_t end)
{
    end = max_u64(space->top, end);
    atomic_store_explicit(&space->top, end, memory_order_release);
    atomic_store_explicit(&space->heap->top, end, memory_order_relaxed);
}

/* Under the latch: the object that starts at ref, or SH_INVALID. */
sh_status space_object(struct space *space, sh_ref ref, struct object *object);

static inline sh_status ref_is_invalid(sh_ref ref)
{
    return FAIL(SH_INVALID,
                "reference %#" PRIx64 " names no object; a reference is good only in the "
                "transaction that obtained it",
                ref.bits);
}

/* Replaces *stub with the next object of its chain. */
typedef sh_status (*stub_step)(void *context, struct object *stub);

/* Follows a chain of stubs from *object, whose header the caller has read. It ends with *object as
 * the first object that is no stub, or whose cell names the space with stop_tag (0 for none). An
 * object that is no stub costs one test.
 *
 * A chain may be of any length, so a damaged one is told by its cycle, which is SH_CORRUPT. By
 * Brent's method, a walk that moves a landmark at each power of two comes back to that landmark
 * within three times the length of the chain. */
static inline sh_status stub_follow(struct object *object, uint64_t stop_tag, stub_step step,
                                    void *context)
{
    struct object landmark = {0};
    for (uint64_t passed = 1;
         UNLIKELY(cell_is_ref(object->cell) && !ref_has_tag((sh_ref){object->cell}, stop_tag));
         passed++) {
        if (object->ref.bits == landmark.ref.bits && object->cell == landmark.cell)
            return FAIL(SH_CORRUPT, "the stubs of object %#" PRIx64 " form a cycle",
                        object->ref.bits);
        if ((passed & (passed - 1)) == 0)
            landmark = *object;
        TRY(step(context, object));
    }
    return SH_OK;
}

/* ---- The Last Object Table, under the latch ---- */

/* One for each page of to-space. All zero means that the page needs no work, so the table is also
 * the set of scanned pages. */
struct table_entry {
    uint64_t scan_from; /* the last object to start before what is still to be scanned */
    uint64_t source;    /* for an inner page of a large object: its bytes, in from-space */
};

/* Fetches the entries of the pages that a range touches, as lot_get and lot_set require. */
sh_status lot_fetch(struct space *space, struct extent extent, bool for_change);
struct table_entry lot_get(const struct space *space, page_t page);
void lot_set(struct space *space, page_t page, struct table_entry entry);

sh_status lot_is_damaged(page_t page); /* SH_CORRUPT, with its message */

/* Fetches the page's entry, and says whether the collector has work on the page. */
sh_status lot_is_gray(struct space *space, page_t page, bool *gray);

/* ---- The read barrier. Not under the latch. ---- */

/* Gives the stable reference's object in the current space, and that space. It may be a stub. */
sh_status heap_locate(struct reader reader, sh_ref ref, struct space **space,
                      struct object *object);

/* Makes a stable reference name the current space. */
sh_status heap_forward(struct heap *heap, sh_ref *ref, enum action action);

/* Fetches, scans and opens a range that the reader has pinned. With by_trap, a protected gray page
 * is touched, so that the trap handler scans it. */
sh_status heap_reveal(struct reader reader, struct space *space, struct extent extent,
                      bool by_trap);

/* Copies a range of the space to memory. Only the pages of that range are fetched and scanned. */
sh_status heap_copy_out(struct reader reader, struct space *space, struct extent extent, void *to);

sh_status heap_trap(void *owner, uint64_t offset, bool probing); /* a trap_handler */

/* Hints for the processor's cache, which may be given any reference. */
static inline void heap_prefetch(const struct heap *heap, sh_ref ref, size_t size_bytes)
{
    const struct space *space = heap_space(heap);
    uint64_t offset = ref.bits - space->tag;
    if (offset < space->limit_bytes)
        prefetch_range(space->view + offset, HEADER_BYTES + size_bytes);
}

/* The object is about to be copied out of the program's view, and later changed in the engine's. */
static inline void heap_prefetch_for_change(const struct heap *heap, sh_ref ref)
{
    const struct space *space = heap_space(heap);
    uint64_t offset = ref.bits - space->tag;
    if (offset >= space->limit_bytes)
        return;
    __builtin_prefetch(space->view + offset + CACHE_LINE_BYTES);
    __builtin_prefetch(space->view + offset + (size_t)2 * CACHE_LINE_BYTES);
    __builtin_prefetch(space->pages->mirror.engine + offset);
}

static inline bool space_is_ready(const struct space *space, uint64_t offset)
{
    return atomic_load_explicit(&space->flags[page_of(offset)], memory_order_acquire) & PAGE_READY;
}

#endif
