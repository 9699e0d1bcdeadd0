/* The state of the simulated disk, which the files of this folder share. All of it that is not
 * atomic is used under sim_mutex. */
#ifndef CRASHTEST_SIM_STATE_H
#define CRASHTEST_SIM_STATE_H

#include "base/alloc.h"
#include "crashtest/sim/sim.h"
#include "os/disk.h"
#include "os/pmemlog_pool.h"

enum { SIM_BLOCK_BYTES = 4096 };

/* Never changed once it is shared. NULL is a block of zeros. */
struct sim_block {
    size_t holders;
    uint8_t bytes[SIM_BLOCK_BYTES];
};

/* Blocks past count are zeros. */
struct sim_content {
    struct sim_block **items;
    size_t count, capacity;
    uint64_t size_bytes;
};

struct sim_change {
    enum { SIM_BLOCK_WRITTEN, SIM_GROWN, SIM_TRUNCATED } kind;
    uint64_t number; /* the block's, or the new size */
    struct sim_block *block;
};

struct sim_file {
    struct sim_content cached, durable;
    ARRAY_OF(struct sim_change) unsynced;
    uint64_t reserved_bytes;
    size_t holders;              /* names, changes of names, and descriptors */
    struct sim_file *crash_copy; /* its copy, while sim_crash runs */
};

struct sim_name {
    char text[FILE_NAME_BYTES];
    struct sim_file *file;
};

struct sim_names {
    struct sim_name *items;
    size_t count, capacity;
};

struct sim_dir {
    struct sim_dir *next;
    char *path;
    bool is_durable, is_locked;
    struct sim_names cached, durable;
    struct sim_names unsynced; /* each gives a file its one name, or with no file removes a name */
};

struct sim {
    struct sim_dir *dirs;
    uint64_t capacity_bytes;
    atomic_bool persistent;
    _Atomic uint64_t call_count, fault_count;
    uint64_t failing_call;
    enum sim_fault planned_fault;
    sim_watcher watcher;
    void *context;
    struct chance chance;
};

/* How much of what is unsynced reaches the disk. */
struct sim_odds {
    struct chance *chance;
    unsigned kept_percent, torn_percent;
};

extern pthread_mutex_t sim_mutex;

struct sim_odds sim_odds_draw(struct chance *chance);

void sim_file_release(struct sim_file *file); /* NULL is fine */
size_t sim_file_read(const struct sim_file *file, uint64_t offset, void *to, size_t size_bytes);
void sim_file_write(struct sim_file *file, uint64_t offset, const void *from, size_t size_bytes);
void sim_file_truncate(struct sim_file *file, uint64_t size_bytes);
void sim_file_sync(struct sim_file *file);
void sim_file_fail_sync(struct sim_file *file, struct sim_odds odds);
uint64_t sim_file_used_bytes(const struct sim_file *file);

/* The copy has no holder yet. */
struct sim_file *sim_file_crash(const struct sim_file *file, enum sim_crash crash,
                                struct sim_odds odds);

struct sim_dir *sim_dir_new(struct sim *sim, const char *path);
void sim_dir_free(struct sim_dir *dir);
struct sim_file *sim_dir_find(const struct sim_dir *dir, const char *name);

/* Gives file this name in place of any other, or with NULL removes the name. */
void sim_dir_set(struct sim_dir *dir, const char *name, struct sim_file *file);
void sim_dir_sync(struct sim_dir *dir);
void sim_dir_crash(const struct sim_dir *dir, enum sim_crash crash, struct chance *chance,
                   struct sim_dir *copy);

uint64_t sim_free_bytes(const struct sim *sim);

#endif
