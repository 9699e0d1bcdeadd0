/* The lines of a dump that define types. */
#include "cli/dump_format/loader.h"

#include "cli/dump_format/read_value.h"

#include <inttypes.h>

/* No value takes more text than this for each of its bytes, even when jq has spread it out. */
enum { TEXT_BYTES_PER_BYTE = 64 };

struct type_key {
    char name[TYPE_NAME_MAX_BYTES + 1];
    uint64_t shape;
    char text[TYPE_NAME_MAX_BYTES + 32];
};

struct field_room {
    sh_field fields[TYPE_FIELDS_MAX];
    char names[TYPE_FIELDS_MAX][TYPE_NAME_MAX_BYTES + 1];
};

sh_status load_check_keys(json_t *record, const char *keys)
{
    for (void *at = json_object_iter(record); at; at = json_object_iter_next(record, at)) {
        const char *key = json_object_iter_key(at);
        size_t length = strlen(key);
        const char *choice = keys;
        while (choice && (strcspn(choice, "|") != length || strncmp(choice, key, length) != 0)) {
            choice = strchr(choice, '|');
            choice = choice ? choice + 1 : NULL;
        }
        if (!choice)
            return FAIL(SH_INVALID, "key \"%.80s\" is not one of %s", key, keys);
    }
    return SH_OK;
}

static sh_status read_key(const json_t *record, const char *name_key, struct type_key *key)
{
    const json_t *shape = json_object_get(record, "shape");
    key->shape = 1;
    TRY(load_name(json_object_get(record, name_key), "the name of the type", key->name,
                  sizeof key->name));
    if (shape)
        TRY(load_count(shape, "shape", TYPES_MAX, &key->shape));
    snprintf(key->text, sizeof key->text, "%" PRIu64 ":%s", key->shape, key->name);
    return SH_OK;
}

sh_status load_find_type(const struct loader *loader, const json_t *record,
                         const struct type **type)
{
    struct type_key key;
    TRY(read_key(record, "type", &key));
    json_int_t id = json_integer_value(json_object_get(loader->types, key.text));
    *type = catalog_type(loader->catalog, (type_id_t)id);
    return *type ? SH_OK
                 : FAIL(SH_INVALID, "no earlier line defines type %s, shape %" PRIu64, key.name,
                        key.shape);
}

static sh_status read_kind(const json_t *json, sh_kind *kind)
{
    const char *name = json_is_string(json) ? json_string_value(json) : "";
    for (*kind = SH_KIND_INT8; *kind <= SH_KIND_REF; ++*kind)
        if (strcmp(name, kind_name(*kind)) == 0)
            return SH_OK;
    return FAIL(SH_INVALID, "\"%.80s\" is no kind of field, such as int64, double or ref", name);
}

static sh_status read_field(json_t *json, sh_field *field, char *name)
{
    const json_t *given_length = json_object_get(json, "length");
    uint64_t offset, length = 1;
    sh_kind kind;
    TRY(load_check_keys(json, "name|kind|offset|length"));
    TRY(load_name(json_object_get(json, "name"), "the name of a field", name,
                  TYPE_NAME_MAX_BYTES + 1));
    TRY(read_kind(json_object_get(json, "kind"), &kind));
    TRY(load_count(json_object_get(json, "offset"), "offset", OBJECT_MAX_BYTES, &offset));
    if (given_length)
        TRY(load_count(given_length, "length", OBJECT_MAX_BYTES, &length));
    *field = (sh_field){name, offset, length * kind_bytes(kind), kind, {0}};
    return SH_OK;
}

static sh_status intern(struct loader *loader, const json_t *record, const char *name,
                        struct field_room *room, const struct type **type)
{
    const json_t *fields = json_object_get(record, "fields");
    const json_t *immutable = json_object_get(record, "immutable");
    uint64_t size_bytes;
    TRY(load_count(json_object_get(record, "size"), "size", OBJECT_MAX_BYTES, &size_bytes));
    if (!json_is_array(fields) || json_array_size(fields) > TYPE_FIELDS_MAX)
        return FAIL(SH_INVALID, "\"fields\" must be an array of at most %d", TYPE_FIELDS_MAX);
    if (immutable && !json_is_boolean(immutable))
        return FAIL(SH_INVALID, "\"immutable\" must be true or false");
    for (size_t i = 0; i < json_array_size(fields); i++)
        TRY(read_field(json_array_get(fields, i), &room->fields[i], room->names[i]));
    sh_type description = {.name = name,
                           .fields = room->fields,
                           .field_count = json_array_size(fields),
                           .size_bytes = size_bytes,
                           .align_bytes = 1,
                           .flags = json_is_true(immutable) ? SH_IMMUTABLE : 0};
    return catalog_intern(loader->catalog, &description, type);
}

sh_status load_definition(struct loader *loader, json_t *record)
{
    struct type_key key;
    TRY(load_check_keys(record, "define|shape|size|immutable|fields"));
    TRY(read_key(record, "define", &key));
    if (json_object_get(loader->types, key.text))
        return FAIL(SH_INVALID, "type %s, shape %" PRIu64 ", is defined twice", key.name,
                    key.shape);
    if (strcmp(key.name, sh_map_type.name) == 0 || strcmp(key.name, sh_vector_type.name) == 0)
        return FAIL(SH_INVALID, "type %s is the library's own, and is written by its entries",
                    key.name);

    const struct type *type = NULL;
    struct field_room *room = alloc_bytes(sizeof *room);
    if (!room)
        return SH_NO_MEMORY;
    sh_status status = intern(loader, record, key.name, room, &type);
    alloc_free(room);
    TRY(status);
    loader->input.record_limit_bytes =
        max_u64(loader->input.record_limit_bytes, MIB + type->size_bytes * TEXT_BYTES_PER_BYTE);
    return json_object_set_new_nocheck(loader->types, key.text, json_integer(type->id)) == 0
               ? SH_OK
               : FAIL(SH_NO_MEMORY, "out of memory");
}
