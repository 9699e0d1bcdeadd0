/* Beginning and ending an action.
 *
 * NO_LATCHED_SYNC  Whatever waits for a write or a sync is done before the latch is taken, never
 *                  under it.
 * LOG_RESERVE      New work leaves enough log on disk for a checkpoint, and both leave enough for
 *                  every open transaction to end. So a heap on a full disk can still roll back and
 *                  free its log.
 */
#include "pager/cache.h"

enum { CHECKPOINT_BYTES_PER_PAGE = 32 };

const struct phase_watcher *phase_watcher;

/* How much log an action of this kind must leave unused. */
static uint64_t spare_bytes(const struct pager *pager, enum action kind)
{
    assert_held(LATCH_PAGER);
    if (kind == ACTION_FINISH)
        return 0;
    if (kind == ACTION_UPKEEP)
        return pager->rollback_bytes ? pager->rollback_bytes + ACTION_LOG_BYTES : 0;
    return pager->rollback_bytes + 3 * (uint64_t)ACTION_LOG_BYTES + pager->catalog_bytes +
           pager->dirty_pages * CHECKPOINT_BYTES_PER_PAGE;
}

static bool log_is_ready(const struct pager *pager, enum action kind)
{
    return kind == ACTION_UNLOGGED || pager->read_only ||
           log_has_room(pager->log, ACTION_LOG_BYTES, spare_bytes(pager, kind));
}

static sh_status make_log_room(struct pager *pager, enum action kind, uint64_t spare)
{
    assert_not_held(LATCH_PAGER);
    sh_status status = log_make_room(pager->log, ACTION_LOG_BYTES, spare);
    if (status != SH_NO_SPACE || kind != ACTION_WORK || !pager->hooks.log_is_full)
        return status;
    pager->hooks.log_is_full(pager->hooks.context);
    return log_make_room(pager->log, ACTION_LOG_BYTES, spare);
}

sh_status action_begin(struct pager *pager, enum action kind)
{
    mutex_lock(&pager->latch);
    if (UNLIKELY(pager->resident_pages > pager->allowed_pages) && kind != ACTION_UPKEEP) {
        mutex_unlock(&pager->latch);
        sh_status status = evict(pager);
        if (status != SH_OK && kind == ACTION_WORK)
            return status;
        mutex_lock(&pager->latch);
    }
    while (UNLIKELY(!log_is_ready(pager, kind))) {
        uint64_t spare = spare_bytes(pager, kind);
        mutex_unlock(&pager->latch);
        TRY(make_log_room(pager, kind, spare));
        mutex_lock(&pager->latch);
    }
    sh_status status = kind == ACTION_UNLOGGED ? SH_OK : sticky_check(pager->failure);
    if (UNLIKELY(status != SH_OK))
        mutex_unlock(&pager->latch);
    return status;
}

void action_end(struct pager *pager)
{
    assert_held(LATCH_PAGER);
    if (!pager->read_only)
        log_publish(pager->log);
    if (UNLIKELY(pager_work(pager) >= pager->alarm_at_work)) {
        pager->alarm_at_work = UINT64_MAX;
        pager->hooks.work_piled_up(pager->hooks.context);
    }
    mutex_unlock(&pager->latch);
    if (UNLIKELY(phase_watcher))
        phase_watcher->pause(pager->log);
}

void action_begin_bare(struct pager *pager)
{
    mutex_lock(&pager->latch);
}

void action_end_bare(struct pager *pager)
{
    mutex_unlock(&pager->latch);
}

void *action_log(struct pager *pager, enum record_type type, txn_id_t txn, size_t body_bytes,
                 lsn_t *lsn)
{
    assert_held(LATCH_PAGER);
    assert(body_bytes <= ACTION_LOG_BYTES);
    if (lsn)
        *lsn = log_next(pager->log);
    return UNLIKELY(pager->read_only) ? pager->buffer
                                      : log_append(pager->log, type, txn, body_bytes);
}

uint64_t pager_work(const struct pager *pager)
{
    return log_end(pager->log) + atomic_load_explicit(&pager->moved_bytes, memory_order_relaxed);
}

void pager_set_hooks(struct pager *pager, struct pager_hooks hooks)
{
    pager->hooks = hooks;
}

void pager_set_alarm(struct pager *pager, uint64_t work)
{
    mutex_lock(&pager->latch);
    if (pager->hooks.work_piled_up)
        pager->alarm_at_work = max_u64(work, pager_work(pager) + 1);
    mutex_unlock(&pager->latch);
}
