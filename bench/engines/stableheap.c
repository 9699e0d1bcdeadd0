/* stableheap, through its public calls, with one object for each record.
 *
 * A failed call dooms its transaction, so most results are left to the commit to report.
 */
#include "../engine.h"

#include <inttypes.h>
#include <stableheap.h>
#include <string.h>

enum {
    SHELF_SLOTS = 1024,
    LOAD_PARTS = 200000 /* in one transaction, which holds its new objects in memory */
};

/* The bank's records never come or go, so they are found through immutable arrays, which need no
 * locks: a root array of shelves. Branches come first, then tellers, then accounts. */
struct slot {
    sh_ref ref;
};

struct holder {
    int64_t amount;
    sh_ref history; /* of a branch, newest first */
    uint32_t id;
    char filler[BALANCE_FILLER_BYTES - sizeof(sh_ref)];
};

struct history {
    sh_ref previous;
    struct transfer row;
};

struct node {
    sh_ref links[LINK_COUNT];
    struct part_facts facts;
};

struct value {
    uint64_t number;
};

static const sh_field slot_fields[] = {SH_FIELD(struct slot, ref)};
static const sh_field holder_fields[] = {
    SH_FIELD(struct holder, amount),
    SH_FIELD(struct holder, history),
    SH_FIELD(struct holder, id),
    SH_FIELD(struct holder, filler),
};
static const sh_field history_fields[] = {
    SH_FIELD(struct history, previous),
    SH_FIELD(struct history, row.ids),
    SH_FIELD(struct history, row.amount),
    SH_FIELD(struct history, row.filler),
};
static const sh_field node_fields[] = {
    SH_FIELD(struct node, links),       SH_FIELD(struct node, facts.id),
    SH_FIELD(struct node, facts.x),     SH_FIELD(struct node, facts.y),
    SH_FIELD(struct node, facts.built), SH_FIELD(struct node, facts.link_lengths),
    SH_FIELD(struct node, facts.kind),  SH_FIELD(struct node, facts.link_kinds),
};
static const sh_field value_fields[] = {SH_FIELD(struct value, number)};

static const sh_type slot_type = SH_IMMUTABLE_TYPE("slot", struct slot, slot_fields);
static const sh_type holder_type = SH_TYPE("holder", struct holder, holder_fields);
static const sh_type history_type = SH_IMMUTABLE_TYPE("history", struct history, history_fields);
static const sh_type node_type = SH_TYPE("part", struct node, node_fields);
static const sh_type value_type = SH_IMMUTABLE_TYPE("value", struct value, value_fields);

static const uint32_t first_slots[LEDGER_COUNT] = {BRANCH_COUNT + TELLER_COUNT, BRANCH_COUNT, 0};

static const struct setup *setup;
static sh_heap *heap;
static unsigned sync_flag;

static _Noreturn void fail(void)
{
    die("stableheap: %s", sh_last_error());
}

static inline void check(sh_status status)
{
    if (status != SH_OK)
        fail();
}

static inline void *need(const void *object)
{
    if (!object)
        fail();
    return (void *)object;
}

/* Each workload has one root. */
static sh_txn *begin(unsigned flags, sh_ref *root)
{
    sh_txn *txn;
    check(sh_begin(heap, flags, &txn));
    check(sh_root_get(txn, SH_STABLE, "data", root));
    return txn;
}

static void open_store(const struct setup *given)
{
    setup = given;
    sync_flag = setup->mode == MODE_DURABLE ? 0 : SH_NO_SYNC;
    char options[64];
    snprintf(options, sizeof options, "cache-size=%" PRIu64, setup->cache_bytes);
    check(sh_open(setup->dir, setup->default_settings ? NULL : options, &heap));
    if (setup->mode != MODE_LOAD || setup->workload == BANK)
        return;
    sh_ref root;
    sh_txn *txn = begin(0, &root);
    check(setup->workload == MAP ? sh_map_new(txn, &root) : sh_vector_new(txn, &root));
    sh_root_set(txn, SH_STABLE, "data", root);
    check(sh_commit(txn));
}

static void flush(void)
{
    check(sh_sync(heap));
}

static void close_store(void)
{
    check(sh_close(heap));
}

/* ---- Debit-credit ---- */

static enum ledger ledger_at(uint32_t slot)
{
    if (slot >= first_slots[ACCOUNTS])
        return ACCOUNTS;
    return slot >= first_slots[TELLERS] ? TELLERS : BRANCHES;
}

static sh_ref shelf_make(sh_txn *txn, uint32_t first, uint32_t end)
{
    sh_ref shelf;
    uint32_t count = end - first < SHELF_SLOTS ? end - first : SHELF_SLOTS;
    struct slot *slots = need(sh_new(txn, &slot_type, count, &shelf));
    for (uint32_t i = 0; i < count; i++) {
        struct balance balance = balance_make(first + i - first_slots[ledger_at(first + i)]);
        struct holder *holder = need(sh_new(txn, &holder_type, 1, &slots[i].ref));
        holder->id = balance.id;
        memcpy(holder->filler, balance.filler, sizeof holder->filler);
    }
    return shelf;
}

/* Each transaction adds a few shelves, under a longer copy of the root array. */
static void load_bank(void)
{
    enum { SHELVES_AT_ONCE = 8 };
    uint32_t end = first_slots[ACCOUNTS] + setup->count;
    uint32_t shelf_count = (end + SHELF_SLOTS - 1) / SHELF_SLOTS;
    for (uint32_t done = 0; done < shelf_count;) {
        sh_ref old, root;
        sh_txn *txn = begin(SH_LOCK_HEAP | SH_NO_SYNC, &old);
        uint32_t count =
            shelf_count - done < SHELVES_AT_ONCE ? shelf_count : done + SHELVES_AT_ONCE;
        struct slot *shelves = need(sh_new(txn, &slot_type, count, &root));
        if (done > 0)
            sh_load(txn, &slot_type, old, 0, done, shelves);
        for (; done < count; done++)
            shelves[done].ref = shelf_make(txn, done * SHELF_SLOTS, end);
        sh_root_set(txn, SH_STABLE, "data", root);
        check(sh_commit(txn));
    }
}

static sh_ref holder_at(sh_txn *txn, const struct slot *shelves, uint32_t slot)
{
    const struct slot *slots = need(sh_read(txn, &slot_type, shelves[slot / SHELF_SLOTS].ref));
    return slots[slot % SHELF_SLOTS].ref;
}

static sh_status transfer_body(sh_txn *txn, void *argument)
{
    const struct transfer *row = argument;
    sh_ref root, entry;
    sh_root_get(txn, SH_STABLE, "data", &root);
    const struct slot *shelves = sh_read(txn, &slot_type, root);
    struct history *history = sh_new(txn, &history_type, 1, &entry);
    if (!history)
        return sh_txn_status(txn);
    history->row = *row;

    struct holder *holder = NULL;
    for (size_t i = 0; i < LEDGER_COUNT; i++) {
        holder = sh_write(txn, &holder_type, holder_at(txn, shelves, first_slots[i] + row->ids[i]));
        if (!holder)
            return sh_txn_status(txn);
        holder->amount += row->amount;
    }
    history->previous = holder->history; /* the last was the branch */
    holder->history = entry;
    return SH_OK;
}

static void transfer(unsigned thread, const struct transfer *row)
{
    (void)thread;
    check(sh_transact(heap, sync_flag, transfer_body, (void *)row));
}

static void audit(struct totals *totals)
{
    sh_ref root;
    sh_txn *txn = begin(SH_READ_ONLY | SH_LOCK_HEAP, &root);
    const struct slot *shelves = need(sh_read(txn, &slot_type, root));
    for (uint32_t slot = 0; slot < first_slots[ACCOUNTS] + setup->count; slot++) {
        const struct holder *holder =
            need(sh_read(txn, &holder_type, holder_at(txn, shelves, slot)));
        totals_add_balance(totals, ledger_at(slot), holder->id, holder->amount);
        for (sh_ref next = holder->history; !sh_is_null(next);) {
            const struct history *history = need(sh_read(txn, &history_type, next));
            totals_add_history(totals, history->row.ids, history->row.amount);
            next = history->previous;
        }
    }
    check(sh_commit(txn));
}

static void start_collection(void)
{
    check(sh_collect_start(heap));
}

static bool is_collecting(void)
{
    uint64_t active;
    check(sh_stat(heap, "gc.active", &active));
    return active;
}

/* ---- OO1: a vector by id, and references between parts ---- */

static sh_ref part_at(sh_txn *txn, sh_ref index, uint32_t id)
{
    sh_ref ref;
    check(sh_vector_get(txn, index, id, &ref));
    return ref;
}

/* Makes a range of parts, with every link but those that lead past its end. */
static void load_range(uint32_t first, uint32_t end)
{
    static struct {
        sh_ref ref;
        struct node *node;
    } made[LOAD_PARTS];
    sh_ref index;
    sh_txn *txn = begin(SH_LOCK_HEAP | SH_NO_SYNC, &index);
    for (uint32_t i = 0; i < end - first; i++) {
        made[i].node = need(sh_new(txn, &node_type, 1, &made[i].ref));
        sh_vector_push(txn, index, made[i].ref);
    }
    for (uint32_t id = first; id < end; id++) {
        struct part part;
        struct node *node = made[id - first].node;
        part_make(id, setup->count, &part);
        node->facts = part.facts;
        for (size_t i = 0; i < LINK_COUNT; i++) {
            uint32_t to = part.links[i];
            if (to < end)
                node->links[i] = to < first ? part_at(txn, index, to) : made[to - first].ref;
        }
    }
    check(sh_commit(txn));
}

static void link_forward(uint32_t first, uint32_t end)
{
    sh_ref index;
    sh_txn *txn = begin(SH_LOCK_HEAP | SH_NO_SYNC, &index);
    for (uint32_t id = first; id < end; id++) {
        struct part part;
        part_make(id, setup->count, &part);
        for (size_t i = 0; i < LINK_COUNT; i++) {
            if (part.links[i] < end)
                continue;
            struct node *node = need(sh_write(txn, &node_type, part_at(txn, index, id)));
            node->links[i] = part_at(txn, index, part.links[i]);
        }
    }
    check(sh_commit(txn));
}

static void load_parts(void)
{
    uint32_t count = setup->count;
    for (uint32_t first = 0; first < count; first += LOAD_PARTS)
        load_range(first, count - first < LOAD_PARTS ? count : first + LOAD_PARTS);
    for (uint32_t first = 0; first + LOAD_PARTS < count; first += LOAD_PARTS)
        link_forward(first, first + LOAD_PARTS);
}

static uint64_t look_up(const uint32_t *ids, size_t count)
{
    sh_ref index;
    sh_txn *txn = begin(SH_READ_ONLY | SH_LOCK_HEAP, &index);
    uint64_t answer = 0;
    for (size_t i = 0; i < count; i++) {
        const struct node *node = need(sh_read(txn, &node_type, part_at(txn, index, ids[i])));
        answer += part_answer(&node->facts);
    }
    check(sh_commit(txn));
    return answer;
}

static uint64_t traverse(unsigned thread, uint32_t first, enum locking locking)
{
    (void)thread;
    sh_ref index;
    sh_txn *txn = begin(SH_READ_ONLY | (locking == LOCK_STORE ? SH_LOCK_HEAP : 0), &index);
    struct visit {
        sh_ref ref;
        unsigned depth;
    } stack[TRAVERSAL_STACK] = {{part_at(txn, index, first), 0}};
    uint64_t answer = 0;
    for (size_t top = 1; top > 0;) {
        struct visit visit = stack[--top];
        const struct node *node = need(sh_read(txn, &node_type, visit.ref));
        answer += part_answer(&node->facts);
        for (size_t i = 0; i < LINK_COUNT && visit.depth < TRAVERSAL_DEPTH; i++)
            stack[top++] = (struct visit){node->links[i], visit.depth + 1};
    }
    check(sh_commit(txn));
    return answer;
}

static void insert(const struct part *parts, size_t count)
{
    sh_ref index, ref;
    sh_txn *txn = begin(SH_LOCK_HEAP | sync_flag, &index);
    for (const struct part *part = parts; part < parts + count; part++) {
        struct node *node = need(sh_new(txn, &node_type, 1, &ref));
        node->facts = part->facts;
        for (size_t i = 0; i < LINK_COUNT; i++)
            node->links[i] = part_at(txn, index, part->links[i]);
        sh_vector_push(txn, index, ref);
    }
    check(sh_commit(txn));
}

/* ---- The map ---- */

static void put(const struct entry *entries, size_t count)
{
    sh_ref map, ref;
    sh_txn *txn = begin(SH_LOCK_HEAP | sync_flag, &map);
    for (size_t i = 0; i < count; i++) {
        struct value *value = need(sh_new(txn, &value_type, 1, &ref));
        value->number = entries[i].value;
        sh_map_put(txn, map, entries[i].key, KEY_BYTES, ref);
    }
    check(sh_commit(txn));
}

static uint64_t number_at(sh_txn *txn, sh_ref ref)
{
    const struct value *value = need(sh_read(txn, &value_type, ref));
    return value->number;
}

static uint64_t get(const struct entry *entries, size_t count)
{
    sh_ref map, ref;
    sh_txn *txn = begin(SH_READ_ONLY | SH_LOCK_HEAP, &map);
    uint64_t answer = 0;
    for (size_t i = 0; i < count; i++) {
        check(sh_map_get(txn, map, entries[i].key, KEY_BYTES, &ref));
        answer += number_at(txn, ref);
    }
    check(sh_commit(txn));
    return answer;
}

static void scan(struct scan *found)
{
    sh_ref map;
    sh_cursor cursor;
    sh_txn *txn = begin(SH_READ_ONLY | SH_LOCK_HEAP, &map);
    for (sh_status status = sh_map_first(txn, map, &cursor); status == SH_OK;
         status = sh_map_next(txn, &cursor))
        scan_add(found, cursor.key, number_at(txn, cursor.value));
    check(sh_commit(txn));
}

const struct engine stableheap_engine = {
    .name = "stableheap",
    .title = "stableheap",
    .version = sh_version,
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
    .put = put,
    .get = get,
    .scan = scan,
    .start_collection = start_collection,
    .is_collecting = is_collecting,
};
