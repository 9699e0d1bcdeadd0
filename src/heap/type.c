/* The stored form of a type description, and the rules that a description must keep.
 *
 * The form is: element size (4 bytes), flags (4), field count (4), the name and a NUL; then for
 * each field in order of offset: offset (4), size (4), kind (4), the name and a NUL. A program's
 * description is encoded and then decoded, so one set of checks serves programs and files.
 */
#include "heap/type.h"

#include "base/alloc.h"

enum { LINE_NUMBERS = 3 };

/* The head of the stored form, or one field of it. */
struct line {
    uint32_t numbers[LINE_NUMBERS];
    const char *name;
};

static const struct {
    const char *name;
    size_t size_bytes;
} KINDS[] = {[SH_KIND_INT8] = {"int8", 1},     [SH_KIND_INT16] = {"int16", 2},
             [SH_KIND_INT32] = {"int32", 4},   [SH_KIND_INT64] = {"int64", 8},
             [SH_KIND_UINT8] = {"uint8", 1},   [SH_KIND_UINT16] = {"uint16", 2},
             [SH_KIND_UINT32] = {"uint32", 4}, [SH_KIND_UINT64] = {"uint64", 8},
             [SH_KIND_CHAR] = {"char", 1},     [SH_KIND_BOOL] = {"bool", 1},
             [SH_KIND_FLOAT] = {"float", 4},   [SH_KIND_DOUBLE] = {"double", 8},
             [SH_KIND_REF] = {"ref", 8}};

size_t kind_bytes(sh_kind kind)
{
    return (size_t)kind < COUNT_OF(KINDS) ? KINDS[kind].size_bytes : 0;
}

const char *kind_name(sh_kind kind)
{
    return kind_bytes(kind) ? KINDS[kind].name : "unknown";
}

static bool name_is_good(const char *name)
{
    return name && name[0] && strnlen(name, TYPE_NAME_MAX_BYTES + 1) <= TYPE_NAME_MAX_BYTES;
}

static size_t line_bytes(const char *name)
{
    return LINE_NUMBERS * sizeof(uint32_t) + strlen(name) + 1;
}

static uint8_t *line_write(uint8_t *to, struct line line)
{
    memcpy(to, line.numbers, sizeof line.numbers);
    memcpy(to + sizeof line.numbers, line.name, strlen(line.name) + 1);
    return to + line_bytes(line.name);
}

static sh_status line_read(const uint8_t **from, const uint8_t *end, struct line *line)
{
    size_t left = (size_t)(end - *from);
    if (left <= sizeof line->numbers ||
        !memchr(*from + sizeof line->numbers, 0, left - sizeof line->numbers))
        return FAIL(SH_INVALID, "a type description is cut short");
    memcpy(line->numbers, *from, sizeof line->numbers);
    line->name = (const char *)*from + sizeof line->numbers;
    *from += line_bytes(line->name);
    return name_is_good(line->name) ? SH_OK : FAIL(SH_INVALID, "a type description has a bad name");
}

/* What must hold before the description can be encoded at all. */
static sh_status measure(const sh_type *type, size_t *size_bytes)
{
    if (!name_is_good(type->name))
        return FAIL(SH_INVALID, "a type needs a name of 1 to %d bytes", TYPE_NAME_MAX_BYTES);
    if (type->field_count > TYPE_FIELDS_MAX || (type->field_count > 0 && !type->fields))
        return FAIL(SH_INVALID, "type %s needs an array of fields, and the limit is %d", type->name,
                    TYPE_FIELDS_MAX);
    if (type->size_bytes > OBJECT_MAX_BYTES)
        return FAIL(SH_INVALID, "type %s is larger than the limit of 2 GiB", type->name);
    if (type->align_bytes > 8)
        return FAIL(SH_INVALID, "type %s needs %u-byte alignment, and objects are 8-byte aligned",
                    type->name, type->align_bytes);
    *size_bytes = line_bytes(type->name);
    for (size_t i = 0; i < type->field_count; i++) {
        const sh_field *field = &type->fields[i];
        if (!name_is_good(field->name))
            return FAIL(SH_INVALID, "type %s: field %zu needs a name of 1 to %d bytes", type->name,
                        i, TYPE_NAME_MAX_BYTES);
        if (field->offset_bytes > type->size_bytes || field->size_bytes > type->size_bytes)
            return FAIL(SH_INVALID, "type %s: field %s lies outside the struct", type->name,
                        field->name);
        *size_bytes += line_bytes(field->name);
    }
    if (*size_bytes > TYPE_ENCODING_MAX_BYTES)
        return FAIL(SH_INVALID, "type %s: its description is larger than the limit of %d bytes",
                    type->name, TYPE_ENCODING_MAX_BYTES);
    return SH_OK;
}

sh_status type_encode(const sh_type *description, uint8_t **encoding, size_t *size_bytes)
{
    TRY(measure(description, size_bytes));
    uint8_t *to = *encoding = alloc_bytes(*size_bytes);
    if (!to)
        return SH_NO_MEMORY;

    /* An insertion sort, since fields nearly always come in order. */
    const sh_field *fields = description->fields;
    uint16_t order[TYPE_FIELDS_MAX];
    for (size_t i = 0; i < description->field_count; i++) {
        size_t at = i;
        for (; at > 0 && fields[order[at - 1]].offset_bytes > fields[i].offset_bytes; at--)
            order[at] = order[at - 1];
        order[at] = (uint16_t)i;
    }

    to = line_write(to, (struct line){{(uint32_t)description->size_bytes, description->flags,
                                       (uint32_t)description->field_count},
                                      description->name});
    for (size_t i = 0; i < description->field_count; i++) {
        const sh_field *field = &fields[order[i]];
        to = line_write(to, (struct line){{(uint32_t)field->offset_bytes,
                                           (uint32_t)field->size_bytes, (uint32_t)field->kind},
                                          field->name});
    }
    return SH_OK;
}

static sh_status check_gap(const sh_type *type, size_t start, size_t end)
{
    if (round_up(start, 8) + 8 > end)
        return SH_OK;
    return FAIL(SH_INVALID,
                "type %s leaves out the eight bytes at offset %zu, where a forgotten sh_ref would "
                "dangle; give every member an SH_FIELD",
                type->name, (size_t)round_up(start, 8));
}

static sh_status check_field(const sh_type *type, size_t index)
{
    const sh_field *field = &type->fields[index];
    size_t unit = kind_bytes(field->kind);
    if (unit == 0 || field->size_bytes == 0 || field->size_bytes % unit != 0)
        return FAIL(SH_INVALID,
                    "type %s: field %s has an unknown kind or a size that does not fit it",
                    type->name, field->name);
    if (field->offset_bytes + field->size_bytes > type->size_bytes)
        return FAIL(SH_INVALID, "type %s: field %s lies outside the struct", type->name,
                    field->name);
    if (field->kind == SH_KIND_REF && (field->offset_bytes % 8 != 0 || type->size_bytes % 8 != 0))
        return FAIL(SH_INVALID, "type %s: reference field %s is not 8-byte aligned", type->name,
                    field->name);
    if (index > 0 && field[-1].offset_bytes + field[-1].size_bytes > field->offset_bytes)
        return FAIL(SH_INVALID, "type %s: fields %s and %s overlap", type->name, field[-1].name,
                    field->name);
    for (size_t other = 0; other < index; other++)
        if (strcmp(type->fields[other].name, field->name) == 0)
            return FAIL(SH_INVALID, "type %s has two fields named %s", type->name, field->name);
    return SH_OK;
}

static sh_status check_description(const sh_type *type)
{
    if (type->size_bytes == 0 || type->size_bytes > OBJECT_MAX_BYTES)
        return FAIL(SH_INVALID, "type %s needs a size from 1 byte to 2 GiB", type->name);
    if (type->flags & ~(uint32_t)SH_IMMUTABLE)
        return FAIL(SH_INVALID, "type %s has unknown flags", type->name);
    for (size_t i = 0; i < type->field_count; i++)
        TRY(check_field(type, i));
    size_t covered = 0;
    for (size_t i = 0; i < type->field_count; i++) {
        TRY(check_gap(type, covered, type->fields[i].offset_bytes));
        covered = type->fields[i].offset_bytes + type->fields[i].size_bytes;
    }
    return check_gap(type, covered, type->size_bytes);
}

static uint32_t find_runs(const sh_type *type, struct ref_run *runs)
{
    uint32_t count = 0;
    for (size_t i = 0; i < type->field_count; i++) {
        const sh_field *field = &type->fields[i];
        if (field->kind != SH_KIND_REF)
            continue;
        if (count == 0 || runs[count - 1].end != field->offset_bytes)
            runs[count++].start = (uint32_t)field->offset_bytes;
        runs[count - 1].end = (uint32_t)(field->offset_bytes + field->size_bytes);
    }
    return count;
}

static sh_status read_description(struct type *type, sh_field *fields)
{
    const uint8_t *from = type->encoding;
    const uint8_t *end = from + type->encoding_bytes;
    struct line line;
    TRY(line_read(&from, end, &line));
    type->description = (sh_type){.name = line.name,
                                  .fields = fields,
                                  .size_bytes = line.numbers[0],
                                  .flags = line.numbers[1],
                                  .field_count = line.numbers[2],
                                  .align_bytes = 1};
    for (size_t i = 0; i < type->description.field_count; i++) {
        TRY(line_read(&from, end, &line));
        fields[i] = (sh_field){.name = line.name,
                               .offset_bytes = line.numbers[0],
                               .size_bytes = line.numbers[1],
                               .kind = (sh_kind)line.numbers[2]};
    }
    if (from != end)
        return FAIL(SH_INVALID, "the description of type %s is too long", type->description.name);
    return check_description(&type->description);
}

/* One of these names, or one of them followed by a dot and more. */
static bool is_internal_name(const char *name)
{
    static const char *const stems[] = {"stableheap.map", "stableheap.vector", "stableheap.root"};
    for (size_t i = 0; i < COUNT_OF(stems); i++) {
        size_t length = strlen(stems[i]);
        if (strncmp(name, stems[i], length) == 0 && (name[length] == '\0' || name[length] == '.'))
            return true;
    }
    return false;
}

sh_status type_decode(const void *encoding, size_t size_bytes, struct type **type)
{
    const uint8_t *from = encoding;
    struct line head;
    TRY(line_read(&from, from + size_bytes, &head));
    size_t count = head.numbers[2];
    if (count > TYPE_FIELDS_MAX || size_bytes > TYPE_ENCODING_MAX_BYTES)
        return FAIL(SH_INVALID, "the description of type %s is too long", head.name);

    struct type *made = alloc_zeroed(
        sizeof *made + count * (sizeof(sh_field) + sizeof(struct ref_run)) + size_bytes);
    if (!made)
        return SH_NO_MEMORY;
    sh_field *fields = (sh_field *)(made + 1);
    struct ref_run *runs = (struct ref_run *)(fields + count);
    made->encoding = memcpy(runs + count, encoding, size_bytes);
    made->encoding_bytes = size_bytes;
    sh_status status = read_description(made, fields);
    if (status != SH_OK) {
        alloc_free(made);
        return status;
    }
    made->size_bytes = made->description.size_bytes;
    made->count_max = OBJECT_MAX_BYTES / made->size_bytes;
    made->immutable = made->description.flags & SH_IMMUTABLE;
    made->is_internal = is_internal_name(made->description.name);
    made->runs = runs;
    made->run_count = find_runs(&made->description, runs);
    *type = made;
    return SH_OK;
}

bool type_matches(const struct type *type, const sh_type *description)
{
    const sh_type *known = &type->description;
    if (known->size_bytes != description->size_bytes || known->flags != description->flags ||
        known->field_count != description->field_count || description->align_bytes > 8 ||
        !description->name || !description->fields || strcmp(known->name, description->name) != 0)
        return false;
    for (size_t i = 0; i < known->field_count; i++) {
        const sh_field *a = &known->fields[i];
        const sh_field *b = &description->fields[i];
        if (a->offset_bytes != b->offset_bytes || a->size_bytes != b->size_bytes ||
            a->kind != b->kind || !b->name || strcmp(a->name, b->name) != 0)
            return false;
    }
    return true;
}
