/* The life of a transaction in the model test: how it begins, nests, prepares and ends. */
#include "model/run.h"

static const char *const PREPARED_NAMES[ACTORS] = {"first", "second", "third", "fourth"};

void acquaintance_add(struct run *run, struct acquaintance *list, struct known known)
{
    if (known.id != 0)
        list->items[list->count < KNOWN_MAX ? list->count++ : run_pick(run, KNOWN_MAX)] = known;
}

static void forget_objects(struct player *player)
{
    for (size_t i = 0; i < player->known.count; i++)
        acquaintance_add(player->run, &player->run->stale, player->known.items[i]);
    player->known.count = 0;
    player->writable.bytes = player->readable.bytes = NULL;
}

static void forget_aborted_objects(struct player *player)
{
    struct acquaintance *known = &player->known;
    for (size_t i = known->count; i-- > 0;) {
        if (!player->run->model->things[known->items[i].id].origin.aborted)
            continue;
        acquaintance_add(player->run, &player->run->stale, known->items[i]);
        known->items[i] = known->items[--known->count];
    }
}

void player_end(struct player *player, sh_status status)
{
    struct run *run = player->run;
    struct actor *actor = player->actor;
    bool commits = !run_one_in(run, actor->depth > 1 || actor->prepared ? 2 : 5);
    CHECK_STATUS(status, sh_txn_status(player_txn(player)));
    if (commits)
        CHECK_STATUS(status, sh_commit(player_txn(player)));
    else
        CHECK_OK(sh_abort(player_txn(player)));

    if (commits && status == SH_OK) {
        run->unsynced |= actor->depth == 1 && !actor->prepared && (actor->flags & SH_NO_SYNC);
        model_commit(run->model, actor);
    } else {
        model_abort(run->model, actor);
    }
    player->txns[actor->depth] = NULL;
    player->writable =
        actor->depth > 0 ? player->parents_writable[actor->depth - 1] : (struct cells){0};
    if (actor->depth == 0)
        forget_objects(player);
    else
        forget_aborted_objects(player);
}

static bool anyone_is_open(const struct model *model)
{
    for (size_t i = 0; i < ACTORS; i++)
        if (model->actors[i].depth > 0)
            return true;
    return false;
}

static void begin(struct player *player)
{
    struct run *run = player->run;
    unsigned flags = run_one_in(run, 12) ? SH_READ_ONLY : 0;
    flags |= run_one_in(run, 12) ? SH_LOCK_HEAP : 0;
    flags |= run_one_in(run, 8) ? 0 : SH_NO_SYNC;
    sh_status status = sh_begin(run->heap, flags, &player->txns[0]);
    if (flags & SH_LOCK_HEAP) {
        if (model_conflicts_with_heap_lock(run->model,
                                           flags & SH_READ_ONLY ? HOLD_READ : HOLD_WRITE))
            CHECK_STATUS(SH_TIMEOUT, status);
        /* An intention lock may outlast the aborted child that took it. */
        if (status == SH_TIMEOUT && anyone_is_open(run->model))
            return;
    }
    CHECK_OK(status);
    player->actor->flags = flags;
    model_begin(run->model, player->actor);
}

static void nest(struct player *player)
{
    player->txns[player->actor->depth] = begin_child(player_txn(player));
    player->parents_writable[player->actor->depth - 1] = player->writable;
    player->writable.bytes = NULL;
    model_begin(player->run->model, player->actor);
}

static void prepare(struct player *player)
{
    CHECK_OK(sh_prepare(player_txn(player), PREPARED_NAMES[player->actor->index]));
    player->actor->prepared = true;
    forget_objects(player);
}

static void decide(struct player *player)
{
    sh_txn *txn;
    sh_status status =
        sh_resume_prepared(player->run->heap, PREPARED_NAMES[player->actor->index], &txn);
    CHECK_STATUS(player->txns[0] ? SH_BUSY : SH_OK, status);
    if (status == SH_OK)
        player->txns[0] = txn;
    player_end(player, SH_OK);
}

void player_take_turn(struct player *player)
{
    struct run *run = player->run;
    struct actor *actor = player->actor;
    bool is_exclusive = actor->flags & SH_LOCK_HEAP;
    if (actor->depth == 0) {
        begin(player);
    } else if (actor->prepared) {
        if (run_one_in(run, is_exclusive ? 5 : 40))
            decide(player);
    } else if (actor->undo_count + 2 > UNDO_MAX || run_one_in(run, actor->depth > 1 ? 8 : 16)) {
        if (actor->depth == 1 && run_one_in(run, 6))
            prepare(player);
        else
            player_end(player, SH_OK);
    } else if (actor->depth < DEPTH_MAX && run_one_in(run, 16)) {
        nest(player);
    } else {
        player_call(player);
    }
}
