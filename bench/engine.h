/* What an adapter gives the driver.
 *
 * A process opens one store, once, so an adapter keeps its state in static variables. Any failure
 * ends that process through die. Each call is one transaction, a load aside. A call that an engine
 * has no counterpart for is NULL, and its lines stay empty.
 */
#ifndef BENCH_ENGINE_H
#define BENCH_ENGINE_H

#include "data.h"

enum { MAX_THREADS = 16, PATH_BYTES = 4096 };

enum workload { BANK, PARTS, MAP, WORKLOAD_COUNT };

enum mode {
    MODE_LOAD,     /* a new store, of which nothing need be durable until flush returns */
    MODE_DURABLE,  /* a transaction is durable when its call returns */
    MODE_UNSYNCED, /* it need not be */
};

enum locking { LOCK_STORE, LOCK_RECORDS };

struct setup {
    const char *dir;
    enum workload workload;
    enum mode mode;
    uint32_t count;       /* of loaded accounts, parts or keys */
    uint64_t added_limit; /* on the records that a run adds, for stores of a fixed size */
    uint64_t cache_bytes;
    bool small_cache;      /* the data must not be reached around the cache, through a mapping */
    bool default_settings; /* this open is part of the recovery line */
};

struct engine {
    const char *name;  /* on the command line */
    const char *title; /* in tables */
    bool is_peer;
    bool is_volatile;        /* keeps nothing, so each process loads it afresh */
    bool has_fixed_size;     /* its size on disk says nothing about its data */
    bool lacks_read_locks;   /* has nothing like LOCK_RECORDS */
    bool unsynced_is_unsafe; /* a power cut in MODE_UNSYNCED can ruin the store */

    const char *(*version)(void);
    void (*set_environment)(enum mode mode); /* before the process starts */
    void (*open)(const struct setup *setup); /* setup lives until close */
    void (*flush)(void);                     /* ends a load by making it durable */
    void (*close)(void);

    /* thread is below MAX_THREADS, and no two calls at once have the same. Calls without one are
     * made while no other runs. */
    void (*load_bank)(void);
    void (*transfer)(unsigned thread, const struct transfer *transfer);
    void (*audit)(struct totals *totals);

    void (*load_parts)(void);
    uint64_t (*look_up)(const uint32_t *ids, size_t count);
    uint64_t (*traverse)(unsigned thread, uint32_t first, enum locking locking);
    void (*insert)(const struct part *parts, size_t count); /* their ids follow the last */

    void (*put)(const struct entry *entries, size_t count);
    uint64_t (*get)(const struct entry *entries, size_t count); /* sums the keys' stored values */
    void (*scan)(struct scan *scan);

    /* Both are called beside transfers. */
    void (*start_collection)(void);
    bool (*is_collecting)(void);
};

extern const struct engine stableheap_engine, sqlite_engine, lmdb_engine, bdb_engine,
    wiredtiger_engine, pmemobj_engine, malloc_engine;

_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));

void path_join(char path[PATH_BYTES], const char *dir, const char *name);

#endif
