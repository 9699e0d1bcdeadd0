/* A full disk: simulated, a tmpfs, an ext4 image, and a limit on the size of files.
 *
 * A round draws a size, a back end, who fills the disk and when, and how the process ends. Then the
 * heap must reopen while still full, show all that was acknowledged, and be emptied.
 * STABLEHEAP_FULL_ROUNDS sets how many, and STABLEHEAP_FULL_FIRST the first.
 */
#include "api/engine.h"
#include "crashtest/sim/sim.h"
#include "host/cargo.h"
#include "host/mount.h"
#include "os/pmemlog_pool.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <sys/resource.h>
#include <unistd.h>

enum disk_kind { SIMULATED, TMPFS, EXT4 };
enum ending { CLOSED, KILLED, KILLED_IN_A_CHANGE, ENDINGS };

enum { REPACKS_MAX = 40, KEEPSAKE_BYTES = 3000 };

struct round {
    enum disk_kind kind;
    struct prng prng;
    uint64_t disk_bytes;
    bool has_neighbour; /* another file takes all that is free, again and again */
    bool was_roomy;     /* until the neighbour came, the disk was vast */
    bool is_collecting;
    enum ending ending;
    char options[256], dir[PATH_MAX];
    const char *mount;
    struct sim *sim;
    struct cargo cargo, keepsake;
};

static bool draw(struct round *round, uint64_t one_in)
{
    return prng_below(&round->prng, one_in) == 0;
}

static void add_option(struct round *round, const char *option)
{
    strncat(round->options, option, sizeof round->options - strlen(round->options) - 1);
}

static void plan(struct round *round)
{
    static const size_t crates[] = {1500, 9000, 40000, 300000};
    bool pool = draw(round, 2) && (round->kind == SIMULATED || pool_is_available());
    size_t size_class = prng_below(&round->prng, COUNT_OF(crates));
    if (round->kind == EXT4) /* where a sync is slow */
        size_class = max_u64(size_class, 2);
    round->cargo = (struct cargo){"cargo", crates[size_class], 0};
    round->keepsake = (struct cargo){"keepsake", KEEPSAKE_BYTES, 0};
    round->disk_bytes = (pool ? 5 : 2) * MIB + prng_below(&round->prng, MIB << size_class);
    round->has_neighbour = draw(round, 2);
    round->was_roomy = round->has_neighbour && round->kind == SIMULATED && draw(round, 2);
    round->is_collecting = draw(round, 2);
    round->ending = (enum ending)prng_below(&round->prng, ENDINGS);
    snprintf(round->options, sizeof round->options, "log-backend=%s", pool ? "pmemlog" : "file");
    /* The neighbour comes between calls. No reserve can be handed on in a race with it. */
    if (round->has_neighbour)
        add_option(round, ",background=off");
    static const char *const choices[] = {",cache-size=1M", ",checkpoint-bytes=256K", ",gc=manual",
                                          ",background=off"};
    for (size_t i = 0; i < COUNT_OF(choices); i++)
        if (draw(round, 2))
            add_option(round, choices[i]);
}

static bool make_disk(struct round *round)
{
    if (round->kind == SIMULATED) {
        round->mount = "";
        sim_install(round->sim = sim_new());
        sim_set_capacity(round->sim, round->was_roomy ? 0 : round->disk_bytes);
    } else if (round->kind == TMPFS) {
        round->mount = mount_tmpfs(round->disk_bytes);
    } else { /* with room for its journal */
        round->mount = mount_ext4(round_up(round->disk_bytes, MIB) + 7 * MIB);
    }
    snprintf(round->dir, sizeof round->dir, "%s/heap", round->mount ? round->mount : "");
    return round->mount != NULL;
}

static void let_neighbour_fill(const struct round *round)
{
    if (!round->has_neighbour)
        return;
    if (round->sim) {
        sim_set_capacity(round->sim, sim_used_bytes(round->sim));
        return;
    }
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/neighbour", round->mount);
    int fd = open(path, O_CREAT | O_WRONLY | O_CLOEXEC, 0600);
    CHECK(fd >= 0 && syncfs(fd) == 0); /* ext4 frees blocks only when its journal commits */
    for (off_t step = MIB; step >= 4096; step /= 4)
        while (fallocate(fd, 0, lseek(fd, 0, SEEK_END), step) == 0)
            continue;
    close(fd);
}

static void check_ok_or_full(sh_status status)
{
    if (status != SH_OK)
        CHECK_STATUS(SH_NO_SPACE, status);
}

static void fill(struct round *round, sh_heap *heap)
{
    cargo_add_many(heap, &round->keepsake, 1);
    uint64_t early_bytes = prng_below(&round->prng, round->disk_bytes / 4);
    for (uint64_t i = 0; i < early_bytes / round->cargo.crate_bytes; i++)
        check_ok_or_full(cargo_add(heap, &round->cargo));
    if (round->is_collecting) {
        check_ok_or_full(sh_collect_start(heap));
        /* On a vast disk it is the first step that sets room aside. */
        for (uint64_t steps = round->was_roomy + prng_below(&round->prng, 8); steps > 0; steps--)
            check_ok_or_full(sh_collect_step(heap, NULL));
    }
    let_neighbour_fill(round);

    sh_status status;
    while ((status = cargo_add(heap, &round->cargo)) == SH_OK)
        CHECK((uint64_t)round->cargo.count * round->cargo.crate_bytes < 8 * round->disk_bytes);
    CHECK_STATUS(SH_NO_SPACE, status);
    CHECK_MESSAGE(round->dir);

    /* Leaves the log's end anywhere in its last segment. */
    for (uint64_t repacks = prng_below(&round->prng, REPACKS_MAX); repacks > 0; repacks--)
        check_ok_or_full(cargo_repack(heap, &round->cargo));
    if (draw(round, 4))
        check_ok_or_full(sh_checkpoint(heap));
    if (draw(round, 4))
        check_ok_or_full(sh_collect(heap));
}

/* Leaves recovery as much to undo as the log will take. */
static void begin_large_change(sh_heap *heap)
{
    uint8_t bytes[KEEPSAKE_BYTES];
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref root;
    sh_root_get(txn, SH_STABLE, "keepsake", &root);
    const struct pair *pair = sh_read(txn, &pair_type, root);
    for (int i = 0; pair && sh_txn_status(txn) == SH_OK; i++) {
        memset(bytes, i, sizeof bytes);
        sh_store(txn, &sh_byte_type, pair->left, 0, sizeof bytes, bytes);
    }
    CHECK_STATUS(SH_NO_SPACE, sh_txn_status(txn));
    CHECK_OK(sh_sync(heap));
}

static void end_process(struct round *round, sh_heap *heap)
{
    if (round->ending == KILLED_IN_A_CHANGE)
        begin_large_change(heap);
    if (round->ending == CLOSED)
        CHECK_OK(sh_close(heap));
    else
        engine_free(heap);
    let_neighbour_fill(round);
}

static void empty(struct round *round, sh_heap *heap)
{
    CHECK_OK(cargo_check(heap, &round->keepsake));
    CHECK_OK(cargo_check(heap, &round->cargo));
    let_neighbour_fill(round);
    CHECK_OK(cargo_drop(heap, &round->cargo));
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "stable.bytes") < 64 * KIB);
}

static void play(struct round *round)
{
    sh_heap *heap = open_heap_in(round->dir, round->options);
    fill(round, heap);
    for (uint64_t lives = 1 + prng_below(&round->prng, 3); lives > 0; lives--) {
        end_process(round, heap);
        heap = open_heap_in(round->dir, round->options);
    }
    uint64_t dropped_bytes = (uint64_t)round->cargo.count * round->cargo.crate_bytes;
    empty(round, heap);

    /* The room is there to be used again. The log may have taken some. */
    round->cargo.crate_bytes = 9000;
    cargo_add_many(heap, &round->cargo, (int64_t)(dropped_bytes / 4 / round->cargo.crate_bytes));
    close_heap(heap);
    heap = open_heap_in(round->dir, round->options);
    CHECK_OK(cargo_check(heap, &round->keepsake));
    CHECK_OK(cargo_check(heap, &round->cargo));
    close_heap(heap);
}

static void play_rounds(enum disk_kind kind, uint64_t usual_rounds)
{
    uint64_t first = test_setting("STABLEHEAP_FULL_FIRST", 0);
    uint64_t rounds = test_setting("STABLEHEAP_FULL_ROUNDS", usual_rounds);
    for (uint64_t number = first; number < first + rounds; number++) {
        struct round round = {.kind = kind, .prng = prng_start(number)};
        plan(&round);
        if (!make_disk(&round))
            return;
        printf("round %" PRIu64 ": %" PRIu64 " KiB, crates of %zu, neighbour %d, roomy %d, "
               "collecting %d, ending %d, %s\n",
               number, round.disk_bytes / KIB, round.cargo.crate_bytes, round.has_neighbour,
               round.was_roomy, round.is_collecting, round.ending, round.options);
        play(&round);
        sim_install(NULL);
        sim_free(round.sim);
        if (kind != SIMULATED)
            mount_end(round.mount);
    }
}

static void full_simulated_disk_can_be_reopened_and_emptied(void)
{
    play_rounds(SIMULATED, 24 / TEST_THINNING);
}

static void full_tmpfs_can_be_reopened_and_emptied(void)
{
    if (mount_privately())
        play_rounds(TMPFS, 6);
}

static void full_ext4_can_be_reopened_and_emptied(void)
{
    if (mount_privately())
        play_rounds(EXT4, 1);
}

static void too_small_a_disk_is_refused_and_later_opens_as_new(void)
{
    for (uint64_t disk_bytes = 1; disk_bytes < 512 * KIB; disk_bytes += 60 * KIB) {
        struct sim *sim = sim_new();
        sh_heap *heap;
        sim_install(sim);
        sim_set_capacity(sim, disk_bytes);
        CHECK_STATUS(SH_NO_SPACE, sh_open("/heap", NULL, &heap));
        sim_set_capacity(sim, 0);
        close_heap(open_heap_in("/heap", NULL));
        sim_install(NULL);
        sim_free(sim);
    }
}

static void limit_file_size(rlim_t size_bytes)
{
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_FSIZE, &limit) == 0);
    limit.rlim_cur = size_bytes;
    CHECK(setrlimit(RLIMIT_FSIZE, &limit) == 0);
}

/* SIGXFSZ keeps its default action, which would end the test. */
static void file_size_limit_is_a_full_disk_and_no_signal(void)
{
    for (int pool = 0; pool <= pool_is_available(); pool++) {
        const char *dir = scratch_dir();
        const char *options = pool ? "log-backend=pmemlog" : "log-backend=file";
        struct cargo cargo = {"cargo", 50000, 0};
        sh_status status;
        limit_file_size(3 * MIB);
        sh_heap *heap = open_heap_in(dir, options);
        while ((status = cargo_add(heap, &cargo)) == SH_OK)
            CHECK(cargo.count < 100);
        CHECK_STATUS(SH_NO_SPACE, status);
        CHECK_MESSAGE("ulimit -f");
        CHECK_OK(sh_close(heap));

        heap = open_heap_in(dir, options);
        CHECK_OK(cargo_check(heap, &cargo));
        CHECK_OK(cargo_drop(heap, &cargo));
        CHECK_OK(sh_collect(heap));
        cargo_add_many(heap, &cargo, 20);
        close_heap(heap);
    }
}

static void file_size_limit_lowered_before_a_large_commit_sends_no_signal(void)
{
    struct cargo cargo = {"cargo", 20000, 0};
    sh_heap *heap = open_heap("log-backend=file");
    cargo_add_many(heap, &cargo, 10);
    limit_file_size(64 * KIB);
    sh_status status = cargo_add(heap, &cargo);
    limit_file_size(RLIM_INFINITY);
    CHECK(status == SH_NO_SPACE || status == SH_IO);
    (void)sh_close(heap);
    heap = open_heap(NULL);
    CHECK_OK(cargo_check(heap, &cargo));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(full_simulated_disk_can_be_reopened_and_emptied),
        TEST(full_tmpfs_can_be_reopened_and_emptied),
        TEST(full_ext4_can_be_reopened_and_emptied),
        TEST(too_small_a_disk_is_refused_and_later_opens_as_new),
        TEST(file_size_limit_is_a_full_disk_and_no_signal),
        TEST(file_size_limit_lowered_before_a_large_commit_sends_no_signal),
    };
    return RUN_TESTS(argc, argv, tests);
}
