/* Checks and applies a transaction's private copies. The words that differ from the shared object
 * are stored into it, as sh_store would have stored them. A copy in another shape replaces it. */
#include "txn/precommit.h"
#include "txn/resolve.h"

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
        sh_ref ref = load_ref(copy->value.bytes + offset);
        TRY(tracker_blame(promote ? tracker_promote(&txn->tracker, &ref)
                                  : tracker_admit(&txn->tracker, &ref),
                          copy->object.type, offset));
        store_ref(copy->value.bytes + offset, ref);
    }
    return SH_OK;
}

static sh_status apply_part(struct txn *txn, const struct copy *copy, struct location *where,
                            struct extent part)
{
    const struct comparison comparison = {copy->value.bytes + part.start, txn->piece, part};
    struct patch patches[PATCHES_MAX];
    size_t count = 0;
    TRY(location_load(txn, where, part, txn->piece));
    for (struct extent run = {0, part.start}; next_change(&comparison, &run);) {
        /* Targets are promoted before the slot is stored, or the slot would be logged twice. */
        TRY(admit_run(txn, copy, &comparison, run, where->space != NULL));
        /* References that differed only because of a flip are the same once forwarded. */
        if (where->space != copy->space && !differs(&comparison, run.start, run.end - run.start))
            continue;
        if (count == PATCHES_MAX) {
            TRY(location_store(txn, where, patches, count));
            count = 0;
        }
        patches[count++] =
            (struct patch){run.start, copy->value.bytes + run.start, run.end - run.start};
    }
    return location_store(txn, where, patches, count);
}

/* Checks the references of a part that differ from the shared object's. */
static sh_status check_part(struct txn *txn, const struct copy *copy, struct location *where,
                            struct extent part)
{
    const struct comparison comparison = {copy->value.bytes + part.start, txn->piece, part};
    TRY(location_load(txn, where, part, txn->piece));
    return admit_run(txn, copy, &comparison, part, false);
}

typedef sh_status (*part_visitor)(struct txn *txn, const struct copy *copy, struct location *where,
                                  struct extent part);

/* For a copy in the shape of its shared object. */
static sh_status visit_parts(struct txn *txn, const struct copy *copy, part_visitor visit)
{
    struct location where = {.object = copy->object, .space = copy->space};
    uint64_t size_bytes = private_bytes(&copy->value);
    TRY(resolve_again(txn, &where));
    for (uint64_t at = 0; at < size_bytes; at += PIECE_BYTES)
        TRY(visit(txn, copy, &where, (struct extent){at, min_u64(size_bytes, at + PIECE_BYTES)}));
    return SH_OK;
}

static sh_status admit_all(struct txn *txn, const struct private_value *value)
{
    return location_admit(txn, value->type, extent_of(0, private_bytes(value)), value->bytes);
}

static sh_status apply_copy(struct txn *txn, const struct copy *copy)
{
    if (LIKELY(copy->value.type == copy->object.type))
        return visit_parts(txn, copy, apply_part);
    struct location where = {.object = copy->object, .space = copy->space};
    TRY(admit_all(txn, &copy->value));
    TRY(location_make_stable(txn, &where));
    return location_replace_body(txn, &where, copy->value.type, copy->value.bytes);
}

/* copy is NULL for a new object. The library checks each reference that it puts into its own. */
static sh_status check_value(struct txn *txn, struct private_value *value, const struct copy *copy)
{
    value->unchecked = false;
    if (!value->type || value->type->run_count == 0 || value->type->is_internal)
        return SH_OK;
    return copy && value->type == copy->object.type ? visit_parts(txn, copy, check_part)
                                                    : admit_all(txn, value);
}

sh_status txn_check_assigned(struct txn *txn)
{
    struct workspace *workspace = &txn->workspace;
    TRY(workspace_check_lately_retired(workspace));
    while (workspace->reopened.count > 0) {
        object_key_t key = workspace->reopened.items[--workspace->reopened.count];
        TRY(check_value(txn, workspace_value(workspace, key), workspace_copy(workspace, key)));
    }
    while (workspace->checked_newborns < txn->nursery.objects.count)
        TRY(check_value(txn, &txn->nursery.objects.items[workspace->checked_newborns++].value,
                        NULL));
    while (workspace->checked_copies < workspace->copies.count) {
        struct copy *copy = &workspace->copies.items[workspace->checked_copies++];
        TRY(check_value(txn, &copy->value, copy));
    }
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
    for (size_t i = 0; i < txn->workspace.copies.count; i++) {
        const struct copy *copy = &txn->workspace.copies.items[i];
        if (copy->space)
            TRY(txn_gather_new(txn, copy->value.type, extent_of(0, private_bytes(&copy->value)),
                               copy->value.bytes));
    }
    return tracker_move(&txn->tracker);
}

static void prefetch_copy(const struct txn *txn, const struct copy *copy)
{
    size_t size_bytes = min_u64(private_bytes(&copy->value) + 1, PREFETCH_MAX_BYTES);
    heap_prefetch(txn->heap, copy->object.ref, size_bytes);
    prefetch_range(copy->value.bytes, size_bytes);
}

sh_status txn_apply_write_set(struct txn *txn)
{
    assert_held(LATCH_GATE);
    const struct copy *copies = txn->workspace.copies.items;
    size_t count = txn->workspace.copies.count;
    if (txn->nursery.objects.count > 1)
        TRY(promote_new(txn));
    for (size_t i = 0; i < count; i++) {
        if (count >= COLD_COPIES && i + 1 < count)
            prefetch_copy(txn, &copies[i + 1]);
        TRY(apply_copy(txn, &copies[i]));
    }
    return SH_OK;
}
