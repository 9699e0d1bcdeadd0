/* Messages, checksums, containers, threads, files and mappings. */
#include "base/alloc.h"
#include "base/crc.h"
#include "base/table.h"
#include "heap/arena.h"
#include "os/disk.h"
#include "os/file.h"
#include "os/memory.h"
#include "os/thread.h"
#include "support/test.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <zlib.h>

static struct dir dir;
static struct file file;

static bool always(void)
{
    return true;
}

static void message_stays_text_and_can_quote_itself(void)
{
    errno = EPERM;
    status_describe("a\033[2J\n%s", "\xc2\x9b\xc3\xa9");
    status_describe("<%s>", status_message());
    CHECK_STRING("<a?[2J??\xc3\xa9>", status_message());
    CHECK_EQUAL(EPERM, errno);
    status_describe("%5000d", 1);
    CHECK_EQUAL(MESSAGE_BYTES - 1, strlen(status_message()));
}

static void sticky_keeps_the_first_failure(void)
{
    static struct sticky sticky;
    CHECK_OK(sticky_keep(&sticky, SH_OK));
    CHECK_STATUS(SH_IO, sticky_keep(&sticky, FAIL(SH_IO, "first")));
    CHECK_STATUS(SH_BUSY, sticky_keep(&sticky, FAIL(SH_BUSY, "second")));
    CHECK_STATUS(SH_IO, sticky_check(&sticky));
    CHECK_STRING("first", status_message());
    sticky_clear(&sticky);
    CHECK_OK(sticky_check(&sticky));
}

static void crc_agrees_with_zlib(void)
{
    static uint8_t bytes[40000];
    struct prng prng = prng_start(0);
    prng_fill(&prng, bytes, sizeof bytes);
    CHECK_EQUAL(0xcbf43926, crc_extend(0, "123456789", 9));
    CHECK_EQUAL(7, crc_extend(7, NULL, 0));
    for (size_t round = 0; round < 800; round++) {
        size_t length = round < 700 ? round : prng_below(&prng, sizeof bytes - 16);
        for (size_t skew = 0; skew < 16; skew++) {
            crc_t start = (crc_t)prng_next(&prng);
            CHECK_EQUAL(crc32_z(start, bytes + skew, length),
                        crc_extend(start, bytes + skew, length));
        }
    }
}

static void failed_growth_keeps_the_array(void)
{
    struct {
        uint64_t *items;
        size_t count, capacity;
    } array = {0};
    CHECK_OK(ARRAY_RESERVE(&array, 1));
    array.items[array.count++] = 42;
    CHECK_STATUS(SH_NO_MEMORY, ARRAY_RESERVE(&array, SIZE_MAX / 4));
    alloc_should_fail = always;
    CHECK_STATUS(SH_NO_MEMORY, ARRAY_RESERVE(&array, 1000));
    alloc_should_fail = NULL;
    CHECK_OK(ARRAY_RESERVE(&array, 1000));
    CHECK(array.capacity > 1000 && array.items[0] == 42);
    alloc_free(array.items);
}

static void table_agrees_with_an_array(void)
{
    enum { KEYS = 3000 };
    static uint64_t model[KEYS];
    struct table table = {0};
    struct prng prng = prng_start(0);
    size_t count = 0;
    for (uint64_t step = 1; step < 200000; step++) {
        uint64_t index = prng_below(&prng, KEYS);
        uint64_t key = (index + 1) << 12;
        const uint64_t *found = table_find(&table, key);
        CHECK_EQUAL(model[index], found ? *found : 0);
        count -= found != NULL;
        alloc_should_fail = found ? always : NULL; /* replacing cannot fail */
        model[index] = prng_below(&prng, 3) ? step : 0;
        if (model[index])
            CHECK_OK(table_put(&table, key, step));
        else
            table_remove(&table, key);
        count += model[index] != 0;
        CHECK_EQUAL(count, table.count);
        if (step == 100 || step == 100000) {
            table_clear(&table);
            memset(model, 0, sizeof model);
            count = 0;
        }
    }
    table_free(&table);
}

static void arena_is_zeroed_and_a_steady_load_allocates_nothing(void)
{
    struct arena arena = {0};
    for (int round = 0; round < 6; round++) {
        alloc_should_fail = round >= 2 ? always : NULL;
        struct prng prng = prng_start(0);
        for (int i = 0; i < 500; i++) {
            size_t size_bytes = 1 + prng_below(&prng, 2000);
            uint8_t *piece = arena_take(&arena, size_bytes);
            CHECK(piece && (uintptr_t)piece % 8 == 0);
            CHECK(!memchr(piece, 0xff, size_bytes));
            memset(piece, 0xff, size_bytes);
        }
        arena_reset(&arena);
    }
    CHECK(!arena_take(&arena, GIB));
    alloc_should_fail = NULL;
    CHECK(arena_take(&arena, 1) && !arena_take(&arena, SIZE_MAX));
    const uint8_t *large = arena_take(&arena, GIB);
    CHECK(large && large[GIB - 1] == 0);
    arena_free(&arena);
}

static nanos_t racing_clock(void)
{
    static nanos_t now;
    return now += 3600 * SECOND;
}

static void fill_with_sevens(void *to, size_t size_bytes)
{
    memset(to, 7, size_bytes);
}

static void waits_end_by_the_real_or_the_substitute_clock(void)
{
    static const struct world world = {.now = racing_clock, .random_fill = fill_with_sevens};
    struct mutex mutex;
    struct condition condition;
    mutex_init(&mutex, LATCH_LEAF);
    condition_init(&condition);
    mutex_lock(&mutex);
    for (int round = 0; round < 2; round++) {
        nanos_t deadline = clock_now() + (round == 0 ? 5 * MILLISECOND : 36000 * SECOND);
        while (condition_wait(&condition, &mutex, deadline))
            continue;
        CHECK(clock_now() >= deadline);
        uint64_t chance[2];
        random_fill(chance, sizeof chance);
        CHECK_EQUAL(round == 1, chance[0] == chance[1]);
        world_install(&world);
    }
    mutex_unlock(&mutex);
    condition_destroy(&condition);
    mutex_destroy(&mutex);
}

static _Thread_local volatile uint8_t large_local[2 * MIB];

static void *inspect_thread(void *id)
{
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    CHECK(sigismember(&blocked, SIGINT) && !sigismember(&blocked, SIGSEGV));
    volatile uint8_t frame[200 * KIB];
    frame[0] = large_local[0];
    CHECK_EQUAL(0, frame[0]);
    thread_fence_all();
    thread_fence_by_protection();
    *(uint32_t *)id = thread_id();
    return NULL;
}

static void thread_has_room_and_takes_no_signals(void)
{
    struct thread thread = {0};
    uint32_t id = 0;
    thread_join(&thread);
    CHECK_OK(thread_start(&thread, "a name of more than 15 bytes", inspect_thread, &id));
    thread_join(&thread);
    CHECK(id != 0 && id != thread_id());
}

static void inspect_child(void *mapping)
{
    CHECK_EQUAL(getpid(), thread_id());
    CHECK(process_fork_count > 0);
    CHECK(msync(mapping, 1, MS_ASYNC) != 0 && errno == ENOMEM);
    thread_fence_all();
}

static void forked_child_has_its_own_id_and_no_mappings(void)
{
    CHECK_EQUAL(getpid(), thread_id());
    thread_fence_all();
    void *mapping = memory_reserve(GIB);
    CHECK(mapping);
    CHECK_EQUAL(0, child_wait(child_start(inspect_child, (uint8_t *)mapping + GIB / 2)));
}

static void open_scratch_file(void)
{
    CHECK_OK(dir_open(&dir, scratch_path("dir"), true));
    CHECK_OK(file_open(&file, &dir, "data", FILE_CREATE));
}

static sh_status remove_name(const char *name, void *count)
{
    ++*(int *)count;
    return dir_remove(&dir, name);
}

static void files_are_written_read_renamed_and_listed(void)
{
    CHECK_STATUS(SH_NOT_FOUND, dir_open(&dir, scratch_path("dir"), false));
    umask(027);
    open_scratch_file();
    struct stat facts;
    CHECK(fstat(file.fd, &facts) == 0 && (facts.st_mode & 0777) == 0640);
    CHECK(fcntl(file.fd, F_GETFD) & FD_CLOEXEC);
    CHECK_OK(file_write(&file, 2, "abcd", 4));
    CHECK_OK(file_reserve(&file, 0, MIB));
    uint64_t size_bytes;
    CHECK_OK(file_size(&file, &size_bytes));
    CHECK_EQUAL(6, size_bytes);
    CHECK_OK(file_truncate(&file, 5));
    CHECK_OK(file_sync(&file));
    file_close(&file);

    CHECK_OK(dir_rename(&dir, "data", "moved"));
    CHECK_STATUS(SH_NOT_FOUND, file_open(&file, &dir, "data", FILE_WRITE));
    CHECK_MESSAGE("dir/data");
    CHECK_OK(file_open(&file, &dir, "moved", FILE_CREATE));
    char bytes[] = "xxxxxxx";
    size_t got_bytes;
    CHECK_OK(file_read(&file, 0, bytes, 7, &got_bytes));
    CHECK(got_bytes == 5 && memcmp(bytes, "\0\0abc\0\0", 7) == 0);
    int count = 0;
    CHECK_OK(dir_list(&dir, remove_name, &count));
    CHECK_OK(dir_list(&dir, remove_name, &count));
    CHECK_EQUAL(1, count);
}

static void fifo_or_directory_is_no_file(void)
{
    CHECK_OK(dir_open(&dir, scratch_dir(), false));
    CHECK(mkfifoat(dir.fd, "fifo", 0600) == 0 && mkdirat(dir.fd, "folder", 0700) == 0);
    for (enum file_mode mode = FILE_READ; mode <= FILE_CREATE; mode++) {
        CHECK_STATUS(SH_CORRUPT, file_open(&file, &dir, "fifo", mode));
        CHECK_STATUS(SH_CORRUPT, file_open(&file, &dir, "folder", mode));
        CHECK(!file_is_open(&file));
    }
}

static ssize_t write_grudgingly(int fd, const void *from, size_t size_bytes, uint64_t offset)
{
    static unsigned calls;
    errno = offset >= 100 ? EDQUOT : EINTR;
    if (offset >= 100 || calls++ % 2 == 0)
        return -1;
    return real_disk.write(fd, from, min_u64(size_bytes, 3), offset);
}

static int fail_sync(int fd)
{
    (void)fd;
    errno = ENOSPC;
    return -1;
}

static void short_writes_are_finished_and_failures_named(void)
{
    struct disk disk = real_disk;
    disk.write = write_grudgingly;
    disk.sync = fail_sync;
    disk_install(&disk);
    open_scratch_file();
    char bytes[11];
    CHECK_OK(file_write(&file, 0, "0123456789", sizeof bytes));
    CHECK_OK(file_read(&file, 0, bytes, sizeof bytes, NULL));
    CHECK_STRING("0123456789", bytes);
    CHECK_STATUS(SH_NO_SPACE, file_write(&file, 95, bytes, sizeof bytes));
    CHECK_MESSAGE("data: cannot write 11 bytes at offset 95");
    CHECK_STATUS(SH_IO, file_sync(&file));
    disk_install(NULL);
}

static void size_limit_is_an_error_and_no_signal(void)
{
    struct rlimit before;
    CHECK(getrlimit(RLIMIT_FSIZE, &before) == 0);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, before.rlim_max}) == 0);
    open_scratch_file();
    CHECK_OK(file_write(&file, MIB - 1, "a", 1));
    CHECK_STATUS(SH_NO_SPACE, file_write(&file, MIB - 1, "ab", 2));
    CHECK_MESSAGE("ulimit -f");
    file_remember_size_limit(&file);
    CHECK_OK(file_write(&file, MIB - 1, "a", 1));
    CHECK_STATUS(SH_NO_SPACE, file_write(&file, MIB, "a", 1));
    CHECK_STATUS(SH_NO_SPACE, file_truncate(&file, MIB + 1));
    CHECK_STATUS(SH_NO_SPACE, file_reserve(&file, MIB, 1));
    struct mirror mirror;
    CHECK_STATUS(SH_NO_SPACE, mirror_open_filled(&mirror, 2 * MIB));
    CHECK_OK(mirror_open(&mirror, GIB, true));
    static const uint8_t page[64 * KIB];
    CHECK_STATUS(SH_NO_SPACE, mirror_fill(&mirror, MIB, page, sizeof page));
    CHECK(setrlimit(RLIMIT_FSIZE, &before) == 0);
    CHECK_OK(file_write(&file, MIB, "a", 1));
}

static void *write_to_closed_stream(void *stop)
{
    while (!*(atomic_bool *)stop) {
        /* Not write(), or ThreadSanitizer would report the very race that is under test. */
        CHECK(syscall(SYS_write, STDOUT_FILENO, "x", 1) < 0);
        thread_yield();
    }
    return NULL;
}

static void closed_streams_never_become_files(void)
{
    close(STDIN_FILENO);
    close(STDOUT_FILENO);
    atomic_bool stop = false;
    struct thread thread;
    CHECK_OK(thread_start(&thread, "printer", write_to_closed_stream, &stop));
    for (int i = 0; i < 300; i++) {
        struct mirror mirror;
        CHECK_OK(dir_open(&dir, scratch_path("."), false));
        CHECK_OK(file_open(&file, &dir, "data", FILE_CREATE));
        CHECK_OK(mirror_open(&mirror, MIB, true));
        CHECK(dir.fd > 2 && file.fd > 2 && mirror.fd > 2);
        mirror_close(&mirror);
        file_close(&file);
        dir_close(&dir);
    }
    stop = true;
    thread_join(&thread);
    CHECK(fcntl(STDIN_FILENO, F_GETFD) < 0 && fcntl(STDOUT_FILENO, F_GETFD) < 0);
}

static void close_in_child(void *arg)
{
    dir_close(arg);
}

static void lock_excludes_this_process_and_outlasts_a_child(void)
{
    struct dir second;
    CHECK_OK(dir_open(&dir, scratch_dir(), false));
    CHECK_OK(dir_open(&second, dir.path, false));
    CHECK_OK(dir_lock(&dir));
    CHECK_EQUAL(0, child_wait(child_start(close_in_child, &dir)));
    CHECK_STATUS(SH_BUSY, dir_lock(&second));
    CHECK_MESSAGE("is in use");
    dir_close(&dir);
    CHECK_OK(dir_lock(&second));
    dir_close(&second);
}

/* The holder's child lives until the test closes its end of the pipe. */
static void lock_and_fork(void *arg)
{
    const int *ends = arg;
    char byte = 0;
    close(ends[0]);
    CHECK_OK(dir_lock(&dir));
    if (fork() == 0)
        _exit(write(ends[1], &byte, 1) == 1 && read(ends[1], &byte, 1) == 0 ? 0 : 1);
    for (;;)
        pause();
}

static void lock_ends_with_its_holder_though_a_child_lives(void)
{
    int ends[2];
    char byte;
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    CHECK_OK(dir_open(&dir, scratch_dir(), false));
    pid_t holder = child_start(lock_and_fork, ends);
    close(ends[1]);
    CHECK_EQUAL(1, read(ends[0], &byte, 1));
    CHECK_STATUS(SH_BUSY, dir_lock(&dir));
    char expected[40];
    snprintf(expected, sizeof expected, "by process %d", holder);
    /* On a stacked file system, /proc/locks knows the directory by another number. */
    if (!strstr(status_message(), "another process"))
        CHECK_MESSAGE(expected);
    child_kill(holder);
    CHECK_OK(dir_lock(&dir));
    close(ends[0]);
}

static void mirror_shows_one_memory_twice(void)
{
    static uint8_t bytes[64 * KIB] = {1};
    struct mirror mirror;
    CHECK_OK(mirror_open(&mirror, GIB, false));
    CHECK_OK(mirror_fill(&mirror, MIB, bytes, sizeof bytes));
    CHECK_OK(mirror_protect(&mirror, MIB, sizeof bytes, true));
    mirror.engine[MIB + 1] = 2;
    CHECK(mirror.program[MIB] == 1 && mirror.program[MIB + 1] == 2);
    mirror_punch(&mirror, MIB, sizeof bytes);
    CHECK_EQUAL(0, mirror.program[MIB]);
    CHECK_OK(mirror_fill(&mirror, MIB, bytes, sizeof bytes));
    CHECK_OK(mirror_blank(&mirror, MIB, sizeof bytes));
    CHECK(mirror.program[MIB] == 0 && mirror.engine[MIB] == 1);
    mirror_close(&mirror);

    CHECK_OK(mirror_open_filled(&mirror, MIB));
    mirror.engine[MIB - 1] = 3;
    CHECK(mirror.program[0] == 0 && mirror.program[MIB - 1] == 3);
    mirror_close(&mirror);
    alloc_should_fail = always;
    CHECK_STATUS(SH_NO_MEMORY, mirror_open(&mirror, MIB, true));
    CHECK_MESSAGE("ulimit -v");
    CHECK(!mirror.engine && mirror.fd == 0);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(message_stays_text_and_can_quote_itself),
        TEST(sticky_keeps_the_first_failure),
        TEST(crc_agrees_with_zlib),
        TEST(failed_growth_keeps_the_array),
        TEST(table_agrees_with_an_array),
        TEST(arena_is_zeroed_and_a_steady_load_allocates_nothing),
        TEST(waits_end_by_the_real_or_the_substitute_clock),
        TEST(thread_has_room_and_takes_no_signals),
        TEST(forked_child_has_its_own_id_and_no_mappings),
        TEST(files_are_written_read_renamed_and_listed),
        TEST(fifo_or_directory_is_no_file),
        TEST(short_writes_are_finished_and_failures_named),
        TEST(size_limit_is_an_error_and_no_signal),
        TEST(closed_streams_never_become_files),
        TEST(lock_excludes_this_process_and_outlasts_a_child),
        TEST(lock_ends_with_its_holder_though_a_child_lives),
        TEST(mirror_shows_one_memory_twice),
    };
    return RUN_TESTS(argc, argv, tests);
}
