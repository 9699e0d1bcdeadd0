/* What a transaction does between its beginning and its end, to the heap and to the model alike.
 * Every read is checked, and so is that nothing is granted which another transaction has written.
 */
#include "crashtest/run.h"

enum { LIST_MAX_NODES = 700, LONG_COUNT = 16383 /* from here on, an object's header is longer */ };

static sh_ref refs[MAX_REFS];

static sh_txn *txn_of(const struct actor *actor)
{
    return actor->levels[actor->depth - 1].txn;
}

const struct version *work_find(const struct run *run, const struct actor *actor, model_id id)
{
    const struct version *version = writes_find(&actor->writes, id);
    return version ? version : state_find(run->model.outcomes.newest, id);
}

static bool another_has_written(const struct run *run, const struct actor *actor, model_id id)
{
    for (unsigned i = 0; i < MAX_TXNS; i++)
        if (i != actor->index && (writes_find(&run->actors[i].writes, id) ||
                                  writes_find(&run->model.outcomes.newest->pending[i], id)))
            return true;
    return false;
}

/* Checks that no other transaction has written the object, and then returns status, the result of
 * the access. The lock is checked first because a wrongly granted one would be the cause of a wrong
 * value. */
static sh_status check_granted(struct run *run, const struct actor *actor, model_id id,
                               sh_status status)
{
    TRY(sh_txn_status(txn_of(actor)));
    if (another_has_written(run, actor, id))
        return FAIL(SH_CORRUPT, "object %u was granted while another transaction has written it",
                    id);
    run->readers[id] |= (uint8_t)(1U << actor->index);
    return status;
}

static struct known *find_known(struct actor *actor, model_id id)
{
    for (size_t i = 0; i < actor->known_count; i++)
        if (actor->known[i].id == id)
            return &actor->known[i];
    return NULL;
}

static sh_status remember_ref(struct run *run, struct actor *actor, model_id id, sh_ref ref)
{
    const struct known *known = find_known(actor, id);
    if (known && !sh_same(txn_of(actor), known->ref, ref)) {
        TRY(sh_txn_status(txn_of(actor)));
        return FAIL(SH_CORRUPT, "two references to object %u name different objects", id);
    }
    if (id != 0 && !known) {
        size_t at =
            actor->known_count < MAX_KNOWN ? actor->known_count++ : run_below(run, MAX_KNOWN);
        actor->known[at] = (struct known){.id = id, .ref = ref};
    }
    return SH_OK;
}

/* Picks a reference that the actor knows. It favours the latest, so that walks go deep and new
 * objects get linked. */
static struct known pick_known(struct run *run, const struct actor *actor)
{
    if (actor->known_count == 0)
        return (struct known){0};
    size_t among = run_percent(run, 50) ? min_u64(actor->known_count, 2) : actor->known_count;
    return actor->known[actor->known_count - 1 - run_below(run, among)];
}

static struct subject pick_subject(struct run *run, const struct actor *actor,
                                   unsigned root_percent)
{
    struct known known = pick_known(run, actor);
    if (known.id == 0 || run_percent(run, root_percent)) {
        bool is_volatile = run_percent(run, run->plan->volatile_percent);
        known = (struct known){.id = is_volatile ? STABLE_ROOTS + 1 : 1};
        known.id += (model_id)run_below(run, is_volatile ? VOLATILE_ROOTS : STABLE_ROOTS);
    }
    return (struct subject){txn_of(actor), known.id, known.ref, work_find(run, actor, known.id)};
}

static struct access pick_access(struct run *run, const struct version *version)
{
    struct access access = {.count = version->count};
    access.by_pointer = run_percent(run, 50);
    access.other_shape = run_percent(run, run->plan->reshape_percent);
    if (version->count > 1 && run_percent(run, 80)) {
        access.first = run_below(run, version->count);
        access.count = version->count - access.first;
        access.count = 1 + run_below(run, min_u64(access.count, run_percent(run, 70) ? 4 : 40000));
    }
    return access;
}

static sh_status read_something(struct run *run, struct actor *actor)
{
    struct subject subject = pick_subject(run, actor, 25);
    if (another_has_written(run, actor, subject.id) && run_percent(run, 93))
        return SH_OK;
    struct access access = pick_access(run, subject.version);
    const void *elements;
    TRY(check_granted(run, actor, subject.id, object_check(&subject, access, refs, &elements)));
    struct known *known = find_known(actor, subject.id);
    if (known && elements)
        *known = (struct known){subject.id, subject.ref, elements, access, subject.version};

    size_t per_element = kind_refs(subject.version->kind), count = access.count * per_element;
    const model_id *ids = subject.version->refs + access.first * per_element;
    for (size_t i = 0, start = run_below(run, count), remembered = 0; i < count && remembered < 3;
         i++) {
        size_t slot = (start + i) % count;
        remembered += ids[slot] != 0;
        if (ids[slot] != 0)
            TRY(remember_ref(run, actor, ids[slot], refs[slot]));
    }
    return SH_OK;
}

/* Checks that a pointer from an earlier sh_read still gives the same data, whatever the collector
 * and the cache have done since. */
static sh_status read_again(struct run *run, struct actor *actor)
{
    struct known known = pick_known(run, actor);
    if (!known.elements || work_find(run, actor, known.id) != known.version)
        return SH_OK;
    struct subject subject = {txn_of(actor), known.id, known.ref, known.version};
    return object_check_data(&subject, known.access, known.elements);
}

static void fill_data(struct run *run, uint8_t *data, size_t size_bytes)
{
    for (size_t at = 0; at < size_bytes; at += sizeof(uint64_t)) {
        uint64_t word = chance_next(&run->chance);
        memcpy(data + at, &word, min_u64(sizeof word, size_bytes - at));
    }
}

/* Fills the accessed part of a version with random data and references, and sets the array refs to
 * match. A blind write replaces every reference. Otherwise refs already holds the old ones, and
 * only some change. */
static void fill(struct run *run, const struct actor *actor, struct version *version,
                 struct access access, bool blind)
{
    size_t data_bytes = kind_data_bytes(version->kind), per_element = kind_refs(version->kind);
    size_t count = access.count * per_element;
    model_id *ids = version->refs + access.first * per_element;
    fill_data(run, version->data + access.first * data_bytes, access.count * data_bytes);
    if (blind) {
        memset(ids, 0, count * sizeof *ids);
        memset(refs, 0, count * sizeof *refs);
    }
    for (size_t left = count == 0 ? 0 : 1 + run_below(run, min_u64(2 * count, 60)); left-- > 0;) {
        size_t slot = run_below(run, count);
        struct known known = run_percent(run, 92) ? pick_known(run, actor) : (struct known){0};
        ids[slot] = known.id;
        refs[slot] = known.ref;
    }
}

static sh_status write_something(struct run *run, struct actor *actor)
{
    struct subject subject = pick_subject(run, actor, 20);
    bool conflicts = another_has_written(run, actor, subject.id) ||
                     (run->readers[subject.id] & ~(1U << actor->index)) != 0;
    if (subject.version->kind == KIND_TEXT || (conflicts && run_percent(run, 93)) ||
        (subject.id < FIRST_OBJECT && actor->known_count == 0 && run_percent(run, 95)))
        return SH_OK;

    struct access access = pick_access(run, subject.version);
    bool blind = run_percent(run, 40);
    const void *elements;
    if (!blind)
        TRY(check_granted(run, actor, subject.id, object_check(&subject, access, refs, &elements)));
    struct version *version = version_copy(&run->model, subject.version);
    fill(run, actor, version, access, blind);
    subject.version = version_seal(version);
    TRY(check_granted(run, actor, subject.id, object_put(&subject, access, refs)));
    SIM_PUSH(&actor->writes, ((struct write){subject.id, version}));
    return SH_OK;
}

static size_t draw_count(struct run *run, enum kind kind)
{
    static const struct {
        size_t least, small, large;
    } counts[] = {[KIND_NODES] = {1, 2, 2500},
                  [KIND_REFS] = {0, 10, 5000},
                  [KIND_BYTES] = {0, 300, 120000},
                  [KIND_TEXT] = {1, 40, 20000},
                  [KIND_MAP] = {MAP_KEYS, 0, 0}};
    if (!run_percent(run, run->plan->large_percent))
        return counts[kind].least + run_below(run, counts[kind].small);
    if ((kind == KIND_REFS || kind == KIND_BYTES) && run_percent(run, 10))
        return LONG_COUNT - 1 + run_below(run, 3);
    return counts[kind].least + run_below(run, counts[kind].large);
}

static sh_status add_object(struct run *run, struct actor *actor, struct version *version,
                            struct known *made)
{
    struct subject subject = {txn_of(actor), run->model.next_id++, SH_NULL, version_seal(version)};
    TRY(object_new(&subject, run_percent(run, run->plan->reshape_percent), refs));
    SIM_PUSH(&actor->writes, ((struct write){subject.id, version}));
    *made = (struct known){.id = subject.id, .ref = subject.ref};
    return SH_OK;
}

static sh_status make_something(struct run *run, struct actor *actor)
{
    static const enum kind kinds[] = {KIND_NODES, KIND_NODES, KIND_NODES, KIND_NODES, KIND_NODES,
                                      KIND_NODES, KIND_NODES, KIND_REFS,  KIND_REFS,  KIND_REFS,
                                      KIND_BYTES, KIND_BYTES, KIND_BYTES, KIND_TEXT,  KIND_MAP};
    enum kind kind = kinds[run_below(run, COUNT_OF(kinds))];
    struct version *version = version_new(&run->model, kind, draw_count(run, kind));
    fill(run, actor, version, (struct access){.count = version->count}, true);
    for (size_t i = 0; kind == KIND_TEXT && i < version->count; i++)
        version->data[i] = i + 1 < version->count ? (uint8_t)('a' + version->data[i] % 26) : 0;

    struct known made;
    TRY(add_object(run, actor, version, &made));
    return remember_ref(run, actor, made.id, made.ref);
}

/* Many small objects, so that a collection takes many steps. */
static sh_status make_list(struct run *run, struct actor *actor)
{
    struct known head = pick_known(run, actor);
    for (size_t left = run_below(run, run->plan->large_percent ? LIST_MAX_NODES : 40);
         left > 0 && run->model.next_id < MAX_OBJECTS; left--) {
        struct version *version = version_new(&run->model, KIND_NODES, 1);
        fill(run, actor, version, (struct access){.count = 1}, true);
        version->refs[0] = head.id;
        refs[0] = head.ref;
        TRY(add_object(run, actor, version, &head));
    }
    return remember_ref(run, actor, head.id, head.ref);
}

/* A handle gives an object without a lock, so one transaction can promote what another changes. */
static sh_status use_handle(struct run *run, struct actor *actor)
{
    struct held_handle *held = &run->handles[run_below(run, MAX_HANDLES)];
    if (held->maker && held->maker != actor)
        return SH_OK;
    if (held->id != 0 && run_percent(run, 70)) {
        sh_ref ref;
        TRY(sh_handle_get(txn_of(actor), held->handle, &ref));
        return remember_ref(run, actor, held->id, ref);
    }
    struct known known = pick_known(run, actor);
    TRY(sh_handle_release(run->heap, held->handle));
    *held = (struct held_handle){0};
    if (known.id != 0) {
        TRY(sh_handle_new(txn_of(actor), known.ref, &held->handle));
        held->id = known.id;
        held->maker = actor;
    }
    return SH_OK;
}

sh_status work_step(struct run *run, struct actor *actor, enum step step)
{
    static sh_status (*const steps[])(struct run *, struct actor *) = {
        [STEP_READ] = read_something, [STEP_WRITE] = write_something, [STEP_NEW] = make_something,
        [STEP_NEW_LIST] = make_list,  [STEP_HANDLE] = use_handle,     [STEP_REREAD] = read_again};
    bool may_write = !(actor->flags & SH_READ_ONLY) && run->model.next_id < MAX_OBJECTS;
    return steps[may_write || step == STEP_REREAD ? step : STEP_READ](run, actor);
}
