/* Records what a program does to the files of one heap, for "stableheap crashtest --run". It is in
 * the library because it must run inside that program, and it is idle unless the environment asks
 * for it. */
#ifndef OS_RECORDER_H
#define OS_RECORDER_H

#include "os/file.h"

/* In the environment: the heap's canonical path, the file to append events to, and the file that
 * is taking the program's standard output. */
#define RECORD_HEAP_VARIABLE "STABLEHEAP_RECORD_HEAP"
#define RECORD_EVENTS_VARIABLE "STABLEHEAP_RECORD_EVENTS"
#define RECORD_OUTPUT_VARIABLE "STABLEHEAP_RECORD_OUTPUT"

enum { EVENT_MAGIC = 0x31564553 };

enum event_kind {
    EVENT_CREATE,
    EVENT_WRITE,
    EVENT_TRUNCATE,
    EVENT_SYNC,
    EVENT_REMOVE,
    EVENT_RENAME,
    EVENT_SYNC_DIR,
    EVENT_KIND_LIMIT
};

/* A call that succeeded. data_bytes follow it: what was written, or a new name with its NUL. */
struct event {
    uint32_t magic, kind;
    uint64_t offset; /* or the new size */
    uint64_t data_bytes;
    uint64_t output_bytes; /* printed before the call returned */
    char name[FILE_NAME_BYTES];
};

/* Puts the recorder over the real disk, once, if the environment asks for it. */
sh_status recorder_start_if_asked(void);

#endif
