/* The fuzz targets, which libFuzzer and tests/fuzz/fuzz_test.c both drive.
 *
 * A target aborts if the library gives an answer that no input excuses. It leaves crashes, hangs,
 * leaks and huge allocations for its driver to notice.
 */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include "base/status.h"
#include "crashtest/sim/chance.h"

enum { INPUT_MAX_BYTES = 4096 };

struct input_bytes {
    size_t size_bytes;
    uint8_t bytes[INPUT_MAX_BYTES];
};

struct target {
    const char *name;
    sh_status (*run)(const uint8_t *bytes, size_t size_bytes); /* gives the first failure */
    bool (*seed)(size_t index, struct input_bytes *seed);      /* false after the last */
    bool takes_scripts;                                        /* see script.h */
};

extern const struct target log_target, describe_target, checkpoint_target, control_target,
    page_target, type_target, options_target, load_target;

const struct target *target_at(size_t index); /* NULL after the last */

/* Changes an input in place, and gives its new size. */
size_t mutate(const struct target *target, uint8_t *bytes, size_t size_bytes, size_t max_bytes,
              struct chance *chance);

#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
#define MUST(call) REQUIRE((call) == SH_OK)

_Noreturn void fuzz_fail(const char *file, int line, const char *what);

#endif
