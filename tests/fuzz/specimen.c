/* Makes each specimen once, through the public calls, and hands out copies. */
#include "fuzz/specimen.h"

#include "api/engine.h"

#define DISK_BYTES (16 * MIB)

static const sh_field cell_fields[] = {SH_FIELD(struct cell, value), SH_FIELD(struct cell, weight),
                                       SH_FIELD(struct cell, next)};
static const sh_field wide_cell_fields[] = {
    SH_FIELD(struct wide_cell, next), SH_FIELD(struct wide_cell, extra),
    SH_FIELD(struct wide_cell, value), SH_FIELD(struct wide_cell, weight)};

const sh_type cell_type = SH_TYPE("cell", struct cell, cell_fields);
const sh_type wide_cell_type = SH_TYPE("cell", struct wide_cell, wide_cell_fields);

size_t specimen_key(unsigned number, char key[SH_KEY_MAX_BYTES])
{
    static const int widths[] = {3, 20, 60, 70};
    return (size_t)snprintf(key, SH_KEY_MAX_BYTES, "key%03u%0*u", number,
                            widths[number % COUNT_OF(widths)], number);
}

static sh_txn *begin(sh_heap *heap)
{
    sh_txn *txn;
    MUST(sh_begin(heap, 0, &txn));
    return txn;
}

static sh_ref root(sh_txn *txn, sh_area area, const char *name)
{
    sh_ref ref;
    MUST(sh_root_get(txn, area, name, &ref));
    return ref;
}

static sh_ref new_cell(sh_txn *txn, int32_t value, sh_ref next)
{
    sh_ref ref;
    struct cell *cell = sh_new(txn, &cell_type, 1, &ref);
    REQUIRE(cell);
    *cell = (struct cell){value, 1.5F, next};
    return ref;
}

static void add_map(sh_txn *txn, const char *name, unsigned key_count, sh_ref value)
{
    sh_ref map;
    char key[SH_KEY_MAX_BYTES];
    sh_map_new(txn, &map);
    for (unsigned i = 0; i < key_count; i++)
        sh_map_put(txn, map, key, specimen_key(i, key), value);
    sh_root_set(txn, SH_STABLE, name, map);
}

static void add_arrays(sh_txn *txn, sh_ref list)
{
    sh_ref vector, blob, fan, text;
    sh_vector_new(txn, &vector);
    for (unsigned i = 0; i < VECTOR_ITEMS; i++)
        sh_vector_push(txn, vector, i % 512 == 0 ? list : SH_NULL);
    sh_root_set(txn, SH_STABLE, "vector", vector);

    sh_ref *refs = sh_new(txn, &sh_ref_type, FAN_REFS, &fan);
    for (int32_t i = 0; refs && i < FAN_REFS; i += 700)
        refs[i] = new_cell(txn, i, list);
    sh_root_set(txn, SH_STABLE, "fan", fan);
    sh_new(txn, &sh_byte_type, BLOB_BYTES, &blob);
    sh_root_set(txn, SH_STABLE, "blob", blob);
    sh_new_string(txn, "<some \"text\">", &text);
    sh_root_set(txn, SH_STABLE, "text", text);
}

static void populate(sh_heap *heap)
{
    static const char *const cells[] = {"shapes", "doubt", "loser"};
    sh_txn *txn = begin(heap);
    sh_ref list = SH_NULL;
    for (int32_t i = 0; i < LIST_CELLS; i++)
        list = new_cell(txn, i, list);
    sh_root_set(txn, SH_STABLE, "list", list);
    for (size_t i = 0; i < COUNT_OF(cells); i++)
        sh_root_set(txn, SH_STABLE, cells[i], new_cell(txn, 7, list));
    add_map(txn, "map", MAP_KEYS, list);
    add_map(txn, "small map", 2, list);
    add_arrays(txn, list);
    MUST(sh_commit(txn));

    txn = begin(heap);
    REQUIRE(sh_write(txn, &wide_cell_type, root(txn, SH_STABLE, "shapes")));
    MUST(sh_commit(txn));
}

/* Logs an update at once, whose old value holds a reference. */
static void store_cell(sh_txn *txn, const char *name, int32_t value)
{
    struct cell cell = {value, 2.5F, root(txn, SH_STABLE, "text")};
    MUST(sh_store(txn, &cell_type, root(txn, SH_STABLE, name), 0, 1, &cell));
}

/* Leaves a transaction in doubt, and gives one that is to be undone. */
static sh_txn *leave_unfinished(sh_heap *heap)
{
    sh_txn *txn = begin(heap);
    store_cell(txn, "doubt", 1);
    store_cell(txn, "doubt", 2);
    MUST(sh_prepare(txn, "in doubt"));

    txn = begin(heap);
    store_cell(txn, "loser", 3);
    return txn;
}

/* An abort, and the promotion of an object that another transaction has changed. */
static void work(sh_heap *heap, sh_txn *loser)
{
    sh_txn *txn = begin(heap);
    sh_root_set(txn, SH_VOLATILE, "shared", new_cell(txn, 4, SH_NULL));
    MUST(sh_commit(txn));
    MUST(sh_store(loser, &cell_type, root(loser, SH_VOLATILE, "shared"), 0, 1,
                  &(struct cell){.value = 5}));
    txn = begin(heap);
    sh_root_set(txn, SH_STABLE, "promoted", root(txn, SH_VOLATILE, "shared"));
    MUST(sh_commit(txn));

    txn = begin(heap);
    MUST(sh_store(txn, &sh_byte_type, root(txn, SH_STABLE, "blob"), 16001, 5, "bytes"));
    MUST(sh_abort(txn));
    store_cell(loser, "loser", 6);
}

/* A transaction from before the flip is open, so no step ends the collection. */
static void step(sh_heap *heap, unsigned count)
{
    for (bool done; count > 0; count--)
        MUST(sh_collect_step(heap, &done));
}

static void grow_old(sh_heap *heap, enum specimen_kind kind)
{
    sh_txn *loser = leave_unfinished(heap);
    if (kind == SPECIMEN_FLIPPED) {
        MUST(sh_abort(loser));
        MUST(sh_collect(heap));
        loser = begin(heap);
        store_cell(loser, "loser", 3);
    } else if (kind != SPECIMEN_CRASHED) {
        MUST(sh_collect_start(heap));
        step(heap, 2);
    }
    MUST(sh_checkpoint(heap));
    if (kind == SPECIMEN_FLIPPED)
        MUST(sh_collect_start(heap));
    work(heap, loser);
    if (kind == SPECIMEN_FLIPPED || kind == SPECIMEN_BACKUP)
        step(heap, 6);
    MUST(sh_sync(heap));
}

static struct sim *make(enum specimen_kind kind)
{
    struct sim *disk = sim_new();
    sh_heap *heap;
    sim_install(disk);
    sim_world_install(kind);
    MUST(sh_open(kind == SPECIMEN_BACKUP ? "original" : SPECIMEN_PATH, SPECIMEN_OPTIONS, &heap));
    populate(heap);
    if (kind == SPECIMEN_CLOSED) {
        MUST(sh_close(heap));
        return disk;
    }
    grow_old(heap, kind);
    if (kind == SPECIMEN_BACKUP)
        MUST(sh_backup(heap, SPECIMEN_PATH));
    engine_free(heap);
    return disk;
}

void bench_open(struct bench *bench, unsigned specimen)
{
    static struct sim *disks[SPECIMEN_COUNT];
    enum specimen_kind kind = specimen % SPECIMEN_COUNT;
    if (!disks[kind])
        disks[kind] = make(kind);
    *bench = (struct bench){.kind = kind, .disk = sim_crash(disks[kind], SIM_KILL, 0)};
    sim_set_capacity(bench->disk, DISK_BYTES);
    sim_install(bench->disk);
    sim_world_install(SPECIMEN_COUNT);

    struct control control = {0};
    MUST(dir_open(&bench->dir, SPECIMEN_PATH, false));
    MUST(control_open(&control, &bench->dir, true));
    bench->identity = control.identity;
    bench->control = control.state;
    control_close(&control);
}

void bench_close(struct bench *bench)
{
    dir_close(&bench->dir);
    sim_install(NULL);
    world_install(NULL);
    sim_free(bench->disk);
}
