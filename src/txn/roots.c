/* Named roots: a hash table of chains, made of ordinary objects.
 *
 * A transaction locks a bucket, not the directory that holds it. Undo is physical, so two can
 * change different buckets of the one object, and roots of different names seldom conflict. The
 * lock covers the names that are not set too, so there is no write skew on them.
 *
 * The number of buckets is part of the format, so chains grow with the number of roots. A long one
 * is searched through the index of root_index.h.
 */
#include "txn/roots.h"

#include "base/crc.h"
#include "txn/resolve.h"

static const sh_field root_fields[] = {
    SH_FIELD(struct root, next),
    SH_FIELD(struct root, name),
    SH_FIELD(struct root, value),
};
const sh_type root_type = SH_TYPE("stableheap.root", struct root, root_fields);

enum { UNINDEXED_STEPS = 8 }; /* a search that takes more gives its chain an index */

struct bucket {
    sh_txn *handle;
    sh_area area;
    size_t index;
};

/* A place in a chain. previous is null at its head. */
struct position {
    sh_ref head, previous, current;
    struct root root;
    const char *name;
    size_t steps;
    sh_ref landmark; /* the link that was left when steps was last a power of two */
    size_t in_index; /* if the chain has one */
};

sh_status roots_create(struct heap *heap)
{
    struct object directory = {.count = ROOT_BUCKETS, .cell = heap->next_id++};
    TRY(catalog_intern(&heap->types, &sh_ref_type, &directory.type));
    TRY(promote_create(heap, 0, &directory, NULL));
    heap->anchor = directory.ref.bits;
    return SH_OK;
}

static sh_status make_volatile_head(struct txn *txn, sh_ref *head)
{
    struct volatile_area *area = txn->heap->volatiles;
    const struct type *type;
    TRY(txn_bind(txn, &sh_ref_type, &type));
    TRY(volatile_new(area, &txn->volatile_state, type, 1, head));
    store_ref(volatile_find(area, *head)->bytes, SH_NULL);
    return SH_OK;
}

/* The object that holds the head of a volatile chain is made when it is first written. */
static sh_status find_volatile_head(struct bucket bucket, bool create, sh_ref *head)
{
    struct txn *txn = bucket.handle->txn;
    struct volatile_area *area = txn->heap->volatiles;
    sh_status status = SH_OK;
    volatile_lock(area);
    if (create && area->roots[bucket.index].bits == 0)
        status = make_volatile_head(txn, &area->roots[bucket.index]);
    *head = area->roots[bucket.index];
    volatile_unlock(area);
    return status;
}

/* slot is empty if the bucket has never been written. */
static sh_status find_head(struct bucket bucket, bool create, struct location *where,
                           struct extent *slot)
{
    struct txn *txn = bucket.handle->txn;
    sh_ref ref;
    if (bucket.area == SH_VOLATILE) {
        TRY(find_volatile_head(bucket, create, &ref));
        *slot = extent_of(0, ref.bits ? sizeof ref : 0);
        return ref.bits ? resolve(txn, ref, where) : SH_OK;
    }
    *slot = extent_of(bucket.index * sizeof ref, sizeof ref);
    sh_status status;
    do { /* the collection may end between these two lines */
        ref.bits = txn->heap->anchor;
        status = resolve(txn, ref, where);
    } while (status == SH_INVALID && ref.bits != txn->heap->anchor);
    if (status == SH_INVALID ||
        (status == SH_OK && where->object.type->size_bytes * where->object.count < slot->end))
        return FAIL(SH_CORRUPT, "the root directory is lost");
    return status;
}

static sh_status set_head(struct bucket bucket, sh_ref head)
{
    struct location where;
    struct extent slot;
    TRY(find_head(bucket, true, &where, &slot));
    TRY(location_check_writable(bucket.handle->txn, &where));
    return location_store_range(bucket.handle->txn, &where, slot, &head);
}

static sh_status move_to(sh_txn *handle, struct position *at, sh_ref ref)
{
    size_t count;
    at->current = ref;
    if (ref.bits == 0)
        return SH_OK;
    const struct root *root = access_read_part(handle, &root_type, ref, &count);
    if (root && count == 1) {
        at->root = *root;
        at->name = access_read_part(handle, &sh_string_type, root->name, &count);
        if (at->name && count > 0 && at->name[count - 1] == '\0')
            return SH_OK;
    }
    TRY(access_status(handle));
    return FAIL(SH_CORRUPT, "the root directory is damaged");
}

/* Among those of both areas. */
static size_t bucket_number(struct bucket bucket)
{
    return (bucket.area == SH_VOLATILE ? ROOT_BUCKETS : 0) + bucket.index;
}

static sh_status start(struct bucket bucket, enum lock_mode mode, struct position *at)
{
    struct txn *txn = bucket.handle->txn;
    lock_key_t key = LOCK_KEY_ROOTS + bucket_number(bucket);
    if (bucket.area != SH_STABLE && bucket.area != SH_VOLATILE)
        return FAIL(SH_INVALID, "the area is neither SH_STABLE nor SH_VOLATILE");
    if (txn->locks_objects)
        TRY(mode == LOCK_WRITE ? lock_write(txn->locker, key) : lock_read(txn->locker, key));

    struct location where;
    struct extent slot;
    sh_ref head = SH_NULL;
    TRY(find_head(bucket, false, &where, &slot));
    if (slot.end > 0)
        TRY(location_load(txn, &where, slot, &head));
    *at = (struct position){.head = head};
    return move_to(bucket.handle, at, head);
}

/* Brent's method: a damaged chain meets its landmark within three times its length. */
static sh_status advance(sh_txn *handle, struct position *at)
{
    at->previous = at->current;
    at->steps++;
    if ((at->steps & (at->steps - 1)) == 0)
        at->landmark = at->current;
    if (at->root.next.bits == at->landmark.bits)
        return FAIL(SH_CORRUPT, "the root directory has a cycle");
    return move_to(handle, at, at->root.next);
}

static struct root_index *_Atomic *index_of(struct bucket bucket)
{
    return &bucket.handle->txn->table->root_indexes.of_bucket[bucket_number(bucket)];
}

static crc_t checksum_of(const char *name)
{
    return crc_extend(0, name, strlen(name));
}

/* Walks on from the head to a link that the index knows. */
static sh_status index_new_links(sh_txn *handle, struct root_index *index, struct position *at)
{
    size_t known = index->count;
    size_t match = ROOT_INDEX_NONE;
    while (at->current.bits != 0) {
        sh_ref link = at->current;
        TRY(access_check_ref(handle, &link)); /* so that it names the current space */
        match = root_index_find_link(index, known, link);
        if (match != ROOT_INDEX_NONE)
            break;
        TRY(root_index_add(index, link, checksum_of(at->name)));
        TRY(advance(handle, at));
    }
    root_index_join(index, match == ROOT_INDEX_NONE ? 0 : match + 1, known);
    return SH_OK;
}

/* Under the index's mutex, from the head of the chain. */
static sh_status seek_in_index(sh_txn *handle, struct root_index *index, const char *name,
                               struct position *at)
{
    uint64_t space = heap_space(handle->txn->heap)->number;
    if (index->space != space)
        root_index_empty(index);
    index->space = space;
    sh_status status = index_new_links(handle, index, at);
    if (status != SH_OK) {
        root_index_empty(index);
        return status;
    }

    crc_t checksum = checksum_of(name);
    size_t found = index->count;
    do {
        found = root_index_find_checksum(index, found, checksum);
        if (found == ROOT_INDEX_NONE)
            return move_to(handle, at, SH_NULL);
        TRY(move_to(handle, at, index->links[found]));
    } while (strcmp(at->name, name) != 0);
    at->previous = found + 1 < index->count ? index->links[found + 1] : SH_NULL;
    at->in_index = found;
    return SH_OK;
}

/* Stops at the root, or with a null current if there is none. */
static sh_status seek(struct bucket *bucket, const char *name, enum lock_mode mode,
                      struct position *at)
{
    sh_txn *handle = bucket->handle;
    bucket->index = checksum_of(name) % ROOT_BUCKETS;
    TRY(start(*bucket, mode, at));
    struct root_index *_Atomic *index_slot = index_of(*bucket);
    if (!*index_slot) {
        while (at->steps < UNINDEXED_STEPS) {
            if (at->current.bits == 0 || strcmp(at->name, name) == 0)
                return SH_OK;
            TRY(advance(handle, at));
        }
        TRY(root_index_make(index_slot));
        TRY(start(*bucket, mode, at));
    }
    struct root_index *index = *index_slot;
    mutex_lock(&index->mutex);
    sh_status status = seek_in_index(handle, index, name, at);
    mutex_unlock(&index->mutex);
    return status;
}

static sh_status get(struct bucket bucket, const char *given_name, sh_ref *ref)
{
    char name[NAME_MAX_BYTES + 1];
    struct position at;
    TRY(name_take("root", given_name, name));
    if (!ref)
        return FAIL(SH_INVALID, "sh_root_get needs a place for the reference, not NULL");
    TRY(seek(&bucket, name, LOCK_READ, &at));
    if (at.current.bits != 0)
        *ref = at.root.value;
    return SH_OK;
}

sh_status sh_root_get(sh_txn *txn, sh_area area, const char *name, sh_ref *ref)
{
    sh_ref found = SH_NULL;
    sh_status status = access_check(txn);
    if (status == SH_OK)
        status = access_doom(txn, get((struct bucket){txn, area, 0}, name, ref ? &found : NULL));
    if (ref)
        *ref = found;
    return status;
}

static sh_status remove_root(struct bucket bucket, const struct position *at)
{
    TRY(root_index_remove(index_of(bucket), at->in_index, bucket.handle->serial,
                          &bucket.handle->txn->root_removals));
    if (at->previous.bits == 0)
        return set_head(bucket, at->root.next);
    struct root *previous = access_write(bucket.handle, &root_type, at->previous);
    if (previous)
        previous->next = at->root.next;
    return access_status(bucket.handle);
}

static sh_status add_root(struct bucket bucket, const struct position *at, const char *name,
                          sh_ref value)
{
    sh_ref ref;
    struct root *root = access_new(bucket.handle, &root_type, 1, &ref);
    char *text =
        root ? access_new(bucket.handle, &sh_string_type, strlen(name) + 1, &root->name) : NULL;
    if (!text)
        return access_status(bucket.handle);
    memcpy(text, name, strlen(name) + 1);
    root->value = value;
    root->next = at->head;
    return set_head(bucket, ref);
}

static sh_status set(struct bucket bucket, const char *given_name, sh_ref value)
{
    char name[NAME_MAX_BYTES + 1];
    struct position at;
    TRY(name_take("root", given_name, name));
    TRY(access_check_ref(bucket.handle, &value));
    TRY(seek(&bucket, name, LOCK_WRITE, &at));
    if (at.current.bits == 0)
        return value.bits == 0 ? SH_OK : add_root(bucket, &at, name, value);
    if (value.bits == 0)
        return remove_root(bucket, &at);
    struct root *root = access_write(bucket.handle, &root_type, at.current);
    if (root)
        root->value = value;
    return access_status(bucket.handle);
}

sh_status sh_root_set(sh_txn *txn, sh_area area, const char *name, sh_ref ref)
{
    TRY(access_check_writable(txn));
    return access_doom(txn, set((struct bucket){txn, area, 0}, name, ref));
}

static sh_status gather(struct bucket bucket, struct name_list *names)
{
    for (bucket.index = 0; bucket.index < ROOT_BUCKETS; bucket.index++) {
        struct position at;
        TRY(start(bucket, LOCK_READ, &at));
        while (at.current.bits != 0) {
            TRY(name_list_add(names, at.name));
            TRY(advance(bucket.handle, &at));
        }
    }
    return SH_OK;
}

sh_status sh_list_roots(sh_txn *txn, sh_area area, sh_name_visitor visit, void *arg)
{
    struct name_list names = {0};
    TRY(access_check(txn));
    sh_status status = visit ? gather((struct bucket){txn, area, 0}, &names)
                             : FAIL(SH_INVALID, "the visitor is NULL");
    return name_list_finish(&names, access_doom(txn, status), visit, arg);
}
