/* A transaction's private workspace: the copies that sh_write hands out, and the views through
 * which sh_read shows an object in another shape. Their bytes are in the nursery's arena. The
 * program may hold a pointer to any of them until the top-level transaction ends, so they are never
 * freed before that, but each is used again for the same object in the same shape.
 *
 * ONECOPY  An object has at most one private copy. The transaction and all its children use it in
 *          place of the shared object, which they leave alone until the commit.
 * RETIRED  Bytes that stop being an object's value, because it changes shape or because the child
 *          that copied it aborts, are retired with their checksum. A later store through the old
 *          pointer fails the commit, and does not vanish.
 */
#ifndef TXN_WORKSPACE_H
#define TXN_WORKSPACE_H

#include "base/crc.h"
#include "heap/heap.h"
#include "heap/nursery.h"

/* Names an object within one transaction, whether it is new or shared. Never 0. */
typedef uint64_t object_key_t;

struct copy {
    struct private_value value;
    struct object object; /* with space, the shared object's place when the copy was made */
    struct space *space;
};

struct retired {
    struct private_value value; /* its bytes are NULL while they are in use again */
    crc_t crc;
    bool by_abort;
};

struct view {
    struct view *next; /* of the same object */
    const struct type *type;
    uint64_t era; /* the workspace's, when the bytes were converted, or else VIEW_STALE */
    _Alignas(8) uint8_t bytes[];
};

#define VIEW_STALE UINT64_MAX

/* All zero, but for the nursery, is empty. */
struct workspace {
    struct nursery *nursery;
    struct table copy_index; /* an object's id to its place in copies */
    ARRAY_OF(struct copy) copies;
    struct table retired_index; /* an object and a shape to their place in retired */
    ARRAY_OF(struct retired) retired;
    ARRAY_OF(size_t) lately_retired; /* their places, since a child last began or ended */
    struct table reshaped_ids;       /* the objects to which an sh_store has given a new body */
    struct table views;              /* an object's key to its list of views */
    uint64_t era;                    /* counts aborts of children, which may change any object */

    /* The unchecked values are the new objects and the copies from these two on, and the list. */
    size_t checked_newborns, checked_copies;
    ARRAY_OF(object_key_t) reopened;
};

static inline object_key_t key_of_shared(object_id_t id)
{
    return id << 1;
}

static inline object_key_t key_of_new(const struct nursery *nursery, const struct newborn *newborn)
{
    return (object_key_t)(newborn - nursery->objects.items) << 1 | 1;
}

static inline struct copy *workspace_copy_of(const struct workspace *workspace, object_id_t id)
{
    const uint64_t *index =
        workspace->copy_index.count ? table_find(&workspace->copy_index, id) : NULL;
    return index ? &workspace->copies.items[*index] : NULL;
}

/* The copy that a key names, or NULL if it names a new object. */
struct copy *workspace_copy(const struct workspace *workspace, object_key_t key);

/* The key is that of a new object or of one that has a copy. */
struct private_value *workspace_value(const struct workspace *workspace, object_key_t key);

/* Gives value, whose type and count are set, bytes that are not initialised. */
sh_status workspace_take_bytes(struct workspace *workspace, object_key_t key,
                               struct private_value *value);

sh_status workspace_add_copy(struct workspace *workspace, const struct copy *copy);

/* Gives a value the bytes for another shape, which are not initialised, and retires its own. */
sh_status workspace_change_bytes(struct workspace *workspace, object_key_t key,
                                 const struct type *type, bool by_abort);

/* For a child's abort, once its before-images are restored: keeps only so many new objects and
 * copies, all of which were checked when it began, and makes every view stale. */
sh_status workspace_roll_back(struct workspace *workspace, size_t newborns, size_t copies);

/* SH_INVALID if the program has stored into retired bytes. */
sh_status workspace_check_retired(const struct workspace *workspace);

/* The same for those retired since a child last began or ended, to find who made the mistake. */
sh_status workspace_check_lately_retired(struct workspace *workspace);

/* For a child's abort, which undoes such a mistake with the rest of its work. */
void workspace_forgive_lately_retired(struct workspace *workspace);

/* The program is about to get a pointer through which it can write the value. */
sh_status workspace_mark_unchecked(struct workspace *workspace, object_key_t key,
                                   struct private_value *value);

/* Finds the view of an object in a shape, or makes a stale one. */
sh_status workspace_view(struct workspace *workspace, object_key_t key, const struct type *type,
                         uint64_t count, struct view **view);
void workspace_outdate_views(struct workspace *workspace, object_key_t key);

void workspace_reset(struct workspace *workspace);
void workspace_destroy(struct workspace *workspace);

#endif
