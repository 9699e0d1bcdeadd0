/* Walks the heap from its roots and handles, and compares what it finds with the model. */
#include "model/run.h"

#include <string.h>

struct walk {
    const struct model *model;
    sh_txn *txn;
    sh_ref met[THINGS_MAX];
    thing_id queue[THINGS_MAX];
    size_t count;
};

/* However many paths lead to an object, it is one object. */
static void meet(struct walk *walk, struct known known)
{
    CHECK(sh_is_null(known.ref) == (known.id == 0));
    if (known.id != 0 && sh_is_null(walk->met[known.id])) {
        walk->met[known.id] = known.ref;
        walk->queue[walk->count++] = known.id;
    }
    CHECK(sh_same(walk->txn, walk->met[known.id], known.ref));
}

static void meet_root(struct walk *walk, sh_area area, size_t index)
{
    thing_id root = model_root(area, index);
    if (!model_conflicts(walk->model, NULL, root, HOLD_READ))
        meet(walk, (struct known){walk->model->things[root].contents.slots[0].left,
                                  get_root(walk->txn, area, root_name(index))});
}

static void meet_handle(struct walk *walk, const struct kept *kept)
{
    sh_ref ref;
    if (kept->handle.bits == 0 || kept->origin.maker || kept->origin.aborted)
        return;
    CHECK_OK(sh_handle_get(walk->txn, kept->handle, &ref));
    meet(walk, (struct known){kept->id, ref});
}

static void visit(struct walk *walk, thing_id id)
{
    const struct thing *thing = &walk->model->things[id];
    CHECK_EQUAL(thing->count, sh_count(walk->txn, walk->met[id]));
    if (model_conflicts(walk->model, NULL, id, HOLD_READ))
        return;
    bool wide = thing->contents.wide;
    const void *bytes = sh_read(walk->txn, cell_type(thing->frozen, wide), walk->met[id]);
    CHECK_OK(sh_txn_status(walk->txn));
    struct known found[2 * SLOTS];
    size_t count =
        cells_check(walk->model, (struct cells){id, wide, 0, thing->count, bytes}, found);
    for (size_t i = 0; i < count; i++)
        meet(walk, found[i]);
}

static void check_prepared(struct run *run)
{
    size_t expected = 0;
    size_t listed = 0;
    for (size_t i = 0; i < ACTORS; i++)
        expected += run->model->actors[i].prepared;
    CHECK_OK(sh_list_prepared(run->heap, count_name, &listed));
    CHECK_EQUAL(expected, listed);
}

void run_audit(struct run *run)
{
    static struct walk walk;
    memset(&walk, 0, sizeof walk);
    walk.model = run->model;
    walk.txn = begin_txn(run->heap, SH_READ_ONLY | SH_NO_SYNC);
    for (size_t i = 0; i < ROOTS; i++) {
        meet_root(&walk, SH_STABLE, i);
        meet_root(&walk, SH_VOLATILE, i);
    }
    for (size_t i = 0; i < HANDLES; i++)
        meet_handle(&walk, &run->model->handles[i]);
    for (size_t i = 0; i < walk.count; i++)
        visit(&walk, walk.queue[i]);
    CHECK_OK(sh_commit(walk.txn));
    check_prepared(run);
}
