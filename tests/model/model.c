/* The rules of locking, nesting and restart, over the plain memory of model.h. */
#include "model/model.h"

#include <string.h>

void model_init(struct model *model)
{
    memset(model, 0, sizeof *model);
    model->thing_count = FIRST_OBJECT;
    for (size_t i = 0; i < ACTORS; i++)
        model->actors[i].index = i;
}

thing_id model_root(sh_area area, size_t index)
{
    return (thing_id)(1 + (area == SH_VOLATILE ? ROOTS + index : index));
}

void model_begin(struct model *model, struct actor *actor)
{
    actor->levels[actor->depth++] = (struct level){++model->clock, actor->undo_count};
}

static void settle_origin(struct origin *origin, const struct actor *actor, bool aborted)
{
    if (origin->maker == actor && origin->time > actor->levels[actor->depth - 1].began)
        *origin = (struct origin){.aborted = aborted};
}

static void settle_origins(struct model *model, const struct actor *actor, bool aborted)
{
    for (thing_id id = FIRST_OBJECT; id < model->thing_count; id++)
        settle_origin(&model->things[id].origin, actor, aborted);
    for (size_t i = 0; i < HANDLES; i++)
        settle_origin(&model->handles[i].origin, actor, aborted);
}

static void end_level(struct model *model, struct actor *actor, bool aborted)
{
    settle_origins(model, actor, aborted);
    while (actor->undo_count > actor->levels[actor->depth - 1].undo_count) {
        const struct undo *undo = &actor->undo[--actor->undo_count];
        struct thing *thing = &model->things[undo->id];
        enum hold *held = &thing->holds[actor->index];
        *held = undo->hold == HOLD_NONE && *held != HOLD_NONE ? HOLD_READ : undo->hold;
        if (aborted && undo->changed)
            thing->contents = undo->contents;
    }
    /* What an aborted child locked stays locked for reading until the top level ends. */
    for (thing_id id = 1; id < model->thing_count && actor->depth == 1; id++)
        model->things[id].holds[actor->index] = HOLD_NONE;
    actor->depth--;
    actor->prepared = false;
}

void model_commit(struct model *model, struct actor *actor)
{
    if (actor->depth > 1)
        actor->depth--;
    else
        end_level(model, actor, false);
}

void model_abort(struct model *model, struct actor *actor)
{
    end_level(model, actor, true);
}

static bool is_volatile_root(thing_id id)
{
    return id >= model_root(SH_VOLATILE, 0) && id < FIRST_OBJECT;
}

void model_restart(struct model *model)
{
    for (struct actor *actor = model->actors; actor < model->actors + ACTORS; actor++) {
        while (actor->depth > 0 && !actor->prepared)
            model_abort(model, actor);
        for (size_t i = 0; i < actor->undo_count; i++)
            actor->undo[i].changed &= !is_volatile_root(actor->undo[i].id);
    }
    for (size_t i = 0; i < ROOTS; i++)
        model->things[model_root(SH_VOLATILE, i)].contents = (struct contents){0};
    memset(model->handles, 0, sizeof model->handles);
}

static bool clash(enum hold a, enum hold b)
{
    return a != HOLD_NONE && b != HOLD_NONE && (a == HOLD_WRITE || b == HOLD_WRITE);
}

static enum hold hold_on_heap(const struct actor *actor)
{
    if (actor->depth == 0 || !(actor->flags & SH_LOCK_HEAP))
        return HOLD_NONE;
    return actor->flags & SH_READ_ONLY ? HOLD_READ : HOLD_WRITE;
}

static bool needs_lock(const struct actor *actor, const struct thing *thing)
{
    return !thing->frozen && !thing->origin.maker && !(actor && hold_on_heap(actor));
}

bool model_conflicts(const struct model *model, const struct actor *actor, thing_id id,
                     enum hold hold)
{
    const struct thing *thing = &model->things[id];
    for (const struct actor *other = model->actors; other < model->actors + ACTORS; other++)
        if (other != actor && needs_lock(actor, thing) &&
            (clash(hold, thing->holds[other->index]) || clash(hold, hold_on_heap(other))))
            return true;
    return false;
}

bool model_conflicts_with_heap_lock(const struct model *model, enum hold hold)
{
    for (thing_id id = 1; id < model->thing_count; id++)
        if (model_conflicts(model, NULL, id, hold))
            return true;
    return false;
}

void model_lock(struct model *model, struct actor *actor, thing_id id, enum hold hold)
{
    struct thing *thing = &model->things[id];
    enum hold *held = &thing->holds[actor->index];
    CHECK(actor->undo_count < UNDO_MAX);
    actor->undo[actor->undo_count++] =
        (struct undo){id, *held, hold == HOLD_WRITE, thing->contents};
    if (needs_lock(actor, thing) && hold > *held)
        *held = hold;
}

struct origin model_origin(struct model *model, const struct actor *actor)
{
    return (struct origin){actor, ++model->clock, false};
}

thing_id model_new(struct model *model, struct actor *actor, size_t count, bool frozen, bool wide)
{
    CHECK(model->thing_count < THINGS_MAX);
    model->things[model->thing_count] = (struct thing){.origin = model_origin(model, actor),
                                                       .count = count,
                                                       .frozen = frozen,
                                                       .contents = {.wide = wide}};
    return model->thing_count++;
}

bool model_made_here(const struct actor *actor, const struct thing *thing)
{
    return thing->origin.maker == actor &&
           thing->origin.time > actor->levels[actor->depth - 1].began;
}
