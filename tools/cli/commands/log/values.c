/* Cuts a span into values. A span may begin and end anywhere, even within a number. */
#include "cli/commands/log/values.h"

#include "cli/text/escape.h"
#include "heap/object.h"

enum { SHOWN_VALUES = 6 };

enum form { FORM_SCALAR, FORM_TEXT, FORM_BYTES };

struct value {
    uint64_t element;
    const sh_field *field; /* NULL in the library's plain arrays, whose field has no useful name */
    uint64_t index;        /* within an array field */
    sh_kind kind;
    enum form form;
    size_t at, size_bytes; /* within the span */
};

static bool is_plain_array(const struct type *type)
{
    const char *name = type->description.name;
    return type->description.field_count == 1 &&
           (strcmp(name, sh_byte_type.name) == 0 || strcmp(name, sh_string_type.name) == 0 ||
            strcmp(name, sh_ref_type.name) == 0);
}

static const sh_field *field_ending_after(const struct type *type, uint64_t offset)
{
    const sh_field *fields = type->description.fields;
    for (size_t i = 0; i < type->description.field_count; i++)
        if (fields[i].offset_bytes + fields[i].size_bytes > offset)
            return &fields[i];
    return NULL;
}

static struct value value_at(const struct span *span, size_t at, const sh_field *field)
{
    const struct type *type = span->type;
    uint64_t within = (span->offset + at) % type->size_bytes - field->offset_bytes;
    size_t unit = kind_bytes(field->kind), left_bytes = span->size_bytes - at;
    bool is_plain = is_plain_array(type);
    struct value value = {.element = (span->offset + at) / type->size_bytes,
                          .field = is_plain ? NULL : field,
                          .index = within / unit,
                          .kind = field->kind,
                          .at = at};
    if (field->kind == SH_KIND_CHAR ||
        (field->kind == SH_KIND_UINT8 && (is_plain || field->size_bytes > 1))) {
        value.form = field->kind == SH_KIND_CHAR ? FORM_TEXT : FORM_BYTES;
        value.size_bytes = is_plain ? left_bytes : min_u64(left_bytes, field->size_bytes - within);
    } else {
        value.size_bytes = min_u64(left_bytes, unit - within % unit);
        value.form = value.size_bytes == unit ? FORM_SCALAR : FORM_BYTES;
    }
    return value;
}

/* Passes over padding. */
static bool next_value(const struct span *span, size_t *at, struct value *value)
{
    while (*at < span->size_bytes) {
        uint64_t within = (span->offset + *at) % span->type->size_bytes;
        const sh_field *field = field_ending_after(span->type, within);
        if (field && field->offset_bytes <= within) {
            *value = value_at(span, *at, field);
            *at += value->size_bytes;
            return true;
        }
        *at += (field ? field->offset_bytes : span->type->size_bytes) - within;
    }
    return false;
}

static bool is_worth_showing(const struct span *span, size_t at)
{
    return span->role == SPAN_RESTORED ||
           span->bytes[at] != (span->role == SPAN_CHANGED ? span->old_bytes[at] : 0);
}

/* False if the value is not to be shown. An array of bytes is cut down to the part that is. */
static bool narrow(const struct span *span, struct value *value)
{
    size_t start = value->at, end = start + value->size_bytes;
    while (start < end && !is_worth_showing(span, start))
        start++;
    while (start < end && !is_worth_showing(span, end - 1))
        end--;
    if (value->form == FORM_BYTES && value->kind == SH_KIND_UINT8) {
        *(value->field ? &value->index : &value->element) += start - value->at;
        value->at = start;
        value->size_bytes = end - start;
    }
    return start < end;
}

static void write_scalar(const struct formatter *out, struct tag tag, sh_kind kind,
                         const uint8_t *bytes)
{
    union {
        uint64_t bits;
        float single;
        double twice;
    } value = {0};
    memcpy(&value, bytes, kind_bytes(kind));
    uint64_t sign = UINT64_C(1) << (8 * kind_bytes(kind) - 1);
    switch (kind) {
    case SH_KIND_INT8:
    case SH_KIND_INT16:
    case SH_KIND_INT32:
    case SH_KIND_INT64:
        format_signed(out, tag, (int64_t)((value.bits ^ sign) - sign));
        break;
    case SH_KIND_FLOAT:
        format_real(out, tag, value.single, true);
        break;
    case SH_KIND_DOUBLE:
        format_real(out, tag, value.twice, false);
        break;
    case SH_KIND_BOOL:
        format_bool(out, tag, value.bits != 0);
        break;
    case SH_KIND_REF:
        format_ref(out, tag, (sh_ref){value.bits});
        break;
    default:
        format_number(out, tag, value.bits);
    }
}

static void write_contents(const struct formatter *out, struct tag tag, const struct value *value,
                           const uint8_t *span_bytes)
{
    const uint8_t *bytes = span_bytes + value->at;
    size_t length = value->size_bytes;
    if (value->form == FORM_SCALAR) {
        write_scalar(out, tag, value->kind, bytes);
    } else if (value->form == FORM_BYTES) {
        format_hex(out, tag, bytes, length);
    } else {
        format_quoted(out, tag, bytes, chars_length(bytes, length));
    }
}

static void write_subscript(const struct formatter *out, const char *key, uint64_t subscript)
{
    format_number(out, LABEL(key, "["), subscript);
    format_words(out, "]");
}

static void write_path(const struct formatter *out, const struct value *value)
{
    const sh_field *field = value->field;
    if (value->element > 0 || !field)
        write_subscript(out, "element", value->element);
    if (!field)
        return;
    format_name(out, LABEL("field", "."), field->name);
    bool is_array = field->size_bytes > kind_bytes(field->kind);
    if (value->index > 0 || (is_array && value->form == FORM_SCALAR))
        write_subscript(out, "index", value->index);
}

size_t values_write(const struct formatter *out, struct tag tag, const struct span *span)
{
    static const char *const arrows[] = {
        [SPAN_CHANGED] = " -> ", [SPAN_RESTORED] = " back to ", [SPAN_NEW] = " "};
    struct list list = list_begin(out, tag, SHOWN_VALUES);
    struct value value;
    for (size_t at = 0; next_value(span, &at, &value);) {
        if (!narrow(span, &value) || !list_item(&list))
            continue;
        write_path(out, &value);
        if (span->role == SPAN_CHANGED)
            write_contents(out, LABEL("old", " "), &value, span->old_bytes);
        write_contents(out, LABEL("new", arrows[span->role]), &value, span->bytes);
    }
    list_end(&list);
    return list.count;
}
