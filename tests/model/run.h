/* One open heap, driven by random calls and kept in step with the model. */
#ifndef TESTS_MODEL_RUN_H
#define TESTS_MODEL_RUN_H

#include "model/cell.h"

enum { KNOWN_MAX = 24 };

struct acquaintance {
    struct known items[KNOWN_MAX];
    size_t count;
};

/* The program's side of an actor: its handles, references and pointers. */
struct player {
    struct run *run;
    struct actor *actor;
    sh_txn *txns[DEPTH_MAX];
    struct acquaintance known;
    struct cells writable, readable; /* from earlier calls; bytes is NULL if there are none */
    struct cells parents_writable[DEPTH_MAX]; /* good again once the child has ended */
};

struct run {
    sh_heap *heap;
    struct model *model;
    struct prng *prng;
    bool unsynced;             /* a commit with SH_NO_SYNC may not be durable yet */
    struct acquaintance stale; /* from transactions that have ended */
    struct player players[ACTORS];
};

static inline size_t run_pick(struct run *run, size_t bound)
{
    return (size_t)prng_below(run->prng, bound);
}

static inline bool run_one_in(struct run *run, size_t chances)
{
    return run_pick(run, chances) == 0;
}

static inline sh_txn *player_txn(const struct player *player)
{
    return player->txns[player->actor->depth - 1];
}

const char *root_name(size_t index);

/* ---- turns.c ---- */

/* Begins, nests, prepares or ends a transaction, or makes one of the calls below. */
void player_take_turn(struct player *player);

/* Ends the innermost transaction, whose first failure is status, by sh_commit or sh_abort. */
void player_end(struct player *player, sh_status status);

void acquaintance_add(struct run *run, struct acquaintance *list, struct known known);

/* ---- calls.c ---- */

/* One random call on an object, a root or a handle. */
void player_call(struct player *player);

/* ---- audit.c ---- */

/* Compares all that the roots reach, and that nobody has locked, with the model. */
void run_audit(struct run *run);

#endif
