/* Random calls on objects, roots and handles. Each first asks the model what must happen. */
#include "model/run.h"

const char *root_name(size_t index)
{
    static const char *const names[ROOTS] = {"", "north", "south", "east", "west"};
    return names[index];
}

static struct thing *thing_of(const struct player *player, thing_id id)
{
    return &player->run->model->things[id];
}

static void learn(struct player *player, struct known known)
{
    CHECK(sh_is_null(known.ref) == (known.id == 0));
    acquaintance_add(player->run, &player->known, known);
}

/* Null only if it knows nothing. */
static struct known any_of(struct run *run, const struct acquaintance *list)
{
    return list->count ? list->items[run_pick(run, list->count)] : (struct known){0};
}

static struct known any_target(struct player *player)
{
    return run_one_in(player->run, 12) ? (struct known){0} : any_of(player->run, &player->known);
}

/* Most calls that must fail are left out, or few transactions would get anywhere. */
static bool is_worth_trying(struct player *player, sh_status expected)
{
    return expected == SH_OK || run_one_in(player->run, 16);
}

/* Checks the last call's outcome, and ends a transaction that it has doomed. */
static bool succeeded(struct player *player, sh_status expected)
{
    CHECK_STATUS(expected, sh_txn_status(player_txn(player)));
    if (expected != SH_OK)
        player_end(player, expected);
    return expected == SH_OK;
}

static sh_status predict(struct player *player, thing_id id, enum hold hold, bool wide)
{
    const struct thing *thing = thing_of(player, id);
    if (thing->origin.aborted || (hold == HOLD_WRITE && (player->actor->flags & SH_READ_ONLY)))
        return SH_INVALID;
    if (model_conflicts(player->run->model, player->actor, id, hold))
        return SH_TIMEOUT;
    if (hold == HOLD_WRITE && thing->frozen && !thing->origin.maker)
        return SH_INVALID;
    if (thing->contents.wide && !wide)
        return SH_TYPE_MISMATCH;
    return hold == HOLD_WRITE && thing->frozen && !model_made_here(player->actor, thing)
               ? SH_INVALID
               : SH_OK;
}

/* One call's choice of object and shape. */
struct access {
    struct known target;
    struct thing *thing;
    const sh_type *type;
    enum hold hold;
    bool wide, stale;
    sh_status expected;
};

static bool choose(struct player *player, enum hold hold, bool stale, struct access *access)
{
    struct run *run = player->run;
    struct known target = any_of(run, stale ? &run->stale : &player->known);
    struct thing *thing = thing_of(player, target.id);
    bool wide = thing->contents.wide != run_one_in(run, thing->contents.wide ? 20 : 8);
    *access = (struct access){target, thing, cell_type(thing->frozen, wide),        hold,
                              wide,   stale, predict(player, target.id, hold, wide)};
    return target.id != 0 && is_worth_trying(player, access->expected);
}

static bool was_granted(struct player *player, const struct access *access)
{
    bool expired = access->stale && sh_txn_status(player_txn(player)) == SH_INVALID;
    if (!succeeded(player, expired ? SH_INVALID : access->expected))
        return false;
    model_lock(player->run->model, player->actor, access->target.id, access->hold);
    if (access->hold == HOLD_WRITE)
        access->thing->contents.wide = access->wide;
    return true;
}

static void inspect(struct player *player, struct cells cells)
{
    struct known found[2 * SLOTS];
    CHECK(cells.bytes);
    for (size_t i = cells_check(player->run->model, cells, found); i-- > 0;)
        learn(player, found[i]);
}

static void change_slot(struct player *player, struct cells cells, size_t number)
{
    struct thing *thing = thing_of(player, cells.id);
    struct slot *slot = &thing->contents.slots[number];
    struct cell cell = cell_get(cells, slot_index(thing, number));
    struct known target = any_target(player);
    cell.id = cells.id;
    if (run_one_in(player->run, 2))
        cell.value = slot->value = (int32_t)prng_next(player->run->prng);
    if (cells.wide && run_one_in(player->run, 2))
        cell.added = slot->added = (int64_t)prng_next(player->run->prng);
    if (run_one_in(player->run, 2)) {
        cell.left = target.ref;
        slot->left = target.id;
    } else if (!run_one_in(player->run, 4)) {
        cell.right = target.ref;
        slot->right = target.id;
    }
    cell_put(cells, slot_index(thing, number), cell);
}

/* Through the pointer of an earlier sh_new or sh_write, while the object has that shape. */
static void assign(struct player *player)
{
    const struct thing *thing = thing_of(player, player->writable.id);
    if (player->writable.bytes && thing->count > 0 && thing->contents.wide == player->writable.wide)
        change_slot(player, player->writable, run_pick(player->run, slot_count(thing)));
}

static void make(struct player *player)
{
    static const size_t counts[] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 3, 4, 40, 0, CELLS_MAX};
    struct run *run = player->run;
    size_t count = counts[run_pick(run, sizeof counts / sizeof *counts)];
    bool frozen = run_one_in(run, 8);
    bool wide = run_one_in(run, 8);
    sh_status expected = player->actor->flags & SH_READ_ONLY ? SH_INVALID : SH_OK;
    if (run->model->thing_count == THINGS_MAX || !is_worth_trying(player, expected))
        return;
    sh_ref ref;
    void *bytes = sh_new(player_txn(player), cell_type(frozen, wide), count, &ref);
    if (!succeeded(player, expected))
        return;
    thing_id id = model_new(run->model, player->actor, count, frozen, wide);
    player->writable = (struct cells){id, wide, 0, count, bytes};
    for (size_t slot = 0; slot < slot_count(thing_of(player, id)); slot++)
        change_slot(player, player->writable, slot);
    learn(player, (struct known){id, ref});
}

static void read_whole(struct player *player)
{
    struct access access;
    if (!choose(player, HOLD_READ, run_one_in(player->run, 24), &access))
        return;
    const void *bytes = sh_read(player_txn(player), access.type, access.target.ref);
    if (!was_granted(player, &access))
        return;
    struct cells cells = {access.target.id, access.wide, 0, access.thing->count, bytes};
    inspect(player, cells);
    if (cells.count > 0 && (!player->readable.bytes || run_one_in(player->run, 8)))
        player->readable = cells;
}

/* An old pointer may show either version, so only what never changes is checked. */
static void look_again(struct player *player)
{
    struct cells cells = player->readable;
    if (cells.bytes)
        CHECK_EQUAL(cells.id, cell_get(cells, cells.count - 1).id);
}

static void write_whole(struct player *player)
{
    struct access access;
    if (!choose(player, HOLD_WRITE, run_one_in(player->run, 32), &access))
        return;
    void *bytes = sh_write(player_txn(player), access.type, access.target.ref);
    if (!was_granted(player, &access))
        return;
    player->writable = (struct cells){access.target.id, access.wide, 0, access.thing->count, bytes};
    inspect(player, player->writable);
    assign(player);
}

/* Loads the elements from one slot to another, and may store them again with those two changed. */
static void move_range(struct player *player, enum hold hold)
{
    static struct cell buffer[CELLS_MAX];
    struct access access;
    if (!choose(player, hold, false, &access) || access.thing->count == 0)
        return;
    sh_txn *txn = player_txn(player);
    size_t last = run_pick(player->run, slot_count(access.thing));
    size_t first = run_pick(player->run, last + 1);
    struct cells cells = {access.target.id, access.wide, slot_index(access.thing, first), 0,
                          buffer};
    cells.count = slot_index(access.thing, last) + 1 - cells.first;
    if (hold == HOLD_WRITE && access.expected != SH_OK)
        sh_store(txn, access.type, access.target.ref, 0, 0, buffer);
    else
        sh_load(txn, access.type, access.target.ref, cells.first, cells.count, buffer);
    if (!was_granted(player, &access))
        return;
    inspect(player, cells);
    if (hold != HOLD_WRITE)
        return;
    change_slot(player, cells, first);
    change_slot(player, cells, last);
    CHECK_OK(sh_store(txn, access.type, access.target.ref, cells.first, cells.count, buffer));
}

static void load(struct player *player)
{
    move_range(player, HOLD_READ);
}

static void store(struct player *player)
{
    move_range(player, HOLD_WRITE);
}

static void ask(struct player *player)
{
    sh_txn *txn = player_txn(player);
    struct known a = any_target(player);
    struct known b = any_target(player);
    const struct thing *thing = thing_of(player, a.id);
    CHECK_EQUAL(a.id == b.id, sh_same(txn, a.ref, b.ref));
    CHECK_EQUAL(thing->count, sh_count(txn, a.ref));
    CHECK_EQUAL(thing->frozen, sh_is_type(txn, cell_type(true, false), a.ref));
    CHECK_OK(sh_txn_status(txn));
}

static void use_root(struct player *player, enum hold hold)
{
    sh_area area = run_one_in(player->run, 2) ? SH_STABLE : SH_VOLATILE;
    size_t index = run_pick(player->run, ROOTS);
    thing_id root = model_root(area, index);
    sh_status expected = predict(player, root, hold, false);
    struct known value = any_target(player);
    if (!is_worth_trying(player, expected))
        return;
    if (hold == HOLD_WRITE)
        sh_root_set(player_txn(player), area, root_name(index), value.ref);
    else
        sh_root_get(player_txn(player), area, root_name(index), &value.ref);
    if (!succeeded(player, expected))
        return;
    model_lock(player->run->model, player->actor, root, hold);
    thing_id *id = &thing_of(player, root)->contents.slots[0].left;
    if (hold == HOLD_WRITE)
        *id = value.id;
    else
        learn(player, (struct known){*id, value.ref});
}

static void get_a_root(struct player *player)
{
    use_root(player, HOLD_READ);
}

static void set_a_root(struct player *player)
{
    if (player->known.count > 0)
        use_root(player, HOLD_WRITE);
}

static void keep(struct player *player)
{
    struct run *run = player->run;
    struct kept *kept = &run->model->handles[run_pick(run, HANDLES)];
    struct known target = any_target(player);
    CHECK_OK(sh_handle_release(run->heap, kept->handle));
    *kept = (struct kept){.id = target.id};
    CHECK_OK(sh_handle_new(player_txn(player), target.ref, &kept->handle));
    if (thing_of(player, target.id)->origin.maker)
        kept->origin = model_origin(run->model, player->actor);
}

static void use_handle(struct player *player)
{
    const struct kept *kept = &player->run->model->handles[run_pick(player->run, HANDLES)];
    bool is_usable = kept->handle.bits != 0 && !kept->origin.aborted &&
                     (!kept->origin.maker || kept->origin.maker == player->actor);
    sh_status expected = is_usable ? SH_OK : SH_INVALID;
    sh_ref ref;
    if (!is_worth_trying(player, expected))
        return;
    sh_handle_get(player_txn(player), kept->handle, &ref);
    if (succeeded(player, expected))
        learn(player, (struct known){kept->id, ref});
}

void player_call(struct player *player)
{
    /* A call is listed once for each share of the turns that it gets. */
    static void (*const calls[])(struct player *) = {
        make,        make,        make,   read_whole, read_whole, read_whole, write_whole, ask,
        write_whole, write_whole, store,  store,      store,      load,       look_again,  keep,
        set_a_root,  get_a_root,  assign, assign,     get_a_root, use_handle, use_handle};
    if (player->known.count < 2 && !run_one_in(player->run, 4))
        get_a_root(player);
    else
        calls[run_pick(player->run, sizeof calls / sizeof *calls)](player);
}
