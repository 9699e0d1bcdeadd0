/* The heap's types for each kind of object, and the calls that make, change and read them. */
#include "crashtest/objects.h"

#include <stdlib.h>

struct node {
    int64_t value;
    sh_ref left, right;
};

struct wider_node {
    sh_ref right;
    int64_t added, value;
    sh_ref left;
};

/* Holds a map, so that one lock stands for all its nodes. */
struct map_holder {
    sh_ref map;
};

static const sh_field node_fields[] = {SH_FIELD(struct node, value), SH_FIELD(struct node, left),
                                       SH_FIELD(struct node, right)};
static const sh_field wider_fields[] = {
    SH_FIELD(struct wider_node, right), SH_FIELD(struct wider_node, added),
    SH_FIELD(struct wider_node, value), SH_FIELD(struct wider_node, left)};
static const sh_field holder_fields[] = {SH_FIELD(struct map_holder, map)};
static const sh_type node_type = SH_TYPE("node", struct node, node_fields);
static const sh_type wider_type = SH_TYPE("node", struct wider_node, wider_fields);
static const sh_type holder_type = SH_TYPE("shelf", struct map_holder, holder_fields);

struct shape {
    const sh_type *type;
    size_t data_offset, ref_offsets[2];
};

#define NODE_SHAPE(type, name)                                                                     \
    {                                                                                              \
        &(type), offsetof(struct name, value),                                                     \
        {                                                                                          \
            offsetof(struct name, left), offsetof(struct name, right)                              \
        }                                                                                          \
    }

static const struct shape *shape_of(enum kind kind, bool other_shape)
{
    static const struct shape wider = NODE_SHAPE(wider_type, wider_node);
    static const struct shape shapes[] = {
        [KIND_ROOT] = {.type = &sh_ref_type},    [KIND_NODES] = NODE_SHAPE(node_type, node),
        [KIND_REFS] = {.type = &sh_ref_type},    [KIND_BYTES] = {.type = &sh_byte_type},
        [KIND_TEXT] = {.type = &sh_string_type}, [KIND_MAP] = {.type = &holder_type}};
    return kind == KIND_NODES && other_shape ? &wider : &shapes[kind];
}

static sh_status differs(const struct subject *subject, const char *what, size_t index)
{
    TRY(sh_txn_status(subject->txn));
    return FAIL(SH_CORRUPT, "%s %u has the wrong %s at element %zu of %zu",
                subject->id < FIRST_OBJECT ? "root" : "object", subject->id, what, index,
                subject->version->count);
}

/* ---- Roots ---- */

static sh_area area_of(model_id root)
{
    return is_volatile_root(root) ? SH_VOLATILE : SH_STABLE;
}

static const char *root_name(model_id root)
{
    static const char *const names[FIRST_OBJECT] = {"", "a", "b", "c", "d", "e", "a", "b", "c"};
    return names[root];
}

/* ---- Maps ---- */

/* Long enough that a map has several nodes. The first byte is the index. */
static size_t make_key(size_t index, uint8_t key[SH_KEY_MAX_BYTES])
{
    size_t length = 1 + index * index * 37 % 400;
    memset(key, (int)index, length);
    return length;
}

static sh_status put_entries(sh_txn *txn, sh_ref map, struct access access, const sh_ref *refs)
{
    for (size_t i = 0; i < access.count; i++) {
        uint8_t key[SH_KEY_MAX_BYTES];
        size_t length = make_key(access.first + i, key);
        if (sh_is_null(refs[i]))
            (void)sh_map_delete(txn, map, key, length);
        else
            (void)sh_map_put(txn, map, key, length, refs[i]);
    }
    return sh_txn_status(txn);
}

static sh_status get_entries(const struct subject *subject, struct access access, sh_ref *refs)
{
    const struct map_holder *map_holder = sh_read(subject->txn, &holder_type, subject->ref);
    if (!map_holder)
        return differs(subject, "type", 0);
    memset(refs, 0, access.count * sizeof *refs);

    sh_cursor cursor;
    uint8_t key[SH_KEY_MAX_BYTES];
    sh_status status =
        sh_map_seek(subject->txn, map_holder->map, key, make_key(access.first, key), &cursor);
    for (size_t least = access.first; status == SH_OK;) {
        size_t index = cursor.key[0];
        if (index < least || index >= MAP_KEYS || cursor.length != make_key(index, key) ||
            memcmp(key, cursor.key, cursor.length) != 0 || sh_is_null(cursor.value))
            return differs(subject, "key", index);
        if (index >= access.first + access.count)
            break;
        refs[index - access.first] = cursor.value;
        least = index + 1;
        status = sh_map_next(subject->txn, &cursor);
    }
    return sh_txn_status(subject->txn);
}

/* ---- Arrays. Each `elements` is the first of the access. ---- */

static void encode(const struct version *version, struct access access, const sh_ref *refs,
                   uint8_t *elements)
{
    const struct shape *shape = shape_of(version->kind, access.other_shape);
    size_t data_bytes = kind_data_bytes(version->kind), ref_count = kind_refs(version->kind);
    const uint8_t *data = version->data + access.first * data_bytes;
    if (ref_count == 0) {
        memcpy(elements, data, access.count * data_bytes);
        return;
    }
    for (size_t i = 0; i < access.count; i++, elements += shape->type->size_bytes) {
        memcpy(elements + shape->data_offset, data + i * data_bytes, data_bytes);
        for (size_t slot = 0; slot < ref_count; slot++)
            store_u64(elements + shape->ref_offsets[slot], refs[i * ref_count + slot].bits);
    }
}

sh_status object_check_data(const struct subject *subject, struct access access,
                            const uint8_t *elements)
{
    const struct version *version = subject->version;
    const struct shape *shape = shape_of(version->kind, access.other_shape);
    size_t data_bytes = kind_data_bytes(version->kind), stride_bytes = shape->type->size_bytes;
    const uint8_t *data = version->data + access.first * data_bytes;
    if (data_bytes == 0 ||
        (data_bytes == stride_bytes && memcmp(elements, data, access.count * data_bytes) == 0))
        return SH_OK;
    for (size_t i = 0; i < access.count; i++, elements += stride_bytes)
        if (memcmp(elements + shape->data_offset, data + i * data_bytes, data_bytes) != 0 ||
            (shape->type == &wider_type && load_u64(elements + offsetof(struct wider_node, added))))
            return differs(subject, "data", access.first + i);
    return SH_OK;
}

static sh_status decode(const struct subject *subject, struct access access,
                        const uint8_t *elements, sh_ref *refs)
{
    const struct shape *shape = shape_of(subject->version->kind, access.other_shape);
    for (size_t slot = 0, ref_count = kind_refs(subject->version->kind); slot < ref_count; slot++)
        for (size_t i = 0; i < access.count; i++)
            refs[i * ref_count + slot].bits =
                load_u64(elements + i * shape->type->size_bytes + shape->ref_offsets[slot]);
    return object_check_data(subject, access, elements);
}

static sh_status put_elements(const struct subject *subject, struct access access,
                              const sh_ref *refs)
{
    const sh_type *type = shape_of(subject->version->kind, access.other_shape)->type;
    if (access.by_pointer) {
        uint8_t *elements = sh_write(subject->txn, type, subject->ref);
        if (elements)
            encode(subject->version, access, refs, elements + access.first * type->size_bytes);
        return sh_txn_status(subject->txn);
    }
    uint8_t *buffer = sim_allocate(access.count * type->size_bytes);
    encode(subject->version, access, refs, buffer);
    sh_status status =
        sh_store(subject->txn, type, subject->ref, access.first, access.count, buffer);
    free(buffer);
    return status;
}

static sh_status get_elements(const struct subject *subject, struct access access, sh_ref *refs,
                              const void **pointer)
{
    const sh_type *type = shape_of(subject->version->kind, access.other_shape)->type;
    if (sh_count(subject->txn, subject->ref) != subject->version->count)
        return differs(subject, "count", 0);
    if (access.by_pointer) {
        const uint8_t *elements = sh_read(subject->txn, type, subject->ref);
        if (!elements)
            return differs(subject, "pointer", 0);
        *pointer = elements + access.first * type->size_bytes;
        return decode(subject, access, *pointer, refs);
    }
    uint8_t *buffer = sim_allocate(access.count * type->size_bytes);
    sh_status status =
        sh_load(subject->txn, type, subject->ref, access.first, access.count, buffer);
    if (status == SH_OK)
        status = decode(subject, access, buffer, refs);
    free(buffer);
    return status;
}

/* ---- Any kind ---- */

sh_status object_new(struct subject *subject, bool other_shape, const sh_ref *refs)
{
    const struct version *version = subject->version;
    struct access all = {.count = version->count, .other_shape = other_shape};
    if (version->kind == KIND_TEXT)
        return sh_new_string(subject->txn, (const char *)version->data, &subject->ref);

    void *made = sh_new(subject->txn, shape_of(version->kind, other_shape)->type,
                        version->kind == KIND_MAP ? 1 : version->count, &subject->ref);
    if (!made)
        return sh_txn_status(subject->txn);
    if (version->kind != KIND_MAP) {
        encode(version, all, refs, made);
        return SH_OK;
    }
    struct map_holder *map_holder = made;
    TRY(sh_map_new(subject->txn, &map_holder->map));
    return put_entries(subject->txn, map_holder->map, all, refs);
}

sh_status object_put(const struct subject *subject, struct access access, const sh_ref *refs)
{
    if (subject->version->kind == KIND_ROOT)
        return sh_root_set(subject->txn, area_of(subject->id), root_name(subject->id), refs[0]);
    if (subject->version->kind != KIND_MAP)
        return put_elements(subject, access, refs);
    const struct map_holder *map_holder = sh_write(subject->txn, &holder_type, subject->ref);
    return map_holder ? put_entries(subject->txn, map_holder->map, access, refs)
                      : sh_txn_status(subject->txn);
}

sh_status object_check(const struct subject *subject, struct access access, sh_ref *refs,
                       const void **elements)
{
    enum kind kind = subject->version->kind;
    *elements = NULL;
    if (kind == KIND_ROOT)
        TRY(sh_root_get(subject->txn, area_of(subject->id), root_name(subject->id), refs));
    else if (!sh_is_type(subject->txn, shape_of(kind, access.other_shape)->type, subject->ref))
        return differs(subject, "type", 0);
    else if (kind == KIND_MAP)
        TRY(get_entries(subject, access, refs));
    else
        TRY(get_elements(subject, access, refs, elements));

    size_t ref_count = kind_refs(kind);
    const model_id *ids = subject->version->refs + access.first * ref_count;
    for (size_t i = 0; i < access.count * ref_count; i++)
        if ((refs[i].bits == 0) != (ids[i] == 0))
            return differs(subject, "reference", access.first + i / ref_count);
    return SH_OK;
}
