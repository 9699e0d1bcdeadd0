/* The model's versions and states. All its memory lasts until model_free. */
#include "crashtest/model.h"

#include <stdlib.h>

static const struct {
    size_t refs, data_bytes;
} elements[] = {[KIND_ROOT] = {1, 0},  [KIND_NODES] = {2, 8}, [KIND_REFS] = {1, 0},
                [KIND_BYTES] = {0, 1}, [KIND_TEXT] = {0, 1},  [KIND_MAP] = {1, 0}};

size_t kind_refs(enum kind kind)
{
    return elements[kind].refs;
}

size_t kind_data_bytes(enum kind kind)
{
    return elements[kind].data_bytes;
}

static void *allocate(struct model *model, size_t size_bytes)
{
    void *memory = sim_allocate(size_bytes);
    SIM_PUSH(&model->memory, memory);
    model->allocated_bytes += size_bytes;
    return memory;
}

static size_t content_bytes(enum kind kind, size_t count)
{
    return count * (kind_refs(kind) * sizeof(model_id) + kind_data_bytes(kind));
}

struct version *version_new(struct model *model, enum kind kind, size_t count)
{
    struct version *version = allocate(model, sizeof *version + content_bytes(kind, count));
    model_id *refs = (model_id *)(version + 1);
    *version = (struct version){kind, count, refs, (uint8_t *)(refs + count * kind_refs(kind)), 0};
    return version;
}

struct version *version_copy(struct model *model, const struct version *old)
{
    struct version *version = version_new(model, old->kind, old->count);
    memcpy(version->refs, old->refs, content_bytes(old->kind, old->count));
    return version;
}

const struct version *version_seal(struct version *version)
{
    version->crc = crc_extend(0, version->refs, content_bytes(version->kind, version->count));
    return version;
}

const struct version *writes_find(const struct writes *writes, model_id id)
{
    for (size_t i = writes->count; i-- > 0;)
        if (writes->items[i].id == id)
            return writes->items[i].version;
    return NULL;
}

const struct version *state_find(const struct state *state, model_id id)
{
    return id < state->count ? state->versions[id] : NULL;
}

struct walk {
    bool seen[MAX_OBJECTS];
    model_id found[MAX_OBJECTS];
    size_t count;
    uint64_t digest;
};

static void reach(struct walk *walk, model_id id)
{
    if (id != 0 && !walk->seen[id]) {
        walk->seen[id] = true;
        walk->found[walk->count++] = id;
    }
}

static void add_version(struct walk *walk, model_id id, unsigned owner,
                        const struct version *version)
{
    if (!version)
        return;
    struct chance hash = {((uint64_t)id * (MAX_TXNS + 1) + owner) << 32 | version->crc};
    walk->digest += chance_next(&hash);
    for (size_t i = 0, count = version->count * kind_refs(version->kind); i < count; i++)
        reach(walk, version->refs[i]);
}

/* Covers what the stable roots reach, whichever way each prepared transaction is decided. */
static uint64_t digest_of(const struct state *state)
{
    static struct walk walk;
    memset(walk.seen, 0, sizeof walk.seen);
    walk.count = 0;
    walk.digest = state->prepared;
    for (model_id id = 1; id <= STABLE_ROOTS; id++)
        reach(&walk, id);
    for (size_t i = 0; i < walk.count; i++) {
        model_id id = walk.found[i];
        add_version(&walk, id, MAX_TXNS, state_find(state, id));
        for (unsigned txn = 0; txn < MAX_TXNS; txn++)
            add_version(&walk, id, txn, writes_find(&state->pending[txn], id));
    }
    return walk.digest;
}

static struct state *derive(struct model *model, const struct state *old)
{
    struct state *state = allocate(model, sizeof *state);
    *state = *old;
    state->previous = old;
    state->number++;
    state->count = model->next_id;
    state->versions = allocate(model, state->count * sizeof(struct version *));
    for (size_t id = 0; id < old->count; id++)
        state->versions[id] = old->versions[id];
    return state;
}

static void make_newest(struct model *model, struct state *state)
{
    state->digest = digest_of(state);
    model->outcomes.newest = model->made = state;
}

static void apply(struct state *state, const struct writes *writes)
{
    for (size_t i = 0; i < writes->count; i++)
        state->versions[writes->items[i].id] = writes->items[i].version;
}

static struct writes keep_writes(struct model *model, const struct writes *writes,
                                 bool with_volatile_roots)
{
    struct writes kept = {allocate(model, writes->count * sizeof(struct write)), 0, writes->count};
    for (size_t i = 0; i < writes->count; i++)
        if (with_volatile_roots || !is_volatile_root(writes->items[i].id))
            kept.items[kept.count++] = writes->items[i];
    return kept;
}

void model_commit(struct model *model, const struct writes *writes)
{
    struct state *state = derive(model, model->outcomes.newest);
    apply(state, writes);
    make_newest(model, state);
}

void model_prepare(struct model *model, unsigned txn, const struct writes *writes)
{
    struct state *state = derive(model, model->outcomes.newest);
    state->prepared |= 1U << txn;
    state->pending[txn] = keep_writes(model, writes, true);
    make_newest(model, state);
}

void model_decide(struct model *model, unsigned txn, bool commits)
{
    struct state *state = derive(model, model->outcomes.newest);
    if (commits)
        apply(state, &state->pending[txn]);
    state->prepared &= ~(1U << txn);
    state->pending[txn] = (struct writes){0};
    make_newest(model, state);
}

void model_set_span(struct model *model, struct span span)
{
    model->made->span = span;
}

struct outcomes model_at(const struct state *newest, lsn_t cut)
{
    while (newest->span.asked >= cut && newest->span.done > cut)
        newest = newest->previous;
    const struct state *oldest = newest;
    while (oldest->span.done > cut)
        oldest = oldest->previous;
    return (struct outcomes){oldest, newest};
}

void model_take_back(struct model *model)
{
    model->outcomes.newest = model->outcomes.newest->previous;
}

void model_acknowledge(struct model *model)
{
    model->outcomes.oldest = model->outcomes.newest;
}

bool model_changed_stable(const struct model *model)
{
    return model->outcomes.newest->digest != model->outcomes.newest->previous->digest;
}

void model_restart(struct model *model, const struct state *found)
{
    struct state *state = derive(model, found);
    for (model_id id = 1; id < FIRST_OBJECT; id++)
        if (is_volatile_root(id) || !state->versions[id])
            state->versions[id] = version_seal(version_new(model, KIND_ROOT, 1));
    for (unsigned txn = 0; txn < MAX_TXNS; txn++)
        state->pending[txn] = keep_writes(model, &found->pending[txn], false);
    make_newest(model, state);
    model_acknowledge(model);
}

void model_init(struct model *model)
{
    static const struct state nothing;
    *model = (struct model){.next_id = FIRST_OBJECT};
    model_restart(model, &nothing);
}

void model_free(struct model *model)
{
    for (size_t i = 0; i < model->memory.count; i++)
        free(model->memory.items[i]);
    free(model->memory.items);
}
