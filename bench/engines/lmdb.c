/* LMDB: integer keys, cursors, appends, and read transactions that are renewed. */
#include "tables.h"

#include <lmdb.h>
#include <string.h>

struct reader {
    MDB_txn *txn;
    MDB_cursor *cursor;
};

static const struct setup *setup;
static MDB_env *env;
static MDB_dbi tables[TABLE_COUNT];
static struct reader readers[MAX_THREADS];
static uint32_t history_count; /* under the writer's lock */

static inline void check(int error)
{
    if (error)
        die("LMDB: %s", mdb_strerror(error));
}

static const char *version(void)
{
    int major, minor, patch;
    mdb_version(&major, &minor, &patch);
    return version_text(major, minor, patch);
}

static MDB_txn *begin_writing(void)
{
    MDB_txn *txn;
    check(mdb_txn_begin(env, NULL, 0, &txn));
    return txn;
}

static MDB_cursor *cursor_on(MDB_txn *txn, size_t table)
{
    MDB_cursor *cursor;
    check(mdb_cursor_open(txn, tables[table], &cursor));
    return cursor;
}

static MDB_cursor *begin_reading(unsigned thread)
{
    struct reader *reader = &readers[thread];
    if (reader->txn) {
        check(mdb_txn_renew(reader->txn));
        check(mdb_cursor_renew(reader->txn, reader->cursor));
    } else {
        check(mdb_txn_begin(env, NULL, MDB_RDONLY, &reader->txn));
        reader->cursor = cursor_on(reader->txn, 0);
    }
    return reader->cursor;
}

static void end_reading(unsigned thread)
{
    mdb_txn_reset(readers[thread].txn);
}

static void open_tables(void)
{
    MDB_txn *txn = begin_writing();
    unsigned flags = MDB_CREATE | (setup->workload == MAP ? 0 : MDB_INTEGERKEY);
    for (size_t i = 0; i < table_count(setup); i++)
        check(mdb_dbi_open(txn, table_names[i], flags, &tables[i]));
    if (setup->workload == BANK) {
        MDB_stat facts;
        check(mdb_stat(txn, tables[HISTORY], &facts));
        history_count = (uint32_t)facts.ms_entries;
    }
    check(mdb_txn_commit(txn));
}

static void open_store(const struct setup *given)
{
    setup = given;
    /* A writable map saves a write for each page, but costs a fault for each that is new or has
     * been synced. It pays only where the same pages are written again and again. */
    bool rewrites =
        setup->mode == MODE_UNSYNCED || (setup->mode == MODE_LOAD && setup->workload == MAP);
    unsigned flags = MDB_NOTLS | MDB_NOMEMINIT | (rewrites ? MDB_WRITEMAP : 0) |
                     (setup->mode == MODE_DURABLE ? 0 : MDB_NOSYNC);
    check(mdb_env_create(&env));
    check(mdb_env_set_maxdbs(env, TABLE_COUNT));
    check(mdb_env_set_mapsize(env, ((setup->count + setup->added_limit) / 4096 + 64) * MIB));
    check(mdb_env_open(env, setup->dir, flags, 0600));
    open_tables();
}

static void flush(void)
{
    check(mdb_env_sync(env, 1));
}

static void close_store(void)
{
    for (size_t i = 0; i < MAX_THREADS; i++) {
        if (!readers[i].txn)
            continue;
        mdb_cursor_close(readers[i].cursor);
        mdb_txn_abort(readers[i].txn);
    }
    mdb_env_close(env);
}

static void append(MDB_cursor *cursor, uint32_t id, const void *record, size_t size_bytes)
{
    MDB_val key = {sizeof id, &id}, value = {size_bytes, (void *)record};
    check(mdb_cursor_put(cursor, &key, &value, MDB_APPEND));
}

/* The record may not be aligned. */
static const char *find(MDB_cursor *cursor, uint32_t id)
{
    MDB_val key = {sizeof id, &id}, value;
    check(mdb_cursor_get(cursor, &key, &value, MDB_SET));
    return value.mv_data;
}

static bool next(MDB_cursor *cursor, MDB_cursor_op step, MDB_val *key, MDB_val *value)
{
    int error = mdb_cursor_get(cursor, key, value, step);
    if (error != MDB_NOTFOUND)
        check(error);
    return error == 0;
}

/* ---- Debit-credit ---- */

static void load_bank(void)
{
    MDB_txn *txn = begin_writing();
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        MDB_cursor *cursor = cursor_on(txn, ledger);
        for (uint32_t id = 0; id < ledger_count(ledger, setup->count); id++) {
            struct balance balance = balance_make(id);
            append(cursor, id, &balance, BALANCE_BYTES);
        }
    }
    check(mdb_txn_commit(txn));
}

static void transfer(unsigned thread, const struct transfer *row)
{
    (void)thread;
    MDB_txn *txn = begin_writing();
    for (size_t i = 0; i < LEDGER_COUNT; i++) {
        struct balance balance;
        MDB_cursor *cursor = cursor_on(txn, i);
        memcpy(&balance, find(cursor, row->ids[i]), BALANCE_BYTES);
        balance.amount += row->amount;
        MDB_val key = {sizeof balance.id, &balance.id}, value = {BALANCE_BYTES, &balance};
        check(mdb_cursor_put(cursor, &key, &value, MDB_CURRENT));
    }
    append(cursor_on(txn, HISTORY), history_count++, row, HISTORY_BYTES);
    check(mdb_txn_commit(txn));
}

static void audit(struct totals *totals)
{
    MDB_txn *txn;
    check(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn));
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        MDB_cursor *cursor = cursor_on(txn, table);
        for (MDB_val key, value; next(cursor, MDB_NEXT, &key, &value);)
            totals_add_record(totals, table, value.mv_data);
        mdb_cursor_close(cursor);
    }
    mdb_txn_abort(txn);
}

/* ---- OO1 ---- */

static void load_parts(void)
{
    MDB_txn *txn = begin_writing();
    MDB_cursor *cursor = cursor_on(txn, 0);
    for (uint32_t id = 0; id < setup->count; id++) {
        struct part part;
        part_make(id, setup->count, &part);
        append(cursor, id, &part, sizeof part);
    }
    check(mdb_txn_commit(txn));
}

static uint64_t fetch(void *cursor, uint32_t id, uint32_t links[LINK_COUNT])
{
    return part_unpack(find(cursor, id), links);
}

static uint64_t look_up(const uint32_t *ids, size_t count)
{
    uint64_t answer = look_up_by_id(fetch, begin_reading(0), ids, count);
    end_reading(0);
    return answer;
}

static uint64_t traverse(unsigned thread, uint32_t first, enum locking locking)
{
    (void)locking;
    uint64_t answer = traverse_by_id(fetch, begin_reading(thread), first);
    end_reading(thread);
    return answer;
}

static void insert(const struct part *parts, size_t count)
{
    MDB_txn *txn = begin_writing();
    MDB_cursor *cursor = cursor_on(txn, 0);
    for (size_t i = 0; i < count; i++)
        append(cursor, parts[i].facts.id, &parts[i], sizeof parts[i]);
    check(mdb_txn_commit(txn));
}

/* ---- The map ---- */

static void put(const struct entry *entries, size_t count)
{
    MDB_txn *txn = begin_writing();
    MDB_cursor *cursor = cursor_on(txn, 0);
    for (size_t i = 0; i < count; i++) {
        MDB_val key = {KEY_BYTES, (void *)entries[i].key};
        MDB_val value = {sizeof entries[i].value, (void *)&entries[i].value};
        check(mdb_cursor_put(cursor, &key, &value, 0));
    }
    check(mdb_txn_commit(txn));
}

static uint64_t get(const struct entry *entries, size_t count)
{
    MDB_cursor *cursor = begin_reading(0);
    uint64_t answer = 0;
    for (size_t i = 0; i < count; i++) {
        MDB_val key = {KEY_BYTES, (void *)entries[i].key}, value;
        check(mdb_cursor_get(cursor, &key, &value, MDB_SET));
        answer += value_unpack(value.mv_data);
    }
    end_reading(0);
    return answer;
}

static void scan(struct scan *found)
{
    MDB_cursor *cursor = begin_reading(0);
    MDB_val key, value;
    for (MDB_cursor_op step = MDB_FIRST; next(cursor, step, &key, &value); step = MDB_NEXT)
        scan_add(found, key.mv_data, value_unpack(value.mv_data));
    end_reading(0);
}

const struct engine lmdb_engine = {
    .name = "lmdb",
    .title = "LMDB",
    .is_peer = true,
    .unsynced_is_unsafe = true,
    .version = version,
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
};
