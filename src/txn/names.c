/* Checking, gathering and sorting names. */
#include "txn/names.h"

#include "base/alloc.h"

#include <stdlib.h>
#include <string.h>

sh_status name_take(const char *what, const char *name, char to[NAME_MAX_BYTES + 1])
{
    if (!name)
        return FAIL(SH_INVALID, "the name of a %s is NULL", what);
    size_t length = strnlen(name, NAME_MAX_BYTES + 1);
    if (length > NAME_MAX_BYTES)
        return FAIL(SH_INVALID, "the name of a %s is longer than the limit of %d bytes", what,
                    NAME_MAX_BYTES);
    memcpy(to, name, length);
    to[length] = '\0';
    return SH_OK;
}

sh_status name_list_add(struct name_list *list, const char *name)
{
    TRY(ARRAY_RESERVE(list, 1));
    size_t size_bytes = strlen(name) + 1;
    char *copy = alloc_bytes(size_bytes);
    if (!copy)
        return SH_NO_MEMORY;
    list->items[list->count++] = memcpy(copy, name, size_bytes);
    return SH_OK;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

sh_status name_list_finish(struct name_list *list, sh_status status, sh_name_visitor visit,
                           void *arg)
{
    if (status == SH_OK && list->count > 1)
        qsort(list->items, list->count, sizeof *list->items, compare_names);
    for (size_t i = 0; i < list->count; i++) {
        if (status == SH_OK)
            status = visit(list->items[i], arg);
        alloc_free(list->items[i]);
    }
    alloc_free(list->items);
    return status;
}
