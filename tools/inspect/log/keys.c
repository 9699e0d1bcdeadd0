/* The objects column of log/record_list.h. */
#include "inspect/log/keys.h"

static bool visit_key(const struct key_visitor *visitor, enum key_kind kind, uint64_t value)
{
    return visitor->visit(visitor->context, &(struct record_key){.kind = kind, .value = value});
}

static bool keys_of_update(const struct key_visitor *visitor, const struct record *record)
{
    return visit_key(visitor, KEY_CHANGED, ((const struct update_body *)record->body)->id);
}

static bool keys_of_locks(const struct key_visitor *visitor, const struct record *record)
{
    const struct prepare_locks_body *body = record->body;
    const struct logged_lock *locks = RECORD_TAIL(body);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, locks); i++)
        if (visit_key(visitor, KEY_CHANGED, locks[i].key))
            return true;
    return false;
}

static bool keys_of_type(const struct key_visitor *visitor, const struct record *record)
{
    (void)record;
    return visit_key(visitor, KEY_TYPES, 0);
}

static bool keys_of_base_commit(const struct key_visitor *visitor, const struct record *record)
{
    const struct base_commit_body *body = record->body;
    struct promotions promotions = promotions_in(visitor->source, record);
    for (struct promoted promoted; promotions_next(&promotions, &promoted);) {
        const struct object *object = &promoted.object;
        struct record_key key = {KEY_PLACED, object->cell, object->ref, object_bytes(object),
                                 &promoted};
        if (visitor->visit(visitor->context, &key))
            return true;
    }
    return body->skip_bytes > 0 && visit_key(visitor, KEY_PIECE, body->start.bits);
}

static bool keys_of_copy(const struct key_visitor *visitor, const struct record *record)
{
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    sh_ref to = body->to;
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++) {
        struct record_key key = {KEY_PLACED, copies[i].cell, to, copies[i].size_bytes, NULL};
        if (visitor->visit(visitor->context, &key))
            return true;
        to.bits += copies[i].size_bytes;
    }
    return false;
}

static bool keys_of_copy_page(const struct key_visitor *visitor, const struct record *record)
{
    return visit_key(visitor, KEY_PIECE, ((const struct copy_page_body *)record->body)->to.bits);
}

#define NO_OBJECTS NULL

static bool (*const KEYS[RECORD_TYPE_LIMIT])(const struct key_visitor *, const struct record *) = {
#define RECORD(constant, number, name, size, time, analysis, redo, extent, objects, ...)           \
    [constant] = (objects),
#include "log/record_list.h"
};

bool keys_visit(const struct key_visitor *visitor, const struct record *record)
{
    return KEYS[record->type] && KEYS[record->type](visitor, record);
}
