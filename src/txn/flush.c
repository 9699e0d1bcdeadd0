/* Applies a transaction's private copies: the words that differ from the shared object are stored
 * into it, as sh_store would have stored them. */
#include "txn/place.h"

enum {
    GAP_MAX_BYTES = 32, /* unchanged bytes are logged rather than start another record */
    STRIDE_BYTES = 32,
    COLD_COPIES = 64, /* with this many, the first may have left the processor's cache */
    PREFETCH_MAX_BYTES = 4096
};

/* A part of a copy, beside the same part of the shared object. */
struct comparison {
    const uint8_t *mine, *shared; /* both start at the part's start */
    struct extent part;
};

static inline bool differs(const struct comparison *comparison, uint64_t at, size_t size_bytes)
{
    const uint8_t *mine = comparison->mine + (at - comparison->part.start);
    const uint8_t *shared = comparison->shared + (at - comparison->part.start);
    return memcmp(mine, shared, size_bytes) != 0;
}

/* Moves run on to the next run of changed words. False if there is none. */
static inline bool next_change(const struct comparison *comparison, struct extent *run)
{
    uint64_t at = run->end;
    uint64_t end = comparison->part.end;
    while (at + STRIDE_BYTES <= end && !differs(comparison, at, STRIDE_BYTES))
        at += STRIDE_BYTES;
    while (at < end && !differs(comparison, at, 8))
        at += 8;
    if (at == end)
        return false;
    *run = extent_of(at, 8);
    for (at += 8; at < end && at <= run->end + GAP_MAX_BYTES; at += 8)
        if (differs(comparison, at, 8))
            run->end = at + 8;
    return true;
}

static sh_status admit_run(struct txn *txn, const struct copy *copy,
                           const struct comparison *comparison, struct extent run, bool promote)
{
    uint64_t offset;
    for (struct slots slots = slots_in(copy->object.type, run.start, run.end);
         slots_next(&slots, &offset);) {
        if (!differs(comparison, offset, sizeof(sh_ref)))
            continue;
        sh_ref ref = load_ref(copy->bytes + offset);
        TRY(tracker_blame(promote ? tracker_promote(&txn->tracker, &ref)
                                  : tracker_admit(&txn->tracker, &ref),
                          copy->object.type, offset));
        store_ref(copy->bytes + offset, ref);
    }
    return SH_OK;
}

static sh_status flush_part(struct txn *txn, const struct copy *copy, struct place *place,
                            struct extent part, bool promote)
{
    const struct comparison comparison = {copy->bytes + part.start, txn->piece, part};
    struct patch patches[PATCHES_MAX];
    size_t count = 0;
    TRY(place_load(txn, place, part, txn->piece));
    for (struct extent run = {0, part.start}; next_change(&comparison, &run);) {
        /* Promoting first saves logging a slot twice. */
        TRY(admit_run(txn, copy, &comparison, run, promote && place->space));
        /* References that differed only because of a flip are the same once forwarded. */
        if (place->space != copy->space && !differs(&comparison, run.start, run.end - run.start))
            continue;
        if (count == PATCHES_MAX) {
            TRY(place_store(txn, place, patches, count));
            count = 0;
        }
        patches[count++] = (struct patch){run.start, copy->bytes + run.start, run.end - run.start};
    }
    return place_store(txn, place, patches, count);
}

static sh_status check_untouched(const struct copy *copy)
{
    if (crc_extend(0, copy->bytes, copy->size_bytes) == copy->superseded_crc)
        return SH_OK;
    return FAIL(SH_INVALID,
                "an object of type %s was written through a pointer from before it was written in "
                "another shape; call sh_write again",
                copy->object.type->description.name);
}

sh_status txn_flush_copy(struct txn *txn, const struct copy *copy, bool promote)
{
    if (UNLIKELY(copy->superseded))
        return check_untouched(copy);
    struct place place = {.object = copy->object, .space = copy->space};
    TRY(place_refind(txn, &place));
    for (uint64_t at = 0; at < copy->size_bytes; at += PIECE_BYTES)
        TRY(flush_part(txn, copy, &place,
                       (struct extent){at, min_u64(copy->size_bytes, at + PIECE_BYTES)}, promote));
    return SH_OK;
}

sh_status txn_gather_new(struct txn *txn, const struct type *type, struct extent extent,
                         const uint8_t *bytes)
{
    uint64_t offset;
    for (struct slots slots = slots_in(type, extent.start, extent.end);
         slots_next(&slots, &offset);) {
        sh_ref ref = load_ref(bytes + (offset - extent.start));
        if (ref_kind(ref) == REF_NEW)
            TRY(tracker_blame(tracker_gather(&txn->tracker, &ref), type, offset));
    }
    return SH_OK;
}

/* Moves the new objects that copies of stable objects reach, all at once. */
static sh_status promote_new(struct txn *txn)
{
    for (size_t i = 0; i < txn->copies.count; i++) {
        const struct copy *copy = &txn->copies.items[i];
        if (copy->space && !copy->superseded)
            TRY(txn_gather_new(txn, copy->object.type, extent_of(0, copy->size_bytes),
                               copy->bytes));
    }
    return tracker_move(&txn->tracker);
}

static void prefetch_copy(const struct txn *txn, const struct copy *copy)
{
    size_t size_bytes = min_u64(copy->size_bytes + 1, PREFETCH_MAX_BYTES);
    heap_prefetch(txn->heap, copy->object.ref, size_bytes);
    prefetch_range(copy->bytes, size_bytes);
}

sh_status txn_flush_copies(struct txn *txn, bool promote)
{
    if (promote && txn->nursery.objects.count > 1)
        TRY(promote_new(txn));
    for (size_t i = 0; i < txn->copies.count; i++) {
        if (txn->copies.count >= COLD_COPIES && i + 1 < txn->copies.count)
            prefetch_copy(txn, &txn->copies.items[i + 1]);
        TRY(txn_flush_copy(txn, &txn->copies.items[i], promote));
    }
    txn->copies.count = 0;
    table_clear(&txn->copy_index);
    return SH_OK;
}
