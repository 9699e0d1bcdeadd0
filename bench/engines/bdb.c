/* Berkeley DB: queue tables, which lock records and not pages, and a B-tree for the map.
 *
 * A durable commit is an unsynced one and then a log flush. Locks are free during the flush, so
 * threads on a hot record share one.
 */
#include "tables.h"

#include <db.h>

enum { LOG_BUFFER_BYTES = 2 * MIB, SCAN_BUFFER_BYTES = 256 * 1024, MAX_LOCKS = 100000 };

static const struct setup *setup;
static DB_ENV *env;
static DB *tables[TABLE_COUNT];
static bool is_logged;

static inline void check(int error)
{
    if (error)
        die("Berkeley DB: %s", db_strerror(error));
}

static const char *version(void)
{
    int major, minor, patch;
    db_version(&major, &minor, &patch);
    return version_text(major, minor, patch);
}

static DBT buffer(const void *bytes, size_t size_bytes)
{
    return (DBT){.data = (void *)bytes,
                 .size = (uint32_t)size_bytes,
                 .ulen = (uint32_t)size_bytes,
                 .flags = DB_DBT_USERMEM};
}

static void open_table(size_t table)
{
    uint32_t record_bytes = table == HISTORY ? HISTORY_BYTES : BALANCE_BYTES;
    if (setup->workload == PARTS)
        record_bytes = sizeof(struct part);
    check(db_create(&tables[table], env, 0));
    DB *db = tables[table];
    if (setup->workload != MAP)
        check(db->set_re_len(db, record_bytes));
    check(db->open(db, NULL, table_names[table], NULL, setup->workload == MAP ? DB_BTREE : DB_QUEUE,
                   DB_CREATE | DB_THREAD | (is_logged ? DB_AUTO_COMMIT : 0), 0600));
}

static void open_store(const struct setup *given)
{
    setup = given;
    /* A load fills new files, and needs neither log nor locks. */
    is_logged = setup->mode != MODE_LOAD || setup->workload == MAP;
    uint32_t flags = DB_CREATE | DB_PRIVATE | DB_THREAD | DB_INIT_MPOOL;
    check(db_env_create(&env, 0));
    check(env->set_cachesize(env, (uint32_t)(setup->cache_bytes >> 30),
                             (uint32_t)(setup->cache_bytes % (1024 * MIB)), 1));
    if (is_logged) {
        flags |= DB_INIT_LOCK | DB_INIT_LOG | DB_INIT_TXN | DB_RECOVER;
        check(env->set_lg_bsize(env, LOG_BUFFER_BYTES));
        check(env->set_lk_detect(env, DB_LOCK_DEFAULT));
        check(env->set_lk_max_locks(env, MAX_LOCKS));
        check(env->set_lk_max_objects(env, MAX_LOCKS));
        check(env->log_set_config(env, DB_LOG_AUTO_REMOVE, 1));
    }
    if (setup->mode == MODE_DURABLE && !setup->default_settings)
        check(env->log_set_config(env, DB_LOG_ZERO, 1));
    check(env->open(env, setup->dir, flags, 0600));
    for (size_t i = 0; i < table_count(setup); i++)
        open_table(i);
}

static void flush(void)
{
    if (is_logged)
        check(env->log_flush(env, NULL));
    for (size_t i = 0; i < table_count(setup) && !is_logged; i++)
        check(tables[i]->sync(tables[i], 0));
}

static void close_store(void)
{
    /* Recovery reaches back to where the last checkpoint began, so it takes two to free the log. */
    for (size_t i = 0; i < 2 && is_logged; i++)
        check(env->txn_checkpoint(env, 0, 0, DB_FORCE));
    for (size_t i = 0; i < table_count(setup); i++)
        check(tables[i]->close(tables[i], 0));
    check(env->close(env, 0));
}

/* NULL during a load. */
static DB_TXN *begin(void)
{
    DB_TXN *txn = NULL;
    if (is_logged)
        check(env->txn_begin(env, NULL, &txn, DB_TXN_NOSYNC));
    return txn;
}

static void commit(DB_TXN *txn)
{
    check(txn->commit(txn, 0));
    if (setup->mode == MODE_DURABLE)
        check(env->log_flush(env, NULL));
}

static DBC *cursor_on(DB_TXN *txn, size_t table)
{
    DBC *cursor;
    check(tables[table]->cursor(tables[table], txn, &cursor, 0));
    return cursor;
}

static void end_reading(DB_TXN *txn, DBC *cursor)
{
    check(cursor->close(cursor));
    if (txn)
        check(txn->commit(txn, 0));
}

static void append(DB_TXN *txn, size_t table, const void *record, size_t size_bytes)
{
    db_recno_t number = 0;
    DBT key = buffer(&number, sizeof number), value = buffer(record, size_bytes);
    check(tables[table]->put(tables[table], txn, &key, &value, DB_APPEND));
}

static void find(DBC *cursor, uint32_t id, void *record, size_t size_bytes, uint32_t flags)
{
    db_recno_t number = id + 1;
    DBT key = buffer(&number, sizeof number), value = buffer(record, size_bytes);
    check(cursor->get(cursor, &key, &value, DB_SET | flags));
}

/* Fills batch with the next records. */
static bool next_batch(DBC *cursor, DBT *batch)
{
    static uint32_t words[SCAN_BUFFER_BYTES / sizeof(uint32_t)];
    unsigned char key_bytes[KEY_BYTES] = {0};
    DBT key = buffer(key_bytes, sizeof key_bytes);
    *batch = buffer(words, sizeof words);
    int error = cursor->get(cursor, &key, batch, DB_NEXT | DB_MULTIPLE_KEY);
    if (error != DB_NOTFOUND)
        check(error);
    return error == 0;
}

/* ---- Debit-credit ---- */

static void load_bank(void)
{
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        for (uint32_t id = 0; id < ledger_count(ledger, setup->count); id++) {
            struct balance balance = balance_make(id);
            append(NULL, ledger, &balance, BALANCE_BYTES);
        }
    }
}

/* Every transfer locks in the same order, so none deadlocks. */
static void transfer(unsigned thread, const struct transfer *row)
{
    (void)thread;
    DB_TXN *txn = begin();
    append(txn, HISTORY, row, HISTORY_BYTES);
    for (size_t i = 0; i < LEDGER_COUNT; i++) {
        struct balance balance = {0};
        DBC *cursor = cursor_on(txn, i);
        find(cursor, row->ids[i], &balance, BALANCE_BYTES, DB_RMW);
        balance.amount += row->amount;
        DBT key = {0}, value = buffer(&balance, BALANCE_BYTES);
        check(cursor->put(cursor, &key, &value, DB_CURRENT));
        check(cursor->close(cursor));
    }
    commit(txn);
}

static void audit_batch(struct totals *totals, size_t table, DBT *batch)
{
    void *place, *record;
    db_recno_t number;
    uint32_t size_bytes;
    DB_MULTIPLE_INIT(place, batch);
    for (;;) {
        DB_MULTIPLE_RECNO_NEXT(place, batch, number, record, size_bytes);
        if (!place)
            return;
        (void)number, (void)size_bytes;
        totals_add_record(totals, table, record);
    }
}

static void audit(struct totals *totals)
{
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        DBC *cursor = cursor_on(NULL, table);
        for (DBT batch; next_batch(cursor, &batch);)
            audit_batch(totals, table, &batch);
        end_reading(NULL, cursor);
    }
}

/* ---- OO1 ---- */

static void load_parts(void)
{
    for (uint32_t id = 0; id < setup->count; id++) {
        struct part part;
        part_make(id, setup->count, &part);
        append(NULL, 0, &part, sizeof part);
    }
}

static uint64_t fetch(void *cursor, uint32_t id, uint32_t links[LINK_COUNT])
{
    struct part part;
    find(cursor, id, &part, sizeof part, 0);
    return part_unpack(&part, links);
}

/* It has no lock on a whole store. Where stableheap takes one, a cursor outside any transaction
 * comes nearest: that keeps only the lock of the record that it is on. */
static uint64_t look_up(const uint32_t *ids, size_t count)
{
    DBC *cursor = cursor_on(NULL, 0);
    uint64_t answer = look_up_by_id(fetch, cursor, ids, count);
    end_reading(NULL, cursor);
    return answer;
}

static uint64_t traverse(unsigned thread, uint32_t first, enum locking locking)
{
    (void)thread;
    DB_TXN *txn = locking == LOCK_RECORDS ? begin() : NULL;
    DBC *cursor = cursor_on(txn, 0);
    uint64_t answer = traverse_by_id(fetch, cursor, first);
    end_reading(txn, cursor);
    return answer;
}

static void insert(const struct part *parts, size_t count)
{
    DB_TXN *txn = begin();
    for (size_t i = 0; i < count; i++)
        append(txn, 0, &parts[i], sizeof parts[i]);
    commit(txn);
}

/* ---- The map ---- */

static void put(const struct entry *entries, size_t count)
{
    DB_TXN *txn = begin();
    DBC *cursor = cursor_on(txn, 0);
    for (size_t i = 0; i < count; i++) {
        DBT key = buffer(entries[i].key, KEY_BYTES);
        DBT value = buffer(&entries[i].value, sizeof entries[i].value);
        check(cursor->put(cursor, &key, &value, DB_KEYLAST));
    }
    check(cursor->close(cursor));
    commit(txn);
}

static uint64_t get(const struct entry *entries, size_t count)
{
    DBC *cursor = cursor_on(NULL, 0);
    uint64_t answer = 0;
    for (size_t i = 0; i < count; i++) {
        struct entry entry = entries[i];
        DBT key = buffer(entry.key, KEY_BYTES), value = buffer(&entry.value, sizeof entry.value);
        check(cursor->get(cursor, &key, &value, DB_SET));
        answer += entry.value;
    }
    end_reading(NULL, cursor);
    return answer;
}

static void scan_batch(struct scan *found, DBT *batch)
{
    void *place, *key, *value;
    uint32_t key_bytes, value_bytes;
    DB_MULTIPLE_INIT(place, batch);
    for (;;) {
        DB_MULTIPLE_KEY_NEXT(place, batch, key, key_bytes, value, value_bytes);
        if (!place)
            return;
        (void)key_bytes, (void)value_bytes;
        scan_add(found, key, value_unpack(value));
    }
}

static void scan(struct scan *found)
{
    DBC *cursor = cursor_on(NULL, 0);
    for (DBT batch; next_batch(cursor, &batch);)
        scan_batch(found, &batch);
    end_reading(NULL, cursor);
}

const struct engine bdb_engine = {
    .name = "bdb",
    .title = "Berkeley DB",
    .is_peer = true,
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
