/* Builds, finds and replaces the records. A key is its path in the tree, a digit a level. */
#include "records.h"

#include <string.h>

enum { FANOUT_BITS = 6, FANOUT = 1 << FANOUT_BITS, LEVELS = 4, HEADER_BYTES = 16 };

_Static_assert((int)FANOUT == (int)GROUP_RECORDS, "a group is the records under one node");

static const sh_field record_fields[] = {
    SH_FIELD(struct record, key),
    SH_FIELD(struct record, value),
    SH_FIELD(struct record, note),
    SH_FIELD(struct record, filling),
};
static const sh_type record_type = SH_TYPE("record", struct record, record_fields);

static void *new_object(sh_txn *txn, const sh_type *type, size_t count, sh_ref *ref)
{
    void *object = sh_new(txn, type, count, ref);
    if (!object)
        die("sh_new", sh_last_error());
    return object;
}

static size_t digit(uint64_t key, unsigned level)
{
    return (key >> (level * FANOUT_BITS)) % FANOUT;
}

/* The node at a level on the way to key. Those of level 0 hold records. */
static sh_ref find_node(const struct records *records, sh_txn *txn, uint64_t key, unsigned level)
{
    sh_ref node;
    must(sh_root_get(txn, records->area, "records", &node));
    for (unsigned above = LEVELS - 1; above > level; above--) {
        const sh_ref *children = sh_read(txn, &sh_ref_type, node);
        if (!children)
            die("a node is missing", sh_last_error());
        node = children[digit(key, above)];
    }
    return node;
}

static void set_child(const struct records *records, sh_txn *txn, uint64_t key, unsigned level,
                      sh_ref child)
{
    sh_ref node = find_node(records, txn, key, level);
    must(sh_store(txn, &sh_ref_type, node, digit(key, level), 1, &child));
}

static sh_ref new_record(const struct records *records, sh_txn *txn, uint64_t key)
{
    sh_ref ref;
    struct record *record = new_object(txn, &record_type, 1, &ref);
    record->key = key;
    memset(record->filling, (uint8_t)key, sizeof record->filling);
    if (records->note_bytes > 0)
        memset(new_object(txn, &sh_byte_type, records->note_bytes, &record->note), (uint8_t)key,
               records->note_bytes);
    return ref;
}

void record_replace(const struct records *records, sh_txn *txn, uint64_t key)
{
    set_child(records, txn, key, 0, new_record(records, txn, key));
}

void group_replace(const struct records *records, sh_txn *txn, uint64_t group)
{
    sh_ref node;
    sh_ref *children = new_object(txn, &sh_ref_type, FANOUT, &node);
    for (size_t i = 0; i < FANOUT; i++)
        children[i] = new_record(records, txn, group * FANOUT + i);
    set_child(records, txn, group * FANOUT, 1, node);
}

void group_drop(const struct records *records, sh_txn *txn, uint64_t group)
{
    set_child(records, txn, group * FANOUT, 1, SH_NULL);
}

uint64_t records_group_bytes(const struct records *records)
{
    uint64_t each_bytes = sizeof(sh_ref) + HEADER_BYTES + sizeof(struct record);
    if (records->note_bytes > 0)
        each_bytes += HEADER_BYTES + records->note_bytes;
    return HEADER_BYTES + FANOUT * each_bytes;
}

sh_txn *records_begin(const struct records *records, unsigned flags)
{
    sh_txn *txn;
    must(sh_begin(records->heap, flags, &txn));
    return txn;
}

/* Adds the inner nodes that key is the first to need. */
static void grow_tree(const struct records *records, sh_txn *txn, uint64_t key)
{
    for (unsigned level = LEVELS - 1; level > 0; level--) {
        if (key % (UINT64_C(1) << ((level + 1) * FANOUT_BITS)) != 0)
            continue;
        sh_ref node;
        new_object(txn, &sh_ref_type, FANOUT, &node);
        if (level == LEVELS - 1)
            must(sh_root_set(txn, records->area, "records", node));
        else
            set_child(records, txn, key, level + 1, node);
    }
}

void records_build(struct records *records, uint64_t size_bytes)
{
    uint64_t groups = size_bytes / records_group_bytes(records) + 1;
    for (uint64_t group = 0; group < groups; group++) {
        sh_txn *txn = records_begin(records, SH_LOCK_HEAP | SH_NO_SYNC);
        grow_tree(records, txn, group * FANOUT);
        group_replace(records, txn, group);
        must(sh_commit(txn));
    }
    records->count = groups * FANOUT;
}

static sh_ref find_record(const struct records *records, sh_txn *txn, uint64_t key)
{
    const sh_ref *children = sh_read(txn, &sh_ref_type, find_node(records, txn, key, 0));
    if (!children)
        die("a group is missing", sh_last_error());
    return children[digit(key, 0)];
}

const struct record *record_read(const struct records *records, sh_txn *txn, uint64_t key)
{
    const struct record *record = sh_read(txn, &record_type, find_record(records, txn, key));
    if (!record || record->key != key)
        die("a record is wrong", sh_last_error());
    const uint8_t *note = sh_read(txn, &sh_byte_type, record->note);
    if (records->note_bytes > 0 && (!note || note[records->note_bytes - 1] != (uint8_t)key))
        die("a note is wrong", sh_last_error());
    return record;
}

void record_increment(const struct records *records, sh_txn *txn, uint64_t key)
{
    struct record *record = sh_write(txn, &record_type, find_record(records, txn, key));
    if (!record || record->key != key)
        die("a record is wrong", sh_last_error());
    record->value++;
}
