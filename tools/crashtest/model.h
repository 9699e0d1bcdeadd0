/* The model: what the heap should hold, worked out only from the calls that were made.
 *
 * An object is known by a number. A version is one value of an object, and a state gives a version
 * for every object. Neither changes once it is made, and each state points to the one before. So a
 * crash has to remember only two states: the last that was acknowledged, and the newest that was
 * asked for. Recovery may give either, or any between them.
 */
#ifndef CRASHTEST_MODEL_H
#define CRASHTEST_MODEL_H

#include "base/alloc.h"
#include "base/crc.h"
#include "crashtest/sim/sim.h"
#include "log/record.h"

typedef uint32_t model_id; /* 0 is null */

/* A root is an object of one reference, with a fixed id. */
enum {
    STABLE_ROOTS = 5,
    VOLATILE_ROOTS = 3,
    FIRST_OBJECT = 1 + STABLE_ROOTS + VOLATILE_ROOTS,
    MAX_OBJECTS = 8192,
    MAX_TXNS = 4,
    MAP_KEYS = 48
};

/* The elements of a map are its possible keys, and one that is null is missing. */
enum kind { KIND_ROOT, KIND_NODES, KIND_REFS, KIND_BYTES, KIND_TEXT, KIND_MAP };

/* How many references, and how many bytes of data, one element has. */
size_t kind_refs(enum kind kind);
size_t kind_data_bytes(enum kind kind);

struct version {
    enum kind kind;
    size_t count;
    model_id *refs;
    uint8_t *data;
    crc_t crc; /* of both */
};

struct write {
    model_id id;
    const struct version *version;
};

/* A transaction's writes, in order. The last write to an object is the one that counts. */
struct writes {
    struct write *items;
    size_t count, capacity;
};

#define LSN_UNKNOWN UINT64_MAX

/* Where the log ended before and after the call that brought a state about. */
struct span {
    lsn_t asked, done; /* done is LSN_UNKNOWN unless the call succeeded */
};

/* What is committed and what is prepared, at one moment. */
struct state {
    const struct state *previous;
    uint64_t number;
    uint64_t digest; /* of all that a crash may keep */
    struct span span;
    size_t count;
    const struct version **versions;
    unsigned prepared; /* a bit for each transaction */
    struct writes pending[MAX_TXNS];
};

/* The states that a crash may leave. */
struct outcomes {
    const struct state *oldest, *newest;
};

struct model {
    struct outcomes outcomes; /* the newest is what running transactions see */
    struct state *made;       /* the state that was made last, even if it was taken back */
    model_id next_id;
    uint64_t allocated_bytes;
    ARRAY_OF(void *) memory;
};

void model_init(struct model *model);
void model_free(struct model *model);

/* Zeroed, or a copy of old. Fill it in, and then seal it. */
struct version *version_new(struct model *model, enum kind kind, size_t count);
struct version *version_copy(struct model *model, const struct version *old);
const struct version *version_seal(struct version *version);

/* NULL if there is none. */
const struct version *writes_find(const struct writes *writes, model_id id);
const struct version *state_find(const struct state *state, model_id id);

/* Each makes a newer state. */
void model_commit(struct model *model, const struct writes *writes);
void model_prepare(struct model *model, unsigned txn, const struct writes *writes);
void model_decide(struct model *model, unsigned txn, bool commits);

/* Says where in the log the state that was just made came about. */
void model_set_span(struct model *model, struct span span);

/* The states, up to newest, that the log below cut may give. */
struct outcomes model_at(const struct state *newest, lsn_t cut);

/* Drops the newest state, because the call that was to make it failed. */
void model_take_back(struct model *model);

/* The newest state is durable, so no crash may give an older one. */
void model_acknowledge(struct model *model);

/* Whether a crash could tell the newest state from the one before. */
bool model_changed_stable(const struct model *model);

/* Goes on from a state that a restart has found, without what was volatile. */
void model_restart(struct model *model, const struct state *found);

static inline bool is_volatile_root(model_id id)
{
    return id > STABLE_ROOTS && id < FIRST_OBJECT;
}

#endif
