/* Converts elements between two shapes of a type. Fields match by name. An integer may become a
 * wider one that holds all its values, and a float a double. Nothing else may change. */
#include "heap/convert.h"

static bool is_signed(sh_kind kind)
{
    return kind >= SH_KIND_INT8 && kind <= SH_KIND_INT64;
}

static bool is_unsigned(sh_kind kind)
{
    return kind >= SH_KIND_UINT8 && kind <= SH_KIND_UINT64;
}

static bool widens(sh_kind from, sh_kind to)
{
    if (from == SH_KIND_FLOAT)
        return to == SH_KIND_DOUBLE;
    if (kind_bytes(to) <= kind_bytes(from))
        return false;
    return is_unsigned(from) ? is_signed(to) || is_unsigned(to) : is_signed(from) && is_signed(to);
}

static size_t length_of(const sh_field *field)
{
    size_t unit = kind_bytes(field->kind);
    return unit ? field->size_bytes / unit : 0;
}

static const sh_field *field_named(const struct type *type, const char *name)
{
    for (size_t i = 0; i < type->description.field_count; i++)
        if (strcmp(type->description.fields[i].name, name) == 0)
            return &type->description.fields[i];
    return NULL;
}

sh_status convert_check(const struct type *stored, const struct type *wanted)
{
    const char *name = stored->description.name;
    if (!type_same_name(stored, wanted))
        return FAIL(SH_TYPE_MISMATCH, "the object is of type %s, not %s", name,
                    wanted->description.name);
    if (stored->immutable != wanted->immutable)
        return FAIL(SH_TYPE_MISMATCH, "type %s is %s in the heap, and not in the program", name,
                    stored->immutable ? "immutable" : "mutable");
    for (size_t i = 0; i < wanted->description.field_count; i++) {
        const sh_field *to = &wanted->description.fields[i];
        const sh_field *from = field_named(stored, to->name);
        if (!from)
            continue;
        if (length_of(from) != length_of(to))
            return FAIL(SH_TYPE_MISMATCH,
                        "type %s: field %s has %zu elements in the heap, and %zu in the program",
                        name, to->name, length_of(from), length_of(to));
        if (from->kind != to->kind && !widens(from->kind, to->kind))
            return FAIL(SH_TYPE_MISMATCH,
                        "type %s: field %s is %s in the heap, which does not widen to %s", name,
                        to->name, kind_name(from->kind), kind_name(to->kind));
    }
    return SH_OK;
}

sh_status convert_check_count(const struct type *wanted, uint64_t count)
{
    if (count <= wanted->count_max)
        return SH_OK;
    return FAIL(SH_INVALID, "in its new shape, the %s would pass the limit of 2 GiB",
                wanted->description.name);
}

static void widen(sh_kind from_kind, const uint8_t *from, sh_kind to_kind, uint8_t *to)
{
    if (from_kind == SH_KIND_FLOAT) {
        float narrow;
        memcpy(&narrow, from, sizeof narrow);
        double wide = narrow;
        memcpy(to, &wide, sizeof wide);
        return;
    }
    size_t size_bytes = kind_bytes(from_kind);
    bool negative = is_signed(from_kind) && from[size_bytes - 1] >= 0x80;
    memset(to, negative ? 0xff : 0, kind_bytes(to_kind));
    memcpy(to, from, size_bytes);
}

static void convert_field(const sh_field *stored, const uint8_t *from, const sh_field *wanted,
                          uint8_t *to)
{
    from += stored->offset_bytes;
    to += wanted->offset_bytes;
    if (stored->kind == wanted->kind) {
        memcpy(to, from, stored->size_bytes);
        return;
    }
    for (size_t i = 0; i < length_of(stored); i++)
        widen(stored->kind, from + i * kind_bytes(stored->kind), wanted->kind,
              to + i * kind_bytes(wanted->kind));
}

void convert_elements(const struct type *stored, const uint8_t *from, const struct type *wanted,
                      uint8_t *to, size_t count)
{
    memset(to, 0, count * wanted->size_bytes);
    for (size_t i = 0; i < wanted->description.field_count; i++) {
        const sh_field *field = &wanted->description.fields[i];
        const sh_field *source = field_named(stored, field->name);
        for (size_t element = 0; source && element < count; element++)
            convert_field(source, from + element * stored->size_bytes, field,
                          to + element * wanted->size_bytes);
    }
}
