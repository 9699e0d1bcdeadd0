/* One trial of bench: a workload in a process of its own, its death, and the recovery. */
#ifndef CLI_COMMANDS_BENCH_BENCH_H
#define CLI_COMMANDS_BENCH_BENCH_H

#include "base/options.h"
#include "log/log.h"

enum { BENCH_THREADS_MAX = 64 };

struct workload {
    uint64_t heap_bytes, threads;
    uint64_t updates; /* records that each transaction rewrites */
    nanos_t least_time, most_time;
};

struct trial {
    double commits_per_second;
    nanos_t p99;
    uint64_t checkpoints;
    uint64_t log_disk_bytes, recovery_log_bytes;
    nanos_t recovery;
    bool died_at_peak; /* and not because time ran out */
};

/* Makes a folder in dir, and removes it again, even on a signal that ends the program. */
sh_status trial_run(const char *dir, const struct options *options, const struct workload *workload,
                    struct trial *trial);

/* Stops any later checkpoint than this one from finishing, by taking a latch and never releasing
 * it, so only a process that is about to die may call it. Returns false if a later one has finished
 * already. */
bool freeze_checkpoint(struct log *log, lsn_t checkpoint);

#endif
