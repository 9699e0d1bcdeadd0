/* Keeps the index in LMDB, so that no damage can pass for an answer.
 *
 * A run's postings are sorted by key and cut into chunks. A chunk is stored under the end of its
 * run and its last key, both big-endian. The head, with the runs' bounds after it, is under zeros.
 *
 * VALUES_SEALED  Every value starts with a checksum of its bytes, its place and the head's nonce.
 * KEYS_COVERED   A chunk names the first key that it covers, and a run's chunks cover all keys. So
 *                if damage hides a chunk, the gap shows, and is never taken for "no such key".
 */
#include "inspect/log/index_store.h"

#include "base/crc.h"
#include "log/frame.h"

#include <endian.h>

enum {
    INDEX_VERSION = 2,  /* in each checksum; change it with the layout or the keys' meaning */
    CHUNK_BYTES = 3900, /* about one of LMDB's overflow pages */
    VARINT_MAX_BYTES = 10
};

struct place {
    struct stretch run;
    index_key_t last_key;
};

struct stored_key {
    uint64_t run_end, last_key;
};

/* A value, whose first bytes are left for its checksum. */
struct buffer {
    uint8_t *items;
    size_t count, capacity;
};

struct bytes {
    const uint8_t *at, *end;
};

struct view {
    MDB_txn *txn;
    MDB_dbi table;
    uint64_t nonce;
};

static sh_status checked(int result)
{
    return result == MDB_SUCCESS ? SH_OK : SH_CORRUPT;
}

static struct stored_key stored_key(struct place place)
{
    return (struct stored_key){htobe64(place.run.end), htobe64(place.last_key)};
}

static crc_t seal(uint64_t nonce, struct place place, const uint8_t *value, size_t size_bytes)
{
    crc_t crc = crc_extend(crc_extend(INDEX_VERSION, &nonce, sizeof nonce), &place, sizeof place);
    return crc_extend(crc, value + sizeof crc, size_bytes - sizeof crc);
}

static sh_status unseal(uint64_t nonce, struct place place, MDB_val value, struct bytes *bytes)
{
    const uint8_t *start = value.mv_data;
    crc_t crc;
    if (value.mv_size < sizeof crc)
        return SH_CORRUPT;
    memcpy(&crc, start, sizeof crc);
    *bytes = (struct bytes){start + sizeof crc, start + value.mv_size};
    return crc == seal(nonce, place, start, value.mv_size) ? SH_OK : SH_CORRUPT;
}

static sh_status append(struct buffer *buffer, const void *bytes, size_t size_bytes)
{
    TRY(ARRAY_RESERVE(buffer, size_bytes));
    memcpy(buffer->items + buffer->count, bytes, size_bytes);
    buffer->count += size_bytes;
    return SH_OK;
}

static sh_status restart(struct buffer *buffer)
{
    buffer->count = 0;
    return append(buffer, &(crc_t){0}, sizeof(crc_t));
}

static sh_status append_varint(struct buffer *buffer, uint64_t number)
{
    TRY(ARRAY_RESERVE(buffer, VARINT_MAX_BYTES));
    for (; number >= 0x80; number >>= 7)
        buffer->items[buffer->count++] = (uint8_t)(number | 0x80);
    buffer->items[buffer->count++] = (uint8_t)number;
    return SH_OK;
}

static uint64_t take_varint(struct bytes *bytes)
{
    uint64_t number = 0;
    for (unsigned shift = 0; bytes->at < bytes->end && shift < 64; shift += 7) {
        uint8_t byte = *bytes->at++;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            break;
    }
    return number;
}

static sh_status view_begin(const struct index_store *store, unsigned flags, struct view *view)
{
    view->nonce = store->head.nonce;
    TRY(checked(mdb_txn_begin(store->env, NULL, flags, &view->txn)));
    sh_status status = checked(mdb_dbi_open(view->txn, NULL, 0, &view->table));
    if (status != SH_OK)
        mdb_txn_abort(view->txn);
    return status;
}

static sh_status read_head(struct index_store *store, const struct view *view)
{
    struct stored_key zeros = {0};
    MDB_val key = {sizeof zeros, &zeros}, value;
    struct bytes bytes;
    TRY(checked(mdb_get(view->txn, view->table, &key, &value)));
    TRY(unseal(0, (struct place){0}, value, &bytes));
    if ((size_t)(bytes.end - bytes.at) < sizeof store->head + sizeof(struct bound))
        return SH_CORRUPT;
    memcpy(&store->head, bytes.at, sizeof store->head);
    bytes.at += sizeof store->head;

    size_t count = (size_t)(bytes.end - bytes.at) / sizeof(struct bound);
    TRY(ARRAY_RESERVE(&store->bounds, count));
    memcpy(store->bounds.items, bytes.at, count * sizeof(struct bound));
    store->bounds.count = count;
    return SH_OK;
}

sh_status index_store_open(struct index_store *store, const struct offline *log)
{
    /* The caller's lock stands in for LMDB's, which would be a second file. What a power failure
     * leaves of unsynced pages is damage like any other. */
    const unsigned flags = MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOSYNC;
    char path[OPTION_PATH_BYTES];
    struct file file = {0};
    uint64_t size_bytes;

    *store = (struct index_store){0};
    TRY(file_open(&file, &log->dir, INDEX_NAME, FILE_READ));
    sh_status status = file_size(&file, &size_bytes);
    file_close(&file);
    TRY(status);
    if ((size_t)snprintf(path, sizeof path, "%s/" INDEX_NAME, log->dir.path) >= sizeof path)
        return SH_INVALID;
    TRY(checked(mdb_env_create(&store->env)));
    TRY(checked(mdb_env_set_mapsize(
        store->env, round_up(size_bytes + (log->limit - log->first) + 16 * MIB, MIB))));
    TRY(checked(mdb_env_open(store->env, path, flags, 0600)));
    if (size_bytes == 0)
        return SH_OK;

    struct view view;
    TRY(view_begin(store, MDB_RDONLY, &view));
    status = read_head(store, &view);
    mdb_txn_abort(view.txn);
    return status;
}

static sh_status put(const struct view *view, uint64_t nonce, struct place place,
                     const struct buffer *buffer, unsigned flags)
{
    crc_t crc = seal(nonce, place, buffer->items, buffer->count);
    memcpy(buffer->items, &crc, sizeof crc);
    struct stored_key stored = stored_key(place);
    MDB_val key = {sizeof stored, &stored}, value = {buffer->count, buffer->items};
    return checked(mdb_put(view->txn, view->table, &key, &value, flags));
}

/* A chunk is varints: its first key, and then for each posting the step to its key, how far before
 * the run's end it starts, and its length. All the postings of one key are in one chunk. */
static sh_status put_run(const struct view *view, struct stretch run,
                         const struct posting *postings, size_t count, struct buffer *buffer)
{
    index_key_t key = 0;
    TRY(restart(buffer));
    TRY(append_varint(buffer, key));
    for (size_t i = 0; i < count; i++) {
        struct stretch stretch = postings[i].stretch;
        if (buffer->count >= CHUNK_BYTES && postings[i].key != key) {
            TRY(put(view, view->nonce, (struct place){run, key}, buffer, MDB_APPEND));
            TRY(restart(buffer));
            TRY(append_varint(buffer, ++key));
        }
        TRY(append_varint(buffer, postings[i].key - key));
        TRY(append_varint(buffer, (run.end - stretch.start) / RECORD_ALIGN_BYTES));
        TRY(append_varint(buffer, (stretch.end - stretch.start) / RECORD_ALIGN_BYTES));
        key = postings[i].key;
    }
    return put(view, view->nonce, (struct place){run, UINT64_MAX}, buffer, MDB_APPEND);
}

static sh_status put_head(const struct view *view, const struct index_store *store,
                          struct buffer *buffer)
{
    TRY(restart(buffer));
    TRY(append(buffer, &store->head, sizeof store->head));
    TRY(append(buffer, store->bounds.items, store->bounds.count * sizeof(struct bound)));
    return put(view, 0, (struct place){0}, buffer, 0);
}

static struct bound bound_of(lsn_t end, const struct posting *postings, size_t count)
{
    struct bound bound = {.lsn = end};
    memset(bound.least, 0xff, sizeof bound.least);
    for (size_t i = 0; i < count; i++) {
        size_t kind = postings[i].key >> INDEX_KIND_SHIFT;
        bound.least[kind] = min_u64(bound.least[kind], postings[i].key);
        bound.greatest[kind] = postings[i].key;
    }
    return bound;
}

sh_status index_store_add(struct index_store *store, lsn_t end, const struct posting *postings,
                          size_t count)
{
    struct stretch run = {index_store_end(store), end};
    struct buffer buffer = {0};
    struct view view;
    TRY(ARRAY_RESERVE(&store->bounds, 1));
    TRY(view_begin(store, 0, &view));

    sh_status status = SH_OK;
    if (run.start < run.end) {
        store->bounds.items[store->bounds.count++] = bound_of(end, postings, count);
        status = put_run(&view, run, postings, count, &buffer);
    }
    if (status == SH_OK)
        status = put_head(&view, store, &buffer);
    alloc_free(buffer.items);
    if (status == SH_OK)
        return checked(mdb_txn_commit(view.txn));
    mdb_txn_abort(view.txn);
    return status;
}

/* The chunk that covers place->last_key, which becomes the chunk's own last key. */
static sh_status get_chunk(const struct view *view, MDB_cursor *cursor, struct place *place,
                           struct bytes *bytes, index_key_t *first_key)
{
    index_key_t wanted = place->last_key;
    struct stored_key stored = stored_key(*place);
    MDB_val key = {sizeof stored, &stored}, value;
    TRY(checked(mdb_cursor_get(cursor, &key, &value, MDB_SET_RANGE)));
    if (key.mv_size != sizeof stored)
        return SH_CORRUPT;
    place->last_key = be64toh(load_u64((const uint8_t *)key.mv_data + sizeof stored.run_end));
    TRY(unseal(view->nonce, *place, value, bytes));
    *first_key = take_varint(bytes);
    return *first_key <= wanted && wanted <= place->last_key ? SH_OK : SH_CORRUPT;
}

static sh_status find_in_run(const struct view *view, MDB_cursor *cursor, struct stretch run,
                             const struct index_lookup *lookup, stretch_visitor visit,
                             void *context)
{
    for (struct place place = {run, lookup->first_key};; place.last_key++) {
        struct bytes bytes;
        index_key_t key;
        TRY(get_chunk(view, cursor, &place, &bytes, &key));
        while (bytes.at < bytes.end && key <= lookup->last_key) {
            key += take_varint(&bytes);
            lsn_t start = run.end - take_varint(&bytes) * RECORD_ALIGN_BYTES;
            lsn_t end = start + take_varint(&bytes) * RECORD_ALIGN_BYTES;
            if (key >= lookup->first_key && key <= lookup->last_key)
                TRY(visit((struct stretch){start, end}, context));
        }
        if (place.last_key >= lookup->last_key)
            return SH_OK;
    }
}

sh_status index_store_find(const struct index_store *store, lsn_t first,
                           const struct index_lookup *lookup, stretch_visitor visit, void *context)
{
    struct view view;
    MDB_cursor *cursor = NULL;
    TRY(view_begin(store, MDB_RDONLY, &view));
    sh_status status = checked(mdb_cursor_open(view.txn, view.table, &cursor));
    for (size_t i = 1; i < store->bounds.count && status == SH_OK; i++) {
        const struct bound *bound = &store->bounds.items[i];
        struct stretch run = {bound[-1].lsn, bound->lsn};
        size_t kind = lookup->first_key >> INDEX_KIND_SHIFT;
        if (run.end > first && lookup->first_key <= bound->greatest[kind] &&
            lookup->last_key >= bound->least[kind])
            status = find_in_run(&view, cursor, run, lookup, visit, context);
    }
    if (cursor)
        mdb_cursor_close(cursor);
    mdb_txn_abort(view.txn);
    return status;
}
