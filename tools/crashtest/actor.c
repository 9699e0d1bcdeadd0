/* How the interleaved transactions begin and end.
 *
 * MODEL_FIRST  The model gets a commit, a prepare or a decision before the heap does, so a crash
 *              inside the call may leave either state. The older state is ruled out only once the
 *              call has returned.
 */
#include "crashtest/run.h"

struct prepared_name prepared_name(unsigned txn)
{
    return (struct prepared_name){{'t', 'x', 'n', '-', (char)('0' + txn)}};
}

static bool is_prepared(const struct run *run, const struct actor *actor)
{
    return run->model.outcomes.newest->prepared >> actor->index & 1;
}

bool actors_are_idle(const struct run *run, const struct actor *except)
{
    for (const struct actor *actor = run->actors; actor < run->actors + MAX_TXNS; actor++)
        if (actor != except && (actor->depth > 0 || is_prepared(run, actor)))
            return false;
    return true;
}

static sh_status unless_expected(struct run *run, const struct actor *actor, sh_status status)
{
    bool is_conflict = status == SH_TIMEOUT && !actors_are_idle(run, actor);
    return is_conflict || run_excuses(run, status) ? SH_OK : status;
}

/* Keeps or releases the handles that the actor has made. After an abort they may name objects that
 * never came to exist. */
static sh_status end_handles(struct run *run, const struct actor *actor, bool keeps)
{
    for (struct held_handle *held = run->handles; held < run->handles + MAX_HANDLES; held++) {
        if (held->maker != actor)
            continue;
        if (!keeps)
            TRY(sh_handle_release(run->heap, held->handle));
        *held =
            keeps ? (struct held_handle){held->handle, held->id, NULL} : (struct held_handle){0};
    }
    return SH_OK;
}

void actor_forget(struct run *run, struct actor *actor)
{
    actor->depth = actor->known_count = actor->writes.count = 0;
    actor->prepared = NULL;
    for (model_id id = 0; id < run->model.next_id; id++)
        run->readers[id] &= (uint8_t) ~(1U << actor->index);
}

/* References to older objects outlive an aborted child, though its locks do not. */
static sh_status drop_level(struct run *run, struct actor *actor)
{
    actor->writes.count = actor->levels[--actor->depth].write_count;
    size_t kept = 0;
    for (size_t i = 0; i < actor->known_count; i++) {
        struct known known = actor->known[i];
        if (work_find(run, actor, known.id))
            actor->known[kept++] = (struct known){.id = known.id, .ref = known.ref};
    }
    actor->known_count = kept;
    if (actor->depth == 0)
        actor_forget(run, actor);
    return end_handles(run, actor, false);
}

static sh_status abort_level(struct run *run, struct actor *actor)
{
    TRY(unless_expected(run, actor, sh_abort(actor->levels[actor->depth - 1].txn)));
    return drop_level(run, actor);
}

static sh_status begin(struct run *run, struct actor *actor)
{
    bool is_alone = actors_are_idle(run, actor);
    actor->flags = run_percent(run, 5) ? SH_READ_ONLY : 0;
    if (run_percent(run, run->plan->no_sync_percent))
        actor->flags |= SH_NO_SYNC;
    if (run_percent(run, is_alone ? run->plan->heap_lock_percent : 1))
        actor->flags |= SH_LOCK_HEAP;
    sh_status status = sh_begin(run->heap, actor->flags, &actor->levels[0].txn);
    actor->depth = status == SH_OK;
    return unless_expected(run, actor, status);
}

static sh_status begin_child(struct actor *actor)
{
    if (actor->depth == MAX_LEVELS)
        return SH_OK;
    TRY(sh_begin_child(actor->levels[actor->depth - 1].txn, &actor->levels[actor->depth].txn));
    actor->levels[actor->depth++].write_count = actor->writes.count;
    return SH_OK;
}

/* Handles the failure of a commit, a prepare or a decision. If its outcome is unknown, both states
 * stay allowed and a restart finds out which holds. Otherwise the model takes the newest state
 * back. */
static sh_status handle_failed_outcome(struct run *run, sh_status status, bool is_unknown)
{
    if (!run_excuses(run, status))
        return status;
    if (is_unknown)
        run->must_restart = true;
    else
        model_take_back(&run->model);
    return SH_OK;
}

/* Records which stretch of the log made the newest state. asked is where the log ended before the
 * call. */
static void set_state_span(struct run *run, lsn_t asked, sh_status status)
{
    model_set_span(&run->model,
                   (struct span){asked, status == SH_OK ? log_end(run->heap->log) : LSN_UNKNOWN});
}

static sh_status commit_top(struct run *run, struct actor *actor)
{
    model_commit(&run->model, &actor->writes);
    lsn_t asked = log_end(run->heap->log);
    sh_status status = sh_commit(actor->levels[0].txn);
    set_state_span(run, asked, status);
    if (status != SH_OK) {
        TRY(handle_failed_outcome(run, status, status == SH_IO));
        return drop_level(run, actor);
    }
    /* A commit that changed nothing stable need not make earlier unsynced commits durable. */
    if (!(actor->flags & SH_NO_SYNC) && model_changed_stable(&run->model))
        model_acknowledge(&run->model);
    run->tally->commits++;
    actor_forget(run, actor);
    return end_handles(run, actor, true);
}

static sh_status commit(struct run *run, struct actor *actor)
{
    if (actor->depth == 1)
        return commit_top(run, actor);
    sh_status status = sh_commit(actor->levels[actor->depth - 1].txn);
    TRY(unless_expected(run, actor, status));
    if (status != SH_OK)
        return drop_level(run, actor);
    actor->depth--;
    return SH_OK;
}

static sh_status prepare(struct run *run, struct actor *actor)
{
    sh_txn *txn = actor->levels[0].txn;
    if (actor->depth > 1 || ((actor->flags & SH_LOCK_HEAP) && run_percent(run, 80)))
        return SH_OK;
    model_prepare(&run->model, actor->index, &actor->writes);
    lsn_t asked = log_end(run->heap->log);
    sh_status status = sh_prepare(txn, prepared_name(actor->index).text);
    set_state_span(run, asked, status);
    if (status != SH_OK) {
        TRY(handle_failed_outcome(run, status, run_heap_has_failed(run)));
        return run->must_restart ? SH_OK : abort_level(run, actor);
    }
    model_acknowledge(&run->model);
    actor->depth = actor->known_count = actor->writes.count = 0;
    actor->prepared = txn;
    return SH_OK;
}

static sh_status decide(struct run *run, struct actor *actor)
{
    bool commits = run_percent(run, 50);
    sh_txn *txn = actor->prepared;
    sh_status status =
        txn ? SH_OK : sh_resume_prepared(run->heap, prepared_name(actor->index).text, &txn);
    if (status != SH_OK)
        return run_excuses(run, status) ? SH_OK : status;

    actor_forget(run, actor);
    model_decide(&run->model, actor->index, commits);
    lsn_t asked = log_end(run->heap->log);
    status = commits ? sh_commit(txn) : sh_abort(txn);
    set_state_span(run, asked, status);
    if (status != SH_OK)
        return handle_failed_outcome(run, status, status == SH_IO || run_heap_has_failed(run));
    model_acknowledge(&run->model);
    return end_handles(run, actor, commits);
}

sh_status actor_step(struct run *run, struct actor *actor, enum step step)
{
    if (is_prepared(run, actor))
        return run_percent(run, run->plan->decide_percent) ? decide(run, actor) : SH_OK;
    if (actor->depth == 0)
        return begin(run, actor);
    /* A child's abort may doom its parent. */
    sh_status status = sh_txn_status(actor->levels[actor->depth - 1].txn);
    if (status == SH_OK && step == STEP_COMMIT)
        return commit(run, actor);
    if (status == SH_OK && step == STEP_ABORT)
        return abort_level(run, actor);
    if (status == SH_OK && step == STEP_PREPARE)
        return prepare(run, actor);
    if (status == SH_OK)
        status = step == STEP_CHILD ? begin_child(actor) : work_step(run, actor, step);
    if (status == SH_OK)
        return SH_OK;
    TRY(unless_expected(run, actor, status));
    return abort_level(run, actor);
}

sh_status actor_finish(struct run *run, struct actor *actor)
{
    while (actor->depth > 0 && !run->must_restart)
        TRY(actor_step(run, actor, run_percent(run, 70) ? STEP_COMMIT : STEP_ABORT));
    return SH_OK;
}
