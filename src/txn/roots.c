/* Named roots: a hash table of chains, made of ordinary objects.
 *
 * A transaction locks a bucket, not the directory that holds it. Undo is physical, so two can
 * change different buckets of the one object, and roots of different names seldom conflict. The
 * lock covers the names that are not set too, so there is no write skew on them.
 */
#include "txn/roots.h"

#include "base/crc.h"
#include "txn/place.h"

static const sh_field root_fields[] = {
    SH_FIELD(struct root, next),
    SH_FIELD(struct root, name),
    SH_FIELD(struct root, value),
};
const sh_type root_type = SH_TYPE("stableheap.root", struct root, root_fields);

struct bucket {
    sh_txn *handle;
    sh_area area;
    size_t index;
};

/* A place in a chain. previous is null at its head. */
struct position {
    sh_ref previous, current;
    struct root root;
    const char *name;
    size_t steps;
    sh_ref landmark; /* the link that was left when steps was last a power of two */
};

sh_status roots_create(struct heap *heap)
{
    struct object directory = {.count = ROOT_BUCKETS, .cell = heap->next_id++};
    TRY(catalog_intern(&heap->types, &sh_ref_type, &directory.type));
    TRY(base_place(heap, 0, &directory));
    heap->anchor = directory.ref.bits;
    return SH_OK;
}

static sh_status make_volatile_head(struct txn *txn, sh_ref *head)
{
    struct volatile_area *area = txn->heap->volatiles;
    const struct type *type;
    TRY(txn_bind(txn, &sh_ref_type, &type));
    TRY(volatile_new(area, &txn->visit, type, 1, head));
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
static sh_status find_head(struct bucket bucket, bool create, struct place *place,
                           struct extent *slot)
{
    struct txn *txn = bucket.handle->txn;
    sh_ref ref;
    if (bucket.area == SH_VOLATILE) {
        TRY(find_volatile_head(bucket, create, &ref));
        *slot = extent_of(0, ref.bits ? sizeof ref : 0);
        return ref.bits ? place_find(txn, ref, place) : SH_OK;
    }
    *slot = extent_of(bucket.index * sizeof ref, sizeof ref);
    sh_status status;
    do { /* the collection may end between these two lines */
        ref.bits = txn->heap->anchor;
        status = place_find(txn, ref, place);
    } while (status == SH_INVALID && ref.bits != txn->heap->anchor);
    if (status == SH_INVALID ||
        (status == SH_OK && place->object.type->size_bytes * place->object.count < slot->end))
        return FAIL(SH_CORRUPT, "the root directory is lost");
    return status;
}

static sh_status set_head(struct bucket bucket, sh_ref head)
{
    struct place place;
    struct extent slot;
    TRY(find_head(bucket, true, &place, &slot));
    TRY(place_check_writable(bucket.handle->txn, &place));
    return place_store_range(bucket.handle->txn, &place, slot, &head);
}

static sh_status move_to(sh_txn *handle, struct position *at, sh_ref ref)
{
    size_t count;
    at->current = ref;
    if (ref.bits == 0)
        return SH_OK;
    const struct root *root = access_peek(handle, &root_type, ref, &count);
    if (root && count == 1) {
        at->root = *root;
        at->name = access_peek(handle, &sh_string_type, root->name, &count);
        if (at->name && count > 0 && at->name[count - 1] == '\0')
            return SH_OK;
    }
    TRY(access_status(handle));
    return FAIL(SH_CORRUPT, "the root directory is damaged");
}

static sh_status start(struct bucket bucket, enum lock_mode mode, struct position *at)
{
    struct txn *txn = bucket.handle->txn;
    lock_key_t key =
        LOCK_KEY_ROOTS + (bucket.area == SH_VOLATILE ? ROOT_BUCKETS : 0) + bucket.index;
    if (bucket.area != SH_STABLE && bucket.area != SH_VOLATILE)
        return FAIL(SH_INVALID, "the area is neither SH_STABLE nor SH_VOLATILE");
    if (txn->locks_objects)
        TRY(mode == LOCK_WRITE ? lock_write(txn->locker, key) : lock_read(txn->locker, key));

    struct place place;
    struct extent slot;
    sh_ref head = SH_NULL;
    TRY(find_head(bucket, false, &place, &slot));
    if (slot.end > 0)
        TRY(place_load(txn, &place, slot, &head));
    *at = (struct position){0};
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

/* Stops at the root, or with a null current at the end of its chain. */
static sh_status seek(struct bucket *bucket, const char *name, enum lock_mode mode,
                      struct position *at)
{
    bucket->index = crc_extend(0, name, strlen(name)) % ROOT_BUCKETS;
    TRY(start(*bucket, mode, at));
    while (at->current.bits != 0 && strcmp(at->name, name) != 0)
        TRY(advance(bucket->handle, at));
    return SH_OK;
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

sh_status roots_get(sh_txn *handle, sh_area area, const char *name, sh_ref *ref)
{
    sh_ref found = SH_NULL;
    sh_status status = access_check(handle);
    if (status == SH_OK)
        status =
            access_doom(handle, get((struct bucket){handle, area, 0}, name, ref ? &found : NULL));
    if (ref)
        *ref = found;
    return status;
}

/* Makes what comes before a position lead to next. */
static sh_status relink(struct bucket bucket, const struct position *at, sh_ref next)
{
    if (at->previous.bits == 0)
        return set_head(bucket, next);
    struct root *previous = access_write(bucket.handle, &root_type, at->previous);
    if (previous)
        previous->next = next;
    return access_status(bucket.handle);
}

static sh_status append(struct bucket bucket, const struct position *at, const char *name,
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
    return relink(bucket, at, ref);
}

static sh_status set(struct bucket bucket, const char *given_name, sh_ref value)
{
    char name[NAME_MAX_BYTES + 1];
    struct position at;
    TRY(name_take("root", given_name, name));
    TRY(access_check_ref(bucket.handle, &value));
    TRY(seek(&bucket, name, LOCK_WRITE, &at));
    if (at.current.bits == 0)
        return value.bits == 0 ? SH_OK : append(bucket, &at, name, value);
    if (value.bits == 0)
        return relink(bucket, &at, at.root.next);
    struct root *root = access_write(bucket.handle, &root_type, at.current);
    if (root)
        root->value = value;
    return access_status(bucket.handle);
}

sh_status roots_set(sh_txn *handle, sh_area area, const char *name, sh_ref ref)
{
    TRY(access_check_writable(handle));
    return access_doom(handle, set((struct bucket){handle, area, 0}, name, ref));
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

sh_status roots_list(sh_txn *handle, sh_area area, sh_name_visitor visit, void *arg)
{
    struct name_list names = {0};
    TRY(access_check(handle));
    sh_status status = visit ? gather((struct bucket){handle, area, 0}, &names)
                             : FAIL(SH_INVALID, "the visitor is NULL");
    return name_list_finish(&names, access_doom(handle, status), visit, arg);
}
