/* The vector: a radix tree of chunks of references. docs/collections-format.md gives the layout.
 *
 * A leaf chunk, at level 0, holds elements, and any other holds chunks. Slots are changed with
 * access_store, which logs one slot and makes no private copy of the chunk.
 *
 * CHUNK_SIZES    The root chunk doubles up to FANOUT slots. Every other chunk has that many.
 * NULL_PAST_END  An element's slot at or past count is null.
 * CHUNK_SLACK    A chunk is dropped only when the end is half a chunk short of it, so that pushing
 *                and popping at a boundary does not allocate each time.
 * CHUNK_LOCKING  The count and the chunks above the leaves change only under a write lock on the
 *                vector. An element is changed, popped or moved only under a write lock on its leaf
 *                chunk. So a call for one index is a descent (see txn/descent.h) that locks only
 *                that chunk.
 */
#include "collections/vector.h"

#include "base/bits.h"
#include "collections/object.h"

enum { READS_BEFORE_ESCALATION = 256 };

struct slot {
    sh_ref ref;
};

static const sh_field vector_fields[] = {
    SH_FIELD(struct vector, root),
    SH_FIELD(struct vector, count),
    SH_FIELD(struct vector, height),
};
const sh_type sh_vector_type = SH_TYPE("stableheap.vector", struct vector, vector_fields);

static const sh_field chunk_fields[] = {SH_FIELD(struct slot, ref)};
static const sh_type chunk_type = SH_TYPE("stableheap.vector.chunk", struct slot, chunk_fields);

/* The elements that a tree of each height can hold. */
static const uint64_t capacity_at[MAX_HEIGHT + 1] = {
    0,
    FANOUT,
    (UINT64_C(1) * FANOUT * FANOUT),
    (UINT64_C(1) * FANOUT * FANOUT * FANOUT),
    (UINT64_C(1) * FANOUT * FANOUT * FANOUT * FANOUT),
};

/* ---- Chunks ---- */

/* The slot that leads to an element, in a chunk at this level. */
static inline size_t slot_at(size_t index, size_t level)
{
    for (; level > 0; level--)
        index /= FANOUT;
    return index % FANOUT;
}

static inline sh_status chunk_get(sh_txn *txn, sh_ref chunk, size_t slot, sh_ref *ref)
{
    size_t slots = 0;
    const sh_ref *refs = access_read_part(txn, &chunk_type, chunk, &slots);
    if (UNLIKELY(!refs || slot >= slots))
        return object_failure(txn);
    *ref = refs[slot];
    return SH_OK;
}

/* A store of no slots takes the write lock and changes nothing. */
static sh_status chunk_lock_to_write(sh_txn *txn, sh_ref chunk)
{
    sh_ref nothing = SH_NULL;
    if (ref_is_null(chunk))
        return object_failure(txn);
    return access_store(txn, &chunk_type, chunk, 0, 0, &nothing);
}

static sh_status chunk_set(sh_txn *txn, sh_ref chunk, size_t slot, sh_ref ref)
{
    /* The write lock comes first, so that checking the size needs no upgrade. */
    sh_ref old;
    TRY(chunk_lock_to_write(txn, chunk));
    TRY(chunk_get(txn, chunk, slot, &old));
    return access_store(txn, &chunk_type, chunk, slot, 1, &ref);
}

/* A chunk that starts with as many of refs as it can hold. */
static sh_status chunk_new(sh_txn *txn, size_t slots, const sh_ref *refs, size_t count,
                           sh_ref *chunk)
{
    sh_ref made;
    sh_ref *fresh = access_new(txn, &chunk_type, slots, &made);
    if (!fresh)
        return object_failure(txn);
    if (count > 0)
        memcpy(fresh, refs, min_u64(count, slots) * sizeof *refs);
    *chunk = made;
    return SH_OK;
}

/* The chunk at a level on the way to an element. It is not yet locked. */
static inline sh_status find_chunk(sh_txn *txn, const struct vector *vector, size_t index,
                                   size_t level, sh_ref *chunk)
{
    *chunk = vector->root;
    for (size_t height = vector->height; height > level + 1; height--)
        TRY(chunk_get(txn, *chunk, slot_at(index, height - 1), chunk));
    return SH_OK;
}

/* ---- Growing and shrinking ---- */

static sh_status resize_root(sh_txn *txn, struct vector *vector, size_t slots)
{
    size_t old_slots = 0;
    TRY(chunk_lock_to_write(txn, vector->root));
    const sh_ref *refs = access_read_part(txn, &chunk_type, vector->root, &old_slots);
    return refs ? chunk_new(txn, slots, refs, old_slots, &vector->root) : object_failure(txn);
}

/* Makes the root tall and wide enough for one more element. */
static sh_status grow_root(sh_txn *txn, struct vector *vector)
{
    if (vector->count == capacity_at[vector->height]) {
        if (vector->height == MAX_HEIGHT)
            return FAIL(SH_INVALID, "the vector is at its limit of %zu elements", vector->count);
        vector->height++;
        return chunk_new(txn, ROOT_MIN_SLOTS, &vector->root, 1, &vector->root);
    }
    size_t slots = 0;
    const sh_ref *refs = access_read_part(txn, &chunk_type, vector->root, &slots);
    size_t slot = slot_at(vector->count, vector->height - 1);
    if (!refs || slots < ROOT_MIN_SLOTS || slot > slots)
        return object_failure(txn);
    if (slot < slots)
        return SH_OK;
    return resize_root(txn, vector, min_u64(2 * slots, FANOUT));
}

/* The chunk for one more element, made along with any that are missing above it. */
static sh_status chunk_for_push(sh_txn *txn, const struct vector *vector, sh_ref *chunk)
{
    *chunk = vector->root;
    for (size_t height = vector->height; height > 1; height--) {
        size_t slot = slot_at(vector->count, height - 1);
        sh_ref child;
        TRY(chunk_get(txn, *chunk, slot, &child));
        if (ref_is_null(child) && vector->count % capacity_at[height - 1] == 0) {
            TRY(chunk_new(txn, FANOUT, NULL, 0, &child));
            TRY(chunk_set(txn, *chunk, slot, child));
        }
        *chunk = child;
    }
    return SH_OK;
}

/* Halves a sole chunk that is three quarters empty. */
static sh_status shrink_root(sh_txn *txn, struct vector *vector)
{
    size_t slots = 0;
    const sh_ref *refs = access_read_part(txn, &chunk_type, vector->root, &slots);
    if (!refs)
        return object_failure(txn);
    if (slots / 2 < ROOT_MIN_SLOTS || vector->count > slots / 4)
        return SH_OK;
    return resize_root(txn, vector, slots / 2);
}

/* Drops the tallest subtree that starts at index, which is past the end. */
static sh_status drop_subtree_at(sh_txn *txn, struct vector *vector, size_t index)
{
    if (index == capacity_at[vector->height])
        return SH_OK;
    if (index == capacity_at[vector->height] / FANOUT) {
        vector->height--;
        return chunk_get(txn, vector->root, 0, &vector->root);
    }
    size_t level = 1;
    while (slot_at(index, level) == 0)
        level++;
    sh_ref chunk;
    size_t slots = 0;
    TRY(find_chunk(txn, vector, index, level, &chunk));
    if (!access_read_part(txn, &chunk_type, chunk, &slots))
        return object_failure(txn);
    size_t slot = slot_at(index, level);
    return slot < slots ? chunk_set(txn, chunk, slot, SH_NULL) : SH_OK;
}

/* ---- The calls ---- */

static inline sh_status vector_open(sh_txn *txn, sh_ref ref, enum intent intent,
                                    struct vector **vector)
{
    if (UNLIKELY(ref_is_null(ref)))
        return FAIL(SH_INVALID, "the vector is a null reference");
    if (intent == TO_WRITE)
        TRY(descent_lock_collection(txn, &sh_vector_type, ref));
    *vector = object_open(txn, &sh_vector_type, ref, intent);
    if (UNLIKELY(!*vector))
        return object_failure(txn);
    uint64_t height = (*vector)->height;
    if (UNLIKELY(height > MAX_HEIGHT || (*vector)->count > capacity_at[height]))
        return DAMAGED("a vector's count does not suit its height");
    return SH_OK;
}

static inline sh_status check_index(size_t index, size_t count)
{
    if (LIKELY(index < count))
        return SH_OK;
    return FAIL(SH_INVALID, "index %zu is out of range for a vector of %zu elements", index, count);
}

struct search {
    sh_txn *txn;
    sh_ref vector;
    size_t index;
    enum visit_mode mode;
    sh_ref chunk;
};

/* Locks the leaf chunk of an element. An index that is out of range tells the program something
 * about the count, so then the vector itself is read-locked. */
static sh_status try_to_find(void *context)
{
    struct search *search = context;
    sh_txn *txn = search->txn;
    struct vector *vector;
    TRY(descent_begin(txn, &sh_vector_type, search->vector));
    TRY(vector_open(txn, search->vector, TO_READ, &vector));
    if (UNLIKELY(search->index >= vector->count))
        TRY(descent_visit(txn, &sh_vector_type, search->vector, VISIT_READ));
    TRY(check_index(search->index, vector->count));
    TRY(find_chunk(txn, vector, search->index, 0, &search->chunk));
    return descent_visit(txn, &chunk_type, search->chunk, search->mode);
}

static sh_status get_by_descent(sh_txn *txn, sh_ref ref, size_t index, sh_ref *value)
{
    struct search search = {txn, ref, index, VISIT_READ, SH_NULL};
    TRY(descend(txn, try_to_find, &search));
    return chunk_get(txn, search.chunk, slot_at(index, 0), value);
}

/* Lock escalation. The bookmark is a transaction's cached copy of the top of one vector, and a read
 * through it is several times cheaper than a descent. It needs a read lock on the whole vector, so
 * a transaction takes that once it has read many elements. */
static bool should_escalate(sh_txn *txn, struct bookmark *mark)
{
    if (mark->reader != access_serial(txn))
        mark->reads_without = 0;
    mark->reader = access_serial(txn);
    return ++mark->reads_without > READS_BEFORE_ESCALATION;
}

/* Read-locks the vector, so that its top cannot change, and caches that in the bookmark. */
static sh_status set_bookmark(sh_txn *txn, sh_ref ref, size_t index, struct bookmark *mark)
{
    struct vector *vector;
    TRY(vector_open(txn, ref, TO_READ, &vector));
    TRY(check_index(index, vector->count));
    *mark = (struct bookmark){.vector = ref, .count = vector->count, .height = vector->height};
    mark->root = access_read_for_bookmark(txn, &chunk_type, vector->root, &mark->root_slots);
    if (!mark->root)
        return object_failure(txn);
    mark->epoch = access_epoch(txn);
    return SH_OK;
}

static sh_status vector_new(sh_txn *txn, sh_ref *ref)
{
    TRY(access_check_writable(txn));
    if (!ref)
        return FAIL(SH_INVALID, "sh_vector_new: the place for the vector is NULL");
    return access_new(txn, &sh_vector_type, 1, ref) ? SH_OK : object_failure(txn);
}

static sh_status vector_count(sh_txn *txn, sh_ref ref, size_t *count)
{
    struct vector *vector;
    TRY(access_check(txn));
    if (!count)
        return FAIL(SH_INVALID, "sh_vector_count: the place for the count is NULL");
    TRY(vector_open(txn, ref, TO_READ, &vector));
    *count = vector->count;
    return SH_OK;
}

static sh_status vector_get(sh_txn *txn, sh_ref ref, size_t index, sh_ref *value)
{
    TRY(access_check(txn));
    if (UNLIKELY(!value))
        return FAIL(SH_INVALID, "sh_vector_get: the place for the value is NULL");
    struct bookmark *mark = access_bookmark(txn);
    if (UNLIKELY(mark->vector.bits != ref.bits || mark->epoch != access_epoch(txn))) {
        bool locked;
        TRY(descent_is_locked(txn, &sh_vector_type, ref, &locked));
        if (!locked && !should_escalate(txn, mark))
            return get_by_descent(txn, ref, index, value);
        TRY(set_bookmark(txn, ref, index, mark));
    }
    TRY(check_index(index, mark->count));

    size_t level = mark->height - 1, slot = slot_at(index, level);
    if (UNLIKELY(slot >= mark->root_slots))
        return object_failure(txn);
    sh_ref found = mark->root[slot];
    while (level-- > 0)
        TRY(chunk_get(txn, found, slot_at(index, level), &found));
    access_prefetch(txn, found, CACHE_LINE_BYTES);
    *value = found;
    return SH_OK;
}

static sh_status vector_set(sh_txn *txn, sh_ref ref, size_t index, sh_ref value)
{
    struct search search = {txn, ref, index, VISIT_WRITE, SH_NULL};
    TRY(access_check_writable(txn));
    TRY(access_check_ref(txn, &value));
    TRY(descend(txn, try_to_find, &search));
    return chunk_set(txn, search.chunk, slot_at(index, 0), value);
}

static sh_status vector_push(sh_txn *txn, sh_ref ref, sh_ref value)
{
    struct vector *vector;
    sh_ref chunk;
    TRY(access_check_writable(txn));
    TRY(access_check_ref(txn, &value));
    TRY(vector_open(txn, ref, TO_WRITE, &vector));
    TRY(grow_root(txn, vector));
    TRY(chunk_for_push(txn, vector, &chunk));
    return chunk_set(txn, chunk, slot_at(vector->count++, 0), value);
}

static sh_status vector_pop(sh_txn *txn, sh_ref ref, sh_ref *value)
{
    struct vector *vector;
    TRY(access_check_writable(txn));
    if (!value)
        return FAIL(SH_INVALID, "sh_vector_pop: the place for the value is NULL");
    TRY(vector_open(txn, ref, TO_WRITE, &vector));
    if (vector->count == 0)
        return SH_NOT_FOUND;

    size_t index = --vector->count;
    sh_ref chunk;
    TRY(find_chunk(txn, vector, index, 0, &chunk));
    TRY(chunk_get(txn, chunk, slot_at(index, 0), value));
    TRY(chunk_set(txn, chunk, slot_at(index, 0), SH_NULL));
    if (vector->height <= 1)
        return shrink_root(txn, vector);
    return index % FANOUT == FANOUT / 2 ? drop_subtree_at(txn, vector, index + FANOUT / 2) : SH_OK;
}

sh_status sh_vector_new(sh_txn *txn, sh_ref *vector)
{
    return end_call_with_ref(txn, vector_new(txn, vector), vector);
}

sh_status sh_vector_count(sh_txn *txn, sh_ref vector, size_t *count)
{
    return end_call_with_count(txn, vector_count(txn, vector, count), count);
}

sh_status sh_vector_get(sh_txn *txn, sh_ref vector, size_t index, sh_ref *value)
{
    return end_call_with_ref(txn, vector_get(txn, vector, index, value), value);
}

sh_status sh_vector_set(sh_txn *txn, sh_ref vector, size_t index, sh_ref value)
{
    return end_call(txn, vector_set(txn, vector, index, value));
}

sh_status sh_vector_push(sh_txn *txn, sh_ref vector, sh_ref value)
{
    return end_call(txn, vector_push(txn, vector, value));
}

sh_status sh_vector_pop(sh_txn *txn, sh_ref vector, sh_ref *value)
{
    return end_call_with_ref(txn, vector_pop(txn, vector, value), value);
}
