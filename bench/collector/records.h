/* The data of every measurement: numbered records of 128 bytes, under a tree of four levels of 64
 * references. The depth is the same at every size, so a transaction does the same work. */
#ifndef BENCH_COLLECTOR_RECORDS_H
#define BENCH_COLLECTOR_RECORDS_H

#include "measure.h"

enum { GROUP_RECORDS = 64 };

struct record {
    uint64_t key, value;
    sh_ref note; /* bytes, or null */
    uint8_t filling[88];
};

struct records {
    sh_heap *heap;
    sh_area area;
    uint64_t note_bytes;
    uint64_t count; /* set by records_build: whole groups, with keys from 0 */
};

void records_build(struct records *records, uint64_t size_bytes);
uint64_t records_group_bytes(const struct records *records);

sh_txn *records_begin(const struct records *records, unsigned flags);

/* Both check that they found the record with this key. */
const struct record *record_read(const struct records *records, sh_txn *txn, uint64_t key);
void record_increment(const struct records *records, sh_txn *txn, uint64_t key);

/* These leave garbage behind. */
void record_replace(const struct records *records, sh_txn *txn, uint64_t key);
void group_replace(const struct records *records, sh_txn *txn, uint64_t group);
void group_drop(const struct records *records, sh_txn *txn, uint64_t group);

#endif
