/* The target for type descriptions. Its input is a 16-bit length, a stored description of that
 * length, and a second one that the first is converted to. */
#include "base/alloc.h"
#include "fuzz/specimen.h"
#include "heap/convert.h"

#include <stdlib.h>

enum { TRIED_MAX_BYTES = 4096, ELEMENTS = 2 };

/* From a block of exactly its size, so that a sanitizer sees a read past it. */
static sh_status decode(const uint8_t *bytes, size_t size_bytes, struct type **type)
{
    uint8_t *exact = sim_allocate(size_bytes);
    memcpy(exact, bytes, size_bytes);
    sh_status status = type_decode(exact, size_bytes, type);
    free(exact);
    REQUIRE(status == SH_OK || status == SH_INVALID);
    return status;
}

static void check_encodes_the_same(const struct type *type)
{
    uint8_t *encoding;
    size_t size_bytes;
    MUST(type_encode(&type->description, &encoding, &size_bytes));
    REQUIRE(size_bytes == type->encoding_bytes &&
            memcmp(encoding, type->encoding, size_bytes) == 0);
    REQUIRE(type_matches(type, &type->description));
    alloc_free(encoding);
}

/* The collector must find every reference, and nothing else. */
static void check_slots(const struct type *type)
{
    struct slots slots = slots_in(type, 0, ELEMENTS * type->size_bytes);
    uint64_t offset;
    for (size_t element = 0; element < ELEMENTS; element++) {
        for (size_t i = 0; i < type->description.field_count; i++) {
            const sh_field *field = &type->description.fields[i];
            for (size_t at = 0; field->kind == SH_KIND_REF && at < field->size_bytes; at += 8)
                REQUIRE(slots_next(&slots, &offset) &&
                        offset == element * type->size_bytes + field->offset_bytes + at);
        }
    }
    REQUIRE(!slots_next(&slots, &offset));
}

static sh_status convert(const struct type *stored, const struct type *wanted)
{
    TRY(convert_check(stored, wanted));
    if (max_u64(stored->size_bytes, wanted->size_bytes) > TRIED_MAX_BYTES)
        return SH_OK;
    uint8_t *from = sim_allocate(ELEMENTS * stored->size_bytes);
    uint8_t *to = sim_allocate(ELEMENTS * wanted->size_bytes);
    memset(from, 0xfe, ELEMENTS * stored->size_bytes);
    convert_elements(stored, from, wanted, to, ELEMENTS);
    free(from);
    free(to);
    return SH_OK;
}

static sh_status run(const uint8_t *bytes, size_t size_bytes)
{
    uint16_t first_bytes;
    if (size_bytes < sizeof first_bytes)
        return SH_INVALID;
    memcpy(&first_bytes, bytes, sizeof first_bytes);
    size_t split = min_u64(sizeof first_bytes + first_bytes, size_bytes);

    struct type *stored, *wanted = NULL;
    TRY(decode(bytes + sizeof first_bytes, split - sizeof first_bytes, &stored));
    check_encodes_the_same(stored);
    if (stored->size_bytes <= TRIED_MAX_BYTES)
        check_slots(stored);
    sh_status status = decode(bytes + split, size_bytes - split, &wanted);
    if (status == SH_OK)
        status = convert(stored, wanted);
    alloc_free(stored);
    alloc_free(wanted);
    return status;
}

static void append(struct input_bytes *seed, const sh_type *type)
{
    uint8_t *encoding;
    size_t size_bytes;
    MUST(type_encode(type, &encoding, &size_bytes));
    memcpy(seed->bytes + seed->size_bytes, encoding, size_bytes);
    seed->size_bytes += size_bytes;
    alloc_free(encoding);
}

static bool make_seed(size_t index, struct input_bytes *seed)
{
    static const sh_type *const pairs[][2] = {{&cell_type, &wide_cell_type},
                                              {&sh_map_type, &sh_map_type},
                                              {&sh_string_type, &sh_string_type},
                                              {&sh_ref_type, &sh_ref_type}};
    if (index >= COUNT_OF(pairs))
        return false;
    uint16_t first_bytes;
    seed->size_bytes = sizeof first_bytes;
    append(seed, pairs[index][0]);
    first_bytes = (uint16_t)(seed->size_bytes - sizeof first_bytes);
    memcpy(seed->bytes, &first_bytes, sizeof first_bytes);
    append(seed, pairs[index][1]);
    return true;
}

const struct target type_target = {"type", run, make_seed, false};
