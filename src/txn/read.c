/* The calls that read.
 *
 * sh_read tries three ways, from the fastest to the most general. Each falls back on the next.
 *   read_simply_or_fall_back  a small, cached, stable object, when no lock is needed
 *   read_cached_or_fall_back  the same object, with a read lock and a look for a private copy
 *   read_by_resolving         any object, and the only way that reports an error
 */
#include "heap/convert.h"
#include "log/background.h"
#include "os/trap.h"
#include "txn/resolve.h"

/* NULL means only that read_by_resolving is needed. */
static ALWAYS_INLINE const void *read_cached(struct txn *txn, const sh_type *given, sh_ref ref,
                                             unsigned pin, size_t *count)
{
    const struct space *space = heap_space(txn->heap);
    const uint8_t *header =
        txn->reads.holds_pages ? NULL : resolve_cached(txn, space, given, ref, pin, count);
    if (!header)
        return NULL;
    object_id_t id = header_cell(header);
    if (!cell_is_id(id))
        return NULL;
    if (txn->locks_objects && !binding_of(&txn->bindings, given)->type->immutable &&
        (access_doom(txn->nesting.innermost, lock_read(txn->locker, id)) != SH_OK ||
         heap_space(txn->heap) != space || header_cell(header) != id))
        return NULL;
    const struct copy *copy = workspace_copy_of(&txn->workspace, id);
    if (LIKELY(!copy))
        return header + HEADER_BYTES;
    return copy->value.type == copy->object.type ? copy->value.bytes : NULL;
}

/* Finds and locks an object, and turns to its private copy if it has one. */
static sh_status open_to_read(struct txn *txn, const struct type *type, sh_ref ref,
                              struct location *where)
{
    TRY(resolve_and_lock(txn, ref, LOCK_READ, where));
    const struct private_value *value = location_private(txn, where);
    if (value) {
        where->space = NULL;
        where->object.type = value->type;
        where->view = value->bytes;
    }
    return LIKELY(where->object.type == type) ? SH_OK : convert_check(where->object.type, type);
}

/* An object of another shape is read through a view, which is converted again after a change. A
 * private value can change through a pointer at any time, so its view is never up to date. */
static sh_status view_in_shape(struct txn *txn, const struct location *where,
                               const struct type *type, const void **pointer)
{
    struct workspace *workspace = &txn->workspace;
    struct view *view;
    TRY(convert_check_count(type, where->object.count));
    TRY(workspace_view(workspace, location_key(txn, where), type, where->object.count, &view));
    if (view->era != workspace->era)
        TRY(location_load_as(txn, where, type, 0, where->object.count, view->bytes));
    view->era = location_private(txn, where) ? VIEW_STALE : workspace->era;
    *pointer = view->bytes;
    return SH_OK;
}

static sh_status read_object(struct txn *txn, const sh_type *given, sh_ref ref, unsigned pin,
                             size_t *count, const void **pointer)
{
    const struct type *type;
    struct location where;
    TRY(txn_bind(txn, given, &type));
    if (ref.bits == 0)
        return SH_OK;
    TRY(open_to_read(txn, type, ref, &where));
    *count = where.object.count;
    if (where.object.type != type)
        return view_in_shape(txn, &where, type, pointer);
    if (!where.space) {
        *pointer = where.view;
        return SH_OK;
    }

    struct extent extent = extent_of(ref_offset(where.object.ref), object_bytes(&where.object));
    pin_span(&txn->reads.pins, pin, where.space->view + extent.start,
             page_of(extent.end - extent.start));
    if (txn->reads.holds_pages)
        TRY(pins_hold(&txn->reads.pins, where.space->pages, extent));
    TRY(heap_reveal(txn->tracker.reader, where.space, extent, true));
    *pointer = where.space->view + object_payload(&where.object);
    return SH_OK;
}

static __attribute__((noinline)) const void *
read_by_resolving(sh_txn *handle, const sh_type *given, sh_ref ref, unsigned pin, size_t *count)
{
    const void *pointer = NULL;
    size_t elements = 0;
    bool failed =
        access_check(handle) != SH_OK ||
        access_doom(handle, read_object(handle->txn, given, ref, pin, &elements, &pointer));
    if (count)
        *count = failed ? 0 : elements;
    return failed ? NULL : pointer;
}

/* A ring pins the pages of the last PIN_RING reads. After that many, an older pointer's page may be
 * evicted, and using the pointer then traps. A trap kills a thread that has blocked SIGSEGV, so the
 * signal is unblocked here. That takes a system call, which is skipped while no eviction is near.
 */
static __attribute__((noinline)) void expect_traps(const struct pager *pager)
{
    if (pager_expects_traps(pager))
        trap_allow();
}

/* Without background threads, the program's reads make the sync that a commit is owed. A
 * transaction that has locked the whole heap goes back to simple reads once that is done. */
static __attribute__((noinline)) void sync_if_due(struct txn *txn)
{
    log_sync_if_due(txn->heap->pager->log);
    txn_choose_read_path(txn);
}

/* The program's reads and the library's each have a ring of pins. */
enum ring { READS, PART_READS };

static __attribute__((noinline)) const void *read_cached_or_fall_back(sh_txn *handle,
                                                                      const sh_type *type,
                                                                      sh_ref ref, size_t *count,
                                                                      enum ring ring)
{
    if (!access_is_open(handle))
        return read_by_resolving(handle, type, ref, 0, count);
    struct txn *txn = handle->txn;
    if (txn_owes_sync(txn) && ring == READS)
        sync_if_due(txn);
    if (UNLIKELY(txn->reads.next_pins[ring] == PIN_RING))
        expect_traps(txn->heap->pager);
    unsigned pin = ring * PIN_RING + txn->reads.next_pins[ring]++ % PIN_RING;
    const void *pointer = read_cached(txn, type, ref, pin, count);
    return LIKELY(pointer) ? pointer : read_by_resolving(handle, type, ref, pin, count);
}

/* With no lock to take and no copy to look for, a read needs no stack frame. The fewer its
 * instructions, the more of a traversal's cache misses the processor can overlap. */
static ALWAYS_INLINE const void *read_simply_or_fall_back(sh_txn *handle, const sh_type *type,
                                                          sh_ref ref, size_t *count, enum ring ring)
{
    if (access_is_open(handle) && handle->txn->reads.is_simple &&
        handle->txn->reads.next_pins[ring] != PIN_RING) {
        struct txn *txn = handle->txn;
        unsigned pin = ring * PIN_RING + txn->reads.next_pins[ring] % PIN_RING;
        const uint8_t *header = resolve_cached(txn, heap_space(txn->heap), type, ref, pin, count);
        if (LIKELY(header && cell_is_id(header_cell(header)))) {
            txn->reads.next_pins[ring]++;
            return header + HEADER_BYTES;
        }
    }
    return read_cached_or_fall_back(handle, type, ref, count, ring);
}

const void *sh_read(sh_txn *txn, const sh_type *type, sh_ref ref)
{
    return read_simply_or_fall_back(txn, type, ref, NULL, READS);
}

const void *access_read_part(sh_txn *handle, const sh_type *type, sh_ref ref, size_t *count)
{
    return read_simply_or_fall_back(handle, type, ref, count, PART_READS);
}

struct bookmark *access_bookmark(sh_txn *handle)
{
    return &handle->txn->reads.bookmark;
}

const void *access_read_for_bookmark(sh_txn *handle, const sh_type *type, sh_ref ref, size_t *count)
{
    const void *pointer = read_cached(handle->txn, type, ref, PIN_BOOKMARK, count);
    return LIKELY(pointer) ? pointer : read_by_resolving(handle, type, ref, PIN_BOOKMARK, count);
}

void access_prefetch(const sh_txn *handle, sh_ref ref, size_t size_bytes)
{
    heap_prefetch(handle->txn->heap, ref, size_bytes);
}

static sh_status load(struct txn *txn, const sh_type *given, sh_ref ref, size_t first, size_t count,
                      void *to)
{
    const struct type *type;
    struct location where;
    TRY(txn_bind(txn, given, &type));
    if (ref.bits == 0)
        return FAIL(SH_INVALID, "cannot load from a null reference");
    TRY(open_to_read(txn, type, ref, &where));
    TRY(location_check_range(&where, first, count, to));
    return count == 0 ? SH_OK : location_load_as(txn, &where, type, first, count, to);
}

sh_status sh_load(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                  void *to)
{
    TRY(access_check(txn));
    return access_doom(txn, load(txn->txn, type, ref, first, count, to));
}

/* False for null, and on failure. */
static bool find(sh_txn *handle, sh_ref ref, struct location *where)
{
    return access_check(handle) == SH_OK && ref.bits != 0 &&
           access_doom(handle, resolve(handle->txn, ref, where)) == SH_OK;
}

sh_status access_check_ref(sh_txn *handle, sh_ref *ref)
{
    TRY(access_check(handle));
    return access_doom(handle, tracker_admit(&handle->txn->tracker, ref));
}

size_t sh_count(sh_txn *txn, sh_ref ref)
{
    struct location where;
    return find(txn, ref, &where) ? where.object.count : 0;
}

bool sh_is_type(sh_txn *txn, const sh_type *type, sh_ref ref)
{
    const struct type *bound = NULL;
    struct location where;
    return access_check(txn) == SH_OK &&
           access_doom(txn, txn_bind(txn->txn, type, &bound)) == SH_OK && find(txn, ref, &where) &&
           type_same_name(where.object.type, bound);
}

bool sh_same(sh_txn *txn, sh_ref a, sh_ref b)
{
    struct location first;
    struct location second;
    bool found_first = find(txn, a, &first);
    bool found_second = find(txn, b, &second);
    if (!found_first || !found_second)
        return a.bits == 0 && b.bits == 0 && access_check(txn) == SH_OK;
    return first.newborn == second.newborn && first.object.cell == second.object.cell;
}
