/* Watches the library's calls to the real disk. Install it before a heap is opened. */
#ifndef TESTS_GC_SPY_H
#define TESTS_GC_SPY_H

#include "support/test.h"

enum call_kind { CALL_READ, CALL_WRITE, CALL_SYNC, CALL_RESIZE, CALL_RENAME_OR_REMOVE };

struct call {
    enum call_kind kind;
    int fd;
    bool on_pages; /* of a space or its Last Object Table */
    const uint8_t *bytes;
    size_t size_bytes;
    uint64_t offset;
};

/* before runs ahead of each call, on its thread, and may be NULL. */
void spy_install(void (*before)(const struct call *call));
uint64_t spy_calls(void);

/* Kills the process ahead of its nth call that is not a read, counting from 1. */
void spy_kill_at(uint64_t nth);

#endif
