/* Finds types, and the objects in base-commit records.
 *
 * A type is described before its first object, and again after each checkpoint. So one that is not
 * in the records after the last checkpoint is nowhere, unless the log is damaged or is an archive.
 */
#include "inspect/log/source.h"

sh_status source_open(struct source *source, const char *path, const char *timeline)
{
    *source = (struct source){0};
    TRY(offline_open(&source->log, path, timeline));
    source->search_at = source->log.checkpoint;
    sh_status status = catalog_init(&source->types);
    if (status == SH_OK)
        status = keep_across_fork((void *)source->types.types, TYPES_MAX * sizeof(struct type *));
    if (status != SH_OK)
        source_close(source);
    return status;
}

void source_close(struct source *source)
{
    catalog_destroy(&source->types);
    offline_close(&source->log);
}

/* A description that cannot be used leaves its objects to be shown as bytes. */
static sh_status read_and_learn(struct source *source, enum offline_cursor cursor, lsn_t lsn,
                                struct record *record)
{
    TRY(offline_read(&source->log, cursor, lsn, record));
    const struct type_body *body = record->body;
    if (record->type == RECORD_BASE_TYPE || record->type == RECORD_CHECKPOINT_TYPE)
        (void)catalog_restore(&source->types, body->id, RECORD_TAIL(body), body->size_bytes);
    return SH_OK;
}

sh_status source_read(struct source *source, lsn_t lsn, struct record *record)
{
    return read_and_learn(source, CURSOR_MAIN, lsn, record);
}

static bool search_next_record(struct source *source)
{
    struct offline *log = &source->log;
    struct record record;
    if (source->search_wrapped && source->search_at >= log->checkpoint)
        return false;
    sh_status status = read_and_learn(source, CURSOR_ASIDE, source->search_at, &record);
    if (status == SH_OK) {
        source->search_at = record.end;
    } else if (status != SH_CORRUPT ||
               offline_skip(log, CURSOR_ASIDE, &source->search_at) != SH_OK) {
        source->search_at = source->search_wrapped ? LSN_BEYOND : log->first;
        source->search_wrapped = true;
    }
    return true;
}

const struct type *source_type(struct source *source, type_id_t id)
{
    while (!catalog_type(&source->types, id) && search_next_record(source))
        continue;
    return catalog_type(&source->types, id);
}

struct promotions promotions_in(struct source *source, const struct record *record)
{
    const struct base_commit_body *body = record->body;
    size_t size_bytes = record->body_bytes - sizeof *body;
    return (struct promotions){source, RECORD_TAIL(body), min_u64(body->skip_bytes, size_bytes),
                               size_bytes, body->start};
}

bool promotions_next(struct promotions *promotions, struct promoted *promoted)
{
    const uint8_t *header = promotions->bytes + promotions->at;
    size_t left_bytes = promotions->size_bytes - promotions->at;
    if (left_bytes < HEADER_BYTES || left_bytes < header_word_bytes(load_u64(header)))
        return false;

    uint64_t word = load_u64(header), count = word & COUNT_LONG;
    const struct type *type = source_type(promotions->source, header_word_type(word));
    if (count == COUNT_LONG)
        count = load_u64(header + HEADER_BYTES);
    if (!type || count > type->count_max || header_bytes(count) != header_word_bytes(word))
        return false;

    promoted->object = (struct object){
        {promotions->start.bits + promotions->at}, type, count, load_u64(header + CELL_OFFSET)};
    promoted->elements = header + header_bytes(count);
    promoted->present_bytes = min_u64(left_bytes - header_bytes(count), count * type->size_bytes);
    promoted->is_whole = object_bytes(&promoted->object) <= left_bytes;
    promotions->at += min_u64(object_bytes(&promoted->object), left_bytes);
    return true;
}
