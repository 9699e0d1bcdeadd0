/* WiredTiger: column stores for records with ids, a row store for the map, and bulk cursors.
 *
 * A durable commit is an unsynced one and then a log flush. Others can change a hot record during
 * the flush, where they would otherwise conflict and start again.
 */
#include "tables.h"

#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <wiredtiger.h>

struct client {
    WT_SESSION *session;
    WT_CURSOR *cursors[TABLE_COUNT];
};

static const char *const uris[TABLE_COUNT] = {"file:data", "file:tellers", "file:branches",
                                              "file:history"};

static const struct setup *setup;
static WT_CONNECTION *connection;
static struct client clients[MAX_THREADS];

static inline void check(int error)
{
    if (error)
        die("WiredTiger: %s", wiredtiger_strerror(error));
}

static const char *version(void)
{
    int major, minor, patch;
    wiredtiger_version(&major, &minor, &patch);
    return version_text(major, minor, patch);
}

static WT_SESSION *session_of(unsigned thread)
{
    struct client *client = &clients[thread];
    if (!client->session)
        check(connection->open_session(connection, NULL, "isolation=snapshot", &client->session));
    return client->session;
}

static WT_CURSOR *cursor_open(unsigned thread, size_t table, const char *config)
{
    WT_CURSOR *cursor;
    WT_SESSION *session = session_of(thread);
    check(session->open_cursor(session, uris[table], NULL, config, &cursor));
    return cursor;
}

static WT_CURSOR *cursor_of(unsigned thread, size_t table)
{
    WT_CURSOR **cursor = &clients[thread].cursors[table];
    if (!*cursor)
        *cursor = cursor_open(thread, table, table == HISTORY ? "append" : NULL);
    return *cursor;
}

static void open_store(const struct setup *given)
{
    setup = given;
    const char *log = ",file_max=16MB";
    if (setup->mode == MODE_DURABLE)
        log = ",file_max=16MB,zero_fill=true";
    /* By default it evicts once a twentieth of the cache is dirty, though all the data would fit.
     */
    const char *eviction = ",eviction_dirty_target=75,eviction_dirty_trigger=90";
    char config[256];
    snprintf(config, sizeof config, "create,cache_size=%" PRIu64 ",log=(enabled%s)%s",
             setup->cache_bytes, setup->default_settings ? "" : log,
             setup->default_settings ? "" : eviction);
    check(wiredtiger_open(setup->dir, NULL, config, &connection));
    WT_SESSION *session = session_of(0);
    for (size_t i = 0; i < table_count(setup) && setup->mode == MODE_LOAD; i++)
        check(session->create(session, uris[i],
                              setup->workload == MAP ? "key_format=u,value_format=u"
                                                     : "key_format=r,value_format=u"));
}

/* A bulk cursor writes no log. */
static void flush(void)
{
    WT_SESSION *session = session_of(0);
    check(setup->workload == MAP ? session->log_flush(session, "sync=on")
                                 : session->checkpoint(session, NULL));
}

static void close_store(void)
{
    check(connection->close(connection, NULL));
}

static WT_SESSION *begin(unsigned thread)
{
    WT_SESSION *session = session_of(thread);
    check(session->begin_transaction(session, NULL));
    return session;
}

static void end_reading(WT_SESSION *session)
{
    check(session->commit_transaction(session, NULL));
}

/* Commits are unsynced unless the connection says otherwise. */
static void commit(WT_SESSION *session)
{
    check(session->commit_transaction(session, NULL));
    if (setup->mode == MODE_DURABLE)
        check(session->log_flush(session, "sync=on"));
}

static void set_value(WT_CURSOR *cursor, const void *record, size_t size_bytes)
{
    cursor->set_value(cursor, &(WT_ITEM){.data = record, .size = size_bytes});
}

static const void *value_of(WT_CURSOR *cursor)
{
    WT_ITEM value;
    check(cursor->get_value(cursor, &value));
    return value.data;
}

static void add(WT_CURSOR *cursor, uint32_t id, const void *record, size_t size_bytes)
{
    cursor->set_key(cursor, (uint64_t)id + 1);
    set_value(cursor, record, size_bytes);
    check(cursor->insert(cursor));
}

static const void *find(WT_CURSOR *cursor, uint32_t id)
{
    cursor->set_key(cursor, (uint64_t)id + 1);
    check(cursor->search(cursor));
    return value_of(cursor);
}

/* A commit leaves a cursor where it was. */
static WT_CURSOR *rewound(size_t table)
{
    WT_CURSOR *cursor = cursor_of(0, table);
    check(cursor->reset(cursor));
    return cursor;
}

static bool next(WT_CURSOR *cursor)
{
    int error = cursor->next(cursor);
    if (error != WT_NOTFOUND)
        check(error);
    return error == 0;
}

/* ---- Debit-credit ---- */

static void load_bank(void)
{
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        WT_CURSOR *cursor = cursor_open(0, ledger, "bulk");
        for (uint32_t id = 0; id < ledger_count(ledger, setup->count); id++) {
            struct balance balance = balance_make(id);
            add(cursor, id, &balance, BALANCE_BYTES);
        }
        check(cursor->close(cursor));
    }
}

/* The branch goes first, so that a conflict wastes least. */
static int try_transfer(unsigned thread, const struct transfer *row)
{
    for (size_t i = LEDGER_COUNT; i-- > 0;) {
        struct balance balance;
        WT_CURSOR *cursor = cursor_of(thread, i);
        memcpy(&balance, find(cursor, row->ids[i]), BALANCE_BYTES);
        balance.amount += row->amount;
        set_value(cursor, &balance, BALANCE_BYTES);
        int error = cursor->update(cursor);
        if (error)
            return error;
    }
    WT_CURSOR *history = cursor_of(thread, HISTORY);
    set_value(history, row, HISTORY_BYTES);
    return history->insert(history);
}

static void transfer(unsigned thread, const struct transfer *row)
{
    WT_SESSION *session = begin(thread);
    for (int error; (error = try_transfer(thread, row)) != 0; begin(thread)) {
        if (error != WT_ROLLBACK)
            check(error);
        check(session->rollback_transaction(session, NULL));
        sched_yield();
    }
    commit(session);
}

static void audit(struct totals *totals)
{
    WT_SESSION *session = begin(0);
    for (size_t table = 0; table < TABLE_COUNT; table++)
        for (WT_CURSOR *cursor = rewound(table); next(cursor);)
            totals_add_record(totals, table, value_of(cursor));
    end_reading(session);
}

/* ---- OO1 ---- */

static void load_parts(void)
{
    WT_CURSOR *cursor = cursor_open(0, 0, "bulk");
    for (uint32_t id = 0; id < setup->count; id++) {
        struct part part;
        part_make(id, setup->count, &part);
        add(cursor, id, &part, sizeof part);
    }
    check(cursor->close(cursor));
}

static uint64_t fetch(void *cursor, uint32_t id, uint32_t links[LINK_COUNT])
{
    return part_unpack(find(cursor, id), links);
}

static uint64_t look_up(const uint32_t *ids, size_t count)
{
    WT_SESSION *session = begin(0);
    uint64_t answer = look_up_by_id(fetch, cursor_of(0, 0), ids, count);
    end_reading(session);
    return answer;
}

static uint64_t traverse(unsigned thread, uint32_t first, enum locking locking)
{
    (void)locking;
    WT_SESSION *session = begin(thread);
    uint64_t answer = traverse_by_id(fetch, cursor_of(thread, 0), first);
    end_reading(session);
    return answer;
}

static void insert(const struct part *parts, size_t count)
{
    WT_SESSION *session = begin(0);
    for (size_t i = 0; i < count; i++)
        add(cursor_of(0, 0), parts[i].facts.id, &parts[i], sizeof parts[i]);
    commit(session);
}

/* ---- The map ---- */

static void set_key(WT_CURSOR *cursor, const struct entry *entry)
{
    cursor->set_key(cursor, &(WT_ITEM){.data = entry->key, .size = KEY_BYTES});
}

static void put(const struct entry *entries, size_t count)
{
    WT_SESSION *session = begin(0);
    WT_CURSOR *cursor = cursor_of(0, 0);
    for (size_t i = 0; i < count; i++) {
        set_key(cursor, &entries[i]);
        set_value(cursor, &entries[i].value, sizeof entries[i].value);
        check(cursor->insert(cursor));
    }
    commit(session);
}

static uint64_t get(const struct entry *entries, size_t count)
{
    WT_SESSION *session = begin(0);
    WT_CURSOR *cursor = cursor_of(0, 0);
    uint64_t answer = 0;
    for (size_t i = 0; i < count; i++) {
        set_key(cursor, &entries[i]);
        check(cursor->search(cursor));
        answer += value_unpack(value_of(cursor));
    }
    end_reading(session);
    return answer;
}

static void scan(struct scan *found)
{
    WT_SESSION *session = begin(0);
    for (WT_CURSOR *cursor = rewound(0); next(cursor);) {
        WT_ITEM key;
        check(cursor->get_key(cursor, &key));
        scan_add(found, key.data, value_unpack(value_of(cursor)));
    }
    end_reading(session);
}

const struct engine wiredtiger_engine = {
    .name = "wiredtiger",
    .title = "WiredTiger",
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
