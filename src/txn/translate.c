/* Undo information across flips.
 *
 * An update record names its object, and holds old references, by where they were when it was
 * logged. A collection may have moved them by the time that the record is undone. A running
 * transaction keeps from-space alive, so it simply follows the forwarding references. A prepared
 * one may wait for days, and must not hold up collections. So before from-space closes, all that
 * its undo information names is copied, and the moves go into its undo translation table, which is
 * logged in utr records.
 *
 * UNDO_TRANSLATION  Every reference in the undo information of an unfinished transaction names the
 *                   current space or from-space, or its table maps it to one that does.
 */
#include "txn/rollback.h"
#include "txn/table.h"

#include <inttypes.h>

enum { TRANSLATIONS_PER_RECORD = PIECE_BYTES / sizeof(struct translation) };

static sh_status bad_undo_chain(const struct txn *txn, lsn_t lsn)
{
    return FAIL(SH_CORRUPT,
                "%s: the log record at LSN %" PRIu64 " does not fit transaction %" PRIu64,
                txn->heap->pager->dir->path, lsn, txn->log_state.id);
}

sh_status txn_read_record(struct txn *txn, lsn_t lsn, enum record_type type, struct record *record)
{
    sh_status status = log_read(txn->undo.reader, lsn, record);
    if (status != SH_OK)
        return status == SH_NOT_FOUND ? bad_undo_chain(txn, lsn) : status;
    enum record_type found = record->type == RECORD_BASE_UPDATE ? RECORD_UPDATE : record->type;
    /* Each of these bodies begins with a link, which must lead backwards. */
    if (found != type || record->txn != txn->log_state.id || load_u64(record->body) >= lsn)
        return bad_undo_chain(txn, lsn);
    return SH_OK;
}

sh_status txn_translate(struct txn *txn, sh_ref *ref, enum action action)
{
    if (ref_kind(*ref) != REF_STABLE)
        return SH_OK;
    const uint64_t *known = table_find(&txn->undo.translations, ref->bits);
    if (known)
        ref->bits = *known;
    if (ref->bits == REF_DEAD.bits)
        return SH_OK;
    sh_status status = heap_forward(txn->heap, ref, action);
    return status == SH_INVALID ? FAIL(SH_CORRUPT,
                                       "the undo information of transaction %" PRIu64
                                       " names %#" PRIx64 ", which cannot be translated",
                                       txn->log_state.id, ref->bits)
                                : status;
}

sh_status txn_read_undo(struct txn *txn, lsn_t lsn, sh_status (*translate)(struct txn *, sh_ref *),
                        struct update_body *update, sh_ref *object)
{
    struct record record;
    TRY(txn_read_record(txn, lsn, RECORD_UPDATE, &record));
    const struct update_body *body = record.body;
    const struct type *type = catalog_type(&txn->heap->types, body->type);
    if (!type || body->size_bytes > PIECE_BYTES)
        return bad_undo_chain(txn, lsn);
    *update = *body;
    *object = body->object;
    memcpy(txn->piece, (const uint8_t *)RECORD_TAIL(body) + body->size_bytes, body->size_bytes);

    TRY(translate(txn, object));
    const struct space *space = heap_space(txn->heap);
    if (!ref_has_tag(*object, space->tag) ||
        ref_offset(*object) + update->offset + update->size_bytes > space->top)
        return bad_undo_chain(txn, lsn);
    if (update->offset < update->header_bytes)
        return SH_OK;
    uint64_t start = update->offset - update->header_bytes;
    uint64_t offset;
    for (struct slots slots = slots_in(type, start, start + round_down(update->size_bytes, 8));
         slots_next(&slots, &offset);) {
        sh_ref ref = load_ref(txn->piece + (offset - start));
        TRY(translate(txn, &ref));
        store_ref(txn->piece + (offset - start), ref);
    }
    return SH_OK;
}

static sh_status translate_and_remember(struct txn *txn, sh_ref *ref)
{
    sh_ref logged = *ref;
    TRY(txn_translate(txn, ref, ACTION_WORK));
    return ref->bits == logged.bits ? SH_OK
                                    : table_put(&txn->undo.translations, logged.bits, ref->bits);
}

static sh_status log_translations(struct txn *txn)
{
    struct pager *pager = txn->heap->pager;
    const struct table_slot *slot = txn->undo.translations.slots;
    for (size_t left = txn->undo.translations.count, count; left > 0; left -= count) {
        count = min_u64(left, TRANSLATIONS_PER_RECORD);
        lsn_t lsn;
        TRY(action_begin(pager, ACTION_WORK));
        struct utr_body *body = action_log(pager, RECORD_UTR, txn->log_state.id,
                                           sizeof *body + count * sizeof(struct translation), &lsn);
        *body = (struct utr_body){txn->log_state.last_utr, heap_space(txn->heap)->number};
        struct translation *translations = (struct translation *)(body + 1);
        for (size_t i = 0; i < count; slot++)
            if (slot->key != 0)
                translations[i++] = (struct translation){{slot->key}, {slot->value}};
        txn->log_state.last_utr = lsn;
        action_end(pager);
    }
    return SH_OK;
}

static sh_status translate_undo(struct txn *txn)
{
    struct update_body update = {.previous = txn->log_state.undo_next};
    sh_ref object;
    while (update.previous != LSN_NONE)
        TRY(txn_read_undo(txn, update.previous, translate_and_remember, &update, &object));
    return log_translations(txn);
}

sh_status txn_table_translate_undo(struct txn_table *table)
{
    assert_held(LATCH_GATE);
    uint64_t space = heap_space(table->heap)->number;
    for (size_t slot = 0; slot < table->slot_count; slot++) {
        struct txn *txn = table->slots[slot];
        if (txn->log_state.prepare == LSN_NONE || txn->undo.translated_space == space)
            continue;
        TRY(translate_undo(txn));
        txn->undo.translated_space = space;
    }
    return SH_OK;
}

sh_status txn_load_translations(struct txn *txn)
{
    const struct heap *heap = txn->heap;
    uint64_t oldest_space = heap->from ? heap->from->number : heap_space(heap)->number;
    for (lsn_t lsn = txn->log_state.last_utr; lsn != LSN_NONE;) {
        struct record record;
        TRY(txn_read_record(txn, lsn, RECORD_UTR, &record));
        const struct utr_body *body = record.body;
        if (body->space < oldest_space)
            break;
        const struct translation *translations = RECORD_TAIL(body);
        for (size_t i = 0; i < RECORD_ITEMS(&record, body, translations); i++) {
            if (ref_kind(translations[i].logged) != REF_STABLE)
                return bad_undo_chain(txn, lsn);
            /* The newest come first, and win. */
            if (!table_find(&txn->undo.translations, translations[i].logged.bits))
                TRY(table_put(&txn->undo.translations, translations[i].logged.bits,
                              translations[i].current.bits));
        }
        lsn = body->previous;
    }
    return SH_OK;
}
