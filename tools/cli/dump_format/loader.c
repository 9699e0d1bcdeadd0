/* Reads a dump's lines, makes its objects, and links them. The invariant is in loader.h. */
#include "cli/dump_format/loader.h"

#include "api/engine.h"
#include "cli/dump_format/read_value.h"
#include "cli/text/output.h"
#include "txn/access.h"

#include <inttypes.h>

static sh_status expect_object(struct loader *loader, uint64_t id)
{
    if (id == 0 || table_find(&loader->made, id) || table_find(&loader->wanted, id))
        return SH_OK;
    return table_put(&loader->wanted, id, loader->input.line);
}

/* key is NULL in a vector. */
static sh_status add_waiting(struct loader *loader, sh_ref holder, enum form form,
                             const json_t *key, const json_t *value)
{
    _Static_assert((int)NAME_MAX_BYTES == (int)SH_KEY_MAX_BYTES, "one limit serves both");
    size_t length = 0;
    uint64_t id;
    TRY(ARRAY_RESERVE(&loader->keys, SH_KEY_MAX_BYTES));
    TRY(ARRAY_RESERVE(&loader->waiting, 1));
    if (key)
        TRY(load_bytes(key, loader->keys.items + loader->keys.count, SH_KEY_MAX_BYTES, &length));
    TRY(load_id(value, &id));
    loader->keys.count += length;
    loader->waiting.items[loader->waiting.count++] =
        (struct waiting){holder, id, loader->input.line, (uint32_t)length, form};
    return expect_object(loader, id);
}

static sh_status read_root(struct loader *loader, json_t *record)
{
    char name[NAME_MAX_BYTES + 1];
    const json_t *key = json_object_get(record, "root"), *ref = json_object_get(record, "ref");
    TRY(load_check_keys(record, "root|ref"));
    TRY(load_name(key, "the name of a root", name, sizeof name));
    if (json_is_null(ref))
        return FAIL(SH_INVALID, "root \"%s\" is null", name);
    loader->root_count++;
    return add_waiting(loader, SH_NULL, FORM_MAP, key, ref);
}

static sh_status add_item(struct loader *loader, const json_t *item)
{
    struct building *object = &loader->building;
    if (object->form == FORM_VECTOR)
        return add_waiting(loader, object->ref, FORM_VECTOR, NULL, item);
    if (object->form == FORM_MAP)
        return json_array_size(item) == 2
                   ? add_waiting(loader, object->ref, FORM_MAP, json_array_get(item, 0),
                                 json_array_get(item, 1))
                   : FAIL(SH_INVALID, "an entry of a map is [key, id]");

    uint8_t *to = object->bytes + object->filled * object->type->size_bytes;
    uint64_t id, offset;
    if (object->form == FORM_REFS) {
        TRY(load_id(item, &id));
        store_u64(to, id);
    } else {
        TRY(load_element(item, &object->type->description, to));
    }
    for (struct slots slots = slots_in(object->type, 0, object->type->size_bytes);
         slots_next(&slots, &offset);)
        TRY(expect_object(loader, load_u64(to + offset)));
    return SH_OK;
}

static sh_status count_items(enum form form, const json_t *contents, size_t *count)
{
    *count = json_array_size(contents);
    if (form == FORM_BYTES || form == FORM_STRING)
        return load_length(contents, count);
    return json_is_array(contents) ? SH_OK
                                   : FAIL(SH_INVALID, "\"%s\" must be an array", form_key(form));
}

static sh_status fill(struct loader *loader, const json_t *contents)
{
    struct building *object = &loader->building;
    size_t count;
    TRY(count_items(object->form, contents, &count));
    if (count > object->count - object->filled)
        return FAIL(SH_INVALID, "object %" PRIu64 " has more than its count of %" PRIu64,
                    object->id, object->count);
    if (object->form == FORM_BYTES || object->form == FORM_STRING) {
        TRY(load_bytes(contents, object->bytes + object->filled, count, &count));
        object->filled += count;
        return SH_OK;
    }
    for (size_t i = 0; i < count; i++, object->filled++)
        TRY(add_item(loader, json_array_get(contents, i)));
    return SH_OK;
}

static sh_status make_array(struct loader *loader, const json_t *record)
{
    struct building *object = &loader->building;
    TRY(load_find_type(loader, record, &object->type));
    const sh_type *description = &object->type->description;
    if (object->form != FORM_VALUES && object->form != form_of_elements(description))
        return FAIL(SH_INVALID, "type %s cannot be written as \"%s\"", description->name,
                    form_key(object->form));
    /* Not sh_new: a program that kept a reference to a part of a map has that part in its dump. */
    object->bytes = access_new(loader->txn, description, object->count, &object->ref);
    if (!object->bytes || object->type->run_count == 0)
        return sh_txn_status(loader->txn);
    TRY(ARRAY_RESERVE(&loader->unlinked, 1));
    loader->unlinked.items[loader->unlinked.count++] =
        (struct unlinked){object->type, object->bytes, object->count};
    return SH_OK;
}

static sh_status make_object(struct loader *loader, json_t *record)
{
    struct building *object = &loader->building;
    switch (object->form) {
    case FORM_MAP:
        TRY(load_check_keys(record, "id|count|map"));
        return sh_map_new(loader->txn, &object->ref);
    case FORM_VECTOR:
        TRY(load_check_keys(record, "id|count|vector"));
        return sh_vector_new(loader->txn, &object->ref);
    case FORM_STRING:
        TRY(load_check_keys(record, "id|string"));
        object->bytes = sh_new(loader->txn, &sh_string_type, object->count + 1, &object->ref);
        return sh_txn_status(loader->txn);
    default:
        TRY(load_check_keys(record, "id|type|shape|count|values|bytes|refs"));
        return make_array(loader, record);
    }
}

static sh_status find_form(const json_t *record, enum form *form)
{
    unsigned found = 0;
    for (enum form each = 0; each < FORM_COUNT; each++) {
        if (json_object_get(record, form_key(each))) {
            *form = each;
            found++;
        }
    }
    return found == 1 ? SH_OK
                      : FAIL(SH_INVALID, "an object needs exactly one of values, bytes, refs, "
                                         "string, map and vector");
}

static sh_status start_object(struct loader *loader, json_t *record)
{
    struct building *object = &loader->building;
    const json_t *given_count = json_object_get(record, "count");
    size_t count;
    *object = (struct building){.line = loader->input.line};
    TRY(load_id(json_object_get(record, "id"), &object->id));
    if (object->id == 0)
        return FAIL(SH_INVALID, "the id of an object is null");
    if (table_find(&loader->made, object->id))
        return FAIL(SH_INVALID, "an earlier object has id %" PRIu64 " too", object->id);
    TRY(find_form(record, &object->form));
    const json_t *contents = json_object_get(record, form_key(object->form));
    TRY(count_items(object->form, contents, &count));
    object->count = count;
    if (given_count)
        TRY(load_count(given_count, "count", SPACE_MAX_BYTES / sizeof(sh_ref), &object->count));
    TRY(make_object(loader, record));
    TRY(table_put(&loader->made, object->id, object->ref.bits));
    table_remove(&loader->wanted, object->id);
    if (loader->made.count % 4096 == 0)
        progress("objects", loader->made.count, 0);
    return fill(loader, contents);
}

static sh_status continue_object(struct loader *loader, json_t *record)
{
    const struct building *object = &loader->building;
    uint64_t id, first;
    enum form form;
    TRY(load_check_keys(record, "id|from|values|bytes|refs|map|vector"));
    TRY(load_id(json_object_get(record, "id"), &id));
    TRY(load_count(json_object_get(record, "from"), "from", EXACT_NUMBER_MAX, &first));
    TRY(find_form(record, &form));
    if (id == 0 || id != object->id || first != object->filled || form != object->form)
        return FAIL(SH_INVALID,
                    "this goes on with object %" PRIu64 " from element %" PRIu64
                    ", which is not where the line before stops",
                    id, first);
    return fill(loader, json_object_get(record, form_key(form)));
}

static sh_status check_object_is_whole(struct loader *loader)
{
    const struct building *object = &loader->building;
    if (object->filled == object->count)
        return SH_OK;
    loader->input.line = object->line;
    return FAIL(SH_INVALID,
                "object %" PRIu64 " has a count of %" PRIu64 ", and only %" PRIu64 " follow",
                object->id, object->count, object->filled);
}

static sh_status read_header(json_t *record)
{
    const char *format = json_string_value(json_object_get(record, "format"));
    uint64_t version;
    if (!format || strcmp(format, DUMP_FORMAT_NAME) != 0)
        return FAIL(SH_INVALID, "a dump starts with {\"format\":\"" DUMP_FORMAT_NAME "\",...}");
    TRY(load_count(json_object_get(record, "version"), "version", UINT64_MAX, &version));
    if (version != DUMP_VERSION)
        return FAIL(SH_VERSION,
                    "the dump has format version %" PRIu64 ", and this release reads %d", version,
                    DUMP_VERSION);
    return load_check_keys(record, "format|version");
}

static sh_status check_none_dangles(struct loader *loader)
{
    struct table_slot first = {0, UINT64_MAX};
    for (size_t i = 0; i < loader->wanted.capacity; i++)
        if (loader->wanted.slots[i].key != 0 && loader->wanted.slots[i].value < first.value)
            first = loader->wanted.slots[i];
    if (first.key == 0)
        return SH_OK;
    loader->input.line = first.value;
    return FAIL(SH_INVALID, "a reference dangles: the dump has no object with id %" PRIu64,
                first.key);
}

static sh_status read_ending(struct loader *loader, json_t *record)
{
    uint64_t roots, objects;
    TRY(load_check_keys(record, "end|roots|objects"));
    TRY(load_count(json_object_get(record, "roots"), "roots", UINT64_MAX, &roots));
    TRY(load_count(json_object_get(record, "objects"), "objects", UINT64_MAX, &objects));
    TRY(check_none_dangles(loader));
    if (roots == loader->root_count && objects == loader->made.count)
        return SH_OK;
    return FAIL(SH_INVALID,
                "the end line counts %" PRIu64 " roots and %" PRIu64
                " objects, and the dump has %" PRIu64 " and %zu",
                roots, objects, loader->root_count, loader->made.count);
}

enum stage { BEFORE_HEADER, IN_BODY, AFTER_ENDING };

static sh_status read_record(struct loader *loader, json_t *record, enum stage *stage)
{
    if (*stage == AFTER_ENDING)
        return FAIL(SH_INVALID, "there is more after the end line; load one dump at a time");
    if (*stage == BEFORE_HEADER) {
        *stage = IN_BODY;
        return read_header(record);
    }
    if (json_object_get(record, "from"))
        return continue_object(loader, record);
    TRY(check_object_is_whole(loader));
    if (json_object_get(record, "id"))
        return start_object(loader, record);
    if (json_object_get(record, "define"))
        return load_definition(loader, record);
    if (json_object_get(record, "root"))
        return read_root(loader, record);
    if (json_object_get(record, "lost")) {
        loader->loss_count++;
        return load_check_keys(record, "lost|in");
    }
    if (!json_is_true(json_object_get(record, "end")))
        return FAIL(SH_INVALID, "the line has none of the keys id, define, root, lost and end");
    *stage = AFTER_ENDING;
    return read_ending(loader, record);
}

static sh_status read_records(struct loader *loader)
{
    for (enum stage stage = BEFORE_HEADER;;) {
        json_t *record;
        TRY(input_next(&loader->input, &record));
        if (!record && stage == AFTER_ENDING)
            return SH_OK;
        if (!record)
            return FAIL(SH_INVALID, stage == IN_BODY
                                        ? "the dump is cut off after this line: it has no end line"
                                        : "the input is empty");
        sh_status status = read_record(loader, record, &stage);
        json_decref(record);
        TRY(status);
    }
}

static sh_ref ref_of(const struct loader *loader, uint64_t id)
{
    return (sh_ref){id == 0 ? 0 : *table_find(&loader->made, id)};
}

static sh_status put_root(sh_txn *txn, const char *key, size_t length, sh_ref value)
{
    char name[NAME_MAX_BYTES + 1];
    sh_ref earlier;
    snprintf(name, sizeof name, "%.*s", (int)length, key);
    TRY(sh_root_get(txn, SH_STABLE, name, &earlier));
    return sh_is_null(earlier) ? sh_root_set(txn, SH_STABLE, name, value)
                               : FAIL(SH_INVALID, "root \"%s\" is given twice", name);
}

static sh_status put_entry(sh_txn *txn, const struct waiting *entry, const char *key, sh_ref value)
{
    sh_ref earlier;
    if (entry->form == FORM_VECTOR)
        return sh_vector_push(txn, entry->holder, value);
    if (sh_is_null(entry->holder))
        return put_root(txn, key, entry->key_length, value);
    sh_status status = sh_map_get(txn, entry->holder, key, entry->key_length, &earlier);
    if (status == SH_OK)
        return FAIL(SH_INVALID, "a map has key \"%.*s\" twice", (int)entry->key_length, key);
    return status == SH_NOT_FOUND ? sh_map_put(txn, entry->holder, key, entry->key_length, value)
                                  : status;
}

static sh_status link_all(struct loader *loader)
{
    for (size_t i = 0; i < loader->unlinked.count; i++) {
        const struct unlinked *object = &loader->unlinked.items[i];
        uint64_t offset;
        for (struct slots slots =
                 slots_in(object->type, 0, object->type->size_bytes * object->count);
             slots_next(&slots, &offset);)
            store_ref(object->bytes + offset, ref_of(loader, load_u64(object->bytes + offset)));
    }
    const char *key = loader->keys.items;
    for (size_t i = 0; i < loader->waiting.count; i++) {
        const struct waiting *entry = &loader->waiting.items[i];
        loader->input.line = entry->line;
        TRY(put_entry(loader->txn, entry, key, ref_of(loader, entry->id)));
        key += entry->key_length;
    }
    return SH_OK;
}

static sh_status remove_root(const char *name, void *txn)
{
    return sh_root_set(txn, SH_STABLE, name, SH_NULL);
}

static sh_status build(struct loader *loader, FILE *from)
{
    TRY(input_open(&loader->input, from));
    TRY(read_records(loader));
    TRY(sh_list_roots(loader->txn, SH_STABLE, remove_root, loader->txn));
    return link_all(loader);
}

static void loader_free(struct loader *loader)
{
    input_close(&loader->input);
    json_decref(loader->types);
    table_free(&loader->made);
    table_free(&loader->wanted);
    alloc_free(loader->unlinked.items);
    alloc_free(loader->waiting.items);
    alloc_free(loader->keys.items);
}

sh_status load_into(sh_heap *heap, FILE *from, struct load_totals *totals)
{
    struct loader loader = {.catalog = &heap->heap->types};
    TRY(sh_begin(heap, SH_LOCK_HEAP, &loader.txn));
    loader.types = json_object();
    sh_status status = loader.types ? build(&loader, from) : FAIL(SH_NO_MEMORY, "out of memory");
    *totals = (struct load_totals){loader.made.count, loader.root_count, loader.loss_count};
    loader_free(&loader);
    if (status == SH_OK)
        return sh_commit(loader.txn);

    char cause[MESSAGE_BYTES];
    snprintf(cause, sizeof cause, "%s", status_message());
    (void)sh_abort(loader.txn);
    return FAIL(status, "line %" PRIu64 ": %s", loader.input.line, cause);
}
