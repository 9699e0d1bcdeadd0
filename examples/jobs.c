/* A queue of jobs that churns: any amount of data passes through a backlog of fixed length.
 *
 * Nothing here frees anything. A finished job is only unlinked, and the collector keeps the heap's
 * size level. With --volatile the same code runs on a queue that is never logged.
 */
#include "example.h"

#include <inttypes.h>
#include <string.h>

enum { REPORTS = 10 };

#define MIB (1024 * 1024)

struct job {
    uint64_t number;
    sh_ref payload; /* bytes, each the low byte of number */
    sh_ref next;
};

struct queue {
    uint64_t submitted;
    uint64_t finished;
    sh_ref oldest, newest;
};

static const sh_field job_fields[] = {
    SH_FIELD(struct job, number),
    SH_FIELD(struct job, payload),
    SH_FIELD(struct job, next),
};
static const sh_type job_type = SH_TYPE("jobs.job", struct job, job_fields);

static const sh_field queue_fields[] = {
    SH_FIELD(struct queue, submitted),
    SH_FIELD(struct queue, finished),
    SH_FIELD(struct queue, oldest),
    SH_FIELD(struct queue, newest),
};
static const sh_type queue_type = SH_TYPE("jobs.queue", struct queue, queue_fields);

struct churn {
    uint64_t job_count, backlog, payload_bytes;
    bool is_volatile;
    uint64_t finished; /* over all runs, as of the last turn */
};

static struct queue *write_queue(sh_txn *txn, sh_area area)
{
    sh_ref ref;
    sh_root_get(txn, area, "queue", &ref);
    if (!sh_is_null(ref))
        return sh_write(txn, &queue_type, ref);
    struct queue *queue = sh_new(txn, &queue_type, 1, &ref);
    sh_root_set(txn, area, "queue", ref);
    return queue;
}

static sh_status submit(sh_txn *txn, struct queue *queue, size_t payload_bytes)
{
    sh_ref ref;
    struct job *job = sh_new(txn, &job_type, 1, &ref);
    unsigned char *payload = job ? sh_new(txn, &sh_byte_type, payload_bytes, &job->payload) : NULL;
    if (!payload)
        return sh_txn_status(txn);
    job->number = ++queue->submitted;
    memset(payload, (unsigned char)job->number, payload_bytes);

    struct job *last = sh_write(txn, &job_type, queue->newest);
    if (last)
        last->next = ref;
    else
        queue->oldest = ref;
    queue->newest = ref;
    return sh_txn_status(txn);
}

/* The backlog is at least one job, so the oldest is never the newest. */
static sh_status finish_oldest(sh_txn *txn, struct queue *queue)
{
    uint64_t number = ++queue->finished;
    const struct job *job = sh_read(txn, &job_type, queue->oldest);
    REQUIRE(txn, job && job->number == number, "job %" PRIu64 " is missing", number);

    const unsigned char *payload = sh_read(txn, &sh_byte_type, job->payload);
    REQUIRE(txn, payload, "job %" PRIu64 " has no payload", number);
    size_t size_bytes = sh_count(txn, job->payload);
    for (size_t i = 0; i < size_bytes; i++)
        REQUIRE(txn, payload[i] == (unsigned char)number, "job %" PRIu64 " is damaged", number);

    queue->oldest = job->next;
    return SH_OK;
}

static sh_status take_turn(sh_txn *txn, void *arg)
{
    struct churn *churn = arg;
    struct queue *queue = write_queue(txn, churn->is_volatile ? SH_VOLATILE : SH_STABLE);
    if (!queue)
        return sh_txn_status(txn);
    TRY(submit(txn, queue, churn->payload_bytes));
    while (queue->submitted - queue->finished > churn->backlog)
        TRY(finish_oldest(txn, queue));
    churn->finished = queue->finished;
    return SH_OK;
}

static sh_status report(sh_heap *heap, uint64_t jobs, uint64_t payload_bytes)
{
    uint64_t stable_bytes, volatile_bytes, flips;
    TRY(sh_stat(heap, "stable.bytes", &stable_bytes));
    TRY(sh_stat(heap, "volatile.bytes", &volatile_bytes));
    TRY(sh_stat(heap, "gc.flips", &flips));
    printf("%10" PRIu64 " %12.1f %12.1f %12.1f %12" PRIu64 "\n", jobs,
           (double)jobs * (double)payload_bytes / MIB, (double)stable_bytes / MIB,
           (double)volatile_bytes / MIB, flips);
    fflush(stdout);
    return SH_OK;
}

static sh_status run(sh_heap *heap, void *arg)
{
    struct churn *churn = arg;
    const uint64_t jobs_per_report = (churn->job_count + REPORTS - 1) / REPORTS;
    printf("%10s %12s %12s %12s %12s\n", "jobs", "written MiB", "stable MiB", "volatile MiB",
           "collections");
    for (uint64_t done = 1; done <= churn->job_count; done++) {
        /* A crash may lose the last second of turns, but never half of one. */
        TRY(sh_transact(heap, SH_NO_SYNC, take_turn, churn));
        if (done % jobs_per_report == 0 || done == churn->job_count)
            TRY(report(heap, done, churn->payload_bytes));
    }
    TRY(sh_sync(heap));
    printf("%" PRIu64 " jobs finished so far\n", churn->finished);
    return SH_OK;
}

int main(int argc, char **argv)
{
    struct churn churn = {.job_count = 100000, .backlog = 1000, .payload_bytes = 4096};
    const struct flag flags[] = {
        {"--jobs", .number = &churn.job_count, .least = 1, .most = INT64_MAX},
        {"--backlog", .number = &churn.backlog, .least = 1, .most = INT64_MAX},
        {"--payload", .number = &churn.payload_bytes, .least = 1, .most = 64 * MIB},
        {"--volatile", .on = &churn.is_volatile},
        {0},
    };
    struct example example = {
        .name = "jobs",
        .usage = "usage: jobs [--flag=value ...] DIR\n\n"
                 "Passes jobs through a queue, and prints the size of the heap as it goes.\n\n"
                 "  --jobs=N        jobs to submit (100000)\n"
                 "  --backlog=N     jobs that stay in the queue (1000)\n"
                 "  --payload=N     bytes in each job (4096)\n"
                 "  --volatile      keep the queue under a volatile root\n",
        .flags = flags,
    };
    example_parse(&example, argc, argv);
    if (example.operand_count != 1)
        example_misused(&example, "name one heap directory");
    return example_run(&example, example.operands[0], "", run, &churn);
}
