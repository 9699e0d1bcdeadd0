/* What dump and load agree on. docs/dump-format.md describes the format. */
#ifndef CLI_DUMP_FORMAT_FORMAT_H
#define CLI_DUMP_FORMAT_FORMAT_H

#include "cli/text/json_writer.h"
#include "heap/type.h"

#define DUMP_FORMAT_NAME "stableheap-dump"

#define QUIET_NAN_DOUBLE UINT64_C(0x7ff8000000000000)
#define QUIET_NAN_FLOAT UINT64_C(0x7fc00000)

enum { DUMP_VERSION = 1 };

/* The key under which an object's line has its contents. */
enum form { FORM_VALUES, FORM_BYTES, FORM_REFS, FORM_STRING, FORM_MAP, FORM_VECTOR, FORM_COUNT };

static inline const char *form_key(enum form form)
{
    static const char *const keys[] = {"values", "bytes", "refs", "string", "map", "vector"};
    return keys[form];
}

static inline bool kind_is_signed(sh_kind kind)
{
    return kind >= SH_KIND_INT8 && kind <= SH_KIND_INT64;
}

static inline bool field_is_bytes(const sh_field *field)
{
    return field->kind == SH_KIND_CHAR || (field->kind == SH_KIND_UINT8 && field->size_bytes > 1);
}

static inline size_t field_length(const sh_field *field)
{
    return field->size_bytes / kind_bytes(field->kind);
}

static inline enum form form_of_elements(const sh_type *type)
{
    if (type->field_count != 1 || type->size_bytes != kind_bytes(type->fields[0].kind))
        return FORM_VALUES;
    sh_kind kind = type->fields[0].kind;
    if (kind == SH_KIND_REF)
        return FORM_REFS;
    return kind == SH_KIND_UINT8 || kind == SH_KIND_CHAR ? FORM_BYTES : FORM_VALUES;
}

#endif
