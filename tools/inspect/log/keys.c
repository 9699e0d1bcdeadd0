/* Gives the index the keys of each record. */
#include "inspect/log/keys.h"

#include "cli/text/output.h"

static void post_births(struct source *source, const struct record *record,
                        struct index_builder *builder)
{
    const struct base_commit_body *body = record->body;
    if (body->skip_bytes > 0)
        index_post(builder, key_of(KEY_PIECE, body->start.bits));
    struct births births = births_in(source, record);
    for (struct born born; births_next(&births, &born);)
        index_post(builder, key_of(KEY_PLACED, born.object.cell));
}

static void post_copies(const struct record *record, struct index_builder *builder)
{
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++)
        index_post(builder, key_of(KEY_PLACED, copies[i].cell));
}

static void post_locks(const struct record *record, struct index_builder *builder)
{
    const struct prepare_locks_body *body = record->body;
    const struct logged_lock *locks = RECORD_TAIL(body);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, locks); i++)
        index_post(builder, key_of(KEY_CHANGED, locks[i].key));
}

static void post_keys(void *source, const struct record *record, struct index_builder *builder)
{
    if (record->txn != 0)
        index_post(builder, key_of(KEY_TXN, record->txn));
    switch (record->type) {
    case RECORD_UPDATE:
    case RECORD_CLR:
    case RECORD_BASE_UPDATE:
        index_post(builder, key_of(KEY_CHANGED, ((const struct update_body *)record->body)->id));
        break;
    case RECORD_BASE_TYPE:
        index_post(builder, key_of(KEY_TYPES, 0));
        source_learn(source, record);
        break;
    case RECORD_CHECKPOINT_TYPE:
        source_learn(source, record);
        break;
    case RECORD_BASE_COMMIT:
        post_births(source, record, builder);
        break;
    case RECORD_COPY:
        post_copies(record, builder);
        break;
    case RECORD_COPY_PAGE:
        index_post(builder,
                   key_of(KEY_PIECE, ((const struct copy_page_body *)record->body)->to.bits));
        break;
    case RECORD_PREPARE_LOCKS:
        post_locks(record, builder);
        break;
    default:
        break;
    }
}

static void show_building(void *source, lsn_t reached)
{
    const struct offline *log = &((struct source *)source)->log;
    progress("indexing the log", reached - log->first, log->limit - log->first);
}

struct index_client keys_client(struct source *source)
{
    return (struct index_client){&source->log, source, post_keys, show_building};
}
