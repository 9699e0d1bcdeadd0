/* Asks the index from a forked process, and deletes its file if anything goes wrong.
 *
 * LMDB_IN_CHILD  LMDB has no checksums: a damaged file can crash its reader or hang it, and
 *                checking the whole file first would cost as much as the index saves. So only a
 *                child opens the file. Its answer counts only if it arrives whole, and
 *                index_store.c keeps a whole answer from being wrong.
 * INDEX_LOCKED   Whoever uses the file holds its flock. Another reader meanwhile scans the log.
 */
#include "base/alloc.h"
#include "base/bits.h"
#include "inspect/log/index_store.h"
#include "inspect/progress.h"
#include "os/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    ATTEMPTS = 2,       /* the file as it is, and then a new one */
    STUCK_SECONDS = 10, /* of processor time without progress */
    LMDB_PAGE_MIN_BYTES = 4096
};

/* The child sends messages through a pipe. A subject is the number of the lookup that has found
 * the stretch, or else one of these. */
#define REACHED (UINT64_MAX - 1) /* indexing has come as far as stretch.start */
#define FINISHED UINT64_MAX      /* the answers cover the log up to stretch.start, and end is set */

struct message {
    uint64_t subject;
    struct stretch stretch;
    struct offline_end end;
};

struct question {
    struct source *source;
    const struct index_lookup *lookups;
    size_t count;
};

struct answerer {
    FILE *to;
    uint64_t subject;
};

static void exit_quietly(int signal_number)
{
    (void)signal_number;
    _exit(EXIT_FAILURE);
}

static void reset_watchdog(void)
{
    setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = STUCK_SECONDS}, NULL);
}

/* A crash here is expected, and leaves neither a core nor a message. */
static void prepare_to_fail(void)
{
    static const int signals[] = {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL, SIGPROF, SIGPIPE};
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaction(signals[i], &(struct sigaction){.sa_handler = exit_quietly}, NULL);
    sigset_t watchdog;
    sigemptyset(&watchdog);
    sigaddset(&watchdog, SIGPROF);
    sigprocmask(SIG_UNBLOCK, &watchdog, NULL);
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
    reset_watchdog();
}

static void send_message(FILE *to, struct message message)
{
    fwrite(&message, sizeof message, 1, to);
}

static void send_reached(lsn_t lsn, void *to)
{
    reset_watchdog();
    send_message(to, (struct message){.subject = REACHED, .stretch.start = lsn});
    fflush(to);
}

static sh_status send_found(struct stretch stretch, void *context)
{
    const struct answerer *answerer = context;
    send_message(answerer->to, (struct message){.subject = answerer->subject, .stretch = stretch});
    return SH_OK;
}

static sh_status keep_first(struct stretch stretch, void *first)
{
    *(struct stretch *)first = stretch;
    return SH_NOT_FOUND;
}

static sh_status answer_lookup(const struct index_store *store, const struct offline *log,
                               const struct index_lookup *lookup, struct answerer *answerer)
{
    reset_watchdog();
    if (lookup->first_key < INDEX_TIME_KEYS)
        return index_store_find(store, log->first, lookup, send_found, answerer);
    struct stretch first = {store->head.unmarked, index_store_end(store)};
    sh_status status = index_store_find(store, log->first, lookup, keep_first, &first);
    return status == SH_OK || status == SH_NOT_FOUND ? send_found(first, answerer) : status;
}

static sh_status answer(const struct question *question, FILE *to)
{
    const struct offline *log = &question->source->log;
    struct index_store store;
    TRY(index_store_open(&store, log));
    TRY(index_update(&store, question->source, send_reached, to));
    for (struct answerer answerer = {to, 0}; answerer.subject < question->count; answerer.subject++)
        TRY(answer_lookup(&store, log, &question->lookups[answerer.subject], &answerer));
    send_message(to,
                 (struct message){FINISHED, {.start = index_store_end(&store)}, store.head.end});
    return SH_OK;
}

static _Noreturn void run_child(const struct question *question, int fd)
{
    prepare_to_fail();
    FILE *to = fdopen(fd, "w");
    _exit(to && answer(question, to) == SH_OK && fflush(to) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

static void sort_and_merge(struct stretches *list)
{
    if (list->count < 2)
        return;
    qsort(list->items, list->count, sizeof *list->items, compare_leading_u64);
    struct stretch *last = list->items;
    for (size_t i = 1; i < list->count; i++) {
        if (list->items[i].start <= last->end)
            last->end = max_u64(last->end, list->items[i].end);
        else
            *++last = list->items[i];
    }
    list->count = (size_t)(last - list->items) + 1;
}

static bool receive_answers(FILE *from, const struct question *question, lsn_t *covered)
{
    struct offline *log = &question->source->log;
    struct message message;
    while (fread(&message, sizeof message, 1, from) == 1) {
        if (message.subject == FINISHED) {
            *covered = message.stretch.start;
            if (message.end.lsn != LSN_NONE)
                log->end = message.end;
            return true;
        }
        if (message.subject >= question->count) {
            report_progress("indexing the log", message.stretch.start - log->first,
                            log->limit - log->first);
            continue;
        }
        struct stretches *found = question->lookups[message.subject].found;
        if (ARRAY_RESERVE(found, 1) != SH_OK)
            return false;
        found->items[found->count++] = message.stretch;
    }
    return false;
}

static bool ask_child(const struct question *question, lsn_t *covered)
{
    int ends[2] = {-1, -1};
    descriptor_guard_begin();
    pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child == 0) {
        close(ends[0]);
        run_child(question, ends[1]);
    }
    descriptor_guard_end();
    close(ends[1]);
    FILE *from = fdopen(ends[0], "r");
    bool answered = from && receive_answers(from, question, covered);
    if (from)
        fclose(from);
    else
        close(ends[0]);
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
    return answered;
}

static sh_status create_if_missing(const struct offline *log)
{
    struct permissions permissions;
    struct file file;
    TRY(dir_inherit(&log->dir, log->model_name, &permissions));
    TRY(file_create(&file, &log->dir, INDEX_NAME, permissions));
    file_close(&file);
    return SH_OK;
}

/* Gives the locked descriptor, or -1. is_plausible is false for what cannot be LMDB's. */
static int claim_file(const struct offline *log, bool *is_plausible)
{
    if (create_if_missing(log) != SH_OK)
        return -1;
    int fd = descriptor_raise(
        openat(log->dir.fd, INDEX_NAME, O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
    struct stat facts;
    if (fd < 0)
        return -1;
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 || fstat(fd, &facts) != 0 || !S_ISREG(facts.st_mode) ||
        facts.st_nlink == 0) {
        close(fd);
        return -1;
    }
    *is_plausible = facts.st_size % LMDB_PAGE_MIN_BYTES == 0;
    return fd;
}

bool index_ask(struct source *source, const struct index_lookup *lookups, size_t count,
               lsn_t *covered)
{
    const struct question question = {source, lookups, count};
    const struct dir *dir = &source->log.dir;
    bool answered = false;
    for (int attempt = 0; attempt < ATTEMPTS && !answered; attempt++) {
        bool is_plausible;
        int fd = claim_file(&source->log, &is_plausible);
        if (fd < 0)
            break;
        answered = is_plausible && ask_child(&question, covered);
        if (!answered)
            unlinkat(dir->fd, INDEX_NAME, 0);
        close(fd);
        for (size_t i = 0; i < count; i++) {
            if (answered)
                sort_and_merge(lookups[i].found);
            else
                lookups[i].found->count = 0;
        }
    }
    return answered;
}
