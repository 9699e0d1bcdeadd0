/* The fuzz targets without libFuzzer: their seeds, a fixed run of mutations, and the inputs that
 * once broke something.
 *
 * The mutations are the same in every run. STABLEHEAP_TEST_FUZZ_SEED chooses others, and
 * STABLEHEAP_TEST_FUZZ_ROUNDS multiplies their number. Each round has a process of its own, and
 * one that fails prints its input for "scripts/fuzz --replay".
 */
#include "fuzz/exercise.h"
#include "fuzz/script.h"
#include "fuzz/specimen.h"
#include "support/test.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

enum { HANG_S = 120, MUTATIONS_MAX = 3 };

struct round {
    const struct target *target;
    struct chance chance;
    unsigned run_count, refused_count;
    struct input_bytes input;
};

static void run_round(void *context)
{
    struct round *round = context;
    const struct target *target = round->target;
    struct input_bytes *input = &round->input;
    size_t seed_count = 0;
    while (target->seed(seed_count, input))
        seed_count++;
    for (unsigned i = 0; i < round->run_count; i++) {
        target->seed(chance_below(&round->chance, seed_count), input);
        for (uint64_t left = 1 + chance_below(&round->chance, MUTATIONS_MAX); left > 0; left--)
            input->size_bytes =
                mutate(target, input->bytes, input->size_bytes, INPUT_MAX_BYTES, &round->chance);
        alarm((unsigned)test_setting("STABLEHEAP_TEST_FUZZ_HANG_S", HANG_S));
        round->refused_count += target->run(input->bytes, input->size_bytes) != SH_OK;
    }
    input->size_bytes = 0;
    exit(EXIT_SUCCESS); /* not _exit: the leak checker runs at exit */
}

static void survives_mutations(const struct target *target, unsigned run_count)
{
    struct round *round = child_shared(sizeof *round);
    uint64_t seed = test_setting("STABLEHEAP_TEST_FUZZ_SEED", 1);
    uint64_t round_count = test_setting("STABLEHEAP_TEST_FUZZ_ROUNDS", 1), failed_count = 0;
    *round = (struct round){.target = target, .chance = {seed}, .run_count = run_count};
    for (uint64_t i = 0; i < round_count; i++) {
        int status = child_wait(child_start(run_round, round));
        if (status == 0)
            continue;
        failed_count++;
        printf("%s ended with status %d on the input ", target->name, status);
        for (size_t at = 0; at < round->input.size_bytes; at++)
            printf("%02x", round->input.bytes[at]);
        printf("\n");
    }
    CHECK_EQUAL(0, failed_count);
    /* Otherwise the mutations reach nothing, or nothing gets past the checksums. */
    printf("%u of %" PRIu64 " refused\n", round->refused_count, round_count * run_count);
    CHECK(round->refused_count > 0 && round->refused_count < round_count * run_count);
}

static void every_seed_is_accepted(void)
{
    struct input_bytes seed;
    for (size_t i = 0; target_at(i); i++)
        for (size_t index = 0; target_at(i)->seed(index, &seed); index++)
            if (target_at(i)->run(seed.bytes, seed.size_bytes) != SH_OK)
                FAIL_TEST("seed %zu of %s: %s", index, target_at(i)->name, sh_last_error());
}

static void the_specimens_hold_every_type_of_record(void)
{
    uint32_t types = 0;
    for (unsigned specimen = 0; specimen < SPECIMEN_COUNT; specimen++)
        types |= specimen_record_types(specimen);
    CHECK_EQUAL((UINT32_C(1) << RECORD_TYPE_LIMIT) - 2, types);
}

static void recovery_survives_bad_records(void)
{
    survives_mutations(&log_target, 100);
}

static void the_log_command_survives_bad_records(void)
{
    survives_mutations(&describe_target, 40);
}

static void recovery_survives_bad_checkpoints(void)
{
    survives_mutations(&checkpoint_target, 60);
}

static void opening_survives_bad_headers(void)
{
    survives_mutations(&control_target, 60);
}

static void the_heap_survives_bad_pages(void)
{
    survives_mutations(&page_target, 60);
}

static void bad_type_descriptions_are_refused(void)
{
    survives_mutations(&type_target, 10000);
}

static void bad_options_are_refused(void)
{
    survives_mutations(&options_target, 5000);
}

static void a_bad_dump_changes_nothing(void)
{
    survives_mutations(&load_target, 200);
}

static void an_object_without_an_id_is_refused(void)
{
    static const uint8_t script[] = {0xc8, 0xf0, 0x72, 0x91, 0x4d, 0xb8, 0xf4, 0x03,
                                     0x0a, 0x2f, 0x11, 0x00, 0x74, 0x9a, 0xfe, 0xe5,
                                     0x34, 0x12, 0x1c, 0x51, 0x77, 0xde, 0xd0, 0xfe};
    CHECK(page_target.run(script, sizeof script) != SH_OK);
}

static void the_search_for_a_record_ends_with_its_file(void)
{
    static const uint8_t script[] = {
        0xf8, 0xd7, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x05, 0x35, 0x09, 0x00, 0x28, 0x95,
        0x43, 0x98, 0xe8, 0xe7, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x08, 0x58, 0x0c, 0x00,
        0xca, 0x2d, 0xe3, 0x61, 0x4b, 0xb7, 0x7b, 0x4f, 0x06, 0xd5, 0xa6, 0x31, 0x05, 0x24,
        0x12, 0x00, 0xa5, 0xff, 0xa5, 0x37, 0xd9, 0x3e, 0xb2, 0x6d, 0xf1, 0x05, 0x18, 0xfd};
    CHECK(control_target.run(script, sizeof script) != SH_OK);
}

static void the_search_for_the_logs_end_ends_with_its_file(void)
{
    static const uint8_t script[] = {
        0x90, 0x59, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x03, 0x95, 0x09, 0x00, 0x97, 0x73, 0x4c,
        0xf8, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x05, 0x4c, 0x04, 0x00, 0x56, 0x7a,
        0x3c, 0x4a, 0x76, 0xaf, 0xa1, 0x6f, 0x97, 0xc5, 0x8e, 0x73, 0x00, 0x79, 0x11, 0x00, 0xf9,
        0x58, 0xe8, 0x83, 0xee, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x08, 0xd3, 0x13, 0x00,
        0x3a, 0xda, 0x07, 0x23, 0x39, 0x7d, 0x11, 0x22, 0x2b, 0x68, 0x5c, 0xd2, 0x01, 0xe4, 0x39,
        0x23, 0x9f, 0x45, 0x45, 0xfd, 0xb2, 0xf0, 0xe5, 0x2b, 0xe7, 0x00, 0x00, 0xc0};
    CHECK(control_target.run(script, sizeof script) != SH_OK);
}

static void a_space_whose_number_overflows_is_refused(void)
{
    static const uint8_t script[] = {0x03, 0x8b, 0x00, 0x00, 0x00, 0x84, 0xff, 0x27, 0x0f, 0xdf,
                                     0x4d, 0x63, 0x1e, 0x62, 0x05, 0x36, 0x59, 0x9f, 0xb1, 0xd1,
                                     0x32, 0x81, 0xe8, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff};
    CHECK(checkpoint_target.run(script, sizeof script) != SH_OK);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {TEST(every_seed_is_accepted),
                                        TEST(the_specimens_hold_every_type_of_record),
                                        TEST(recovery_survives_bad_records),
                                        TEST(the_log_command_survives_bad_records),
                                        TEST(recovery_survives_bad_checkpoints),
                                        TEST(opening_survives_bad_headers),
                                        TEST(the_heap_survives_bad_pages),
                                        TEST(bad_type_descriptions_are_refused),
                                        TEST(bad_options_are_refused),
                                        TEST(a_bad_dump_changes_nothing),
                                        TEST(an_object_without_an_id_is_refused),
                                        TEST(the_search_for_a_record_ends_with_its_file),
                                        TEST(the_search_for_the_logs_end_ends_with_its_file),
                                        TEST(a_space_whose_number_overflows_is_refused)};
    return RUN_TESTS(argc, argv, tests);
}
