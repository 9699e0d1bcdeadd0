/* SQLite: a write-ahead log, prepared statements, and integer keys.
 *
 * It has one writer at a time, so writing threads share one connection under a mutex, which spares
 * them its busy loop and file locks. Reading threads have a connection each.
 */
#include "tables.h"

#include <inttypes.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>

enum { READER_COUNT = 2, SQL_BYTES = 256 };

struct connection {
    sqlite3 *db;
    sqlite3_stmt *begin, *commit;
    sqlite3_stmt *updates[LEDGER_COUNT];
    sqlite3_stmt *add;  /* a history row, a part or an entry */
    sqlite3_stmt *find; /* a part or an entry */
};

static const char *const schemas[WORKLOAD_COUNT] = {
    "CREATE TABLE data(id INTEGER PRIMARY KEY, amount INTEGER, filler BLOB);"
    "CREATE TABLE tellers(id INTEGER PRIMARY KEY, amount INTEGER, filler BLOB);"
    "CREATE TABLE branches(id INTEGER PRIMARY KEY, amount INTEGER, filler BLOB);"
    "CREATE TABLE history(account, teller, branch, amount, filler)",
    "CREATE TABLE data(id INTEGER PRIMARY KEY, record BLOB)",
    "CREATE TABLE data(key BLOB PRIMARY KEY, value INTEGER) WITHOUT ROWID",
};

static const struct setup *setup;
static struct connection connections[READER_COUNT];
static struct connection *const first = &connections[0];
static pthread_mutex_t writer_mutex = PTHREAD_MUTEX_INITIALIZER;

static void check(sqlite3 *db, int result)
{
    if (result != SQLITE_OK)
        die("SQLite: %s", sqlite3_errmsg(db));
}

static void execute(sqlite3 *db, const char *sql)
{
    check(db, sqlite3_exec(db, sql, NULL, NULL, NULL));
}

/* A "%s" in the text stands for the table's name. */
static sqlite3_stmt *prepare(sqlite3 *db, const char *text, size_t table)
{
    char sql[SQL_BYTES];
    sqlite3_stmt *statement;
    sqlite3_snprintf(sizeof sql, sql, text, table_names[table]);
    check(db, sqlite3_prepare_v3(db, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL));
    return statement;
}

/* After the last row the statement is ready to run again. */
static bool next_row(sqlite3_stmt *statement)
{
    if (sqlite3_step(statement) == SQLITE_ROW)
        return true;
    check(sqlite3_db_handle(statement), sqlite3_reset(statement));
    return false;
}

static void run(sqlite3_stmt *statement)
{
    if (next_row(statement))
        die("SQLite: a row from %s", sqlite3_sql(statement));
}

static void need_row(sqlite3_stmt *statement)
{
    if (!next_row(statement))
        die("SQLite: no row from %s", sqlite3_sql(statement));
}

static void configure(sqlite3 *db)
{
    char sql[SQL_BYTES];
    snprintf(sql, sizeof sql, "PRAGMA cache_size=-%" PRIu64 "; PRAGMA mmap_size=%" PRIu64,
             setup->cache_bytes / 1024, setup->small_cache ? 0 : setup->cache_bytes);
    if (setup->workload != PARTS)
        execute(db, "PRAGMA locking_mode=EXCLUSIVE");
    execute(db, sql);
    /* A load is one transaction in a new file, and needs no journal. */
    bool is_bulk = setup->mode == MODE_LOAD && setup->workload != MAP;
    execute(db, is_bulk ? "PRAGMA journal_mode=OFF" : "PRAGMA journal_mode=WAL");
    execute(db, is_bulk || setup->mode == MODE_DURABLE ? "PRAGMA synchronous=FULL"
                                                       : "PRAGMA synchronous=NORMAL");
    /* Without a sync in each commit, those of checkpoints are the main cost. */
    if (setup->mode != MODE_DURABLE && !setup->default_settings)
        execute(db, "PRAGMA wal_autocheckpoint=16384");
}

static void connect_to(struct connection *connection)
{
    static const char *const adds[WORKLOAD_COUNT] = {"INSERT INTO history VALUES(?, ?, ?, ?, ?)",
                                                     "INSERT INTO data VALUES(?, ?)",
                                                     "INSERT INTO data VALUES(?, ?)"};
    char path[PATH_BYTES];
    path_join(path, setup->dir, "store");
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    int result = sqlite3_open_v2(path, &connection->db, flags, NULL);
    sqlite3 *db = connection->db;
    check(db, result);
    configure(db);
    if (setup->mode == MODE_LOAD)
        execute(db, schemas[setup->workload]);
    connection->begin = prepare(db, "BEGIN", 0);
    connection->commit = prepare(db, "COMMIT", 0);
    connection->add = prepare(db, adds[setup->workload], 0);
    for (size_t i = 0; i < LEDGER_COUNT && setup->workload == BANK; i++)
        connection->updates[i] = prepare(db, "UPDATE %s SET amount = amount + ? WHERE id = ?", i);
    if (setup->workload == PARTS)
        connection->find = prepare(db, "SELECT record FROM data WHERE id = ?", 0);
    if (setup->workload == MAP)
        connection->find = prepare(db, "SELECT value FROM data WHERE key = ?", 0);
}

static void open_store(const struct setup *given)
{
    setup = given;
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0); /* its counters share one mutex */
    connect_to(first);
    for (size_t i = 1; i < READER_COUNT && setup->workload == PARTS && setup->mode != MODE_LOAD;
         i++)
        connect_to(&connections[i]);
}

static void flush(void)
{
    execute(first->db, "PRAGMA wal_checkpoint(FULL)");
}

static void close_store(void)
{
    for (size_t i = 0; i < READER_COUNT && connections[i].db; i++) {
        sqlite3 *db = connections[i].db;
        for (sqlite3_stmt *statement; (statement = sqlite3_next_stmt(db, NULL));)
            sqlite3_finalize(statement);
        check(db, sqlite3_close(db));
    }
}

/* ---- Debit-credit ---- */

static void load_bank(void)
{
    run(first->begin);
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        sqlite3_stmt *add = prepare(first->db, "INSERT INTO %s VALUES(?, 0, ?)", ledger);
        for (uint32_t id = 0; id < ledger_count(ledger, setup->count); id++) {
            struct balance balance = balance_make(id);
            sqlite3_bind_int64(add, 1, id);
            sqlite3_bind_blob(add, 2, balance.filler, sizeof balance.filler, SQLITE_STATIC);
            run(add);
        }
    }
    run(first->commit);
}

static void transfer(unsigned thread, const struct transfer *row)
{
    (void)thread;
    pthread_mutex_lock(&writer_mutex);
    run(first->begin);
    for (int i = 0; i < LEDGER_COUNT; i++) {
        sqlite3_bind_int(first->updates[i], 1, row->amount);
        sqlite3_bind_int64(first->updates[i], 2, row->ids[i]);
        run(first->updates[i]);
        sqlite3_bind_int64(first->add, i + 1, row->ids[i]);
    }
    sqlite3_bind_int(first->add, 4, row->amount);
    sqlite3_bind_blob(first->add, 5, row->filler, sizeof row->filler, SQLITE_STATIC);
    run(first->add);
    run(first->commit);
    pthread_mutex_unlock(&writer_mutex);
}

static void audit(struct totals *totals)
{
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        sqlite3_stmt *rows = prepare(first->db, "SELECT id, amount FROM %s", ledger);
        while (next_row(rows))
            totals_add_balance(totals, ledger, (uint32_t)sqlite3_column_int64(rows, 0),
                               sqlite3_column_int64(rows, 1));
    }
    sqlite3_stmt *rows = prepare(first->db, "SELECT * FROM %s", HISTORY);
    while (next_row(rows)) {
        uint32_t ids[LEDGER_COUNT];
        for (int i = 0; i < LEDGER_COUNT; i++)
            ids[i] = (uint32_t)sqlite3_column_int64(rows, i);
        totals_add_history(totals, ids, sqlite3_column_int(rows, LEDGER_COUNT));
    }
}

/* ---- OO1: a part is one blob, which is quicker to fetch than a dozen columns ---- */

static void add_part(const struct part *part)
{
    sqlite3_bind_int64(first->add, 1, part->facts.id);
    sqlite3_bind_blob(first->add, 2, part, sizeof *part, SQLITE_STATIC);
    run(first->add);
}

static void load_parts(void)
{
    run(first->begin);
    for (uint32_t id = 0; id < setup->count; id++) {
        struct part part;
        part_make(id, setup->count, &part);
        add_part(&part);
    }
    run(first->commit);
}

static uint64_t fetch(void *find, uint32_t id, uint32_t links[LINK_COUNT])
{
    sqlite3_bind_int64(find, 1, id);
    need_row(find);
    uint64_t answer = part_unpack(sqlite3_column_blob(find, 0), links);
    sqlite3_reset(find);
    return answer;
}

static uint64_t look_up(const uint32_t *ids, size_t count)
{
    run(first->begin);
    uint64_t answer = look_up_by_id(fetch, first->find, ids, count);
    run(first->commit);
    return answer;
}

static uint64_t traverse(unsigned thread, uint32_t id, enum locking locking)
{
    (void)locking;
    run(connections[thread].begin);
    uint64_t answer = traverse_by_id(fetch, connections[thread].find, id);
    run(connections[thread].commit);
    return answer;
}

static void insert(const struct part *parts, size_t count)
{
    run(first->begin);
    for (size_t i = 0; i < count; i++)
        add_part(&parts[i]);
    run(first->commit);
}

/* ---- The map ---- */

static void put(const struct entry *entries, size_t count)
{
    run(first->begin);
    for (size_t i = 0; i < count; i++) {
        sqlite3_bind_blob(first->add, 1, entries[i].key, KEY_BYTES, SQLITE_STATIC);
        sqlite3_bind_int64(first->add, 2, (int64_t)entries[i].value);
        run(first->add);
    }
    run(first->commit);
}

static uint64_t get(const struct entry *entries, size_t count)
{
    uint64_t answer = 0;
    run(first->begin);
    for (size_t i = 0; i < count; i++) {
        sqlite3_bind_blob(first->find, 1, entries[i].key, KEY_BYTES, SQLITE_STATIC);
        need_row(first->find);
        answer += (uint64_t)sqlite3_column_int64(first->find, 0);
        sqlite3_reset(first->find);
    }
    run(first->commit);
    return answer;
}

static void scan(struct scan *found)
{
    sqlite3_stmt *rows = prepare(first->db, "SELECT key, value FROM %s ORDER BY key", 0);
    while (next_row(rows))
        scan_add(found, sqlite3_column_blob(rows, 0), (uint64_t)sqlite3_column_int64(rows, 1));
    sqlite3_finalize(rows);
}

const struct engine sqlite_engine = {
    .name = "sqlite",
    .title = "SQLite",
    .is_peer = true,
    .version = sqlite3_libversion,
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
