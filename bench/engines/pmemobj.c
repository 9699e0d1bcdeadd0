/* libpmemobj: one object for each record, changed through the reserve and publish calls, whose
 * redo log needs fewer flushes than a pmemobj_tx. It has no map, and no locks of its own.
 *
 * On an ordinary file each flush is an msync. Where commits need not be durable, the library is
 * told that the file is persistent memory with caches that need no flush, so it does neither.
 */
#include "../engine.h"

#include <errno.h>
#include <fcntl.h>
#include <libpmemobj.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { ACCOUNT_LOCK_COUNT = 1024, OBJECT_BYTES = 256 /* at most, with header and slot */ };

/* An index is an array of offsets in the pool. The parts use index 0. */
struct root {
    PMEMoid indexes[LEDGER_COUNT];
    uint64_t part_count;
    uint64_t histories[BRANCH_COUNT]; /* offsets of the newest */
};

struct history {
    uint64_t previous;
    struct transfer row;
};

struct node {
    PMEMoid links[LINK_COUNT];
    struct part_facts facts;
};

static const struct setup *setup;
static char path[PATH_BYTES];
static PMEMobjpool *pool;
static PMEMoid root_oid;
static struct root *root;

/* A branch's lock covers its tellers and its history. */
static pthread_mutex_t account_locks[ACCOUNT_LOCK_COUNT], branch_locks[BRANCH_COUNT];

static void check(bool succeeded)
{
    if (!succeeded)
        die("libpmemobj: %s", pmemobj_errormsg());
}

static inline PMEMoid oid_at(uint64_t offset)
{
    return (PMEMoid){root_oid.pool_uuid_lo, offset};
}

static inline void *object_at(uint64_t offset)
{
    return pmemobj_direct(oid_at(offset));
}

static uint64_t allocate(size_t size_bytes)
{
    PMEMoid oid;
    check(pmemobj_alloc(pool, &oid, size_bytes, 0, NULL, NULL) == 0);
    return oid.off;
}

static void set_environment(enum mode mode)
{
    if (mode == MODE_DURABLE)
        return;
    setenv("PMEM_IS_PMEM_FORCE", "1", 1);
    setenv("PMEM_NO_FLUSH", "1", 1);
    setenv("PMEM_NO_MOVNT", "1", 1);
}

static void open_store(const struct setup *given)
{
    setup = given;
    path_join(path, setup->dir, "pool");
    uint64_t size_bytes = 64 * MIB + (setup->count + setup->added_limit / 2) * OBJECT_BYTES;
    pool = setup->mode == MODE_LOAD ? pmemobj_create(path, "bench", size_bytes, 0600)
                                    : pmemobj_open(path, "bench");
    check(pool != NULL);
    root_oid = pmemobj_root(pool, sizeof *root);
    root = pmemobj_direct(root_oid);
    check(root != NULL);
    for (size_t i = 0; i < ACCOUNT_LOCK_COUNT; i++)
        pthread_mutex_init(&account_locks[i], NULL);
    for (size_t i = 0; i < BRANCH_COUNT; i++)
        pthread_mutex_init(&branch_locks[i], NULL);
}

static void flush(void)
{
    int file = open(path, O_RDWR);
    if (file < 0 || fdatasync(file) != 0)
        die("%s: %s", path, strerror(errno));
    close(file);
}

static void close_store(void)
{
    pmemobj_close(pool);
}

static uint64_t *index_make(size_t place, uint64_t slot_count)
{
    root->indexes[place] = oid_at(allocate(slot_count * sizeof(uint64_t)));
    return pmemobj_direct(root->indexes[place]);
}

/* ---- Debit-credit ---- */

static struct balance *balance_at(size_t ledger, uint32_t id)
{
    const uint64_t *index = pmemobj_direct(root->indexes[ledger]);
    return object_at(index[id]);
}

static void load_bank(void)
{
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        uint32_t count = ledger_count(ledger, setup->count);
        uint64_t *index = index_make(ledger, count);
        for (uint32_t id = 0; id < count; id++) {
            index[id] = allocate(sizeof(struct balance));
            *balance_at(ledger, id) = balance_make(id);
        }
    }
}

static void transfer(unsigned thread, const struct transfer *row)
{
    (void)thread;
    struct pobj_action actions[LEDGER_COUNT + 2];
    PMEMoid entry = pmemobj_reserve(pool, &actions[LEDGER_COUNT], sizeof(struct history), 0);
    check(!OID_IS_NULL(entry));
    uint64_t *newest = &root->histories[row->ids[BRANCHES]];
    pthread_mutex_t *account_lock = &account_locks[row->ids[ACCOUNTS] % ACCOUNT_LOCK_COUNT];
    pthread_mutex_lock(account_lock);
    pthread_mutex_lock(&branch_locks[row->ids[BRANCHES]]);

    struct history *history = pmemobj_direct(entry);
    *history = (struct history){*newest, *row};
    pmemobj_persist(pool, history, sizeof *history);
    pmemobj_set_value(pool, &actions[LEDGER_COUNT + 1], newest, entry.off);
    for (size_t i = 0; i < LEDGER_COUNT; i++) {
        int64_t *amount = &balance_at(i, row->ids[i])->amount;
        pmemobj_set_value(pool, &actions[i], (uint64_t *)amount, (uint64_t)(*amount + row->amount));
    }
    check(pmemobj_publish(pool, actions, COUNT_OF(actions)) == 0);

    pthread_mutex_unlock(&branch_locks[row->ids[BRANCHES]]);
    pthread_mutex_unlock(account_lock);
}

static void audit(struct totals *totals)
{
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        for (uint32_t id = 0; id < ledger_count(ledger, setup->count); id++) {
            const struct balance *balance = balance_at(ledger, id);
            totals_add_balance(totals, ledger, balance->id, balance->amount);
        }
    }
    for (size_t branch = 0; branch < BRANCH_COUNT; branch++)
        for (const struct history *history = object_at(root->histories[branch]); history;
             history = object_at(history->previous))
            totals_add_history(totals, history->row.ids, history->row.amount);
}

/* ---- OO1 ---- */

static void node_fill(const uint64_t *index, const struct part *part)
{
    struct node *node = object_at(index[part->facts.id]);
    node->facts = part->facts;
    for (size_t i = 0; i < LINK_COUNT; i++)
        node->links[i] = oid_at(index[part->links[i]]);
}

static void load_parts(void)
{
    uint64_t *index = index_make(0, setup->count + setup->added_limit);
    for (uint32_t id = 0; id < setup->count; id++)
        index[id] = allocate(sizeof(struct node));
    for (uint32_t id = 0; id < setup->count; id++) {
        struct part part;
        part_make(id, setup->count, &part);
        node_fill(index, &part);
    }
    root->part_count = setup->count;
}

static uint64_t look_up(const uint32_t *ids, size_t count)
{
    const uint64_t *index = pmemobj_direct(root->indexes[0]);
    uint64_t answer = 0;
    for (size_t i = 0; i < count; i++) {
        const struct node *node = object_at(index[ids[i]]);
        answer += part_answer(&node->facts);
    }
    return answer;
}

static uint64_t traverse(unsigned thread, uint32_t first, enum locking locking)
{
    (void)thread, (void)locking;
    const uint64_t *index = pmemobj_direct(root->indexes[0]);
    struct visit {
        const struct node *node;
        unsigned depth;
    } stack[TRAVERSAL_STACK] = {{object_at(index[first]), 0}};
    uint64_t answer = 0;
    for (size_t top = 1; top > 0;) {
        struct visit visit = stack[--top];
        answer += part_answer(&visit.node->facts);
        for (size_t i = 0; i < LINK_COUNT && visit.depth < TRAVERSAL_DEPTH; i++)
            stack[top++] = (struct visit){pmemobj_direct(visit.node->links[i]), visit.depth + 1};
    }
    return answer;
}

/* Slots past the count are nobody's, so they need no log. One msync covers all the new parts. */
static void insert(const struct part *parts, size_t count)
{
    struct pobj_action actions[INSERT_COUNT + 1];
    uint64_t *index = pmemobj_direct(root->indexes[0]);
    uint64_t lowest = UINT64_MAX, highest = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t offset = pmemobj_reserve(pool, &actions[i], sizeof(struct node), 0).off;
        check(offset != 0);
        index[parts[i].facts.id] = offset;
        node_fill(index, &parts[i]);
        lowest = offset < lowest ? offset : lowest;
        highest = offset > highest ? offset : highest;
    }
    pmemobj_flush(pool, object_at(lowest), highest - lowest + sizeof(struct node));
    pmemobj_persist(pool, &index[root->part_count], count * sizeof *index);
    pmemobj_set_value(pool, &actions[count], &root->part_count, root->part_count + count);
    check(pmemobj_publish(pool, actions, count + 1) == 0);
}

const struct engine pmemobj_engine = {
    .name = "pmemobj",
    .title = "libpmemobj",
    .is_peer = true,
    .has_fixed_size = true,
    .lacks_read_locks = true,
    .unsynced_is_unsafe = true,
    .set_environment = set_environment,
    .open = open_store,
    .flush = flush,
    .close = close_store,
    .load_bank = load_bank,
    .transfer = transfer,
    .audit = audit,
    .load_parts = load_parts,
    .look_up = look_up,
    .traverse = traverse,
    .insert = insert,
};
