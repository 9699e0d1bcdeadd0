/* The catalog: every type that the heap knows, by id and by content.
 *
 * A type is added when a program first uses it, and is logged only when an object of it first
 * becomes stable. So the ids in a log have gaps, which recovery leaves empty.
 */
#include "base/alloc.h"
#include "base/crc.h"
#include "heap/type.h"
#include "os/memory.h"

#define TYPES_BYTES (TYPES_MAX * sizeof(struct type *))

static const sh_field byte_field = {"value", 0, 1, SH_KIND_UINT8, {0}};
static const sh_field char_field = {"value", 0, 1, SH_KIND_CHAR, {0}};
static const sh_field ref_field = {"value", 0, sizeof(sh_ref), SH_KIND_REF, {0}};

const sh_type sh_byte_type = {"stableheap.byte", &byte_field, 1, 1, 1, 0, {0}};
const sh_type sh_string_type = {"stableheap.string", &char_field, 1, 1, 1, SH_IMMUTABLE, {0}};
const sh_type sh_ref_type = {"stableheap.ref", &ref_field, 1, sizeof(sh_ref), 8, 0, {0}};

sh_status catalog_init(struct catalog *catalog)
{
    mutex_init(&catalog->mutex, LATCH_LEAF);
    catalog->id_limit = 1;
    catalog->types = memory_reserve(TYPES_BYTES);
    return catalog->types ? SH_OK : SH_NO_MEMORY;
}

void catalog_destroy(struct catalog *catalog)
{
    for (type_id_t id = 1; id < catalog->id_limit; id++)
        alloc_free(catalog->types[id]);
    memory_release((void *)catalog->types, TYPES_BYTES);
    table_free(&catalog->by_hash);
    mutex_destroy(&catalog->mutex);
}

static uint64_t hash_of(const void *encoding, size_t size_bytes)
{
    return (uint64_t)size_bytes << 32 | crc_extend(0, encoding, size_bytes);
}

static bool encodes(const struct type *type, const void *encoding, size_t size_bytes)
{
    return type->encoding_bytes == size_bytes && memcmp(type->encoding, encoding, size_bytes) == 0;
}

static struct type *latest_with_hash(const struct catalog *catalog, uint64_t hash)
{
    const uint64_t *id = table_find(&catalog->by_hash, hash);
    return id ? catalog->types[*id] : NULL;
}

static sh_status add(struct catalog *catalog, type_id_t id, const void *encoding, size_t size_bytes)
{
    if (id == 0 || id >= TYPES_MAX)
        return FAIL(SH_INVALID, "the heap has reached its limit of %d types", TYPES_MAX - 1);
    struct type *type;
    TRY(type_decode(encoding, size_bytes, &type));
    uint64_t hash = hash_of(encoding, size_bytes);
    type->id = id;
    type->same_hash = latest_with_hash(catalog, hash);
    if (table_put(&catalog->by_hash, hash, id) != SH_OK) {
        alloc_free(type);
        return SH_NO_MEMORY;
    }
    catalog->types[id] = type;
    catalog->id_limit = (type_id_t)max_u64(catalog->id_limit, id + 1);
    return SH_OK;
}

sh_status catalog_intern(struct catalog *catalog, const sh_type *description,
                         const struct type **type)
{
    uint8_t *encoding;
    size_t size_bytes;
    TRY(type_encode(description, &encoding, &size_bytes));

    mutex_lock(&catalog->mutex);
    const struct type *found = latest_with_hash(catalog, hash_of(encoding, size_bytes));
    while (found && !encodes(found, encoding, size_bytes))
        found = found->same_hash;
    type_id_t id = found ? found->id : catalog->id_limit;
    sh_status status = found ? SH_OK : add(catalog, id, encoding, size_bytes);
    mutex_unlock(&catalog->mutex);

    alloc_free(encoding);
    if (status == SH_OK)
        *type = catalog->types[id];
    return status;
}

sh_status catalog_restore(struct catalog *catalog, type_id_t id, const void *encoding,
                          size_t size_bytes)
{
    const struct type *known = catalog_type(catalog, id);
    if (known)
        return encodes(known, encoding, size_bytes)
                   ? SH_OK
                   : FAIL(SH_CORRUPT, "type %u is described in two ways", id);
    sh_status status = add(catalog, id, encoding, size_bytes);
    if (status == SH_OK)
        catalog->types[id]->logged = true;
    return status == SH_INVALID ? SH_CORRUPT : status;
}
