/* Each step makes garbage, allocates, and changes old pages in place. */
#include "backup/ledger.h"

enum {
    SLOTS = 8192,
    SLOT_STRIDE = 977,
    BLOB_NUMBERS = 5000,
    BLOB_EVERY = 16,
    BALLAST_NODES = 3000
};

struct lane {
    int64_t steps;
    sh_ref list, slots, blob;
};

static const sh_field lane_fields[] = {SH_FIELD(struct lane, steps), SH_FIELD(struct lane, list),
                                       SH_FIELD(struct lane, slots), SH_FIELD(struct lane, blob)};
static const sh_type lane_type = SH_TYPE("lane", struct lane, lane_fields);
static const char *const lane_names[LANES] = {"lane 0", "lane 1", "lane 2"};

static size_t list_length(int64_t steps)
{
    return (size_t)(steps % 40);
}

static size_t slot_of(int64_t step)
{
    return (size_t)step * SLOT_STRIDE % SLOTS;
}

static sh_ref new_blob(sh_txn *txn, int64_t step)
{
    sh_ref blob;
    int64_t *numbers = sh_new(txn, &number_type, BLOB_NUMBERS, &blob);
    CHECK(numbers != NULL);
    for (int64_t i = 0; i < BLOB_NUMBERS; i++)
        numbers[i] = step + i;
    return blob;
}

sh_heap *ledger_create(const char *dir, const char *options)
{
    sh_heap *heap = open_heap_in(dir, options);
    sh_txn *txn = begin_txn(heap, 0);
    for (unsigned i = 0; i < LANES; i++) {
        sh_ref ref;
        struct lane *lane = sh_new(txn, &lane_type, 1, &ref);
        CHECK(lane != NULL);
        sh_new(txn, &number_type, SLOTS, &lane->slots);
        lane->blob = new_blob(txn, 0);
        sh_root_set(txn, SH_STABLE, lane_names[i], ref);
    }
    sh_root_set(txn, SH_STABLE, "total", new_node(txn, 0, SH_NULL));
    sh_root_set(txn, SH_STABLE, "ballast", new_list(txn, 0, BALLAST_NODES));
    CHECK_OK(sh_commit(txn));
    return heap;
}

static struct lane *write_lane(sh_txn *txn, unsigned index)
{
    struct lane *lane = sh_write(txn, &lane_type, get_root(txn, SH_STABLE, lane_names[index]));
    CHECK(lane != NULL);
    return lane;
}

void ledger_step(sh_heap *heap, unsigned index, unsigned flags)
{
    sh_txn *txn = begin_txn(heap, flags);
    struct lane *lane = write_lane(txn, index);
    int64_t step = ++lane->steps;
    CHECK_OK(sh_store(txn, &number_type, lane->slots, slot_of(step), 1, &step));
    lane->list = new_list(txn, step, list_length(step));
    if (step % BLOB_EVERY == 0)
        lane->blob = new_blob(txn, step);
    write_node(txn, get_root(txn, SH_STABLE, "total"))->value++;
    CHECK_OK(sh_commit(txn));
}

void ledger_advance(sh_heap *heap, unsigned steps)
{
    for (unsigned i = 0; i < steps; i++)
        ledger_step(heap, i % LANES, SH_NO_SYNC);
    CHECK_OK(sh_sync(heap));
}

sh_txn *ledger_spoil(sh_heap *heap, unsigned index)
{
    sh_txn *txn = begin_txn(heap, 0);
    const struct lane *lane = write_lane(txn, index);
    for (size_t slot = 0; slot < SLOTS; slot += SLOTS / 8)
        CHECK_OK(sh_store(txn, &number_type, lane->slots, slot, 1, &(int64_t){-1}));
    return txn;
}

static int64_t check_lane(sh_txn *txn, unsigned index)
{
    const struct lane *lane = sh_read(txn, &lane_type, get_root(txn, SH_STABLE, lane_names[index]));
    CHECK_OK(sh_txn_status(txn));
    CHECK(lane != NULL);
    check_list(txn, lane->list, lane->steps, list_length(lane->steps));

    int64_t expected[SLOTS] = {0}, found[SLOTS];
    for (int64_t step = 1; step <= lane->steps; step++)
        expected[slot_of(step)] = step;
    CHECK_OK(sh_load(txn, &number_type, lane->slots, 0, SLOTS, found));
    for (size_t slot = 0; slot < SLOTS; slot++)
        CHECK_EQUAL(expected[slot], found[slot]);

    CHECK_OK(sh_load(txn, &number_type, lane->blob, 0, BLOB_NUMBERS, found));
    for (int64_t i = 0; i < BLOB_NUMBERS; i++)
        CHECK_EQUAL(lane->steps - lane->steps % BLOB_EVERY + i, found[i]);
    return lane->steps;
}

int64_t ledger_check(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY | SH_LOCK_HEAP);
    int64_t total = 0;
    for (unsigned i = 0; i < LANES; i++)
        total += check_lane(txn, i);
    CHECK_EQUAL(total, read_node(txn, get_root(txn, SH_STABLE, "total"))->value);
    check_list(txn, get_root(txn, SH_STABLE, "ballast"), 0, BALLAST_NODES);
    CHECK_OK(sh_commit(txn));
    return total;
}

int64_t ledger_check_dir(const char *dir, const char *options)
{
    sh_heap *heap = open_heap_in(dir, options);
    int64_t total = ledger_check(heap);
    close_heap(heap);
    return total;
}
