/* A disk over the real one that can fill up, fail a call, and lose the writes that were not synced.
 * For one thread. It does not see what libpmemlog stores through its mapping. */
#ifndef TESTS_LOG_FAULTS_H
#define TESTS_LOG_FAULTS_H

#include "support/test.h"

struct faults {
    uint64_t free_bytes;   /* taken by files that grow, and given back by those that are removed */
    uint64_t failing_call; /* the write, sync, rename or removal that fails with EIO; from 1 */
    bool stays_broken;     /* so do all after it, as if the machine had stopped there */
    uint64_t calls;
};

extern struct faults faults;

/* Starts afresh, with a disk that is healthy and without limit. */
void faults_install(void);

/* Each sector that was written and not synced keeps its new contents or gets its old ones back.
 * A failed sync has dropped its sectors, and a later sync does not save them. */
void faults_cut_power(struct prng *prng);

#endif
