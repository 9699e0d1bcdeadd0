/* Walks a heap and a state of the model side by side. */
#include "crashtest/objects.h"

struct comparison {
    sh_txn *txn;
    const struct state *state;
    unsigned committed;
    sh_ref ref_of[MAX_OBJECTS];
    model_id found[MAX_OBJECTS];
    size_t count;
    sh_ref refs[MAX_REFS];
};

static const struct version *version_of(const struct comparison *comparison, model_id id)
{
    for (unsigned txn = 0; txn < MAX_TXNS; txn++) {
        const struct version *version = writes_find(&comparison->state->pending[txn], id);
        if (version && comparison->committed >> txn & 1)
            return version;
    }
    return state_find(comparison->state, id);
}

static sh_status match_ref(struct comparison *comparison, model_id id, sh_ref ref)
{
    if (sh_is_null(comparison->ref_of[id])) {
        comparison->ref_of[id] = ref;
        comparison->found[comparison->count++] = id;
    } else if (!sh_same(comparison->txn, comparison->ref_of[id], ref)) {
        TRY(sh_txn_status(comparison->txn));
        return FAIL(SH_CORRUPT, "two references to object %u name different objects", id);
    }
    return SH_OK;
}

static sh_status compare_one(struct comparison *comparison, model_id id, struct chance *chance)
{
    struct subject subject = {comparison->txn, id, comparison->ref_of[id],
                              version_of(comparison, id)};
    const struct version *version = subject.version;
    struct access all = {.count = version->count, .by_pointer = chance_percent(chance, 70)};
    const void *elements;
    TRY(object_check(&subject, all, comparison->refs, &elements));
    for (size_t i = 0, count = version->count * kind_refs(version->kind); i < count; i++)
        if (version->refs[i] != 0)
            TRY(match_ref(comparison, version->refs[i], comparison->refs[i]));
    return SH_OK;
}

sh_status objects_compare(sh_txn *txn, const struct state *state, unsigned committed,
                          model_id root_count, struct chance *chance)
{
    static struct comparison comparison;
    while (comparison.count > 0)
        comparison.ref_of[comparison.found[--comparison.count]] = SH_NULL;
    comparison.txn = txn;
    comparison.state = state;
    comparison.committed = committed;
    for (model_id root = 1; root <= root_count; root++)
        comparison.found[comparison.count++] = root;
    for (size_t i = 0; i < comparison.count; i++)
        TRY(compare_one(&comparison, comparison.found[i], chance));
    return SH_OK;
}
