/* A heap whose contents follow from how many steps each of its lanes has taken, so that a test can
 * tell whether a copy holds a state that really existed. Each step is one transaction. */
#ifndef TESTS_BACKUP_LEDGER_H
#define TESTS_BACKUP_LEDGER_H

#include "support/heap.h"

enum { LANES = 3 };

sh_heap *ledger_create(const char *dir, const char *options);

/* One thread at a time for each lane. flags are sh_begin's. */
void ledger_step(sh_heap *heap, unsigned index, unsigned flags);

/* Takes steps in all lanes, and syncs. */
void ledger_advance(sh_heap *heap, unsigned steps);

/* A transaction that has logged changes to a lane, and must never commit. */
sh_txn *ledger_spoil(sh_heap *heap, unsigned index);

/* Checks everything, and returns the number of steps in all lanes together. */
int64_t ledger_check(sh_heap *heap);
int64_t ledger_check_dir(const char *dir, const char *options);

#endif
