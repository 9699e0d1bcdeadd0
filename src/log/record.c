/* Each record type's name, and the sizes that its body can have. */
#include "log/record.h"

#include <inttypes.h>

/* A struct, then a whole number of items. item_bytes is 0 if nothing follows. */
struct shape {
    size_t struct_bytes, item_bytes;
};

static const struct shape shapes[RECORD_TYPE_LIMIT] = {
    [RECORD_UPDATE] = {sizeof(struct update_body), 1},
    [RECORD_CLR] = {sizeof(struct update_body), 1},
    [RECORD_COMMIT] = {sizeof(struct outcome_body), 0},
    [RECORD_ABORT] = {sizeof(struct outcome_body), 0},
    [RECORD_PREPARE_LOCKS] = {sizeof(struct prepare_locks_body), sizeof(struct logged_lock)},
    [RECORD_PREPARE] = {sizeof(struct prepare_body), 1},
    [RECORD_BASE_TYPE] = {sizeof(struct type_body), 1},
    [RECORD_BASE_COMMIT] = {sizeof(struct base_commit_body), 1},
    [RECORD_BASE_UPDATE] = {sizeof(struct update_body), 1},
    [RECORD_PAGE_FETCH] = {0, sizeof(page_id_t)},
    [RECORD_PAGE_WRITE] = {sizeof(struct page_write_body), sizeof(struct page_image)},
    [RECORD_END_WRITE] = {sizeof(struct end_write_body), sizeof(struct written_page)},
    [RECORD_CHECKPOINT] = {sizeof(struct checkpoint_body), 0},
    [RECORD_CHECKPOINT_TYPE] = {sizeof(struct type_body), 1},
    [RECORD_CHECKPOINT_TXN] = {sizeof(struct checkpoint_txn_body), 0},
    [RECORD_FLIP] = {sizeof(struct flip_body), 0},
    [RECORD_COPY] = {sizeof(struct copy_body), sizeof(struct copied_object)},
    [RECORD_COPY_PAGE] = {sizeof(struct copy_page_body), 0},
    [RECORD_SCAN] = {sizeof(struct scan_body), 0},
    [RECORD_UTR] = {sizeof(struct utr_body), sizeof(struct translation)},
};

static const char *const names[RECORD_TYPE_LIMIT] = {
#define X(constant, number, name) [constant] = (name),
    RECORD_TYPES(X)
#undef X
};

static bool is_known(enum record_type type)
{
    return (unsigned)type < RECORD_TYPE_LIMIT && names[type] != NULL;
}

const char *record_name(enum record_type type)
{
    return is_known(type) ? names[type] : "unknown";
}

/* Some bodies also state how much follows their struct. */
static bool tail_is_as_stated(const struct record *record, size_t tail_bytes)
{
    const struct update_body *update = record->body;
    const struct type_body *type = record->body;

    switch (record->type) {
    case RECORD_UPDATE:
    case RECORD_BASE_UPDATE:
        return update->size_bytes <= PIECE_BYTES && tail_bytes == 2 * (size_t)update->size_bytes;
    case RECORD_CLR:
        return update->size_bytes <= PIECE_BYTES && tail_bytes == update->size_bytes;
    case RECORD_BASE_TYPE:
    case RECORD_CHECKPOINT_TYPE:
        return tail_bytes == type->size_bytes;
    default:
        return true;
    }
}

static bool size_is_possible(const struct record *record)
{
    struct shape shape = shapes[record->type];
    if (record->body_bytes < shape.struct_bytes || record->body_bytes > RECORD_BODY_MAX_BYTES)
        return false;

    size_t tail_bytes = record->body_bytes - shape.struct_bytes;
    if (shape.item_bytes == 0)
        return tail_bytes == 0;
    return tail_bytes % shape.item_bytes == 0 && tail_is_as_stated(record, tail_bytes);
}

sh_status record_check(const struct record *record)
{
    if (!is_known(record->type))
        return FAIL(SH_CORRUPT, "the log record at LSN %" PRIu64 " has the unknown type %u",
                    record->lsn, (unsigned)record->type);
    if (!size_is_possible(record))
        return FAIL(SH_CORRUPT, "the %s record at LSN %" PRIu64 " cannot have a body of %zu bytes",
                    names[record->type], record->lsn, record->body_bytes);
    return SH_OK;
}

uint64_t record_wall_nanos(const struct record *record)
{
    switch (record->type) {
    case RECORD_COMMIT:
    case RECORD_ABORT:
        return ((const struct outcome_body *)record->body)->wall_nanos;
    case RECORD_PREPARE:
        return ((const struct prepare_body *)record->body)->wall_nanos;
    case RECORD_CHECKPOINT:
        return ((const struct checkpoint_body *)record->body)->wall_nanos;
    case RECORD_FLIP:
        return ((const struct flip_body *)record->body)->wall_nanos;
    default:
        return 0;
    }
}
