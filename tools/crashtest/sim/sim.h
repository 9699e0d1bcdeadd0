/* A disk in memory that can lose power, for tests. It is no part of the installed library.
 *
 * At a power cut each sector holds what was last synced or any later version, whatever became of
 * the other sectors. Each create, rename, removal and change of size since the last sync of its
 * directory or file is kept or lost on its own. A rename is atomic, and what was never written
 * reads as zero.
 *
 * A crash does not stop the disk: it makes a second one, which shares the blocks that both hold.
 * So one run can be crashed at many points, and nothing has to be unwound.
 *
 * Thread-safe. A directory is known by its path, letter for letter, and all have one parent. Memory
 * comes straight from malloc, and running out of it ends the process.
 */
#ifndef CRASHTEST_SIM_SIM_H
#define CRASHTEST_SIM_SIM_H

#include "crashtest/sim/chance.h"
#include "os/thread.h"

struct sim;

struct sim *sim_new(void);
void sim_free(struct sim *sim); /* none of its files is open; NULL is fine */

/* Directories opened from now on are this disk's, and pools are simulated. What is open on another
 * simulated disk stays there. NULL brings back the real disk and the real libpmemlog. */
void sim_install(struct sim *sim);

/* A write or a reservation past this gets ENOSPC. Holes take room too. 0 is no limit. */
void sim_set_capacity(struct sim *sim, uint64_t capacity_bytes);
uint64_t sim_used_bytes(const struct sim *sim);

/* As persistent memory, a pool's append is durable when it returns. */
void sim_set_persistent(struct sim *sim, bool persistent);

/* ---- Crashes ---- */

enum sim_crash {
    SIM_POWER_CUT,  /* chance decides what is kept */
    SIM_LOSE_ALL,   /* a power cut that keeps nothing unsynced */
    SIM_KILL,       /* the page cache lives on, and a later power cut can still lose it */
    SIM_KILL_EVICT, /* the same, but pages that a failed sync left clean are read from disk again */
};

/* The disk as a crash would leave it now, with nothing open, no watcher and no fault planned. */
struct sim *sim_crash(const struct sim *sim, enum sim_crash crash, uint64_t seed);

/* ---- Calls and faults ---- */

enum sim_call {
    SIM_OPEN,
    SIM_READ,
    SIM_WRITE,
    SIM_SYNC,
    SIM_TRUNCATE,
    SIM_RESERVE,
    SIM_STAT,
    SIM_MAKE_DIR,
    SIM_SYNC_DIR,
    SIM_LIST,
    SIM_REMOVE,
    SIM_RENAME,
    SIM_FREE_BYTES,
    SIM_LOCK,
    SIM_POOL_STORE, /* these two are no system calls, and never fail */
    SIM_POOL_FLUSH,
};

/* A sync that gets either error writes some of its sectors and marks the rest clean, as Linux does:
 * they can still be read, but no later sync writes them. A write that gets EIO may be partly done.
 */
enum sim_fault {
    SIM_NO_FAULT,
    SIM_EIO,
    SIM_ENOSPC, /* only for calls that can take room */
    SIM_EINTR,
    SIM_SHORT, /* only for a read or a write, which moves part of its bytes */
};

const char *sim_call_name(enum sim_call call);
uint64_t sim_call_count(const struct sim *sim);

/* Plans a fault for the call that will make sim_call_count this number, in place of any other. */
void sim_fail_call(struct sim *sim, uint64_t number, enum sim_fault fault);

/* How many faults have met a call that they apply to. */
uint64_t sim_fault_count(const struct sim *sim);

/* Runs before each call, on the caller's thread and perhaps in a trap, and may call sim_crash. name
 * is the file's when it was opened, or the directory's path. */
typedef enum sim_fault (*sim_watcher)(void *context, enum sim_call call, const char *name);

void sim_watch(struct sim *sim, sim_watcher watcher, void *context); /* NULL for none */

/* ---- Memory that alloc_should_fail does not see; free it with free ---- */

void *sim_allocate(size_t size_bytes); /* zeroed */
void sim_grow(void *items, size_t *capacity, size_t needed, size_t item_bytes);

/* Adds to a struct { T *items; size_t count, capacity; }. */
#define SIM_PUSH(array, item)                                                                      \
    (sim_grow(&(array)->items, &(array)->capacity, (array)->count + 1, sizeof *(array)->items),    \
     (array)->items[(array)->count++] = (item))

/* ---- Time and chance ---- */

/* Installs a clock that moves a microsecond each time it is read, and seeded random bytes.
 * world_install(NULL) undoes it. */
void sim_world_install(uint64_t seed);
void sim_world_advance(nanos_t duration);

#endif
