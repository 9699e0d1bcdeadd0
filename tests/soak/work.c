/* A step moves money between two accounts, replaces the oldest of its worker's blobs in a shared
 * map, and hangs a list from a volatile mailbox on an account, which promotes a shared object. */
#include "soak/work.h"

#include <string.h>

enum {
    ACCOUNTS = 256,
    MAILBOXES = 8,
    WINDOW = 96, /* blobs that a worker keeps */
    BLOB_BYTES = 4096,
    LARGE_BLOB_BYTES = 96 * 1024,
    NOTE_NODES = 24
};

struct plan {
    size_t from, to, blob_bytes;
    int64_t amount;
    struct prng contents;
};

static struct plan plan_of(unsigned worker, int64_t step)
{
    struct plan plan = {.contents = {(uint64_t)step * WORKERS + worker}};
    plan.from = prng_below(&plan.contents, ACCOUNTS);
    plan.to = prng_below(&plan.contents, ACCOUNTS);
    plan.amount = (int64_t)prng_below(&plan.contents, 1000);
    plan.blob_bytes =
        prng_below(&plan.contents, step % WINDOW == worker ? LARGE_BLOB_BYTES : BLOB_BYTES);
    return plan;
}

static sh_ref root_of(sh_txn *txn, sh_area area, const char *name)
{
    sh_ref ref;
    sh_root_get(txn, area, name, &ref);
    return ref;
}

static sh_ref element_of(sh_txn *txn, sh_area area, const char *root, size_t index)
{
    sh_ref ref = SH_NULL;
    sh_load(txn, &sh_ref_type, root_of(txn, area, root), index, 1, &ref);
    return ref;
}

static void create_nodes(sh_txn *txn, sh_area area, const char *root, size_t count)
{
    sh_ref array;
    sh_ref *slots = sh_new(txn, &sh_ref_type, count, &array);
    CHECK(slots);
    for (size_t i = 0; i < count; i++)
        slots[i] = new_node(txn, 0, SH_NULL);
    CHECK_OK(sh_root_set(txn, area, root, array));
}

void work_create(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref map;
    create_nodes(txn, SH_STABLE, "accounts", ACCOUNTS);
    create_nodes(txn, SH_STABLE, "steps", WORKERS);
    CHECK_OK(sh_map_new(txn, &map));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "blobs", map));
    CHECK_OK(sh_commit(txn));
}

/* ---- Checks. Each gives up quietly on a deadlock's victim, which is run again. ---- */

static void check_blob(sh_txn *txn, unsigned worker, int64_t step)
{
    static _Thread_local uint8_t expected[LARGE_BLOB_BYTES];
    int64_t key[2] = {worker, step};
    struct plan plan = plan_of(worker, step);
    sh_ref blob;
    CHECK(sh_map_get(txn, root_of(txn, SH_STABLE, "blobs"), key, sizeof key, &blob) !=
          SH_NOT_FOUND);
    size_t size_bytes = sh_count(txn, blob);
    const void *bytes = sh_read(txn, &sh_byte_type, blob);
    if (sh_txn_status(txn) != SH_OK)
        return;
    CHECK_EQUAL(plan.blob_bytes, size_bytes);
    prng_fill(&plan.contents, expected, size_bytes);
    CHECK(memcmp(expected, bytes, size_bytes) == 0);
}

/* The nodes of a note all hold one value. */
static void check_note(sh_txn *txn, sh_ref note)
{
    const struct node *first = sh_read(txn, &node_type, note);
    size_t count = 0;
    for (const struct node *node = first; node; node = sh_read(txn, &node_type, node->next)) {
        CHECK_EQUAL(first->value, node->value);
        count++;
    }
    if (sh_txn_status(txn) == SH_OK)
        CHECK_EQUAL(sh_is_null(note) ? 0 : NOTE_NODES, count);
}

static sh_status audit(sh_txn *txn, void *arg)
{
    struct worker *worker = arg;
    int64_t sum = 0;
    for (size_t i = 0; i < ACCOUNTS; i++) {
        const struct node *account =
            sh_read(txn, &node_type, element_of(txn, SH_STABLE, "accounts", i));
        if (!account)
            return SH_CORRUPT;
        sum += account->value;
        if (prng_below(&worker->prng, 16) == 0)
            check_note(txn, account->next);
    }
    CHECK_EQUAL(0, sum);
    return SH_OK;
}

static sh_status read_own_blob(sh_txn *txn, void *arg)
{
    struct worker *worker = arg;
    int64_t step = worker->step - 1 - (int64_t)prng_below(&worker->prng, WINDOW);
    if (step >= 0)
        check_blob(txn, worker->number, step);
    return SH_OK;
}

static void check_everything(sh_txn *txn, struct ledger *ledger)
{
    int64_t balances[ACCOUNTS] = {0};
    size_t blobs = 0, count;
    for (unsigned worker = 0; worker < WORKERS; worker++) {
        int64_t steps = read_node(txn, element_of(txn, SH_STABLE, "steps", worker))->value;
        if (steps < ledger->acknowledged[worker] || steps > ledger->started[worker])
            FAIL_TEST("worker %u has %lld steps, with %lld acknowledged and %lld started", worker,
                      (long long)steps, (long long)ledger->acknowledged[worker],
                      (long long)ledger->started[worker]);
        ledger->acknowledged[worker] = ledger->started[worker] = steps;
        for (int64_t step = 0; step < steps; step++) {
            struct plan plan = plan_of(worker, step);
            balances[plan.from] -= plan.amount;
            balances[plan.to] += plan.amount;
        }
        for (int64_t step = steps > WINDOW ? steps - WINDOW : 0; step < steps; step++, blobs++)
            check_blob(txn, worker, step);
    }
    CHECK_OK(sh_map_count(txn, root_of(txn, SH_STABLE, "blobs"), &count));
    CHECK_EQUAL(blobs, count);
    for (size_t i = 0; i < ACCOUNTS; i++) {
        const struct node *account = read_node(txn, element_of(txn, SH_STABLE, "accounts", i));
        CHECK_EQUAL(balances[i], account->value);
        check_note(txn, account->next);
    }
}

static void name_prepared(unsigned worker, char name[16])
{
    snprintf(name, 16, "worker %u", worker);
}

void work_recover(sh_heap *heap, struct ledger *ledger)
{
    sh_txn *txn;
    for (unsigned worker = 0; worker < WORKERS; worker++) {
        char name[16];
        name_prepared(worker, name);
        sh_status status = sh_resume_prepared(heap, name, &txn);
        CHECK(status == SH_OK || status == SH_NOT_FOUND);
        if (status == SH_OK)
            CHECK_OK(worker % 2 ? sh_commit(txn) : sh_abort(txn));
    }
    txn = begin_txn(heap, SH_LOCK_HEAP);
    check_everything(txn, ledger);
    create_nodes(txn, SH_VOLATILE, "mailboxes", MAILBOXES);
    CHECK_OK(sh_commit(txn));
}

/* ---- Changes ---- */

static struct node *open_mailbox(sh_txn *txn, struct worker *worker)
{
    size_t index = prng_below(&worker->prng, MAILBOXES);
    return sh_write(txn, &node_type, element_of(txn, SH_VOLATILE, "mailboxes", index));
}

static sh_status post_note(sh_txn *txn, void *arg)
{
    struct worker *worker = arg;
    struct node *mailbox = open_mailbox(txn, worker);
    sh_ref note = SH_NULL;
    for (size_t i = 0; mailbox && i < NOTE_NODES; i++)
        note = new_node(txn, worker->step, note);
    if (mailbox)
        mailbox->next = note;
    return SH_OK;
}

/* The note may be on an account already, or be put on one meanwhile. */
static sh_status change_note(sh_txn *txn, void *arg)
{
    struct node *node = open_mailbox(txn, arg);
    if (node)
        check_note(txn, node->next);
    while (node && (node = sh_write(txn, &node_type, node->next)))
        node->value++;
    return SH_OK;
}

static void replace_blob(sh_txn *txn, const struct worker *worker, struct plan plan)
{
    int64_t key[2] = {worker->number, worker->step};
    sh_ref map = root_of(txn, SH_STABLE, "blobs"), blob;
    void *bytes = sh_new(txn, &sh_byte_type, plan.blob_bytes, &blob);
    if (bytes)
        prng_fill(&plan.contents, bytes, plan.blob_bytes);
    sh_map_put(txn, map, key, sizeof key, blob);
    key[1] -= WINDOW;
    if (key[1] >= 0)
        CHECK(sh_map_delete(txn, map, key, sizeof key) != SH_NOT_FOUND);
}

static sh_status take_step(sh_txn *txn, void *arg)
{
    struct worker *worker = arg;
    struct plan plan = plan_of(worker->number, worker->step);
    const struct node *mailbox =
        sh_read(txn, &node_type, element_of(txn, SH_VOLATILE, "mailboxes", plan.to % MAILBOXES));
    struct node *from =
        sh_write(txn, &node_type, element_of(txn, SH_STABLE, "accounts", plan.from));
    struct node *to = sh_write(txn, &node_type, element_of(txn, SH_STABLE, "accounts", plan.to));
    sh_ref steps = element_of(txn, SH_STABLE, "steps", worker->number);
    struct node counter;
    if (sh_load(txn, &node_type, steps, 0, 1, &counter) != SH_OK)
        return SH_OK;
    CHECK_EQUAL(worker->step, counter.value++);
    sh_store(txn, &node_type, steps, 0, 1, &counter);
    from->value -= plan.amount;
    to->value += plan.amount;
    to->next = mailbox->next;
    replace_blob(txn, worker, plan);
    return SH_OK;
}

static sh_status take_step_and_abort(sh_txn *txn, void *worker)
{
    take_step(txn, worker);
    return SH_BUSY;
}

static sh_status take_step_in_second_child(sh_txn *txn, void *worker)
{
    sh_txn *child;
    for (int i = 0; i < 2 && sh_begin_child(txn, &child) == SH_OK; i++) {
        take_step(child, worker);
        sh_status status = i == 0 ? sh_abort(child) : sh_commit(child);
        if (status != SH_OK)
            return status;
    }
    return SH_OK;
}

static sh_status take_step_in_two_phases(struct worker *worker)
{
    char name[16];
    name_prepared(worker->number, name);
    sh_status status;
    do {
        sh_txn *txn = begin_txn(worker->heap, 0);
        take_step(txn, worker);
        sh_prepare(txn, name);
        status = sh_commit(txn);
    } while (status == SH_DEADLOCK);
    return status;
}

static void advance(struct worker *worker)
{
    uint64_t way = prng_below(&worker->prng, 16);
    unsigned flags = way < 4 ? SH_NO_SYNC : 0;
    worker->ledger->started[worker->number] = worker->step + 1;
    if (way == 4)
        CHECK_OK(take_step_in_two_phases(worker));
    else
        CHECK_OK(sh_transact(worker->heap, flags, way == 5 ? take_step_in_second_child : take_step,
                             worker));
    worker->step++;
    if (flags == 0)
        worker->ledger->acknowledged[worker->number] = worker->step;
}

void work_once(struct worker *worker)
{
    sh_heap *heap = worker->heap;
    uint64_t chance = prng_below(&worker->prng, 1000);
    if (chance < 500)
        advance(worker);
    else if (chance < 550)
        CHECK_STATUS(SH_BUSY, sh_transact(heap, 0, take_step_and_abort, worker));
    else if (chance < 750)
        CHECK_OK(sh_transact(heap, 0, post_note, worker));
    else if (chance < 850)
        CHECK_OK(sh_transact(heap, SH_NO_SYNC, change_note, worker));
    else if (chance < 996)
        CHECK_OK(sh_transact(heap, SH_READ_ONLY, read_own_blob, worker));
    else
        CHECK_OK(sh_transact(heap, SH_READ_ONLY | (chance % 2 ? SH_LOCK_HEAP : 0), audit, worker));
}
