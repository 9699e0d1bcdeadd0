/* Walks the root directory by its stored layout. */
#include "inspect/contents.h"

#include "inspect/inspection.h"
#include "txn/roots.h"

#include <stdlib.h>

struct named {
    char *name;
    sh_ref value;
};

struct named_list {
    struct named *items;
    size_t count, capacity;
    struct table links; /* the references of the links read so far, to find a cycle */
};

sh_status root_read(const struct inspection *inspection, sh_ref ref, struct root *root, char *name)
{
    struct object text;
    sh_status status = raw_read_struct(inspection, ref, sizeof *root, root);
    if (status != SH_OK) {
        *root = (struct root){0};
        return status;
    }
    TRY(raw_find(inspection, root->name, &text));
    if (text.type->size_bytes != 1 || text.count == 0 || text.count > NAME_MAX_BYTES + 1)
        return FAIL(SH_CORRUPT, "%s is no name of a root", object_label(&text).text);
    TRY(raw_read(inspection, &text, 0, text.count, name));
    name[text.count - 1] = '\0';
    return SH_OK;
}

static sh_status add_link(const struct inspection *inspection, sh_ref ref, struct root *root,
                          struct named_list *list)
{
    char name[NAME_MAX_BYTES + 1];
    struct object link;
    *root = (struct root){0}; /* a link that is lost, or is read twice, ends its chain */
    TRY(raw_find(inspection, ref, &link));
    if (table_find(&list->links, link.ref.bits))
        return FAIL(SH_CORRUPT, "a chain of roots has a cycle at %s", object_label(&link).text);
    TRY(table_put(&list->links, link.ref.bits, 0));
    TRY(root_read(inspection, ref, root, name));
    TRY(ARRAY_RESERVE(list, 1));
    char *copy = alloc_bytes(strlen(name) + 1);
    if (!copy)
        return SH_NO_MEMORY;
    list->items[list->count++] = (struct named){memcpy(copy, name, strlen(name) + 1), root->value};
    return SH_OK;
}

static sh_status read_heads(const struct inspection *inspection, sh_ref *heads)
{
    struct object directory;
    TRY(raw_find(inspection, (sh_ref){inspection->heap->anchor}, &directory));
    if (directory.count != ROOT_BUCKETS || directory.type->size_bytes != sizeof *heads)
        return FAIL(SH_CORRUPT, "%s is no root directory", object_label(&directory).text);
    return raw_read(inspection, &directory, 0, ROOT_BUCKETS * sizeof *heads, heads);
}

static sh_status read_all_roots(const struct inspection *inspection,
                                const struct contents_visitor *visitor, struct named_list *list)
{
    sh_ref heads[ROOT_BUCKETS] = {0};
    TRY(contents_report_loss(visitor, read_heads(inspection, heads)));
    for (size_t i = 0; i < ROOT_BUCKETS; i++)
        for (struct root root = {.next = heads[i]}; root.next.bits != 0;)
            TRY(contents_report_loss(visitor, add_link(inspection, root.next, &root, list)));
    return SH_OK;
}

static int compare_named(const void *a, const void *b)
{
    return strcmp(((const struct named *)a)->name, ((const struct named *)b)->name);
}

sh_status roots_visit(const struct inspection *inspection, const struct contents_visitor *visitor)
{
    struct named_list list = {0};
    sh_status status = read_all_roots(inspection, visitor, &list);
    if (list.count > 1)
        qsort(list.items, list.count, sizeof *list.items, compare_named);
    for (size_t i = 0; i < list.count; i++) {
        const struct named *root = &list.items[i];
        if (status == SH_OK)
            status = visitor->item(visitor->context,
                                   &(struct item){root->name, strlen(root->name), root->value});
        alloc_free(root->name);
    }
    alloc_free(list.items);
    table_free(&list.links);
    return status;
}
