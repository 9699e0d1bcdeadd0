/* Does recovery in mid-collection depend on the heap's size? Each heap is killed when half of it
 * has been copied, with the same amount of log since its checkpoint. */
#include "records.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { RUNS = 7, LOG_PER_HEAP_BYTE = 50 };

/* Shared with the processes that are killed. */
struct trial {
    uint64_t size_bytes, log_bytes;
    uint64_t update_bytes; /* the log of one transaction, by which two trials may differ */
    uint64_t read_bytes;
    double seconds[RUNS];
    unsigned run;
};

static void step(sh_heap *heap)
{
    bool done;
    must(sh_collect_step(heap, &done));
    if (done)
        die("recovery", "the collection ended before the kill");
}

static void update(const struct records *records, unsigned flags)
{
    sh_txn *txn = records_begin(records, flags);
    record_increment(records, txn, 0);
    must(sh_commit(txn));
}

static void collect_halfway(const struct setup *setup, struct trial *trial)
{
    struct records records = {
        .heap = open_heap(setup, "gc=manual,checkpoint-bytes=1000G,checkpoint-interval=off")};
    sh_heap *heap = records.heap;
    records_build(&records, trial->size_bytes);
    must(sh_checkpoint(heap));
    must(sh_collect_start(heap));
    while (counter(heap, "stable.bytes") < trial->size_bytes * 3 / 2)
        step(heap);
    update(&records, 0);

    /* The second checkpoint has no pages to list, so the log that follows is all alike. */
    must(sh_checkpoint(heap));
    uint64_t start = counter(heap, "log.bytes");
    must(sh_checkpoint(heap));
    while (counter(heap, "log.bytes") - start < trial->log_bytes * 3 / 4)
        step(heap);
    for (uint64_t at; (at = counter(heap, "log.bytes")) - start < trial->log_bytes;) {
        update(&records, SH_NO_SYNC);
        trial->update_bytes = counter(heap, "log.bytes") - at;
    }
    must(sh_sync(heap));
}

static void recover_and_commit(const struct setup *setup, struct trial *trial)
{
    double start = wall_seconds();
    struct records records = {.heap = open_heap(setup, "gc=manual")};
    update(&records, 0);
    trial->seconds[trial->run] = wall_seconds() - start;
    if (!counter(records.heap, "gc.active"))
        die("recovery", "the collection did not go on");
    if (trial->run == 0)
        trial->read_bytes = counter(records.heap, "recovery.log_bytes");
}

static void run_and_kill(void (*body)(const struct setup *, struct trial *),
                         const struct setup *setup, struct trial *trial)
{
    int status;
    pid_t child = fork();
    if (child == 0) {
        body(setup, trial);
        (void)raise(SIGKILL);
    }
    if (child < 0 || waitpid(child, &status, 0) != child)
        die("recovery", strerror(errno));
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL)
        die("recovery", "the process failed before its kill");
}

static struct trial measure_size(const struct setup *setup, uint64_t size_bytes)
{
    struct trial *trial =
        mmap(NULL, sizeof *trial, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (trial == MAP_FAILED)
        die("recovery", strerror(errno));
    trial->size_bytes = size_bytes;
    trial->log_bytes = scaled(setup, 100 * MIB) / LOG_PER_HEAP_BYTE;
    run_and_kill(collect_halfway, setup, trial);
    for (trial->run = 0; trial->run < RUNS; trial->run++)
        run_and_kill(recover_and_commit, setup, trial);
    empty_dir(setup->dir);

    struct trial result = *trial;
    munmap(trial, sizeof *trial);
    sort_seconds(result.seconds, RUNS);
    printf("%4.0f MiB: read %" PRIu64 " bytes of log; first commit after %.1f ms (%.1f to %.1f in "
           "%d runs)\n",
           in_mib(size_bytes), result.read_bytes, result.seconds[RUNS / 2] * 1e3,
           result.seconds[0] * 1e3, result.seconds[RUNS - 1] * 1e3, RUNS);
    return result;
}

bool measure_recovery(const struct setup *setup)
{
    struct trial small = measure_size(setup, scaled(setup, 100 * MIB));
    struct trial large = measure_size(setup, scaled(setup, GIB));
    double ratio = large.seconds[RUNS / 2] / small.seconds[RUNS / 2];
    printf("ratio of the medians: %.2f\n", ratio);
    bool holds = verdict(ratio <= 1.5, "ten times the heap takes at most 1.5 times as long");
    holds &= verdict(large.read_bytes < small.read_bytes + large.update_bytes,
                     "it reads no more log, to within one transaction");
    return holds;
}
