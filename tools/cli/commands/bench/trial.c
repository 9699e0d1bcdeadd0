/* The workload of bench, and the measurement of its recovery.
 *
 * KILL_AT_PEAK  The log that a recovery would read grows until a checkpoint finishes. The workload
 *               kills itself when that log is nearly as long as it grew in the last cycle, so the
 *               time measured is that of the worst moment and not of a lucky one.
 * COMMITS_COUNTED  Each transaction adds one to a counter in the heap, and after recovery the
 *                  counter must include every acknowledged commit.
 */
#include "cli/commands/bench/bench.h"

#include "api/engine.h"
#include "cli/interrupt.h"
#include "cli/text/output.h"
#include "crashtest/sim/chance.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    RECORD_WORDS = 32,
    BLOCK_RECORDS = 4096, /* a block is an object of 1 MiB */
    STEP_BITS = 4,        /* latencies are kept to one part in 16 */
    BUCKETS = 64 << STEP_BITS
};

struct row {
    uint64_t words[RECORD_WORDS];
};

static const sh_field row_fields[] = {SH_FIELD(struct row, words)};
static const sh_type row_type = SH_TYPE("bench.row", struct row, row_fields);

/* In memory that outlives the workload's process. */
struct scoreboard {
    _Atomic uint64_t commits[BENCH_THREADS_MAX];
    _Atomic uint64_t latencies[BUCKETS];
    nanos_t elapsed;
    uint64_t checkpoints, log_disk_bytes;
    bool is_finished, died_at_peak;
    struct sticky failure;
};

/* Each worker has blocks of its own, so that the trial measures the log and not waits for locks. */
struct worker {
    sh_heap *heap;
    const struct workload *workload;
    struct scoreboard *score;
    uint64_t index;
    struct chance chance;
    struct thread thread;
};

static struct short_text root_name(const char *kind, uint64_t index)
{
    struct short_text name;
    snprintf(name.text, sizeof name.text, "%s%" PRIu64, kind, index);
    return name;
}

static uint64_t blocks_each(const struct workload *workload)
{
    return max_u64(workload->heap_bytes / (BLOCK_RECORDS * sizeof(struct row)) / workload->threads,
                   1);
}

static sh_status add_roots(sh_txn *txn, void *context)
{
    const struct worker *worker = context;
    sh_ref blocks, counter;
    sh_vector_new(txn, &blocks);
    sh_new(txn, &row_type, 1, &counter);
    sh_root_set(txn, SH_STABLE, root_name("blocks", worker->index).text, blocks);
    return sh_root_set(txn, SH_STABLE, root_name("commits", worker->index).text, counter);
}

static sh_status add_block(sh_txn *txn, void *context)
{
    const struct worker *worker = context;
    sh_ref blocks, block;
    sh_root_get(txn, SH_STABLE, root_name("blocks", worker->index).text, &blocks);
    sh_new(txn, &row_type, BLOCK_RECORDS, &block);
    return sh_vector_push(txn, blocks, block);
}

static sh_status update_rows(sh_txn *txn, void *context)
{
    struct worker *worker = context;
    sh_ref blocks, block, counter;
    sh_root_get(txn, SH_STABLE, root_name("blocks", worker->index).text, &blocks);
    sh_root_get(txn, SH_STABLE, root_name("commits", worker->index).text, &counter);
    for (uint64_t i = 0; i < worker->workload->updates; i++) {
        struct row row;
        for (size_t word = 0; word < RECORD_WORDS; word++)
            row.words[word] = chance_next(&worker->chance);
        sh_vector_get(txn, blocks, chance_below(&worker->chance, blocks_each(worker->workload)),
                      &block);
        TRY(sh_store(txn, &row_type, block, chance_below(&worker->chance, BLOCK_RECORDS), 1, &row));
    }
    struct row *count = sh_write(txn, &row_type, counter);
    if (count)
        count->words[0]++;
    return SH_OK;
}

static size_t bucket_of(nanos_t latency)
{
    latency |= 1 << STEP_BITS;
    unsigned shift = 63 - (unsigned)__builtin_clzll(latency) - STEP_BITS;
    return (size_t)shift << STEP_BITS | (latency >> shift & ((1 << STEP_BITS) - 1));
}

static nanos_t bucket_end(size_t bucket)
{
    return ((1 << STEP_BITS) + bucket % (1 << STEP_BITS) + 1) << (bucket >> STEP_BITS);
}

static void *run_worker(void *context)
{
    struct worker *worker = context;
    struct scoreboard *score = worker->score;
    for (;;) {
        nanos_t start = clock_now();
        if (sticky_keep(&score->failure, sh_transact(worker->heap, 0, update_rows, worker)) !=
            SH_OK)
            return NULL;
        score->latencies[bucket_of(clock_now() - start)]++;
        score->commits[worker->index]++;
    }
}

static sh_status wait_for_peak(sh_heap *heap, const struct workload *workload,
                               struct scoreboard *score)
{
    nanos_t start = clock_now();
    lsn_t checkpoint = log_checkpoint(heap->log);
    uint64_t first_count = heap->checkpointer.count, peak_bytes = 0;
    while (!score->died_at_peak && score->elapsed < workload->most_time) {
        usleep(500);
        TRY(sticky_check(&score->failure));
        lsn_t latest = log_checkpoint(heap->log), end = log_end(heap->log);
        if (latest != checkpoint)
            peak_bytes = end - checkpoint;
        checkpoint = latest;
        score->checkpoints = heap->checkpointer.count - first_count;
        score->elapsed = clock_now() - start;
        score->log_disk_bytes = max_u64(score->log_disk_bytes, log_stats(heap->log).disk_bytes);
        score->died_at_peak = peak_bytes > 0 && score->elapsed >= workload->least_time &&
                              end - checkpoint >= peak_bytes / 10 * 9 &&
                              freeze_checkpoint(heap->log, checkpoint);
    }
    return SH_OK;
}

/* Returns with the heap open and the workers running, so that the kill that follows is a real
 * crash. */
static sh_status run_workload(const char *path, const struct options *options,
                              const struct workload *workload, struct scoreboard *score)
{
    static struct worker workers[BENCH_THREADS_MAX];
    sh_heap *heap;
    TRY(engine_open(path, options, false, &heap));
    for (uint64_t i = 0; i < workload->threads; i++) {
        workers[i] = (struct worker){heap, workload, score, i, {i}, {0}};
        TRY(sh_transact(heap, SH_NO_SYNC, add_roots, &workers[i]));
        for (uint64_t block = 0; block < blocks_each(workload); block++)
            TRY(sh_transact(heap, SH_NO_SYNC, add_block, &workers[i]));
    }
    TRY(sh_checkpoint(heap));
    /* Reopen the heap, or the spare log segments that filling it has left would count as disk that
     * the workload needs. */
    TRY(sh_close(heap));
    TRY(engine_open(path, options, false, &heap));
    for (uint64_t i = 0; i < workload->threads; i++) {
        workers[i].heap = heap;
        TRY(thread_start(&workers[i].thread, "bench", run_worker, &workers[i]));
    }
    return wait_for_peak(heap, workload, score);
}

static sh_status crash_workload(const char *path, const struct options *options,
                                const struct workload *workload, struct scoreboard *score)
{
    fflush(output);
    pid_t child = fork();
    if (child < 0)
        return FAIL(SH_NO_MEMORY, "cannot start the workload: %s", errno_text(errno));
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        score->is_finished =
            sticky_keep(&score->failure, run_workload(path, options, workload, score)) == SH_OK;
        raise(SIGKILL);
        _exit(1);
    }
    while (waitpid(child, NULL, WNOHANG) == 0) {
        if (caught_signal)
            kill(child, SIGKILL);
        progress("commits of the first thread", score->commits[0], 0);
        usleep(10000);
    }
    TRY(sticky_check(&score->failure));
    return score->is_finished ? SH_OK : FAIL(SH_IO, "the workload died before its time");
}

static sh_status check_commits(sh_txn *txn, void *context)
{
    const struct scoreboard *score = context;
    for (uint64_t i = 0; i < BENCH_THREADS_MAX; i++) {
        sh_ref counter;
        TRY(sh_root_get(txn, SH_STABLE, root_name("commits", i).text, &counter));
        const struct row *count = sh_read(txn, &row_type, counter);
        uint64_t found = count ? count->words[0] : 0;
        if (found != score->commits[i] && found != score->commits[i] + 1)
            return FAIL(SH_CORRUPT, "recovery shows %" PRIu64 " of %" PRIu64 " commits", found,
                        score->commits[i]);
    }
    return SH_OK;
}

static sh_status recover(const char *path, const struct options *options, struct scoreboard *score,
                         struct trial *trial)
{
    sh_heap *heap;
    nanos_t start = clock_now();
    TRY(engine_open(path, options, false, &heap));
    trial->recovery = clock_now() - start;
    trial->recovery_log_bytes = heap->recovery_log_bytes;
    sh_status status = sh_transact(heap, SH_READ_ONLY, check_commits, score);
    engine_free(heap);
    return status;
}

static void read_score(const struct scoreboard *score, struct trial *trial)
{
    uint64_t commits = 0;
    for (size_t i = 0; i < BUCKETS; i++)
        commits += score->latencies[i];
    for (uint64_t i = 0, below = 0; 100 * below < 99 * commits; below += score->latencies[i++])
        trial->p99 = bucket_end(i);
    trial->commits_per_second = (double)commits * SECOND / (double)max_u64(score->elapsed, 1);
    trial->checkpoints = score->checkpoints;
    trial->log_disk_bytes = score->log_disk_bytes;
    trial->died_at_peak = score->died_at_peak;
}

static sh_status measure(const char *path, const struct options *options,
                         const struct workload *workload, struct trial *trial)
{
    struct scoreboard *score =
        mmap(NULL, sizeof *score, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (score == MAP_FAILED)
        return FAIL(SH_NO_MEMORY, "cannot map memory: %s", errno_text(errno));
    sh_status status = crash_workload(path, options, workload, score);
    if (status == SH_OK) {
        read_score(score, trial);
        status = recover(path, options, score, trial);
    }
    munmap(score, sizeof *score);
    return status;
}

static sh_status remove_file(const char *name, void *dir)
{
    return dir_remove(dir, name);
}

static sh_status remove_scratch(const char *path)
{
    struct dir dir;
    TRY(dir_open(&dir, path, false));
    sh_status status = dir_list(&dir, remove_file, &dir);
    dir_close(&dir);
    TRY(status);
    return rmdir(path) == 0 ? SH_OK : FAIL(SH_IO, "cannot remove %s: %s", path, errno_text(errno));
}

sh_status trial_run(const char *dir, const struct options *options, const struct workload *workload,
                    struct trial *trial)
{
    interrupts_catch();
    char path[PATH_MAX];
    struct sticky failure = {0};
    *trial = (struct trial){0};
    snprintf(path, sizeof path, "%s/stableheap-bench-XXXXXX", dir);
    if (mkdtemp(path)) {
        sticky_keep(&failure, measure(path, options, workload, trial));
        sticky_keep(&failure, remove_scratch(path));
    } else {
        sticky_keep(&failure,
                    FAIL(SH_IO, "cannot make a scratch folder in %s: %s", dir, errno_text(errno)));
    }

    interrupts_release();
    return sticky_check(&failure);
}
