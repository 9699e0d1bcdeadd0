/* The bookkeeping of private copies, retired bytes and views. */
#include "txn/workspace.h"

static bool names_new(object_key_t key)
{
    return key & 1;
}

static uint64_t shape_key(object_key_t key, const struct type *type)
{
    return key * TYPES_MAX + type->id;
}

struct copy *workspace_copy(const struct workspace *workspace, object_key_t key)
{
    return names_new(key) ? NULL : workspace_copy_of(workspace, key >> 1);
}

struct private_value *workspace_value(const struct workspace *workspace, object_key_t key)
{
    return names_new(key) ? &workspace->nursery->objects.items[key >> 1].value
                          : &workspace_copy(workspace, key)->value;
}

static crc_t crc_of(const struct private_value *value)
{
    return crc_extend(0, value->bytes, private_bytes(value));
}

static sh_status check_untouched(const struct retired *retired)
{
    if (!retired->value.bytes || crc_of(&retired->value) == retired->crc)
        return SH_OK;
    return FAIL(SH_INVALID,
                "an object of type %s was written through a pointer from %s; call sh_write again",
                retired->value.type->description.name,
                retired->by_abort ? "a child that had aborted"
                                  : "before it was written in another shape");
}

sh_status workspace_check_retired(const struct workspace *workspace)
{
    for (size_t i = 0; i < workspace->retired.count; i++)
        TRY(check_untouched(&workspace->retired.items[i]));
    return SH_OK;
}

sh_status workspace_check_lately_retired(struct workspace *workspace)
{
    for (size_t i = 0; i < workspace->lately_retired.count; i++)
        TRY(check_untouched(&workspace->retired.items[workspace->lately_retired.items[i]]));
    workspace->lately_retired.count = 0;
    return SH_OK;
}

void workspace_forgive_lately_retired(struct workspace *workspace)
{
    while (workspace->lately_retired.count > 0) {
        size_t index = workspace->lately_retired.items[--workspace->lately_retired.count];
        struct retired *retired = &workspace->retired.items[index];
        if (retired->value.bytes)
            retired->crc = crc_of(&retired->value);
    }
}

static sh_status retire(struct workspace *workspace, object_key_t key,
                        const struct private_value *value, bool by_abort)
{
    const uint64_t *known = table_find(&workspace->retired_index, shape_key(key, value->type));
    size_t index = known ? *known : workspace->retired.count;
    TRY(ARRAY_RESERVE(&workspace->lately_retired, 1));
    if (!known) {
        TRY(ARRAY_RESERVE(&workspace->retired, 1));
        TRY(table_put(&workspace->retired_index, shape_key(key, value->type), index));
        workspace->retired.count++;
    }
    workspace->retired.items[index] = (struct retired){*value, crc_of(value), by_abort};
    workspace->lately_retired.items[workspace->lately_retired.count++] = index;
    return SH_OK;
}

sh_status workspace_take_bytes(struct workspace *workspace, object_key_t key,
                               struct private_value *value)
{
    const uint64_t *known = workspace->retired.count > 0
                                ? table_find(&workspace->retired_index, shape_key(key, value->type))
                                : NULL;
    struct retired *retired = known ? &workspace->retired.items[*known] : NULL;
    if (UNLIKELY(retired && retired->value.bytes)) {
        TRY(check_untouched(retired));
        value->bytes = retired->value.bytes;
        retired->value.bytes = NULL;
        return SH_OK;
    }
    value->bytes = arena_take_dirty(&workspace->nursery->arena, max_u64(private_bytes(value), 1));
    return value->bytes ? SH_OK : SH_NO_MEMORY;
}

sh_status workspace_add_copy(struct workspace *workspace, const struct copy *copy)
{
    TRY(ARRAY_RESERVE(&workspace->copies, 1));
    TRY(table_put(&workspace->copy_index, copy->object.cell, workspace->copies.count));
    workspace->copies.items[workspace->copies.count++] = *copy;
    return SH_OK;
}

sh_status workspace_change_bytes(struct workspace *workspace, object_key_t key,
                                 const struct type *type, bool by_abort)
{
    struct private_value *value = workspace_value(workspace, key);
    struct private_value changed = *value;
    changed.type = type;
    TRY(workspace_take_bytes(workspace, key, &changed));
    TRY(retire(workspace, key, value, by_abort));
    *value = changed;
    return SH_OK;
}

sh_status workspace_roll_back(struct workspace *workspace, size_t newborns, size_t copies)
{
    while (workspace->reopened.count > 0) {
        object_key_t key = workspace->reopened.items[--workspace->reopened.count];
        workspace_value(workspace, key)->unchecked = false;
    }
    nursery_drop(workspace->nursery, newborns);
    workspace->checked_newborns = workspace->nursery->objects.count;
    workspace->checked_copies = copies;
    workspace->era++;

    sh_status status = SH_OK;
    while (workspace->copies.count > copies) {
        const struct copy *copy = &workspace->copies.items[--workspace->copies.count];
        table_remove(&workspace->copy_index, copy->object.cell);
        if (status == SH_OK)
            status = retire(workspace, key_of_shared(copy->object.cell), &copy->value, true);
    }
    return status;
}

sh_status workspace_mark_unchecked(struct workspace *workspace, object_key_t key,
                                   struct private_value *value)
{
    if (value->unchecked)
        return SH_OK;
    TRY(ARRAY_RESERVE(&workspace->reopened, 1));
    workspace->reopened.items[workspace->reopened.count++] = key;
    value->unchecked = true;
    return SH_OK;
}

static struct view *views_of(const struct workspace *workspace, object_key_t key)
{
    const uint64_t *found = table_find(&workspace->views, key);
    struct view *first = NULL;
    if (found)
        memcpy((void *)&first, found, sizeof *found);
    return first;
}

sh_status workspace_view(struct workspace *workspace, object_key_t key, const struct type *type,
                         uint64_t count, struct view **view)
{
    struct view *first = views_of(workspace, key);
    for (*view = first; *view; *view = (*view)->next)
        if ((*view)->type == type)
            return SH_OK;
    *view =
        arena_take_dirty(&workspace->nursery->arena, sizeof **view + payload_bytes(type, count));
    if (!*view)
        return SH_NO_MEMORY;
    **view = (struct view){first, type, VIEW_STALE};
    return table_put(&workspace->views, key, (uintptr_t)*view);
}

void workspace_outdate_views(struct workspace *workspace, object_key_t key)
{
    for (struct view *view = views_of(workspace, key); view; view = view->next)
        view->era = VIEW_STALE;
}

void workspace_reset(struct workspace *workspace)
{
    table_clear(&workspace->copy_index);
    table_clear(&workspace->retired_index);
    table_clear(&workspace->reshaped_ids);
    table_clear(&workspace->views);
    ARRAY_CLEAR(&workspace->copies);
    ARRAY_CLEAR(&workspace->retired);
    ARRAY_CLEAR(&workspace->lately_retired);
    ARRAY_CLEAR(&workspace->reopened);
    workspace->checked_newborns = workspace->checked_copies = 0;
}

void workspace_destroy(struct workspace *workspace)
{
    table_free(&workspace->copy_index);
    table_free(&workspace->retired_index);
    table_free(&workspace->reshaped_ids);
    table_free(&workspace->views);
    alloc_free(workspace->copies.items);
    alloc_free(workspace->retired.items);
    alloc_free(workspace->lately_retired.items);
    alloc_free(workspace->reopened.items);
}
